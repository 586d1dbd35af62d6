"""The figures of the simulation report, as the `src` of images."""

import pyarrow as pa

from ..._study.report.drawing import BANDS, band, grid, styled, with_legend
from ..._study.report.pages import embedded
from ..._study.report.palette import Palette
from ..._study.report.panels import thinned
from ..._study.report.simulated_trial import simulated_trial
from .sized_design import SizedDesign

_DPI = 130


def power_curves(designs: list[SizedDesign]) -> str | None:
    """None if nothing benefits."""
    if designs[0].power is None:
        return None
    results = designs[0].results
    experiment = designs[0].experiment
    rows = thinned([design.row | {"design": design.title + (" *" if design.has_failed else "")} for design in designs])
    palette = Palette(results.plan, rows)
    notes = [BANDS["se"]]
    with styled():
        figure, ((plot,),) = grid(1, 1, 7.2, 2.6)
        for row in rows:
            curve = results.curve(row)
            band(plot, curve["patients"], curve, results.metric(experiment.power_column), palette(row))
        if experiment.target_value:
            plot.axhline(100 * experiment.target_value, color="black", linewidth=0.7)
            notes.append("The black line is the target.")
        if any(design.has_failed for design in designs):
            notes.append("A star marks a failed check.")
        plot.set(xlim=(0, None), ylim=(0, 100), xlabel="Sample size (patients)", ylabel="Power (%)")
        return embedded(with_legend(figure, " ".join(notes)), _DPI)


def example_trial(design: SizedDesign, effect_label: str) -> str:
    example = design.size.example
    environment = design.environment
    # A column that is null throughout would have no type.
    numbers = {name: pa.array(example.estimates[name], pa.float64()) for name in ("estimate", "std_error")}
    estimates = pa.table(example.estimates | numbers)
    minimum = environment.settings.sign * environment.settings.minimum_effect
    members = environment.labels if environment.populations else ()
    patients = pa.table(example.patients)
    with styled():
        figure = simulated_trial(patients, estimates, minimum, design.title, members, effect_label, design.noun)
        return embedded(figure, _DPI)
