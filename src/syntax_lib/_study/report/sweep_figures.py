"""The figures that any experiment gets: dots at the horizon, and curves against the number of patients."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..._core.metrics.metric import Metric
from ..storage import Row
from .drawing import BANDS, BARS, Style, axis_label, band, columns_of, intervals, wrapped
from .formulas import shown_length
from .layout import fixed_width, flowing_plots, note_alone, rows_of_plots, share_y, with_key, with_note
from .palette import Palette
from .panels import Panel, all_rows, designs_of, further_metrics, rate_metrics, set_title, thinned, with_values
from .results import Results
from .rows import grouped
from .sizes import FONT_SIZE, plots_across

_MOST_DOTS = 12
_CHARACTER = 0.066  # inches


# A dot for each design, at the horizon.


def rates(results: Results, experiment: str, environments: list[str]) -> Figure:
    return _dots(results, experiment, environments, rate_metrics(results))


def measures(results: Results, experiment: str, environments: list[str]) -> Figure:
    return _dots(results, experiment, environments, further_metrics(results, experiment))


def _dots(results: Results, experiment: str, environments: list[str], metrics: list[Metric]) -> Figure:
    """A row of plots for each environment, with dots at the smallest and the largest horizon."""
    all_horizons = results.experiments[experiment].horizons
    horizons = sorted({min(all_horizons), max(all_horizons)})
    panels = []
    for label in environments:
        rows = [row for row in results.rows(experiment, environment=label) if row["horizon"] in horizons]
        panels.append(Panel(results.names.environment(label), thinned(rows, _MOST_DOTS), metrics))
    panels, left_out = with_values(results, panels)
    palette = Palette(results.plan, all_rows(panels))
    labels = {design: wrapped(design, _label_characters()) for design in designs_of(all_rows(panels))}
    figure, plots = _plots_for_dots(panels, list(labels.values()))
    for panel, its_plots in zip(panels, plots, strict=True):
        designs = designs_of(panel.rows)
        heights = [_dot_height(row, designs, horizons) for row in panel.rows]
        styles = [
            palette(row) | {"markerfacecolor": "auto" if row["horizon"] == horizons[-1] else "white"}
            for row in panel.rows
        ]
        share_y(its_plots)
        for metric, plot in zip(panel.metrics, its_plots, strict=True):
            _draw_dots(plot, panel.rows, metric, heights, styles)
        its_plots[0].set_yticks(range(len(designs)), [labels[design] for design in designs])
        its_plots[0].set_ylim(len(designs) - 0.5, -0.5)
        set_title(its_plots[0], panel.title)
    key = f"Filled: H = {horizons[-1]}. Open: H = {horizons[0]}." if len(horizons) > 1 else f"At H = {horizons[0]}."
    return with_note(figure, key, BARS, left_out)


def _label_characters() -> int:
    """In one line of a design's title. A figure that has room for three plots in a line keeps that room."""
    width = fixed_width()
    if not width:
        return 60
    share = 0.29 if plots_across(width, FONT_SIZE) >= 3 else 0.46
    return int(min(share * width, 2.1) / _CHARACTER)


def _plots_for_dots(panels: list[Panel], labels: list[str]) -> tuple[Figure, list[list[Axes]]]:
    counts = [len(panel.metrics) for panel in panels]
    most_designs = max(len(designs_of(panel.rows)) for panel in panels)
    lines = [label.split("\n") for label in labels]
    design_height = 0.06 + 0.14 * max(map(len, lines))
    label_width = _CHARACTER * max(shown_length(line) for label in lines for line in label)
    return rows_of_plots(counts, 2.5 + 1.8 / max(counts), 0.65 + design_height * most_designs, label_width)


def _dot_height(row: Row, designs: list[str], horizons: list[int]) -> float:
    """A design's two horizons lie apart, or their bars would run into each other."""
    height = float(designs.index(row["design"]))
    if len(horizons) == 1:
        return height
    return height + 0.28 * horizons.index(row["horizon"]) - 0.14


def _draw_dots(plot: Axes, rows: list[Row], metric: Metric, heights: list[float], styles: list[Style]) -> None:
    values, lows, highs = intervals(columns_of(rows, metric), metric)
    plot.hlines(heights, lows, highs, [style["color"] for style in styles])
    for value, height, style in zip(values, heights, styles, strict=True):
        plot.plot(value, height, **style)
    plot.set_xlabel(axis_label(metric))


# Curves against the number of patients.


def curves(results: Results, experiment: str, environments: list[str]) -> Figure:
    panels, left_out = _final_panels(results, experiment, environments, rate_metrics(results))
    figure, plots = rows_of_plots([len(panel.metrics) for panel in panels])
    return with_key(figure, *_draw_curves(plots, results, experiment, panels), left_out)


