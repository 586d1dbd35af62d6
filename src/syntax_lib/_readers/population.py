"""The subpopulations table and the historical panel, joined on their labels."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .._core.model.subpopulations import Subpopulations
from .._core.support.errors import InputError, first_few, suggest
from .._core.support.remarks import Remarks
from .._core.support.validation import validated
from .control_columns import CONTROL_COLUMNS, read_control_column
from .factors import Keyed, joined, keyed_by, row_labels, warn_of_slips
from .feature_columns import RESERVED, Feature, read_factors, read_features
from .headers import read_table
from .layout import PanelLayout
from .messages import TableError, quoted
from .numerals import Labelled
from .panels import Panel, read_panel
from .sources import Source
from .table import Table
from .text import categories, normalise, normalise_code
from .where import levels_for

_CLOSED = ("yes", "y", "true", "1", "x", "closed")
_OPEN = ("no", "n", "false", "0", "", "open")


class NoPatients(InputError):
    """A log without patients cannot tell what the subpopulations are."""

    @property
    def problem(self) -> str:
        return str(self.args[0])

    def __str__(self) -> str:
        return f"{self.problem}, so the subpopulations need a table of their own"


@dataclass(frozen=True)
class Population(Subpopulations):
    """Subpopulations as they were read. Labels are in natural order, whatever the order in the files."""

    times: tuple[str, ...]
    remarks: Remarks = field(default_factory=Remarks)
    factors: Mapping[str, Mapping[str, str]] = field(default_factory=dict)  # the level by column, and then by label

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {normalise(label): i for i, label in enumerate(self.labels)}

    @cached_property
    def levels(self) -> np.ndarray:
        rows = [categories(levels_for(self.labels, level_of))[1] for level_of in self.factors.values()]
        return np.array(rows, dtype=int).reshape(len(rows), len(self.labels))

    def __contains__(self, label: str) -> bool:
        return normalise(label) in self._positions

    def index(self, label: str) -> int:
        if label not in self:
            raise InputError(self.unknown(label))
        return self._positions[normalise(label)]

    def unknown(self, label: str) -> str:
        return f"{quoted(label)} is not a known subpopulation; {suggest(label, self.labels)}"


def read_population(
    subpopulations: Source | None = None,
    panel: Source | None = None,
    layout: PanelLayout | None = None,
    *,
    keys: Sequence[str] = ("subpopulation",),
    control_columns: Collection[str] = tuple(CONTROL_COLUMNS),
    **options: Any,
) -> Population:
    """Read either table, or both. In place of a `layout`, `keys` gives its `subpopulation`, and `options` the rest.

    A control column that is not among `control_columns` is a feature like any other.
    """
    layout = layout or validated(PanelLayout, {"subpopulation": keys, **options})
    remarks = Remarks()
    listed = None
    if subpopulations is not None:
        listed = _read_listed(subpopulations, layout.subpopulation, panel is not None, remarks)
    past = None if panel is None else read_panel(panel, layout, remarks)
    if listed and past:
        listed = _in_step_with(past, listed)
    main = past.keyed if past and not listed else listed
    if main is None:
        raise InputError("name a subpopulations table, a panel, or both")

    reserved = _reserved_columns(listed.table, [*RESERVED, *control_columns]) if listed else {}
    sources, key_columns = _describing_columns(listed, past, list(reserved.values()))
    features = read_features(sources, key_columns)
    values = {name: _read_reserved(main, name, column) for name, column in reserved.items()}
    closed = values.get("closed")
    return Population(
        labels=tuple(main.labels),
        features=_matrix(features, len(main.labels)),
        feature_names=tuple(feature.name for feature in features),
        prevalence=values.get("prevalence"),
        cap=values.get("cap"),
        effect=values.get("effect"),
        control_rate=values.get("control_rate"),
        control_median=values.get("control_median"),
        closed=np.zeros(len(main.labels), dtype=bool) if closed is None else closed,
        means=past.means if past else None,
        times=tuple(past.times) if past else (),
        remarks=remarks,
        factors=read_factors(sources, key_columns),
    )


def crossed_population(table: Table, factors: list[str]) -> tuple[Population, np.ndarray]:
    """The combinations of these columns that a table of patients has, and each patient's position among them."""
    if not table.rows:
        raise NoPatients(f"{table.place}: there are no patients")
    for key in factors:
        table.drop_point_zero(key)
    if factors:
        keyed = keyed_by(table, factors)
    else:
        keyed = Keyed(table, [], ["all"], np.zeros(len(table.rows), dtype=np.int64))
    features = read_features(dict.fromkeys(factors, keyed), factors)
    for key in factors:
        warn_of_slips(table, key)
    population = Population(
        labels=tuple(keyed.labels),
        features=_matrix(features, len(keyed.labels)),
        feature_names=tuple(feature.name for feature in features),
        prevalence=np.bincount(keyed.subpopulation) / len(table.rows),
        cap=None,
        effect=None,
        closed=np.zeros(len(keyed.labels), dtype=bool),
        means=None,
        times=(),
        factors=read_factors(dict.fromkeys(factors, keyed), factors),
    )
    return population, keyed.subpopulation


