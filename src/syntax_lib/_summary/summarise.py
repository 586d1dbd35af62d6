"""One pass over the shards makes the summary, the curves and the figures by subpopulation."""

import math
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from .._errors import InputError
from .._files import csv_text
from .._storage import FORMAT_VERSION, atomic, read_json, write_text
from .moments import Moments, Rate, patients_needed, worst_of
from .shards import DamagedShardError, Shard, is_intact

KEYS = ("experiment", "environment", "horizon", "algorithm", "lambda")
_CONFUSION = ["tp", "fp", "tn", "fn"]
_TEXT = {
    "experiment",
    "environment",
    "algorithm",
    "lambda",
    "reference",
    "reference_lambda",
    "lifted",
    "subpopulation",
    "worst_subpopulation",
}
# Measured at the horizon: the name, and the sums whose ratio it is.
_FINAL_RATES = {
    "family_wise_error": ("any_false", "trials"),
    "false_discovery_rate": ("false_share", "trials"),
    "benefit_share": ("benefit_captured", "benefit_possible"),
    "bias": ("error_sum", "decided"),
    "selected_bias": ("selected_error_sum", "selected"),
    "mse": ("squared_error_sum", "decided"),
    "coverage": ("covered", "decided"),
    "undecided": ("undecided", "trials"),
    "screened": ("screened", "trials"),
}
Row = dict[str, Any]


