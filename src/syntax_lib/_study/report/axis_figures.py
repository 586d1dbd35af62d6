"""The figures along an axis of the sweep: lambda, a setting of an environment, or a parameter of a design."""

from collections.abc import Mapping
from typing import Any

from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..._core.metrics.metric import Metric
from ..._core.support.validation import distinct
from ..storage import Row
from ..variants import designs_varying, family, parameter_values
from .drawing import BANDS, band, columns_of, level, log_axis, wrapped
from .layout import rows_of_plots, share_y, with_key
from .palette import Palette
from .panels import Panel, all_rows, designs_of, is_defined, rate_metrics, set_title, thinned, with_values
from .results import Results
from .rows import by_lambda, grouped, is_number

_MOST_PANELS = 12
_MOST_VARIANTS = 8  # lines of one design


class _Scale:
    """Places on the x axis, by the key of each value. Values that are not all numbers get ticks at 0, 1, ..."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._ticks: list[str] = []
        self.places: Mapping[str, float] = values
        if not all(type(value) in (int, float) for value in values.values()):  # for `isinstance`, True is an int
            words = {key: str(value).removesuffix(".0") for key, value in values.items()}
            self._ticks = distinct(words.values())
            self.places = {key: self._ticks.index(word) for key, word in words.items()}

    def draw(self, plot: Axes, label: str) -> None:
        places = list(self.places.values())
        if self._ticks:
            plot.set_xticks(range(len(self._ticks)), self._ticks)
        elif _spans_magnitudes(places):
            log_axis(plot, places)
        elif all(place == int(place) for place in places):
            plot.xaxis.set_major_locator(ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
        plot.set_xlabel(wrapped(label))


def _spans_magnitudes(places: list[float]) -> bool:
    """Whether a linear axis would squeeze several of them into its first few percent."""
    positive = sorted({place for place in places if place > 0})
    if min(places) < 0 or len(positive) < 3:
        return False
    return positive[-1] >= max(100 * positive[0], 10 * positive[1])


def against_lambda(results: Results, experiment: str, environments: list[str]) -> Figure:
    """At the three largest horizons. It shows the error, or else the one rate that an environment has."""
    horizons = sorted(results.experiments[experiment].horizons)[-3:]
    rows = [row for row in results.rows(experiment) if row["environment"] in environments]
    # A design's fixed lambdas form one line, so they share a title without the lambda.
    swept = [row | {"design": results.names.design(row["algorithm"])} for row in by_lambda(rows)]
    others = [row for row in rows if not is_number(row["lambda"])]
    palette = Palette(results.plan, swept + others)
    figure, plots = rows_of_plots([len(horizons)] * len(environments))
    for label, its_plots in zip(environments, plots, strict=True):
        its_rows = results.rows(experiment, environment=label)
        metric = next(metric for metric in reversed(rate_metrics(results)) if is_defined(metric, its_rows))
        share_y(its_plots)
        for horizon, plot in zip(horizons, its_plots, strict=True):
            points = _at(swept, label, horizon)
            for line in grouped(points, lambda row: row["algorithm"]).values():
                band(plot, _lambdas(line), columns_of(line, metric), metric, palette(line[0]))
            for row in _at(others, label, horizon):
                level(plot, _lambdas(points), row, metric, palette(row))
            log_axis(plot, _lambdas(points))
            plot.set_xlabel(results.names.of("lambda"))
            set_title(plot, f"{results.names.environment(label)}, H = {horizon}")
    return with_key(figure, BANDS["se"])


def _at(rows: list[Row], environment: str, horizon: int) -> list[Row]:
    return [row for row in rows if row["environment"] == environment and row["horizon"] == horizon]


def _lambdas(rows: list[Row]) -> list[float]:
    return [float(row["lambda"]) for row in rows]


def along_setting(results: Results, experiment: str, base: str, axis: str, metrics: list[Metric]) -> Figure:
    """A row of plots for each combination of the environment's other axes."""
    environments = results.plan.environments
    names = results.names

    def title(row: Row) -> str:
        axes = environments[row["environment"]].axes
        others = ", ".join(f"{names.setting(key)} {value}" for key, value in axes.items() if key != axis)
        return f"{names.of(base)} {others}"

    rows = thinned([row for row in results.final_rows(experiment) if environments[row["environment"]].base == base])
    scale = _Scale({row["environment"]: environments[row["environment"]].axes[axis] for row in rows})
    every_panel = [Panel(text, its_rows, metrics) for text, its_rows in grouped(rows, title).items()]
    panels, left_out = with_values(results, every_panel[:_MOST_PANELS])
    palette = Palette(results.plan, rows)
    figure, plots = rows_of_plots([len(panel.metrics) for panel in panels])
    for panel, its_plots in zip(panels, plots, strict=True):
        for metric, plot in zip(panel.metrics, its_plots, strict=True):
            _draw_lines(plot, panel.rows, "environment", scale, metric, palette)
            scale.draw(plot, names.setting(axis))
        set_title(its_plots[0], panel.title)
    if len(every_panel) > _MOST_PANELS:
        figure.suptitle(f"The first {_MOST_PANELS} of {len(every_panel)} combinations of the other axes")
    return with_key(figure, f"At H = {rows[0]['horizon']}.", BANDS["se"], left_out)