def look_up_rows(population: Population, table: Table, factors: Sequence[str]) -> np.ndarray:
    """The position in the population of each row of a table of patients."""
    if not factors:
        return np.zeros(len(table.rows), dtype=np.int64)
    labels = row_labels(table, factors)
    in_file = set(map(normalise, set(labels)))
    positions = {}
    for row, label in enumerate(labels):
        if label in positions:
            continue
        parts = [table.cells[key][row] for key in factors]
        known = [spelling for spelling in _spellings(label, parts, in_file) if spelling in population]
        if not known:
            read = first_few(map(quoted, dict.fromkeys(labels)), 10)
            problem = f"{population.unknown(label)} (values read: {read})"
            raise TableError(table.place, problem, table.address(factors[0], row))
        positions[label] = population.index(known[0])
    return np.array([positions[label] for label in labels], dtype=np.int64)


def _spellings(label: str, parts: Sequence[str], in_file: Collection[str]) -> list[str]:
    """How another file may give this label: the same, with brackets, or by the codes behind its value labels."""
    codes = [part.code if isinstance(part, Labelled) else part for part in parts]
    by_codes = joined([code.removesuffix(".0") for code in codes])
    spellings = [label, joined(parts, brackets=True)]
    if normalise(by_codes) not in in_file:  # where it is another row's label, it means that one
        spellings.append(by_codes)
    return spellings


def _read_listed(source: Source, keys: Sequence[str], with_panel: bool, remarks: Remarks) -> Keyed:
    """The subpopulations table. Beside a panel, a column `subpopulation` is preferred to the panel's keys."""
    column_sets = [["subpopulation"], keys] if with_panel else [keys, ["subpopulation"]]
    table = read_table(source, "subpopulations", column_sets, remarks)
    if table is None or not table.rows:
        raise InputError(f"{table.place if table else source}: the subpopulations table has no rows")
    table.refuse_repeated_names(table.cells)
    listed = keyed_by(table, table.required)
    listed.refuse_repeats()
    return listed


def _in_step_with(panel: Panel, listed: Keyed) -> Keyed:
    """The subpopulations table without what the panel left out. Both must then have the same labels."""
    is_kept = np.array([normalise(label) not in panel.left_out for label in listed.labels])
    listed.table.keep(is_kept[listed.subpopulation])
    listed = keyed_by(listed.table, listed.keys)
    problems = []
    for one, other in [(listed, panel.keyed), (panel.keyed, listed)]:
        known = set(map(normalise, other.labels))
        alone = [
            f"{quoted(label)} (row {one.table.rows[row]})"
            for label, row in zip(one.labels, one.first_rows, strict=True)
            if normalise(label) not in known
        ]
        if alone:
            problems.append(f"{one.table.place} has subpopulations that {other.table.place} lacks: {first_few(alone)}")
    if problems:
        raise InputError("; ".join(problems))
    return listed


def _describing_columns(
    listed: Keyed | None, panel: Panel | None, reserved: Sequence[str]
) -> tuple[dict[str, Keyed], list[str]]:
    """The panel's keys and the other table's unreserved columns, each with its table; and those that are keys."""
    sources: dict[str, Keyed] = {}
    keys = []
    if panel:
        sources |= dict.fromkeys(panel.keyed.keys, panel.keyed)
        keys += panel.keyed.keys
    if listed:
        sources |= {column: listed for column in listed.table.cells if column not in reserved}
        keys += listed.keys
    return sources, keys


def _matrix(features: Sequence[Feature], height: int) -> np.ndarray:
    if not features:
        return np.empty((height, 0))
    return np.column_stack([feature.values for feature in features])


def _reserved_columns(table: Table, names: Sequence[str]) -> dict[str, str]:
    """The key of each reserved column that the table has."""
    found = {name: table.find(name) for name in names}
    return {name: key for name, key in found.items() if key}


def _read_reserved(listed: Keyed, name: str, column: str) -> np.ndarray | None:
    """A value for each subpopulation, or None if the column is to be ignored."""
    table = listed.table
    if name == "closed":
        return _closed(table, column)[listed.first_rows]
    if name == "cap":
        return _caps(table, column)[listed.first_rows]
    if not any(table.cells[column]):
        table.note(f"column {table.names[column]!r} is empty, and is ignored")
        return None
    if name in CONTROL_COLUMNS:
        return read_control_column(table, name, column)[listed.first_rows]
    if name == "prevalence":
        weights = _weights(table, column)[listed.first_rows]
        return weights / weights.sum()
    return table.numbers(column)[listed.first_rows]


def _closed(table: Table, column: str) -> np.ndarray:
    words = list(map(normalise_code, table.cells[column]))
    unknown = [word not in _CLOSED and word not in _OPEN for word in words]
    table.refuse_where(unknown, column, f"is unknown; write yes or no (values read: {table.values_read(column)})")
    return np.array([word in _CLOSED for word in words])


def _caps(table: Table, column: str) -> np.ndarray:
    caps = table.patient_counts(column, missing=True)
    return np.where(np.isnan(caps), np.inf, caps)


def _weights(table: Table, column: str) -> np.ndarray:
    """Prevalences as shares of the largest, so that their sum cannot overflow."""
    values = table.numbers(column, percent=True)
    table.refuse_where(values < 0, column, "is negative")
    if not values.any():
        raise table.cell_error(column, 0, "is zero, as is every other prevalence; at least one must be positive")
    return values / values.max()
