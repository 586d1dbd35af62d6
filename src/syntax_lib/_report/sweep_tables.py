"""The tables that any experiment gets."""

from .names import Row, design_title
from .results import Results
from .table import Column, Table, percent

ENVIRONMENT, DESIGN = Column("Environment", "environment"), Column("Design", "design")
CASE = [ENVIRONMENT, Column("H", "horizon", "d"), DESIGN]
RATES = [percent("FPR", "fpr"), percent("Worst FPR", "worst_fpr"), percent("TPR", "tpr"), percent("Error", "error")]
CONTROLS = {
    "false_positive_rate": "pooled false-positive rate",
    "worst_subpopulation": "worst subpopulation's false-positive rate",
    "family_wise": "family-wise error rate",
}


def needed(row: Row, name: str) -> str:
    """A number of patients with its 95% Monte Carlo interval, in words where it lies past the horizon."""
    value, low, high = (row[name + suffix] for suffix in ("", "_low", "_high"))
    beyond = f"over {row['horizon']}"
    if value is None:
        return beyond
    return f"{value:.0f}" if low is None else f"{value:.0f} ({low:.0f} to {beyond if high is None else int(high)})"


def rates(results: Results, experiment: str) -> Table:
    rows = results.rows(experiment)
    # These say what the rates leave out, and appear only where there is something to say.
    rare = [
        Column("Trials without FPR", "fpr_left_out", "d"),
        Column("Trials without TPR", "tpr_left_out", "d"),
        Column("Undecided", "undecided", ".3f", "se"),
    ]
    columns = [*CASE, *RATES, percent("Treated", "treated_share")]
    if any(row["screened"] > row["horizon"] for row in rows):
        columns.append(Column("Screened", "screened", ".1f", "se"))
    return Table(columns + [column for column in rare if any(row[column.key] for row in rows)], rows)


def comparison(results: Results, experiment: str) -> Table:
    rows = [
        row
        | {
            "versus": design_title(row["reference"], row["reference_lambda"]),
            "needed": None if row["error"] is None else needed(row, "patients_to_match"),
        }
        for row in results.rows(experiment)
    ]
    differences = [percent(title, f"{title.lower()}_difference", "+.2f") for title in ("FPR", "TPR", "Error")]
    matching = Column("Patients to match (95% interval)", "needed")
    return Table([*CASE, Column("Reference", "versus"), *differences, matching], rows)


def measures(results: Results, experiment: str) -> Table:
    columns = [
        percent("Family-wise error %", "family_wise_error"),
        percent("False discovery %", "false_discovery_rate"),
        percent("Benefit captured %", "benefit_share"),
        Column("Bias", "bias", "+.2g", "se"),
        Column("Bias if selected", "selected_bias", "+.2g", "se"),
        Column("RMSE", "rmse", ".3g", "se"),
        percent("Coverage of 95% intervals", "coverage"),
    ]
    return Table([*CASE, *columns], results.rows(experiment))


def sample_size(results: Results, experiment: str) -> Table:
    def answer(row: Row) -> str:
        if row["tpr"] is None:
            return "undefined: no subpopulation benefits"
        if row["sample_size"] is None:
            return f"not reached: the largest horizon, {row['horizon']}, is too small"
        return needed(row, "sample_size")

    rows = [row | {"needed": answer(row)} for row in results.final_rows(experiment)]
    columns = [Column("Patients (95% interval)", "needed"), percent("TPR % at the largest horizon", "tpr")]
    return Table([ENVIRONMENT, DESIGN, *columns], rows)


def calibration(results: Results, experiment: str) -> Table:
    rows = []
    for row in results.rows(experiment):
        record = results.calibration(row)
        for check in record["validation"]:
            excess = "; ".join(CONTROLS[measure].removesuffix(" rate") for measure in check["exceeds"])
            rows.append(row | check | {"threshold_se": record["threshold_se"][-1], "excess": excess})
    columns = [
        Column("Threshold", "threshold", ".3f", "se"),
        Column("Scenario", "scenario"),
        percent("Pooled FPR", "false_positive_rate"),
        percent("Worst FPR", "worst_subpopulation"),
        percent("Family-wise", "family_wise"),
        Column("Above the level", "excess"),
    ]
    return Table([*CASE, *columns], rows)