def _draw_lines(plot: Axes, rows: list[Row], key: str, scale: _Scale, metric: Metric, palette: Palette) -> None:
    """One for each title. A row's place on the scale goes by its value of `key`."""
    for line in grouped(rows, lambda row: row["design"]).values():
        style = palette(line[0])
        line.sort(key=lambda row: scale.places[row[key]])
        band(plot, [scale.places[row[key]] for row in line], columns_of(line, metric), metric, style)


def along_parameter(
    results: Results, experiment: str, environments: list[str], parameter: str, metrics: list[Metric]
) -> Figure:
    """A row of plots for each environment. Each lambda, and each value of the other parameters, has its own line."""
    values = parameter_values(results.plan, parameter)
    rows = [row for row in results.final_rows(experiment) if row["environment"] in environments]
    every_line = _as_lines(results, rows, parameter)
    shown = thinned(every_line, _MOST_VARIANTS, lambda row: (family(row["algorithm"]), row["is_level"]))
    scale = _Scale({row["variant"]: values[row["variant"]] for row in shown if not row["is_level"]})
    by_environment = grouped(shown, lambda row: row["environment"])
    panels, left_out = with_values(
        results, [Panel(results.names.environment(label), by_environment[label], metrics) for label in environments]
    )
    palette = Palette(results.plan, sorted(all_rows(panels), key=lambda row: row["is_level"]))
    figure, plots = rows_of_plots([len(panel.metrics) for panel in panels])
    for panel, its_plots in zip(panels, plots, strict=True):
        for metric, plot in zip(panel.metrics, its_plots, strict=True):
            _draw_lines(plot, [row for row in panel.rows if not row["is_level"]], "variant", scale, metric, palette)
            for row in panel.rows:
                if row["is_level"]:
                    level(plot, list(scale.places.values()), row, metric, palette(row))
            scale.draw(plot, results.names.of(parameter))
        set_title(its_plots[0], panel.title)
    notes = [f"At H = {rows[0]['horizon']}.", BANDS["se"], left_out]
    if len(shown) < len(every_line):
        notes.append(f"It shows {len(designs_of(shown))} of {len(designs_of(every_line))} lines; the tables have all.")
    return with_key(figure, *notes)


def _as_lines(results: Results, rows: list[Row], parameter: str) -> list[Row]:
    """The rows of one line get its title, and the `algorithm` of its first, which decides their colour.

    A design that has only one value of the parameter, or none, is a level line.
    """
    values = parameter_values(results.plan, parameter)
    varying = designs_varying(results.plan, {row["algorithm"] for row in rows}, parameter)
    first_variants: dict[str, str] = {}
    lines: list[Row] = []
    for row in rows:
        variant = row["algorithm"]
        if family(variant) not in varying:
            lines.append(row | {"is_level": True})
            continue
        if variant not in values:  # its plain title would be that of the line through the other variants
            title = f"{row['design']} at the default {results.names.of(parameter)}"
            lines.append(row | {"is_level": True, "design": title})
            continue
        line = results.names.design_along(variant, None, parameter)
        title = results.names.design_along(variant, row["lambda"], parameter)
        first = first_variants.setdefault(line, variant)
        lines.append({**row, "is_level": False, "variant": variant, "algorithm": first, "design": title})
    return lines
