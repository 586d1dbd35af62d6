"""Pictures of one real trial's analysis."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..._core.model.claims import BENEFIT, HARM
from ..._core.model.patient import CONTROL, TREATED
from ..._study.report.drawing import grid, with_legend, wrapped
from ..live.outcomes import analysis_for
from ..live.results import Analysis, ClaimResult, Effect, Verdict
from ..live.wording import (
    adjusted_p_heading,
    as_ratio,
    better_direction,
    effect_style,
    leading_claims,
    number,
    p_text,
    repeated_inference,
    repeated_p_text,
    repeated_title,
    shows_naive_estimates,
    summary,
)

_MOST_LABELS = 150
_LONGEST_LABEL = 60
_LETTER_INCHES = 0.062
_PLOT_INCHES = 3.0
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


class _Ticks(NamedTuple):
    """The rows that get a label. If there are very many, only some do."""

    places: range
    labels: list[str]

    @property
    def overall(self) -> float:
        """The place of the overall effect, below all the rows."""
        return self.places.stop + 0.5 * self.places.step


def _ticks(labels: Sequence[str]) -> _Ticks:
    places = range(0, len(labels), math.ceil(len(labels) / _MOST_LABELS))
    return _Ticks(places, [_shortened(labels[i]) for i in places])


def _shortened(label: str) -> str:
    return label if len(label) <= _LONGEST_LABEL else label[: _LONGEST_LABEL - 3] + "..."


def forest(analysis: Analysis) -> Figure:
    """Each claim's estimate and interval, above the overall effect, and beside them the numbers."""
    ticks = _ticks([claim.label for claim in analysis.claims])
    texts = _text_columns(analysis, ticks.places)
    widths = [_inches([*heading.split("\n"), *cells]) + 0.1 for heading, cells in texts.items()]
    width = _inches([*ticks.labels, "Overall"]) + _PLOT_INCHES + sum(widths) + 0.3
    sentences = summary(analysis, with_overall=False)
    caption = wrapped(" ".join(sentences), int(width / 0.058))
    height = 0.9 + 0.22 * (len(ticks.places) + 2) + 0.13 * caption.count("\n")

    figure, ((plot, table),) = grid(1, 2, width / 2, height, width_ratios=[_PLOT_INCHES, sum(widths)])
    _draw_effects(plot, analysis, ticks)
    table.set(xlim=(0, sum(widths)), ylim=plot.get_ylim())
    table.set_axis_off()
    for right, (heading, cells) in zip(np.cumsum(widths), texts.items(), strict=True):
        table.text(right, 1, heading, ha="right", va="bottom", size=7.5, transform=table.get_xaxis_transform())
        for place, text in zip(ticks.places, cells[:-1], strict=True):
            table.text(right, place, text, ha="right", va="center", size=7.5)
        table.text(right, ticks.overall, cells[-1], ha="right", va="center", size=7.5, weight="bold")
    figure.suptitle(_title(analysis), fontsize=9)
    if not with_legend(figure, caption).legends:
        figure.supxlabel(caption, fontsize=8)
    return figure


def _inches(texts: Sequence[str]) -> float:
    return _LETTER_INCHES * max(map(len, texts))


def _title(analysis: Analysis) -> str:
    names = analysis.findings.data
    kind = "Shrunken (posterior) estimates" if analysis.is_posterior else "Estimates"
    by = "population" if analysis.trial_settings.populations else " / ".join(names.subpopulation) or "subpopulation"
    return f"{kind} for {names.outcome[:40]} by {by[:60]}: {analysis.design_label}"


def _text_columns(analysis: Analysis, places: range) -> dict[str, list[str]]:
    """By heading, a cell for each of these rows, and then one for the overall effect."""
    claims = leading_claims(analysis)[:: places.step]
    effects = [*claims, analysis.findings.overall]
    ratio = analysis_for(analysis.trial_settings.outcome).ratio
    style = None if ratio else effect_style(claim.std_error for claim in analysis.claims)
    title = (ratio or "estimate").capitalize()
    intervals = [_interval(effect, style) for effect in effects]
    if repeated := repeated_inference(analysis):
        columns = [analysis.columns[name] for name in ("look", "look_n_control", "look_n_treated")]
        looks, controls, treated = ([*map(number, column[:: places.step]), ""] for column in columns)
        return {
            "Look": looks,
            "Control": controls,
            "Treated": treated,
            f"{title} at that look\n({repeated_title(repeated)} interval)": [*intervals[:-1], ""],
            "Repeated\np": [*(repeated_p_text(claim.p_value) for claim in claims), ""],
        }
    of_events = "" if analysis.counts.events is None else "\nevents/n"
    texts = {
        f"Control{of_events}": _count_cells(analysis, places, CONTROL),
        f"Treated{of_events}": _count_cells(analysis, places, TREATED),
    }
    kind = "exact" if analysis.has_exact_intervals else "approximate"
    texts[f"{title}\n({kind} 95% interval)"] = intervals
    if any(claim.p_value is not None for claim in analysis.claims):
        texts["One-sided\np"] = [p_text(effect.p_value) for effect in effects]
        texts[adjusted_p_heading(analysis).capitalize()] = [*(p_text(claim.p_adjusted) for claim in claims), ""]
    return texts


