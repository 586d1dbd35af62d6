"""Designs that decide and stop, on real logs: against the simulator, and with logs that break their conditions."""

import csv
import io
import json
import re

import numpy as np
import pandas as pd
import pytest
from test_live_commands import command, export, remarks

from syntax_lib import InputError, analyze, next_patients
from syntax_lib._clinic.live.analysis import examine
from syntax_lib._clinic.live.live_trial import LiveTrial
from syntax_lib._clinic.live.reading import read_trial
from syntax_lib._clinic.live.recruitment import recruit
from syntax_lib._core.model.claims import STATUSES
from syntax_lib._core.support.remarks import Kind

SEQUENTIAL = ["syntax_exact", "group_sequential"]
WORLD = {"subpopulations": 4, "periods": 3, "features": 1, "patient_correlation": 0.4, "assumed_sd": "estimated"}
LATE = {"outcome_delay": 6, "batch_size": 4, "dropout": 0.1, "lower_is_better": True, "minimum_effect": 0.2}
RATES = {"outcome_type": "binary", "control_rate": 0.4, "lower_is_better": True}
TIMES = {"outcome_type": "time_to_event", "control_median": 6, "follow_up": 9}
HORIZON = 120


def known_at(log, n, delay=0):
    known = log[:n].astype({"outcome": object})
    known.loc[known.index >= n - delay, "outcome"] = ""
    return known.astype({"outcome": str})


def said(table):
    return " ".join(remarks(table)["notes"] + remarks(table)["warnings"])


@pytest.fixture(scope="module")
def exact(tmp_path_factory):
    """The first 200 patients of a trial of 260, with small effects."""
    folder = tmp_path_factory.mktemp("exact")
    _, groups, log = export(folder, WORLD | {"subpopulations": 8, "effect_sd": 0.4}, "syntax_exact", 260)
    assert len(log) > 200
    return groups, log[:200], folder / "design.json"


