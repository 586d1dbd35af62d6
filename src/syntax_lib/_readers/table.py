"""A table with its header found, whose columns read as labels or numbers and whose errors name their place."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cache, partial
from itertools import compress

import numpy as np

from .._core.support.errors import first_few
from .._core.support.remarks import Kind, Remarks
from .columns import column_key, find_column
from .grids import Grid, Row
from .messages import TableError, did_you_mean, quoted, remark_about
from .numerals import (
    ASSUMED_POINT,
    CellError,
    Labelled,
    NotANumber,
    decimal_marks,
    number_in,
    parse_column,
    parse_number,
)
from .sheets import UNCALCULATED
from .text import normalise, tidy
from .writing import yaml_text

TOTAL_LABELS = frozenset({"total", "total:", "totals", "grand total"})

_UNNAMED = re.compile(r"|unnamed: \d+|\.\.\.\d+")  # as pandas and R call a column of row numbers
_SPREADSHEET_ERROR = re.compile(r"#(?:N/A|[A-Z/0]+[!?])")
_REFUSED_LABELS = TOTAL_LABELS | {"subpopulation"}


def is_refused_label(label: str) -> bool:
    """Whether `Table.labels` refuses it as a patient's id."""
    return label.lower() in _REFUSED_LABELS or bool(_SPREADSHEET_ERROR.fullmatch(label))


