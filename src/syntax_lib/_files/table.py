"""A table with its header found, whose columns read as labels or numbers and whose errors name their place."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from itertools import islice
from typing import NamedTuple

import numpy as np

from .._errors import InputError, suggest
from .numerals import ASSUMED_POINT, CellError, decimal_marks, parse_column, parse_number
from .sources import Grid, Row, Source, open_grids
from .text import first_few, normalise, quoted, tidy

_HEADER_WITHIN = 50
_UNNAMED = re.compile(r"|unnamed: \d+|\.\.\.\d+")  # as pandas and R call a column of row numbers
_SPREADSHEET_ERROR = re.compile(r"#(?:N/A|[A-Z/0]+[!?])")
_SUMMARY_LABELS = {"total", "total:", "totals", "grand total", "subpopulation"}


def column_key(name: str) -> str:
    return normalise(name.replace("_", " "))


def find_column(name: str, keys: Iterable[str]) -> str | None:
    """The column with this name, or else the only one that adds a plural, a unit in brackets or "id" to it."""
    wanted, keys = column_key(name), list(keys)
    if wanted in keys:
        return wanted
    additions = r"s| ?[(\[].*[)\]]" + ("| ?id" if wanted in ("patient", "subpopulation") else "")
    near = [key for key in keys if key.startswith(wanted) and re.fullmatch(additions, key[len(wanted) :])]
    return near[0] if len(near) == 1 else None


class Table:
    """Columns of stripped text, addressed by `column_key`. Blank rows are gone, and `rows` numbers the rest."""

    def __init__(self, grid: Grid, rows: Iterator[Row], required: Sequence[str], notes: list[str]) -> None:
        self.place, self._separator, self._notes = grid.place, grid.separator, notes
        self.header_row, header = next(rows)
        self.rows: list[int] = []
        self.names: dict[str, str] = {}
        self.cells: dict[str, list[str]] = {}
        body = []
        for number, row in rows:
            if row and (row[0].strip() or "".join(row).strip()):
                self.rows.append(number)
                body.append(tuple(row))  # unlike lists, tuples of text are soon left alone by the garbage collector
        named = max(i for i, name in enumerate(header, 1) if name.strip())
        self._check_widths(body, named, len(header))
        for position in range(named):
            cells = [row[position] for row in body]
            self._add_column(tidy(header[position]), position, list(map(str.strip, cells)) if grid.separator else cells)
        self.required = [key for name in required if (key := self.find(name))]
        self._label_columns: set[str] = set()
        self._file_marks = cache(self._find_file_marks)

    def _check_widths(self, body: Sequence[Sequence[str]], named: int, header_width: int) -> None:
        """A row of another width has its values under the wrong names, unless a separator merely ends the lines."""
        even = len(set(map(len, body))) == 1
        for number, row in zip(self.rows, body, strict=True):
            if len(row) != named and (
                len(row) < named or "".join(row[named:]).strip() or not (even or len(row) == header_width)
            ):
                raise InputError(
                    f"{self.place}, row {number}: {len(row)} cells ({first_few(map(quoted, row), 12)}), but the header "
                    f"names {named} columns; look for a missing name or separator, or an unquoted one inside a value"
                )

    def _add_column(self, name: str, position: int, cells: list[str]) -> None:
        key = column_key(name)
        if _UNNAMED.fullmatch(key):
            if any(cells) and self.cells:
                raise InputError(f"{self.place}, row {self.header_row}: column {position + 1} has values but no name")
            if any(cells):
                self.note(f"column {position + 1} has no name, and is ignored")
        elif key not in self.cells:
            self.names[key], self.cells[key] = name, cells
        elif cells == self.cells[key]:
            self.note(f"column {name!r} is repeated with the same values, and is read once")
        else:
            raise InputError(f"{self.place}, row {self.header_row}: two columns are called {name!r}")

    def note(self, text: str) -> None:
        self._notes.append(f"{self.place}: {text}")

    def note_ignored(self, used: Sequence[str]) -> None:
        if ignored := [name for key, name in sorted(self.names.items()) if key not in used]:
            self.note(f"ignored columns: {first_few(map(repr, ignored), 25)}")

    def error(self, column: str, position: int, problem: str) -> InputError:
        cell = self.cells[column][position]
        value = quoted(cell) if cell else "the empty cell"
        return InputError(f"{self.place}, row {self.rows[position]}, column {self.names[column]!r}: {value} {problem}")

    def refuse_where(self, wrong: np.ndarray | Sequence[bool], column: str, problem: str) -> None:
        if np.any(wrong):
            raise self.error(column, int(np.argmax(wrong)), problem)

    def refuse_repeats(self, codes: np.ndarray, names: Sequence[str], what: str) -> None:
        """Rows with equal codes describe the same thing, which `names` gives for each row."""
        _, group, counts = np.unique(codes, return_inverse=True, return_counts=True)
        repeats = defaultdict(list)
        for position in np.flatnonzero(counts[group] > 1).tolist():
            repeats[codes[position]].append(position)
        if repeats:
            listed = (f"{names[at[0]]!r} in rows {first_few(str(self.rows[i]) for i in at)}" for at in repeats.values())
            raise InputError(f"{self.place}: {what} is repeated: {first_few(listed, separator='; ')}")

    def find(self, name: str) -> str | None:
        key = find_column(name, self.cells)
        if key and key != column_key(name):
            self.note(f"column {self.names[key]!r} is read as {name!r}")
        return key

    def labels(self, column: str) -> list[str]:
        self._label_columns.add(column)
        labels = list(map(cache(tidy), self.cells[column]))
        for label in dict.fromkeys(labels):
            if not label or (label[0] == "#" and _SPREADSHEET_ERROR.fullmatch(label)):
                raise self.error(column, labels.index(label), "is not a label; every row needs one")
            if label.lower() in _SUMMARY_LABELS and column in self.required:
                problem = "looks like a row of totals or a second header; delete the row, or use another label"
                raise self.error(column, labels.index(label), problem)
        return labels

    def choices(self, column: str, meanings: Mapping[str, int], advice: str) -> np.ndarray:
        read = {cell: meanings.get(normalise(cell).removesuffix(".0")) for cell in dict.fromkeys(self.cells[column])}
        for cell, meaning in read.items():
            if meaning is None:
                problem = f"is unknown; {advice} (values read: {first_few(map(quoted, read), 10)})"
                raise self.error(column, self.cells[column].index(cell), problem)
        return np.array([read[cell] for cell in self.cells[column]], dtype=np.int64)

    def numbers(self, column: str, *, missing: bool = False, percent: bool = False) -> np.ndarray:
        """`percent` admits a column of percentages, for uses in which the scale does not matter."""
        cells = self.cells[column]
        if percent and all(cell.endswith("%") for cell in cells):
            cells = [cell[:-1].strip() for cell in cells]
        try:
            values, thousands = parse_column(cells, self._file_marks)
        except CellError as error:
            raise self.error(column, error.position, error.problem) from None
        if thousands:
            self.note(f"in column {self.names[column]!r}, {cells[thousands[0]]} is read as {values[thousands[0]]:.0f}")
        if not missing:
            self.refuse_where(np.isnan(values), column, "is a missing value; this column needs a number in every row")
        return values

    def _find_file_marks(self) -> set[str]:
        columns = (cells for key, cells in self.cells.items() if key not in self._label_columns)
        marks = decimal_marks(cell for cells in columns for cell in cells)
        # Semicolons hint at decimal commas, so there a point needs proof. Elsewhere only a comma does.
        return marks or (set() if self._separator == ";" else {ASSUMED_POINT})


class _Header(NamedTuple):
    grid: Grid
    number: int
    keys: list[str]
    missing: list[str]
    above: list[Row]


def read_table(source: Source, kind: str, layouts: Sequence[Sequence[str]], notes: list[str]) -> Table | None:
    """The table whose header has all the columns of one of `layouts`, or None if the source holds nothing at all."""
    grids = open_grids(source, kind, index_name=layouts[0][0])
    nearest = None
    for required in layouts:
        headers = [header for grid in grids if (header := _likeliest_header(grid, required))]
        if not headers:
            return None
        header = max(headers, key=_likelihood)
        if not header.missing:
            return _table_below(_choose_sheet(headers, kind) if header.grid.sheet else header, required, notes)
        nearest = nearest or header
    assert nearest
    found = first_few(map(quoted, nearest.keys), 25)
    hint = suggest(nearest.missing[0], nearest.keys)
    raise InputError(
        f"{nearest.grid.place}: there is no column {' or '.join(map(repr, nearest.missing))} among {found}"
        + (f"; {hint}" if hint.endswith("?") else "")
    )


def _likelihood(header: _Header) -> tuple[int, int]:
    return -len(header.missing), len(header.keys)


def _likeliest_header(grid: Grid, required: Sequence[str]) -> _Header | None:
    rows = list(islice((row for row in grid.rows(None) if "".join(row[1]).strip()), _HEADER_WITHIN))
    headers = []
    for i, (number, cells) in enumerate(rows):
        keys = [column_key(cell) for cell in cells if cell.strip()]
        headers.append(
            _Header(grid, number, keys, [name for name in required if not find_column(name, keys)], rows[:i])
        )
    return max(headers, key=_likelihood, default=None)


def _choose_sheet(headers: Sequence[_Header], kind: str) -> _Header:
    fitting = [header for header in headers if not header.missing]
    named = [header for header in fitting if normalise(header.grid.sheet) == kind]
    if len(named or fitting) > 1:
        sheets = first_few(repr(header.grid.sheet) for header in fitting)
        raise InputError(
            f"{fitting[0].grid.place}: sheets {sheets} could each be the table; name the right one {kind!r}"
        )
    return (named or fitting)[0]


def _table_below(header: _Header, required: Sequence[str], notes: list[str]) -> Table:
    for number, cells in header.above:
        filled = [cell for cell in cells if cell.strip()]
        # Sorting a sheet can move its header down among the data.
        if len(filled) >= max(3, len(header.keys) - 1) and any(parse_number(cell) is not None for cell in filled):
            raise InputError(f"{header.grid.place}, row {number}: data above the header, which is row {header.number}")
    table = Table(header.grid, header.grid.rows(header.number), required, notes)
    if header.grid.note:
        table.note(header.grid.note)
    if header.above:
        table.note(f"the header is row {header.number}, and the text above it is ignored")
    return table
