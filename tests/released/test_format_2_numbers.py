"""Simulations, plans, analyses and a ledger give the numbers that they gave at f52906a.

`python tests/released/test_format_2_numbers.py`, run with that commit's library, wrote the file that they are held to.
Words, whole numbers and truth values are held exactly, and other numbers to six digits. Messages are not held.
"""

import hashlib
import json
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from ledger_desk import LABELS, Desk

from syntax_lib import InputError, analyze, calibrate, next_patients, sample_size, simulate
from syntax_lib._clinic.live import futility, reading
from syntax_lib._clinic.live.live_trial import LiveTrial
from syntax_lib._core.environments.history import binary, continuous, time_to_event
from syntax_lib._core.simulation import scoring
from syntax_lib._study import details

ROOT = Path(__file__).parents[2]
RECORD = ROOT / "tests/data/format-2/released-numbers.json"
DESIGNS = [
    *("conventional", "thresholding_bandits", "synthetic_study", "synthetic_design", "syntax", "syntax_plus"),
    *("syntax_plus_strict", "ancova", "lsa_naive", "lsa_synthetic", "conventional_random", "synthetic_study_random"),
    *("synthetic_design_minmax", "syntax_exact", "group_sequential"),
    *("widest_doubt.py", "adaggi.py", "top_two_thompson.py"),
]
OUTCOMES = {
    "continuous": {"assumed_sd": "estimated"},
    "binary": {"outcome_type": "binary", "control_rate": 0.3},
    "time_to_event": {"outcome_type": "time_to_event", "control_median": 10, "follow_up": 15},
}
SMALL = {"subpopulations": 5, "periods": 3, "patient_correlation": 0.5}
WORLDS = {
    "plain": SMALL,
    "late": SMALL | {"outcome_delay": 9, "batch_size": 2, "dropout": 0.1, "candidates": 2, "cap": 45, "drift": 0.2},
    "looks": SMALL | {"interim": {"at": [50, 100]}, "harm_threshold": 2, "adherence": 0.8},
    "margin": SMALL | {"lower_is_better": True, "minimum_effect": -0.1, "correlation_structure": "ar1"},
    "ratio": SMALL | {"allocation_ratio": 2},
}
HORIZON = 150
FAMILY_WISE = {"control": "family_wise", "level": 0.1}
# After adaptive sampling these were weighted by sizes that the outcomes had set, and are no longer given.
OVERALL_EFFECT = ("estimate", "std_error", "lower", "upper")
WITHDRAWN = 0.0  # stands in for them, so that the digest of the other columns is still held
# Columns of `analyze` that were added since start with one of these.
ADDED = (
    "median_",
    "look",
    "repeated_",
    "p_repeated",
    "futility_",
    "efficacy_",
    "conditional_power",
    "planned_",
    "stake",
)


def source_of(design):
    return ROOT / "config/plugins" / design if design.endswith(".py") else design


def condensed(table):
    """A digest of the exact columns, and a weighted sum of each other one, in which a row out of place shows."""
    exact, sums = [], {}
    for name in table.column_names:
        if name.startswith(ADDED):
            continue
        if pa.types.is_floating(table[name].type):
            values = table[name].to_numpy(zero_copy_only=False)
            is_finite = np.isfinite(values)
            exact.append([name, str(values[~is_finite].tolist()), is_finite.tolist()])
            sums[name] = float(f"{values[is_finite] @ np.sqrt(1 + np.flatnonzero(is_finite)):.9g}")
        else:
            exact.append([name, table[name].to_pylist()])
    return {"exact": hashlib.sha256(json.dumps(exact).encode()).hexdigest()[:12], **sums}


def attempt(function, *arguments, **options):
    try:
        return condensed(function(*arguments, **options))
    except InputError:
        return {"refused": True}


