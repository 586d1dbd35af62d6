"""The boundaries that a design plans for its looks, with what they assume."""

import math
from statistics import NormalDist

import numpy as np

from ..._core.designs.group_sequential import futility_bound
from ..._core.designs.spending import spent
from ..._core.support.validation import keyword
from ..._study.report.table import Column, Table, percent
from ..._study.storage import Row
from ..live.repeated import Course
from .sized_design import SizedDesign


def nominal_p(z: float) -> str:
    p = NormalDist().cdf(-z)
    return "<0.00001" if p < 1e-5 else f"{p:.5f}"


def _of_group_sequential(design: SizedDesign) -> list[Row]:
    """While all subpopulations are open, each one's information grows as the trial's does."""
    size = design.size
    counts = np.array([*(size.looks or ()), size.final_events or size.horizon])
    fractions = counts / counts[-1]
    claims = len(design.environment.claims)
    shares = claims if design.row["error_control"] == "family_wise" else 1
    levels = np.full(len(counts), design.row["error_level"] / shares)
    futility = futility_bound(keyword(size.parameters["futility"]), levels, fractions, np.array(claims))
    futility[-1] = -np.inf
    course = Course(fractions[None], fractions[None], levels[None], futility[None])
    if not size.parameters["binding"]:
        course = course.without_futility()
    spending = keyword(size.parameters["spending"])
    looks = zip(counts, course.boundaries(spending)[0], futility, spent(spending, levels, fractions), strict=True)
    return [
        {"at": at, "efficacy": upper, "futility": lower if math.isfinite(lower) else None, "spent": level}
        for at, upper, lower, level in looks
    ]


def _group_sequential_assumes(design: SizedDesign) -> str:
    text = (
        "These are the planned boundaries. The trial computes its own at each look, from the information that it has "
        "seen, so they will differ somewhat."
    )
    if len(design.environment.claims) == 1:
        return text
    text += " The table holds for each subgroup while all are open."
    if design.row["error_control"] == "family_wise":
        text += " Each then has an equal share of the level, and a benefit that is shown lowers the others' boundaries."
    return text


def _of_enrichment(design: SizedDesign) -> list[Row]:
    futility = design.size.parameters.get("futility")
    rows = [dict(look) | {"efficacy": look.of_all, "futility": futility} for look in design.size.boundaries]
    rows[-1]["futility"] = None
    return rows


def _enrichment_assumes(design: SizedDesign) -> str:
    return (
        f"These are the planned boundaries for the largest z, if the {design.noun}s are correlated as their "
        "prevalences imply. The trial computes its own from the variances that it has seen, so they will differ "
        "somewhat. Each benefit that is shown lowers them for the rest."
    )


def boundaries(design: SizedDesign) -> Table:
    """For a design that spends its level."""
    if design.size.boundaries:
        rows = _of_enrichment(design)
        assumes = _enrichment_assumes(design)
    else:
        rows = _of_group_sequential(design)
        assumes = _group_sequential_assumes(design)
    for number, row in enumerate(rows, 1):
        row["look"] = "Final" if number == len(rows) else str(number)
        row["information"] = row["at"] / rows[-1]["at"]
        row["p"] = nominal_p(row["efficacy"])
    columns = [
        Column("Look", "look"),
        Column("Events" if design.size.final_events else "Outcomes", "at", "d"),
        percent("Information, %", "information", ".1f", spread=""),
        Column("z above", "efficacy", ".3f").under("Efficacy"),
        Column("Nominal one-sided p", "p", "s").under("Efficacy"),
        Column("Futility: z below", "futility", ".3f"),
        Column("Cumulative alpha spent", "spent", ".5f"),
    ]
    if design.size.boundaries and len(design.environment.claims) > 1:
        columns.append(Column("Efficacy z for the last one left", "of_last", ".3f"))
    remark = f"{assumes} A positive z favours the treatment."
    return Table(columns, rows, remarks=(remark,)).for_reading()
