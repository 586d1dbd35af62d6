"""What a sequential design did at its looks, and why each claim stands as it does."""

from typing import NamedTuple

import numpy as np

from ..._core.model.claims import BENEFIT, FUTILE, HARM, OPEN
from .committee import chance_text
from .replay import open_subpopulations
from .results import Analysis, ClaimResult, LookResult, Monitoring


class Adaptation(NamedTuple):
    """One look. A closing that the committee overruled is not among its verdicts."""

    look: int
    is_final: bool
    patients: int  # the first in the order of enrolment, on whom it rests
    events: int
    verdicts: dict[str, int]  # the status of each claim that it decided
    closed: list[str]  # the subpopulations that it closed to recruitment
    leaves_some_open: bool


def adaptations_of(analysis: Analysis) -> list[Adaptation]:
    trial = analysis.workings.trial
    replay = analysis.workings.replay
    before = np.full(len(trial.tested), OPEN)
    adaptations = []
    for look in replay.looks if trial.design.decides else ():
        if (before != OPEN).all():
            break
        after = look.trial.status
        is_open = open_subpopulations(replay.prepared, after)
        closes = open_subpopulations(replay.prepared, before) & ~is_open
        adaptation = Adaptation(
            look=look.number,
            is_final=look.is_final,
            patients=int(look.trial.settled),
            events=int(look.trial.events.sum()),
            verdicts={trial.claims.labels[trial.tested[c]]: int(after[c]) for c in np.flatnonzero(after != before)},
            closed=[] if look.is_final else [trial.population.labels[i] for i in trial.taking_part[closes]],
            leaves_some_open=bool(is_open.any()),
        )
        adaptations.append(adaptation)
        before = after
    return adaptations


def closings_of(analysis: Analysis) -> list[tuple[int, ClaimResult]]:
    """For a built-in design without looks: how many patients' outcomes closed each subpopulation, earliest first."""
    trial = analysis.workings.trial
    if trial.has_populations or not (trial.design.built_in and trial.design.closes):
        return []
    patients = trial.in_table(analysis.workings.replay.closed_on).astype(int).tolist()
    closings = [(patients[c], claim) for c, claim in enumerate(analysis.claims) if claim.status != OPEN]
    return sorted(closings, key=lambda closing: closing[0])


def reasons_of(analysis: Analysis) -> list[str]:
    """For each claim of a design that decides, why it has its status."""
    return [_reason(analysis, c, claim) for c, claim in enumerate(analysis.claims)]


def _reason(analysis: Analysis, c: int, claim: ClaimResult) -> str:
    threshold = analysis.trial_settings.harm_threshold
    if claim.decision == HARM and threshold:
        where = "in it, in one that overlaps it," if analysis.trial_settings.populations else "in it,"
        return (
            f"The treated did worse than the controls by more than {threshold:g} standard errors, {where} or in all "
            "that were left together."
        )
    if analysis.stakes:
        return analysis.stakes[c].reason
    if analysis.monitoring is None:
        return "That is by the design's own rule."
    looks = analysis.monitoring.by_claim[c]
    if not looks:
        return "It has not been tested yet."
    finding = _finding(analysis, claim.decision, looks[-1])
    return f"At look {looks[-1].look}, {finding}.{_outlook(analysis.monitoring, c)}"


def _outlook(monitoring: Monitoring, c: int) -> str:
    """A further sentence, if the claim has a conditional power."""
    if monitoring.power_by_trend[c] is None:
        return ""
    text = f" Its conditional power is {chance_text(monitoring.power_by_trend[c])} on the trend"
    if monitoring.power_by_plan[c] is not None:
        planned = f"the planned effect of {monitoring.planned_effects[c]:.3g}"
        text += f", and {chance_text(monitoring.power_by_plan[c])} at {planned}"
    return f"{text}."


def _finding(analysis: Analysis, status: int, look: LookResult) -> str:
    if look.z is None:
        return "it had too little data for a test"
    z = f"its z of {look.z:z.3f}"
    efficacy = f"the efficacy boundary of {look.efficacy_boundary:z.3f}"
    if status == BENEFIT:
        return f"{z} was above {efficacy}"
    if look.futility_boundary is not None and look.z <= look.futility_boundary:
        below = f"{z} was below the futility boundary of {look.futility_boundary:z.3f}"
        return below if status == FUTILE else f"{below}, but it was kept open"
    if status == FUTILE:
        return f"{z} was short of {efficacy}, and {_why_given_up(analysis)}"
    if look.futility_boundary is None:
        return f"{z} was short of {efficacy}"
    return f"{z} lay between the boundaries of {look.futility_boundary:z.3f} and {look.efficacy_boundary:z.3f}"


def _why_given_up(analysis: Analysis) -> str:
    design = analysis.workings.trial.design
    keep_within = None if design.plugin else design.parameters.get("keep_within")
    if keep_within is None:
        return "the design's rule gave it up"
    return f"its {analysis.findings.scale} was more than {keep_within:g} behind that of the best open one"
