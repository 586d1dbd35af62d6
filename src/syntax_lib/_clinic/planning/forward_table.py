"""The planning report's table of what a pilot takes forward."""

import numpy as np

from ..._core.protocol import Conduct
from ..._study.assessment_record import DescribedSize
from ..._study.forward_summary import PLANNED_CHANCE
from ..._study.report.table import Table, text_table


def forward_table(size: DescribedSize, settings: Conduct) -> Table | None:
    rows = []
    for each in size.forward:
        effects = settings.as_effect(np.array([each.estimate, each.truth]))
        patients = "no size" if each.patients is None else f"{each.patients:,}"
        chance = "-" if each.chance is None else f"{100 * each.chance:.0f}"
        shown = [f"{100 * each.share:.1f}", *(f"{effect:#.3g}" for effect in effects), f"{100 * each.sized:.0f}"]
        rows.append([each.label, *shown, patients, chance])
    header = [
        "Population",
        "Taken forward, % of pilots",
        "Mean expected effect",
        "Mean true effect",
        f"Some size has a chance of {PLANNED_CHANCE:.0%}, % of those",
        "Median patients",
        "Real chance of success, %",
    ]
    return text_table(header, rows, numeric=range(1, len(header))) if rows else None
