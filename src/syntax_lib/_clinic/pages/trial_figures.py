"""The forest plot of a real trial's claims, and the weights of its synthetic controls."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..._core.model.claims import BENEFIT, HARM
from ..._study.report.drawing import grid, with_legend, wrapped
from ..live.committee import claim_heading
from ..live.results import Analysis, ClaimResult, Verdict
from ..live.wording import capitalised, leading_claims, shows_naive_estimates, summary, verdict_words
from .effect_axis import Limits, draw_axis, draw_interval, limits_of, minimum_effect
from .effect_columns import TextColumn, effect_column, effect_columns, shortened

_MOST_LABELS = 150
_ROWS_ON_A_PAGE = 36
_LONGEST_LABEL = 60
_LETTER_INCHES = 0.062
_PLOT_INCHES = 3.2
_GREY = "#555555"
_COLOURS = {BENEFIT: "#0072B2", HARM: "#D55E00"}
_MARKERS = {
    Verdict.SELECTED: "o",
    Verdict.NOT_SELECTED: "o",
    Verdict.HARM: "s",
    Verdict.FUTILE: "s",
    Verdict.DROPPED: "s",
}
_UNDECIDED_MARKER = "D"


def _labelled(count: int, most: int = _MOST_LABELS) -> range:
    """The rows that get a label. If there are very many, only some do."""
    return range(0, count, math.ceil(count / most))


def forest(analysis: Analysis) -> Figure:
    """Each claim's estimate and interval, above the overall effect. It has the numbers, so that it can stand alone."""
    caption = " ".join(summary(analysis, with_overall=False))
    figure = _forest(analysis, _labelled(len(analysis.claims)), effect_columns(analysis), caption)
    figure.suptitle(_title(analysis), fontsize=9)
    return figure


def forests_for_report(analysis: Analysis) -> list[Figure]:
    """The same plot in parts that each fit on a page, without what the report says beside it."""
    count = len(analysis.claims)
    parts = [_labelled(count, _ROWS_ON_A_PAGE)]
    if count <= _MOST_LABELS:
        size = math.ceil(count / math.ceil(count / _ROWS_ON_A_PAGE))
        parts = [range(start, min(start + size, count)) for start in range(0, count, size)]
    return [_forest(analysis, rows, [effect_column(analysis)], "") for rows in parts]


def _forest(analysis: Analysis, rows: range, columns: Sequence[TextColumn], caption: str) -> Figure:
    """All claims from the first of `rows` to their end are drawn, and those in them are labelled."""
    labels = {row: shortened(analysis.claims[row].label, _LONGEST_LABEL) for row in rows}
    has_overall = analysis.findings.overall.estimate is not None and rows.stop == len(analysis.claims)
    if has_overall:
        labels[rows.stop - 1 + rows.step] = "Overall"
    widths = [_inches([*column.heading.split("\n"), *column.cells, column.overall]) + 0.1 for column in columns]
    width = _inches(list(labels.values())) + _PLOT_INCHES + sum(widths) + 0.3
    caption = wrapped(caption, int(width / 0.058))
    height = 0.9 + 0.2 * (len(labels) + 1) + 0.13 * len(caption.splitlines())

    figure, ((plot, table),) = grid(1, 2, width / 2, height, width_ratios=[_PLOT_INCHES, sum(widths)])
    _draw_effects(plot, analysis, rows, max(labels) if has_overall else None)
    plot.set_yticks(list(labels), list(labels.values()))
    plot.set_ylim(max(*labels, rows.stop - 1) + 0.7 * rows.step, rows.start - 0.7 * rows.step)
    table.set(xlim=(0, sum(widths)), ylim=plot.get_ylim())
    table.set_axis_off()
    for right, column in zip(np.cumsum(widths), columns, strict=True):
        table.text(right, 1, column.heading, ha="right", va="bottom", size=7.5, transform=table.get_xaxis_transform())
        for row in rows:
            table.text(right, row, column.cells[row], ha="right", va="center", size=7.5)
        if has_overall:
            table.text(right, max(labels), column.overall, ha="right", va="center", size=7.5, weight="bold")
    if has_overall:
        plot.get_yticklabels()[-1].set_fontweight("bold")
    if not with_legend(figure, caption).legends:
        figure.supxlabel(caption, fontsize=8)
    return figure


