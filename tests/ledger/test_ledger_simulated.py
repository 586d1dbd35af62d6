"""A simulated trial, fed through the ledger with the same coins, gives the simulator's allocations and verdicts."""

from datetime import timedelta

import numpy as np
import pytest
from conftest import EXAMPLE_DESIGN
from ledger_desk import LABELS, START, TABLE, Desk

from syntax_lib import simulate
from syntax_lib._core.designs import BUILT_IN
from syntax_lib._core.designs.loading import load_design

SEED, HORIZON = 5, 80
WALK_INS = {"candidates": 1, "outcome_delay": 4, "dropout": 0.15}
CONDUCTS = {
    "walk-ins": WALK_INS,
    "free": WALK_INS | {"candidates": None, "arm_floor": 0.2, "cap": 25, "lower_is_better": True},
    "batches": WALK_INS | {"batch_size": 5, "minimum_effect": 0.2},
    "looks": WALK_INS | {"candidates": None, "interim": {"every": 20}},
}
BLOCKS = {"blocks": {"sizes": [2, 4, 6]}}
TIMED = {"outcome_type": "time_to_event", "candidates": 1, "dropout": 0.15, "accrual_rate": 1, "follow_up": 6}
QUICK = [("syntax_exact", "walk-ins"), ("syntax_plus", "batches")]


def simulated(desk, algorithm, conduct, world, detail):
    environment = {"subpopulations": desk.table, "periods": 3, "assumed_sd": "estimated", **conduct, **world}
    return simulate(environment, algorithm, HORIZON, 1, SEED, lam=0.5, detail=detail).to_pylist()


def feed(tmp_path, algorithm, conduct, world=None, lists=None, **in_file):
    """One patient a day. Each outcome is recorded as the simulator releases it, but an event as soon as it happens."""
    world, is_timed = world or {"noise_sd": 1, "effect_sd": 2}, conduct.get("outcome_type") == "time_to_event"
    design = {"candidates": None, "algorithm": algorithm, "horizon": HORIZON, "periods": 3, "lam": 0.5} | conduct
    desk = Desk(tmp_path, *["--time-unit", "days"] * is_timed, seed=str(SEED), **design | in_file)
    patients, delay = simulated(desk, algorithm, conduct, world, "patients"), conduct.get("outcome_delay", 6)

    def record(row):
        ending = ["--event" if row["event"] else "--censored"] if is_timed and row["outcome"] is not None else []
        desk.record(row["patient"], row["outcome"], *ending)

    for n, row in enumerate(patients):
        pre = f"{row['pre_1']},{row['pre_2']}"
        if lists:
            others = "".join(f"{n}-{label},{label},{pre}\n" for label in lists[n] if label != row["subpopulation"])
            text = f"patient,subpopulation,pre_1,pre_2\n{others}{row['patient']},{row['subpopulation']},{pre}\n"
            given = desk.json("enrol", "--from", desk.file(text))["rows"][-1]
        else:
            given = desk.enrol(row["patient"], row["subpopulation"], pre)
        assert (given["position"], given["arm"]) == (n + 1, row["arm"]), given
        # The simulator books a draw of the cell as certain of its arm. Blocks keep their chances from recruiters.
        is_even = algorithm.endswith("_random") or "blocks" in conduct
        assert given["p_treatment"] == pytest.approx(0.5 if is_even else row["p_treatment"])
        if is_timed and row["event"]:
            record(row)
        if n >= delay:
            record(patients[n - delay])
        follow_the_design(desk)
        desk.wait(0.9)  # so a follow-up of 6 days ends after 6 more patients
    assert not any(desk.enrol(f"last from {label}", label, "1,1")["enrolled"] for label in LABELS)
    desk.wait(6)
    for row in patients[-delay:]:
        record(row)
    follow_the_design(desk)
    return desk, compare(desk, simulated(desk, algorithm, conduct, world, "subpopulations"))


def record_wanted_follow_up(desk):
    if wanted := desk.json("status")["outstanding"]:
        text = "".join(f"{each['patient']},{each['wanted_to']},0\n" for each in wanted)
        desk.run("record", "--from", desk.file(f"patient,outcome,event\n{text}"))


def follow_the_design(desk):
    """As a simulated committee does, at once."""
    while '"committee": true' in desk.design.read_text() and desk.json("status")["awaited_look"]:
        desk.report()
        desk.run("decide")


def compare(desk, expected):
    report = desk.report()["rows"]
    for key in ("status", "selected"):
        assert [row[key] for row in report] == [row[key] for row in expected]
    for row, wanted in zip(report, expected, strict=True):
        if row["estimate"] is not None:
            assert row["estimate"] == pytest.approx(wanted["estimate"], abs=1e-7)
    assert desk.analysis()["rows"] == report
    return [row["status"] for row in report]


