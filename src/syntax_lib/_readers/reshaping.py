"""A file of patients made into one row for each, with the cells meaning what the layout says."""

from collections.abc import Mapping

import numpy as np

from .grids import MAX_ROWS
from .guesses import columns_like
from .layout import Layout
from .messages import quoted
from .missing_codes import MissingCodes
from .numerals import number_in
from .roles import Roles
from .rows import refuse_repeats
from .table import TOTAL_LABELS, Table
from .text import categories, normalise
from .visits import gather_visits
from .writing import yaml_text

_MOST_LEVELS_IN_COUNTS = 12  # of the outcome, in a table whose rows may be counts


def make_one_row_each(table: Table, roles: Roles, layout: Layout) -> MissingCodes:
    """Leaves a row for each patient, in which the codes for missing values are empty cells."""
    patient = roles.column.get("patient")
    if patient:
        table.drop_point_zero(patient)
    for name, meanings in layout.recode.items():
        _recode(table, roles, name, meanings)
    _blank_pending(table, roles, layout)
    codes = MissingCodes(table, layout.missing, roles.measured, roles.labels)
    codes.blank()
    if layout.visit:
        _gather(table, roles, layout)
    if patient:
        _refuse_repeated_ids(table, patient)
    elif layout.frequency:
        _expand_counts(table, roles)
    else:
        _check_rows_without_ids(table, roles)
    if patient and layout.frequency:
        raise table.error(f"with `frequency` a row stands for many patients, but {table.names[patient]!r} has ids")
    return codes


def patient_ids(table: Table, roles: Roles) -> list[str]:
    if "patient" in roles.column:
        return table.labels(roles.column["patient"])
    if "frequency" in roles.column:
        return [f"{row}-{position}" for position, row in enumerate(table.rows, 1)]
    return list(map(str, table.rows))


def _recode(table: Table, roles: Roles, name: str, meanings: Mapping[str, str]) -> None:
    column = table.column_named_by("recode", name)
    cells = table.cells[column]
    # All are found before any is changed, so that two values can be swapped.
    found = {cell: table.matches(column, [cell]) for cell in meanings}
    if "" in found and "visit" in roles.column and column != roles.column.get("value"):
        found[""] &= ~_filled_at_another_visit(table, roles.column["patient"], column)
    for cell, meaning in meanings.items():
        for position in np.flatnonzero(found[cell]).tolist():
            cells[position] = meaning
        counted = f"{quoted(cell) if cell else 'an empty cell'} ({found[cell].sum():,})"
        table.note(f"in column {table.names[column]!r}, {counted} is read as {quoted(meaning)}")


def _filled_at_another_visit(table: Table, patient: str, column: str) -> np.ndarray:
    _, owner = categories(table.labels(patient))
    return np.isin(owner, owner[~table.matches(column, [""])])


def _blank_pending(table: Table, roles: Roles, layout: Layout) -> None:
    if not layout.pending:
        return
    is_pending = np.zeros(len(table.rows), dtype=bool)
    for name, values in layout.pending.items():
        is_pending |= table.matches(table.column(name), values)
    for role in ("outcome", "value", "event", "censored"):
        if roles.column.get(role) in table.cells:
            table.blank(roles.column[role], is_pending)
    table.note(f"`pending: {yaml_text(layout.pending)}` holds in {is_pending.sum():,} of {len(is_pending):,} rows")


def _gather(table: Table, roles: Roles, layout: Layout) -> None:
    roles.drop_those_that_vary_by_visit()
    visit = roles.column["visit"]
    value = roles.column.get("value")
    shared = [key for key in roles.used if key not in (visit, value, *roles.visits)]
    if layout.has_arm_in_visit and "arm" in roles.column:
        _keep_only_arms(table, visit, layout)
        shared.append(visit)
    gather_visits(table, roles.column["patient"], visit, shared, value, roles.visits)


def _keep_only_arms(table: Table, visit: str, layout: Layout) -> None:
    """Each visit that the layout gives for an arm takes that arm's first name, and the others become empty."""
    arms = [""] * len(table.rows)
    for names in (layout.control or [], layout.treatment or []):
        found = table.matches(visit, names)
        if not found.any():
            raise table.error(table.no_row_has(visit, names[0]))
        for position in np.flatnonzero(found).tolist():
            arms[position] = names[0]
    table.cells[visit] = arms


def _expand_counts(table: Table, roles: Roles) -> None:
    column = roles.column["frequency"]
    _refuse_totals(table)
    counts = table.patient_counts(column)
    if counts.sum() > MAX_ROWS:
        raise table.error(f"column {table.names[column]!r} counts more than the limit of {MAX_ROWS:,} patients")
    positions = np.repeat(np.arange(len(counts)), counts.astype(int)).tolist()
    table.gather(positions, {key: (key, positions) for key in roles.used})


def _refuse_repeated_ids(table: Table, column: str) -> None:
    ids = table.labels(column)
    if len(set(map(normalise, ids))) == len(ids):
        return
    visits = columns_like("visit", table.names.values())
    advice = f"for a row for each visit, set `visit: {yaml_text(visits[0])}` in a layout" if visits else ""
    _, patient = categories(ids)
    refuse_repeats(table, patient, ids, "a patient", advice)


def _refuse_totals(table: Table) -> None:
    first = next(iter(table.cells))
    table.refuse_where(table.matches(first, TOTAL_LABELS), first, "looks like a row of totals; delete the row")


def _check_rows_without_ids(table: Table, roles: Roles) -> None:
    _refuse_totals(table)
    table.note("there is no column of patient ids, so each row is a patient, known by the row's number")
    each_row = f"each of the {len(table.rows):,} rows counts as a patient"
    for key in columns_like("patient", table.cells):
        filled = [cell for cell in table.cells[key] if cell]
        distinct = len(set(filled))
        enough_for_ids = distinct > max(4, len(filled) / 100)
        if key not in roles.used and enough_for_ids and distinct < len(filled):
            table.warn(
                f"{each_row}, but column {table.names[key]!r} has only {distinct:,} values. If it holds the ids, "
                "give it as `patient`"
            )
    for key in columns_like("frequency", table.cells):
        if key not in roles.used and _may_be_counts(table, roles, key):
            name = table.names[key]
            table.warn(f"{each_row}, but column {name!r} may count them. If so, set `frequency: {yaml_text(name)}`")


def _may_be_counts(table: Table, roles: Roles, column: str) -> bool:
    """Not so a column that numbers the rows, or one beside an outcome that is different for nearly everyone."""
    counts = list(map(number_in, table.cells[column]))
    if any(count is None or count < 0 or count % 1 for count in counts):
        return False
    numbers_the_rows = set(counts) == set(range(1, len(counts) + 1))
    outcomes = set(table.cells.get(roles.column.get("outcome", ""), ()))
    has_few_outcomes = len(outcomes) <= max(_MOST_LEVELS_IN_COUNTS, len(counts) / 2)
    return has_few_outcomes and not numbers_the_rows and bool(set(counts) - {1})
