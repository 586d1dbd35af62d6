"""The unblinded page: the analysis, the corrected replay beside it, and the trial's own record."""

import json
from datetime import date, timedelta
from pathlib import Path

from ..._core.model.claims import BENEFIT
from ..._core.support.errors import InputError, first_few
from ..._study.report.table import text_table
from ..._study.storage import write_text
from ..live.answer import Setting
from ..live.departures import PAST_FOLLOW_UP
from ..live.results import Analysis, status_word
from ..live.wording import claim_noun, number
from ..pages.trial_page import Section, page
from .chain import Entry
from .clock import dated_ahead
from .committee import recommendations, subpopulations_closed_by
from .data_cuts import cut_in_words, latest_cut_in_words
from .enrolment import cost_of_closing
from .ledger import Ledger, held
from .looks import analysis_of, finish, look
from .records import Change, Result, Value, covariates_text, pre_text
from .state import State
from .wording import listed

_MILESTONES = (b"open", b"close", b"finish", b"look", b"decide", b"cut", b"time_up")
_BESIDE = ("status", "estimate", "lower", "upper")
_WITHDRAWN_WORDS = b", which is approximate after adaptive sampling."  # as earlier releases ended the overall effect


def report(
    folder: Path, output: Path | None = None, final: bool = False, reason: str | None = None, today: date | None = None
) -> Analysis:
    if output and output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{output}: the page's name must end in .html")
    with held(folder, today=today) as ledger:
        if final:
            finish(ledger, reason)
        analysis = look(ledger, "report")
    sections = []
    if ledger.state.awaited_look:
        sections.append(_for_decision(ledger, analysis))
    if ledger.state.changes_left_out:
        sections.append(_sensitivity(ledger, analysis))
    if ledger.state.changes:
        sections.append(_changes(ledger))
    sections.append(_record(ledger))
    analysis.remarks.extend(ledger.remarks)
    for warning in dated_ahead(ledger.state, ledger.entries, ledger.now):
        if warning not in analysis.remarks.warnings:
            analysis.remarks.warn(warning)
    _warn_of_long_times(ledger, analysis)
    _explain_cuts(ledger.state, analysis)
    for label in sorted(ledger.state.closed):
        if cost := cost_of_closing(ledger.terms, label):
            analysis.remarks.warn(cost)
    _correct_earlier_pages(folder, analysis)
    for entry in ledger.entries:
        if entry.kind in (b"close", b"finish", b"decide") and _departs_from_design(entry):
            analysis.remarks.warn(f"{_what_happened(ledger.state, entry)} at entry {entry.number.decode()}")
    analysis.settings.append(Setting("fingerprint", ledger.entries[-1].fingerprint))
    stage = "Final" if ledger.state.finished else "Interim"
    output = output or folder / f"report-{ledger.number}.html"
    write_text(output, page(analysis, f"{stage} report: {folder.resolve().name}", sections))
    analysis.remarks.note(f"this look is entry {ledger.number}, and its page is {output}")
    return analysis


def _for_decision(ledger: Ledger, analysis: Analysis) -> Section:
    """Also marks the look's verdicts as recommended, wherever they are read."""
    look = ledger.state.awaited_look
    recommended = recommendations(ledger.state, analysis)
    for claim in recommended:
        analysis.columns["verdict"][analysis.claims.index(claim)] += " (recommended)"
    settings = ledger.terms.settings
    closings = listed([f"{claim.label} ({status_word(claim.decision, settings)})" for claim in recommended])
    advice = f"Its closings are only recommended so far: {closings}" if closings else "It recommends no closing"
    if closings and settings.populations:
        closing = subpopulations_closed_by(ledger.state, [claim.label for claim in recommended])
        advice += f". Subpopulations that would then close: {listed(closing) or 'none'}"
    text = f"{advice}. Recruitment goes on as before until “syntax trial decide” records the decision"
    analysis.remarks.warn(f"look {look} awaits the committee. {text}")
    futility = "The futility rule binds, so no closing can be overruled."
    if ledger.terms.design.can_be_overruled:
        futility = "A closing for futility can be overruled with --continue and a reason. No other closing can."
    if ledger.terms.design.can_be_overruled and settings.populations:
        futility = (
            "A population that is to be dropped can be kept with --continue and a reason, which keeps all its "
            "subpopulations open. Name each one that is to be tested further. No other closing can be overruled."
        )
    return Section(f"Look {look} awaits the committee", [f"{text}.", futility])


def _warn_of_long_times(ledger: Ledger, analysis: Analysis) -> None:
    """The analysis cannot, since it gets them censored."""
    limit = ledger.terms.censoring_time
    if count := sum((patient.result.outcome or 0) > PAST_FOLLOW_UP * limit for patient in ledger.state.patients):
        analysis.remarks.warn(
            f"times that go past the planned follow-up of {limit:g}, and are censored there: {count:,}"
        )


def _explain_cuts(state: State, analysis: Analysis) -> None:
    for cut in state.cuts:
        if cut.stale:
            analysis.remarks.warn(
                f"{cut_in_words(state, cut)} without the latest follow-up of {len(cut.stale):,} of its "
                f"{len(cut.results):,} patients. If events were reported sooner than their absence, that biases it"
            )
    if state.cuts:
        analysis.remarks.note(latest_cut_in_words(state))
    elif state.terms.settings.is_event_driven and not state.terms.design.decides:
        analysis.remarks.warn(
            "until the final data cut, follow-up counts as it was recorded. If events are reported sooner than their "
            "absence, that biases these results"
        )


