"""The tables of the simulation report, but for those of scenarios and of boundaries."""

import math

import numpy as np

from ..._study.assessment_record import Columns, DescribedSize
from ..._study.forward_summary import PLANNED_CHANCE
from ..._study.plan import PlannedEnvironment
from ..._study.report.sweep_tables import DESIGN, EVENTS, PERCENTILES, duration_title, needed
from ..._study.report.table import Column, Table, decimals, noted, percent, text_table
from ..._study.scenarios import where_in_words
from ..._study.storage import Row
from ..._study.summary.caveats import failed_scenarios
from ..live import wording
from .recommendation import Recommendation
from .sized_design import SizedDesign
from .vocabulary import in_clinic_words

_MOST_CONFIRMATORY = 10  # rows, of which the last are some claims of the example trial
_VERDICTS = {
    "benefit": "benefit shown",
    "open": "benefit not shown",
    "futile": "stopped for futility",
    "dropped": "dropped",
    "harm": "stopped for harm",
}
_LIFTED = {  # any other constraint goes by its key
    "batch_size": "allocation in batches",
    "outcome_delay": "the wait for outcomes",
    "candidates": "recruitment by prevalence",
    "cap": "the caps",
    "arm_floor": "random arms",
    "interim": "data only at the looks",
    "max_duration": "the calendar limit",
}


def _rows(columns: Columns) -> list[Row]:
    return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]


def _sentence(phrase: str) -> str:
    return in_clinic_words(f"{wording.capitalised(phrase)}.")


def _effect_style(size: DescribedSize) -> str:
    """A number format that shows a tenth of an estimate's error."""
    return decimals([(size.summary["rmse"] or 0) / 10])


def _members(environment: PlannedEnvironment, name: str, members: list[str]) -> str:
    """As the user chose them. A population of `by_factor` is named FACTOR=LEVEL."""
    if len(members) == len(environment.labels):
        return "all"
    written = environment.settings.populations
    return where_in_words(written[name]) if isinstance(written, dict) else name.replace("=", " is ", 1)


def populations(design: SizedDesign) -> Table | None:
    """With their true effects, if there are scenarios."""
    environment = design.environment
    if not environment.populations:
        return None
    rows: list[Row] = []
    for name, population in environment.populations.items():
        members = _members(environment, name, population.members)
        rows.append({"name": name, "members": members, "count": len(population.members), "share": population.share})
    columns = [
        Column("Population", "name"),
        Column("Its subgroups", "members"),
        Column("Number", "count", "d"),
        percent("Prevalence, %", "share", ".3g", spread=""),
    ]
    for scenario, found in design.scenarios.items():
        if found.effects is not None:
            columns.append(Column(scenario, f"effect {scenario}", ".3g").under("True effect"))
            for shown, effect in zip(rows, found.effects, strict=True):
                shown[f"effect {scenario}"] = effect
    return Table(columns, rows)


def history(design: SizedDesign) -> Table | None:
    summary = design.environment.history_summary
    if summary is None:
        return None
    return text_table(summary.header, summary.rows, numeric=range(1, len(summary.header) - 1))


def _compared(design: SizedDesign) -> Row:
    failed = failed_scenarios(design.results.checks(design.row))
    checks = f"failed {len(failed)}" if failed else "passed"
    size = str(design.size.horizon)
    if design.experiment.target_value:
        size = needed(design.row, "sample_size")
    return design.size.summary | {
        "design": design.title,
        "size": size,
        "final_events": design.size.final_events,
        "power": design.power,
        "power_se": design.size.summary[f"{design.experiment.power_column}_se"],
        "checks": checks if design.level_words else "no level",
    }


def _size_and_power(design: SizedDesign) -> list[Column]:
    size = "Sample size (95% interval)" if design.experiment.target_value else "Sample size"
    return [Column(size, "size", "s"), EVENTS, percent("Power, %", "power", ".1f")]


def comparison(designs: list[SizedDesign]) -> Table:
    """One that misses the target is at the largest horizon."""
    columns = [
        DESIGN,
        *_size_and_power(designs[0]),
        percent("Any false claim, %", "family_wise_error", ".1f"),
        Column("Enrolled", "enrolled", ".0f").under("Mean"),
        Column("Screened", "screened", ".0f").under("Mean"),
        Column((designs[0].experiment.time_units or "duration").capitalize(), "duration", ".1f").under("Mean"),
        Column("Checks", "checks"),
    ]
    return Table(columns, list(map(_compared, designs))).for_reading()


