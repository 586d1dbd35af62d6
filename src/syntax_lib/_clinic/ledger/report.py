"""The command that writes the unblinded report, and the warnings that only a ledger can give."""

import json
from datetime import date
from pathlib import Path

from ..._core.model.claims import BENEFIT
from ..._core.support.errors import InputError, first_few
from ..._core.support.remarks import Kind
from ..._study.storage import write_text
from ..live.answer import Setting
from ..live.departures import PAST_FOLLOW_UP
from ..live.results import Analysis, status_word
from ..pages.trial_page import page
from .chain import Entry
from .clock import dated_ahead
from .committee import recommendations, subpopulations_closed_by
from .data_cuts import cut_in_words, due_cut, latest_cut_in_words
from .enrolment import cost_of_closing
from .ledger import Ledger, held
from .looks import analysis_of, finish, look
from .report_sections import from_ledger, what_happened
from .state import State
from .wording import listed, number_of, occasion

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
    if ledger.state.awaited_look:
        _mark_as_recommended(ledger.state, analysis)
    replayed = None
    if ledger.state.changes_left_out:
        replayed = analysis_of(ledger.state, ledger.seed, is_corrected=True)
        _add_corrected(ledger.state, analysis, replayed)
    analysis.remarks.extend(ledger.remarks)
    for warning in dated_ahead(ledger.state, ledger.entries, ledger.now):
        if warning not in analysis.remarks.warnings:
            analysis.remarks.warn(warning)
    _warn_of_long_times(ledger, analysis)
    _explain_cuts(ledger, analysis)
    for label in sorted(ledger.state.closed):
        if cost := cost_of_closing(ledger.terms, label):
            analysis.remarks.warn(cost)
    _correct_earlier_pages(folder, analysis)
    for entry in ledger.entries:
        if entry.kind in (b"close", b"finish", b"decide") and _departs_from_design(entry):
            happened = f"{what_happened(ledger.state, entry)} at entry {entry.number.decode()}"
            if entry.kind == b"decide":  # only a plan that allows for it can be overruled
                analysis.remarks.note(happened)
            else:
                analysis.remarks.warn(happened, Kind.DEPARTURE)
    analysis.settings.append(Setting("fingerprint", ledger.entries[-1].fingerprint))
    kind = "Final report" if ledger.state.finished else "Interim report to the committee"
    output = output or folder / f"report-{ledger.number}.html"
    write_text(output, page(analysis, f"{kind}: {folder.resolve().name}", from_ledger(ledger, analysis, replayed)))
    analysis.remarks.note(f"this look is entry {ledger.number}, and its page is {output}", Kind.IN_ANSWER)
    analysis.lead = [f"The report is in {output}."]
    return analysis


def _mark_as_recommended(state: State, analysis: Analysis) -> None:
    recommended = recommendations(state, analysis)
    analysis.recommended = [claim.label for claim in recommended]
    for claim in recommended:
        analysis.columns["verdict"][analysis.claims.index(claim)] += " (recommended)"
    settings = state.terms.settings
    closings = listed([f"{claim.label} ({status_word(claim.decision, settings)})" for claim in recommended])
    advice = f"It recommends closing {closings}" if closings else "It recommends no closing"
    if closings and settings.populations:
        closing = subpopulations_closed_by(state, [claim.label for claim in recommended])
        advice += f". Subgroups that would then close: {listed(closing) or 'none'}"
    analysis.remarks.warn(
        f"look {state.awaited_look} awaits the committee. {advice}. Nothing changes until “syntax trial decide” "
        "records the decision",
        Kind.AWAITED_LOOK,
    )


def _add_corrected(state: State, analysis: Analysis, replayed: Analysis) -> None:
    """The columns of the replay with corrected values, and its warnings."""
    analysis.columns |= {f"corrected_{name}": replayed.columns[name] for name in _BESIDE}
    pairs = list(zip(analysis.claims, replayed.claims, strict=True))
    differing = [(standing, other) for standing, other in pairs if standing.status != other.status]
    say = analysis.remarks.warn if differing else analysis.remarks.note
    say(
        f"corrections and late values left out: {state.changes_left_out:,}; "
        f"verdicts that they would change: {len(differing)}"
    )
    if lost := first_few(standing.label for standing, _ in differing if standing.status == BENEFIT):
        analysis.remarks.warn(f"with the corrected values, the benefit in {lost} would not have been found")
    if gained := first_few(other.label for _, other in differing if other.status == BENEFIT):
        analysis.remarks.warn(f"the corrected values suggest a benefit in {gained}, but a replay confirms nothing")


def _warn_of_long_times(ledger: Ledger, analysis: Analysis) -> None:
    """The analysis cannot, since it gets them censored."""
    limit = ledger.terms.censoring_time
    if count := sum((patient.result.outcome or 0) > PAST_FOLLOW_UP * limit for patient in ledger.state.patients):
        analysis.remarks.warn(
            f"times that go past the planned follow-up of {limit:g}, and are censored there: {count:,}"
        )


def _explain_cuts(ledger: Ledger, analysis: Analysis) -> None:
    state = ledger.state
    due = due_cut(state, ledger.now)
    if due and due.wanted:
        analysis.remarks.warn(
            f"{occasion(due.look)} is due, but is not in this report: its data cut waits for the follow-up of "
            f"{number_of(len(due.wanted), 'patient')}, whom `syntax trial status` lists. Record it, or --withdrawn for "
            "one who is lost, whose time so far then counts"
        )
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
