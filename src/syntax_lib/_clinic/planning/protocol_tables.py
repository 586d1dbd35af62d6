"""The tables of the planning report. Each design is shown at its planned size."""

import math
from collections.abc import Mapping

import numpy as np

from ..._study.assessment_record import Columns, DescribedSize
from ..._study.plan import PlannedEnvironment, PlannedExperiment
from ..._study.report.results import Results
from ..._study.report.sweep_tables import (
    CHECKED_RATES,
    DESIGN,
    EVENTS,
    EXCESS,
    PERCENTILES,
    SCENARIO,
    check_row,
    duration_title,
    needed,
    size_columns,
    with_caveats,
)
from ..._study.report.table import Column, Table, decimals, noted, percent
from ..._study.storage import Row
from ..._study.summary.caveats import failed_scenarios

_VERDICTS = {
    "benefit": "selected",
    "open": "not selected",
    "futile": "closed for futility",
    "dropped": "dropped",
    "harm": "closed for harm",
}


def at_planned_size(results: Results, row: Row) -> DescribedSize:
    """The design at its sample size, or at the largest horizon if it has none."""
    size = results.described(row)
    assert size is not None
    return size


def _rows(columns: Columns) -> list[Row]:
    return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]


def _with_values(columns: list[Column], rows: list[Row]) -> list[Column]:
    return [column for column in columns if any(row[column.key] is not None for row in rows)]


def _effect_style(size: DescribedSize) -> str:
    """A number format that shows a tenth of an estimate's error."""
    return decimals([(size.summary["rmse"] or 0) / 10])


def overview(results: Results, rows: list[Row], experiment: PlannedExperiment) -> Table:
    shown = []
    for row in rows:
        size = at_planned_size(results, row)
        own = {"size": size.horizon, "needed": needed(row, "sample_size"), "verdict": _on_checks(results, row)}
        shown.append(row | size.summary | own | {"final_events": size.final_events})
    columns = [DESIGN]
    if experiment.target_value:
        columns.append(Column("Patients for the target (95% interval)", "needed"))
    columns.append(Column("Planned size", "size", "d"))
    columns += _with_values([EVENTS, *size_columns(experiment.time_units)], shown)
    columns += [
        percent("Power %" if experiment.target else "TPR %", experiment.power_column, ".1f"),
        percent("FPR %", "fpr", ".2f"),
        percent("Any false positive %", "family_wise_error", ".1f"),
        Column("Checks", "verdict"),
    ]
    return Table(columns, shown)


def _on_checks(results: Results, row: Row) -> str:
    sizes = results.checks(row)
    if not sizes[-1].validation:
        return "keeps no level"
    failed = failed_scenarios(sizes)
    return f"failed {len(failed)}" if failed else "passed"


def power(size: DescribedSize, doubts: Mapping[str, str], claim_noun: str) -> Table:
    """`doubts` has a note for each subpopulation whose power is uncertain."""
    columns = [
        Column(claim_noun.capitalize(), "subpopulation"),
        percent("Benefits, % of trials", "benefits", ".0f", spread=""),
        percent("Power", "power", ".1f").under("Selected, %", "If it benefits (power)"),
        percent("FPR", "fpr", ".1f").under("Selected, %", "If it does not"),
        Column("Mean", "patients", ".1f", "se").under("Patients"),
        *(Column(title, f"patients_{ending}", ".0f").under("Patients") for ending, title in PERCENTILES.items()),
        Column("Treated", "treated", ".1f").under("Patients", "Mean treated"),
    ]
    rows = [_with_power(row, size.summary) for row in _rows(size.subpopulations)]
    return Table(columns, [noted(row, "power", doubts.get(row["subpopulation"])) for row in rows])


def _with_power(subpopulation: Row, summary: Row) -> Row:
    """Its power follows from P(selected) = power x P(it benefits) + FPR x P(it does not)."""
    benefits = 1 - subpopulation["null_share"]
    power = None
    se = None
    if benefits > 0:
        wrongly_selected = (subpopulation["fpr"] or 0) * subpopulation["null_share"]
        power = (subpopulation["selected"] - wrongly_selected) / benefits
        power = min(max(power, 0), 1)
        trials = summary["trials"]
        if summary["degrees_of_freedom"] == trials - 1:  # the trials are independent
            se = math.sqrt(power * (1 - power) / (trials * benefits))
    return subpopulation | {"benefits": benefits, "power": power, "power_se": se}