@pytest.mark.parametrize("design", SEQUENTIAL)
@pytest.mark.parametrize(
    "world",
    [WORLD, WORLD | LATE | {"allocation_ratio": 2, "cap": 40}, WORLD | LATE | {"interim": {"every": 30}}],
    ids=["at once", "late", "looks"],
)
def test_a_log_gives_the_simulated_recruits_and_verdicts(tmp_path, design, world):
    simulation, groups, log = export(tmp_path, world, design, HORIZON)
    count, planned = world.get("batch_size", 1), tmp_path / "design.json"
    log["patient"] = np.random.default_rng(0).permutation(len(log))  # the ids say nothing of the order
    for n in [*range(0, len(log), 4), -(-len(log) // count) * count]:
        known = known_at(log, n, world.get("outcome_delay", 0)).sample(frac=1, random_state=n)
        recruits = next_patients(groups, known, design=planned, count=count, seed=4)
        columns = ["position", "subpopulation", "arm"]
        assert recruits.select(columns).to_pylist() == log[n : n + count][columns].to_dict("records")
        np.testing.assert_allclose(recruits["p_treatment"], log.p_treatment[n : n + count], atol=1e-12)
        assert "may not hold" not in said(recruits)
    assert "has stopped" in said(recruits)

    (finished,), result = simulation.batches(4, 1), analyze(groups, log, design=planned)
    assert result["status"].to_pylist() == [STATUSES[int(code)] for code in finished.rows["status"][0]]
    for name in ("estimate", "std_error", "lower", "upper"):
        np.testing.assert_allclose(result[name], finished.rows[name][0], atol=1e-8)
    assert remarks(result)["final"] and remarks(result)["exact"] == (design == "syntax_exact")
    assert set(result["interval_type"].to_pylist()) == {"exact" if design == "syntax_exact" else "approximate"}
    assert result["p_value"].null_count == 4 and remarks(result)["overall"]["p_value"] is None


@pytest.mark.parametrize("design", [*SEQUENTIAL, "ancova"])
@pytest.mark.parametrize("outcome", [RATES, TIMES], ids=["binary", "time to event"])
def test_other_outcomes_give_the_simulated_recruits_and_verdicts(tmp_path, design, outcome):
    simulation, groups, log = export(
        tmp_path, {"subpopulations": 4, "periods": 2, "dropout": 0.1} | outcome, design, 200
    )
    for n in range(0, len(log), 23):
        row = next_patients(groups, log[:n], design=tmp_path / "design.json", seed=4).to_pylist()[0]
        assert (row["subpopulation"], row["arm"]) == (log.subpopulation[n], log.arm[n])
    (finished,), result = simulation.batches(4, 1), analyze(groups, log, design=tmp_path / "design.json")
    assert result["status"].to_pylist() == [STATUSES[int(code)] for code in finished.rows["status"][0]]
    for name in ("estimate", "std_error", "lower", "upper"):
        np.testing.assert_allclose(result[name], finished.rows[name][0], atol=1e-6)
    assert (result["interval_type"][0].as_py() == "exact") == (design == "syntax_exact" and outcome is RATES)
    assert "may not hold" not in said(result)
    if outcome is TIMES and design in SEQUENTIAL:
        cut = (
            log[:40]
            .replace({"outcome": {"withdrawn": np.nan}})
            .astype({"outcome": float})
            .eval("outcome = outcome / 2")
        )
        assert "still in follow-up" in said(next_patients(groups, cut, design=tmp_path / "design.json"))


@pytest.mark.parametrize("design", ["syntax", "syntax_plus"])
def test_interim_looks_hold_outcomes_back_from_any_design(tmp_path, design):
    _, groups, log = export(tmp_path, WORLD | {"interim": {"at": [20, 45]}, "outcome_delay": 3}, design, 60)
    for n in range(0, 60, 3):
        recruits = next_patients(groups, known_at(log, n, 3), design=tmp_path / "design.json")
        assert [recruits["subpopulation"][0].as_py(), recruits["arm"][0].as_py()] == [log.subpopulation[n], log.arm[n]]
    assert "held back until the end of the trial: 9" in said(recruits)


@pytest.mark.parametrize("design", ["syntax_plus", "syntax_exact"])
def test_a_closed_row_changes_no_recruit(tmp_path, design):
    table = pd.DataFrame({"subpopulation": list("abcde"), "age": [1, 2, 9, 5, 7], "closed": [0, 0, 1, 0, 0]})
    table.to_csv(tmp_path / "planned.csv", index=False)
    world = {"subpopulations": tmp_path / "planned.csv", "noise_sd": 1, "effect_sd": 0.3, "periods": 3}
    log = export(tmp_path, world, design, 100)[2]
    for n in range(0, len(log), 2):
        row = next_patients(table, log[:n], design=tmp_path / "design.json", seed=4).to_pylist()[0]
        assert (row["subpopulation"], row["arm"]) == (log.subpopulation[n], log.arm[n])
    log.loc[5, "subpopulation"] = "c"
    assert "from c, which the plan leaves out" in said(analyze(table, log, design=tmp_path / "design.json"))


def test_outcomes_wait_behind_a_pending_one(exact):
    groups, log, design = exact
    gap = known_at(log, 150)
    gap.loc[100, "outcome"] = ""
    result, earlier = (analyze(groups, known, design=design) for known in (gap, log[:100]))
    assert result.select(["status", "estimate", "lower"]).equals(earlier.select(["status", "estimate", "lower"]))
    assert [sum(result[f"n_{name}"].to_pylist()) for name in ("pending", "waiting", "withdrawn")] == [1, 49, 0]
    assert "49 wait behind patient 'sim-101'" in said(result) and not remarks(result)["final"]
    assert "undecided: still open" in result["verdict"].to_pylist()

    forced = analyze(groups, gap, design=design, final=True)
    gap.loc[100, "outcome"] = "overdue"
    settled = analyze(groups, gap, design=design)
    assert [sum(settled[f"n_{name}"].to_pylist()) for name in ("pending", "waiting", "withdrawn")] == [0, 0, 1]
    assert forced["lower"] == settled["lower"] and remarks(forced)["final"] and "ended early" in said(forced)


def test_patients_past_the_horizon_get_no_second_chance(exact):
    groups, log, design = exact
    more = pd.concat([log, log.assign(patient="x" + log.patient, position=log.position + 200, outcome=9.0)])
    options = {"design": design, "horizon": 200}
    result = analyze(groups, more, **options)
    assert result.equals(analyze(groups, log, **options)) and "the later ones are left out" in said(result)
    assert len(next_patients(groups, log[:17], design=design, horizon=20, count=5)) == 3


def test_what_a_design_sees_of_a_patient_does_not_depend_on_later_ones(exact):
    groups, log, design = exact
    random = np.random.default_rng(1)
    gaps = log.assign(pre_1=log.pre_1.where(random.random(200) < 0.8), pre_2=log.pre_2.where(log.index < 60))
    whole = read_trial(groups, gaps, design)
    for n in (1, 30, 100, 150):
        part = read_trial(groups.assign(closed=groups.index < 3), gaps[:n], design)
        assert np.array_equal(part.values, whole.values[:n]) and np.array_equal(part.has_pre, whole.has_pre[:n])
        assert repr(part.protocol()) == repr(whole.protocol())


def blocks(log):
    return log.assign(arm=np.where(log.groupby("subpopulation").cumcount() % 2, "control", "treatment"))


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda log: log.drop(columns="position"), {}, "no column `position`"),
        (lambda log: log.drop(columns="p_treatment"), {}, "no column `p_treatment`"),
        (lambda log: log.assign(position=log.position // 2), {}, "share a position"),
        (lambda log: log.drop(index=7), {}, "skipped between 7 and 9"),
        (lambda log: log.assign(p_treatment=1.0 * (log.arm == "treatment")), {}, "not drawn by a coin"),
        (lambda log: log.assign(p_treatment=0.2), {}, "adds up to 40"),
        (lambda log: log.sort_values("arm").assign(position=range(1, 201)), {}, "sorted by arm"),
        (blocks, {}, "as in blocks"),
        (
            lambda log: log.assign(
                outcome=log.outcome.astype(str).mask(
                    log.arm.eq("control") & log.pre_1.lt(log.pre_1.median()), "withdrawn"
                )
            ),
            {},
            "more often in one arm",
        ),
        (lambda log: log, {"level": 0.1}, "not those fixed in the design file (level)"),
    ],
)
def test_a_log_that_breaks_a_condition_gets_no_claim_of_exactness(exact, change, options, cause):
    groups, log, design = exact
    result = analyze(groups, change(log), design=design, **options)
    assert not remarks(result)["exact"] and set(result["interval_type"].to_pylist()) == {"approximate"}
    assert any("not guaranteed" in text and cause in text for text in remarks(result)["warnings"])
    assert "does not guarantee" in remarks(result)["error_control"]


def test_a_sequential_design_needs_no_design_file(exact):
    groups, log, design = exact
    options = {"algorithm": {"design": "syntax_exact"}, "threshold": {"control": "worst_subpopulation", "level": 0.05}}
    result = analyze(groups, log, horizon=260, **options)
    assert result.equals(analyze(groups, log, design=design)) and remarks(result)["exact"]
    assert analyze(log, design=design).equals(result)  # with the table that lies beside the design file
    assert "give their table" in said(analyze(log, horizon=260, **options))
    with pytest.raises(InputError, match="horizon"):
        analyze(groups, log, **options)


def test_parameters_and_unbounded_intervals_in_the_commands(exact, tmp_path):
    groups, log, design = exact
    groups.to_csv(tmp_path / "subpopulations.csv", index=False)
    log[:12].to_csv(tmp_path / "patients.csv", index=False)
    outputs = ["--report", tmp_path / "page.html"]
    rows = json.loads(command(tmp_path, "analyze", "--design", design, "--format", "json", *outputs).stdout)["rows"]
    lines = csv.DictReader(io.StringIO(command(tmp_path, "analyze", "--design", design, "--format", "csv").stdout))
    for row in (rows[0], next(lines)):
        assert (float(row["lower"]), float(row["upper"])) == (-np.inf, np.inf)
    rival = ["--algorithm", "group_sequential", "--horizon", 90, "--level", 0.025, "--control", "family_wise"]
    used = command(tmp_path, "next", *rival, "--parameter", "looks=3").stderr
    assert "group_sequential(looks=3)" in used and "type I error 2.5% family-wise" in used
    assert "did you mean 'looks'" in command(tmp_path, "next", *rival, "--parameter", "look=3").stderr


def test_a_trial_in_memory_keeps_its_secret(exact):
    groups, log, design = exact
    read = read_trial(groups, log[:50], design)
    trial = LiveTrial(read.settings, read.whole_log, remarks=read.remarks.of_kind(Kind.READING))
    drawn = recruit(trial, secret="4")
    assert drawn.rows[0]["arm"] == log.arm[50] and "seed" not in drawn.metadata["settings"]
    assert (
        recruit(trial, count=40, secret="one").columns["arm"] != recruit(trial, count=40, secret="two").columns["arm"]
    )
    assert examine(trial).metadata == examine(read).metadata


@pytest.mark.parametrize(
    ("change", "options", "warning"),
    [
        (lambda log: log, {"count": 3}, "batches of 1, not 3"),
        (lambda log: log, {"available": ["S1"]}, "walk-in"),
        (lambda log: known_at(log, 80, 20), {}, "20 outcomes are pending, against a planned delay of 0"),
        (lambda log: known_at(log, 80, 20).replace("", "withdrawn"), {}, "25% of the patients have withdrawn"),
        (lambda log: log.assign(p_treatment=0.6), {}, "not the planned 0.5"),
        (lambda log: log.assign(outcome=log.outcome > 0), {}, "outcome_type: binary"),
        (lambda log: log, {"horizon": 300}, "horizon 300 departs"),
    ],
)
def test_departures_from_the_design_file(exact, change, options, warning):
    groups, log, design = exact
    assert not remarks(next_patients(groups, log[:80], design=design))["warnings"]
    assert warning in " ".join(remarks(next_patients(groups, change(log[:80]), design=design, **options))["warnings"])


def test_recruiting_after_a_verdict_and_failed_checks_are_reported(exact, tmp_path):
    groups, log, design = exact
    closed = log.subpopulation.mode()[0]  # its benefit is made plain, yet its patients keep coming
    log = log.assign(outcome=log.outcome + 5 * (log.subpopulation.eq(closed) & log.arm.eq("treatment")))
    planned = json.loads(design.read_text()) | {"failed_checks": ["With drift, the rate was 9%."], "candidates": 1}
    (tmp_path / "design.json").write_text(json.dumps(planned))
    for call in (analyze, next_patients):
        text = said(call(groups, log, design=tmp_path / "design.json"))
        assert (
            re.search(f"patients joined [^.]*{closed}.* after the outcomes", text)
            and "With drift, the rate was 9%." in text
        )
    assert "planned with `candidates: 1`" in said(next_patients(groups, log[:9], design=tmp_path / "design.json"))


def test_walk_in_patients_show_in_the_log(exact, tmp_path):
    groups, log, design = exact
    walk_ins = export(tmp_path, WORLD | {"subpopulations": 8, "candidates": 1}, "syntax_exact", 260)[2]
    assert "walk-in" in said(analyze(groups, walk_ins, design=design))
    assert "walk-in" not in said(analyze(groups, log, design=design)) + said(
        analyze(walk_ins, design=tmp_path / "design.json")
    )
