"""What a recruiter may know: no arm, no estimate and no verdict."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..live.answer import Answer, Setting
from .data_cuts import DueCut, due_cut, next_look
from .ledger import Ledger, held
from .places import Place, next_place
from .records import PENDING
from .state import ROUNDING
from .wording import listed, number_of, occasion, to_the_minute


@dataclass(frozen=True)
class Outstanding:
    """A patient whose outcome is due."""

    patient: str
    subpopulation: str
    enrolled: str
    deadline: str | None
    outcome: str  # awaited or overdue


@dataclass(frozen=True)
class FollowUpWanted:
    """A patient for whom a data cut waits."""

    patient: str
    subpopulation: str
    enrolled: str
    followed_to: float | None
    wanted_to: float  # their time on the date of the cut, rounded up


@dataclass(frozen=True)
class Events:
    """Of both arms and all subpopulations together."""

    recorded: int
    needed: int
    look: int | None  # that needs them; None for the final analysis
    cut: str | None  # its date, once it is due
    deadline: str | None


@dataclass(frozen=True)
class Progress:
    """The findings of `status`."""

    summary: str
    ended: str | None  # why nobody is recruited any more
    wanted: list[str]
    outstanding: list[Outstanding] | list[FollowUpWanted]
    awaited_look: int | None  # the one that the committee has yet to decide
    events: Events | None  # while they drive the trial


def _outstanding(ledger: Ledger) -> list[Outstanding]:
    """Without a follow-up on the calendar, every outcome is due at once."""
    terms = ledger.terms
    rows = []
    for patient in ledger.state.patients:
        lacks_outcome = patient.complete_since is None or (patient.overdue and patient.latest == PENDING)
        if not lacks_outcome:
            continue
        enrolled = patient.enrolled_at
        if terms.follow_up and ledger.now < enrolled + terms.follow_up:
            continue
        row = Outstanding(
            patient=patient.id,
            subpopulation=terms.population.labels[patient.subpopulation],
            enrolled=to_the_minute(enrolled),
            deadline=to_the_minute(enrolled + terms.deadline) if terms.deadline else None,
            outcome="overdue" if patient.overdue else "awaited",
        )
        rows.append(row)
    return sorted(rows, key=lambda row: row.outcome)


def _follow_up_wanted(ledger: Ledger, due: DueCut) -> list[FollowUpWanted]:
    rows = []
    for patient in due.wanted:
        time = due.date - ledger.state.date_of(patient.enrolled_at)
        row = FollowUpWanted(
            patient=patient.id,
            subpopulation=ledger.terms.population.labels[patient.subpopulation],
            enrolled=to_the_minute(patient.enrolled_at),
            followed_to=patient.result.outcome,
            wanted_to=math.ceil(100 * (min(time, ledger.terms.censoring_time) - ROUNDING)) / 100,
        )
        rows.append(row)
    return rows


def _events(ledger: Ledger, due: DueCut | None) -> Events | None:
    state = ledger.state
    final_events = ledger.terms.settings.final_events
    if not final_events or state.finished:
        return None
    look, needed = next_look(state)
    if due is None:
        return Events(len(state.event_news), needed, look, None, None)
    deadline = to_the_minute(due.deadline) if due.deadline else None
    needed = needed if due.look else final_events
    return Events(len(state.event_news), needed, due.look, to_the_minute(state.time_of(due.date)), deadline)


def _events_in_words(events: Events, unit: str | None) -> str:
    count = f"Events: {events.recorded:,}; {occasion(events.look)} needs {events.needed:,}."
    if events.cut is None:
        return count
    by = f", by {events.deadline}" if events.deadline else ""
    return f"{count} Its data cut is dated {events.cut}. Record the follow-up below, in {unit}{by}."


def _whom_to_recruit(ledger: Ledger, place: Place, wanted: list[str]) -> str:
    candidates = ledger.terms.settings.candidates
    if place.ended:
        return f"Recruitment has ended: {place.ended}."
    if candidates is None:
        return f"Look for a patient from {wanted[0]}."
    if candidates == 1:
        source = "any subgroup" if len(wanted) == len(ledger.terms.population.labels) else listed(wanted)
        return f"Enrol everyone who comes from {source}."
    return f"List {candidates} candidates for each place, and the design will choose among them."


def _how_many(ledger: Ledger, place: Place) -> str:
    settings = ledger.terms.settings
    of_horizon = f" of {settings.horizon:,}" if settings.horizon else ""
    count = f"Enrolled: {len(ledger.state.patients):,}{of_horizon}."
    if settings.max_duration and ledger.state.patients and not place.ended:
        last = ledger.state.time_of(settings.max_duration - settings.time_to_outcome)
        count += f" Recruitment ends by {to_the_minute(last)}."
    return count


def _summary(ledger: Ledger, place: Place, wanted: list[str]) -> str:
    """For the JSON output, which keeps its released words and order."""
    instruction = _whom_to_recruit(ledger, place, wanted)
    if ledger.terms.settings.candidates == 1 and not place.ended:
        instruction = "Enrol everyone who comes from a wanted subpopulation."
    return f"{_how_many(ledger, place)} {instruction}"


def _recruitment(label: str, place: Place, wanted: list[str]) -> str:
    if label in wanted:
        return "wanted"
    return "not now" if label in place.open else "closed"


def _about_looks(ledger: Ledger, events: Events | None) -> Iterator[str]:
    if look := ledger.state.awaited_look:
        yield f"Look {look} awaits the committee, and changes nothing until it has decided."
    if events:
        yield _events_in_words(events, ledger.terms.settings.time_unit)


def _progress(ledger: Ledger, place: Place, wanted: list[str]) -> Progress:
    due = due_cut(ledger.state, ledger.now)
    events = _events(ledger, due)
    summary = "\n".join([_summary(ledger, place, wanted), *_about_looks(ledger, events)])
    outstanding: list[Outstanding] | list[FollowUpWanted] = []
    if due:
        outstanding = _follow_up_wanted(ledger, due)
    elif not ledger.terms.settings.is_event_driven:
        outstanding = _outstanding(ledger)
    return Progress(summary, place.ended, wanted, outstanding, ledger.state.awaited_look, events)


def status(folder: Path) -> Answer:
    with held(folder, writes=False) as ledger:
        place = next_place(ledger.state, ledger.seed)
    labels = ledger.terms.population.labels
    wanted = [place.subpopulation] if place.subpopulation else []
    if ledger.terms.settings.candidates:  # the design's free choice could give away its draw among them
        wanted = place.open
    enrolled = Counter(patient.subpopulation for patient in ledger.state.patients)
    awaited = Counter(patient.subpopulation for patient in ledger.state.awaited)
    columns: dict[str, list[Any]] = {
        "subpopulation": list(labels),
        "recruitment": [_recruitment(label, place, wanted) for label in labels],
        "enrolled": [enrolled[i] for i in range(len(labels))],
        "awaited": [awaited[i] for i in range(len(labels))],
    }
    progress = _progress(ledger, place, wanted)
    lead = [_whom_to_recruit(ledger, place, wanted), _how_many(ledger, place), *_about_looks(ledger, progress.events)]
    if progress.outstanding:
        lead.append(f"The sites have yet to report on {number_of(len(progress.outstanding), 'patient')}, listed below.")
    return Answer(columns, [Setting("fingerprint", ledger.last_stored.fingerprint)], ledger.remarks, progress, lead)
