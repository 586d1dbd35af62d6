"""Whether the computer's clock can be believed. Deadlines go by it, and what they decide is for good.

A command stops if the clock is further from the last entry than the limits below, until --today confirms it. That must
agree with the clock, so one that is left in a script confirms nothing later. A smaller error cannot be told from a
quiet spell. Entries that were made under a wrong clock stand, and the report names the patients whom that affects.
"""

from collections.abc import Sequence
from datetime import date, datetime, timedelta

from .chain import Entry
from .state import State
from .terms import Terms
from .wording import listed

_LONG_SILENCE = timedelta(days=300)  # short of a year, which is the commonest slip
_SILENCE_BEFORE_OVERDUE = (timedelta(days=28), timedelta(days=180))  # the bounds on twice the deadline
_DRIFT = timedelta(days=1)


def time_of(entry: Entry) -> datetime:
    return datetime.fromisoformat(entry.time.decode())


def jump(terms: Terms, last: Entry, now: datetime, gives_up: bool) -> str | None:
    """In words, if the clock is further from the last entry than a running trial explains.

    The limit is tighter if the command `gives_up` on an outcome or on recruitment.
    """
    if not terms.goes_by_clock:
        return None
    longest = _LONG_SILENCE
    if gives_up:
        least, most = _SILENCE_BEFORE_OVERDUE
        longest = min(max(2 * (terms.deadline or timedelta()), least), most)
    gap = now - time_of(last)
    if -min(_DRIFT, terms.deadline or _DRIFT) <= gap <= longest:
        return None
    side = "after" if gap > timedelta() else "before"
    days = abs(gap) / timedelta(days=1)
    return f"the clock says {now:%Y-%m-%d %H:%M} UTC, which is {days:,.1f} days {side} entry {last.number.decode()}"


def is_today(day: date, now: datetime) -> bool:
    """In any time zone."""
    return abs(day - now.date()) <= timedelta(days=1)


def dated_ahead(state: State, entries: Sequence[Entry], now: datetime) -> list[str]:
    """Warnings of what a clock that was ahead has done, as later entries or the present time show."""
    earliest_later = now
    early_overdue = []
    for entry in reversed(entries):
        earliest_later = min(earliest_later, time_of(entry))
        patient = state.overdue_at.get(int(entry.number))
        if patient and state.terms.deadline and earliest_later <= patient.enrolled_at + state.terms.deadline:
            early_overdue.append(repr(patient.id))
    warnings = []
    if early_overdue:
        warnings.append(
            f"made overdue by a clock that later went back to before their deadline: {listed(early_overdue[::-1])}. "
            "Record their outcomes all the same, for the sensitivity analysis"
        )
    not_yet = [repr(patient.id) for patient in state.patients[state.settled :] if patient.enrolled_at > now + _DRIFT]
    if not_yet and state.terms.goes_by_clock:
        warnings.append(
            f"enrolled at a time still to come, from which their follow-up and deadline count: {listed(not_yet)}"
        )
    return warnings
