"""The columns that describe subpopulations, as features: numbers as they are, and categories as dummies."""

import math
import re
from collections.abc import Collection
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np

from .._core.model.limits import MAX_FEATURES
from .._core.support.errors import first_few
from .._core.support.remarks import Kind
from .control_columns import warn_if_like_setting
from .factors import Keyed
from .messages import TableError, quoted
from .numerals import parse_number
from .table import Table
from .text import categories, natural_key, normalise, tidy

RESERVED = ("prevalence", "cap", "effect", "closed")  # the columns of a subpopulations table that are no features

_QUANTITY = re.compile(r"([$€£] ?)-?[\d.,]+|-?[\d.,]+( [^\s\d+]+|[mkµ]?g|[cm]m|ml|[€£])")


class Feature(NamedTuple):
    name: str
    values: np.ndarray  # one for each subpopulation


def read_features(sources: dict[str, Keyed], keys: Collection[str]) -> list[Feature]:
    """`sources` gives the table to read each column from. Those among `keys` identify subpopulations."""
    features: list[Feature] = []
    for column in sorted(sources, key=natural_key):
        keyed = sources[column]
        table = keyed.table
        if column in keys:
            features += _from_key(keyed, column)
        elif _is_numeric(table, column):
            features.append(_from_numbers(keyed, column))
        else:
            features += _from_text(keyed, column)
        if len(features) > MAX_FEATURES:
            raise table.error(
                f"with column {table.names[column]!r}, features and their dummies exceed the limit of {MAX_FEATURES}"
            )
    return features


def read_factors(sources: dict[str, Keyed], keys: Collection[str]) -> dict[str, dict[str, str]]:
    """The keys and the columns of text, by name. Each has a level for every subpopulation, by its label."""
    factors = {}
    for column, keyed in sources.items():
        table = keyed.table
        if column != "subpopulation" and (column in keys or not _is_numeric(table, column)):
            levels = [tidy(table.cells[column][row]) for row in keyed.first_rows]
            factors[table.names[column]] = dict(zip(keyed.labels, levels, strict=True))
    return factors


def _from_key(keyed: Keyed, column: str) -> list[Feature]:
    levels, level = categories(keyed.table.labels(column))
    if len(levels) == len(keyed.labels):  # no two subpopulations share a level
        return []
    return _dummies(keyed, column, levels, level)


def _from_numbers(keyed: Keyed, column: str) -> Feature:
    table = keyed.table
    _check_name(table, column)
    warn_if_like_setting(table, column)
    try:
        values = table.numbers(column, percent=True)
    except TableError as error:
        raise error.followed_by(" (for categories, start each value with a word, as in 'stage 1')") from None
    return Feature(table.names[column], values[keyed.first_rows])


def _from_text(keyed: Keyed, column: str) -> list[Feature]:
    table = keyed.table
    name = table.names[column]
    filled = [normalise(cell) for cell in table.cells[column] if cell]
    if len(set(filled)) == len(filled):
        reason = "is text that never repeats, so no subgroup could borrow from another" if filled else "is empty"
        table.note(f"column {name!r} {reason}; it is left out of the features", Kind.LEFT_OUT)
        return []
    levels, level = categories(table.labels(column))
    _check_name(table, column)
    table.note(f"column {name!r} is read as categories: {first_few(map(quoted, levels), 12)}")
    return _dummies(keyed, column, levels, level)


def _dummies(keyed: Keyed, column: str, levels: list[str], level: np.ndarray) -> list[Feature]:
    """One for each level but the first. A constant column keeps its level, to be reported as redundant."""
    name = keyed.table.names[column]
    own_level = level[keyed.first_rows]
    first = 1 if len(levels) > 1 else 0
    return [Feature(f"{name} = {levels[i]}", (own_level == i).astype(np.float64)) for i in range(first, len(levels))]


def _check_name(table: Table, column: str) -> None:
    """A misspelt reserved column must not pass for a feature."""
    name = table.names[column]
    if near := get_close_matches(column, RESERVED, n=1, cutoff=0.85):
        raise table.error(f"is column {name!r} meant as {near[0]!r}? If it is a feature, rename it")
    if words := [word for word in column.split() if word in RESERVED]:
        table.note(f"column {name!r} is read as a feature, not as {words[0]!r}")


def _is_numeric(table: Table, column: str) -> bool:
    """Whether the column is meant as numbers, so that a stray word in it is an error and not one more category."""
    numbers = []
    words = []
    for cell in table.cells[column]:
        value = parse_number(cell.removesuffix("%").strip())
        if value is None:
            words.append(cell)
        elif not math.isnan(value):
            numbers.append(cell)
    if numbers:
        return len(numbers) >= len(words) or len(set(numbers)) >= len(set(words))
    return _share_a_unit(words)


def _share_a_unit(cells: list[str]) -> bool:
    """Whether all are quantities such as 5 mg and 10 mg."""
    units = set()
    for cell in cells:
        quantity = _QUANTITY.fullmatch(cell)
        if not quantity:
            return False
        units.add(quantity.groups())
    return len(units) == 1
