"""The tables that any experiment gets."""

from collections.abc import Iterable

from ..._core.metrics import BUILT_IN
from ..._core.metrics.metric import Metric
from ..._core.protocol import Calibration
from ..._core.simulation.error_rates import control_in_words
from ..._core.simulation.records import Check
from ..plan import PlannedSettings
from ..storage import Row
from ..summary.caveats import (
    is_worst_fpr_noise,
    limits_in_words,
    outlook_in_words,
    worst_control_caveat,
    worst_fpr_caveat,
)
from ..summary.moments import multiplier
from .results import Results
from .table import WHOLE_ROW, Column, Table, decimals, noted, percent, withheld

ENVIRONMENT = Column("Environment", "environment")
HORIZON = Column("H", "horizon", "d")
DESIGN = Column("Design", "design")
EVENTS = Column("Events", "final_events", "d")
CASE = [ENVIRONMENT, HORIZON, DESIGN]
PERCENTILES = {"p10": "10%", "p50": "Median", "p90": "90%", "max": "Most"}  # titles, by the ends of the keys

_RATES = [
    percent("FPR", "fpr", better="lower").under("FPR", "Pooled"),
    percent("Worst FPR", "worst_fpr").under("FPR", "Worst"),
    percent("TPR", "tpr", better="higher"),
    percent("Error", "error", better="lower"),
]
# These say what the rates leave out, and appear only where there is something to say.
_LEFT_OUT = [
    Column("Trials without FPR", "fpr_left_out", "d").under("Trials without", "FPR"),
    Column("Trials without TPR", "tpr_left_out", "d").under("Trials without", "TPR"),
    Column("Undecided", "undecided", ".3f", "se"),
]
_CHECKED = [
    Column("Scenario", "scenario", for_people="Check"),
    percent("Pooled FPR", "false_positive_rate").under("FPR", "Pooled"),
    percent("Worst FPR", "worst_subpopulation").under("FPR", "Worst"),
    percent("Family-wise", "family_wise"),
    Column("Above the level", "excess"),
]
_IN_RATES = ("fpr", "tpr", "treated_share", "undecided", "screened")  # the metrics that `rates` shows
_ONLY_POOLED = "No worst FPR is given where the subpopulations are redrawn and have no identity."
_UNEQUAL_VARIANCES = "unequal variances"  # in this scenario each subpopulation keeps its own sigma in every trial


def needed(row: Row, key: str) -> str:
    """A number of patients with its 95% Monte Carlo interval, in words where it lies past the horizon."""
    patients = row[key]
    low = row[f"{key}_low"]
    high = row[f"{key}_high"]
    beyond = f"over {row['horizon']}"
    if patients is None:
        return beyond
    if low is None:
        return f"{patients:.0f}"
    return f"{patients:.0f} ({low:.0f} to {beyond if high is None else int(high)})"


def duration_title(time_units: str | None) -> str:
    return f"Duration ({time_units})" if time_units else "Duration"


def _size_columns(time_units: str | None) -> list[Column]:
    """What a design asks of a clinic, from the keys of a summary."""
    duration = duration_title(time_units)
    return [
        Column("Enrolled", "enrolled", ".0f").under("Mean patients"),
        Column("Screened", "screened", ".0f").under("Mean patients"),
        Column(duration, "duration", ".1f").under(duration, "Mean"),
        Column("90% end by", "duration_p90", ".1f").under(duration),
    ]


def calibration_caveat(results: Results, row: Row) -> str | None:
    """What a calibrated threshold does not control in this row's environment."""
    if not results.case(row).calibration:
        return None
    settings = results.environment(row).settings
    return worst_control_caveat(settings, results.experiments[row["experiment"]].threshold)


def with_caveats(results: Results, rows: Iterable[Row]) -> list[Row]:
    """With a note at each value that needs one."""
    has_one_seed = len(results.plan.config.seeds) == 1
    annotated = []
    for row in rows:
        settings = results.environment(row).settings
        row = noted(row, "worst_fpr", worst_fpr_caveat(settings, has_one_seed))
        is_noise = is_worst_fpr_noise(settings, has_one_seed)
        if is_noise:
            row = withheld(row, "worst_fpr", _ONLY_POOLED)
        for key in ("fpr" if is_noise else "worst_fpr", "patients_for_target"):
            row = noted(row, key, calibration_caveat(results, row))
        if settings.redraw == "seed":
            row = noted(row, "design", _few_worlds(row["degrees_of_freedom"]))
        annotated.append(noted(row, "design", row["design_warnings"]))
    return annotated


