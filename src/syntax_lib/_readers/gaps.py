"""Which subpopulations and times of a panel are kept, so that no cell is missing."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from .._core.support.errors import first_few
from .._core.support.remarks import Kind
from .messages import quoted
from .table import Table


def complete_part(
    table: Table, labels: Sequence[str], times: Sequence[str], means: np.ndarray, setting: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """Marks the rows and the columns of `means` to keep. `setting` is the layout's `gaps`."""
    known = ~np.isnan(means)
    rows, columns = _with_any_value(table, labels, times, known)
    gaps = ~known & rows[:, None] & columns
    if not gaps.any():
        return rows, columns

    whole_rows = rows & ~gaps.any(axis=1)
    whole_columns = columns & ~gaps.any(axis=0)
    cells = first_few(repr(f"{labels[i]} at {times[t]}") for i, t in np.argwhere(gaps))
    found = f"the panel lacks {gaps.sum():,} of its {rows.sum() * columns.sum():,} cells: {cells}"
    advice = (
        f"`gaps: drop_times` keeps {whole_columns.sum():,} of {columns.sum():,} times, and `gaps: drop_subpopulations` "
        f"keeps {whole_rows.sum():,} of {rows.sum():,} subgroups; `first_time`, `last_time` and `exclude` narrow "
        "the panel first"
    )
    most_times_would_go = 2 * whole_columns.sum() < columns.sum()
    most_subpopulations_would_stay = 2 * whole_rows.sum() > rows.sum()

    if setting == "drop_subpopulations" or (not setting and most_times_would_go and most_subpopulations_would_stay):
        if not whole_rows.any():
            raise table.error(f"{found}. {advice}")
        text = f"{found}. Subgroups with gaps are left out: {_counted(labels, gaps.any(axis=1))}"
        if setting:
            table.note(text, Kind.LEFT_OUT)
        else:
            table.warn(f"{text}. {advice}", Kind.GAPS)
        return whole_rows, columns

    if whole_columns.sum() < 2:
        raise table.error(f"{found}. {advice}")
    text = f"{found}. Times with gaps are left out: {_counted(times, gaps.any(axis=0))}"
    kept = np.flatnonzero(whole_columns)
    if gaps[:, kept[0] : kept[-1]].any():
        table.warn(f"{text}. A window of consecutive times skips them. {advice}", Kind.GAPS)
    elif most_times_would_go and not setting:
        table.warn(f"{text}. {advice}", Kind.GAPS)
    else:
        table.note(f"{text}. {advice}", Kind.GAPS)
    return rows, whole_columns


def _with_any_value(
    table: Table, labels: Sequence[str], times: Sequence[str], known: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    if not known.any():
        raise table.error("the panel has no values")
    rows = known.sum(axis=1) > 0
    columns = known.sum(axis=0) > 0
    if not columns.all():
        table.note(f"times without any value are left out: {_counted(times, ~columns)}", Kind.LEFT_OUT)
    if not rows.all():
        table.note(f"subgroups without any value are left out: {_counted(labels, ~rows)}", Kind.LEFT_OUT)
    return rows, columns


def _counted(names: Sequence[str], chosen: np.ndarray) -> str:
    return f"{chosen.sum():,} ({first_few(map(quoted, compress(names, chosen)), 8)})"