def by_environment(choices: list[Recommendation]) -> Table:
    rows = []
    for choice in choices:
        row = _compared(choice.design) | {"environment": choice.design.environment_name}
        rows.append(noted(row, "design", None if choice.is_made else "It comes nearest, but is not recommended."))
    return Table([Column("Setting", "environment"), DESIGN, *_size_and_power(choices[0].design)], rows).for_reading()


def claim_rows(size: DescribedSize) -> list[Row]:
    return [_with_power(row, size.summary) for row in _rows(size.subpopulations)]


def by_claim(design: SizedDesign) -> Table:
    history = design.environment.history_summary
    doubts = history.doubts if history else {}
    rows = [
        noted(row, "power", in_clinic_words(doubts.get(row["subpopulation"], ""))) for row in claim_rows(design.size)
    ]
    columns = [Column(design.noun.capitalize(), "subpopulation")]
    if any(0 < row["benefits"] < 1 for row in rows):
        columns.append(percent("Benefits, % of trials", "benefits", ".0f", spread=""))
    columns += [
        percent("Power, %", "power", ".1f").under("Benefit shown, %", "If it benefits (power)"),
        percent("Benefit shown wrongly, %", "fpr", ".1f").under("Benefit shown, %", "If it does not"),
        Column("Mean", "patients", ".1f").under("Patients"),
        *(Column(title, f"patients_{ending}", ".0f").under("Patients") for ending, title in PERCENTILES.items()),
        Column("Mean treated", "treated", ".1f").under("Patients"),
    ]
    return Table(columns, rows).for_reading()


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


def checks(design: SizedDesign) -> Table:
    rows = []
    for check in design.size.validation:
        row = check.model_dump() | {"where": _sentence(check.where)}
        for rate in check.exceeds:
            row = noted(row, rate, "This is above the level by more than chance, so the check failed.")
        rows.append(row)
    rates = {
        "false_positive_rate": f"Average {design.noun}",
        "worst_subpopulation": f"Worst {design.noun}",
        "family_wise": "Family-wise",
    }
    columns = [
        Column("Check", "where"),
        *(percent(title, rate, ".1f").under("Type I error, %") for rate, title in rates.items()),
        percent(f"{rates[design.row['error_control']]} fails above", "limit", ".1f", spread=""),
    ]
    return Table(columns, rows)


def stress_tests(designs: list[SizedDesign]) -> Table | None:
    """With a row for each design that has a level."""
    tested = [design for design in designs if design.size.stress_tests]
    if not tested:
        return None
    rows = []
    for design in tested:
        rate = "family-wise" if design.row["error_control"] == "family_wise" else f"average {design.noun}"
        row: Row = {"design": design.title, "rate": rate, "level": wording.percent(design.row["error_level"])}
        for test in design.size.stress_tests:
            row[test.scenario], row[f"{test.scenario}_se"] = design.stressed_rate(test) or (None, None)
        rows.append(row)
    columns = [DESIGN, Column("Type I error", "rate"), Column("Level", "level", "s")]
    tests = tested[0].size.stress_tests
    columns += [percent(f"{test.scenario.capitalize()}, %", test.scenario, ".1f") for test in tests]
    meanings = " ".join(f"In “{test.scenario}”, {test.where}." for test in tests if test.rates)
    return Table(columns, rows, remarks=(meanings,)).for_reading()


def spread(design: SizedDesign) -> Table:
    """How the number of patients and the duration vary between trials."""
    size = design.size
    measures = {"enrolled": "Patients enrolled", "duration": duration_title(design.experiment.time_units)}
    statistics = {"spread": "SD"} | PERCENTILES
    rows = []
    for name, title in measures.items():
        if size.summary[name] is not None:
            values = {ending: size.summary[f"{name}_{ending}"] for ending in statistics}
            rows.append({"measure": title, "mean": size.summary[name]} | values)
    columns = [Column("Whole trial", "measure"), Column("Mean", "mean", ".1f")]
    columns += [Column(title, ending, ".1f") for ending, title in statistics.items()]
    return Table(columns, rows)


