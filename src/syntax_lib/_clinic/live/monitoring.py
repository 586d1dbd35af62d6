"""What `group_sequential` did at each look, and the inference that allows for those looks."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._core.designs import group_sequential
from ..._core.designs.group_sequential import Tested
from ..._core.model.claims import BENEFIT, FUTILE, OPEN, STATUSES
from ..._core.protocol import Protocol
from ..._core.support.remarks import Remarks
from .answer import finite_or_none
from .inversion import Tests, repeated_intervals
from .live_trial import LiveTrial
from .outlook import conditional_powers, planned_effects
from .repeated import Course, after_holm, repeated_p_values
from .replay import Replay
from .results import LookResult, Monitoring, Verdict
from .step_down import step_down_monitoring
from .wording import verdict_words


def monitoring_of(trial: LiveTrial, replay: Replay, remarks: Remarks) -> Monitoring | None:
    if trial.design.combines_stages:
        return step_down_monitoring(trial, replay, remarks)
    if trial.design.built_in != "group_sequential":
        return None
    protocol = replay.protocol
    own = replay.prepared.own
    looks: list[list[LookResult]] = [[] for _ in range(trial.size)]
    powers = np.full((2, len(trial.taking_part)), np.nan)
    futility = np.empty(0)
    if replay.looks:
        tested = Tested(*np.stack([look.own["tested"] for look in replay.looks], axis=-1))  # [claim, look]
        futility = np.where(own["binding"], tested.futility, -np.inf)
        course = Course(tested.information, tested.fraction, tested.level, futility)
        for position, results in zip(trial.taking_part, _look_results(trial, replay, tested, course), strict=True):
            looks[position] = results
        _check_later_outcomes(trial, replay, tested, course, remarks)
        powers = conditional_powers(trial, replay, tested, course, remarks)
    by_trend, by_plan = (list(map(finite_or_none, trial.in_table(power, np.nan))) for power in powers)
    return Monitoring(
        by_claim=looks,
        power_by_trend=by_trend,
        power_by_plan=by_plan,
        confidence=1 - 2 * protocol.level,
        planned_effects=list(map(finite_or_none, trial.in_table(planned_effects(trial), np.nan))),
        methods=_methods(protocol, counts_on_futility=bool(np.isfinite(futility).any())),
    )


def _by_look(replay: Replay, field: str) -> np.ndarray:
    """[claim, look, ...]"""
    return np.stack([getattr(look.trial, field) for look in replay.looks], axis=1)


def _inference(replay: Replay, tested: Tested, course: Course) -> tuple[np.ndarray, np.ndarray]:
    """[claim, look] the p-values, and [2, claim, look] the intervals as treated minus control."""
    protocol = replay.protocol
    spending = replay.prepared.own["spending"]
    p_values = repeated_p_values(course, tested.z, tested.efficacy, spending, protocol.level)
    tests = Tests(
        estimate=_by_look(replay, "estimate"),
        variance=_by_look(replay, "variance"),
        z=tested.z,
        df=tested.df,
        information=tested.information,
        observed=_by_look(replay, "observed"),
        events=_by_look(replay, "events"),
        means=_by_look(replay, "cell_means"),
    )
    unbound_efficacy = course.without_futility().boundaries(spending)
    with np.errstate(divide="ignore", invalid="ignore"):  # where there was no test
        ends = repeated_intervals(tests, protocol, tested.efficacy, course.binding_futility, unbound_efficacy)
    intervals = np.sort(protocol.as_effect(np.array(ends)), axis=0)
    return after_holm(p_values, tested.level, tested.z > tested.efficacy), intervals


def _look_results(trial: LiveTrial, replay: Replay, tested: Tested, course: Course) -> list[list[LookResult]]:
    """For each claim that takes part, the looks up to the one that closed it."""
    p_values, (lower, upper) = _inference(replay, tested, course)
    numbers = {
        "information": tested.information,
        "fraction": tested.fraction,
        "level": tested.level,
        "alpha_spent": tested.spent,
        "z": tested.z,
        "efficacy_boundary": tested.efficacy,
        "estimate": replay.protocol.as_effect(_by_look(replay, "estimate")),
        "repeated_lower": lower,
        "repeated_upper": upper,
        "p_repeated": p_values,
    }
    results: list[list[LookResult]] = [[] for _ in trial.taking_part]
    for c, position in enumerate(trial.taking_part):
        for k, look in enumerate(replay.looks):
            status = int(look.trial.status[c])
            n_control, n_treated = map(int, look.trial.observed[c])
            events = int(look.trial.events[c].sum()) if replay.protocol.outcome.is_censored else None
            label = trial.claims.labels[position]
            result = LookResult(label, look.number, look.is_final, STATUSES[status], n_control, n_treated, events)
            # The rule for harm has the last word, even on a z that passed its boundary.
            if np.isfinite(tested.z[c, k]) and (tested.z[c, k] > tested.efficacy[c, k]) == (status == BENEFIT):
                found: dict[str, Any] = {name: float(values[c, k]) for name, values in numbers.items()}
                futility = None if look.is_final else finite_or_none(tested.futility[c, k])
                result = replace(result, futility_boundary=futility, **found)
            results[c].append(result)
            if status != OPEN:
                break
    return results


def _check_later_outcomes(trial: LiveTrial, replay: Replay, tested: Tested, course: Course, remarks: Remarks) -> None:
    """Repeat the look that closed a claim, as if it had waited for the outcomes that came later (Whitehead 1992)."""
    now = replay.result
    is_tested = np.isfinite(tested.z)
    last = is_tested.shape[1] - 1 - is_tested[:, ::-1].argmax(axis=1)
    at_last = (np.arange(len(last)), last)
    has_more = now.observed[0] + now.events[0] > (_by_look(replay, "observed") + _by_look(replay, "events"))[at_last]
    is_closed = np.isin(now.status[0], (BENEFIT, FUTILE))
    claims = np.flatnonzero(is_closed & is_tested.any(axis=1) & has_more.any(axis=1) & np.isfinite(now.z[0]))
    tests = (np.zeros_like(claims), claims)
    protocol = replay.protocol
    z, _ = group_sequential.statistic(now, protocol, tests, group_sequential.degrees_of_freedom(now, protocol))
    information = group_sequential.information_of(now, protocol, tests)

    waited = course.only(claims)
    at_last = (np.arange(len(claims)), last[claims])
    waited.fraction[at_last] = np.minimum(waited.fraction[at_last] * information / waited.information[at_last], 1)
    waited.information[at_last] = information
    bounds = waited.boundaries(replay.prepared.own["spending"])[at_last]
    for c, later_z, bound in zip(claims, z, bounds, strict=True):
        is_selected = now.status[0, c] == BENEFIT
        if is_selected != (later_z > bound):
            verdict = verdict_words(Verdict.SELECTED if is_selected else Verdict.NOT_SELECTED)
            remarks.warn(
                f"later outcomes would have reversed the verdict on {trial.names(trial.taking_part[[c]])}: had look "
                f"{replay.looks[last[c]].number} waited for them, its z would have been {later_z:.2f} against a "
                f"boundary of {bound:.2f}. It stays “{verdict}”; report this beside it"
            )


def _methods(protocol: Protocol, counts_on_futility: bool) -> list[str]:
    information = "n₀n₁ / (n₀ + n₁) for the two arms' outcomes"
    if protocol.is_event_driven:
        information = "the number of events, times the two arms' planned shares"
    elif protocol.outcome.is_censored:
        information += ", times the events per patient"
    paragraphs = [
        "A benefit is shown at the first look at which a subgroup's z is above the efficacy boundary. Information is "
        f"{information}, and sets the correlation between looks. The fraction says how much alpha may be spent.",
        "The repeated p-value is the least one-sided level at which that look's z would have passed its boundary. The "
        "repeated interval holds the effects that the same boundaries would not have rejected. Both are valid at "
        "every look at once, as far as the design's test is, and so are wider than those of a single analysis.",
    ]
    if counts_on_futility:
        paragraphs.append(
            "The efficacy boundaries count on the futility rule, and so do the p-value and the interval's end that "
            "decides the verdict. They hold only if that rule was followed. The other end does not count on it."
        )
    if protocol.control == "family_wise":
        paragraphs.append(
            "The p-values are adjusted for the number of subgroups, and are compared with the family-wise level. "
            "Each interval is at its subgroup's share of that level. It has at least the stated confidence by "
            "itself, but the intervals do not have it jointly."
        )
    return paragraphs
