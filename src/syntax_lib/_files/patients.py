"""The log of a trial's patients."""

import re
from dataclasses import dataclass

import numpy as np

from .._errors import InputError
from .population import Population
from .sources import Source
from .table import Table, read_table
from .text import categories, first_few, normalise, quoted

MAX_PERIODS = 100

_PRE = re.compile(r"pre(?:[ .-]?([0-9]{1,9}))?(?: ?[(\[].*[)\]])?")
_ARMS = dict.fromkeys(["0", "c", "control", "ctrl", "placebo", "untreated", "false"], 0) | dict.fromkeys(
    ["1", "t", "treatment", "treated", "trt", "active", "intervention", "experimental", "true"], 1
)


@dataclass(frozen=True)
class Patients:
    """One row for each patient, in the natural order of their ids."""

    ids: tuple[str, ...]
    subpopulation: np.ndarray  # positions in the population's labels
    arm: np.ndarray  # 0 for control, 1 for treated
    pre: np.ndarray  # [N, m], NaN where missing
    outcome: np.ndarray  # NaN while pending
    notes: tuple[str, ...]


def read_patients(source: Source, population: Population) -> Patients:
    notes: list[str] = []
    table = read_table(source, "patients", [["patient", "subpopulation", "arm", "outcome"]], notes)
    if table is None:
        nobody = np.empty(0, dtype=np.int64)
        return Patients((), nobody, nobody, np.empty((0, 0)), np.empty(0), ("the patient log is empty",))
    patient_column, subpopulation_column, arm_column, outcome_column = table.required
    pre_columns = _pre_columns(table)
    table.note_ignored(table.required + pre_columns)

    row_ids = table.labels(patient_column)
    ids, rank = categories(row_ids)
    table.refuse_repeats(rank, row_ids, "a patient")
    order = np.argsort(rank)
    subpopulation = _subpopulations(table, subpopulation_column, population)
    arm = _arms(table, arm_column)
    values = np.column_stack([table.numbers(column, missing=True) for column in [*pre_columns, outcome_column]])
    pre, outcome = values[order, :-1], values[order, -1]
    for lacking, what in [(np.isnan(outcome), "a pending outcome"), (np.isnan(pre).any(axis=1), "a missing pre value")]:
        if lacking.any():
            listed = first_few(ids[i] for i in np.flatnonzero(lacking))
            table.note(f"patients with {what}: {lacking.sum():,} of {len(ids):,} ({listed})")
    return Patients(tuple(ids), subpopulation[order], arm[order], pre, outcome, tuple(notes))


def _pre_columns(table: Table) -> list[str]:
    found = sorted((int(match[1] or 1), key) for key in table.cells if (match := _PRE.fullmatch(key)))
    if len(found) >= MAX_PERIODS:
        raise InputError(f"{table.place}: {len(found)} pre-treatment columns exceed the limit of {MAX_PERIODS - 1}")
    for expected, (number, key) in enumerate(found, 1):
        if number != expected:
            raise InputError(
                f"{table.place}, row {table.header_row}: found column {table.names[key]!r} where 'pre_{expected}' is "
                "due; number the pre-treatment columns from 1, without gaps or repeats"
            )
    return [key for _, key in found]


def _subpopulations(table: Table, column: str, population: Population) -> np.ndarray:
    labels = table.labels(column)
    positions = dict.fromkeys(labels, 0)
    for label in positions:
        try:
            positions[label] = population.index(label)
        except InputError as error:
            row, read = table.rows[labels.index(label)], first_few(map(quoted, positions), 10)
            raise InputError(
                f"{table.place}, row {row}, column {table.names[column]!r}: {error} (values read: {read})"
            ) from None
    return np.array([positions[label] for label in labels], dtype=np.int64)


def _arms(table: Table, column: str) -> np.ndarray:
    arm = table.choices(column, _ARMS, "write the arms as 0/1, C/T, control/treatment or placebo/active")
    # Two words for one arm may hide a third arm, such as an active control.
    for code, name in enumerate(["control", "treatment"]):
        cells = {cell for cell, cell_arm in zip(table.cells[column], arm.tolist(), strict=True) if cell_arm == code}
        if len(words := sorted({normalise(cell) for cell in cells})) > 1:
            table.note(f"arms {', '.join(map(repr, words))} are all read as {name}")
    return arm
