"""The forest plot that journals print: a table of subgroups, with their effects drawn in the middle of it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path

from ..._core.support.errors import InputError
from ..._study.report.drawing import wrapped
from ..live.population_results import PopulationTests, ShrunkenEffect, Subgroups
from ..live.population_tables import EffectTexts
from ..live.results import Analysis
from ..live.strata import MOST_LEVELS
from ..live.wording import p_text, verdict_words
from .effect_axis import draw_axis, draw_interval, limits_of, minimum_effect
from .effect_columns import short_arm_names, shortened

# In inches.
_ROW = 0.23
_HEAD = 0.75
_AXIS = 0.7
_GAP = 0.18
_PLOT = 2.5
_CAPTION_LINE = 0.125

_SIZE = 8
_SHRUNKEN = "#0072B2"


class _Line(NamedTuple):
    label: str
    effect: ShrunkenEffect | None  # None for a heading
    extra: Sequence[str]  # its cells in the last columns
    is_bold: bool = False


def subgroup_forest(analysis: Analysis, stands_alone: bool = True) -> Figure:
    """A page prints the methods as text, and needs them in no caption."""
    subgroups = analysis.findings.subgroups
    if subgroups is None:
        raise InputError(
            f"a plot of subgroups needs outcomes in both arms, and a factor of 2 to {MOST_LEVELS} levels. Name the "
            "factors' columns with --subpopulation, or give a table of subgroups that has them as text"
        )
    has_tests = subgroups.withheld is None
    p_values = {interaction.factor: p_text(interaction.p_value) for interaction in subgroups.interactions}
    lines = []
    factor = None
    for row in subgroups.rows:
        if row.factor is not None and row.factor != factor:
            factor = row.factor
            lines.append(_Line(shortened(factor), None, [p_values[factor]] if has_tests else [], is_bold=True))
        label = "Everyone" if row.level is None else f"   {shortened(row.level)}"
        marks = ("*" if row.pooled else "") + ("†" if row.unadjusted else "")
        lines.append(_Line(f"{label} {marks}", row, [""] if has_tests else [], is_bold=row.level is None))
    caption = subgroup_methods(subgroups) if stands_alone else []
    return _figure(analysis, "Subgroup", lines, ["Interaction\np"] if has_tests else [], caption)


def subgroup_methods(subgroups: Subgroups) -> list[str]:
    return [subgroups.withheld, *subgroups.methods] if subgroups.withheld else subgroups.methods


def population_forest(analysis: Analysis, tests: PopulationTests, stands_alone: bool = True) -> Figure:
    """A report has the tests in a table, which leaves the plot narrow enough for a page."""
    findings = analysis.findings
    lines = []
    for row in tests.rows:
        cells = [p_text(row.p_adjusted), verdict_words(row.verdict)] if stands_alone else []
        lines.append(_Line(shortened(row.population), row, cells, is_bold=row.selected))
    if not stands_alone:
        return _figure(analysis, "Population", lines, [], [])
    caption = [findings.error_control, findings.hypothesis, *tests.methods]
    return _figure(analysis, "Population", lines, ["Adjusted\np", "Verdict"], caption)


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
    arms = [f"{name}\n{texts.counted}" for name in short_arm_names(analysis)]
    rows = [[first, *arms, "Raw\n(95% interval)", "Shrunken\n(95% interval)", *extra]]
    for line in lines:
        cells = [""] * 4
        if effect := line.effect:
            cells = [*texts.counts(effect), texts.raw(effect), texts.shrunken(effect)]
        rows.append([line.label, *cells, *line.extra])
    columns = list(map(list, zip(*rows, strict=True)))
    return columns if has_raw else columns[:3] + columns[4:]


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
    title = f"Effect on {shortened(analysis.names.endpoint_in_prose)}, by {first.lower()}"
    if analysis.findings.final is False:
        title += " (interim)"
    figure.text(_GAP / width, 1 - 0.1 / height, title, va="top", size=10)
    figure.text(_GAP / width, (below - _AXIS) / height, note, va="top", size=7)
    return figure


def _draw_effects(plot: Axes, analysis: Analysis, lines: Sequence[_Line]) -> None:
    effects = {y: line.effect for y, line in enumerate(lines) if line.effect}
    raw = [(effect.estimate, effect.lower, effect.upper) for effect in effects.values()]
    shrunken = [(effect.shrunken_estimate, effect.shrunken_lower, effect.shrunken_upper) for effect in effects.values()]
    limits = limits_of(analysis, [each[0] for each in raw + shrunken], [each[1:] for each in raw + shrunken])
    most = max(effect.n_control + effect.n_treated for effect in effects.values()) or 1
    has_raw = any(effect.estimate is not None for effect in effects.values())
    offset = 0.18 if has_raw else 0
    for y, effect in effects.items():
        if effect.estimate is not None:
            size = 2.5 + 4 * math.sqrt((effect.n_control + effect.n_treated) / most)
            draw_interval(plot, y - offset, [effect.lower, effect.upper], limits, "black")
            plot.plot(effect.estimate, y - offset, "s", color="black", markersize=size)
        if effect.shrunken_estimate is not None:
            draw_interval(plot, y + offset, [effect.shrunken_lower, effect.shrunken_upper], limits, _SHRUNKEN)
            plot.plot(effect.shrunken_estimate, y + offset, "o", color=_SHRUNKEN, markerfacecolor="white", markersize=4)
    keys = [Line2D([], [], color="black", marker="s", label="Raw")] if has_raw else []
    keys.append(Line2D([], [], color=_SHRUNKEN, marker="o", markerfacecolor="white", label="Shrunken"))
    if boundary := minimum_effect(analysis):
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
    plot.set(ylim=(len(lines) - 0.5, -0.5), yticks=[], facecolor="none")
    plot.grid(False)
    plot.spines["left"].set_visible(False)
    draw_axis(plot, analysis, limits, _SIZE)
