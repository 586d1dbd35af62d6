"""A user's metric: loading its file, and checking what it declares and returns."""

import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..model.claims import STATUSES
from ..plugins.plugin import Plugin
from ..support.errors import suggest
from . import BUILT_IN
from .metric import BY_SUBPOPULATION, ROWS, TOTALS, Metric, define, ratio_columns

# A metric names columns of the summary, which must not replace any other.
_RESERVED = (
    *BUILT_IN,
    *("experiment", "environment", "horizon", "algorithm", "lambda", "trials", "error", "threshold", "lifted"),
    *("reference", "reference_lambda", "patients_to_match", "sample_size", "degrees_of_freedom", "design"),
    *("worst_fpr", "worst_fpr_note", "worst_subpopulation", "error_control", "error_level", "design_warnings"),
    "target_power",
)
_ARRAYS = ROWS + BY_SUBPOPULATION + TOTALS
_ENDINGS = ("_se", "_sd", "_difference", "_low", "_high", "_left_out", "_spread", "_p10", "_p50", "_p90", "_max")


class OwnMetric(NamedTuple):
    metric: Metric
    plugin: Plugin


def load_metric(path: Path) -> OwnMetric:
    plugin = Plugin(path, "measure")
    metric = define(path.stem, plugin.module)
    if metric.name.casefold() in _RESERVED or metric.name.casefold().endswith(_ENDINGS):
        raise plugin.error(f"the summary uses the name {metric.name!r}, or its ending, for itself; rename the file")
    if not metric.inputs:
        raise plugin.error("measure() must name the arrays that it needs, as in measure(benefit, selected)")
    for name in metric.inputs:
        if name not in _ARRAYS:
            raise plugin.error(f"measure() asks for the unknown array {name!r}; {suggest(name, _ARRAYS)}")
    if not isinstance(metric.title, str) or not metric.title.strip() or not metric.title.isprintable():
        raise plugin.error("TITLE must be one line of text")
    for name in ("percent", "root", "spread"):
        if not isinstance(getattr(metric, name), bool):
            raise plugin.error(f"{name.upper()} must be True or False")
    if metric.root and metric.spread:
        raise plugin.error("use ROOT or SPREAD, not both")
    better = metric.better
    is_ideal_value = isinstance(better, int | float) and not isinstance(better, bool) and math.isfinite(better)
    if not is_ideal_value and better not in ("lower", "higher", None):
        raise plugin.error('BETTER must be "lower", "higher" or the ideal value')
    # Always stored, so that no later step runs the user's code.
    checked = replace(metric, columns=ratio_columns(metric.name), measure=partial(_checked, plugin, metric))
    return OwnMetric(replace(checked, inputs=tuple(dict.fromkeys([*metric.inputs, "selected"]))), plugin)


def _of_trials(arrays: dict[str, Any], trials: slice) -> dict[str, Any]:
    return {name: None if array is None else array[trials] for name, array in arrays.items()}


def _checked(plugin: Plugin, metric: Metric, **arrays: Any) -> tuple[np.ndarray, np.ndarray]:
    """Each trial's numerator and denominator."""
    trials = len(arrays["selected"])
    widths = [array.shape[1] for array in arrays.values() if np.ndim(array) == 2]
    if trials > 1 and trials in widths:  # in a square batch, a sum over the wrong axis would have the right shape
        first = _checked(plugin, metric, **_of_trials(arrays, slice(1)))
        rest = _checked(plugin, metric, **_of_trials(arrays, slice(1, None)))
        return np.concatenate([first[0], rest[0]]), np.concatenate([first[1], rest[1]])
    if "duration" in metric.inputs and arrays["duration"] is None:
        raise plugin.error("measure() asks for duration, which needs an environment with accrual_rate and follow_up")
    given = {name: arrays[name].copy() for name in metric.inputs}  # so that an edit in place harms no other metric
    if "status" in given:
        given["status"] = np.array(STATUSES)[given["status"]]
    with np.errstate(all="ignore"):  # what is returned gets checked
        result = plugin.guarded(lambda: plugin.module.measure(**given))
    if result is None or (isinstance(result, tuple) and len(result) != 2):
        raise plugin.error("measure() must return an array, or a numerator and a denominator")
    parts = []
    for part in result if isinstance(result, tuple) else [result]:
        shape: tuple[int, ...] = (trials,)
        if getattr(part, "ndim", 1) > 1:
            shape += (part.shape[1] if part.shape[1] in widths else widths[0],)
        parts.append(plugin.array("what measure() returns", part, shape).reshape(trials, -1))
    numerator, denominator = parts if len(parts) == 2 else (parts[0], np.ones_like(parts[0]))
    if (denominator < 0).any() or (metric.root and (numerator < 0).any()):
        raise plugin.error("a denominator must not be negative, and nor must a value under ROOT")
    return numerator.sum(axis=1), denominator.sum(axis=1)
