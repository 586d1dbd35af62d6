"""The order of a panel's times. Every plausible reading is tried, and all that fit must agree."""

import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from typing import Any

from .numerals import ASSUMED_POINT, CellError, parse_column
from .text import normalise

_DATE_FORMATS = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%y %m %d", "%d %m %y", "%m %d %y", "%Y %m", "%m %Y"),
    *("%d %b %Y", "%b %d %Y", "%Y %b %d", "%d %b %y", "%b %d %y", "%b %Y", "%Y %b", "%b %y", "%y %b", "%b %d", "%d %b"),
)
_MONTH = re.compile(r"\b(?:january|february|march|april|june|july|august|sept|september|october|november|december)\b")
_COUNTS_BACKWARDS = re.compile(r"(?<![a-z])(?:ago|before|prior|lag|minus)(?![a-z])")
# The hyphen is a sign in "day -7" and "t-1", but not in "week-1".
_SIGNED = re.compile(r"(?:(?:(?<![^ _])|(?<=^t))[-+])?\d+(?:\.\d+)?")
_ADVICE = "write all times as numbers or as dates like 2024-01-31"


def time_ranks(labels: Sequence[str]) -> list[int]:
    """Each label's place in time. Two spellings of one time share a place."""
    texts = [normalise(label) for label in labels]
    readings = []
    with suppress(CellError):
        values, _ = parse_column(labels, lambda: {ASSUMED_POINT})
        if not any(map(math.isnan, values)):
            readings.append(_ranks(values.tolist()))
    readers: list[Callable[[str], datetime]] = [_iso_date, *(partial(_date, form) for form in _DATE_FORMATS)]
    for reader in readers:
        with suppress(ValueError):
            readings.append(_ranks([reader(text) for text in texts]))
    if not readings:
        return _ranks(_numbered_periods(texts))
    for other in readings[1:]:
        if other != readings[0]:
            position = next(i for i, rank in enumerate(other) if rank != readings[0][i])
            raise CellError(
                position, f"comes earlier or later depending on which part is day, month or year; {_ADVICE}"
            )
    return readings[0]


def _ranks(keys: Sequence[Any]) -> list[int]:
    rank = {key: i for i, key in enumerate(sorted(set(keys)))}
    return [rank[key] for key in keys]


def _iso_date(text: str) -> datetime:
    moment = datetime.fromisoformat(text.upper())
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def _date(form: str, text: str) -> datetime:
    words = _MONTH.sub(lambda month: month[0][:3], " ".join(re.findall(r"\d+|[^\W\d_]+", text)))
    clock = ("", " %H %M", " %H %M %S")[min(text.count(":"), 2)]
    if text.endswith(("am", "pm")):
        clock = clock.replace("%H", "%I") + " %p"
    if "%y" not in form.lower():  # a leap year, so that 29 February exists
        form, words = f"%Y {form}", f"2000 {words}"
    return datetime.strptime(words, form + clock)


def _numbered_periods(texts: Sequence[str]) -> list[tuple[float, ...]]:
    """Sort keys for labels that differ only in their numbers: week 10, 2019Q1, Q1 2019, 2000-2004."""
    single = all(len(_SIGNED.findall(text)) <= 1 for text in texts)
    number = _SIGNED if single else re.compile(r"\d+")
    patterns = [re.sub(r"s\b|[ _]", "", number.sub("#", text.replace("#", ""))) for text in texts]
    usual = Counter(pattern for pattern in patterns if "#" in pattern).most_common(1)
    for position, (text, pattern) in enumerate(zip(texts, patterns, strict=True)):
        if not usual or pattern != usual[0][0] or _COUNTS_BACKWARDS.search(text):
            raise CellError(position, f"is not a time that can be put in order with the others; {_ADVICE}")
    keys = [tuple(map(float, number.findall(text))) for text in texts]
    parts = list(zip(*keys, strict=True))
    is_year = [all(1800 <= value <= 2200 for value in part) for part in parts]
    # A comma between digits is a doubtful decimal mark, as in 1,500.
    if "#,#" not in patterns[0]:
        if sum(len(set(part)) > 1 for part in parts) <= 1 or (len(parts) == 2 and is_year[0]):
            return keys
        if is_year == [False, True]:
            return [key[::-1] for key in keys]
    raise CellError(0, f"has several numbers, and the order of such times is unclear; {_ADVICE}")