def allocation(results: Results, experiment: str, environments: list[str]) -> Figure:
    panels, left_out = _final_panels(results, experiment, environments, [results.metric("treated_share")])
    if not panels:
        return note_alone(left_out)
    figure, plots = flowing_plots(len(panels), _columns_for(panels))
    notes = _draw_curves([[plot] for plot in plots], results, experiment, panels)
    return with_key(figure, *notes, saw_tooth_note(results, all_rows(panels)), left_out)


def saw_tooth_note(results: Results, rows: list[Row]) -> str:
    """Empty unless the share treated rises and falls for a design that takes the cells in turn."""
    for row in rows:
        design = results.plan.designs[row["algorithm"]]
        steps = np.diff(results.curve(row)["treated_share"])
        if not (design.allocates or design.is_randomised) and (steps > 0.01).any() and (steps < -0.01).any():
            return "The saw-tooth comes from recruiting in rounds: all the controls, then all the treated."
    return ""


def power(results: Results, experiment: str, environments: list[str]) -> Figure:
    measure = results.experiments[experiment].power_column
    panels, left_out = _final_panels(results, experiment, environments, [results.metric(measure)])
    if not panels:
        return note_alone(left_out)
    is_alone = len(panels) == 1
    width, height = (7.2, 3.6) if is_alone else (4.2, 3.1)
    figure, plots = flowing_plots(len(panels), _columns_for(panels), width, height)
    with_key(figure, *_draw_curves([[plot] for plot in plots], results, experiment, panels), left_out)
    for plot in plots:
        plot.set(xlim=(0, None), ylim=(0, None))
    if is_alone:
        set_title(plots[0], panels[0].title, width=90)
    return figure


def _final_panels(
    results: Results, experiment: str, environments: list[str], metrics: list[Metric]
) -> tuple[list[Panel], str]:
    panels = []
    for label in environments:
        rows = thinned(results.final_rows(experiment, environment=label))
        panels.append(Panel(results.names.environment(label), rows, metrics))
    return with_values(results, panels)


def _columns_for(panels: list[Panel]) -> int:
    return 2 if len(panels) == 4 else min(len(panels), 3)


def _draw_curves(plots: list[list[Axes]], results: Results, experiment: str, panels: list[Panel]) -> list[str]:
    """Returns the sentences for the legend."""
    palette = Palette(results.plan, all_rows(panels))
    failed = {row["design"] for row in all_rows(panels) if results.failed_checks(row)}
    planned = results.experiments[experiment]
    has_target = False
    for panel, its_plots in zip(panels, plots, strict=True):
        lines = [(results.curve(row), _starred(palette(row), failed)) for row in panel.rows]
        for metric, plot in zip(panel.metrics, its_plots, strict=True):
            for curve, style in lines:
                band(plot, curve["patients"], curve, metric, style)
            if metric.name == planned.power_column and planned.target_value:
                plot.axhline(100 * planned.target_value, color="black", linewidth=0.7)
                has_target = True
            plot.set_xlabel("Patients")
        set_title(its_plots[0], panel.title)
    notes = [BANDS["se"]]
    if has_target:
        which = f", {planned.target_words(results.plan.claim_noun(experiment))}" if planned.target else ""
        notes.append(f"The black line is the target{which}.")
    if planned.scenarios and not (has_target and planned.target):
        notes.append(f"The scenario is “{planned.main_scenario}”.")
    if failed:
        notes.append("A star (*) marks a design that failed a check of its error rate.")
    return notes


def _starred(style: Style, failed: set[str]) -> Style:
    return style | {"label": f"{style['label']} *"} if style["label"] in failed else style


# The TPR against the FPR, over a list of thresholds.


def roc(results: Results, experiment: str, environments: list[str]) -> Figure:
    horizon = max(results.experiments[experiment].horizons)
    fpr = results.metric("fpr")
    tpr = results.metric("tpr")
    panels = []
    for label in environments:
        rows = thinned(results.threshold_rows(experiment, environment=label, horizon=horizon))
        panels.append(Panel(results.names.environment(label), rows, [fpr, tpr]))
    panels, left_out = with_values(results, panels)
    panels = [panel for panel in panels if len(panel.metrics) == 2]
    if not panels:
        return note_alone(left_out)
    palette = Palette(results.plan, all_rows(panels))
    figure, plots = flowing_plots(len(panels), min(len(panels), 3), height=3)
    for panel, plot in zip(panels, plots, strict=True):
        for line in grouped(panel.rows, lambda row: row["design"]).values():
            line.sort(key=lambda row: (row["fpr"] or 0, row["tpr"] or 0))
            x = intervals(columns_of(line, fpr), fpr)
            y = intervals(columns_of(line, tpr), tpr)
            style = palette(line[0])
            plot.hlines(y.values, x.lows, x.highs, style["color"], linewidth=0.7)
            plot.vlines(x.values, y.lows, y.highs, style["color"], linewidth=0.7)
            plot.plot(x.values, y.values, **style)
        plot.set(xlabel=axis_label(fpr), ylabel=axis_label(tpr))
        set_title(plot, panel.title)
    return with_key(figure, f"At H = {horizon}.", BARS, left_out)
