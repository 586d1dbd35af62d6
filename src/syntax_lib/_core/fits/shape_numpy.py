"""Whether a continuous outcome is tied or skewed, so that a treatment is unlikely to shift all of it alike.

It is tied if clearly more than a tenth of the outcomes have one value, and skewed if its skewness within the arms is
above 0.5 and beyond chance. A short log may not show either.
"""

import math

import numpy as np

_TIED_SHARE = 0.1  # at one value. Rounding to a quarter of an SD stays below it.
_SKEW = 0.5
_FARTHEST = 2.5  # SDs. Values are drawn in to this, or one outlier from heavy, even tails would pass for skew.
_BEYOND_CHANCE = 3  # standard errors, in all patients together
_BEYOND_CHANCE_IN_ONE = 4.5  # in any one of many subpopulations


def awkward_shape(outcome: np.ndarray, subpopulation: np.ndarray, arm: np.ndarray | int = 0) -> str | None:
    """The word "tied" or "skewed", if the known outcomes clearly are, overall or in any subpopulation."""
    cell = 2 * subpopulation + arm
    means = np.bincount(cell, outcome) / np.maximum(np.bincount(cell), 1)
    deviations = outcome - means[cell]
    parts = [(subpopulation == i, _BEYOND_CHANCE_IN_ONE) for i in np.unique(subpopulation)]
    if parts:
        parts.append((np.ones(len(outcome), dtype=bool), _BEYOND_CHANCE))
    if any(_is_tied(outcome[among], z) for among, z in parts):
        return "tied"
    if any(_is_skewed(deviations[among], z) for among, z in parts):
        return "skewed"
    return None


def _is_tied(values: np.ndarray, z: float) -> bool:
    expected = _TIED_SHARE * len(values)
    commonest = np.unique(values, return_counts=True)[1].max()
    return bool(commonest > 1 + expected + z * math.sqrt(expected * (1 - _TIED_SHARE)))


def _is_skewed(deviations: np.ndarray, z: float) -> bool:
    reach = _FARTHEST * deviations.std()
    deviations = deviations.clip(-reach, reach)
    deviations -= deviations.mean()
    limit = max(_SKEW, z * math.sqrt(6 / len(deviations)))
    return bool(abs(np.mean(deviations**3)) > limit * np.mean(deviations**2) ** 1.5)