def _per_trial_rates(counts: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """FPR and TPR; 0 for a trial that has none, which is left out through its weight."""
    tp, fp, tn, fn = (counts[name] for name in _CONFUSION)
    return fp / np.maximum(fp[-1] + tn[-1], 1), tp / np.maximum(tp[-1] + fn[-1], 1)


class _Accumulator:
    """One case, paired trial by trial with its reference."""

    def __init__(self, clustered: bool) -> None:
        self.curves, self.finals = Moments(clustered), Moments(clustered)
        self.subpopulations: dict[str, Any] = defaultdict(int)
        self.patients = np.empty(0)

    def add(self, shard: Shard, reference: np.ndarray) -> None:
        self.patients, seed, done = shard.checkpoints, shard.settings["seed"], 0
        for name, counts in shard.record["subpopulations"].items():
            self.subpopulations[name] += np.array(counts)
        for columns in shard.groups():
            final, (fpr, tpr) = {name: values[-1:] for name, values in columns.items()}, _per_trial_rates(columns)
            reference_fpr, reference_tpr = reference[:, done : done + fpr.shape[1]]
            done += fpr.shape[1]
            curves = {
                "trials": 1,
                "fpr": fpr,
                "tpr": tpr,
                "has_null": final["fp"] + final["tn"] > 0,
                "has_benefit": final["tp"] + final["fn"] > 0,
                "treated_share": columns["treated"] / self.patients[:, None],
                "reference_fpr": reference_fpr,
                "reference_tpr": reference_tpr,
            }
            self.curves.add(seed, curves)
            selected = final["tp"] + final["fp"]
            final |= {
                "trials": np.ones(1),
                "selected": selected,
                "decided": selected + final["tn"] + final["fn"] - final["undecided"],
                "any_false": final["fp"] > 0,
                "false_share": final["fp"] / np.maximum(selected, 1),
            }
            self.finals.add(seed, {name: final[name] for pair in _FINAL_RATES.values() for name in pair})

    def _rates(self, prefix: str = "") -> dict[str, Rate]:
        fpr, tpr = self.curves.rate(f"{prefix}fpr", "has_null"), self.curves.rate(f"{prefix}tpr", "has_benefit")
        return {"fpr": fpr, "tpr": tpr, "error": Rate((fpr.value + 1 - tpr.value) / 2, (fpr - tpr).gradient / 2)}

    def curve_columns(self) -> dict[str, np.ndarray]:
        columns, weights = {}, {"fpr": "has_null", "tpr": "has_benefit", "treated_share": "trials"}
        for name, rate in (self._rates() | {"treated_share": self.curves.rate("treated_share")}).items():
            columns[name] = rate.value
            if name in weights:
                columns[f"{name}_sd"] = self.curves.sd_over_seeds(name, weights[name])
            columns[f"{name}_se"] = self.curves.se(rate)
        return columns

    def summary(self) -> Row:
        trials = int(self.curves.total("trials")[-1])
        row: Row = {"trials": trials} | {name: values[-1] for name, values in self.curve_columns().items()}
        row["fpr_left_out"] = trials - int(self.curves.total("has_null")[-1])
        row["tpr_left_out"] = trials - int(self.curves.total("has_benefit")[-1])
        differences = {name: rate - self._rates("reference_")[name] for name, rate in self._rates().items()}
        for name, difference in differences.items():
            row[f"{name}_difference"], row[f"{name}_difference_se"] = (
                difference.value[-1],
                self.curves.se(difference)[-1],
            )
        gap = differences["error"]
        row |= patients_needed("patients_to_match", self.patients, -gap.value + 1e-12, self.curves.se(gap))
        for name, (top, bottom) in _FINAL_RATES.items():
            rate = self.finals.rate(top, bottom)
            row[name], row[f"{name}_se"] = rate.value[0], self.finals.se(rate)[0]
        row["rmse"] = math.sqrt(row.pop("mse"))
        row["rmse_se"] = row.pop("mse_se") / (2 * row["rmse"] or 1)
        return row

    def by_subpopulation(self, clustered: bool) -> dict[str, np.ndarray]:
        counts, trials = self.subpopulations, self.curves.total("trials")[-1]
        columns = {"patients": counts["patients"] / trials, "treated": counts["treated"] / trials}
        spread = np.maximum(counts["patients_squared"] / trials - columns["patients"] ** 2, 0)
        # These counts keep no spread between seeds, which is what matters when a seed shares one world.
        known = np.nan if clustered or trials < 2 else 1
        columns["patients_se"] = np.sqrt(spread / trials) * known
        for name, top, bottom in [
            ("selected", counts["selected"], trials),
            ("fpr", counts["null_selected"], counts["null"]),
        ]:
            bottom = np.where(bottom > 0, bottom, np.nan)
            columns[name] = top / bottom
            columns[f"{name}_se"] = np.sqrt(columns[name] * (1 - columns[name]) / bottom) * known
        return columns | {"null_share": counts["null"] / trials}


def _accumulate(
    results: Path, cases: list[Row], reference: Row, clustered: bool, done: dict[Any, _Accumulator]
) -> None:
    fresh = {(case["shards"][0], reference["shards"][0]): case for case in cases}
    fresh = {key: case for key, case in fresh.items() if key not in done}  # experiments may share cases
    done.update({key: _Accumulator(clustered) for key in fresh})
    for seed, path in enumerate(reference["shards"] if fresh else []):
        groups = Shard(results / path).groups(_CONFUSION)
        paired = np.hstack([np.array(_per_trial_rates(counts))[:, -1].copy() for counts in groups])
        for key, case in fresh.items():
            done[key].add(Shard(results / case["shards"][seed]), paired)


def _tables(plan: Row, results: Path) -> dict[str, list[pa.Table]]:
    groups, done = defaultdict(list), dict[Any, _Accumulator]()
    for case in plan["cases"]:
        groups[case["experiment"], case["environment"], case["horizon"], case["lifted"]].append(case)
    targets = {experiment["name"]: experiment["target_tpr"] for experiment in plan["config"]["experiments"]}
    axes = dict.fromkeys(key for e in plan["environments"].values() for key in e["axes"])
    rows, tables = defaultdict(list), defaultdict(list)
    for (experiment, label, _, lifted), cases in groups.items():
        environment, reference = plan["environments"][label], next(case for case in cases if case["is_reference"])
        clustered = environment["settings"]["redraw"] == "seed"
        _accumulate(results, cases, reference, clustered, done)
        for case in cases:
            keys, sums = {key: case[key] for key in KEYS}, done[case["shards"][0], reference["shards"][0]]
            curves, each = sums.curve_columns(), sums.by_subpopulation(clustered)
            row = keys | sums.summary() | _worst(each, environment["labels"])
            row |= {"reference": reference["algorithm"], "reference_lambda": reference["lambda"]}
            calibration = read_json(results / case["calibration"]) if case["calibration"] else {}
            se = np.hypot(curves["tpr_se"], calibration.get("tpr_se", 0))
            row |= patients_needed("sample_size", sums.patients, curves["tpr"] - (targets[experiment] or np.nan), se)
            row["threshold"] = (
                calibration["thresholds"][-1]
                if calibration
                else Shard(results / case["shards"][0]).settings["threshold"]
            )
            row |= {key if key not in row else f"axis_{key}": environment["axes"].get(key) for key in axes}
            rows["constraint_costs" if lifted else "summary"].append(row | ({"lifted": lifted} if lifted else {}))
            if not lifted:
                tables["curves"].append(_table(keys, {"patients": sums.patients} | curves))
                tables["subpopulations"].append(_table(keys, {"subpopulation": environment["labels"]} | each))
    for name in ("summary", "constraint_costs"):
        names = rows[name][0] if rows[name] else [*rows["summary"][0], "lifted"]
        tables[name].append(_table({}, {key: [row[key] for row in rows[name]] for key in names}))
    return tables


def _worst(each: dict[str, np.ndarray], labels: list[str]) -> Row:
    if not each["null_share"].any():
        return {"worst_fpr": np.nan, "worst_fpr_se": np.nan, "worst_subpopulation": None}
    worst = worst_of(each["fpr"], each["null_share"])
    return {
        "worst_fpr": each["fpr"][worst],
        "worst_fpr_se": each["fpr_se"][worst],
        "worst_subpopulation": labels[worst],
    }


def _table(keys: Row, columns: Row) -> pa.Table:
    def array(name: str, values: Any) -> pa.Array:
        if name in _TEXT or (isinstance(values, list) and len({type(v) for v in values} & {str, bool}) > 0):
            return pa.array([value if value is None else str(value) for value in values], pa.string())
        column = pa.array(values, from_pandas=True)  # NaN becomes null
        return column.cast(pa.float64()) if column.type == pa.null() else column

    length = len(next(iter(columns.values())))
    columns = {key: [value] * length for key, value in keys.items()} | columns
    return pa.table({name: array(name, values) for name, values in columns.items()})


def summarise(plan: Row, results: Path) -> None:
    try:
        tables = {name: pa.concat_tables(parts) for name, parts in _tables(plan, results).items()}
    except DamagedShardError as error:
        damaged = sorted({path for case in plan["cases"] for path in case["shards"] if not is_intact(results / path)})
        for path in damaged:
            (results / path).unlink(missing_ok=True)
        listed = "".join(f"\n  {results / path}" for path in damaged[:20])
        raise InputError(
            f"{error}\nNothing was summarised. These damaged shards were removed; run again to rebuild them:{listed}"
        ) from None
    for name, table in tables.items():
        with atomic(results / f"{name}.parquet") as partial:
            pq.write_table(table.replace_schema_metadata({"syntax_format": str(FORMAT_VERSION)}), partial)
    summary = tables["summary"]
    write_text(results / "summary.csv", csv_text(summary.column_names, (row.values() for row in summary.to_pylist())))
