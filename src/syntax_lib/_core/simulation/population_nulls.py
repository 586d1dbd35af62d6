"""Benefits under which some populations lie exactly on the boundary of their null, while others need not.

Effects that are scattered over the subpopulations would leave hardly any population there.
"""

import numpy as np

from ..environments.environment import Environment
from ..lanes.random import Random
from .run import Excess

_RANK_ROUNDING = 1e-9


def _one_of(patterns: np.ndarray) -> Excess | None:
    """Each trial draws one row of [pattern, K]. None if there is none."""

    def excess(baseline: np.ndarray, random: Random) -> np.ndarray:
        return np.asarray(patterns[(random.uniform("null", 1)[:, 0] * len(patterns)).astype(int)])

    return excess if len(patterns) else None


def outside_one(environment: Environment, benefit: float) -> Excess | None:
    """For all who are not in some population. Once the others are selected, it is tested at the whole level."""
    outside = ~environment.claims.marks(environment.size)
    return _one_of(benefit * outside[outside.any(axis=1)])


def cancelling_in_one(environment: Environment, benefit: float) -> Excess | None:
    """The commoner half of some population's members gain so much more than the rarer half, and its mean is 0.

    A test that weights by anything but prevalence, or loses rare subpopulations, then sees an effect.
    """
    patterns = []
    for members in environment.claims.members:
        by_prevalence = sorted((i for i in members if environment.prevalence[i]), key=environment.prevalence.item)
        if len(by_prevalence) > 1:
            pattern = np.zeros(environment.size)
            pattern[by_prevalence[len(by_prevalence) // 2 :]] = benefit
            pattern[by_prevalence] -= np.average(pattern[by_prevalence], weights=environment.prevalence[by_prevalence])
            patterns.append(pattern)
    return _one_of(np.array(patterns))


def cancelling_in_all(environment: Environment, size: float) -> Excess | None:
    """Normal effects, less their part in any population's mean. None if the populations leave no room for that."""
    weights = environment.claims.marks(environment.size) * environment.prevalence
    projection = np.eye(environment.size) - np.linalg.pinv(weights, _RANK_ROUNDING) @ weights
    if projection.trace() < 0.5:  # the trace counts the directions that are left
        return None
    return lambda baseline, random: size * random.normal("null", environment.size) @ projection