def _correct_earlier_pages(folder: Path, analysis: Analysis) -> None:
    """They are records of what was seen, so they stay as they are."""
    pages = sorted(file for file in folder.glob("report-*.html") if file.is_file())
    if wrong := first_few(file.name for file in pages if _WITHDRAWN_WORDS in file.read_bytes()):
        analysis.remarks.warn(
            f"the overall effect in {wrong} is withdrawn: it weighted the subpopulations by sizes that the outcomes "
            "had set, and may be far from the truth"
        )


def _departs_from_design(entry: Entry) -> bool:
    return bool(json.loads(entry.body)["continued" if entry.kind == b"decide" else "reason"])


def _what_happened(state: State, entry: Entry) -> str:
    """For one of the `_MILESTONES`."""
    body = json.loads(entry.body)
    if entry.kind == b"open":
        return "the trial was opened"
    if entry.kind == b"look":
        return f"an unblinded look: {body['through']}"
    if entry.kind == b"cut":
        return cut_in_words(state, next(cut for cut in state.cuts if cut.entry == int(entry.number)))
    if entry.kind == b"time_up":
        return "max_duration ended recruitment"
    if entry.kind == b"decide":
        action = f"overruled the {state.terms.futility_word} of {listed(body['continued'])} at"
        reason = f" ({body['reason']})" if body["reason"] else ""
        return f"the committee {action if body['continued'] else 'followed'} look {body['look']}{reason}"
    by_hand = f" by hand ({body['reason']})" if body["reason"] else ""
    if entry.kind == b"close":
        return f"{body['subpopulation'] or 'recruitment'} was closed{by_hand}"
    return f"the trial was finished{by_hand}"


def _when_and_who(entry: Entry) -> list[str]:
    minute = entry.time.decode()[:16].replace("T", " ")
    return [entry.number.decode(), minute, entry.user.decode()]


def _sensitivity(ledger: Ledger, analysis: Analysis) -> Section:
    """Also adds the corrected replay's columns and warnings to the analysis."""
    replayed = analysis_of(ledger.state, ledger.seed, is_corrected=True)
    analysis.columns |= {f"corrected_{name}": replayed.columns[name] for name in _BESIDE}
    pairs = list(zip(analysis.claims, replayed.claims, strict=True))
    differing = [(standing, other) for standing, other in pairs if standing.status != other.status]
    analysis.remarks.warn(
        f"corrections and late values left out: {ledger.state.changes_left_out:,}; "
        f"verdicts that they would change: {len(differing)}"
    )
    if lost := first_few(standing.label for standing, _ in differing if standing.status == BENEFIT):
        analysis.remarks.warn(f"with the corrected values, the benefit in {lost} would not have been found")
    if gained := first_few(other.label for _, other in differing if other.status == BENEFIT):
        analysis.remarks.warn(f"the corrected values suggest a benefit in {gained}, but a replay confirms nothing")
    text = (
        "Some values were corrected after they had been settled, or came after their deadline. The verdicts above "
        "stand on the values as they were settled. Here the trial is replayed with the latest values. That is a "
        "second chance at a verdict, so it has no error control and confirms nothing."
    )
    settings = ledger.terms.settings
    claim = claim_noun(settings).capitalize()
    header = [claim, "Verdict that stands", "Estimate", "Corrected replay", "Corrected estimate"]
    rows = [
        [
            standing.label,
            status_word(standing.status, settings),
            number(standing.estimate),
            status_word(other.status, settings),
            number(other.estimate),
        ]
        for standing, other in pairs
    ]
    return Section("Sensitivity to corrections", [text], text_table(header, rows, numeric=[2, 4]))


def _value_text(value: Value) -> str:
    if isinstance(value, dict):
        return covariates_text(value)
    return str(value) if isinstance(value, Result) else f"pre {pre_text(value)}"


def _counts(state: State, change: Change) -> str:
    if change.counts:
        return "yes"
    is_before_last_cut = not state.finished or (state.cuts and change.entry < state.cuts[-1].entry)
    counts_later = state.terms.settings.is_event_driven and isinstance(change.new, Result) and is_before_last_cut
    return "from the next cut" if counts_later else "no"


def _changes(ledger: Ledger) -> Section:
    header = ["Entry", "Time (UTC)", "User", "Patient", "From", "To", "Reason", "Counts"]
    rows = [
        [
            *_when_and_who(ledger.entries[change.entry - 1]),
            ledger.state.patients[change.position - 1].id,
            _value_text(change.old),
            _value_text(change.new),
            change.reason or "came late",
            _counts(ledger.state, change),
        ]
        for change in ledger.state.changes
    ]
    return Section("Corrections and late values", [], text_table(header, rows))


def _record(ledger: Ledger) -> Section:
    state = ledger.state
    entries = ledger.entries
    deadline = "no deadline set"
    if ledger.terms.deadline:
        deadline = f"a deadline of {ledger.terms.deadline / timedelta(days=1):.4g} days"
    never_enrolled = len(state.turned_away.keys() - state.by_id.keys())
    overdue = sum(patient.overdue for patient in state.patients)
    paragraphs = [
        f"The trial was opened with the fingerprint {entries[0].fingerprint}. This page rests on {len(entries):,} "
        f"entries, with the fingerprint {entries[-1].fingerprint}. Keep it: “syntax trial verify --fingerprint” "
        "later shows whether any of them was changed or cut off.",
        f"Patients enrolled: {len(state.patients):,}. Turned away: {never_enrolled:,}. Outcomes overdue: {overdue:,}, "
        f"with {deadline}.",
    ]
    milestones = [entry for entry in entries if entry.kind in _MILESTONES]
    rows = [[*_when_and_who(entry), _what_happened(ledger.state, entry)] for entry in milestones]
    return Section("The ledger", paragraphs, text_table(["Entry", "Time (UTC)", "User", "Event"], rows))