def _few_worlds(freedom: int) -> str:
    if not freedom:
        return "These trials share one world, so no standard error can be given."
    return (
        f"A seed's trials share one world, so standard errors rest on {freedom + 1} seeds, "
        f"and a 95% interval reaches {multiplier(freedom):.1f} of them to each side."
    )


def _by_case(results: Results, columns: list[Column], rows: list[Row]) -> Table:
    table = Table([*CASE, *columns], with_caveats(results, rows))
    return table.ranked(("environment", "horizon"), "of each environment and horizon")


def _mean_column(metric: Metric, rows: list[Row]) -> Column:
    if metric.percent:
        title = metric.title if "%" in metric.title else f"{metric.title} %"
        return percent(title, metric.name, better=metric.better)
    sign = "+" if metric.better == 0 else ""
    style = sign + decimals(row[f"{metric.name}_se"] for row in rows)
    return Column(metric.title, metric.name, style, "se", better=metric.better)


def _spread_columns(mean: Column) -> list[Column]:
    """The SD and the percentiles between trials, under the mean's title."""

    def column(ending: str, title: str, style: str) -> Column:
        key = f"{mean.key}_{ending}"
        return Column(f"{mean.title}, {title}", key, style, scale=mean.scale).under(mean.title, title)

    return [column("spread", "SD", ".4g"), *(column(ending, title, ".7g") for ending, title in PERCENTILES.items())]


def rates(results: Results, experiment: str) -> Table:
    rows = results.rows(experiment)
    columns = [*_RATES, percent("Treated", "treated_share")]
    if any(row["screened"] > (row["enrolled"] or row["horizon"]) for row in rows):
        columns.append(Column("Screened", "screened", ".1f", "se"))
    columns += [column for column in _LEFT_OUT if any(row[column.key] for row in rows)]
    if any(row["duration"] is not None for row in rows):
        columns.append(Column(duration_title(results.experiments[experiment].time_units), "duration", ".1f", "se"))
    return _by_case(results, columns, rows)


def comparison(results: Results, experiment: str) -> Table:
    rows = []
    for row in results.rows(experiment):
        reference = results.names.design(row["reference"], row["reference_lambda"])
        to_match = None if row["error"] is None else needed(row, "patients_to_match")
        rows.append(row | {"versus": reference, "needed": to_match})
    differences = [
        column._replace(key=f"{column.key}_difference", style="+.2f").under("Difference from the reference")
        for column in _RATES
        if column.better
    ]
    columns = [Column("Reference", "versus"), *differences, Column("Patients to match (95% interval)", "needed")]
    return _by_case(results, columns, rows)


def measures(results: Results, experiment: str) -> Table:
    rows = results.rows(experiment)
    names = [name for name, metric in BUILT_IN.items() if name not in _IN_RATES and not metric.spread]
    return _by_case(results, [_mean_column(results.metric(name), rows) for name in names], rows)


def size(results: Results, experiment: str) -> Table:
    rows = results.rows(experiment)
    columns = []
    for name, metric in BUILT_IN.items():
        if metric.spread and any(row[name] is not None for row in rows):
            mean = _mean_column(results.metric(name), rows)
            columns += [mean.under(mean.title, "Mean"), *_spread_columns(mean)]
    return _by_case(results, columns, rows)


def metrics(results: Results, experiment: str) -> Table:
    rows = results.rows(experiment)
    columns = []
    for metric in results.own_metrics(experiment):
        mean = _mean_column(metric, rows)
        signed = "+" + mean.style.lstrip("+")
        difference = Column(f"{mean.title}, difference", f"{metric.name}_difference", signed, "se", mean.scale)
        columns += [mean.under(mean.title, "Mean"), difference.under(mean.title, "Difference")]
        if metric.spread:
            columns += _spread_columns(mean)
    return _by_case(results, columns, rows)


