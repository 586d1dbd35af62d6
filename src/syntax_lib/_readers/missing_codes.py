"""The codes that a layout declares to be missing values, in all columns or in one."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from itertools import compress

import numpy as np

from .._core.support.errors import first_few
from .columns import find_column
from .messages import quoted, with_counts
from .numerals import number_in
from .table import Table
from .writing import yaml_text


class MissingCodes:
    def __init__(
        self,
        table: Table,
        declared: Sequence[Mapping[str, Sequence[str]] | str],
        measured: Sequence[str],
        labels: Sequence[str],
    ) -> None:
        """`measured` are the columns of measurements, and `labels` those of arms and subpopulations."""
        self._table = table
        self._measured = measured
        self._columns = list(dict.fromkeys([*measured, *labels]))
        self._everywhere: list[str] = []
        self._own: dict[str, list[str]] = defaultdict(list)
        for entry in declared:
            if isinstance(entry, str):
                self._add_text(entry)
                continue
            for name, codes in entry.items():
                self._add_own(name, codes)

    def of(self, column: str) -> list[str]:
        return [*self._everywhere, *self._own.get(column, [])]

    def blank(self) -> None:
        """Empties the cells that hold a code, and says which."""
        table = self._table
        declared = [(code, self._columns) for code in self._everywhere]
        declared += [(code, [column]) for column, codes in self._own.items() for code in codes]
        unmatched = [quoted(code) for code, columns in declared if not self._occurs(code, columns)]
        if unmatched:
            table.note(f"declared as missing, but in no cell that is read: {first_few(unmatched, 10)}")
        for column in self._columns:
            coded = table.matches(column, self._that_apply(column))
            if not coded.any():
                continue
            counts = Counter(compress(table.cells[column], coded))
            name = table.names[column]
            table.note(f"in column {name!r}, these codes are read as missing: {with_counts(counts.items())}")
            self._warn_if_ordinary(column, coded)
            table.blank(column, coded)

    def _add_text(self, text: str) -> None:
        """A flag gives the code of one column as grade=99."""
        name, equals, code = text.partition("=")
        if equals and find_column(name, self._table.cells) and not self._occurs(text, self._columns):
            self._add_own(name, [code.strip()])
        else:
            self._everywhere += self._split(text, self._columns)

    def _add_own(self, name: str, codes: Sequence[str]) -> None:
        column = self._table.column_named_by("missing", name)
        for code in codes:
            self._own[column] += self._split(code, [column])

    def _split(self, text: str, columns: Sequence[str]) -> list[str]:
        """-9,-8 is a list of codes. 98,99 may be one number, so it is a list only if the file has both."""
        parts = [part.strip() for part in text.split(",") if part.strip()]
        if len(parts) < 2 or self._occurs(text, columns):
            return [text]
        if _has_decimal_comma(text) and not all(self._occurs(part, columns) for part in parts):
            return [text]
        return parts

    def _occurs(self, code: str, columns: Sequence[str]) -> bool:
        return any(self._table.matches(column, [code]).any() for column in columns)

    def _that_apply(self, column: str) -> list[str]:
        if column in self._measured:
            return self.of(column)
        # Arms and sites are often numbered, so a code such as 0 or 99 is missing there only if it is their own.
        unlike_labels = [code for code in self._everywhere if (number := number_in(code)) is None or number < 0]
        return [*unlike_labels, *self._own.get(column, [])]

    def _warn_if_ordinary(self, column: str, coded: np.ndarray) -> None:
        """A code that was meant for another column would take real values from this one."""
        table = self._table
        cells = table.cells[column]
        others = [number for number in map(number_in, set(compress(cells, ~coded))) if number is not None]
        if not others:
            return
        for code in self._everywhere:
            number = number_in(code)
            if number is None or not min(others) < number < max(others) or not self._occurs(code, [column]):
                continue
            if len(self._measured) > 1:
                table.warn(
                    f"in column {table.names[column]!r}, {code} is read as missing, but lies among the other values, "
                    f"from {min(others):g} to {max(others):g}. If it is real there, declare it only for the column "
                    f"that needs it, as in `missing: {yaml_text({'COLUMN': code})}`"
                )


def _has_decimal_comma(text: str) -> bool:
    whole, _, fraction = text.strip().partition(",")
    return whole.lstrip("+-").isdecimal() and fraction.isdecimal()
