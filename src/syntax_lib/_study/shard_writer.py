"""Simulated trials as the rows of a shard, and writing one."""

import json
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from .._core.environments.scenario import Goal, Scenario, meets
from .._core.metrics.distribution import Sizes
from .._core.metrics.metric import BY_SUBPOPULATION, Metric
from .._core.metrics.scoring import stored_parts
from .._core.model.claims import BENEFIT, FUTILE, HARM
from .._core.simulation.scoring import Finished
from .._core.simulation.success import successes
from .._core.support.atomic import atomic
from .._core.support.digests import fingerprint
from .._version import __version__
from . import seal
from .storage import FORMAT_VERSION

_COUNTS = ("tp", "fp", "tn", "fn", "treated", "undecided", "screened", "enrolled")
# Without a stored Arrow schema, readers show the metadata that is added after the last row.
_PARQUET = {"write_page_checksum": True, "write_statistics": False, "store_schema": False}

Scores = dict[str, np.ndarray | None]  # by column, a value for each trial; None if the design or environment has none


def score(finished: Finished, own: Iterable[Metric] = ()) -> Scores:
    """What is measured only at the horizon. `own` are the user's metrics, beside the built-in ones."""
    counts = {name: finished.curves[name][:, -1] for name in _COUNTS}
    by_subpopulation = {name: getattr(finished, name) for name in BY_SUBPOPULATION}
    parts = stored_parts({**finished.rows, **by_subpopulation, **counts, "duration": finished.duration}, own)
    lam = finished.read(finished.trials.analysed.lam) if finished.trials.design.uses_lambda else None
    return {**parts, "lambda_used": lam, "duration": finished.duration}


def as_table(finished: Finished, scores: Scores, goal: Goal | None = None) -> pa.Table:
    """One row for each trial and checkpoint. The scores are null before the last checkpoint."""
    checkpoints = finished.trials.checkpoints
    trials = len(finished.numbers)
    all_null = pa.nulls(trials * len(checkpoints), pa.float64())
    columns = {
        "trial": np.repeat(finished.numbers, len(checkpoints)),
        "patients": np.tile(checkpoints, trials),
        **{name: finished.curves[name].ravel() for name in _COUNTS},
        "threshold": np.tile(finished.trials.thresholds, trials) if finished.has_threshold else all_null,
    }
    if goal is not None:
        columns["success"] = successes(finished, goal).ravel().astype(np.int64)
    # For speed, the scores' columns share one bitmap of nulls and one block of memory.
    is_valid = pa.py_buffer(np.packbits(columns["patients"] == checkpoints[-1], bitorder="little"))
    block = np.zeros((len(scores), trials, len(checkpoints)))
    for (name, values), column in zip(scores.items(), block, strict=True):
        if values is None:
            columns[name] = all_null
        else:
            column[:, -1] = values
            columns[name] = pa.Array.from_buffers(pa.float64(), column.size, [is_valid, pa.py_buffer(column)])
    return pa.table(columns)


class ClaimTotals:
    """Each claim's sums over the trials, at the horizon. A shard holds them in its footer."""

    def __init__(self) -> None:
        self._sums: dict[str, np.ndarray] = {}
        self._sizes = Sizes()

    def add(self, finished: Finished) -> None:
        rows = finished.rows
        is_null = finished.beyond_null <= 0
        counts = {
            "selected": rows["selected"],
            "null": is_null,
            "null_selected": rows["selected"] & is_null,
            "patients": rows["n_enrolled"],
            "patients_squared": rows["n_enrolled"] ** 2,
            "treated": rows["n_assigned_treatment"],
        }
        for name, values in counts.items():
            self._sums[name] = self._sums.get(name, 0) + values.sum(axis=0)
        self._sizes.add(rows["n_enrolled"])

    def sums(self) -> dict[str, list[int]]:
        return {name: values.tolist() for name, values in self._sums.items()}

    def sizes(self) -> dict[str, list[int]]:
        return self._sizes.record()


class Chances:
    """In how many trials each thing happened that the table of scenarios shows. A shard holds them in its footer."""

    def __init__(self) -> None:
        self._counts: dict[str, np.ndarray] = {}

    def add(self, finished: Finished) -> None:
        selected = finished.rows["selected"]
        benefits = finished.beyond_null > 0
        happened = {
            "any": meets("any", selected, benefits),
            "all": meets("all", selected, benefits),
            "any_false": (selected & ~benefits).any(axis=1),
            "any_selected": selected.any(axis=1),
        }
        prepared = finished.trials.prepared
        protocol = prepared.protocol
        status = finished.read(finished.trials.analysed.status, int)
        if not protocol.has_a_claim_for_each_subpopulation:
            helped = protocol.claims.mean(finished.subpopulation_benefit > 0, protocol.prevalence)
            is_early = finished.decided_at <= len(prepared.looks or ())
            happened |= {
                "any_in_part": (selected & benefits & (helped < 1)).any(axis=1),
                "dropped": is_early & np.isin(status, (FUTILE, HARM)),
                "helped": helped,  # this and the effect are summed for their means
                "effect": finished.rows["effect"],
            }
        if prepared.design.decides and prepared.design.closes and prepared.looks:
            looks = np.arange(1, len(prepared.looks) + 1)
            at_look = finished.decided_at[:, :, None] == looks  # [trial, claim, look]
            for name, verdict in {"benefit": BENEFIT, "futility": FUTILE, "harm": HARM}.items():
                happened[name] = at_look & (status[:, :, None] == verdict)
            happened["end"] = finished.decided_at.max(axis=1)[:, None] == looks
        for name, values in happened.items():
            self._counts[name] = self._counts.get(name, 0) + values.sum(axis=0)

    def counts(self) -> dict[str, Any]:
        return {name: values.tolist() for name, values in self._counts.items()}


def write_shard(
    path: Path,
    batches: Iterable[Finished],
    settings: dict[str, Any],
    own: Sequence[Metric] = (),
    scenario: Scenario | None = None,
) -> None:
    with atomic(path) as partial:
        _write_parquet(partial, batches, settings, own, scenario)
        seal.fill_in(partial)


def _write_parquet(
    path: Path, batches: Iterable[Finished], settings: dict[str, Any], own: Sequence[Metric], scenario: Scenario | None
) -> None:
    """One row group for each batch, so that memory does not grow with the trials."""
    totals = ClaimTotals()
    chances = Chances()
    with ExitStack() as stack:
        writer = None
        for finished in batches:
            totals.add(finished)
            if scenario:
                chances.add(finished)
            table = as_table(finished, score(finished, own), scenario.goal if scenario else None)
            if writer is None:
                writer = stack.enter_context(pq.ParquetWriter(path, table.schema, **_PARQUET))
            writer.write_table(table)
        footer = {
            "format": FORMAT_VERSION,
            "version": __version__,
            "fingerprint": fingerprint(settings),
            "settings": settings,
            "checkpoints": finished.trials.checkpoints.tolist(),
            "subpopulations": totals.sums(),
            "sizes": totals.sizes(),
        }
        if scenario:
            protocol = finished.trials.protocol
            footer |= {
                "chances": chances.counts(),
                "looks": finished.trials.prepared.looks,
                "final_events": protocol.final_events,
            }
        assert writer is not None
        writer.add_key_value_metadata({"syntax": json.dumps(footer), seal.KEY: seal.BLANK})
