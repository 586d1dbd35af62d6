"""What the panels of an experiment's figures show: which rows, which metrics, and under which title."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from ..._core.metrics.metric import Metric
from ..._core.support.validation import distinct
from ..storage import Row
from .drawing import wrapped
from .results import Results
from .rows import grouped

_MOST_LINES = 5  # for the lambdas of one design


class Panel(NamedTuple):
    """A row of plots, with one for each metric."""

    title: str
    rows: list[Row]
    metrics: list[Metric]


def rate_metrics(results: Results) -> list[Metric]:
    return [results.metric(name) for name in ("fpr", "tpr", "error")]


def further_metrics(results: Results, experiment: str) -> list[Metric]:
    return [results.metric("false_discovery_rate"), results.metric("benefit_share"), *results.own_metrics(experiment)]


def designs_of(rows: Iterable[Row]) -> list[str]:
    return distinct(row["design"] for row in rows)


def thinned(
    rows: Sequence[Row], most: int = _MOST_LINES, within: Callable[[Row], Hashable] = lambda row: row["algorithm"]
) -> list[Row]:
    """The rows of a few titles in each group, so that they can be told apart. By default, a few lambdas."""
    kept = set()
    for variants in grouped(rows, within).values():
        designs = designs_of(variants)
        kept |= {designs[round(i)] for i in np.linspace(0, len(designs) - 1, most)}
    return [row for row in rows if row["design"] in kept]


def is_defined(metric: Metric, rows: Iterable[Row]) -> bool:
    return any(row[metric.name] is not None for row in rows)


def with_values(results: Results, panels: Sequence[Panel]) -> tuple[list[Panel], str]:
    """Without the plots that would be empty, and the sentences that say why those are missing."""
    kept = []
    places: dict[str, list[str]] = {}  # the panels' titles, by what they lack
    for panel in panels:
        defined = [metric for metric in panel.metrics if is_defined(metric, panel.rows)]
        if defined:
            kept.append(panel._replace(metrics=defined))
        missing = [metric for metric in panel.metrics if metric not in defined]
        for reason, metrics in _by_reason(results, missing, panel.rows).items():
            lack = f"where {reason}: {', '.join(metric.title for metric in metrics)}"
            places.setdefault(lack, []).append(f"“{panel.title.strip()}”")
    return kept, " ".join(f"Not shown for {', '.join(titles)}, {lack}." for lack, titles in places.items())


def _by_reason(results: Results, missing: list[Metric], rows: list[Row]) -> dict[str, list[Metric]]:
    found: dict[str, list[Metric]] = {}
    for metric in missing:
        found.setdefault(_why_undefined(results, metric, rows), []).append(metric)
    return found


def _why_undefined(results: Results, metric: Metric, rows: list[Row]) -> str:
    if metric.name not in ("fpr", "tpr", "error", "benefit_share"):
        return "no trial has a value"
    has_benefit = any(row["tpr"] is not None for row in rows)
    noun = results.environment(rows[0]).claim_noun
    return f"every {noun} benefits" if has_benefit else f"no {noun} benefits"


def all_rows(panels: Iterable[Panel]) -> list[Row]:
    return [row for panel in panels for row in panel.rows]


def set_title(plot: Axes, title: str, width: int = 40) -> None:
    plot.set_title(wrapped(title, width), loc="left")
