"""Baseline values of any kind: columns of numbers, and columns of categories."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from .factors import warn_of_slips
from .measurements import warn_of_far_values
from .messages import quoted
from .numerals import MISSING_BUT_NONE, Labelled, parse_number
from .table import Table
from .text import categories, normalise, tidy

MAX_LEVELS = 100


@dataclass(frozen=True)
class Covariate:
    name: str
    levels: tuple[str, ...] | None = None  # of a column of categories, whose values are positions among them


def read_covariate(
    table: Table, column: str, name: str, ids: Sequence[str], codes: Sequence[str], is_category: bool = False
) -> tuple[Covariate, np.ndarray]:
    """The values are NaN where missing. `is_category` says that numbers too are the names of categories."""
    known = ~table.matches(column, MISSING_BUT_NONE)
    cells = [cell for cell, is_known in zip(table.cells[column], known, strict=True) if is_known]
    if not is_category and not _are_categories(cells):
        values = table.numbers(column, missing=True, codes=codes)
        warn_of_far_values(table, column, values, ids)
        return Covariate(name), values
    table.refuse_spreadsheet_errors(column)
    levels, positions = categories(list(map(cache(tidy), cells)))
    if len(levels) > MAX_LEVELS:
        raise table.error(
            f"covariate {name!r} has {len(levels):,} categories, such as {quoted(levels[0])}, and the limit is "
            f"{MAX_LEVELS}. If it is a measurement, write it as plain numbers"
        )
    warn_of_slips(table, column)
    values = np.full(len(known), np.nan)
    values[known] = positions
    return Covariate(name, tuple(levels)), values


def _are_categories(cells: Sequence[str]) -> bool:
    """Text and value labels are. A few words among numbers are likelier slips or codes, and are refused as such."""
    telling = [cell for cell in cells if normalise(cell) != "none"]  # "none" may stand beside "mild", or beside 3
    words = [cell for cell in telling if parse_number(cell) is None]
    is_all_labelled = bool(words) and all(isinstance(cell, Labelled) for cell in cells)
    return is_all_labelled or 2 * len(words) > len(telling)