def estimation(designs: list[SizedDesign]) -> Table:
    shown: list[Row] = [design.size.summary | {"design": design.title} for design in designs]
    style = decimals(row["bias_se"] for row in shown)
    columns = [
        DESIGN,
        Column("Bias", "bias", f"+{style}", "se"),
        Column("Bias where benefit is shown", "selected_bias", f"+{style}", "se"),
        Column("RMSE", "rmse", style, "se"),
        percent("Coverage of 95% intervals, %", "coverage", ".1f"),
    ]
    return Table(columns, shown)


def example(design: SizedDesign) -> Table:
    style = _effect_style(design.size)
    rows = _rows(design.size.example.subpopulations)
    for row in rows:
        lower = "-∞" if row["lower"] is None else format(row["lower"], f"z{style}")
        upper = "∞" if row["upper"] is None else format(row["upper"], f"z{style}")
        row["interval"] = f"{lower} to {upper}"
        row["verdict"] = _VERDICTS[row["status"]]
        if row["std_error"] is None:
            row["estimate"] = None
    columns = [
        Column(design.noun.capitalize(), "subpopulation"),
        Column("Control", "n_control", "d").under("Outcomes"),
        Column("Treated", "n_treated", "d").under("Outcomes"),
        Column("True effect", "effect", style),
        Column("Estimate", "estimate", style),
        Column("95% interval", "interval"),
        Column("Verdict", "verdict"),
    ]
    return Table(columns, rows)


def confirmatory(design: SizedDesign) -> Table | None:
    """For a selected subpopulation: the trial that its estimate asks for, and the one that its true effects do."""
    size = design.size
    if not size.confirmatory:
        return None
    rows = []
    for sized in size.confirmatory[:_MOST_CONFIRMATORY]:
        estimate, corrected = design.environment.settings.as_effect(np.array([sized.estimate, sized.truth]))
        needed = "no size" if sized.patients is None else str(sized.patients)
        rows.append(dict(sized) | {"estimate": estimate, "corrected": corrected, "needed": needed})
    style = _effect_style(size)
    naive = "If the estimate is taken as the truth"
    alike = "Like claims in the simulated trials"
    columns = [
        Column(design.noun.capitalize(), "label"),
        Column("Estimate", "estimate", style),
        Column("Patients as estimated", "naive_patients", "d").under(naive, "Patients"),
        percent("Real chance of success, %", "naive_chance", ".0f", spread="").under(naive),
        Column("Number", "selections", "d").under(alike),
        Column("Mean true effect", "corrected", style).under(alike),
        percent("Truly benefit, %", "benefits", ".0f", spread="").under(alike),
        Column("Patients needed", "needed", "s").under(alike),
    ]
    return Table(columns, rows)


def forward(design: SizedDesign) -> Table | None:
    """What the simulated pilots took forward."""
    rows = []
    for each in design.size.forward:
        estimate, truth = design.environment.settings.as_effect(np.array([each.estimate, each.truth]))
        patients = "no size" if each.patients is None else f"{each.patients:,}"
        rows.append(dict(each) | {"estimate": estimate, "truth": truth, "patients": patients})
    columns = [
        Column("Population", "label"),
        percent("Taken forward, % of pilots", "share", ".1f", spread=""),
        Column("Mean expected effect", "estimate", ".3g"),
        Column("Mean true effect", "truth", ".3g"),
        percent(f"Some size has a chance of {PLANNED_CHANCE:.0%}, % of those", "sized", ".0f", spread=""),
        Column("Median patients", "patients", "s"),
        percent("Real chance of success, %", "chance", ".0f", spread=""),
    ]
    return Table(columns, rows) if rows else None


def costs(design: SizedDesign) -> Table | None:
    """At the largest horizon: as planned, and then with each constraint lifted."""
    lifted = design.results.lifted(design.row)
    if not lifted:
        return None
    rows = [
        row | {"lifted": _LIFTED.get(row["lifted"], row["lifted"]), "needed": needed(row, "sample_size")}
        for row in (design.row | {"lifted": "none"}, *lifted)
    ]
    experiment = design.experiment
    columns = [
        Column("Constraint lifted", "lifted"),
        percent("Power, %", experiment.power_column, ".1f"),
        percent("Benefit shown wrongly, %", "fpr", ".1f"),
        Column("Screened", "screened", ".0f"),
        Column(duration_title(experiment.time_units), "duration", ".1f"),
    ]
    if experiment.target_value:
        columns.append(Column("Sample size for the target", "needed", "s"))
    return Table(columns, rows).for_reading()
