"""The data cuts of a real trial that is driven by events. A ledger stores its own; a log's follow from its dates."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._core.support.errors import InputError, first_few
from ..._core.support.remarks import Remarks
from ..._readers import Patients
from .design_file import DAYS, DesignFile

_SAME_DATE = 1e-9  # relative to the trial's length
_DECIMALS = 10


class Cut(NamedTuple):
    """The first patients, as they stood at a look."""

    outcome: np.ndarray  # NaN without any follow-up
    event: np.ndarray


class Cuts(NamedTuple):
    interim: Sequence[Cut]
    final: Cut | None = None  # None until the trial has its events, or its time is up


def as_at(log: Patients, cut: Cut | None) -> Patients:
    """The patients who came later are pending, and without a cut all are."""
    outcome = np.full(len(log.ids), np.nan)
    event = np.zeros(len(log.ids), dtype=bool)
    if cut:
        outcome[: len(cut.outcome)] = cut.outcome
        event[: len(cut.event)] = cut.event
    return replace(log, outcome=outcome, event=event, withdrawn=log.withdrawn & np.isnan(outcome))


def time_until(date: float, entry: np.ndarray | float) -> np.ndarray:
    """Rounded, so that a patient who came with the one whose event dates a cut is still at risk of that event."""
    return np.maximum(np.round(date - entry, _DECIMALS), 0)


def _entry_times(log: Patients, settings: DesignFile) -> np.ndarray:
    """From the first enrolment, in the unit of the times to an event."""
    assert log.enrolled is not None
    entry = log.enrolled - log.enrolled.min()
    if not log.enrolled_are_dates:
        return entry
    if not settings.time_unit:
        raise InputError(
            "the patients' enrolments are dates, but nothing says what unit their times to an event are in. Give the "
            'design file a key such as "time_unit": "months", or write the enrolments as numbers in that unit'
        )
    return entry / DAYS[settings.time_unit]


def cuts_by_date(log: Patients, settings: DesignFile, looks: Sequence[int], remarks: Remarks) -> Cuts:
    """`log` is in the order of enrolment."""
    if log.event is None or np.isnan(log.outcome).all():
        return Cuts([])
    event = log.event
    entry = _entry_times(log, settings)
    last_news = entry + log.outcome
    slack = _SAME_DATE * np.nanmax(last_news)
    event_dates = np.sort(last_news[event])

    def date_of(events: int) -> float:
        return event_dates[events - 1] if events <= len(event_dates) else np.inf

    def cut_on(date: float) -> Cut:
        has_come = entry <= date + slack
        has_ended = last_news <= date + slack
        outcome = np.where(has_ended, log.outcome, time_until(date, entry))
        outcome[~has_come | np.isnan(log.outcome)] = np.nan
        count = np.flatnonzero(has_come)[-1] + 1
        return Cut(outcome[:count], (event & has_ended)[:count])

    end = min(date_of(settings.final_events or 0), settings.max_duration or np.inf)
    dates = [date for date in map(date_of, looks) if date < end - slack]
    has_ended = end <= np.nanmax(last_news) + slack
    if latest := end if has_ended else max(dates, default=0):
        is_complete = event | log.withdrawn | (log.outcome >= (settings.follow_up or np.inf))
        _check_up_to_date(log, (entry < latest - slack) & ~is_complete & ~(last_news >= latest - slack), remarks)
    if has_ended and (later := (event_dates > end + slack).sum()):
        remarks.note(f"events after the date on which the trial ended, which are censored there: {later:,}")
    return Cuts([cut_on(date) for date in dates], cut_on(end) if has_ended else None)


def _check_up_to_date(log: Patients, is_behind: np.ndarray, remarks: Remarks) -> None:
    if is_behind.any():
        names = first_few(repr(log.ids[i]) for i in np.flatnonzero(is_behind))
        remarks.warn(
            f"{is_behind.sum():,} patients without an event were not followed up to the date of the latest look, and "
            f"count as lost: {names}. News of them in a later log may move that look and change its verdicts; a ledger "
            "(`syntax trial`) keeps each look as it was"
        )
