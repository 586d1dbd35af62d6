"""The Kaplan-Meier curve of one arm, and its median with the interval of Brookmeyer and Crowley (1982)."""

from typing import NamedTuple

import numpy as np

from ..._core.fits.means import Z95
from ..._core.model.claims import TIE


class Curve(NamedTuple):
    """An entry for each distinct time, of an event or of censoring. The curve has that value from then on."""

    times: np.ndarray
    at_risk: np.ndarray  # just before
    censored: np.ndarray
    survival: np.ndarray
    lower: np.ndarray  # the pointwise 95% interval, from Greenwood's variance on the log-log scale
    upper: np.ndarray

    def at_risk_at(self, times: np.ndarray) -> np.ndarray:
        return np.append(self.at_risk, 0)[np.searchsorted(self.times, times)]

    def median(self) -> tuple[float | None, float | None, float | None]:
        """With its lower and upper limit. Each is the first time at one half or below, or None if not reached."""

        def first_at_half(values: np.ndarray) -> float | None:
            reached = self.times[values <= 0.5 + TIE]
            return float(reached[0]) if len(reached) else None

        return first_at_half(self.survival), first_at_half(self.lower), first_at_half(self.upper)


def kaplan_meier(time: np.ndarray, is_event: np.ndarray) -> Curve:
    times, place, leaving = np.unique(time, return_inverse=True, return_counts=True)
    events = np.bincount(place[is_event], minlength=len(times))
    at_risk = np.cumsum(leaving[::-1])[::-1]
    survival = np.cumprod(1 - events / at_risk)
    with np.errstate(divide="ignore", invalid="ignore"):
        greenwood = np.cumsum(events / (at_risk * (at_risk - events)))
        power = np.exp(Z95 * np.sqrt(greenwood) / -np.log(survival))
    # Where the curve has reached 0 there is no variance, and so no upper limit.
    lower = np.where(survival > 0, survival**power, 0)
    return Curve(times, at_risk, leaving - events, survival, lower, survival ** (1 / power))
