"""Whether simulated trials meet the goal that their scenario sets."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..environments.scenario import Goal, meets
from ..model.claims import BENEFIT
from .run import Simulation
from .scoring import Finished


def scored_batches(
    simulation: Simulation, seed: int | str, trials: int, thresholds: float | Sequence[float]
) -> Iterator[Finished]:
    """Batches that keep what `successes` needs, if there is a goal."""
    keep = [] if simulation.environment.goal is None else ["status"]
    return simulation.batches(seed, trials, thresholds, keep=keep)


def successes(finished: Finished, goal: Goal) -> np.ndarray:
    """[trial, checkpoint]"""
    return meets(goal, finished.statuses == BENEFIT, finished.beyond_null[:, None] > 0)


def found_shares(finished: Finished, goal: Goal | None) -> np.ndarray:
    """[trial, checkpoint], for the trials in which a claim benefits: the goal's success, or without one the TPR."""
    found = finished.curves["tp"]
    benefits = found + finished.curves["fn"]
    shares = found / np.maximum(benefits, 1) if goal is None else successes(finished, goal)
    return np.asarray(shares[benefits[:, -1] > 0], dtype=float)
