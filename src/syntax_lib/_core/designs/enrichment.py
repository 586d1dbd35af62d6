"""Tests overlapping populations at a family-wise level, using their correlation, and may restrict recruitment to the
promising ones at its looks.

Each stage gives every population a z of its own, and these are added with weights that are fixed in advance (Lehmacher
and Wassmer 1999). So whom a stage recruits does not change their law under the null. The level is spent on the largest
z, and passes to the remaining populations whenever one is confirmed.
"""

from types import SimpleNamespace
from typing import Any

import numpy as np

from ..fits.populations import Effects
from ..lanes.jit import kernel
from ..lanes.lanes import Lanes, minimum, splat, where
from ..lanes.records import Record
from ..model.claims import BENEFIT, FUTILE, OPEN
from ..model.statistics import both_arms
from ..model.trial import NOBODY, Trial
from ..protocol import Protocol
from ..support.validation import keyword
from . import looking
from .choosing import within_one_patient
from .enriching import rules as restriction
from .enriching import stages
from .enriching.boundaries import Schedule, passes
from .looking import checked_spending, schedule_in_words, spending_in_words
from .memory import per_trial
from .spending import special, spent

TITLE = "Enrichment"
ESTIMATOR = "strata"
OUTCOMES = ("continuous", "binary", "time_to_event")
PARAMETERS = {"looks": "auto", "spending": "obrien_fleming", "keep_within": None, "futility": None}
WARM_START = False
KEEPS_RATIO = True
SEPARATE_VARIANCES = True
BLOCKS = True
EVENTS = True
BINDING = False
COMBINES_STAGES = True
READS_ESTIMATES = ("decide",)

_MOST_POPULATIONS = 100
_FEWEST_IN_A_STAGE = 10  # of a population, below which its z is seldom there or far from normal


def _resolved(parameters: Any) -> SimpleNamespace:
    """A look costs power, so by default there is one only if something may be dropped at it."""
    given = vars(parameters)
    if keyword(parameters.looks) != "auto":
        return SimpleNamespace(**given)
    may_drop = parameters.keep_within is not None or parameters.futility is not None
    return SimpleNamespace(**given | {"looks": 2 if may_drop else 1})


def looks(protocol: Protocol, parameters: Any) -> list[int]:
    return looking.looks(protocol, _resolved(parameters))


def setup(protocol: Protocol, parameters: Any) -> dict[str, Any]:
    _check(protocol, parameters)
    claims = len(protocol.claims)
    schedule = schedule_of(protocol, parameters)
    count = len(schedule.fractions)
    return {
        "protocol": protocol,
        "schedule": schedule,
        "prevalence": protocol.prevalence,
        "rule": lambda look: restriction.near_the_best(look, parameters.keep_within, parameters.futility),
        "looks_done": per_trial(),
        "weighted_sum": per_trial(claims),  # of the stages' z's
        "statistic": per_trial(count, claims, fill=-np.inf),  # at each look that tested it
        "correlations": per_trial(count, claims, claims),  # within each stage. Later ones are taken as the latest.
        **stages.memory(protocol),
    }


def _check(protocol: Protocol, parameters: Any) -> None:
    checked_spending(_resolved(parameters))
    keep_within = parameters.keep_within
    if keep_within is not None and (type(keep_within) not in (int, float) or keep_within < 0):
        raise ValueError("keep_within should be null, which keeps all, or a difference between effects of 0 or more")
    if parameters.futility is not None and type(parameters.futility) not in (int, float):
        raise ValueError("futility should be null, or the z below which a population is dropped")
    if len(protocol.claims) > _MOST_POPULATIONS:
        raise ValueError(f"tests at most {_MOST_POPULATIONS} populations, not {len(protocol.claims):,}")
    if not protocol.claims.total(protocol.prevalence).all():
        raise ValueError("weights by prevalence, so no population may have a prevalence of 0")
    if looks(protocol, parameters) and (protocol.caps < protocol.horizon).any():
        raise ValueError(
            "needs patients from all of a population in every stage, so it cannot have both caps and interim looks"
        )


def _fractions(protocol: Protocol, parameters: Any) -> np.ndarray:
    sizes = {size for size in looks(protocol, parameters) if 0 < size < protocol.final_look}
    return np.array([*sorted(sizes), protocol.final_look]) / protocol.final_look


def schedule_of(protocol: Protocol, parameters: Any) -> Schedule:
    fractions = _fractions(protocol, parameters)
    levels = spent(keyword(parameters.spending), np.array(protocol.level), fractions)
    return Schedule(tuple(fractions.tolist()), tuple(levels.tolist()))


def planned_correlation(protocol: Protocol) -> np.ndarray:
    """[C, C] where patients come by prevalence, and all have one variance."""
    members = protocol.claims.marks(protocol.subpopulations)
    shared = (members * protocol.prevalence) @ members.T
    return np.asarray(shared / np.sqrt(np.outer(shared.diagonal(), shared.diagonal())))


@kernel
def allocate(trial: Trial, own: Record) -> tuple[Lanes, Lanes]:
    """The available subpopulation that is furthest below its prevalence."""
    least = splat(np.inf)
    chosen = splat(NOBODY)
    for i in range(len(trial.available)):
        turn = where(trial.available[i] > 0, (both_arms(trial.allocated, i) + 0.5) / own.prevalence[i], np.inf)
        chosen = where(turn < least, i, chosen)
        least = minimum(least, turn)
    return within_one_patient(trial, chosen)


def estimate(trial: Any, own: Any) -> None:
    trial.estimate, trial.variance, _, _ = stages.of_all_patients(trial, own)


