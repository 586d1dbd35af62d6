"""The columns of a patient log that hold numbers, or words that stand for numbers."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import compress

import numpy as np

from .._core.support.errors import first_few
from .dates import date_readings
from .messages import TableError, quoted, with_counts
from .numerals import MISSING, MISSING_BUT_NONE, Labelled, number_in, parse_number
from .outliers import far_values
from .table import Table
from .text import normalise
from .writing import yaml_text

WITHDRAWN = ("withdrawn", "overdue", "withdrew", "lost to follow-up")

_TRUTH = dict.fromkeys(["yes", "y", "true"], 1.0) | dict.fromkeys(["no", "n", "false"], 0.0)
_FEWEST_FLAGS = 8  # outcomes of 1, before it is odd that there is no 0
_NUMBERED_WORD = re.compile(r"(\d+) ?[_=:.)-] ?([^\W\d_].*)")  # as in 1_yes


def read_measurement(table: Table, column: str, codes: Sequence[str], response: Sequence[str] | None) -> np.ndarray:
    """Numbers, or 1 and 0 for a binary column in words. NaN where missing."""
    if response:
        return _responses(table, column, response)
    binary = _binary_words(table, column)
    if binary is not None:
        return binary
    try:
        return table.numbers(column, missing=True, codes=codes)
    except TableError as error:
        first = next(filter(None, table.cells[column]))
        if parse_number(first) is None and any(date_readings([first])):
            advice = ". If it is the day on which a time ended, name the column of first days with `start`"
            raise error.followed_by(advice) from None
        words = {normalise(cell) for cell in table.cells[column]} - MISSING
        if len(words) <= 10 and all(parse_number(word) is None for word in words):
            raise error.followed_by(
                ". If the column is binary, name the value that counts as 1 with `response` "
                f"(values read: {table.values_read(column)})"
            ) from None
        raise


def _truth(cell: str) -> float | None:
    """1 or 0 for a word such as yes or no, NaN for a missing value, and None for anything else."""
    word = normalise(cell)
    if word in MISSING_BUT_NONE:
        return np.nan
    numbered = _NUMBERED_WORD.fullmatch(word)
    if not numbered:
        return _TRUTH.get(word)
    number, word = numbered.groups()
    if word in _TRUTH:
        return _TRUTH[word]
    return float(number) if number in ("0", "1") else None


def _binary_words(table: Table, column: str) -> np.ndarray | None:
    """None unless the column has words such as yes and no, and besides them at most the digits 1 and 0."""
    cells = table.cells[column]
    meanings: dict[str, float] = {}
    words_read = []
    for cell in dict.fromkeys(cells):
        truth = _truth(cell)
        if truth is not None:
            meanings[cell] = truth
            if not np.isnan(truth):
                words_read.append(f"{quoted(cell)} as {truth:.0f}")
        elif not isinstance(cell, Labelled) and number_in(cell) in (0, 1):
            meanings[cell] = float(number_in(cell) == 1)
        else:
            return None
    if not words_read:
        return None
    table.note(f"column {table.names[column]!r} is binary, and is read with {first_few(sorted(words_read), 6)}")
    return np.array([meanings[cell] for cell in cells])


def _responses(table: Table, column: str, response: Sequence[str]) -> np.ndarray:
    cells = table.cells[column]
    responded = table.matches(column, response)
    lacking = ~responded & table.matches(column, MISSING_BUT_NONE)
    table.refuse_spreadsheet_errors(column)
    others = Counter(map(normalise, compress(cells, ~responded & ~lacking)))
    if len(others) > 1 and not responded.any():
        raise table.error(table.no_row_has(column, response[0]))
    ones = " or ".join(map(quoted, response))
    zeros = with_counts(sorted(others.items()), 10) or "no value"
    text = f"in column {table.names[column]!r}, {ones} counts as 1, and {zeros} as 0"
    if len(others) > 1:
        table.warn(f"{text}. List under `missing` any of these that is no answer")
    elif others and not responded.any():
        table.warn(f"{text}, so nobody counts as 1")
    else:
        table.note(text)
    return np.where(lacking, np.nan, responded)


def warn_of_far_values(table: Table, column: str, values: np.ndarray, ids: Sequence[str]) -> None:
    far = far_values(values)
    if far.any():
        usual = values[~far]
        listed = first_few(
            f"{values[i]:g} (row {table.row(column, i)}, patient {ids[i]!r})" for i in np.flatnonzero(far).tolist()
        )
        table.warn(
            f"in column {table.names[column]!r}, {far.sum():,} of the values lie far from all others, which run from "
            f"{np.nanmin(usual):g} to {np.nanmax(usual):g}: {listed}. They are used as they stand; correct a slip, "
            "or declare a code with `missing`"
        )


def warn_of_hidden_zeros(table: Table, column: str, values: np.ndarray, is_followed: np.ndarray) -> None:
    """A count may write 0 as "None", and a flag may write it as nothing. Either then seems to be missing."""
    known = values[~np.isnan(values)]
    if not len(known) or known.min() != 1 or (known % 1).any():
        return
    hidden = table.matches(column, ["none"]) & np.isnan(values)
    if not hidden.any() and len(known) >= _FEWEST_FLAGS and (known == 1).all():
        hidden = table.matches(column, [""]) & is_followed
    if hidden.any():
        name = table.names[column]
        cell = table.cells[column][int(hidden.argmax())]
        table.warn(
            f"in column {name!r}, {quoted(cell) if cell else 'an empty cell'} ({hidden.sum():,}) is read as not yet "
            f"known, and no value is 0. If it means 0, set `recode: {yaml_text({name: {cell: 0}})}` in a layout"
        )
