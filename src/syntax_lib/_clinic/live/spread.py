"""Whether a real log contradicts one variance for all subpopulations and arms.

The tests are an analysis of variance of the distances from each cell's median, which heavy tails do not upset:
Brown and Forsythe (1974), Journal of the American Statistical Association 69, 364-367.
"""

import numpy as np

from ..._core.fits.least_squares_numpy import WelchModel
from ..._core.fits.sample_numpy import ChiSquared, Sample
from ..._core.model.patient import CONTROL, TREATED
from ..._core.support.remarks import Remarks
from .live_trial import LiveTrial
from .significance import chi_squared_tail

_NOTABLE_RATIO = 1.5  # of variances
_FALSE_ALARMS = 0.005  # for each of the four tests
_REMEDY = "--sigma separate allows for that, with conventional, ancova or group_sequential"


class _Distances:
    """Of the residuals from their cell's median, in the cells that are used."""

    def __init__(self, sample: Sample, residuals: np.ndarray, is_used: np.ndarray) -> None:
        self.counts = sample.by_cell() * is_used  # [K, 2]
        self.means = np.zeros(is_used.shape)
        squares = 0.0
        cells = sample.cells
        for cell in np.flatnonzero(is_used):
            own = residuals[cells == cell]
            # A median lies closer to its values in a small cell.
            distances = np.abs(own - np.median(own)) * np.sqrt(len(own) / (len(own) - 1))
            self.means.flat[cell] = distances.mean()
            squares += distances.var() * len(own)
        self._df = self.counts.sum() - is_used.sum()
        self._noise = max(squares / self._df, 1e-300)

    def _is_clear(self, squares: float, df: int, comparisons: int = 1) -> bool:
        p_value = chi_squared_tail(ChiSquared(float(squares) / self._noise, df, self._df))
        return p_value is not None and p_value * comparisons < _FALSE_ALARMS

    def differ_between_subpopulations(self) -> bool:
        """One from the rest, or in any way."""
        patients = self.counts.sum(axis=1)
        means = (self.counts * self.means).sum(axis=1) / np.maximum(patients, 1)
        squares = patients * (means - np.average(means, weights=patients)) ** 2
        against_rest = squares * patients.sum() / np.maximum(patients.sum() - patients, 1)
        compared = int(np.count_nonzero(patients))
        return self._is_clear(against_rest.max(), 1, compared) or self._is_clear(squares.sum(), compared - 1)

    def differ_between_arms(self) -> bool:
        """The same way in all subpopulations, or in any way."""
        weights = self.counts.prod(axis=1) / np.maximum(self.counts.sum(axis=1), 1)
        gaps = self.means[:, TREATED] - self.means[:, CONTROL]
        alike = self._is_clear((weights @ gaps) ** 2 / weights.sum(), 1)
        return alike or self._is_clear(weights @ gaps**2, int(np.count_nonzero(weights)))


def check_spread(trial: LiveTrial, remarks: Remarks) -> None:
    """Compare the variances that the design's model pools. If it adjusts, they are those of the residuals."""
    sample = trial.sample(trial.design.adjusts)
    if not sample.has_a_comparison:
        return
    model = WelchModel(sample)
    is_testable = np.isfinite(model.variance)
    if not is_testable.any():
        return
    distances = _Distances(sample, model.residuals, sample.by_cell() > 2)
    df = model.cell_df * (distances.counts > 0)
    squares = model.noise * df
    own_squares = squares.sum(axis=1)
    own_df = df.sum(axis=1)
    # Each against the rest, multiplied out, since either may have no degrees of freedom.
    is_noisy = own_squares * (df.sum() - own_df) > _NOTABLE_RATIO * (squares.sum() - own_squares) * own_df
    if is_noisy.any() and distances.differ_between_subpopulations():
        remarks.warn(
            f"outcomes vary more than the pooled SD says in {trial.names(np.flatnonzero(is_noisy))}, so standard "
            f"errors there are too small; {_REMEDY}"
        )
    is_uneven = is_testable & (model.noise.max(axis=1) > _NOTABLE_RATIO * model.noise.min(axis=1))
    if is_uneven.any() and distances.differ_between_arms():
        remarks.warn(f"outcomes vary more in one arm than in the other, but one SD serves both; {_REMEDY}")
