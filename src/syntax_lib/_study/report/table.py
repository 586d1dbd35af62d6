"""A table, and its forms as text, Markdown, CSV and HTML. Users' text stays text in each."""

import math
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from itertools import groupby
from pathlib import Path
from string import ascii_lowercase
from typing import Any, NamedTuple

from tabulate import tabulate

from ..._readers import csv_text
from ..storage import Row
from .formulas import converted
from .pages import render
from .rows import grouped

# Keys of a row that are no columns.
BEST = " best"  # the keys whose values are the best
NOTES = " notes"  # by key, the sentences that go with its value
WITHHELD = " withheld"  # by key, the sentence that says why only the CSV has its value
WHOLE_ROW = " row"  # in place of a key there

_TEMPLATE = Path(__file__).with_name("table.html")


class Column(NamedTuple):
    title: str
    key: str
    style: str = ""  # a number format; empty for text, and "s" for numbers that are text already
    spread: str = ""  # "se" or "sd": also show the row's `key_se` or `key_sd`, in brackets
    scale: float = 1
    better: str | float | None = None  # as a metric's
    group: str = ""  # a heading over adjacent columns, in the forms that have room for one
    short: str = ""  # the title under that heading
    for_people: str = ""  # a better title than the one that the CSV file has to keep

    @property
    def is_numeric(self) -> bool:
        return bool(self.style)

    @property
    def short_title(self) -> str:
        return self.short or self.title

    def under(self, group: str, short: str = "") -> "Column":
        return self._replace(group=group, short=short)

    def value(self, row: Row) -> Any:
        """Scaled, and None if it is missing."""
        return self._scaled(row[self.key])

    def spread_value(self, row: Row) -> float | None:
        return self._scaled(row[f"{self.key}_{self.spread}"]) if self.spread else None

    def _scaled(self, value: Any) -> Any:
        if value is None or isinstance(value, str) or not self.is_numeric:
            return value
        return None if math.isnan(value) else value * self.scale

    def cell(self, row: Row) -> str:
        value = self.value(row)
        if value is None:
            return "-" if self.is_numeric else ""
        text = format(value, self.style.replace(".", "z."))  # never -0.00
        spread = self.spread_value(row)
        if spread is None:
            return text
        spread_style = ".2g" if "g" in self.style else self.style.lstrip("+")
        return f"{text} ({spread:{spread_style}})"

    def shortfall(self, row: Row) -> float | None:
        """How far the value is from the best possible, up to a constant. None if it does not compete."""
        value = self.value(row)
        if self.better is None or value is None:
            return None
        shown = float(format(value, self.style))  # so that numbers that look equal are marked alike
        if isinstance(self.better, str):
            return -shown if self.better == "higher" else shown
        distance = abs(shown - self.better * self.scale)
        return float(f"{distance:.9g}")

    def notes(self, row: Row) -> list[str]:
        """A missing value has none."""
        notes = row.get(NOTES, {}).get(self.key)
        return notes if notes and self.value(row) is not None else []

    def is_best(self, row: Row) -> bool:
        return self.key in row.get(BEST, ())


def percent(title: str, key: str, style: str = ".2f", spread: str = "se", better: str | float | None = None) -> Column:
    return Column(title, key, style, spread, 100, better)


def decimals(errors: Iterable[float | None]) -> str:
    """A format that shows the smallest of these standard errors, whatever the units."""
    smallest = min((error for error in errors if error and error > 1e-300), default=None)
    if smallest is None or not 1e-6 < smallest < 1e6:
        return ".4g"
    places = -math.floor(math.log10(smallest / 2))
    return f".{max(0, places)}f"


def noted(row: Row, key: str, note: str | None) -> Row:
    """The row with one more note on the value of `key`, if there is a note."""
    if not note:
        return row
    earlier = row.get(NOTES, {})
    return row | {NOTES: earlier | {key: [*earlier.get(key, []), note]}}


def withheld(row: Row, key: str, reason: str) -> Row:
    """The row with a value that would tell a reader nothing."""
    return row | {WITHHELD: row.get(WITHHELD, {}) | {key: reason}}


def without_note(row: Row, key: str, unwanted: str | None) -> Row:
    earlier = row.get(NOTES, {})
    kept = [note for note in earlier.get(key, []) if note != unwanted]
    return row | {NOTES: earlier | {key: kept}}


def mark_best(rivals: Iterable[tuple[Row, Column]]) -> None:
    """Mark the best of some cells in their rows. Nothing is marked where all are equal."""
    scored = [(column.shortfall(row), row, column) for row, column in rivals]
    shortfalls = {shortfall for shortfall, _, _ in scored if shortfall is not None}
    if len(shortfalls) < 2:
        return
    least = min(shortfalls)
    for shortfall, row, column in scored:
        if shortfall == least:
            row[BEST] = {*row.get(BEST, ()), column.key}


def headings(columns: Iterable[Column]) -> list[tuple[str, int]]:
    """Each heading over the columns, and how many it spans. Empty if no column has one."""
    spans = [(group, len(list(members))) for group, members in groupby(columns, lambda column: column.group)]
    return spans if any(group for group, _ in spans) else []


def markdown_text(text: str) -> str:
    return converted(text, _markdown_words, _markdown_formula)


def _markdown_formula(formula: str) -> str:
    """A bar would end the cell. The spaces, which a formula ignores, keep it from being a tag or a link."""
    for mark, harmless in {r"\|": r"\Vert ", "|": r"\vert ", "<": "< ", "](": "] ("}.items():
        formula = formula.replace(mark, harmless)
    return f"${formula.strip()}$"


