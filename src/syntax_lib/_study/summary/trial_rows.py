"""Rows that a user hands in, as the trials of each case. What cannot be told apart or put in order is refused."""

import json
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._core.metrics import BUILT_IN
from ..._core.metrics.metric import IMPLIED
from ..._core.support.errors import InputError
from ..plan import CASE_KEYS
from ..storage import Row
from .accumulator import Arrays

WORLD_KEYS = ("experiment", "environment", "horizon")  # a case and its reference have these in common
_COUNTS = ("trial", "patients", "tp", "fp", "tn", "fn", "treated", "undecided", "screened", "enrolled")
_NOT_IN_FORMAT_1 = "enrolled"
_SCORES = {"duration", *(column for metric in BUILT_IN.values() for column in metric.columns)} - set(IMPLIED)
_MATCHES_BEYOND_CHANCE = 5  # two seeds do not agree on all their trials if so many of those differ from one another
_ADD_SEEDS = "give each seed's rows a column `seed`, and each design's a column `algorithm`"


@dataclass
class CaseTrials:
    """One case at its last checkpoint."""

    place: str  # how a message names it
    keys: Row
    patients: int
    by_seed: dict[Any, Arrays]  # each column has a value for each trial, in the order of their numbers
    has_named_seeds: bool  # if not, they are numbered in the order of the rows
    redraw: str | None  # as `simulate` noted it, if the rows still carry that


def worlds_of(columns: Arrays) -> np.ndarray:
    """[trial, 2 or 3]: what the rows tell of each trial's true effects. No design changes it."""
    known = [columns["tp"] + columns["fn"], columns["fp"] + columns["tn"]]
    if "benefit_possible" in columns:
        known.append(columns["benefit_possible"])
    return np.column_stack(known)


def are_alike(worlds: np.ndarray, others: np.ndarray) -> bool:
    """In all that both tell. The tolerance lets rows pass through a text file."""
    known = min(worlds.shape[1], others.shape[1])
    return np.allclose(worlds[:, :known], others[:, :known], rtol=1e-9, atol=0)


def cases_in(rows: Any, name: str) -> list[CaseTrials]:
    """In the order in which they first appear. `name` is the argument's."""
    table = _as_table(rows, name)
    keys = [key for key in CASE_KEYS if key in table.column_names]
    redraw = _noted_redraw(table)
    cases = []
    for values, part in _split(table, keys):
        place = ", ".join([name, *(f"{key} {value}" for key, value in values.items())])
        last = _last_checkpoint(part, place)
        has_named_seeds = "seed" in last.column_names
        by_seed = _named_seeds(last, place) if has_named_seeds else _seeds_in_turn(last, place)
        patients = int(last["patients"][0].as_py())
        cases.append(CaseTrials(place, values, patients, by_seed, has_named_seeds, redraw))
    return cases


def _noted_redraw(table: pa.Table) -> str | None:
    """Joined tables keep the first one's metadata, which does not speak for other environments."""
    for key in ("experiment", "environment"):
        if key in table.column_names and len(table[key].unique()) > 1:
            return None
    noted = json.loads((table.schema.metadata or {}).get(b"syntax", "{}"))
    redraw: str | None = noted.get("redraw")
    return redraw


def _counts_in(table: pa.Table) -> list[str]:
    return [column for column in _COUNTS if column in table.column_names]


def _as_table(rows: Any, name: str) -> pa.Table:
    try:
        table = rows if isinstance(rows, pa.Table) else pa.table(rows)
    except (TypeError, ValueError, pa.ArrowException) as error:
        raise InputError(f"{name} should be an Arrow table or a data frame, not {type(rows).__name__}") from error
    if missing := [column for column in _COUNTS if column not in (*table.column_names, _NOT_IN_FORMAT_1)]:
        raise InputError(f"{name} lacks {', '.join(missing)}; give the columns of `simulate` without `detail`")
    if not len(table):
        raise InputError(f"{name} is empty")
    for column in _counts_in(table):
        values = table[column].to_numpy()
        if values.dtype.kind not in "iuf" or not ((values >= 0) & (values % 1 == 0)).all():
            raise InputError(f"{name}: {column} should hold a whole number of 0 or more in every row")
    if "seed" in table.column_names and table["seed"].null_count:
        raise InputError(f"{name}: some rows have no seed")
    return table


def _split(table: pa.Table, keys: list[str]) -> list[tuple[Row, pa.Table]]:
    """The rows of each combination of the keys, in their given order."""
    if not keys:
        return [({}, table)]
    numbered = table.select(keys).unify_dictionaries().append_column("row", pa.array(np.arange(len(table))))
    groups = numbered.group_by(keys, use_threads=False).aggregate([("row", "list"), ("row", "min")])
    groups = groups.sort_by("row_min")
    pairs = zip(groups.select(keys).to_pylist(), groups["row_list"], strict=True)
    return [(values, table.take(positions.values)) for values, positions in pairs]