def _inches(texts: Sequence[str]) -> float:
    return _LETTER_INCHES * max(map(len, texts))


def _title(analysis: Analysis) -> str:
    kind = "Shrunken (posterior) effects" if analysis.is_posterior else "Effects"
    endpoint = shortened(analysis.names.endpoint_in_prose, 40)
    return f"{kind} on {endpoint}, by {shortened(claim_heading(analysis))}: {analysis.design_label}"


def _draw_effects(plot: Axes, analysis: Analysis, rows: range, row_of_overall: int | None) -> None:
    overall = analysis.findings.overall
    claims = leading_claims(analysis)
    shows_naive = shows_naive_estimates(analysis)
    estimates = [effect.estimate for effect in (*claims, overall)]
    if shows_naive:
        estimates += [claim.naive_estimate for claim in claims]
    limits = limits_of(analysis, estimates, [(effect.lower, effect.upper) for effect in (*claims, overall)])
    for y in range(rows.start, rows.stop):
        if shows_naive and (naive := claims[y].naive_estimate) is not None:
            plot.plot(naive, y, "x", color="#E69F00", label="From its own patients alone", zorder=3)
        _draw_claim(plot, y, claims[y], limits)
    if row_of_overall is not None:
        diamond = np.array([overall.lower, overall.estimate, overall.upper, overall.estimate])
        plot.fill(diamond, row_of_overall + 0.3 * rows.step * np.array([0, 1, 0, -1]), color="black", zorder=3)
    draw_axis(plot, analysis, limits)
    if boundary := minimum_effect(analysis):
        plot.axvline(boundary, color="black", linewidth=0.8, linestyle="--")
        plot.set_xlabel(f"{plot.get_xlabel()}\nThe dashed line is the minimum effect.")


def _draw_claim(plot: Axes, y: float, claim: ClaimResult, limits: Limits) -> None:
    verdict = verdict_words(claim.verdict.value)
    if claim.estimate is None:
        plot.text(0.01, y, verdict, transform=plot.get_yaxis_transform(), va="center", color=_GREY, size=7.5)
        return
    colour = _COLOURS.get(claim.status, _GREY)
    draw_interval(plot, y, [claim.lower, claim.upper], limits, colour)
    face = colour if claim.status == BENEFIT else "white"
    marker = _MARKERS.get(claim.verdict, _UNDECIDED_MARKER)
    plot.plot(claim.estimate, y, marker, color=colour, markerfacecolor=face, label=capitalised(verdict))


def weights(analysis: Analysis) -> Figure:
    """Each subpopulation's weight in each synthetic control."""
    labels = [claim.label for claim in analysis.claims]
    matrix = analysis.weights
    side = 3.2 + 0.15 * min(len(labels), _MOST_LABELS) + 0.055 * min(max(map(len, labels)), _LONGEST_LABEL)
    figure, ((plot,),) = grid(1, 1, side + 0.8, side - 0.6)
    largest = np.abs(np.nan_to_num(matrix)).max() or 1
    image = plot.imshow(matrix, cmap="RdBu", vmin=-largest, vmax=largest, interpolation="nearest")
    image.set_cmap(image.get_cmap().with_extremes(bad="#cccccc"))
    places = _labelled(len(labels))
    shown = [shortened(labels[i], _LONGEST_LABEL) for i in places]
    plot.set_xticks(places, shown, rotation=90, fontsize=7)
    plot.set_yticks(places, shown, fontsize=7)
    plot.set(xlabel="Donor", ylabel="Subgroup (grey: undecided)")
    plot.grid(False)
    figure.colorbar(image, shrink=0.6, label="Weight in the synthetic control")
    return figure
