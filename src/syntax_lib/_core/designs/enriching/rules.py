"""Which populations are worth further patients. Any rule keeps the level, if it sees no more than a `Look` has."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...model.claims import OPEN


@dataclass(frozen=True)
class Look:
    """An interim look of n trials, with C populations of K subpopulations. Higher is better.

    Nothing in it is about a patient who is still in follow-up, since they count in the next stage's test.
    """

    number: int  # from 1
    populations: tuple[str, ...]
    members: np.ndarray  # [C, K] True for each population's subpopulations
    prevalence: np.ndarray  # [K]
    is_open: np.ndarray  # [n, C] neither confirmed nor dropped
    z: np.ndarray  # [n, C] the test statistic, which combines the stages
    estimate: np.ndarray  # [n, C] of the benefit beyond the minimum effect, from all stages
    std_error: np.ndarray  # [n, C] infinite without an estimate
    # [n, K, 2] for each subpopulation and arm. A time to an event has neither, since its patients stay in follow-up.
    observed: np.ndarray | None
    outcome_means: np.ndarray | None


Rule = Callable[[Look], np.ndarray]  # gives [n, C], True for the populations to recruit from


def look_of(trial: Any, own: Any, number: int) -> Look:
    protocol = own.protocol
    is_censored = protocol.outcome.is_censored
    return Look(
        number=number,
        populations=protocol.claims.labels,
        members=protocol.claims.marks(protocol.subpopulations),
        prevalence=protocol.prevalence.copy(),
        is_open=trial.status == OPEN,
        z=own.statistic[:, number - 1].copy(),
        estimate=trial.estimate.copy(),
        std_error=np.sqrt(trial.variance),
        observed=None if is_censored else trial.observed.copy(),
        outcome_means=None if is_censored else trial.cell_means.copy(),
    )


def near_the_best(look: Look, keep_within: float | None, futility: float | None) -> np.ndarray:
    """One that has no estimate yet is kept."""
    is_known = np.isfinite(look.std_error)
    is_kept = np.ones_like(is_known)
    if futility is not None:
        is_kept &= (look.z >= futility) | np.isinf(look.z)
    if keep_within is not None:
        best = np.where(look.is_open & is_known, look.estimate, -np.inf).max(axis=1, keepdims=True)
        is_kept &= look.estimate >= best - keep_within
    return np.asarray(is_kept | ~is_known)


def dropped(look: Look, is_kept: np.ndarray) -> np.ndarray:
    """[n, C] those that lose a subpopulation. One that lies within the kept ones goes on, since that costs nothing."""
    is_recruited = (is_kept & look.is_open) @ look.members
    return np.asarray(look.is_open & (~is_recruited @ look.members.T))
