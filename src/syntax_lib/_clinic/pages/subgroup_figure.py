"""The forest plot that journals print: a table of subgroups, with their effects drawn in the middle of it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path

from ..._core.support.errors import InputError
from ..._study.report.drawing import wrapped
from ..live.population_results import PopulationTests, ShrunkenEffect
from ..live.population_tables import EffectTexts
from ..live.results import Analysis
from ..live.strata import MOST_LEVELS
from ..live.wording import p_text

# In inches.
_ROW = 0.23
_HEAD = 0.75
_AXIS = 0.7
_GAP = 0.18
_PLOT = 3.0
_CAPTION_LINE = 0.125

_SIZE = 8
_LONGEST_LABEL = 50
_SHRUNKEN = "#0072B2"
_RATIO_TICKS = (
    (0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.1, 1.25, 1.5, 1.75, 2),
    (0.1, 0.2, 0.3, 0.5, 0.7, 1, 1.5, 2, 3, 5, 10),
    (0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50),
)


class _Line(NamedTuple):
    label: str
    effect: ShrunkenEffect | None  # None for a heading
    extra: Sequence[str]  # its cells in the last columns
    is_bold: bool = False


def subgroup_forest(analysis: Analysis, with_methods: bool = True) -> Figure:
    """A page prints the methods as text, and needs them in no caption."""
    subgroups = analysis.findings.subgroups
    if subgroups is None:
        raise InputError(
            f"a plot of subgroups needs outcomes in both arms, and a factor of 2 to {MOST_LEVELS} levels. Name the "
            "factors' columns with --subpopulation, or give a table of subpopulations that has them as text"
        )
    has_tests = subgroups.withheld is None
    p_values = {interaction.factor: p_text(interaction.p_value) for interaction in subgroups.interactions}
    lines = []
    factor = None
    for row in subgroups.rows:
        if row.factor is not None and row.factor != factor:
            factor = row.factor
            lines.append(_Line(_shortened(factor), None, [p_values[factor]] if has_tests else [], is_bold=True))
        label = "Everyone" if row.level is None else f"   {_shortened(row.level)}"
        marks = ("*" if row.pooled else "") + ("†" if row.unadjusted else "")
        lines.append(_Line(f"{label} {marks}", row, [""] if has_tests else [], is_bold=row.level is None))
    caption = [subgroups.withheld] if subgroups.withheld else []
    if with_methods:
        caption += subgroups.methods
    return _figure(analysis, "Subgroup", lines, ["Interaction\np"] if has_tests else [], caption)


def population_forest(analysis: Analysis, tests: PopulationTests, with_methods: bool = True) -> Figure:
    lines = [
        _Line(_shortened(row.population), row, [p_text(row.p_adjusted), row.verdict], is_bold=row.selected)
        for row in tests.rows
    ]
    caption = [analysis.findings.error_control]
    if with_methods:
        caption += [analysis.findings.hypothesis, *tests.methods]
    return _figure(analysis, "Population", lines, ["Adjusted\np", "Verdict"], caption)


def _shortened(label: str, longest: int = _LONGEST_LABEL) -> str:
    return label if len(label) <= longest else label[: longest - 3] + "..."


def _inches(texts: Sequence[str]) -> float:
    """Of the widest, were it bold."""
    font = FontProperties(size=_SIZE, weight="bold")
    parts = (part for text in texts for part in text.split("\n") if part)
    return max(text_to_path.get_text_width_height_descent(part, font, False)[0] for part in parts) / 72


def _columns(analysis: Analysis, first: str, lines: Sequence[_Line], extra: Sequence[str]) -> list[list[str]]:
    """Each has its heading, and then a cell for each line. The plot comes after the third."""
    effects = [line.effect for line in lines if line.effect]
    texts = EffectTexts(analysis, effects)
    has_raw = any(effect.estimate is not None for effect in effects)
    arms = [f"{_shortened(name, 24)}\n{texts.counted}" for name in _arm_names(analysis)]
    rows = [[first, *arms, "Raw\n(95% interval)", "Shrunken\n(95% interval)", *extra]]
    for line in lines:
        cells = [""] * 4
        if effect := line.effect:
            cells = [*texts.counts(effect), texts.raw(effect), texts.shrunken(effect)]
        rows.append([line.label, *cells, *line.extra])
    columns = list(map(list, zip(*rows, strict=True)))
    return columns if has_raw else columns[:3] + columns[4:]


def _arm_names(analysis: Analysis) -> tuple[str, str]:
    """The user's own, unless they are codes."""
    names = analysis.findings.data.arms
    return names if names and all(any(map(str.isalpha, name)) for name in names) else ("Control", "Treatment")


