"""The subpopulations table and the historical panel, joined on their labels."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from .._errors import InputError, suggest
from .numerals import CellError, parse_number
from .sources import MAX_COLUMNS, Source
from .table import Table, column_key, read_table
from .text import categories, first_few, natural_key, normalise, quoted
from .times import time_ranks

MAX_SUBPOPULATIONS = 2000
MAX_FEATURES = 200

_RESERVED = ("prevalence", "cap", "effect", "closed")
_CLOSED = dict.fromkeys(["yes", "y", "true", "1", "x", "closed"], 1) | dict.fromkeys(
    ["no", "n", "false", "0", "", "open"], 0
)
_QUANTITY = re.compile(r"([$€£] ?)-?[\d.,]+|-?[\d.,]+( [^\s\d+]+|[mkµ]?g|[cm]m|ml|[€£])")


@dataclass(frozen=True)
class Population:
    """Every array has one row for each label. Labels are in natural order, whatever the order in the files."""

    labels: tuple[str, ...]
    features: np.ndarray  # [K, D]: numbers as they are, and categories as dummies without the first level
    feature_names: tuple[str, ...]
    prevalence: np.ndarray | None  # sums to 1
    cap: np.ndarray | None  # most patients in both arms together; inf for no cap
    effect: np.ndarray | None  # assumed treated minus control
    closed: np.ndarray
    history: np.ndarray | None  # [K, times], in time order
    times: tuple[str, ...]
    notes: tuple[str, ...]

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {normalise(label): i for i, label in enumerate(self.labels)}

    def limits(self, cap: int | None = None) -> np.ndarray:
        """The most patients that each can give, under its own cap and this one."""
        caps = np.minimum(np.inf if cap is None else cap, np.inf if self.cap is None else self.cap)
        return np.where(self.closed, 0.0, caps)

    def only(self, kept: np.ndarray) -> "Population":
        arrays: dict[str, Any] = {name: a[kept] for name, a in vars(self).items() if isinstance(a, np.ndarray)}
        if self.prevalence is not None:
            arrays["prevalence"] /= arrays["prevalence"].sum() or 1
        return replace(self, labels=tuple(compress(self.labels, kept)), **arrays)

    def index(self, label: str) -> int:
        key = normalise(label)
        if key not in self._positions:
            raise InputError(f"{quoted(label)} is not a known subpopulation; {suggest(label, self.labels)}")
        return self._positions[key]


@dataclass(frozen=True)
class _Keyed:
    """A table whose rows are assigned to subpopulations."""

    table: Table
    keys: list[str]
    labels: list[str]
    subpopulation: np.ndarray  # of each row
    order: np.ndarray  # the first row of each subpopulation


def read_population(
    subpopulations: Source | None = None,
    panel: Source | None = None,
    *,
    keys: Sequence[str] = ("subpopulation",),
    time: str | None = None,
    outcome: str | None = None,
) -> Population:
    """Read either table, or both. A long panel needs `time` and `outcome`, and a wide one neither."""
    keys = [keys] if isinstance(keys, str) else list(keys)
    if (time is None) != (outcome is None):
        raise InputError("a long panel needs both its time and its outcome column; a wide panel needs neither")
    measures = [name for name in (time, outcome) if name is not None]
    if not keys or len({column_key(name) for name in keys + measures} - {""}) < len(keys + measures):
        raise InputError(f"the subpopulation, time and outcome columns need different names, not {keys + measures}")
    notes: list[str] = []
    listed = past = history = None
    times: list[str] = []
    if subpopulations is not None:
        layouts = [["subpopulation"], keys] if panel is not None else [keys, ["subpopulation"]]
        listed = _read_keyed(subpopulations, "subpopulations", layouts, [], notes)
    if panel is not None:
        past = _read_keyed(panel, "panel", [keys], measures, notes)
        times, history = _long_history(past) if measures else _wide_history(past)
    main = listed or past
    if main is None:
        raise InputError("name a subpopulations table, a panel, or both")
    if listed and past:
        _check_same_labels(listed, past)

    reserved = {name: key for name in _RESERVED if listed and (key := listed.table.find(name))}
    names, features = _features(listed, past, list(reserved.values()))
    settings = {name: values[main.order] for name, values in _settings(main.table, reserved).items()}
    if "prevalence" in settings:
        weights = settings["prevalence"] / settings["prevalence"].max()  # so that the sum cannot overflow
        settings["prevalence"] = weights / weights.sum()
    return Population(
        labels=tuple(main.labels),
        features=np.column_stack([np.empty((len(main.labels), 0)), *features]),
        feature_names=tuple(names),
        prevalence=settings.get("prevalence"),
        cap=settings.get("cap"),
        effect=settings.get("effect"),
        closed=settings.get("closed", np.zeros(len(main.labels), dtype=bool)),
        history=history,
        times=tuple(times),
        notes=tuple(notes),
    )


def _read_keyed(source: Source, kind: str, layouts: list[list[str]], measures: list[str], notes: list[str]) -> _Keyed:
    table = read_table(source, kind, [keys + measures for keys in layouts], notes)
    if table is None or not table.rows:
        raise InputError(f"{table.place if table else source}: the {kind} table has no rows")
    keys = table.required[: len(table.required) - len(measures)]
    row_labels = [" / ".join(parts) for parts in zip(*map(table.labels, keys), strict=True)]
    labels, subpopulation = categories(row_labels)
    if len(labels) > MAX_SUBPOPULATIONS:
        raise InputError(f"{table.place}: {len(labels):,} subpopulations exceed the limit of {MAX_SUBPOPULATIONS:,}")
    if kind == "subpopulations":
        table.refuse_repeats(subpopulation, row_labels, "a subpopulation")
    return _Keyed(table, keys, labels, subpopulation, np.unique(subpopulation, return_index=True)[1])


def _check_same_labels(listed: _Keyed, past: _Keyed) -> None:
    problems = []
    for one, other in [(listed, past), (past, listed)]:
        known = set(map(normalise, other.labels))
        alone = [
            (label, row) for label, row in zip(one.labels, one.order, strict=True) if normalise(label) not in known
        ]
        if alone:
            rows = first_few(f"{quoted(label)} (row {one.table.rows[row]})" for label, row in alone)
            problems.append(f"{one.table.place} has subpopulations that {other.table.place} lacks: {rows}")
    if problems:
        raise InputError("; ".join(problems))


def _long_history(panel: _Keyed) -> tuple[list[str], np.ndarray]:
    table = panel.table
    time, outcome = table.required[-2:]
    table.note_ignored(table.required)
    spellings, spelling = categories(table.labels(time))
    if len(spellings) > MAX_COLUMNS:
        raise InputError(f"{table.place}: {len(spellings):,} times exceed the limit of {MAX_COLUMNS:,}")
    try:
        ranks = time_ranks(spellings)
    except CellError as error:
        raise table.error(time, int(np.argmax(spelling == error.position)), error.problem) from None
    times = _in_time_order(table, spellings, ranks)
    period = np.array(ranks)[spelling]
    cells = [f"{panel.labels[i]} at {times[t]}" for i, t in zip(panel.subpopulation, period, strict=True)]
    table.refuse_repeats(panel.subpopulation * len(times) + period, cells, "a cell of the panel")
    history = np.full((len(panel.labels), len(times)), np.nan)
    history[panel.subpopulation, period] = table.numbers(outcome)
    if len(gaps := np.argwhere(np.isnan(history))):
        missing = first_few(repr(f"{panel.labels[i]} at {times[t]}") for i, t in gaps)
        raise InputError(f"{table.place}: the panel lacks {len(gaps):,} of its {history.size:,} cells: {missing}")
    return times, history


def _wide_history(panel: _Keyed) -> tuple[list[str], np.ndarray]:
    table = panel.table
    # Only a column without any digit is surely a remark. One called "baseline" or "mean" could be meant as a time.
    columns = [
        key for key, cells in table.cells.items() if key not in panel.keys and re.search(r"\d", key + "".join(cells))
    ]
    table.note_ignored(panel.keys + columns)
    names = [table.names[key] for key in columns]
    place = f"{table.place}, row {table.header_row}"
    advice = "A wide panel has only subpopulation and time columns; for a long one, name its time and outcome columns"
    if not columns:
        raise InputError(f"{place}: there are no times. {advice}")
    try:
        ranks = time_ranks(names)
    except CellError as error:
        raise InputError(f"{place}: column {names[error.position]!r} {error.problem}. {advice}") from None
    if len(set(ranks)) < len(ranks):
        same = first_few(repr(name) for name, rank in zip(names, ranks, strict=True) if ranks.count(rank) > 1)
        raise InputError(f"{place}: a time is repeated in columns {same}")
    table.refuse_repeats(panel.subpopulation, [panel.labels[i] for i in panel.subpopulation], "a subpopulation")
    history = np.column_stack([table.numbers(columns[i]) for i in np.argsort(ranks)])
    return _in_time_order(table, names, ranks), history[panel.order]


def _in_time_order(table: Table, spellings: Sequence[str], ranks: Sequence[int]) -> list[str]:
    times = [spelling for _, spelling in sorted(dict(zip(ranks, spellings, strict=True)).items())]
    if any(parse_number(time) is None for time in times):
        shown = times if len(times) <= 6 else [*times[:4], "...", times[-1]]
        table.note(f"the times are read in the order {', '.join(shown)}")
    return times


def _settings(table: Table, reserved: dict[str, str]) -> dict[str, np.ndarray]:
    """The reserved columns, in the file's row order."""
    settings = {}
    for name, column in reserved.items():
        if name == "closed":
            values = table.choices(column, _CLOSED, "write yes or no").astype(bool)
        elif name == "cap":
            values = table.numbers(column, missing=True)
            table.refuse_where((values < 0) | (values % 1 > 0), column, "is not a whole number of patients, 0 or more")
            values[np.isnan(values)] = np.inf
        elif not any(table.cells[column]):
            table.note(f"column {table.names[column]!r} is empty, and is ignored")
            continue
        else:
            values = table.numbers(column, percent=name == "prevalence")
        if name == "prevalence":
            table.refuse_where(values < 0, column, "is negative")
            if not values.any():
                raise table.error(column, 0, "is zero, as is every other prevalence; at least one must be positive")
        settings[name] = values
    return settings


