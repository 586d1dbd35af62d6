"""Which column of a patient log has which role. The roles are the keys of `Layout`."""

import re
from collections.abc import Collection
from difflib import get_close_matches

from .._core.model.limits import MAX_PERIODS
from .._core.support.errors import InputError
from .columns import column_key
from .guesses import columns_like
from .layout import Layout
from .table import Table
from .visits import visit_column

_MAIN = ("patient", "subpopulation", "arm", "outcome")
_EXTRA = ("event", "censored", "position", "enrolled", "p_treatment", "visit", "value", "start", "frequency")
_MEASURED = ("outcome", "start", "value", "event", "censored")
_FOUND_UNASKED = ("event", "position", "p_treatment")  # the extra roles that a column takes just by its name
_PRE = re.compile(r"pre(?:[ .-]?([0-9]{1,9}))?(?: ?[(\[].*[)\]])?")
_SUBGROUP = {"subgroup", "subgroups", "sub group", "subgrp", "stratum", "strata"}
_MOST_LEVELS = 8  # of a column that may hold arms or events


def required_columns(layout: Layout, optional: Collection[str], unread: Collection[str]) -> list[str]:
    """The names that the header must have."""
    needed = {role for role in _MAIN if role not in optional}
    if layout.visit:
        needed.add("patient")
    if layout.control or layout.treatment:
        needed.add("arm")
    names: list[str] = []
    for role in (*_MAIN, "pre", "covariates", *_EXTRA):
        if role in unread or layout.names_visits(role):
            continue
        if given := layout.names_for(role):
            names += given
        elif role in needed:
            names.append(role)
    if not names:
        raise InputError("the layout names no column to read")
    return list(dict.fromkeys([*names, *layout.where, *layout.pending]))


class Roles:
    """The keys of the columns that fill the roles, as the layout names them or else as they are called."""

    def __init__(self, table: Table, layout: Layout, optional: Collection[str], unread: Collection[str]) -> None:
        self._table = table
        self._layout = layout
        self.column: dict[str, str] = {}  # by role, for the roles that take one column and have it
        self.factors: list[str] = []
        self.pre: list[str] = []
        self.covariates: list[str] = []
        self.visits: dict[str, str] = {}  # the visit behind each column that is yet to be gathered from `value`

        self._find_named(unread)
        named = set(self.used)  # a column that the layout gives one role does not take another by its name
        self._find_main(named, optional, unread)
        if layout.pre is None and "pre" not in unread:
            self.pre = [key for key in numbered_pre_columns(table) if key not in named]
        if len(self.pre) >= MAX_PERIODS:
            raise table.error(f"{len(self.pre)} pre-treatment columns exceed the limit of {MAX_PERIODS - 1}")
        self._find_unasked(named, unread)

    @property
    def used(self) -> list[str]:
        return [*self.column.values(), *self.factors, *self.pre, *self.covariates]

    @property
    def measured(self) -> list[str]:
        """The columns of the file that hold measurements."""
        keys = [*self.pre, *self.covariates]
        keys += [self.column[role] for role in _MEASURED if role in self.column]
        return [key for key in dict.fromkeys(keys) if key not in self.visits]

    @property
    def labels(self) -> list[str]:
        """The columns that name subpopulations and arms."""
        return [*self.factors, self.column["arm"]] if "arm" in self.column else self.factors

    def name(self, key: str) -> str:
        """What a column is called in results."""
        name = self._table.names[key]
        return f"{name} at {self.visits[key]}" if key in self.visits else name

    def unread_like(self, read: Collection[str]) -> dict[str, str]:
        """Columns besides those `read` that look like the "subpopulation", "arm" or "event", if none has that role."""
        table = self._table
        unread = [key for key in table.cells if key not in read]
        outcome_name = table.names.get(self.column.get("outcome", ""), "")
        events = columns_like("censored", unread)
        if columns_like("time", [outcome_name]):
            events += columns_like("event", unread)
        found = {}
        groups = [key for key in unread if key in _SUBGROUP] + get_close_matches("subpopulation", unread, cutoff=0.7)
        if groups and not self.factors:
            found["subpopulation"] = table.names[groups[0]]
        for role, keys in [("arm", columns_like("arm", unread)), ("event", events)]:
            varied = [key for key in keys if 2 <= len(set(table.cells[key])) <= _MOST_LEVELS]
            if varied and role not in self.column:
                found[role] = table.names[varied[0]]
        return found

    def drop_those_that_vary_by_visit(self) -> None:
        """A column that is merely called `event` or `position` may describe the visit, and not the patient."""
        table = self._table
        ids = table.cells[self.column["patient"]]
        for role in _FOUND_UNASKED:
            if role not in self.column or self._layout.names_for(role):
                continue
            key = self.column[role]
            values = {(patient, cell) for patient, cell in zip(ids, table.cells[key], strict=True) if cell}
            patients = {patient for patient, _ in values}
            if len(values) > len(patients):
                table.note(f"column {table.names[key]!r} varies by visit; it is ignored")
                del self.column[role]

    def _find_named(self, unread: Collection[str]) -> None:
        layout = self._layout
        for role in ("patient", "arm", "outcome", *_EXTRA):
            name = getattr(layout, role)
            if name and role not in unread and not layout.names_visits(role):
                self.column[role] = self._table.column(name)
        if "subpopulation" not in unread:
            self.factors = [self._table.column(name) for name in layout.names_for("subpopulation")]
        if "pre" not in unread:
            self.pre = [self._measurement(name) for name in layout.names_for("pre")]
        if "covariates" not in unread:
            self.covariates = [self._table.column(name) for name in layout.names_for("covariates")]
        if layout.value and layout.outcome and "outcome" not in unread:
            self.column["outcome"] = self._measurement(layout.outcome)

    def _measurement(self, name: str) -> str:
        """The key for a name in `pre` or `outcome`, which may be a visit's."""
        if not self._layout.value:
            return self._table.column(name)
        if column := visit_column(self._table, self.column["visit"], name):
            return column
        key = f"\0{name}"  # no column of a file has such a key
        self.visits[key] = name
        return key

    def _find_main(self, named: Collection[str], optional: Collection[str], unread: Collection[str]) -> None:
        table = self._table
        for role in _MAIN:
            if role in unread or self._layout.names_for(role):
                continue
            key = table.find(role)
            if key is None or (key in named and role in optional):
                continue
            if key in named:
                raise table.error(f"column {table.names[key]!r} has another role; name the {role}")
            if role == "subpopulation":
                self.factors = [key]
            else:
                self.column[role] = key
            table.required.append(key)
        if self.column.get("outcome") in self.pre:
            raise table.error(f"`pre` and `outcome` both name {self.name(self.column['outcome'])!r}")

    def _find_unasked(self, named: Collection[str], unread: Collection[str]) -> None:
        # Unless the layout names the events, `response` makes the outcome binary, and so no time to an event.
        needs_no_event = self._layout.censored or self._layout.response
        for role in _FOUND_UNASKED:
            if role in unread or (role == "event" and needs_no_event):
                continue
            key = column_key(role)
            if key in self._table.cells and key not in named:
                self.column.setdefault(role, key)


def numbered_pre_columns(table: Table) -> list[str]:
    found = []
    for key in table.cells:
        if match := _PRE.fullmatch(key):
            found.append((int(match[1] or 1), key))
    found.sort()
    for expected, (number, key) in enumerate(found, 1):
        if number != expected:
            raise table.header_error(
                f"found column {table.names[key]!r} where 'pre_{expected}' is due; number the pre-treatment columns "
                "from 1, without gaps or repeats, or list them as `pre`"
            )
    return [key for _, key in found]
