"""The size of a trial that is to confirm a selected subpopulation.

The true effect behind an estimate is uncertain, so the chance of success is the power averaged over the true effects of
like selections in the simulated trials. O'Hagan, Stevens and Campbell (2005) call that assurance.
"""

from bisect import bisect_left
from dataclasses import replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from .._core.designs.loading import load_design
from .._core.model.limits import MAX_HORIZON
from .._core.simulation.nulls import with_settings
from .._core.simulation.run import Simulation
from .._core.simulation.scoring import Finished
from .._core.support.errors import InputError
from .assessment_record import Columns, ConfirmatorySize
from .forward import CRITICAL_Z

CHANCE = 0.9

_NORMAL = NormalDist()
_FEWEST_SELECTIONS = 30
_MOST_SELECTIONS = 20_000  # which give a chance to within a quarter of a point
_THIRDS = ("lowest", "middle", "highest")
_VARIANCE_TRIALS = 64
_VARIANCE_PATIENTS_IN_A_CELL = 100


class Selections:
    """The claims that simulated trials selected."""

    def __init__(self) -> None:
        self.claim = np.empty(0, int)
        self.estimate = np.empty(0)  # of the benefit
        self.truth = np.empty(0)

    def add(self, finished: Finished) -> None:
        if len(self.claim) >= _MOST_SELECTIONS:
            return
        rows = finished.rows
        kept = rows["selected"] & np.isfinite(rows["std_error"])
        self.claim = np.append(self.claim, np.nonzero(kept)[1])
        self.estimate = np.append(self.estimate, rows["estimated_benefit"][kept])
        self.truth = np.append(self.truth, rows["benefit"][kept])


class _NextTrial(NamedTuple):
    """For each of some selections."""

    benefit: np.ndarray
    patient_variance: np.ndarray
    spent: int  # patients' worth of information that goes on estimating sigma and the slopes

    def chance(self, patients: int) -> float:
        z = self.benefit * np.sqrt(max(patients - self.spent, 0) / self.patient_variance)
        return float(np.mean([_NORMAL.cdf(value - CRITICAL_Z) for value in z.tolist()]))

    def size(self) -> int | None:
        """In two equal arms. None if no size has the chance."""
        sizes = range(2, MAX_HORIZON + 1, 2)
        first = bisect_left(sizes, CHANCE, key=self.chance)
        return sizes[first] if first < len(sizes) else None


def _patient_variances(simulation: Simulation) -> np.ndarray | None:
    """[C] N times the variance of ANCOVA's estimate from N patients of one claim, by prevalence and in equal arms.

    A confirmatory trial has dropouts, but none of the other constraints. Under events, the same share of its
    patients have one.
    """
    environment = with_settings(simulation, assumed_sd="estimated").environment
    constraints = [name for name in environment.constraints() if name != "dropout"]
    environment = replace(environment.without("allocation_ratio", "drift", *constraints), own_claims=None)
    horizon = 2 * _VARIANCE_PATIENTS_IN_A_CELL * environment.size
    ancova = Simulation(environment, load_design("ancova"), simulation.horizon, None, checkpoint_every=horizon)
    try:
        ancova = ancova.resized(horizon).checked()
    except InputError:
        return None
    variances = [
        finished.rows["std_error"] ** 2 * finished.rows["n_enrolled"]
        for finished in ancova.batches("confirmatory", _VARIANCE_TRIALS)
    ]
    own = np.median(np.concatenate(variances), axis=0)
    claims = simulation.environment.claims
    if simulation.environment.own_claims and environment.settings.outcome.is_censored:  # its strata add information
        return 1 / claims.mean(1 / own, environment.prevalence)
    return claims.mean(own, environment.prevalence)


def _nearest(selections: Selections, among: np.ndarray, estimate: float) -> np.ndarray:
    """More would blur the estimate, and fewer would leave the chance to luck."""
    count = round(3 * len(among) ** (2 / 3))
    return among[np.argsort(np.abs(selections.estimate[among] - estimate), kind="stable")[:count]]


def _truths_at(selections: Selections, like: np.ndarray, estimate: float) -> np.ndarray:
    """Moved along their least-squares line, since an extreme estimate has neighbours on one side only.

    A true benefit that several share is a fixed value of the world, such as no effect, and stays.
    """
    truth = selections.truth[like]
    _, value, repeats = np.unique(truth, return_inverse=True, return_counts=True)
    moves = repeats[value] == 1
    if moves.sum() < _FEWEST_SELECTIONS:
        return truth
    distance = estimate - selections.estimate[like][moves]
    slope, _ = np.linalg.lstsq(np.vander(distance, 2), truth[moves], rcond=None)[0]
    truth[moves] -= slope * distance
    return truth


def confirmatory_sizes(simulation: Simulation, selections: Selections, example: Columns) -> list[ConfirmatorySize]:
    """For any selection, for those with low, middle and high estimates, and for those of the example trial."""
    environment = simulation.environment
    everyone = np.argsort(selections.estimate)
    variances = _patient_variances(simulation) if len(everyone) >= _FEWEST_SELECTIONS else None
    if variances is None:
        return []
    spent = environment.settings.periods + environment.covariate_columns + 1

    def sized(label: str, like: np.ndarray, at: float | None = None) -> ConfirmatorySize:
        estimate = selections.estimate[like].mean() if at is None else at
        truth = selections.truth[like] if at is None else _truths_at(selections, like, at)
        variance = variances[selections.claim[like]]
        trial = _NextTrial(truth, variance, spent)
        naive = _NextTrial(np.array([estimate]), np.median(variance, keepdims=True), spent).size()
        return ConfirmatorySize(
            label=label,
            selections=len(like),
            estimate=estimate,
            truth=truth.mean(),
            benefits=(truth > 0).mean(),
            naive_patients=naive,
            naive_chance=trial.chance(naive) if naive else None,
            patients=trial.size(),
        )

    sizes = [sized("Any in which benefit is shown", everyone)]
    if len(everyone) >= len(_THIRDS) * _FEWEST_SELECTIONS:
        for third, like in zip(_THIRDS, np.array_split(everyone, len(_THIRDS)), strict=True):
            sizes.append(sized(f"One in the {third} third by estimated benefit", like))
    for claim in np.flatnonzero(example["selected"]):
        # A user's subpopulations may differ in their effects and variances. Drawn ones are all alike.
        among = (
            np.flatnonzero(selections.claim == claim) if environment.population or environment.own_claims else everyone
        )
        estimate = example["estimated_benefit"][claim]
        if example["std_error"][claim] and len(among) >= _FEWEST_SELECTIONS:
            label = f"{example['subpopulation'][claim]}, in the example trial"
            sizes.append(sized(label, _nearest(selections, among, estimate), estimate))
    return sizes
