"""Unblinded looks. Each is an entry, which is on the disk before anything is shown."""

import shlex
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Literal

from ..._core.support.errors import InputError
from ..live.analysis import examine
from ..live.answer import Answer
from ..live.design_file import DESIGN_FILE
from ..live.results import Analysis
from .chain import Entry
from .data_cuts import cut_by_hand, latest_cut_in_words
from .ids import exported_ids
from .ledger import Ledger, held, is_pending
from .logs import LogRow, at_latest_cut, columns, corrected, counted, for_analysis, shows_its_cuts, within_awaited_look
from .places import next_place
from .standing import as_stored, uphold_verdicts
from .state import State
from .values import checked_text
from .wording import listed


def analysis_of(state: State, seed: str, is_corrected: bool = False, continued: Sequence[str] = ()) -> Analysis:
    analysis = examine(for_analysis(state, is_corrected, continued), seed=seed, final=state.finished)
    if state.awaited_look:  # nothing has stopped until the committee says so
        analysis.findings = replace(analysis.findings, stopped=None)
    return analysis


def finish(ledger: Ledger, reason: str | None) -> None:
    state = ledger.state
    if state.finished:
        return
    if state.awaited_look:
        raise InputError(
            f"look {state.awaited_look} awaits the committee, and the final verdicts depend on its decision. Run "
            "`syntax trial report` and `syntax trial decide` first; `syntax trial close` ends recruitment at once"
        )
    coming = []
    if not next_place(state, ledger.seed).ended:
        coming.append("recruitment is open")
    if state.awaited:
        coming.append(f"{len(state.awaited):,} outcomes are awaited")
    if coming and reason is None:
        raise InputError(f"{' and '.join(coming)}. To finish the trial for good all the same, give --reason")
    if state.terms.settings.is_event_driven and state.patients:
        ledger.add("cut", **cut_by_hand(state, ledger.now).body)
    ledger.add("finish", reason=None if reason is None else checked_text(reason, "a reason"))


def _has_used_its_time(ledger: Ledger) -> bool:
    """Whether max_duration has ended recruitment, and a design that decides has nothing more to wait for."""
    state = ledger.state
    terms = state.terms
    if not (state.is_out_of_time and terms.design.decides) or terms.settings.is_event_driven:
        return False
    is_waiting = any(is_pending(terms, patient, ledger.now) for patient in state.patients[state.settled :])
    return not (state.finished or state.awaited_look or is_waiting)


def look(ledger: Ledger, through: str) -> Analysis:
    """`through` names the command, for the record."""
    if _has_used_its_time(ledger):
        ledger.add("finish", reason=None)
    analysis = analysis_of(ledger.state, ledger.seed)
    if analysis.findings.final and not ledger.state.finished:  # the design has made its last decision, which stands
        ledger.add("finish", reason=None)
        analysis = analysis_of(ledger.state, ledger.seed)
    if differences := uphold_verdicts(ledger.state, analysis):
        ledger.remarks.warn(
            f"the stored verdicts stand, though this version's replay gives others: {differences}. Estimates, "
            "intervals and what `syntax analyze` makes of an export are the replay's"
        )
    ledger.add("look", through=through, verdicts=as_stored(analysis))
    _warn_of_later_outcomes(ledger)
    return analysis


def _warn_of_later_outcomes(ledger: Ledger) -> None:
    state = ledger.state
    later = state.patients[within_awaited_look(state) :]
    if count := sum(patient.complete_since is not None for patient in later):
        ledger.remarks.note(
            f"recorded outcomes that are shown as pending until look {state.awaited_look} is decided: {count:,}"
        )


def _warn_of_decisions(ledger: Ledger) -> None:
    """A log cannot hold what the committee did."""
    state = ledger.state
    labels = ledger.terms.claims.labels
    if overruled := [f"{labels[i]} at look {look}" for look, i in state.overruled()]:
        ledger.remarks.warn(
            f"`analyze` may not give the trial's verdicts: the committee overruled the {ledger.terms.futility_word} "
            f"of {listed(overruled)}, and a log does not say so. Take the verdicts from `syntax trial report`"
        )
    if state.awaited_look:
        ledger.remarks.warn(
            f"look {state.awaited_look} awaits the committee, and `analyze` will take its closings as decided"
        )


def export(folder: Path, what: Literal["log", "corrected log", "entries"], today: date | None = None) -> Answer:
    with held(folder, today=today) as ledger:
        look(ledger, f"export of the {what}")
    state = ledger.state
    if what == "entries":
        return ledger.answer({name: [getattr(e, name).decode() for e in ledger.entries] for name in Entry._fields})
    options = ["--design", str(folder / DESIGN_FILE), "--subpopulations", str(ledger.terms.subpopulations_file)]
    if state.terms.settings.is_event_driven:
        options += ["--enrolled", "enrolled_at"]
    if state.finished:
        options.append("--final")
    ledger.remarks.note(f"to analyse it: syntax analyze --patients FILE {shlex.join(options)}")
    _warn_of_decisions(ledger)
    has_some_gaps = any(0 < patient.pre.count(None) < len(patient.pre) for patient in state.patients)
    if has_some_gaps and not ledger.terms.fills_each_gap:
        ledger.remarks.note(
            "by the rule under which this trial was opened, a gap may cost a patient all their pre-treatment values. "
            "`analyze` keeps the others, so its adjusted results may differ from the report's"
        )
    ids = [patient.id for patient in state.patients]
    if renamed := [f"{old!r} as {new!r}" for old, new in zip(ids, exported_ids(ids), strict=True) if old != new]:
        ledger.remarks.note(f"so that it can be read, this log has {listed(renamed)}")
    if what == "corrected log":
        table = columns(state, corrected(state))
        del table["p_treatment"]  # so that `analyze` claims no guarantee
        ledger.remarks.warn("this log is for a sensitivity analysis, which confirms no benefit")
        return ledger.answer(table)
    if state.given_up and state.terms.design.is_exact:
        ledger.remarks.warn(
            f"the error rate is not guaranteed, whatever `analyze` says of this log: {state.given_up:,} outcomes were "
            "pending when the trial was finished, and it has them as overdue"
        )
    if left_out := state.changes_left_out:
        ledger.remarks.warn(f"corrections and late values that this log leaves out: {left_out:,}; see --corrected")
    rows = _at_cut(ledger) if state.terms.settings.is_event_driven else counted(state)
    return ledger.answer(columns(state, rows))


def _at_cut(ledger: Ledger) -> list[LogRow]:
    state = ledger.state
    rows = at_latest_cut(state)
    if state.cuts:
        ledger.remarks.note(f"{latest_cut_in_words(state)}; --corrected has all patients and all follow-up")
    else:
        ledger.remarks.note("there has been no data cut, so every time is pending; --corrected has all follow-up")
    if not shows_its_cuts(state, rows):
        ledger.remarks.warn(
            "`analyze` will find other looks in this log than the ledger made, since news came too late for one, or "
            "the trial was finished before it. Take the verdicts from `syntax trial report`"
        )
    return rows