def _last_checkpoint(table: pa.Table, place: str) -> pa.Table:
    patients = table["patients"].to_numpy()
    is_last = patients == patients.max()
    if "benefit_possible" in table.column_names:  # only a trial's end has it
        ends_earlier = ~is_last & ~np.isnan(_numbers(table, "benefit_possible"))
        if ends_earlier.any():
            raise InputError(
                f"{place}: some trials have a horizon of {patients[ends_earlier][0]:.0f}, and others go on to "
                f"{patients.max():.0f}; summarise each by itself, or add a column `horizon`"
            )
    last = table.filter(is_last)
    is_crowded = np.unique(patients, return_counts=True)[1].max() > len(last)
    if is_crowded or _count_trials(table) > _count_trials(last):
        raise InputError(
            f"{place}: some trials have no row at the last checkpoint, {patients.max():.0f} patients; "
            "keep or drop whole trials, or keep one checkpoint"
        )
    return last


def _count_trials(table: pa.Table) -> int:
    keys = [key for key in ("seed", "trial") if key in table.column_names]
    return len(table.select(keys).unify_dictionaries().group_by(keys).aggregate([]))


def _numbers(table: pa.Table, column: str) -> np.ndarray:
    """A null becomes NaN."""
    try:
        return np.asarray(pc.cast(table[column], pa.float64()).to_numpy())
    except pa.ArrowException as error:
        raise InputError(f"the column {column} should hold numbers: {error}") from None


def _columns(table: pa.Table) -> Arrays:
    """Without the scores that some trial lacks."""
    columns = {name: table[name].to_numpy().astype(np.int64) for name in _counts_in(table)}
    for name in _SCORES.intersection(table.column_names):
        values = _numbers(table, name)
        if not np.isnan(values).any():
            columns[name] = values
    return columns


def _by_seed(last: pa.Table, seeds: list[Any]) -> dict[Any, Arrays]:
    columns = _columns(last)
    positions = defaultdict(list)
    for position in np.argsort(columns["trial"], kind="stable"):
        positions[seeds[position]].append(position)
    return {seed: {name: values[rows] for name, values in columns.items()} for seed, rows in positions.items()}


def _named_seeds(last: pa.Table, place: str) -> dict[Any, Arrays]:
    by_seed = _by_seed(last, last["seed"].to_pylist())
    for seed, columns in by_seed.items():
        repeated = columns["trial"][1:][np.diff(columns["trial"]) == 0]
        if len(repeated):
            raise InputError(
                f"{place}: trial {repeated[0]} of seed {seed} is there more than once; drop the copies, or tell "
                f"the cases apart by a column called one of {', '.join(CASE_KEYS)}"
            )
    _check_no_copies(by_seed, place)
    return by_seed


def _check_no_copies(by_seed: dict[Any, Arrays], place: str) -> None:
    """As when a loop labels its rows with a seed that it does not pass to `simulate`."""
    first_with: dict[bytes, Any] = {}
    for seed, columns in by_seed.items():
        results = np.column_stack([values for name, values in columns.items() if name != "trial"])
        first = first_with.setdefault(results.tobytes(), seed)
        if first != seed and len(np.unique(results, axis=0)) >= _MATCHES_BEYOND_CHANCE:
            raise InputError(f"{place}: seeds {first} and {seed} have the very same trials; pass each to `simulate`")


def _seeds_in_turn(last: pa.Table, place: str) -> dict[Any, Arrays]:
    """Without a column `seed`, the rows are one seed's in any order, or whole tables one after the other."""
    trials = last["trial"].to_numpy()
    if len(np.unique(trials)) == len(trials):
        return _by_seed(last, [0] * len(trials))
    is_first = trials == 0
    follows = np.append(False, np.diff(trials) == 1)
    if not (is_first | follows).all():
        raise InputError(f"{place}: trial numbers repeat, and the order does not show the seeds; {_ADD_SEEDS}")
    by_seed = _by_seed(last, (np.cumsum(is_first) - 1).tolist())
    _check_seeds_differ(by_seed, place)
    return by_seed


def _check_seeds_differ(by_seed: dict[Any, Arrays], place: str) -> None:
    """Two runs of one seed are not independent, and only their worlds can show that these are not such runs."""
    shared = min(len(columns["trial"]) for columns in by_seed.values())
    worlds = {worlds_of(columns)[:shared].astype(np.float32).tobytes() for columns in by_seed.values()}
    if len(worlds) < len(by_seed):
        raise InputError(
            f"{place}: trial numbers repeat with the same true effects, so these may be copies or different "
            f"designs, and not different seeds; {_ADD_SEEDS}"
        )
