"""The rows of a panel that sum up other rows. As subpopulations, they would count the same people twice."""

import re
from collections.abc import Sequence
from itertools import compress

import numpy as np

from .._core.support.errors import first_few
from .._core.support.remarks import Kind
from .messages import quoted
from .table import TOTAL_LABELS, Table
from .text import normalise

_TOTAL = re.compile(
    r"all(?: (?!other|remaining).*)?|both(?: sexes| genders)?|overall|world|global|national|nationwide"
    r"|(?:grand |sub-?)?totals?\b.*|.*\btotal\)?|(?:fe)?males? and (?:fe)?males?|(?:wo)?men and (?:wo)?men"
)
# The groups of countries that the World Bank and Eurostat list among the countries.
_COUNTRY_GROUP = re.compile(
    r"\b(?:income|world|countries|small states|euro area|european union|oecd|ida|ibrd|dividend|situations)\b"
    r"|^(?:(?:east|south) asia|(?:north|latin) america|sub-saharan africa|middle east|(?:central )?europe|e[au]\d\d)"
    r"|^africa (?:eastern|western)"
)


def handle_totals(table: Table, keys: Sequence[str], time: str | None, setting: str | None) -> None:
    """Drop the totals, keep them or warn of them, as the layout's `totals` says."""
    _drop_marked_totals(table, keys, time)
    is_total = np.zeros(len(table.rows), dtype=bool)
    named = []
    for key in keys:
        levels = _total_levels(table.cells[key])
        if not levels:
            continue
        is_total |= table.matches(key, levels)
        named.append(f"{first_few(map(quoted, levels), 8)} in column {table.names[key]!r}")
        if setting is None:
            problem = "looks like a row of totals; leave such rows out with `totals: drop`, or set `totals: keep`"
            table.refuse_where(table.matches(key, TOTAL_LABELS), key, problem)
    table.refused_labels -= TOTAL_LABELS
    if not named or setting == "keep":
        return
    groups = list(zip(*(map(normalise, table.cells[key]) for key in keys), strict=True))
    totals = set(compress(groups, is_total))
    found = f"{len(totals):,} of the {len(set(groups)):,} subgroups"
    if setting == "drop":
        table.note(f"{found} are totals, and are left out: {'; '.join(named)}", Kind.LEFT_OUT)
        table.keep(~is_total)
    else:
        table.warn(
            f"{found} look like totals of others, so that people would count twice: {'; '.join(named)}. Leave them "
            "out with `totals: drop` and any other aggregates with `exclude`, or set `totals: keep`"
        )


def _total_levels(cells: Sequence[str]) -> list[str]:
    """The values of a key column that look like totals of its other values."""
    spellings = {normalise(cell): str(cell) for cell in sorted(set(cells))}
    if not spellings:
        return []
    # Eurostat joins its keys with commas, and calls both sexes T.
    parts = {level: {level} if " " in level else set(level.split(",")) for level in spellings}
    in_any = set.union(*parts.values())
    in_all = set.intersection(*parts.values())
    by_sex = {"f", "m"} <= in_any and {"g", "n", "s"}.isdisjoint(spellings)
    by_country = any(part == "world" or re.match(r"eu\d\d", part) for part in in_any)

    totals = set()
    for part in in_any - in_all:
        if _TOTAL.fullmatch(part) or (by_sex and part == "t") or (by_country and _COUNTRY_GROUP.search(part)):
            totals.add(part)
    return [spelling for level, spelling in spellings.items() if parts[level] & totals]


def _drop_marked_totals(table: Table, keys: Sequence[str], time: str | None) -> None:
    """CDC WONDER writes "Total" in a column of notes, and leaves empty what was summed over."""
    columns = [*keys, time] if time else keys
    summed = np.any([table.matches(key, [""]) for key in columns], axis=0)
    if summed.any():
        summed &= np.any([table.matches(key, TOTAL_LABELS) for key in table.cells if key not in columns], axis=0)
    if time:
        summed |= table.matches(time, TOTAL_LABELS)
    if summed.any():
        rows = table.first_rows(summed)
        table.note(f"rows that are marked as totals are left out: {summed.sum():,} (rows {rows})", Kind.LEFT_OUT)
        table.keep(~summed)
