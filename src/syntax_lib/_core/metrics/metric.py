"""The form of a metric: a module with a `measure` function, whose arguments name the arrays that it needs.

Every metric is a ratio of two sums over trials, so the summary needs only each trial's numerator and denominator.
"""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from types import ModuleType
from typing import Any

import numpy as np

# What `measure` can ask for: arrays of [trial, claim], [trial, subpopulation] and [trial]. Shards hold the totals.
ROWS = (
    *("effect", "estimate", "std_error", "lower", "upper", "benefit", "estimated_benefit", "estimation_error"),
    *("selected", "decided", "status", "n_control", "n_treated", "n_enrolled"),
)
BY_SUBPOPULATION = ("subpopulation_benefit", "subpopulation_selected")  # in which nobody counts twice
TOTALS = ("tp", "fp", "tn", "fn", "treated", "undecided", "screened", "enrolled", "duration")
# Denominators that follow from the totals, and so need no column of their own.
IMPLIED: dict[str, Callable[[Mapping[str, np.ndarray]], np.ndarray]] = {
    "selected_count": lambda totals: totals["tp"] + totals["fp"],
    "decided_count": lambda totals: totals["tp"] + totals["fp"] + totals["tn"] + totals["fn"] - totals["undecided"],
}
OPTIONS = ("TITLE", "PERCENT", "BETTER", "ROOT", "SPREAD")


@dataclass(frozen=True)
class Metric:
    name: str
    title: str
    description: str = ""
    percent: bool = False  # a fraction, which tables and figures show in percent
    better: str | float | None = None  # "lower", "higher", or the ideal value
    root: bool = False  # report the square root of the ratio
    spread: bool = False  # also report the SD and percentiles between trials
    columns: tuple[str, ...] = ()  # where shards hold the numerator and denominator; none if the totals give them
    inputs: tuple[str, ...] = ()
    measure: Callable[..., Any] | None = field(default=None, compare=False)

    def described(self) -> dict[str, Any]:
        """Plain data, from which `Metric(**data)` can summarise and present it without running its code."""
        return {item.name: getattr(self, item.name) for item in fields(self) if item.name != "measure"}

    def parts(self, arrays: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray | None]:
        """The numerator and the denominator, which is None for a plain mean."""
        assert self.measure is not None
        result = self.measure(**{name: arrays[name] for name in self.inputs})
        return result if isinstance(result, tuple) else (result, None)


def ratio_columns(name: str) -> tuple[str, str]:
    return f"{name}_numerator", f"{name}_denominator"


def define(name: str, module: ModuleType) -> Metric:
    inputs = tuple(inspect.signature(module.measure).parameters)
    options: dict[str, Any] = {"title": name} | {
        key.lower(): getattr(module, key) for key in OPTIONS if hasattr(module, key)
    }
    columns = getattr(module, "COLUMNS", () if set(inputs) <= set(TOTALS) else ratio_columns(name))
    description = " ".join((module.__doc__ or "").strip().split("\n\n")[0].split())
    return Metric(name, description=description, columns=columns, inputs=inputs, measure=module.measure, **options)
