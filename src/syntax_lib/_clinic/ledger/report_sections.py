"""What a ledger adds to its trial's report: why patients were lost, the decisions, the corrections and the audit."""

import json
from collections import Counter
from collections.abc import Collection, Iterator
from datetime import datetime, timedelta

import numpy as np

from ..._study.report.table import text_table
from ..live.committee import TextTable, claim_heading, effect_name, effect_text
from ..live.flow import Fate, TrialFlow, flow_of
from ..live.results import Analysis
from ..live.wording import leading_claims, verdict_words
from ..pages.effect_columns import style_of_effects
from ..pages.sections import FromLedger, Section, as_table, date_text
from .chain import Entry
from .committee import subpopulations_closed_by
from .data_cuts import cut_in_words
from .ledger import Ledger
from .records import Change, Enrolled, Result, Value, covariates_text, pre_text
from .state import ROUNDING, State
from .wording import listed

_MILESTONES = (b"open", b"close", b"finish", b"look", b"decide", b"cut", b"time_up")


def from_ledger(ledger: Ledger, analysis: Analysis, replayed: Analysis | None) -> FromLedger:
    """`replayed` is the analysis with the corrections that `analysis` leaves out, if there are any."""
    state = ledger.state
    return FromLedger(
        today=ledger.now.date(),
        flow=_flow(state, analysis),
        decisions=[_decision(state, ledger.entries[decision.entry - 1]) for decision in state.decisions],
        awaited_look=state.awaited_look,
        advice=list(_advice(state, analysis.recommended)) if state.awaited_look else [],
        closed_by_hand=state.closed,
        has_stopped=state.recruitment_closed or state.is_out_of_time,
        corrections=[_sensitivity(analysis, replayed)] if replayed else [],
        audit=[_changes(ledger), _record(ledger)] if state.changes else [_record(ledger)],
    )


def _flow(state: State, analysis: Analysis) -> TrialFlow:
    """The analysis has all the patients, but for those who came after a last data cut."""
    patients = state.patients
    fates = np.full(len(patients), Fate.AFTER_CUT, dtype=object)
    has_left = np.zeros(len(patients), dtype=bool)
    log = analysis.workings.trial.patients
    for n, fate in enumerate(flow_of(analysis).fate):
        fates[n] = _fate(patients[n], fate)
        result = patients[n].result
        if fate == Fate.ANALYSED and result.withdrawn and not result.event:
            has_left[n] = log.outcome[n] >= (result.outcome or 0) - ROUNDING  # and not censored before that
    never_enrolled = (refusal for key, refusal in state.turned_away.items() if key not in state.by_id)
    return TrialFlow(
        excluded=dict(Counter(refusal.reason for refusal in never_enrolled)),
        arm=np.array([patient.arm for patient in patients], dtype=np.int64),
        fate=fates,
        dates=np.array([patient.enrolled_at.date() for patient in patients], dtype="datetime64[D]"),
        censored_on_withdrawal=has_left,
    )


def _fate(patient: Enrolled, in_log: Fate) -> Fate:
    """The log that is analysed shows as pending what the design may not see yet."""
    if_missing = Fate.WITHDRAWN if patient.result.withdrawn else Fate.OVERDUE
    if in_log == Fate.WITHDRAWN_OR_OVERDUE:
        return if_missing
    if in_log != Fate.IN_FOLLOW_UP or patient.complete_since is None:
        return in_log
    return if_missing if patient.result.outcome is None else Fate.HELD_BACK


def _decision(state: State, entry: Entry) -> str:
    body = json.loads(entry.body)
    day = date_text(datetime.fromisoformat(entry.time.decode()).date())
    text = f"Followed on {day}."
    if body["continued"]:
        text = f"On {day} it overruled the {state.terms.futility_word} of {listed(body['continued'], '; ')}."
    return f"{text} Reason: {body['reason']}" if body["reason"] else text


def _advice(state: State, recommended: Collection[str]) -> Iterator[str]:
    terms = state.terms
    text = "Nothing changes until “syntax trial decide” records the decision."
    if not recommended:
        yield f"The design recommends no closing. {text}"
        return
    if terms.settings.populations:
        closing = listed(subpopulations_closed_by(state, recommended), "; ") or "none"
        text = f"Subgroups that would then close to recruitment: {closing}. {text}"
    yield f"The closings below are only recommended so far. {text}"
    if not terms.design.can_be_overruled:
        yield "The futility rule binds, so no closing can be overruled."
    elif terms.settings.populations:
        yield (
            "A population that is to be dropped can be kept with --continue and a reason, which keeps all its "
            "subgroups open. Name each one that is to be tested further. No other closing can be overruled."
        )
    else:
        yield "A closing for futility can be overruled with --continue and a reason. No other closing can."


def _sensitivity(analysis: Analysis, replayed: Analysis) -> Section:
    text = (
        "Some values were corrected after they had been settled, or came after their deadline. The verdicts above "
        "stand on the values as they were settled. Here the trial is replayed with the latest values. That is a "
        "second chance at a verdict, so it has no error control and confirms nothing."
    )
    style = style_of_effects(analysis)
    rows = []
    for pair in zip(leading_claims(analysis), leading_claims(replayed), strict=True):
        row = [pair[0].label]
        for claim in pair:
            row += [effect_text(analysis, style, claim.estimate), verdict_words(claim.verdict.value)]
        rows.append(row)
    header = [claim_heading(analysis), *[effect_name(analysis), "verdict"] * 2]
    over = ["", *["As it stands"] * 2, *["With the corrections"] * 2]
    return Section("Sensitivity to corrections", [text], as_table(TextTable(header, rows, (0, 2, 4), over)))


def what_happened(state: State, entry: Entry) -> str:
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


def _value_text(value: Value) -> str:
    if isinstance(value, dict):
        return covariates_text(value)
    return str(value) if isinstance(value, Result) else f"baseline {pre_text(value)}"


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
    return Section("Corrections and late values", [], text_table(header, rows, numeric=[0, 1]))


def _record(ledger: Ledger) -> Section:
    entries = ledger.entries
    deadline = "No deadline was set for outcomes."
    if ledger.terms.deadline:
        deadline = f"The deadline for outcomes is {ledger.terms.deadline / timedelta(days=1):.4g} days."
    paragraphs = [
        f"The trial was opened with the fingerprint {entries[0].fingerprint}. This page rests on {len(entries):,} "
        f"entries, with the fingerprint {entries[-1].fingerprint}. Keep it: “syntax trial verify --fingerprint” "
        "later shows whether any of them was changed or cut off.",
        deadline,
    ]
    milestones = [entry for entry in entries if entry.kind in _MILESTONES]
    rows = [[*_when_and_who(entry), what_happened(ledger.state, entry)] for entry in milestones]
    return Section("The ledger", paragraphs, text_table(["Entry", "Time (UTC)", "User", "Event"], rows, numeric=[0, 1]))
