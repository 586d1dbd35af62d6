"""The parts of a trial's report about its patients: their flow, their baseline, and who was analysed."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from ..._core.model.patient import CONTROL, TREATED
from ..._core.support.errors import InputError
from ..live.adaptations import adaptations_of
from ..live.baseline import Characteristic, baseline_table, characteristics_of, count_and_share
from ..live.committee import TextTable
from ..live.flow import MISSING, TO_COME, TOO_LATE, Fate, TrialFlow
from ..live.results import Analysis
from ..live.strata import MOST_LEVELS
from ..live.tipping_words import tipping_in_words
from ..live.wording import repeated_inference, steps_down
from .sections import Box, Diagram, FromLedger, Section, as_table, date_text

_MOST_STAGES = 5
_MOST_REASONS = 10


def flow_section(analysis: Analysis, flow: TrialFlow, is_ledger: bool) -> Section:
    paragraphs = []
    if flow.dates is not None and len(flow.dates):
        first, last = (date_text(day.item()) for day in (flow.dates.min(), flow.dates.max()))
        when = f"on {first}" if first == last else f"from {first} to {last}"
        paragraphs.append(f"Patients were enrolled {when}.")
    if reason := _why_stopped(analysis):
        paragraphs.append(f"Recruitment has stopped, since {reason}.")
    in_file = analysis.findings.flow
    if in_file.filtered:
        paragraphs.append(f"The filter left out {in_file.filtered:,} of the file's {in_file.rows:,} rows.")
    considered = excluded = None
    if left_out := sum(flow.excluded.values()):
        considered = Box("Put forward for enrolment" if is_ledger else "In the file", len(flow.arm) + left_out, {})
        excluded = Box("Turned away" if is_ledger else "Excluded", left_out, _commonest(flow.excluded))
    by_arm = zip(_boxes_of_arm(analysis, flow, CONTROL), _boxes_of_arm(analysis, flow, TREATED), strict=True)
    randomised = Box("Randomised to the two arms", len(flow.arm), {})
    diagram = Diagram(considered, excluded, randomised, list(by_arm))
    return Section("Patient flow", [" ".join(paragraphs)] if paragraphs else [], diagram=diagram)


def _why_stopped(analysis: Analysis) -> str | None:
    """A final analysis may leave every claim with its verdict, but that is not why it took place."""
    settings = analysis.trial_settings
    looks = adaptations_of(analysis)
    if not (looks and looks[-1].is_final) or looks[-1].patients == settings.horizon:
        return analysis.findings.stopped
    if settings.final_events and looks[-1].events >= settings.final_events:
        return f"the trial has its {settings.final_events:,} events"
    return None


def _commonest(reasons: dict[str, int]) -> dict[str, int]:
    if len(reasons) <= _MOST_REASONS:
        return reasons
    shown = dict(Counter(reasons).most_common(_MOST_REASONS - 1))
    return shown | {"other reasons": sum(reasons.values()) - sum(shown.values())}


def _boxes_of_arm(analysis: Analysis, flow: TrialFlow, arm: int) -> Iterator[Box]:
    """Both arms have the same boxes and lines."""

    def count(among: np.ndarray) -> int:
        return flow.by_arm(among)[arm]

    def box(title: str, fates: Sequence[Fate]) -> Box:
        parts = {fate.value: count(flow.has([fate])) for fate in fates if flow.has([fate]).any()}
        return Box(title, sum(parts.values()), parts)

    yield Box(f"Allocated to {analysis.names.arms[arm]}", int(np.count_nonzero(flow.arm == arm)), {})
    yield box("Left out of the analysis", [*MISSING, *TOO_LATE])
    if flow.has(TO_COME).any():
        yield box("Not yet analysed", TO_COME)
    result = analysis.findings.arms[-2:][arm]
    parts = {}
    if analysis.trial_settings.outcome.is_censored and result.events is not None:
        parts = {"With the event": result.events, "Censored": result.n - result.events}
    if flow.censored_on_withdrawal.any():
        parts["Censored on withdrawal"] = count(flow.censored_on_withdrawal)
        parts["Censored otherwise"] = parts.pop("Censored") - parts["Censored on withdrawal"]
    yield Box("Analysed", count(flow.has([Fate.ANALYSED])), parts)


def baseline_section(analysis: Analysis, flow: TrialFlow, ledger: FromLedger | None) -> Section:
    title = "Baseline characteristics"
    patients = np.flatnonzero(~flow.has(TOO_LATE))
    characteristics = characteristics_of(analysis)
    notes = []
    if analysis.workings.trial.size > MOST_LEVELS:
        notes.append("The subgroups are too many to list here. Their sizes are with each arm's results.")
    if not characteristics:
        return Section(title, notes or ["The data hold no baseline characteristic."])
    columns = {name: patients[flow.arm[patients] == arm] for arm, name in enumerate(analysis.names.arms)}
    table = as_table(baseline_table(characteristics, columns | {"All patients": patients}))
    who = "all who were randomised, with or without an outcome"
    if late := len(flow.arm) - len(patients):
        who += f", except the {late:,} who were enrolled too late to count"
    notes.insert(0, f"The table has {who}. The arms are not compared by tests.")
    stages = _by_stage(analysis, characteristics, patients, ledger.awaited_look if ledger else None)
    return Section(title, table=table, notes=notes, subsections=stages)


def _by_stage(
    analysis: Analysis, characteristics: list[Characteristic], patients: np.ndarray, awaited_look: int | None
) -> list[Section]:
    """A stage ends with a look that changed who is recruited."""
    in_effect = [look for look in adaptations_of(analysis) if look.look != awaited_look]
    changes = [look for look in in_effect if look.closed and look.leaves_some_open and look.patients < len(patients)]
    changes = changes[: _MOST_STAGES - 1]
    if not changes:
        return []
    titles = [*(f"Stage {n}, to look {look.look}" for n, look in enumerate(changes, 1)), f"Stage {len(changes) + 1}"]
    stages = np.split(patients, [look.patients for look in changes])
    arm = Characteristic("Arm", analysis.workings.trial.patients.arm, analysis.names.arms)
    table = baseline_table([arm, *characteristics], dict(zip(titles, stages, strict=True)))
    text = (
        "A stage ends with a look that changed who was recruited. It has the new patients in the data of "
        "that look, so the next stage may have some who were enrolled before the change."
    )
    return [Section("By stage", [text], as_table(table))]


def analysed_section(analysis: Analysis, flow: TrialFlow, is_ledger: bool) -> Section:
    paragraphs = [" ".join(_who_counts(flow, is_ledger))]
    if follow_up := " ".join(_follow_up(analysis, flow)):
        paragraphs.append(follow_up)
    return Section("Who was analysed", paragraphs)


def _who_counts(flow: TrialFlow, is_ledger: bool) -> Iterator[str]:
    analysed, missing, late = (int(flow.has(fates).sum()) for fates in ([Fate.ANALYSED], MISSING, TOO_LATE))
    if analysed == len(flow.arm):
        yield "The analysis has every patient who was randomised."
    else:
        yield f"The analysis has {analysed:,} of the {len(flow.arm):,} who were randomised."
    if is_ledger:
        yield "Each counts in the arm to which they were randomised, whatever treatment they then took."
    else:
        yield (
            "Each counts in the arm that the file gives. If that is the arm allocated, and not the treatment taken, "
            "the analysis is as randomised."
        )
    if missing:
        yield f"It leaves out {missing:,} whose outcome is missing. No outcome is imputed."
    if late:
        yield f"It leaves out {late:,} who were enrolled after the point at which the trial was planned to end."
    yield "Nobody is left out for lacking a baseline value."


def _follow_up(analysis: Analysis, flow: TrialFlow) -> Iterator[str]:
    if awaited := flow.has([Fate.IN_FOLLOW_UP]).sum():
        yield f"Patients whose outcome is still awaited ({awaited:,}) do not count until it is in."
    if held_back := flow.has([Fate.HELD_BACK]).sum():
        yield (
            f"Recorded outcomes that are held back ({held_back:,}) do not count yet, since the design takes outcomes "
            "in the order of enrolment, and only at its looks if it has any."
        )
    if before_cut := flow.has([Fate.BEFORE_CUT]).sum():
        yield f"Patients who have no follow-up in a data cut so far ({before_cut:,}) will count from the next one."
    if analysis.workings.trial.cuts:
        yield "A patient who was in follow-up at a data cut counts in it, and is censored at its date."
    elif analysis.trial_settings.outcome.is_censored:
        yield "A patient without the event counts up to the time at which they were censored."
    if repeated_inference(analysis) or (steps_down(analysis) and analysis.workings.replay.prepared.looks):
        yield (
            "A verdict stands on the data of the look that gave it. What became known later, from patients who were "
            "then in follow-up, is in each arm's results and changes no verdict."
        )


def missing_section(analysis: Analysis, flow: TrialFlow) -> Section:
    title = "Missing outcomes"
    tipping = _tipping_section(analysis)
    is_missing = flow.has(MISSING)
    is_censored = analysis.trial_settings.outcome.is_censored  # then a follow-up may also have been cut short
    if not is_missing.any():
        said = "Nobody was lost before any follow-up" if is_censored else "No outcome is missing"
        said += " so far." if flow.has(TO_COME).any() else "."
        return Section(title, [said], subsections=[tipping] if is_censored else [])
    counts = flow.by_arm(~flow.has(TOO_LATE))
    missing = flow.by_arm(is_missing)
    arms = zip([*analysis.names.arms, "All patients"], [*counts, sum(counts)], [*missing, sum(missing)], strict=True)
    rows = [[name, f"{count:,}", count_and_share(lost, count)] for name, count, lost in arms]
    table = as_table(TextTable(["arm", "patients", "outcome missing, n (%)"], rows))
    return Section(title, table=table, subsections=[tipping])


def _tipping_section(analysis: Analysis) -> Section:
    title = "How far they would have to differ to change a verdict"
    try:
        paragraphs, table = tipping_in_words(analysis)
    except InputError as error:  # the rest of the report does not depend on it
        text = f"This cannot be given, since it needs a replay with other minimum effects ({error})."
        return Section(title, [text])
    return Section(title, paragraphs, as_table(table) if table else None)
