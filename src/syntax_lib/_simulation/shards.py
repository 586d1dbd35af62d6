"""Simulated trials as the rows of a shard, and writing one."""

import json
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from .._storage import FORMAT_VERSION, atomic, fingerprint
from .._version import __version__
from .run import Finished, Scores, score

_COUNTS = ("tp", "fp", "tn", "fn", "treated", "undecided", "screened")
# Without a stored Arrow schema, readers show the metadata that is added after the last row.
_PARQUET = {"write_page_checksum": True, "write_statistics": False, "store_schema": False}


def as_table(finished: Finished, scores: Scores) -> pa.Table:
    """One row for each trial and checkpoint. What is measured only at the horizon is null before it."""
    plan = finished.trials.schedule
    checkpoints, trials = plan.checkpoints, len(finished.numbers)
    columns = {"trial": np.repeat(finished.numbers, len(checkpoints)), "patients": np.tile(checkpoints, trials)}
    columns |= {name: scores.curves[name].ravel() for name in _COUNTS}
    columns["threshold"] = np.tile(plan.thresholds, trials)
    at_horizon = columns["patients"] == checkpoints[-1]
    for name, values in scores.finals.items():
        known = at_horizon & (name != "lambda_used" or finished.trials.design.uses_lambda)
        buffers = [np.packbits(known, bitorder="little"), np.repeat(values.astype(float), len(checkpoints))]
        columns[name] = pa.Array.from_buffers(pa.float64(), len(known), list(map(pa.py_buffer, buffers)))
    return pa.table(columns)


def write_shard(path: Path, batches: Iterable[Finished], settings: dict[str, Any]) -> None:
    """One row group for each batch, so that memory does not grow with the trials."""
    totals: dict[str, Any] = {}
    with atomic(path) as partial, ExitStack() as stack:
        writer = None
        for finished in batches:
            scores = score(finished)
            table = as_table(finished, scores)
            totals = {name: totals.get(name, 0) + counts for name, counts in scores.by_subpopulation.items()}
            writer = writer or stack.enter_context(pq.ParquetWriter(partial, table.schema, **_PARQUET))
            writer.write_table(table)
        record = {
            "format": FORMAT_VERSION,
            "version": __version__,
            "fingerprint": fingerprint(settings),
            "settings": settings,
            "checkpoints": finished.trials.schedule.checkpoints.tolist(),
            "subpopulations": {name: counts.tolist() for name, counts in totals.items()},
        }
        assert writer is not None
        writer.add_key_value_metadata({"syntax": json.dumps(record)})
