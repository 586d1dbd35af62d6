"""Rates against patients, and the patients that reach a rate.

The checkpoints of one run stand for shorter trials, unless the design plans around its horizon. Such a design is run
at several horizons, and only the end of each run counts.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._core.simulation.records import Calibrated
from .accumulator import TARGET_POWER, Accumulator, Arrays
from .moments import patients_needed

_INTERPOLATED_POINTS = 2000
_CLEAR = 2  # standard errors


class Run(NamedTuple):
    """The trials of one design at one horizon."""

    sums: Accumulator
    calibration: Calibrated | None

    @property
    def keeps_level(self) -> bool:
        return self.calibration is None or self.calibration.keeps_level


class PowerCurve:
    def __init__(self, runs: Sequence[Run], uses_horizon: bool) -> None:
        """`runs` have growing horizons. A design that does not use its horizon needs only the last."""
        runs = [run for run in runs if run.keeps_level]  # the others owe their power to false positives
        self._runs = runs
        self._uses_horizon = uses_horizon
        self.columns = self._joined(
            [{"patients": run.sums.patients} | run.sums.curves() | run.sums.goal_curves() for run in runs]
        )
        self._measure = TARGET_POWER if TARGET_POWER in self.columns else "tpr"

    @property
    def power(self) -> float:
        """What a target is about, in the longest trial: the chance of the scenario's goal, or else the TPR."""
        return float(self.columns[self._measure][-1])

    @property
    def calibration(self) -> Calibrated | None:
        """Of the longest trial."""
        return self._runs[-1].calibration

    def sample_size(self, target: float | None) -> dict[str, float]:
        """The summary's three columns of that name. The interval counts the noise of a calibrated threshold too."""
        shifts = [run.calibration.tpr_se if run.calibration else [0.0] for run in self._runs]
        threshold_noise = self._joined([{"se": np.array(shift)} for shift in shifts])["se"]
        margin = self.columns[self._measure] - (target or np.nan)
        se = np.hypot(self.columns[f"{self._measure}_se"], threshold_noise)
        # A design that counts on patients for whom the calendar leaves no time can do worse than a smaller one.
        clearly_met = np.flatnonzero(margin > _CLEAR * se)
        if self._uses_horizon and margin[-1] < 0 and len(clearly_met):
            return PowerCurve(self._runs[: clearly_met[-1] + 1], uses_horizon=True).sample_size(target)
        return self._needed("sample_size", margin, se)

    def patients_to_match(self) -> dict[str, float]:
        """The patients with which the error is no higher than the reference's at its horizon."""
        gaps = self._joined([run.sums.error_gap() for run in self._runs])
        return self._needed("patients_to_match", 1e-12 - gaps["gap"], gaps["se"])

    def _joined(self, curves: list[Arrays]) -> Arrays:
        """One curve from those of the runs."""
        if not self._uses_horizon:
            return curves[-1]
        return {name: np.array([curve[name][-1] for curve in curves]) for name in curves[-1]}

    def _needed(self, name: str, margin: np.ndarray, se: np.ndarray) -> dict[str, float]:
        patients = self.columns["patients"]
        if self._uses_horizon and len(patients) > 1 and np.isfinite(margin).all():
            patients, margin, se = _interpolated(patients, margin, se)
        return patients_needed(name, patients, margin, se, self._runs[-1].sums.degrees_of_freedom)


def _interpolated(patients: np.ndarray, margin: np.ndarray, se: np.ndarray) -> tuple[np.ndarray, ...]:
    """Between distant horizons, the margin follows a monotone cubic in the logarithm of the patients."""
    from scipy.interpolate import PchipInterpolator  # slow to import

    fine = np.union1d(patients, np.geomspace(patients[0], patients[-1], _INTERPOLATED_POINTS).round())
    before_last = PchipInterpolator(np.log(patients), margin)(np.log(fine[:-1]))
    return fine, np.append(before_last, margin[-1]), np.interp(fine, patients, se)