class Table:
    """Columns of stripped text, addressed by `column_key`.

    A position counts the rows that the table still has, from 0. `rows` gives the number of each in the file.
    """

    def __init__(self, grid: Grid, header: Row, body: Sequence[Row], required: Sequence[str], remarks: Remarks) -> None:
        self.place = grid.place
        self.file = grid.file
        self.sheet = grid.sheet
        self._grid = grid
        self._remarks = remarks
        self.header_row = header[0]
        self.rows = [number for number, _ in body]
        self.names: dict[str, str] = {}
        self.cells: dict[str, list[str]] = {}
        self._gathered_rows: dict[str, list[int]] = {}  # the row that each cell came from, after `gather`
        self._repeated_names: dict[str, str] = {}  # of columns that differ from an earlier one of that name
        self._add_columns(header[1], [cells for _, cells in body])
        self.required = [self.column(name) for name in required]
        self.refuse_repeated_names(self.required)
        self.refused_labels = set(_REFUSED_LABELS)
        self._label_columns: set[str] = set()
        # Bound to the cells as they are here, so that rows which are left out later still count as evidence.
        self._file_marks = cache(partial(self._decimal_marks_of, self.cells))

    def _add_columns(self, header: Sequence[str], body: Sequence[Sequence[str]]) -> None:
        width = max(i for i, name in enumerate(header, 1) if name.strip())
        self._check_widths(body, width, len(header))
        for i in range(width):
            cells = [row[i] for row in body]
            if self._grid.separator:  # the other formats' cells are stripped, and `strip` would lose their class
                cells = list(map(str.strip, cells))
            self._add_column(tidy(header[i]), i + 1, cells)

    def _check_widths(self, body: Sequence[Sequence[str]], width: int, header_width: int) -> None:
        """A row of another width has its values under the wrong names, unless a separator merely ends the lines."""
        all_alike = len(set(map(len, body))) == 1
        for number, row in zip(self.rows, body, strict=True):
            if len(row) == width:
                continue
            only_padded = len(row) > width and not "".join(row[width:]).strip()
            if only_padded and (all_alike or len(row) == header_width):
                continue
            problem = (
                f"{len(row)} cells ({first_few(map(quoted, row), 12)}), but the header names {width} columns; "
                "look for a missing name or separator, or an unquoted one inside a value"
            )
            raise TableError(self.place, problem, f"row {number}")

    def _add_column(self, name: str, number: int, cells: list[str]) -> None:
        key = column_key(name)
        if _UNNAMED.fullmatch(key):
            if any(cells) and self.cells:
                raise self.header_error(f"column {number} has values but no name")
            if any(cells):
                self.note(f"column {number} has no name, and is ignored")
        elif key not in self.cells:
            self.names[key] = name
            self.cells[key] = cells
        elif cells == self.cells[key]:
            self.note(f"column {name!r} is repeated with the same values, and is read once")
        else:
            self._repeated_names[key] = name

    def refuse_repeated_names(self, used: Iterable[str]) -> None:
        for key in used:
            if key in self._repeated_names:
                raise self.header_error(f"two columns are called {self._repeated_names[key]!r}")

    def is_repeated(self, column: str) -> bool:
        return column in self._repeated_names

    # Telling the user.

    def note(self, text: str, kind: Kind = Kind.GENERAL) -> None:
        remark = remark_about(self.file, text, sheet=self.sheet, kind=kind)
        if remark not in self._remarks:
            self._remarks.extend([remark])

    def warn(self, text: str, kind: Kind = Kind.GENERAL) -> None:
        remark = remark_about(self.file, text, sheet=self.sheet, kind=kind, is_warning=True)
        self._remarks.extend([remark])

    def note_ignored(self, used: Sequence[str]) -> None:
        ignored = [name for key, name in sorted(self.names.items()) if key not in used]
        if ignored:
            self.note(f"ignored columns: {first_few(map(repr, ignored), 25)}")

    def error(self, problem: str) -> TableError:
        return TableError(self.place, problem)

    def header_error(self, problem: str) -> TableError:
        return TableError(self.place, problem, f"row {self.header_row}")

    def cell_error(self, column: str, position: int, problem: str) -> TableError:
        """`problem` goes on from the cell's value, as in "is negative"."""
        cell = self.cells[column][position]
        value = quoted(cell) if cell else "the empty cell"
        if cell == UNCALCULATED:
            problem = "stands for a formula that was never calculated; open the workbook in Excel and save it"
        return TableError(self.place, f"{value} {problem}", self.address(column, position))

    def refuse_where(self, wrong: np.ndarray | Sequence[bool], column: str, problem: str) -> None:
        if np.any(wrong):
            raise self.cell_error(column, int(np.argmax(wrong)), problem)

    def refuse_spreadsheet_errors(self, column: str) -> None:
        is_error = [cell.startswith("#") for cell in self.cells[column]]
        self.refuse_where(is_error, column, "is an error of the spreadsheet")

    def row(self, column: str, position: int) -> int:
        """The number in the file of the row that a cell came from."""
        return self._gathered_rows.get(column, self.rows)[position]

    def address(self, column: str, position: int) -> str:
        return f"row {self.row(column, position)}, column {self.names[column]!r}"

    def first_rows(self, chosen: np.ndarray) -> str:
        return first_few(map(str, compress(self.rows, chosen)))

    def values_read(self, column: str) -> str:
        return first_few(map(quoted, dict.fromkeys(self.cells[column])), 10)

    def no_row_has(self, column: str, value: str) -> str:
        """The message for a value that was asked for in vain."""
        hint = did_you_mean(value, dict.fromkeys(map(str.casefold, self.cells[column][:10_000])))
        return f"no row has {value!r} in column {self.names[column]!r} (values read: {self.values_read(column)}){hint}"

    # Changing the rows and cells.

    def keep(self, kept: np.ndarray) -> None:
        if kept.all():
            return
        flags = kept.tolist()
        self.rows = list(compress(self.rows, flags))
        self.cells = {key: list(compress(cells, flags)) for key, cells in self.cells.items()}
        self._gathered_rows = {key: list(compress(rows, flags)) for key, rows in self._gathered_rows.items()}

    def gather(self, kept: Sequence[int], columns: Mapping[str, tuple[str, Sequence[int]]]) -> None:
        """Keep the rows at these positions, with new columns.

        `columns` gives for each the old column and the positions that its cells come from. -1 makes an empty cell.
        """
        old_names = self.names
        old_cells = self.cells
        old_rows = self.rows
        self.rows = [old_rows[i] for i in kept]
        self.names = {}
        self.cells = {}
        self._gathered_rows = {}
        for key, (old, positions) in columns.items():
            self.names[key] = old_names[old]
            self.cells[key] = [old_cells[old][i] if i >= 0 else "" for i in positions]
            self._gathered_rows[key] = [
                old_rows[i] if i >= 0 else row for i, row in zip(positions, self.rows, strict=True)
            ]

    def blank(self, column: str, where: np.ndarray) -> None:
        for position in np.flatnonzero(where).tolist():
            self.cells[column][position] = ""

    def drop_point_zero(self, column: str) -> None:
        """pandas writes 2 as 2.0 in a column that has an empty cell. Among labels such as 2.1, the 2.0 is meant."""
        cells = self.cells[column]
        with_point = {cell for cell in cells if "." in cell}
        if with_point and all(re.fullmatch(r"-?\d+\.0", cell) for cell in with_point):
            self.cells[column] = [cell.removesuffix(".0") if cell in with_point else cell for cell in cells]

    # Reading a column.

    def column(self, name: str) -> str:
        """The key of a required column."""
        if key := self.find(name):
            return key
        raise self.error(f"column {name!r} is taken for row numbers; give it a name of its own")

    def column_named_by(self, setting: str, name: str) -> str:
        """The key of a column that a layout's setting names, and that the header was not required to have."""
        if key := self.find(name):
            return key
        columns = first_few(map(repr, self.names.values()), 25)
        raise self.error(f"`{setting}` names the column {name!r}, which is not among {columns}")

    def find(self, name: str) -> str | None:
        key = find_column(name, self.cells)
        if key and key != column_key(name):
            self.note(f"column {self.names[key]!r} is read as {name!r}")
        return key

    def matches(self, column: str, values: Iterable[str]) -> np.ndarray:
        """The rows that hold one of these values: as text, as a number, or as a code that is no value label."""
        found = np.zeros(len(self.rows), dtype=bool)
        texts = set(map(normalise, values))
        if not texts:
            return found
        cells = self.cells[column]
        if equal := _equal_to_any(set(cells), texts):
            found |= [cell in equal for cell in cells]
        if Labelled in set(map(type, cells)):
            labelled = {cell.code: cell for cell in cells if isinstance(cell, Labelled)}
            labels = set(next(iter(labelled.values())).all_labels)
            codes = _equal_to_any(set(labelled), {text for text in texts if not _equal_to_any(labels, {text})})
            found |= [isinstance(cell, Labelled) and cell.code in codes for cell in cells]
        return found

    def labels(self, column: str) -> list[str]:
        self._label_columns.add(column)
        labels = list(map(cache(tidy), self.cells[column]))
        for label in dict.fromkeys(labels):
            if not label or (label[0] == "#" and _SPREADSHEET_ERROR.fullmatch(label)):
                raise self.cell_error(column, labels.index(label), "is not a label; every row needs one")
            if label.lower() in self.refused_labels and column in self.required:
                problem = "looks like a row of totals or a second header; delete the row, or use another label"
                raise self.cell_error(column, labels.index(label), problem)
        return labels

    def numbers(
        self, column: str, *, missing: bool = False, percent: bool = False, codes: Sequence[str] | None = None
    ) -> np.ndarray:
        """`missing` admits missing values, as NaN, and `codes` are those that the user declared.

        `percent` admits percentages, where the scale does not matter.
        """
        cells = self._without_value_labels(column)
        if percent and all(cell.endswith("%") for cell in cells):
            cells = [cell.removesuffix("%").strip() for cell in cells]
        try:
            values, thousands = parse_column(cells, self._file_marks)
        except CellError as error:
            problem = error.problem
            cell = cells[error.position]
            if codes is not None and isinstance(error, NotANumber) and not re.search(r"\d", cell):
                problem += f". If it stands for a missing value, set `missing: {yaml_text([*codes, cell])}`"
            raise self.cell_error(column, error.position, problem) from None
        if thousands:
            self.note(f"in column {self.names[column]!r}, {cells[thousands[0]]} is read as {values[thousands[0]]:.0f}")
            # Only here does 9,999 turn out to be the code 9999.
            coded = list(filter(None, map(number_in, codes or ())))
            values[np.isin(values, coded)] = np.nan
        if not missing:
            self.refuse_where(np.isnan(values), column, "is a missing value; this column needs a number in every row")
        return values

    def patient_counts(self, column: str, *, missing: bool = False) -> np.ndarray:
        counts = self.numbers(column, missing=missing)
        self.refuse_where((counts < 0) | (counts % 1 > 0), column, "is not a whole number of patients, 0 or more")
        return counts

    def _without_value_labels(self, column: str) -> list[str]:
        cells = self.cells[column]
        labelled = {cell.code: cell for cell in cells if isinstance(cell, Labelled)}
        # Stata's `encode` turns a column of text into the codes 1, 2, 3, and keeps the true numbers as their labels.
        if all(parse_number(cell) is not None for cell in labelled.values()):
            return cells
        shown = first_few((f"{code} = {quoted(cell)}" for code, cell in sorted(labelled.items())), 8)
        text = f"in column {self.names[column]!r}, labelled values are read as their numbers: {shown}"
        few_are_labelled = 2 * len(labelled) < len(set(cells) - {""})
        if few_are_labelled or any(map(number_in, labelled.values())):
            self.warn(f"{text}. List under `missing` those that are not measurements")
        else:
            self.note(text)
        return [cell.code if isinstance(cell, Labelled) else cell for cell in cells]

    def _decimal_marks_of(self, columns: Mapping[str, list[str]]) -> set[str]:
        marks: set[str] = set()
        for key, cells in columns.items():
            if key not in self._label_columns:
                marks |= decimal_marks(cells)
        # Semicolons hint at decimal commas, so there a point needs proof. Elsewhere only a comma does.
        if marks or self._grid.separator == ";":
            return marks
        return {ASSUMED_POINT}


def _equal_to_any(cells: set[str], texts: set[str]) -> set[str]:
    """The cells that equal one of these normalised texts, as text or as a number."""
    numbers = {number for number in map(number_in, texts) if number is not None}
    numbers |= set(map(_as_single_precision, numbers))
    if numbers:
        return {cell for cell in cells if normalise(cell) in texts or number_in(cell) in numbers}
    if not any(text[-1:].isdigit() for text in texts):  # a quick way past a column of numbers
        cells = {cell for cell in cells if not cell[-1:].isdigit()}
    return {cell for cell in cells if normalise(cell) in texts}


def _as_single_precision(number: float) -> float:
    """Stata's floats hold -99.9 as -99.900002, and 99999999 as 1e8. Any other whole number may be another's code."""
    if abs(number) > 1e38:
        return number
    stored = float(np.float32(number))
    return stored if stored % 1 or re.fullmatch(r"-?9+", f"{number:.0f}") else number
