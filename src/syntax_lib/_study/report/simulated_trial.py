"""A picture of one simulated trial: who was recruited when, and how each estimate moved against the truth."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Patch

from .drawing import wrapped

_MOST_PANELS = 30
_COLUMNS = 5
_MOST_LABELS = 50
_BAND: dict[str, Any] = {"color": "#0072B2", "alpha": 0.15, "linewidth": 0}
_ARMS = {"control": ("#E69F00", -0.17), "treatment": ("#0072B2", 0.17)}
_VERDICTS = {
    "benefit": ("#009E73", "^"),
    "futile": ("#555555", "x"),
    "dropped": ("#555555", "x"),
    "harm": ("#D55E00", "v"),
}


_Arrays = dict[str, np.ndarray]  # by column


def _arrays(table: pa.Table) -> _Arrays:
    return {name: table[name].to_numpy() for name in table.column_names}


def _paths(estimates: pa.Table) -> _Arrays:
    """Each column as [checkpoint, claim], with the largest true effect first."""
    columns = _arrays(estimates)
    claims = int((columns["patients"] == columns["patients"][0]).sum())
    order = np.argsort(-columns["effect"][:claims], kind="stable")
    return {name: values.reshape(-1, claims)[:, order] for name, values in columns.items()}


def simulated_trial(
    patients: pa.Table,
    estimates: pa.Table,
    minimum: float,
    title: str,
    members: Sequence[str] = (),
    effect_label: str = "Treated minus control",
    noun: str | None = None,
) -> Figure:
    """From one trial's rows of `simulate`, by detail. `minimum` is the minimum effect, as treated minus control.

    If the estimates are of populations, `members` are the labels of all subpopulations.
    """
    paths = _paths(estimates)
    labels = list(members) or paths["subpopulation"][0].tolist()
    claims = paths["effect"].shape[1]
    panels = min(claims, _MOST_PANELS)
    rows = math.ceil(panels / _COLUMNS)
    heights = [0.9 + 0.14 * min(len(labels), _MOST_LABELS), 0.9 + 1.05 * rows]
    figure = Figure(figsize=(8.4, sum(heights) + 0.6), layout="constrained")
    above, below = figure.subfigures(2, 1, squeeze=False, height_ratios=heights)[:, 0]

    timeline = above.subplots()
    _draw_recruitment(timeline, _arrays(patients), labels, paths["patients"][-1, 0])
    if not members:
        _draw_verdicts(timeline, paths, np.indices(paths["status"].shape)[1])
        timeline.set_ylabel("Largest true effect first")
    timeline.set_title(f"{title}: who was recruited when")
    timeline.legend(loc="upper left", bbox_to_anchor=(1, 1), handlelength=1)

    plots = below.subplots(rows, min(panels, _COLUMNS), sharex=True, sharey=True, squeeze=False).ravel()
    shown = np.linspace(0, claims - 1, panels).round().astype(int)
    for plot, i in zip(plots, shown, strict=False):
        _draw_estimate(plot, {name: values[:, i] for name, values in paths.items()}, minimum)
        if members:  # a population has no row above
            _draw_verdicts(plot, {name: values[:, [i]] for name, values in paths.items()}, paths["estimate"][:, [i]])
    for spare in range(panels, len(plots)):
        plots[spare].set_axis_off()
        plots[spare - _COLUMNS].tick_params(labelbottom=True)
    plots[0].set_ylim(*_effect_range(paths, minimum))
    _label_estimates(below, panels, claims, noun or ("population" if members else "subpopulation"), effect_label)

    # Older Matplotlib refuses a subfigure's own band in the figure's legend.
    band = Patch(**_BAND, label="± 1.96 standard errors")
    lines = {line.get_label(): line for plot in plots for line in plot.lines}
    figure.legend(handles=[*lines.values(), band], loc="outside lower center", ncols=4)
    return figure


def _draw_recruitment(plot: Axes, patients: _Arrays, labels: list[str], horizon: int) -> None:
    height_of = {label: i for i, label in enumerate(labels)}
    heights = np.array([height_of[label] for label in patients["subpopulation"]])
    for arm, (colour, shift) in _ARMS.items():
        own = patients["arm"] == arm
        plot.plot(patients["patient"][own], heights[own] + shift, "|", color=colour, markersize=3.5, label=arm.title())
    step = math.ceil(len(labels) / _MOST_LABELS)
    plot.set_yticks(range(0, len(labels), step), [label[:40] for label in labels[::step]], fontsize=7)
    plot.set(ylim=(len(labels) - 0.4, -0.6), xlim=(0, horizon + 1), xlabel="Patient")


def _draw_verdicts(plot: Axes, paths: _Arrays, heights: np.ndarray) -> None:
    """A threshold's verdict may come and go, so each is marked at the checkpoint from which it stood to the end."""
    status = paths["status"]
    checkpoints_stood = np.cumprod(status[::-1] == status[-1], axis=0).sum(axis=0)
    first = len(status) - checkpoints_stood
    for verdict, (colour, marker) in _VERDICTS.items():
        given = np.flatnonzero(status[-1] == verdict)
        if len(given):
            at = first[given], given
            plot.plot(
                paths["patients"][at], heights[at], marker, color=colour, label=f"Verdict: {verdict}", clip_on=False
            )


def _draw_estimate(plot: Axes, path: _Arrays, minimum: float) -> None:
    is_known = np.isfinite(path["std_error"])
    estimate = np.where(is_known, path["estimate"], np.nan)
    reach = np.where(is_known, 1.96 * path["std_error"], np.nan)
    plot.plot(path["patients"], estimate, color="#0072B2", label="Estimate", marker="." if len(estimate) < 5 else None)
    plot.fill_between(path["patients"], estimate - reach, estimate + reach, **_BAND)
    plot.axhline(path["effect"][0], color="#D55E00", linestyle="--", linewidth=1, label="True effect")
    plot.axhline(minimum, color="black", linewidth=0.6, label="Minimum effect")
    plot.set_title(wrapped(path["subpopulation"][0][:50], 26), fontsize=7.5, pad=2)
    plot.tick_params(labelsize=7)
    plot.grid(False)


def _effect_range(paths: _Arrays, minimum: float) -> tuple[float, float]:
    """Wide enough for the truths and the final estimates. The early estimates may run off the edge."""
    is_known = np.isfinite(paths["std_error"][-1])
    values = np.concatenate([paths["effect"][0], paths["estimate"][-1, is_known], [minimum]])
    typical_reach = 2 * np.median(paths["std_error"][-1, is_known]) if is_known.any() else 1
    room = 0.15 * np.ptp(values) + typical_reach
    return values.min() - room, values.max() + room


def _label_estimates(part: SubFigure, shown: int, claims: int, noun: str, effect_label: str) -> None:
    title = "Each estimate against the truth"
    if shown < claims:
        title += f", in {shown} of {claims} {noun}s"
    part.suptitle(title, fontsize=9)
    part.supylabel(effect_label, fontsize=8.5)
    part.supxlabel("Patients in the trial", fontsize=8.5)