def checks(size: DescribedSize, claim_noun: str) -> Table:
    rows = [
        check_row(check, claim_noun) | {"where": f"{check.where[0].upper()}{check.where[1:]}."}
        for check in size.validation
    ]
    limit = percent("Fails above", "limit", ".1f", spread="")
    return Table([SCENARIO, Column("What happens", "where"), *CHECKED_RATES, limit, EXCESS], rows)


def spread(size: DescribedSize, time_units: str | None) -> Table:
    """How the number of patients and the duration vary between trials."""
    measures = {"enrolled": "Patients enrolled", "duration": duration_title(time_units)}
    statistics = {"spread": "SD"} | PERCENTILES
    rows = []
    for name, title in measures.items():
        if size.summary[name] is not None:
            values = {ending: size.summary[f"{name}_{ending}"] for ending in statistics}
            rows.append({"measure": title, "mean": size.summary[name]} | values)
    columns = [Column("Measure", "measure"), Column("Mean", "mean", ".1f")]
    columns += [Column(title, ending, ".1f") for ending, title in statistics.items()]
    return Table(columns, rows)


def estimation(results: Results, rows: list[Row]) -> Table:
    shown = [row | at_planned_size(results, row).summary for row in rows]
    style = decimals(row["bias_se"] for row in shown)
    columns = [
        DESIGN,
        Column("Bias", "bias", f"+{style}", "se"),
        Column("Bias if selected", "selected_bias", f"+{style}", "se"),
        Column("RMSE", "rmse", style, "se"),
        percent("Coverage of 95% intervals, %", "coverage", ".1f"),
    ]
    return Table(columns, shown)


def example(size: DescribedSize, claim_noun: str) -> Table:
    style = _effect_style(size)
    rows = _rows(size.example.subpopulations)
    for row in rows:
        lower = "-∞" if row["lower"] is None else format(row["lower"], f"z{style}")
        upper = "∞" if row["upper"] is None else format(row["upper"], f"z{style}")
        row["interval"] = f"{lower} to {upper}"
        row["verdict"] = _VERDICTS[row["status"]]
        if row["std_error"] is None:
            row["estimate"] = None
    columns = [
        Column(claim_noun.capitalize(), "subpopulation"),
        Column("Control", "n_control", "d").under("Outcomes"),
        Column("Treated", "n_treated", "d").under("Outcomes"),
        Column("True effect", "effect", style),
        Column("Estimate", "estimate", style),
        Column("95% interval", "interval"),
        Column("Verdict", "verdict"),
    ]
    return Table(columns, rows)


def confirmatory(size: DescribedSize, environment: PlannedEnvironment) -> Table | None:
    """For a selected subpopulation: the trial that its estimate asks for, and the one that its true effects do."""
    if not size.confirmatory:
        return None
    rows = []
    for sized in size.confirmatory:
        estimate, corrected = environment.settings.as_effect(np.array([sized.estimate, sized.truth]))
        needed = "no size" if sized.patients is None else str(sized.patients)
        rows.append(dict(sized) | {"estimate": estimate, "corrected": corrected, "needed": needed})
    style = _effect_style(size)
    naive = "If the estimate is taken as the truth"
    alike = "Like selections in the simulated trials"
    columns = [
        Column(environment.claim_noun.capitalize(), "label"),
        Column("Estimate", "estimate", style),
        Column("Patients as estimated", "naive_patients", "d").under(naive, "Patients"),
        percent("Real chance of success, %", "naive_chance", ".0f", spread="").under(naive),
        Column("Number", "selections", "d").under(alike),
        Column("Mean true effect", "corrected", style).under(alike),
        percent("Truly benefit, %", "benefits", ".0f", spread="").under(alike),
        Column("Patients needed", "needed", "s").under(alike),
    ]
    return Table(columns, rows)


def costs(results: Results, rows: list[Row], experiment: PlannedExperiment) -> Table:
    """Each design as planned, and then with each of its constraints lifted."""
    shown = []
    for row in rows:
        if lifted := results.lifted(row):
            shown += [row | {"lifted": "none"}, *lifted]
    # The page has the designs' warnings at its top.
    shown = [row | {"needed": needed(row, "sample_size"), "design_warnings": None} for row in shown]
    columns = [
        DESIGN,
        Column("Constraint lifted", "lifted"),
        percent("FPR %", "fpr"),
        percent("TPR %", "tpr"),
        Column("Screened", "screened", ".0f"),
        *_with_values([Column(duration_title(experiment.time_units), "duration", ".1f")], shown),
    ]
    if experiment.target:
        columns.append(percent("Power %", experiment.power_column))
    if experiment.target_value:
        columns.append(Column("Patients for the target", "needed"))
    return Table(columns, with_caveats(results, shown))
