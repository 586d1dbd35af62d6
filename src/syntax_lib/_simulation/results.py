"""Simulated trials as the rows of a shard."""

import numpy as np
import pyarrow as pa

from .run import Finished, Scores


def as_table(finished: Finished, scores: Scores) -> pa.Table:
    """One row for each trial and checkpoint. What is measured only at the horizon is null before it."""
    checkpoints = np.flatnonzero(finished.trials.schedule.checkpoint_after >= 0) + 1
    trials, each = len(finished.numbers), len(checkpoints)
    columns = {"trial": np.repeat(finished.numbers, each), "patients": np.tile(checkpoints, trials)}
    columns |= {name: scores.curves[name].ravel() for name in ("tp", "fp", "tn", "fn", "treated", "undecided", "screened")}
    valid = pa.py_buffer(np.packbits(columns["patients"] == checkpoints[-1], bitorder="little"))
    for name, values in scores.finals.items():
        spread = np.repeat(values.astype(float), each)
        if name != "lambda_used" or finished.trials.design.uses_lambda:
            columns[name] = pa.Array.from_buffers(pa.float64(), len(spread), [valid, pa.py_buffer(spread)])
        else:
            columns[name] = pa.nulls(len(spread), pa.float64())
    return pa.table(columns)