def history(outcome_type):
    """Past patients, of whom subpopulation D has too few to stand for itself."""
    random = np.random.RandomState(7)  # the legacy generator, whose numbers never change
    groups = np.repeat(list("ABCD"), [60, 45, 30, 6])
    before = random.normal(size=len(groups)) + (groups == "B")
    outcome = 0.6 * before + random.standard_t(5, len(groups))
    frame = pd.DataFrame({"subpopulation": groups, "pre_1": before.round(3), "outcome": outcome.round(3)})
    if outcome_type == "binary":
        frame["outcome"] = (outcome > 0.5).astype(int)
    if outcome_type == "time_to_event":
        frame["outcome"] = np.ceil(10 * np.exp(outcome / 2))
        frame["event"] = (random.uniform(size=len(groups)) < 0.8).astype(int)
    return {"history": frame, "outcome_type": outcome_type, "effect_sd": 0.7, "adherence": 0.9}


def simulated(design, outcome_type):
    worlds = {name: world | OUTCOMES[outcome_type] for name, world in WORLDS.items()}
    worlds["history"] = history(outcome_type)
    run = partial(attempt, simulate, algorithm=source_of(design), horizon=HORIZON, trials=32, seed=3, threshold=1.3)
    found = {f"{name}, subpopulations": run(world, detail="subpopulations") for name, world in worlds.items()}
    found["late, shard"] = run(worlds["late"])
    found["late, estimates"] = run(worlds["late"], detail="estimates")
    found["history, patients"] = run(worlds["history"], detail="patients")
    if design in ("syntax_exact", "group_sequential"):
        found["family-wise"] = run(worlds["plain"], threshold=FAMILY_WISE, detail="subpopulations")
    return found


def log_of(outcome_type, patients=HORIZON):
    """A trial by coin flips, with dropouts and a few gaps before treatment."""
    world = SMALL | OUTCOMES[outcome_type] | {"dropout": 0.05, "arm_floor": 0.5}
    log = simulate(world, "conventional", patients, 1, seed=5, detail="patients").to_pandas().drop(columns="trial")
    log["position"] = log["patient"]
    log.loc[11::23, "pre_2"] = np.nan
    log["outcome"] = log["outcome"].astype(object).where(log["outcome"].notna(), "withdrawn")
    return log


def findings(table):
    """The analysis, and the numbers and warnings about the trial as a whole."""
    record = json.loads(table.schema.metadata[b"syntax"])
    settings = record["settings"]
    whole = record["overall"] | {key: record[key] for key in ("interaction_p", "controlled", "exact", "final")}
    whole |= {key: settings.get(key) for key in ("sigma", "lambda", "threshold", "patient_correlation")}
    whole["alarms"] = sum("clear harm" in warning for warning in record["warnings"])
    if any(note.startswith("there is no overall effect") for note in record["notes"]):
        whole |= dict.fromkeys(OVERALL_EFFECT, WITHDRAWN)
    for name, value in whole.items():
        table = table.append_column(f"whole {name}", pa.array([value] * len(table)))
    return table


def applied(design, outcome_type):
    groups = pd.DataFrame({"subpopulation": [f"S{i}" for i in range(1, 6)], "age": [41, 67, 55, 49, 72]})
    log = log_of(outcome_type)
    settings = {"algorithm": source_of(design), "outcome_type": outcome_type, "horizon": HORIZON}

    def analysis(log, **options):
        return attempt(lambda: findings(analyze(groups, log, **settings, **options)))

    so_far = log[:70].copy()
    so_far.loc[64:, ["outcome", *(["event"] if "event" in log else [])]] = None
    found = {
        "analyze": analysis(log),
        "analyze, so far": analysis(so_far),
        "analyze, turned": analysis(log, lower_is_better=outcome_type != "time_to_event", minimum_effect=-0.1),
        "analyze, 18 patients": analysis(log_of(outcome_type, 18)),
        "next": attempt(next_patients, groups, so_far, **settings, count=8, seed=2, show_estimates=True),
    }
    if design in ("conventional", "ancova", "syntax"):
        found["level"] = analysis(log, level=0.05, control="family_wise")
        found["level, 18 patients"] = analysis(log_of(outcome_type, 18), level=0.05)
        # For times, `robust` was wrongly without effect, so the released numbers are those without it.
        found["robust"] = analysis(log, robust=outcome_type != "time_to_event", adjust_for_time=True)
        found["simplex"] = analysis(log, weights="simplex")
    return found