def _count_cells(analysis: Analysis, places: range, arm: int) -> list[str]:
    counts = analysis.counts
    overall = analysis.findings.overall
    total = overall.n_control if arm == CONTROL else overall.n_treated
    name = "control" if arm == CONTROL else "treated"
    patients = analysis.columns[f"n_{name}"]
    if counts.events is None:
        return [*(str(patients[i]) for i in places), str(total)]
    events = analysis.columns[f"events_{name}"]
    cells = [f"{events[i]}/{patients[i]}" for i in places]
    if counts.waiting.any():  # the overall effect has those patients too, and the rows' events do not
        return [*cells, str(total)]
    return [*cells, f"{counts.events[:, arm].sum()}/{total}"]


def _interval(effect: Effect, style: str | None) -> str:
    """Without a number format, it is shown as a ratio."""
    if effect.estimate is None:
        return "-"
    text = (
        f"{effect.estimate:{style}} ({effect.lower:{style}} to {effect.upper:{style}})" if style else as_ratio(effect)
    )
    return text.replace("inf", "∞")


def _limits(analysis: Analysis, boundary: float) -> tuple[float, float]:
    """Wide enough for every estimate. An interval far longer than the others runs off the edge."""
    effects = [*leading_claims(analysis), analysis.findings.overall]
    estimates = [effect.estimate for effect in effects] + [claim.naive_estimate for claim in analysis.claims]
    points = [point for point in (*estimates, 0, boundary) if point is not None]
    ends = np.array([[effect.lower, effect.upper] for effect in effects], dtype=float)
    bounded = ends[np.isfinite(ends).all(axis=1)]
    reach = 1.5 * np.median(np.diff(bounded)) if len(bounded) else np.ptp(points)
    shown = np.append(np.clip(ends[np.isfinite(ends)], min(points) - reach, max(points) + reach), points)
    margin = 0.05 * np.ptp(shown) or 1
    return shown.min() - margin, shown.max() + margin


def _draw_effects(plot: Axes, analysis: Analysis, ticks: _Ticks) -> None:
    settings = analysis.trial_settings
    overall = analysis.findings.overall
    step = ticks.places.step
    boundary = settings.sign * settings.minimum_effect
    limits = _limits(analysis, boundary)
    shows_naive = shows_naive_estimates(analysis)
    for y, claim in enumerate(leading_claims(analysis)):
        if shows_naive and claim.naive_estimate is not None:
            plot.plot(claim.naive_estimate, y, "x", color="#E69F00", label="Naive estimate", zorder=3)
        _draw_claim(plot, y, claim, limits)
    if overall.estimate is not None:
        diamond = np.array([overall.lower, overall.estimate, overall.upper, overall.estimate])
        plot.fill(diamond, ticks.overall + 0.3 * step * np.array([0, 1, 0, -1]), color="black", zorder=3)

    label = f"{analysis.findings.scale.capitalize()}, treated against control\n({better_direction(settings)} is better)"
    plot.axvline(0, color="black", linewidth=0.8)
    if boundary:
        plot.axvline(boundary, color="black", linewidth=0.8, linestyle="--")
        label += "\nThe dashed line is the minimum effect."
    last_label = "Total" if overall.estimate is None else "Overall"
    plot.set_yticks([*ticks.places, ticks.overall], [*ticks.labels, last_label])
    plot.get_yticklabels()[-1].set_fontweight("bold")
    plot.set(xlim=limits, ylim=(ticks.overall + step, -0.6 * step), xlabel=label)
    if repeated_inference(analysis):  # the rows are of different looks, and have no total
        plot.set_ylim(bottom=ticks.overall - step)
    plot.locator_params(axis="x", nbins=6)


def _draw_claim(plot: Axes, y: float, claim: ClaimResult, limits: tuple[float, float]) -> None:
    verdict = claim.verdict.value
    if claim.estimate is None:
        plot.text(0.01, y, verdict, transform=plot.get_yaxis_transform(), va="center", color=_GREY, size=7.5)
        return
    colour = _COLOURS.get(claim.status, _GREY)
    ends = np.array([claim.lower, claim.upper])
    plot.plot(np.clip(ends, *limits), [y, y], color=colour)
    if ends[0] < limits[0]:
        plot.scatter(limits[0], y, 14, colour, marker="<", clip_on=False)
    if ends[1] > limits[1]:
        plot.scatter(limits[1], y, 14, colour, marker=">", clip_on=False)
    face = colour if claim.status == BENEFIT else "white"
    marker = _MARKERS.get(claim.verdict, _UNDECIDED_MARKER)
    plot.plot(claim.estimate, y, marker, color=colour, markerfacecolor=face, label=verdict.capitalize())


def weights(analysis: Analysis) -> Figure:
    """Each subpopulation's weight in each synthetic control."""
    labels = [claim.label for claim in analysis.claims]
    matrix = analysis.weights
    side = 3.2 + 0.15 * min(len(labels), _MOST_LABELS) + 0.055 * min(max(map(len, labels)), _LONGEST_LABEL)
    figure, ((plot,),) = grid(1, 1, side + 0.8, side - 0.6)
    largest = np.abs(np.nan_to_num(matrix)).max() or 1
    image = plot.imshow(matrix, cmap="RdBu", vmin=-largest, vmax=largest, interpolation="nearest")
    image.set_cmap(image.get_cmap().with_extremes(bad="#cccccc"))
    plot.set_xticks(*_ticks(labels), rotation=90, fontsize=7)
    plot.set_yticks(*_ticks(labels), fontsize=7)
    plot.set(xlabel="Donor", ylabel="Subpopulation (grey: undecided)")
    plot.grid(False)
    figure.colorbar(image, shrink=0.6, label="Weight in the synthetic control")
    return figure