def sample_size(results: Results, experiment: str) -> Table:
    planned = results.experiments[experiment]

    def answer(row: Row) -> str:
        if row["tpr"] is None:
            return f"undefined: no {results.environment(row).claim_noun} benefits"
        if row["sample_size"] is not None:
            return needed(row, "sample_size")
        outlook = results.outlook(row)
        if outlook and outlook.limits:
            return f"not reached: held back by {limits_in_words(outlook)}"
        return f"not reached: the largest horizon, {row['horizon']}, is too small"

    def at_size(row: Row) -> Row:
        """Only an assessment simulates the sized design."""
        size = results.described(row)
        sizes = {column.key: size.summary[column.key] if size else None for column in of_size}
        row = row | sizes | {"patients_for_target": answer(row), "final_events": size and size.final_events}
        if outlook := results.outlook(row):
            row = noted(row, "patients_for_target", outlook_in_words(outlook, planned.power_name))
        return row

    def unless_undefined(row: Row) -> Row:
        name = results.names.environment(row["environment"])
        reason = f"No {results.environment(row).claim_noun} benefits in “{name}”, so it is left out."
        return withheld(row, WHOLE_ROW, reason) if row["tpr"] is None else row

    of_size = _size_columns(planned.time_units)
    rows = [at_size(unless_undefined(row)) for row in results.final_rows(experiment)]
    power_name = "Power" if planned.target else "TPR"
    columns = [
        ENVIRONMENT,
        DESIGN,
        Column("Patients (95% interval)", "patients_for_target"),
        percent(f"{power_name} % at the largest horizon", planned.power_column, better="higher"),
    ]
    further = [EVENTS, *of_size]
    columns += [column for column in further if any(row[column.key] is not None for row in rows)]
    remarks = ("The last columns describe each design at its sample size, or else at the largest horizon.",)
    table = Table(columns, with_caveats(results, rows), remarks=remarks if planned.protocol else ())
    return table.ranked(["environment"], "of each environment")


def roc(results: Results, experiment: str) -> Table:
    def asked(row: Row) -> str:
        threshold = results.experiments[row["experiment"]].threshold
        if isinstance(threshold, Calibration):
            control = control_in_words(row["error_control"], results.environment(row).claim_noun)
            return f"{control} {100 * threshold.level:g}%"
        if row["threshold"] is None:  # a design that gives its own verdicts reads the threshold as a level
            return f"level {100 * row['error_level']:.3g}%"
        return f"z = {threshold:g}"

    rows = [row | {"asked": asked(row)} for row in results.threshold_rows(experiment)]
    columns = [*CASE, Column("Threshold", "asked"), *_RATES, percent("Family-wise", "family_wise_error")]
    return Table(columns, with_caveats(results, rows))


def _check_row(check: Check, claim_noun: str) -> Row:
    exceeded = (control_in_words(control, claim_noun).removesuffix(" rate") for control in check.exceeds)
    return check.model_dump() | {"excess": "; ".join(exceeded)}


def calibration(results: Results, experiment: str) -> Table:
    rows = [row for summary_row in results.rows(experiment) for row in _calibration_rows(results, summary_row)]
    style = ".7g" if any(row["calibrated_parameter"] for row in rows) else ".3f"  # a cut-off may lie very near 1
    columns = [*CASE, Column("Threshold", "threshold", style, "se"), *_CHECKED]
    return Table(columns, rows)


def _calibration_rows(results: Results, row: Row) -> Iterable[Row]:
    """One for each check at each size. A check draws its own worlds, whatever the seeds and `redraw` are."""
    settings = results.environment(row).settings
    row = noted(row, "threshold", calibration_caveat(results, row))
    for size in results.checks(row):
        threshold = None if row["threshold"] is None else size.thresholds[-1]
        at_size = row | {"horizon": size.horizon, "threshold": threshold, "threshold_se": size.threshold_se}
        at_size["calibrated_parameter"] = size.parameter
        if size.parameter:
            at_size = noted(at_size, "threshold", f"This is the design's {size.parameter}, and no threshold on z.")
        for check in size.validation:
            yield _with_worst_fpr_caveat(
                at_size | _check_row(check, results.environment(row).claim_noun), check, settings
            )


def _with_worst_fpr_caveat(row: Row, check: Check, settings: PlannedSettings) -> Row:
    if check.is_fixed or check.scenario == _UNEQUAL_VARIANCES:
        return row
    row = noted(row, "worst_subpopulation", worst_fpr_caveat(settings, one_seed=False))
    has_failed = "worst_subpopulation" in check.exceeds  # a failure keeps its evidence
    if is_worst_fpr_noise(settings, one_seed=False) and not has_failed:
        return withheld(row, "worst_subpopulation", _ONLY_POOLED)
    return row