def planned(design, outcome_type):
    world = SMALL | OUTCOMES[outcome_type]
    size = partial(attempt, sample_size, world, design, 0.4, 160, threshold=FAMILY_WISE, horizon=400, check=False)
    return {
        "threshold": attempt(calibrate, world, design, 40, 100, threshold=FAMILY_WISE | {"trials": 160}),
        "size": size(),
        "curve": size(detail="curve"),
    }


def ledger(design, outcome_type):
    """Each outcome arrives three patients late, and every eleventh patient withdraws."""
    log = log_of(outcome_type)[:40]
    with tempfile.TemporaryDirectory() as place:
        planned = {"algorithm": design, "outcome_type": outcome_type, "horizon": 40, "level": 0.3, "follow_up": 15}
        desk = Desk(Path(place), "--time-unit", "days", **planned)
        for n, patient in log.iterrows():
            desk.enrol(f"P{n}", LABELS[n * 7 % 4], patient["pre_1"])
            if n >= 3:
                record_outcome(desk, n - 3, log.loc[n - 3])
        report = pd.DataFrame(desk.report("--final", "--reason", "It is time.")["rows"])
        rows = [{key: row[key] for key in ("patient", "subpopulation", "arm", "outcome")} for row in desk.export()]
    report = report.astype({"lower": float, "upper": float})  # JSON spells an unbounded end as a word
    if design == "syntax_exact" and outcome_type != "time_to_event":
        # The release called these intervals exact, though the trial is finished with outcomes pending.
        assert set(report["interval_type"]) == {"approximate"}
        report["interval_type"] = "exact"
    return {"log": condensed(pa.Table.from_pylist(rows)), "report": condensed(pa.Table.from_pandas(report))}


def record_outcome(desk, n, patient):
    if n % 11 == 10 or patient["outcome"] == "withdrawn":
        options = ["--withdrawn"]
    else:
        options = ["--outcome", patient["outcome"], "--checked"]
        if "event" in patient:
            options.append("--event" if patient["event"] else "--censored")
    desk.run("record", "--patient", f"P{n}", *options, ok=None)  # a closed subpopulation's patient was never enrolled


CASES = {
    f"{kind.__name__} {design} {outcome_type}": partial(kind, design, outcome_type)
    for kind, designs in [
        (simulated, DESIGNS),
        (applied, DESIGNS),
        (planned, ["ancova", "syntax_exact"]),
        (ledger, ["syntax_exact", "group_sequential"]),
    ]
    for design in designs
    for outcome_type in OUTCOMES
}


@pytest.fixture
def without_corrections(monkeypatch):
    """Three released results were wrong. Only their corrections are undone here, so that all else is still held."""
    # Futile was said of subpopulations that recruited to the end.
    for module in (futility, scoring, details):
        monkeypatch.setattr(module, "as_reported", lambda status, closed_early: status)
    # A thin subpopulation of a history, here D, was simulated like the others whatever its own rows said.
    monkeypatch.setattr(continuous, "_thin_sd", lambda own_sd, df, pooled_sd: pooled_sd)
    for module in (binary, time_to_event):
        monkeypatch.setattr(module, "NEAR", 100.0)
    # One gap cost a patient of a log all their pre-treatment values.
    monkeypatch.setattr(reading, "LiveTrial", partial(LiveTrial, fills_each_gap=False))


@pytest.mark.usefixtures("without_corrections")
@pytest.mark.parametrize(
    "case", [pytest.param(case, marks=[pytest.mark.slow] * (not case.endswith("continuous"))) for case in CASES]
)
def test_the_released_numbers(case):
    found, released = CASES[case](), json.loads(RECORD.read_text())[case]
    assert found.keys() == released.keys()
    for name, columns in released.items():
        if found[name].get("whole estimate") == WITHDRAWN:
            columns |= {f"whole {key}": WITHDRAWN for key in OVERALL_EFFECT}
        near = {key: pytest.approx(value, 1e-6, 1e-8) for key, value in columns.items() if isinstance(value, float)}
        assert found[name] == columns | near, name


if __name__ == "__main__":
    lines = [f"{json.dumps(case)}: {json.dumps(run())}" for case, run in CASES.items()]
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