def _markdown_words(text: str) -> str:
    """Escapes Markdown's marks. An underscore inside a word is none."""
    return re.sub(r"[\\`*\[\]<>|&$~]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)


def _plain(values: list[Any]) -> list[Any]:
    return [converted(value) if isinstance(value, str) else value for value in values]


class Cell(NamedTuple):
    text: str
    is_numeric: bool
    is_best: bool
    marks: str  # the letters of its notes, with commas between


class Table(NamedTuple):
    columns: list[Column]
    rows: list[Row]
    best_of: str = ""  # says what the bold numbers are the best of
    remarks: tuple[str, ...] = ()  # sentences under the table, about all of it

    def for_reading(self) -> "Table":
        """Without the withheld values, and without the columns that then have none."""
        shown = [row for row in self.rows if WHOLE_ROW not in row.get(WITHHELD, ())]
        rows: list[Row] = [row | dict.fromkeys(row.get(WITHHELD, ())) for row in shown]
        kept = [column for column in self.columns if not rows or any(column.value(row) is not None for row in rows)]
        kept = [column._replace(title=column.for_people or column.title) for column in kept]
        gaps = [WHOLE_ROW, *(column.key for column in kept)]  # a column that is gone leaves nothing to explain
        reasons = [row.get(WITHHELD, {}).get(key) for row in self.rows for key in gaps]
        groups = [column.group for column in kept]
        # A column that has a short title also has a full one, which needs no heading.
        columns = [column.under("") if column.short and groups.count(column.group) == 1 else column for column in kept]
        return Table(columns, rows, self.best_of, (*self.remarks, *dict.fromkeys(filter(None, reasons))))

    def ranked(self, within: Sequence[str], best_of: str) -> "Table":
        """With each column's best value marked, among the rows that agree in the keys `within`."""
        rows = [dict(row) for row in self.rows]
        blocks = grouped(rows, lambda row: tuple(row[key] for key in within))
        for block in blocks.values():
            for column in self.columns:
                mark_best((row, column) for row in block)
        return self._replace(rows=rows, best_of=best_of)

    def notes(self) -> dict[str, str]:
        """The letter of each note that a shown value has: a to z, then aa to zz, and so on."""
        found: list[str] = []
        for row in self.rows:
            for column in self.columns:
                found += column.notes(row)
        return {note: ascii_lowercase[i % 26] * (1 + i // 26) for i, note in enumerate(dict.fromkeys(found))}

    def bold_note(self) -> str | None:
        if not any(column.is_best(row) for row in self.rows for column in self.columns):
            return None
        return f"Bold marks the best value {self.best_of}, whose lead may be within Monte Carlo error."

    def cells(self) -> list[list[Cell]]:
        letters = self.notes()

        def cell(row: Row, column: Column) -> Cell:
            marks = ",".join(letters[note] for note in column.notes(row))
            return Cell(column.cell(row), column.is_numeric, column.is_best(row), marks)

        return [[cell(row, column) for column in self.columns] for row in self.rows]

    def text(self) -> str:
        return self._tabulated("simple", escape=converted, shows_best=False)

    def markdown(self) -> str:
        return self._tabulated("pipe", escape=markdown_text, shows_best=True)

    def _tabulated(self, form: str, escape: Callable[[str], str], shows_best: bool) -> str:
        def shown(cell: Cell) -> str:
            text = escape(cell.text)
            if cell.is_best and shows_best:
                text = f"**{text}**"
            if cell.marks:
                text += escape(f" [{cell.marks}]")
            return text

        cells = [list(map(shown, row)) for row in self.cells()]
        titles = [escape(column.title) for column in self.columns]
        sides = ["right" if column.is_numeric else "left" for column in self.columns]
        body = tabulate(cells, titles, form, disable_numparse=True, colalign=sides if cells else None)
        notes = [f"[{letter}] {note}" for note, letter in self.notes().items()]
        bold_note = self.bold_note()
        if bold_note and shows_best:
            notes.append(bold_note)
        return "\n\n".join([body, *map(escape, [*notes, *self.remarks])])

    def html(self) -> str:
        return render(_TEMPLATE, table=self, headings=headings(self.columns))

    def csv(self) -> str:
        """With unrounded numbers. Each spread gets a column of its own, and a row's notes share the last."""
        has_notes = bool(self.notes())
        titles = []
        for column in self.columns:
            titles.append(column.title)
            if column.spread:
                titles.append(f"{column.title} {column.spread}")
        if has_notes:
            titles.append("Note")
        return csv_text(_plain(titles), [_plain(self._csv_line(row, has_notes)) for row in self.rows])

    def _csv_line(self, row: Row, has_notes: bool) -> list[Any]:
        values = []
        for column in self.columns:
            values.append(column.value(row))
            if column.spread:
                values.append(column.spread_value(row))
        if has_notes:
            values.append(" ".join(f"{column.title}: {note}" for column in self.columns for note in column.notes(row)))
        return values


def text_table(header: Sequence[str], rows: Iterable[Sequence[str]], numeric: Collection[int] = ()) -> Table:
    """From cells that need no formatting. The columns at the positions `numeric` are aligned as numbers."""
    columns = [Column(title, str(i), "s" if i in numeric else "") for i, title in enumerate(header)]
    return Table(columns, [{str(i): cell for i, cell in enumerate(row)} for row in rows])