def _features(listed: _Keyed | None, past: _Keyed | None, reserved: list[str]) -> tuple[list[str], list[np.ndarray]]:
    sources = dict.fromkeys(past.keys, past) if past else {}
    if listed:
        sources |= {key: listed for key in listed.table.cells if key not in reserved}
    names: list[str] = []
    features: list[np.ndarray] = []
    for column in sorted(sources, key=natural_key):
        keyed = sources[column]
        table, name = keyed.table, keyed.table.names[column]
        is_key = column in keyed.keys or (past is not None and column in past.keys)
        if not is_key and _is_numeric(table, column):
            _check_feature_name(table, column)
            names.append(name)
            try:
                features.append(table.numbers(column, percent=True)[keyed.order])
            except InputError as error:
                raise InputError(f"{error} (for categories, start each value with a word, as in 'stage 1')") from None
        elif is_key or _is_categorical(table, column):
            levels, level = categories(table.labels(column))
            if is_key and len(levels) == len(keyed.labels):
                continue
            if not is_key:
                _check_feature_name(table, column)
                table.note(f"column {name!r} is read as categories: {first_few(map(quoted, levels), 12)}")
            # A constant column keeps its one level, so that it is reported like any other redundant feature.
            for i in range(min(1, len(levels) - 1), len(levels)):
                names.append(f"{name} = {levels[i]}")
                features.append((level[keyed.order] == i).astype(np.float64))
        if len(names) > MAX_FEATURES:
            raise InputError(
                f"{table.place}: with column {name!r}, features and their dummies exceed the limit of {MAX_FEATURES}"
            )
    return names, features