@pytest.mark.parametrize(
    ("algorithm", "conduct"),
    [
        pytest.param(algorithm, conduct, marks=[pytest.mark.slow] * ((algorithm, conduct) not in QUICK))
        for algorithm in [*BUILT_IN, EXAMPLE_DESIGN]
        for conduct in CONDUCTS
        if conduct == "walk-ins" or algorithm in ("syntax_exact", "syntax_plus", "group_sequential", "syntax")
    ],
)
def test_the_ledger_follows_the_simulator(tmp_path, algorithm, conduct):
    desk, statuses = feed(tmp_path, algorithm, CONDUCTS[conduct])
    assert "benefit" in statuses and set(statuses) != {"benefit"}
    if conduct == "walk-ins" and load_design(algorithm).decides:
        assert desk.json("verify")["rows"][0]["result"] == "intact"


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["ancova", "group_sequential"])
def test_so_it_does_with_separate_variances(tmp_path, algorithm):
    world = {"noise_sd": 1, "noise_spread": 0.5, "effect_sd": 2, "assumed_sd": "separate"}
    desk, statuses = feed(tmp_path, algorithm, WALK_INS, world, sigma="separate")
    assert "benefit" in statuses
    desk.run("verify")


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["conventional", "ancova", "group_sequential", "syntax_exact"])
@pytest.mark.parametrize(
    ("conduct", "world"),
    [
        (WALK_INS | {"outcome_type": "binary"}, {"control_rate": 0.4, "effect_sd": 3}),
        (TIMED, {"control_median": 3, "effect_sd": 2}),
    ],
    ids=["binary", "time_to_event"],
)
def test_so_it_does_with_other_outcomes(tmp_path, algorithm, conduct, world):
    desk, _ = feed(tmp_path, algorithm, conduct, world)
    desk.run("verify")


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["ancova", "group_sequential"])
def test_and_with_the_adjusted_log_rank_test(tmp_path, algorithm):
    world = {"control_median": 3, "effect_sd": 2, "patient_correlation": 0.6, "assumed_sd": "separate"}
    desk, _ = feed(tmp_path, algorithm, TIMED, world, sigma="separate")
    assert not any("Cox" in warning for warning in desk.report()["warnings"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "conduct"),
    [
        ("ancova", CONDUCTS["free"] | BLOCKS),
        ("group_sequential", WALK_INS | BLOCKS | {"committee": True}),
        ("syntax_exact", CONDUCTS["looks"] | {"committee": True}),
    ],
)
def test_and_with_blocks_or_a_committee(tmp_path, algorithm, conduct):
    desk, statuses = feed(tmp_path, algorithm, conduct)
    assert "benefit" in statuses and bool(desk.entries("decide")) == ("committee" in conduct)
    desk.run("verify")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "changes"),
    [
        ("group_sequential", BLOCKS | {"committee": True}),
        ("group_sequential", {"candidates": None, "follow_up": 15, "dropout": 0.1, "max_duration": 60.5}),
        ("ancova", {"interim": None, "candidates": None}),
    ],
)
def test_and_with_looks_at_events(tmp_path, algorithm, changes):
    """Sites report each event at once, and their other patients only when `status` asks."""
    conduct = {"outcome_type": "time_to_event", "candidates": 1, "accrual_rate": 1}
    conduct |= {"interim": {"events": [20, 35]}, "final_events": 50} | changes
    world = {"control_median": 6, "effect_mean": -1.5, "effect_sd": 1.5}
    limit = conduct.get("max_duration")
    # A simulation's clock starts a day before its first patient comes, and a ledger's starts with them.
    design = conduct | {"algorithm": algorithm, "horizon": HORIZON, "periods": 3, "max_duration": limit and limit - 1}
    desk = Desk(tmp_path, "--time-unit", "days", seed=str(SEED), **design)
    patients = simulated(desk, algorithm, conduct, world, "patients")
    diary = [(row["enrolled"], "enrol", n) for n, row in enumerate(patients)]
    diary += [(row["enrolled"] + row["outcome"], "event", n) for n, row in enumerate(patients) if row["event"]]
    diary += [(limit, "time is up", 0)] if limit else []

    for day, what, n in sorted(diary):
        desk.now = START + timedelta(days=day)
        row = patients[n]
        if what == "enrol":
            assert desk.enrol(n, row["subpopulation"], f"{row['pre_1']},{row['pre_2']}")["arm"] == row["arm"]
            if row["outcome"] is None:
                desk.record(n, None)
            continue
        desk.wait(1e-6)
        if what == "event":
            desk.record(n, row["outcome"], "--event")
        record_wanted_follow_up(desk)
        follow_the_design(desk)

    assert desk.entries("finish") and (len(desk.entries("cut")) > 1) == (algorithm == "group_sequential")
    times = [None if row["outcome"] == "withdrawn" else float(row["outcome"]) for row in desk.export()]
    assert times == pytest.approx([row["outcome"] for row in patients])
    statuses = compare(desk, simulated(desk, algorithm, conduct, world, "subpopulations"))
    assert "benefit" in statuses and set(statuses) != {"benefit"}
    assert "other looks" not in desk.run("export").stderr
    desk.run("verify")


@pytest.mark.slow
def test_and_with_a_calendar_limit(tmp_path):
    """It leaves time for 64 patients, who come to the ledger in 57 days."""
    conduct = {"accrual_rate": 1, "follow_up": 6, "max_duration": 70, "interim": {"at": [32]}} | BLOCKS
    desk, statuses = feed(tmp_path, "group_sequential", conduct, max_duration=63, time_unit="days")
    assert "benefit" in statuses and len(desk.entries("enrol")) == 64 and desk.entries("time_up")
    desk.run("verify")


@pytest.mark.slow
def test_and_with_screening_lists(tmp_path):
    lists = {}

    class Screener:
        WARM_START = False

        def allocate(self, trial, own):
            lists[trial.patient] = [LABELS[i] for i in np.flatnonzero(trial.available[0])]
            return trial.available.argmax(axis=1), 0.5

    (table := tmp_path / "table.csv").write_text(TABLE)
    world = {"subpopulations": table, "noise_sd": 1, "effect_sd": 1, "candidates": 3}
    simulate(world, Screener(), HORIZON, 1, SEED)
    assert max(map(len, lists.values())) == 3
    feed(tmp_path, "syntax_plus", WALK_INS | {"candidates": 3}, lists=lists)[0].run("verify")
