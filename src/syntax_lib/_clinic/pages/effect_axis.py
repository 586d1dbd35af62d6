"""What the forest plots share: the axis of the effect, and an interval on it. Ratios are drawn as their logarithms."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from ..live.committee import effect_name
from ..live.outcomes import analysis_for
from ..live.results import Analysis
from ..live.wording import capitalised
from .effect_columns import short_arm_names

Limits = tuple[float, float]

_RATIO_TICKS = (
    (0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.1, 1.25, 1.5, 1.75, 2),
    (0.1, 0.2, 0.3, 0.5, 0.7, 1, 1.5, 2, 3, 5, 10),
    (0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50),
)


def minimum_effect(analysis: Analysis) -> float:
    """As treated minus control."""
    return analysis.trial_settings.sign * analysis.trial_settings.minimum_effect


def limits_of(
    analysis: Analysis, estimates: Iterable[float | None], intervals: Sequence[Sequence[float | None]]
) -> Limits:
    """Wide enough for every estimate. An interval far longer than the others runs off the edge."""
    points = [point for point in (*estimates, 0, minimum_effect(analysis)) if point is not None]
    ends = np.array(intervals, dtype=float)
    bounded = ends[np.isfinite(ends).all(axis=1)]
    reach = 1.5 * np.median(np.diff(bounded)) if len(bounded) else np.ptp(points)
    shown = np.append(np.clip(ends[np.isfinite(ends)], min(points) - reach, max(points) + reach), points)
    margin = 0.05 * np.ptp(shown) or 1
    return min(shown.min() - margin, -3 * margin), max(shown.max() + margin, 3 * margin)


def draw_interval(plot: Axes, y: float, ends: Sequence[float | None], limits: Limits, colour: str) -> None:
    known = np.array(ends, dtype=float)
    shown = known.clip(*limits)
    plot.plot(shown, [y, y], color=colour, linewidth=1.1)
    for end, is_cut, marker in zip(shown, shown != known, "<>", strict=True):
        if is_cut:
            plot.scatter(end, y, 14, colour, marker=marker, clip_on=False)


def draw_axis(plot: Axes, analysis: Analysis, limits: Limits, size: float = 8) -> None:
    """With a line at no effect, and the arm that each side favours."""
    low, high = limits
    plot.set_xlim(limits)
    plot.axvline(0, color="black", linewidth=0.7, zorder=1)
    plot.locator_params(axis="x", nbins=5)
    plot.tick_params(labelsize=size)
    label = capitalised(effect_name(analysis))
    if analysis_for(analysis.trial_settings.outcome).ratio:
        fitting = (ticks for ticks in _RATIO_TICKS if math.log(ticks[0]) < low and high < math.log(ticks[-1]))
        ticks = np.log(next(fitting, 10.0 ** np.arange(-6, 7)))
        plot.set_xticks(ticks[(low <= ticks) & (ticks <= high)])
        plot.xaxis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{math.exp(value):.3g}"))
        label += " (log scale)"
    plot.set_xlabel(label, size=size, labelpad=16)
    control, treated = short_arm_names(analysis)
    left, right = (treated, control) if analysis.trial_settings.lower_is_better else (control, treated)
    for text, side, shift in ((f"← {left} better", "right", -4), (f"{right} better →", "left", 4)):
        place = plot.get_xaxis_transform()
        plot.annotate(text, (0, 0), (shift, -20), place, "offset points", ha=side, va="top", size=size)