def _check_feature_name(table: Table, column: str) -> None:
    """A misspelt reserved column must not pass for a feature."""
    name = table.names[column]
    if near := get_close_matches(column, _RESERVED, n=1, cutoff=0.85):
        raise InputError(f"{table.place}: is column {name!r} meant as {near[0]!r}? If it is a feature, rename it")
    if words := [word for word in column.split() if word in _RESERVED]:
        table.note(f"column {name!r} is read as a feature, not as {words[0]!r}")


def _is_numeric(table: Table, column: str) -> bool:
    """Whether the column is meant as numbers, so that a stray word in it is an error and not one more category."""
    parsed = [(cell, parse_number(cell.removesuffix("%").strip())) for cell in table.cells[column]]
    present = [cell for cell, value in parsed if value is None or not math.isnan(value)]
    numbers = [cell for cell, value in parsed if value is not None and not math.isnan(value)]
    if numbers:
        return 2 * len(numbers) >= len(present) or 2 * len(set(numbers)) >= len(set(present))
    units = {match.groups() if (match := _QUANTITY.fullmatch(cell)) else None for cell in present}
    return len(units) == 1 and None not in units


def _is_categorical(table: Table, column: str) -> bool:
    filled = [normalise(cell) for cell in table.cells[column] if cell]
    if len(set(filled)) < len(filled):
        return True
    reason = "is text that never repeats, so no subpopulation could borrow from another" if filled else "is empty"
    table.note(f"column {table.names[column]!r} {reason}; it is left out of the features")
    return False
