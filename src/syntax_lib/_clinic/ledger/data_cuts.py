"""When a trial that is driven by events cuts its data. Dates are in the trial's unit, from the first enrolment.

Sites report an event sooner than its absence, which would inflate the hazards. So a cut is on the date of the n-th
event, and waits until everyone's follow-up is recorded up to that date. That may bring an earlier event to light.
If the deadline passes first, those who are still wanted count as far as they were followed. Nobody becomes overdue.

A cut never changes. Later news of a time counts from the next cut, and baseline values stand from a patient's first.
The final cut comes with the final events, at max_duration, or when nobody is left to enrol or to follow. The trial is
finished then, or at a look that leaves nothing open. Patients who were enrolled after the last cut are left out.
"""

from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from .records import DataCut, Enrolled
from .state import ROUNDING, State
from .wording import occasion, to_the_minute


class DueCut(NamedTuple):
    look: int | None  # from 1; None for the final analysis
    date: float
    wanted: list[Enrolled]  # whose follow-up ends before that date
    deadline: datetime | None  # after which it waits for them no longer

    def is_ready(self, now: datetime) -> bool:
        return not self.wanted or (self.deadline is not None and now > self.deadline)

    @property
    def body(self) -> dict[str, Any]:
        return {"look": self.look, "date": self.date, "stale": [patient.position for patient in self.wanted]}


def next_look(state: State) -> tuple[int | None, int]:
    """Its number, or None for the final analysis, and the events that it needs."""
    terms = state.terms
    made = len(state.cuts)
    return (made + 1, terms.looks[made]) if made < len(terms.looks) else (None, terms.settings.final_events or 0)


def due_cut(state: State, now: datetime) -> DueCut | None:
    """The next one, if its date has come. It waits for the committee's decision on the last."""
    settings = state.terms.settings
    if not settings.final_events or not state.patients or state.finished or state.awaited_look:
        return None
    look, events = next_look(state)
    if len(state.event_news) < events and not (state.is_out_of_time or _has_nobody_left(state)):
        return None
    date = _date_of_event(state, events)
    end = min(_date_of_event(state, settings.final_events), settings.max_duration or np.inf, _last_news(state))
    if date >= end:
        look = None
        date = end
    if state.cuts:  # late news of events cannot take a look back in time
        date = max(date, state.cuts[-1].date)
    if date > state.date_of(now) + ROUNDING:
        return None
    return DueCut(look, date, _behind(state, date), _deadline(state, events, date))


def cut_by_hand(state: State, now: datetime) -> DueCut:
    """The last one, of a trial that is finished before its time: the cut that is due, or else all that is recorded."""
    due = due_cut(state, now)
    if due and due.look is None:
        return due
    date = max([*(_known_until(state, patient) for patient in state.patients), *(cut.date for cut in state.cuts)])
    return DueCut(None, date, _behind(state, date), None)


def cut_in_words(state: State, cut: DataCut) -> str:
    events = sum(bool(result.event) for result in cut.results)
    date = to_the_minute(state.time_of(cut.date))
    return f"the data for {occasion(cut.look)} were cut at {events:,} events, as of {date}"


def latest_cut_in_words(state: State) -> str:
    cut = state.cuts[-1]
    later = len(state.patients) - len(cut.results)
    return cut_in_words(state, cut) + (f"; patients enrolled after that, and left out: {later:,}" if later else "")


def _known_until(state: State, patient: Enrolled) -> float:
    return state.date_of(patient.enrolled_at) + (state.censored(patient.result).outcome or 0)


def _date_of_event(state: State, number: int) -> float:
    dates = [_known_until(state, patient) for patient in state.patients if state.censored(patient.result).event]
    return sorted(dates)[number - 1] if number <= len(dates) else np.inf


def _has_nobody_left(state: State) -> bool:
    """To enrol or to follow."""
    is_full = len(state.patients) == state.terms.settings.horizon
    return (is_full or state.recruitment_closed) and all(patient.complete_since for patient in state.patients)


def _last_news(state: State) -> float:
    """Infinite while more may come."""
    return max(_known_until(state, patient) for patient in state.patients) if _has_nobody_left(state) else np.inf


def _behind(state: State, date: float) -> list[Enrolled]:
    return [patient for patient in state.awaited if _known_until(state, patient) < date - ROUNDING]


def _deadline(state: State, events: int, date: float) -> datetime | None:
    """It counts from when the sites could first have been asked."""
    if state.terms.deadline is None:
        return None
    times = [state.time_of(date), state.last_look_at]
    if len(state.event_news) >= events:
        times.append(state.event_news[events - 1])
    return max(filter(None, times)) + state.terms.deadline
