"""Times to an event: the column that says how each ended, and times that are an end less a start."""

import re
from collections.abc import Sequence
from itertools import compress

import numpy as np

from .enrolment import are_compact_dates, read_dates
from .layout import Layout
from .measurements import WITHDRAWN, read_measurement
from .messages import quoted
from .numerals import MISSING, parse_number
from .table import Table
from .text import normalise
from .writing import yaml_text

# "cens" and "status" are in neither, since trials use them both ways.
_LIKE_CENSORING = re.compile(r"cnsr|\bcensored\b|\b(?:alive|living|survived|survivor|no event|event free)\b")
_LIKE_EVENT = re.compile(r"\b(?:died|dead|death|deceased|event|relapsed?|recurrence|progress(?:ed|ion)|failed)\b")
_NEGATION = re.compile(r"\b(?:no|not|non|without|free)\b")
_FEWEST_TIMES = 8  # to judge that they are dates
_EARLIEST_DATE = 1000  # as a year, or as the days that a spreadsheet, SAS or Stata counts


def read_events(
    table: Table, column: str, layout: Layout, codes: Sequence[str], outcome: str | None, times: np.ndarray
) -> np.ndarray:
    """1 for an event, 0 for a censored time, and NaN where the file does not say. `outcome` is the times' column."""
    table.blank(column, table.matches(column, WITHDRAWN))
    event = _flags(table, column, bool(layout.censored), codes, layout.response)
    has_time = ~np.isnan(times)
    table.refuse_where(np.isnan(event) & has_time, column, "does not say whether the time is an event's")
    if outcome:
        table.refuse_where(times < 0, outcome, "is negative, so it is no time to an event")
        table.refuse_where((event == 1) & ~has_time, outcome, "gives no time for the event")
    if not layout.response:
        _warn_if_inverted(table, column, event, bool(layout.censored))
    return event


def _flags(
    table: Table, column: str, censored: bool, codes: Sequence[str], response: Sequence[str] | None
) -> np.ndarray:
    values = read_measurement(table, column, codes, response)
    if censored:  # CDISC numbers the reasons for censoring from 1
        table.refuse_where((values < 0) | (values % 1 > 0), column, "is not 0 for an event, or 1 or more if censored")
        return np.where(np.isnan(values), np.nan, values == 0)
    table.refuse_where(
        ~np.isin(values, (0, 1)) & ~np.isnan(values),
        column,
        "is not 1 for an event or 0 for a censored time; give the column as `event`, and name the values that are "
        f"events with `response` (values read: {table.values_read(column)})",
    )
    return values


def _suggests_event(text: str) -> bool | None:
    """None if the words suggest neither an event nor its absence."""
    words = " ".join(re.findall(r"[^\W_]+", normalise(text)))
    if _LIKE_CENSORING.search(words):
        return None if words.startswith("not ") else False
    if _LIKE_EVENT.search(words) and not re.search("cens", words):
        return not _NEGATION.search(words)
    return None


def _warn_if_inverted(table: Table, column: str, event: np.ndarray, is_censored: bool) -> None:
    """The words in the cells count for more than the column's name."""
    name = table.names[column]
    known = ~np.isnan(event)
    read_as = dict(zip(compress(table.cells[column], known), event[known] == 1, strict=True))
    telling = [cell for cell in read_as if _suggests_event(cell) is not None]
    # A death may well censor another endpoint, so one word that agrees settles it.
    if telling and all(_suggests_event(cell) != read_as[cell] for cell in telling):
        meaning = "an event" if read_as[telling[0]] else "a censored time"
        table.warn(
            f"in column {name!r}, {quoted(telling[0])} is read as {meaning}. If that is the wrong way round, give the "
            f"column as `event`, and name the events with `response` (values read: {table.values_read(column)})"
        )
    elif not telling and _suggests_event(name) == is_censored:
        meaning = "a censored time" if is_censored else "an event"
        role = "event" if is_censored else "censored"
        table.warn(
            f"1 in column {name!r} is read as {meaning}, but the name suggests the opposite. If so, set "
            f"`{role}: {yaml_text(name)}` instead"
        )


def check_censored_have_times(table: Table, outcome: str, event: np.ndarray, pending: np.ndarray, whole: bool) -> None:
    """Taking them as pending would leave only the events. Unless the file is the `whole` trial, more is to come."""
    untimed = (event == 0) & pending
    if not untimed.any():
        return
    advice = "give the time of their last contact, or leave the event empty for those who are really pending"
    if whole and (event == 1).any() and not ((event == 0) & ~pending).any():
        problem = f"gives no time for a censored patient, and none of the {untimed.sum():,} has one; {advice}"
        table.refuse_where(untimed, outcome, problem)
    rows = table.first_rows(untimed)
    table.warn(f"censored patients without a time are taken as pending: {untimed.sum():,} (rows {rows}); {advice}")


def check_times_are_no_dates(table: Table, column: str, times: np.ndarray) -> None:
    known = ~np.isnan(times)
    advice = "If it holds the day on which each time ended, name the column of first days with `start`"
    if known.any() and are_compact_dates(f"{time:.0f}" for time in times[known].tolist()):
        table.refuse_where(known, column, f"is a date, like every time in the column. {advice}")
    if known.sum() < _FEWEST_TIMES:
        return
    earliest = times[known].min()
    latest = times[known].max()
    if earliest > max(_EARLIEST_DATE, latest - earliest):
        name = table.names[column]
        table.warn(f"the times in column {name!r} run from {earliest:g} to {latest:g}, as dates would. {advice}")


def read_durations(table: Table, start: str, end: str, codes: Sequence[str]) -> np.ndarray:
    """The end less the start, in days if they are dates. NaN where there is no end yet."""
    has_ended = ~table.matches(end, MISSING)
    table.refuse_where(has_ended & table.matches(start, MISSING), start, "gives no start for a time that has an end")
    starts_are_dates = _holds_dates(table, start, has_ended)
    if starts_are_dates != _holds_dates(table, end, has_ended):
        names = f"{table.names[start]!r} and {table.names[end]!r}"
        raise table.error(f"columns {names} must both hold dates, or both hold numbers")
    if starts_are_dates:
        first, last = read_dates(table, [start, end], has_ended)
        table.note(f"times are the days from {table.names[start]!r} to {table.names[end]!r}")
    else:
        first = table.numbers(start, missing=True, codes=codes)
        last = table.numbers(end, missing=True, codes=codes)
    table.refuse_where(last < first, end, f"is before the start, in column {table.names[start]!r}")
    return last - first


def _holds_dates(table: Table, column: str, among: np.ndarray) -> bool:
    """By its first cell, so that a slip further down is refused as one."""
    cells = list(compress(table.cells[column], among))
    return bool(cells) and (parse_number(cells[0]) is None or are_compact_dates(cells[:1]))