def _figure(
    analysis: Analysis, first: str, lines: Sequence[_Line], extra: Sequence[str], caption: Sequence[str]
) -> Figure:
    columns = _columns(analysis, first, lines, extra)
    widths = np.array([_inches(column) + _GAP for column in columns])
    rights = widths.cumsum() + np.where(np.arange(len(widths)) >= 3, _PLOT + _GAP, 0)
    width = rights[-1] + _GAP
    note = "\n".join(wrapped(paragraph, int(width / 0.054)) for paragraph in caption)
    below = _AXIS + _CAPTION_LINE * len(note.splitlines()) + 0.1
    body = _ROW * len(lines)
    height = _HEAD + body + below

    figure = Figure(figsize=(width, height))
    table = figure.add_axes((0, below / height, 1, body / height), xlim=(0, width), ylim=(len(lines) - 0.5, -0.5))
    table.set_axis_off()
    for c, (heading, *cells) in enumerate(columns):
        x, side = (rights[c], "right") if c else (_GAP, "left")
        table.text(x, -0.7, heading, ha=side, va="bottom", size=_SIZE, weight="bold")
        for y, (line, cell) in enumerate(zip(lines, cells, strict=True)):
            table.text(x, y, cell, ha=side, va="center", size=_SIZE, weight="bold" if line.is_bold and not c else None)
    table.plot([_GAP, rights[-1]], [-0.5, -0.5], color="black", linewidth=0.6, clip_on=False)
    plot = figure.add_axes(((rights[2] + _GAP) / width, below / height, _PLOT / width, body / height))
    _draw_effects(plot, analysis, lines)
    title = f"Effect on {_shortened(analysis.findings.data.outcome)}, by {first.lower()}"
    if analysis.findings.final is False:
        title += " (interim)"
    figure.text(_GAP / width, 1 - 0.1 / height, title, va="top", size=10)
    figure.text(_GAP / width, (below - _AXIS) / height, note, va="top", size=7)
    return figure


def _limits(effects: Sequence[ShrunkenEffect], boundary: float) -> tuple[float, float]:
    """Wide enough for every estimate. An interval far longer than the others runs off the edge."""
    raw = [(effect.lower, effect.estimate, effect.upper) for effect in effects]
    shrunken = [(effect.shrunken_lower, effect.shrunken_estimate, effect.shrunken_upper) for effect in effects]
    known = np.array([interval for interval in raw + shrunken if interval[1] is not None], dtype=float)
    if not len(known):
        return -1.0, 1.0
    points = [*known[:, 1], 0, boundary]
    reach = np.median(known[:, 2] - known[:, 0])
    shown = np.append(known.clip(min(points) - reach, max(points) + reach), points)
    margin = 0.05 * np.ptp(shown)
    return min(shown.min() - margin, -3 * margin), max(shown.max() + margin, 3 * margin)


def _draw_effects(plot: Axes, analysis: Analysis, lines: Sequence[_Line]) -> None:
    settings = analysis.trial_settings
    effects = {y: line.effect for y, line in enumerate(lines) if line.effect}
    boundary = settings.sign * settings.minimum_effect
    limits = _limits(list(effects.values()), boundary)
    most = max(effect.n_control + effect.n_treated for effect in effects.values()) or 1
    has_raw = any(effect.estimate is not None for effect in effects.values())
    offset = 0.18 if has_raw else 0
    for y, effect in effects.items():
        if effect.estimate is not None:
            size = 2.5 + 4 * math.sqrt((effect.n_control + effect.n_treated) / most)
            _draw_interval(plot, y - offset, [effect.lower, effect.upper], limits, "black")
            plot.plot(effect.estimate, y - offset, "s", color="black", markersize=size)
        if effect.shrunken_estimate is not None:
            _draw_interval(plot, y + offset, [effect.shrunken_lower, effect.shrunken_upper], limits, _SHRUNKEN)
            plot.plot(effect.shrunken_estimate, y + offset, "o", color=_SHRUNKEN, markerfacecolor="white", markersize=4)
    plot.axvline(0, color="black", linewidth=0.7, zorder=1)
    keys = [Line2D([], [], color="black", marker="s", label="Raw")] if has_raw else []
    keys.append(Line2D([], [], color=_SHRUNKEN, marker="o", markerfacecolor="white", label="Shrunken"))
    if boundary:
        keys.append(plot.axvline(boundary, color="grey", linewidth=0.8, linestyle="--", label="Minimum effect"))
    plot.legend(
        handles=keys,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=3,
        fontsize=7,
        handlelength=1.8,
        columnspacing=1,
    )
    plot.set(xlim=limits, ylim=(len(lines) - 0.5, -0.5), yticks=[], facecolor="none")
    plot.grid(False)
    plot.spines["left"].set_visible(False)
    _label_axis(plot, analysis, EffectTexts(analysis, list(effects.values())))


def _draw_interval(plot: Axes, y: float, ends: list[float | None], limits: tuple[float, float], colour: str) -> None:
    known = np.array(ends, dtype=float)
    shown = known.clip(*limits)
    plot.plot(shown, [y, y], color=colour, linewidth=1)
    for end, is_cut, marker in zip(shown, shown != known, "<>", strict=True):
        if is_cut:
            plot.plot(end, y, marker, color=colour, markersize=3.5, clip_on=False)


def _label_axis(plot: Axes, analysis: Analysis, texts: EffectTexts) -> None:
    """Ratios are drawn as their logarithms."""
    low, high = plot.get_xlim()
    plot.locator_params(axis="x", nbins=5)
    plot.tick_params(labelsize=_SIZE)
    if texts.ratio:
        fitting = (ticks for ticks in _RATIO_TICKS if math.log(ticks[0]) < low and high < math.log(ticks[-1]))
        ticks = np.log(next(fitting, 10.0 ** np.arange(-6, 7)))
        plot.set_xticks(ticks[(low <= ticks) & (ticks <= high)])
        plot.xaxis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{math.exp(value):.3g}"))
    plot.set_xlabel(texts.scale.capitalize() + (" (log scale)" if texts.ratio else ""), size=_SIZE, labelpad=16)
    control, treated = (_shortened(name, 24) for name in _arm_names(analysis))
    left, right = (treated, control) if analysis.trial_settings.lower_is_better else (control, treated)
    for text, side, shift in ((f"← {left} better", "right", -4), (f"{right} better →", "left", 4)):
        place = plot.get_xaxis_transform()
        plot.annotate(text, (0, 0), (shift, -20), place, "offset points", ha=side, va="top", size=_SIZE)
