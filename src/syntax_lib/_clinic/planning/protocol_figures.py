"""The figures of the planning report."""

import numpy as np
import pyarrow as pa
from matplotlib.figure import Figure

from ..._core.fits.means import Z95
from ..._core.simulation.error_rates import control_in_words
from ..._core.support.validation import distinct
from ..._study.assessment_record import ExampleTrial
from ..._study.plan import PlannedEnvironment
from ..._study.report.drawing import BARS, grid, with_legend, wrapped
from ..._study.report.palette import Palette
from ..._study.report.results import Results
from ..._study.report.simulated_trial import simulated_trial
from ..._study.storage import Row


def error_rates(results: Results, rows: list[Row]) -> Figure:
    """The controlled rate of each design in each check. The rows have one level."""
    controls = distinct(control_in_words(row["error_control"], results.environment(row).claim_noun) for row in rows)
    rate = controls[0] if len(controls) == 1 else "rate that each design controls"
    palette = Palette(results.plan, rows)
    checks_by_design = [results.checks(row)[-1].validation for row in rows]
    scenarios = distinct(check.scenario for checks in checks_by_design for check in checks)
    figure, plots = grid(1, 1, 7.2, 0.7 + len(scenarios) * (0.14 + 0.045 * len(rows)))
    plot = plots[0, 0]
    for i, (row, checks) in enumerate(zip(rows, checks_by_design, strict=True)):
        shift = 0.7 * (i + 0.5) / len(rows) - 0.35  # the designs lie side by side within a scenario's row
        heights = [scenarios.index(check.scenario) + shift for check in checks]
        rates = np.array([check.rate(row["error_control"]) for check in checks])
        reach = Z95 * np.array([check.se(row["error_control"]) for check in checks])
        style = palette(row) | {"linestyle": "none"}
        plot.hlines(heights, np.maximum(100 * (rates - reach), 0), 100 * (rates + reach), style["color"], linewidth=0.8)
        plot.plot(100 * rates, heights, **style)
    plot.axvline(100 * rows[0]["error_level"], color="black", linewidth=0.8)
    plot.set_yticks(range(len(scenarios)), scenarios)
    plot.set(ylim=(len(scenarios) - 0.5, -0.5), xlim=(0, None), xlabel=wrapped(f"The {rate} (%)", 70))
    return with_legend(figure, f"The black line is the level. {BARS}")


def example_trial(example: ExampleTrial, environment: PlannedEnvironment, title: str) -> Figure:
    # A column that is null throughout would have no type.
    numbers = {name: pa.array(example.estimates[name], pa.float64()) for name in ("estimate", "std_error")}
    estimates = pa.table(example.estimates | numbers)
    minimum_effect = environment.settings.sign * environment.settings.minimum_effect
    members = environment.labels if environment.populations else ()
    return simulated_trial(pa.table(example.patients), estimates, minimum_effect, title, members)