def decide(trial: Any, own: Any) -> None:
    """One look. A final analysis that comes before its time gives its stage all the weight that is left."""
    at_look = trial.progress.at_look > 0
    if not at_look.any():
        return
    is_open = (trial.status == OPEN) & at_look[:, None]
    fractions = np.array([0, *own.schedule.fractions])
    done = own.looks_done.astype(int)
    look = len(fractions) - 2 if trial.final else int(done[at_look].max())

    stage = stages.close_stage(trial, own, at_look)
    is_tested = is_open & np.isfinite(stage.variance)
    weight = np.sqrt(fractions[look + 1] - fractions[np.minimum(done, look)])
    own.weighted_sum += np.where(is_tested, weight[:, None] * stage.z, 0)
    own.statistic[:, look] = np.where(is_tested, own.weighted_sum / np.sqrt(fractions[look + 1]), -np.inf)
    _update_correlations(own, stage, is_tested, done)
    own.looks_done += at_look

    is_confirmed = step_down(
        own.statistic[:, look], trial.status != BENEFIT, own.correlations[:, : look + 1], own.schedule.up_to(look)
    )
    trial.status[is_confirmed] = BENEFIT
    if not trial.final:
        # Each call gets a `Look` of its own, since a plug-in may change the arrays that it is shown.
        is_kept = own.rule(restriction.look_of(trial, own, look + 1))
        trial.status[restriction.dropped(restriction.look_of(trial, own, look + 1), is_kept)] = FUTILE


def _update_correlations(own: Any, stage: Effects, is_tested: np.ndarray, done: np.ndarray) -> None:
    """A pair that this stage does not test keeps what it had, which is at first what the prevalences give."""
    own.correlations[done == 0] = planned_correlation(own.protocol)
    is_known = is_tested & (stage.parts.sum(axis=2) > 0)
    both_known = is_known[:, :, None] & is_known[:, None]
    is_to_come = np.arange(own.correlations.shape[1]) >= done[:, None]
    np.copyto(own.correlations, stage.correlation[:, None], where=is_to_come[..., None, None] & both_known[:, None])


def step_down(z: np.ndarray, remaining: np.ndarray, correlations: np.ndarray, schedule: Schedule) -> np.ndarray:
    """[n, C] those that the latest look confirms. `correlations` is [n, look, C, C].

    The `remaining` populations are all that were not confirmed before: a dropped one keeps its share of the level. At
    each step their boundaries are found anew from the first look on, since keeping the earlier ones would overspend.
    """
    is_confirmed = np.zeros_like(remaining)
    alone = -special().ndtri(schedule.spent[-1])  # no boundary is lower than this,
    bonferroni = -special().ndtri(schedule.increments[-1] / np.arange(1, z.shape[1] + 1))  # or higher than these
    for n in np.flatnonzero(z.max(axis=1) > alone):
        left = remaining[n].copy()
        for claim in np.argsort(-z[n], kind="stable"):
            largest = z[n, claim]
            if largest <= alone:
                break
            is_clear = largest > bonferroni[left.sum() - 1]
            if not (is_clear or passes(largest, correlations[n][:, left][:, :, left], schedule)):
                break
            is_confirmed[n, claim] = True
            left[claim] = False
    return is_confirmed


def _restriction_in_words(parameters: Any) -> str:
    conditions = []
    if parameters.keep_within is not None:
        conditions.append(f"whose estimate is within {parameters.keep_within:g} of the best open one's")
    if parameters.futility is not None:
        conditions.append(f"whose z is at least {parameters.futility:g}")
    if not conditions:
        return "No population is dropped."
    return f"After an interim look, only the open populations {' and '.join(conditions)} are recruited from. {DROPPING}"


DROPPING = (
    "A population that loses a subpopulation is dropped, and keeps its share of the level. This rule does not bind."
)


def rules(protocol: Protocol, parameters: Any, restricting: str | None = None) -> list[str]:
    """The design in words, for a protocol. `restricting` describes a plug-in's rule."""
    parameters = _resolved(parameters)
    weights = ", ".join(f"{weight:.3f}" for weight in np.sqrt(np.diff(_fractions(protocol, parameters), prepend=0)))
    choice = "Each patient comes from the available subpopulation that is furthest below its prevalence."
    test = (
        f"The one-sided family-wise level is {protocol.level:g}, over all {len(protocol.claims)} populations. The "
        "largest z is compared with the boundary that their estimated correlation gives. When it passes, that "
        "population is confirmed, and the boundaries are found anew for the rest."
    )
    paragraphs = [*([] if protocol.has_walk_ins else [choice]), *schedule_in_words(protocol, parameters), test]
    if not looks(protocol, parameters):
        return paragraphs
    return [
        *paragraphs,
        f"Each stage gives a population a z from its own data, and these are added with the fixed weights {weights}. "
        f"The level is spent by {spending_in_words(parameters)} function of the planned sizes. A stage without enough "
        "data adds nothing, and does not test that population. A subpopulation is recruited from as long as an open "
        "population has it.",
        restricting or _restriction_in_words(parameters),
    ]


def caveats(protocol: Protocol, parameters: Any) -> list[str]:
    shortest = np.diff(_fractions(protocol, parameters), prepend=0).min() * protocol.final_look
    expected = shortest * protocol.claims.total(protocol.prevalence)
    if expected.min() >= _FEWEST_IN_A_STAGE:
        return []
    counted = "events" if protocol.is_event_driven else "patients"
    return [
        f"The population {protocol.claims.labels[expected.argmin()]} can expect only {expected.min():.1f} {counted} in "
        "a stage, which may be too few to test it. Take fewer looks, or larger populations."
    ]
