"""What is said after an adaptive trial: no overall effect, and futile only of what was closed early."""

import json

import numpy as np
import pandas as pd
import pytest
from ledger_desk import LABELS, Desk
from test_live_commands import remarks

from syntax_lib import analyze, simulate

OUTCOMES = {
    "continuous": {"noise_sd": 1},
    "binary": {"outcome_type": "binary"},
    "time_to_event": {"outcome_type": "time_to_event", "lower_is_better": False},
}
ADAPTIVE = [
    *((design, outcome) for design in ("group_sequential", "syntax_exact") for outcome in OUTCOMES),
    *((design, "continuous") for design in ("syntax", "syntax_plus", "thresholding_bandits", "lsa_naive")),
]
EFFECT = ("estimate", "std_error", "lower", "upper", "p_value", "p_two_sided")


def logs(world, design, horizon, trials):
    patients = simulate(world, design, horizon, trials, detail="patients").to_pandas()
    return [log.drop(columns="trial").assign(position=log.patient) for _, log in patients.groupby("trial")]


@pytest.fixture
def mixed(tmp_path):
    """Two are harmed and four are helped, so that the mean effect is 0."""
    table = pd.DataFrame({"subpopulation": list("abcdef"), "effect": [-0.6] * 2 + [0.3] * 4})
    table.to_csv(tmp_path / "groups.csv", index=False)
    return {"subpopulations": tmp_path / "groups.csv", "periods": 2}


@pytest.mark.parametrize(("design", "outcome"), ADAPTIVE)
def test_an_adaptive_trial_has_no_overall_effect(mixed, design, outcome):
    (log,) = logs(mixed | OUTCOMES[outcome], design, 240, 1)
    found = remarks(analyze(log, algorithm=design, horizon=240, outcome_type=outcome))
    assert [found["overall"][key] for key in EFFECT] == [None] * len(EFFECT)
    assert found["overall"]["n_control"] + found["overall"]["n_treated"] == len(log)
    assert any("no overall effect, since" in note for note in found["notes"])


@pytest.mark.slow
def test_a_fixed_trial_keeps_an_overall_interval_that_covers(mixed):
    found = [analyze(log, algorithm="ancova") for log in logs(mixed | {"noise_sd": 1}, "ancova", 240, 600)]
    assert np.mean([(ends := remarks(table)["overall"])["lower"] < 0 < ends["upper"] for table in found]) > 0.93


def test_futile_is_not_said_at_a_look_in_the_last_tenth_of_the_trial():
    world = {"subpopulations": 4, "periods": 2, "effect_mean": -1, "interim": {"at": [60]}}
    for delay, is_early in [(29, True), (30, False), (40, False)]:
        for detail in ("subpopulations", "estimates"):
            rows = simulate(world | {"outcome_delay": delay}, "group_sequential", 100, 16, detail=detail)
            assert ("futile" in rows["status"].to_pylist()) == is_early


def test_futile_is_not_said_of_a_stake_that_was_played_out_to_the_end():
    world = {"subpopulations": 4, "periods": 2, "effect_sd": 0.3, "candidates": 1}
    rows, patients = (
        simulate(world, "syntax_exact", 200, 64, detail=detail).to_pandas() for detail in ("subpopulations", "patients")
    )
    last = patients.groupby(["trial", "subpopulation"]).patient.max().to_numpy()
    assert last[rows.status == "futile"].max() < 180 and (last[~rows.selected] >= 180).any()


def test_futile_is_not_said_of_a_subpopulation_that_filled_its_cap():
    world = {"subpopulations": 4, "periods": 2, "effect_mean": -1, "cap": 30, "outcome_delay": 10}
    rows = simulate(world, "syntax_exact", 110, 64, detail="subpopulations").to_pandas()
    futile = rows[rows.status == "futile"]
    assert len(futile) and (futile.n_enrolled < 30).all() and (rows.n_enrolled == 30).any()


@pytest.mark.parametrize("design", ["syntax_exact", "group_sequential"])
def test_the_analysis_of_a_log_says_futile_as_its_simulation_does(tmp_path, design):
    world = {"subpopulations": 4, "periods": 2, "effect_sd": 0.4, "outcome_delay": 25, "assumed_sd": "estimated"}
    plan = {"format": 2, "algorithm": design, "horizon": 120, "outcome_delay": 25}
    (tmp_path / "design.json").write_text(json.dumps(plan))
    found = [analyze(log, design=tmp_path / "design.json") for log in logs(world | {"features": 0}, design, 120, 12)]
    simulated = simulate(world | {"features": 0}, design, 120, 12, detail="subpopulations")["status"].to_pylist()
    assert [status for table in found for status in table["status"].to_pylist()] == simulated
    assert "futile" in simulated
    assert any("not called futile" in note for table in found for note in remarks(table)["notes"])


def test_a_log_that_ignored_the_closures_has_nothing_futile():
    world = {"subpopulations": 3, "periods": 2, "effect_mean": -2, "effect_sd": 0, "arm_floor": 0.5}
    (log,) = logs(world, "conventional", 150, 1)
    assert set(analyze(log, algorithm="syntax_exact", horizon=150)["verdict"].to_pylist()) == {"not selected"}


def test_a_ledger_goes_by_when_outcomes_came_and_corrects_its_earlier_reports(tmp_path):
    desk = Desk(tmp_path, algorithm="group_sequential", horizon=40, sigma=1, parameters={"looks": 2, "futility": 0})
    arms = [desk.enrol(f"P{n}", LABELS[n % 4])["arm"] for n in range(40)]
    for n, arm in enumerate(arms):
        desk.record(f"P{n}", n % 3 - 2 * (arm == "treatment"), "--checked")
    (desk.folder / "report-9.html").write_text("Overall ...), which is approximate after adaptive sampling.")
    report = desk.report()
    assert {row["verdict"] for row in report["rows"]} == {"not selected"} and report["overall"]["estimate"] is None
    assert any("overall effect in report-9.html is withdrawn" in warning for warning in report["warnings"])
    desk.run("verify")
    # An earlier release stored the same look with the word futile.
    desk.sql("UPDATE entries SET body = replace(body, ?, ?) WHERE kind = 'look'", '"open"', '"futile"')
    desk.rechain()
    assert desk.bodies("look")[0]["verdicts"] == ["futile"] * 4
    desk.run("verify")
