"""Each statistic against its boundaries, and Kaplan-Meier curves. Both have a panel for each claim."""

import math
from collections.abc import Sequence
from itertools import groupby
from typing import TypeVar

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..._study.report.drawing import LEGEND_PLACE, Style, grid, wrapped
from ..live.committee import has_a_claim_about_everyone
from ..live.kaplan_meier import Curve
from ..live.results import Analysis, LookResult, Monitoring
from .effect_columns import short_arm_names, shortened

_Item = TypeVar("_Item")

MOST_PANELS = 36
_LONGEST_TITLE = 70
_HIGHEST_BOUNDARY = 6.0  # an early one can be far above any z, and would flatten the rest
_BLUE = "#0072B2"
_ORANGE = "#D55E00"
_ARM_STYLES = ({"color": "#555555", "linestyle": "--"}, {"color": _BLUE})


def _in_parts(items: Sequence[_Item], size: int) -> list[Sequence[_Item]]:
    """Each part makes a figure, so that a page can break between them."""
    return [items[start : start + size] for start in range(0, len(items), size)]


def _panels(titles: list[str], width: float, height: float, columns: int) -> tuple[Figure, list[Axes]]:
    columns = min(len(titles), columns)
    figure, plots = grid(math.ceil(len(titles) / columns), columns, width, height)
    for unused in plots.flat[len(titles) :]:
        unused.remove()
    for plot, title in zip(plots.flat, titles, strict=False):
        plot.set_title(wrapped(shortened(title, _LONGEST_TITLE), 30))
    return figure, list(plots.flat[: len(titles)])


def _add_legend(figure: Figure, plot: Axes) -> None:
    figure.legend(*plot.get_legend_handles_labels(), loc=LEGEND_PLACE, ncols=3)


def boundaries(monitoring: Monitoring) -> list[Figure]:
    """At least one claim must have been tested."""
    tested = [look for look in monitoring.looks if look.z is not None]
    by_claim = [list(looks) for _, looks in groupby(tested, lambda look: look.subpopulation)][:MOST_PANELS]
    return [_boundaries(part, tested) for part in _in_parts(by_claim, 12)]


def _boundaries(by_claim: Sequence[list[LookResult]], tested: list[LookResult]) -> Figure:
    """All that were `tested` set the axes."""
    figure, plots = _panels([looks[0].subpopulation for looks in by_claim], 2.5, 1.7, columns=3)
    z, futility, efficacy = (_values(tested, name) for name in ("z", "futility_boundary", "efficacy_boundary"))
    lowest = np.nanmin([*z, *futility, 0])
    highest = max(z.max(), min(efficacy.max(), _HIGHEST_BOUNDARY))
    numbers = range(1, max(look.look for look in tested) + 1)
    for plot, looks in zip(plots, by_claim, strict=True):
        x = _values(looks, "look")
        plot.plot(x, _values(looks, "efficacy_boundary"), "^--", color=_BLUE, label="Efficacy boundary")
        if np.isfinite(futility).any():
            plot.plot(x, _values(looks, "futility_boundary"), "v:", color=_ORANGE, label="Futility boundary")
        plot.plot(x, _values(looks, "z"), "o-", color="black", label="z")
        plot.set(xlim=(0.5, numbers[-1] + 0.5), ylim=(lowest - 0.5, highest + 0.5), xlabel="Look", ylabel="z")
        plot.set_xticks(numbers[:: math.ceil(len(numbers) / 10)])
    _add_legend(figure, plots[0])
    return figure


def _values(looks: list[LookResult], name: str) -> np.ndarray:
    return np.array([getattr(look, name) for look in looks], dtype=float)


def survival_curves(analysis: Analysis) -> list[Figure]:
    """All patients first, and then each claim that has an outcome. At least one must."""
    arms = analysis.findings.arms
    shown = [i for i in range(0, len(arms) - 2, 2) if arms[i].n + arms[i + 1].n]
    shown = shown[:MOST_PANELS]
    if len(shown) != 1 and not has_a_claim_about_everyone(analysis):
        shown.insert(0, len(arms) - 2)
    return [_survival_curves(analysis, part) for part in _in_parts(shown, 2)]


def _survival_curves(analysis: Analysis, shown: Sequence[int]) -> Figure:
    """Each panel is given by the position of its control arm among the findings' `arms`."""
    arms = analysis.findings.arms
    names = short_arm_names(analysis)
    figure, plots = _panels([arms[i].subpopulation or "All patients" for i in shown], 3.7, 2.3, columns=2)
    longest = max(curve.times.max(initial=0) for curve in analysis.curves) or 1
    ticks = np.array(ticker.MaxNLocator(5, steps=[1, 2, 3, 5, 6, 10]).tick_values(0, longest))
    unit = (analysis.names.time_unit or "time").capitalize()
    for plot, i in zip(plots, shown, strict=True):
        pair = analysis.curves[i : i + 2]
        for curve, style, name in zip(pair, _ARM_STYLES, names, strict=True):
            _draw_curve(plot, curve, style | {"label": name})
        plot.set(xlim=(-0.06 * longest, 1.03 * longest), ylim=(0, 1.03), ylabel="Share without an event")
        _label_times(plot, ticks[ticks <= longest], pair, unit, names)
    _add_legend(figure, plots[0])
    return figure


def _draw_curve(plot: Axes, curve: Curve, style: Style) -> None:
    plot.plot(np.append(0, curve.times), np.append(1, curve.survival), **style, drawstyle="steps-post")
    plot.fill_between(curve.times, curve.lower, curve.upper, step="post", color=style["color"], alpha=0.12, linewidth=0)
    is_censored = curve.censored > 0
    plot.plot(curve.times[is_censored], curve.survival[is_censored], "|", color=style["color"], markeredgewidth=0.6)


def _label_times(plot: Axes, times: np.ndarray, pair: list[Curve], unit: str, arms: list[str]) -> None:
    """The numbers at risk are further lines of the ticks' labels, and a minor tick at the edge names the lines."""
    at_risk = zip(times, *(curve.at_risk_at(times) for curve in pair), strict=True)
    plot.set_xticks(times, [f"{time:g}\n\n{control}\n{treated}" for time, control, treated in at_risk])
    lines = [unit, "At risk", *(shortened(name, 14) for name in arms)]
    plot.set_xticks(plot.get_xlim()[:1], ["\n".join(f"{line} " for line in lines)], minor=True, ha="right")
    plot.tick_params(axis="x", which="minor", length=0, pad=7)
