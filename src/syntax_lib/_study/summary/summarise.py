"""One pass over the shards makes the summary, the curves, the figures by subpopulation and the costs of constraints."""

from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from ..._core.support.atomic import atomic
from ..._core.support.validation import distinct
from ..._readers import csv_text
from ..plan import CASE_KEYS, Plan, PlannedCase
from ..storage import FORMAT_VERSION, Row, write_text
from ..variants import listed_parameters, parameter_values
from .caveats import failure_caveat, worst_control_caveat, worst_fpr_caveat
from .power import PowerCurve
from .reading import ReadCase, checks_of, read_cases

_TEXT_COLUMNS = {  # which stay text even if they are all null
    "experiment",
    "environment",
    "algorithm",
    "lambda",
    "reference",
    "reference_lambda",
    "lifted",
    "subpopulation",
    "worst_subpopulation",
    "worst_fpr_note",
    "error_control",
    "design_warnings",
}


def _keys(case: PlannedCase) -> Row:
    return dict(zip(CASE_KEYS, case.key, strict=True))


def _sentences(texts: Iterable[str | None]) -> str | None:
    return " ".join(filter(None, texts)) or None


def _summary_row(plan: Plan, found: ReadCase, curve: PowerCurve, results: Path) -> Row:
    case = found.case
    sums, calibration = found.runs[-1]
    experiment = next(experiment for experiment in plan.config.experiments if experiment.name == case.experiment)
    environment = plan.environments[case.environment]

    threshold = None if plan.designs[case.algorithm].decides else experiment.threshold
    worst_fpr_notes = [worst_fpr_caveat(environment.settings, one_seed=len(case.shards) == 1)]
    if calibration:
        threshold = calibration.thresholds[-1]
        worst_fpr_notes.append(worst_control_caveat(environment.settings, experiment.threshold))
    caveats = [*case.caveats, *(calibration.caveats if calibration else ())]
    return {
        **_keys(case),
        **sums.rates(),
        **curve.patients_to_match(),
        **sums.first_metrics(),
        **sums.claims.worst(environment.claims),
        "reference": found.reference.algorithm,
        "reference_lambda": found.reference.lam,
        **curve.sample_size(experiment.target_value),
        "threshold": threshold,
        **sums.later_metrics(),
        "worst_fpr_note": _sentences(worst_fpr_notes),
        "error_control": case.control,
        "error_level": case.level,
        "design_warnings": _sentences([*caveats, failure_caveat(checks_of(case, results))]),
        **sums.goal_rates(),
    }


def _array(name: str, values: Any) -> pa.Array:
    has_words = isinstance(values, list) and any(isinstance(value, str | bool) for value in values)
    if name in _TEXT_COLUMNS or has_words:
        return pa.array([None if value is None else str(value) for value in values], pa.string())
    array = pa.array(values, from_pandas=True)  # NaN becomes null
    return array.cast(pa.float64()) if array.type == pa.null() else array


def _table(columns: Mapping[str, Any]) -> pa.Table:
    return pa.table({name: _array(name, values) for name, values in columns.items()})


def _case_table(case: PlannedCase, columns: Mapping[str, Any]) -> pa.Table:
    """The columns, after the keys of their case."""
    length = len(next(iter(columns.values())))
    return _table({key: [value] * length for key, value in _keys(case).items()} | dict(columns))


def _columns_with_axes(plan: Plan, rows: list[Row], names: Collection[str]) -> dict[str, list[Any]]:
    """The named columns of the rows, and then one for each axis of any environment."""
    columns = {name: [row.get(name) for row in rows] for name in names}
    for axis in distinct(axis for environment in plan.environments.values() for axis in environment.axes):
        name = f"axis_{axis}" if axis in (*names, "lifted") else axis
        columns[name] = [plan.environments[row["environment"]].axes.get(axis) for row in rows]
    return columns


def _with_parameters(plan: Plan, rows: list[Row], columns: dict[str, list[Any]]) -> dict[str, list[Any]]:
    """The columns, and then one for each parameter that is an axis of any design."""
    columns = dict(columns)
    for parameter in distinct(name for experiment in plan.config.experiments for name in listed_parameters(experiment)):
        taken = {"lifted", *map(str.casefold, columns)}  # SQL ignores case
        name = parameter
        while name.casefold() in taken:
            name = f"parameter_{name}"
        values = {algorithm: _storable(value) for algorithm, value in parameter_values(plan, parameter).items()}
        columns[name] = [values.get(row["algorithm"]) for row in rows]
    return columns


def _storable(value: Any) -> Any:
    """A whole number that a float cannot hold exactly, such as a long seed, is kept as text."""
    return str(value) if isinstance(value, int) and abs(value) > 2**53 else value


def _tables(plan: Plan, results: Path, threads: int) -> dict[str, pa.Table]:
    rows = []
    lifted_rows = []
    curves = []
    subpopulations = []
    for found in read_cases(plan, results, threads):
        case = found.case
        curve = PowerCurve(found.runs, case.uses_horizon)
        row = _summary_row(plan, found, curve, results)
        if case.lifted:
            lifted_rows.append(row | {"lifted": case.lifted})
            continue
        rows.append(row)
        curves.append(_case_table(case, curve.columns))
        labels = plan.environments[case.environment].claims
        subpopulations.append(_case_table(case, {"subpopulation": labels, **found.runs[-1].sums.claims.columns()}))

    names = distinct(name for row in rows for name in row)  # experiments may differ in their metrics
    costs = _columns_with_axes(plan, lifted_rows, names) | {"lifted": [row["lifted"] for row in lifted_rows]}
    return {
        "curves": pa.concat_tables(curves, promote_options="default"),
        "subpopulations": pa.concat_tables(subpopulations),
        "summary": _table(_with_parameters(plan, rows, _columns_with_axes(plan, rows, names))),
        "constraint_costs": _table(_with_parameters(plan, lifted_rows, costs)),
    }


def write_summaries(plan: Plan, results: Path, threads: int = 1) -> None:
    tables = _tables(plan, results, threads)
    for name, table in tables.items():
        with atomic(results / f"{name}.parquet") as partial:
            pq.write_table(table.replace_schema_metadata({"syntax_format": str(FORMAT_VERSION)}), partial)
    summary = tables["summary"]
    write_text(results / "summary.csv", csv_text(summary.column_names, (row.values() for row in summary.to_pylist())))
