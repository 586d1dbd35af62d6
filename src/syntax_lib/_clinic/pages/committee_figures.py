"""Each statistic against its boundaries, and Kaplan-Meier curves. Both have a panel for each claim."""

import math
from itertools import groupby

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..._study.report.drawing import LEGEND_PLACE, Style, grid, wrapped
from ..live.kaplan_meier import Curve
from ..live.results import Analysis, LookResult, Monitoring

MOST_PANELS = 36
_COLUMNS = 3
_LONGEST_TITLE = 70
_HIGHEST_BOUNDARY = 6.0  # an early one can be far above any z, and would flatten the rest
_BLUE = "#0072B2"
_ORANGE = "#D55E00"
_ARM_STYLES = ({"label": "Control", "color": "#555555", "linestyle": "--"}, {"label": "Treated", "color": _BLUE})


def _panels(titles: list[str], width: float, height: float) -> tuple[Figure, list[Axes]]:
    columns = 2 if len(titles) == 4 else min(len(titles), _COLUMNS)
    figure, plots = grid(math.ceil(len(titles) / columns), columns, width, height)
    for unused in plots.flat[len(titles) :]:
        unused.remove()
    for plot, title in zip(plots.flat, titles, strict=False):
        plot.set_title(wrapped(title[:_LONGEST_TITLE], 36))
    return figure, list(plots.flat[: len(titles)])


def _add_legend(figure: Figure, plot: Axes) -> None:
    figure.legend(*plot.get_legend_handles_labels(), loc=LEGEND_PLACE, ncols=3)


def boundaries(monitoring: Monitoring) -> Figure:
    """At least one claim must have been tested."""
    tested = [look for look in monitoring.looks if look.z is not None]
    by_claim = [list(looks) for _, looks in groupby(tested, lambda look: look.subpopulation)][:MOST_PANELS]
    figure, plots = _panels([looks[0].subpopulation for looks in by_claim], 3.0, 2.0)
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
        plot.set(xlim=(0.5, numbers[-1] + 0.5), ylim=(lowest - 0.5, highest + 0.5), xlabel="Look")
        plot.set_xticks(numbers[:: math.ceil(len(numbers) / 10)])
    _add_legend(figure, plots[0])
    return figure


def _values(looks: list[LookResult], name: str) -> np.ndarray:
    return np.array([getattr(look, name) for look in looks], dtype=float)


def survival_curves(analysis: Analysis) -> Figure:
    """All patients first, and then each claim that has an outcome. At least one must."""
    arms = analysis.findings.arms
    shown = [i for i in range(0, len(arms) - 2, 2) if arms[i].n + arms[i + 1].n]
    shown = [len(arms) - 2, *shown][: MOST_PANELS + 1] if len(shown) > 1 else shown
    figure, plots = _panels([arms[i].subpopulation or "All patients" for i in shown], 3.3, 2.7)
    longest = max(curve.times.max(initial=0) for curve in analysis.curves) or 1
    ticks = np.array(ticker.MaxNLocator(5, steps=[1, 2, 3, 5, 6, 10]).tick_values(0, longest))
    unit = analysis.trial_settings.time_unit
    for plot, i in zip(plots, shown, strict=True):
        pair = analysis.curves[i : i + 2]
        for curve, style in zip(pair, _ARM_STYLES, strict=True):
            _draw_curve(plot, curve, style)
        plot.set(xlim=(-0.06 * longest, 1.03 * longest), ylim=(0, 1.03), ylabel="Share without an event")
        _label_times(plot, ticks[ticks <= longest], pair, (unit or "time").capitalize())
    _add_legend(figure, plots[0])
    return figure


def _draw_curve(plot: Axes, curve: Curve, style: Style) -> None:
    plot.plot(np.append(0, curve.times), np.append(1, curve.survival), **style, drawstyle="steps-post")
    plot.fill_between(curve.times, curve.lower, curve.upper, step="post", color=style["color"], alpha=0.12, linewidth=0)
    is_censored = curve.censored > 0
    plot.plot(curve.times[is_censored], curve.survival[is_censored], "|", color=style["color"], markeredgewidth=0.6)


def _label_times(plot: Axes, times: np.ndarray, pair: list[Curve], unit: str) -> None:
    """The numbers at risk are further lines of the ticks' labels, and a minor tick at the edge names the lines."""
    at_risk = zip(times, *(curve.at_risk_at(times) for curve in pair), strict=True)
    plot.set_xticks(times, [f"{time:g}\n\n{control}\n{treated}" for time, control, treated in at_risk])
    plot.set_xticks(plot.get_xlim()[:1], [f"{unit} \nAt risk \ncontrol \ntreated "], minor=True, ha="right")
    plot.tick_params(axis="x", which="minor", length=0, pad=7)
