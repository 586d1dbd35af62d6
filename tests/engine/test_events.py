"""Trials that are driven by events: against lifelines and rpact, and as logs of real trials."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from lifelines.statistics import logrank_test

from syntax_lib import InputError, analyze, calibrate, next_patients, simulate
from syntax_lib._core.model.claims import STATUSES
from syntax_lib._study import details
from syntax_lib._study.simulate import prepare

LEVEL = {"control": "worst_subpopulation", "level": 0.025}
CONDUCT = {
    "outcome_type": "time_to_event",
    "accrual_rate": 20,
    "interim": {"events": [84, 168]},
    "final_events": 252,
    "blocks": {"sizes": [4, 6]},
}
ONE_GROUP = CONDUCT | {"subpopulations": 1, "periods": 1, "control_median": 12, "assumed_sd": "separate"}
ONE_GROUP |= {"effect_mean": math.log(0.7), "effect_sd": 0}
SEVERAL = ONE_GROUP | {"subpopulations": 4, "periods": 2, "effect_sd": 0.8, "accrual_rate": 10, "candidates": 1}
NO_FUTILITY = {"design": "group_sequential", "parameters": {"futility": None}}

# From rpact 4.4.0, for three equally spaced looks with O'Brien-Fleming-type spending at a one-sided 2.5%.
RPACT_BOUNDARIES = (3.7103, 2.5114, 1.9930)
# getPowerSurvival(design, hazardRatio, median2 = 12, maxNumberOfSubjects = 480, accrualTime = 0,
# accrualIntensity = 20, maxNumberOfEvents = 252, directionUpper = FALSE): rejections by look, duration and patients.
RPACT = {0.7: ((0.01896, 0.40218, 0.38207), 25.579, 459.31), 1: ((0.00010, 0.00594, 0.01895), 26.217, 479.55)}


def batches(world, design, trials, seed=0, **options):
    simulation, _ = prepare(world, design, horizon=480, threshold=LEVEL if design != "conventional" else 1.96)
    return list(simulation.batches(seed, trials, 1.96, **options))


def logs(finished):
    labels = [f"S{i + 1}" for i in range(finished.trials.protocol.subpopulations)]
    log = details.patients(finished, labels).to_pandas()
    log["enrolled"] = finished.entry_times[log.trial, log.patient - 1]
    return [group.drop(columns="trial") for _, group in log.groupby("trial")]


def cut(log, date):
    log = log[log.enrolled <= date]
    has_ended = log.enrolled + log.outcome <= date
    return log.assign(outcome=log.outcome.where(has_ended, date - log.enrolled), event=log.event * has_ended)


def date_of(log, events):
    return np.sort((log.enrolled + log.outcome)[log.event == 1])[events - 1]


def log_rank_z(log):
    treated, control = log[log.arm == "treatment"], log[log.arm == "control"]
    size = math.sqrt(logrank_test(treated.outcome, control.outcome, treated.event, control.event).test_statistic)
    return math.copysign(
        size, control.event.sum() / control.outcome.sum() - treated.event.sum() / treated.outcome.sum()
    )


def test_each_trial_is_the_one_that_log_rank_tests_and_rpacts_boundaries_give():
    (followed_to_the_end,) = batches(ONE_GROUP | {"final_events": 480}, "conventional", 16, keep=["patients"])
    (finished,) = batches(ONE_GROUP, NO_FUTILITY, 16)
    for trial, log in enumerate(logs(followed_to_the_end)):
        for look, (events, boundary) in enumerate(zip((84, 168, 252), RPACT_BOUNDARIES, strict=True), 1):  # noqa: B007
            seen = cut(log, date_of(log, events))
            if is_confirmed := log_rank_z(seen) > boundary:
                break
        assert finished.rows["selected"][trial, 0] == is_confirmed
        assert finished.decided_at[trial, 0] == look
        assert finished.duration[trial] == pytest.approx(date_of(log, events))
        assert finished.rows["n_enrolled"][trial, 0] == len(seen)
    assert len(set(finished.decided_at[:, 0])) > 1


@pytest.mark.slow
@pytest.mark.parametrize("hazard_ratio", RPACT)
def test_power_duration_and_size_are_rpacts(hazard_ratio):
    by_look, duration, patients = RPACT[hazard_ratio]
    found = batches(ONE_GROUP | {"effect_mean": math.log(hazard_ratio)}, NO_FUTILITY, 40_000)
    confirmed_at = np.concatenate([f.decided_at[:, 0] * f.rows["selected"][:, 0] for f in found])
    for look, chance in enumerate(by_look, 1):
        assert abs((confirmed_at == look).mean() - chance) < 3.5 * math.sqrt(chance * (1 - chance) / 40_000)
    assert np.concatenate([f.duration for f in found]).mean() == pytest.approx(duration, abs=0.1)
    assert np.concatenate([f.rows["n_enrolled"] for f in found]).mean() == pytest.approx(patients, abs=1)


def test_a_closed_subpopulation_gets_no_later_patient_and_no_trial_depends_on_its_batch():
    (finished,) = batches(SEVERAL, "group_sequential", 48, keep=["patients"])
    closings = 0
    for trial, log in enumerate(logs(finished)):
        assert log.enrolled.is_monotonic_increasing
        for i in np.flatnonzero(finished.decided_at[trial] < 3):
            date = date_of(log, (84, 168)[finished.decided_at[trial, i] - 1])
            assert log.enrolled[log.subpopulation == f"S{i + 1}"].max() <= date
            closings += (log.enrolled > date).any()
    assert closings > 48
    apart = batches(SEVERAL, "group_sequential", 48, batch_size=16)
    assert (np.concatenate([f.duration for f in apart]) == finished.duration).all()
    assert (np.concatenate([f.curves["screened"] for f in apart]) == finished.curves["screened"]).all()


def test_a_trial_that_cannot_have_its_events_ends_at_its_limit_or_when_nobody_is_left_to_follow():
    (limited,) = batches(ONE_GROUP | {"max_duration": 15}, "group_sequential", 16)
    is_open = limited.decided_at[:, 0] == 3
    assert is_open.any() and (limited.duration[is_open] == 15).all()
    assert (limited.rows["n_enrolled"][is_open] == 300).all()
    (short,) = batches(ONE_GROUP | {"follow_up": 2}, "conventional", 16)
    assert ((short.duration > 25.5) & (short.duration <= 26)).all()


@pytest.mark.parametrize(
    ("settings", "design", "message"),
    [
        ({}, "syntax_exact", "cannot be driven by events"),
        ({"final_events": None}, "ancova", "need final_events"),
        ({"final_events": 168}, "ancova", "must come before the 168 final_events"),
        ({"final_events": 481}, "ancova", "more than horizon 480 can give"),
        ({"interim": {"at": 100}}, "ancova", "give the interim looks in events too"),
        ({"interim": {"at": 100, "events": 50}}, "ancova", "give either events, or"),
        ({"accrual_rate": None}, "ancova", "final_events needs accrual_rate"),
        ({"control_median": None}, "ancova", "final_events needs control_median"),
        ({"outcome_delay": 5}, "ancova", "leave out outcome_delay"),
        ({"outcome_type": "binary"}, "ancova", "needs outcome_type time_to_event"),
    ],
)
def test_what_cannot_be_run_is_refused(settings, design, message):
    with pytest.raises(InputError, match=message):
        simulate(ONE_GROUP | settings, design, 480, 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "world",
    [
        SEVERAL | {"max_duration": 40},
        SEVERAL | {"allocation_ratio": 2, "blocks": {"sizes": [3, 6]}, "patient_correlation": 0.5},
        {"subpopulations": 6, "periods": 2, "assumed_sd": "separate", "blocks": {"sizes": [4, 6]}, "candidates": 1}
        | {"accrual_rate": 4, "follow_up": 16, "max_duration": 150, "interim": {"at": [160, 320]}},
    ],
)
def test_the_level_holds_in_the_checks_worlds(world):
    checks = calibrate(world, "group_sequential", 480, 12_000, threshold=LEVEL, detail="checks").to_pandas()
    assert len(checks) >= 10 and checks.passed.all()


@pytest.fixture
def design_file(tmp_path):
    def write(**changes):
        stated = {"format": 2, "algorithm": "group_sequential", "sigma": "separate", "horizon": 480, "candidates": 1}
        (tmp_path / "design.json").write_text(json.dumps(stated | CONDUCT | LEVEL | changes))
        return tmp_path / "design.json"

    return write


def said(table):
    remarks = json.loads(table.schema.metadata[b"syntax"])
    return " ".join(remarks["notes"] + remarks["warnings"])


@pytest.fixture(scope="module")
def simulated():
    (finished,) = batches(SEVERAL, "group_sequential", 16, keep=["patients"])
    return finished, logs(finished)


def test_a_log_gets_the_verdicts_of_its_simulation_at_the_end_and_at_each_look(simulated, design_file):
    finished, found = simulated
    for trial, log in enumerate(found[:4]):
        status = np.array(STATUSES)[finished.rows["status"][trial]]
        result = analyze(log, design=design_file())
        assert result["status"].to_pylist() == list(status)
        np.testing.assert_allclose(result["estimate"], finished.rows["estimate"][trial], atol=1e-6)
        assert "not followed up" not in said(result) and "ended early" not in said(result)
        interim = analyze(cut(log, date_of(log, 100)), design=design_file())
        assert interim["status"].to_pylist() == list(np.where(finished.decided_at[trial] == 1, status, "open"))
        assert "events so far: 100; the results are those of the look at 84, and the next is at 168" in said(interim)
        at_look = analyze(cut(log, date_of(log, 84)), design=design_file())
        np.testing.assert_allclose(at_look["estimate"], interim["estimate"], atol=1e-9)


def test_dates_need_their_unit_and_follow_up_that_is_behind_is_named(simulated, design_file):
    log = cut(simulated[1][0], date_of(simulated[1][0], 100))
    dated = log.assign(enrolled=(pd.Timestamp("2024-01-15") + pd.to_timedelta(7 * log.enrolled, "D")).dt.round("s"))
    with pytest.raises(InputError, match="time_unit"):
        analyze(dated, design=design_file())
    with pytest.raises(InputError, match="times of enrolment as `enrolled`"):
        analyze(log.drop(columns="enrolled"), design=design_file())
    expected = analyze(log, design=design_file())["estimate"]
    np.testing.assert_allclose(analyze(dated, design=design_file(time_unit="weeks"))["estimate"], expected, atol=1e-3)
    log.loc[log.index[log.event == 0][0], "outcome"] = 0.5
    assert "1 patients without an event were not followed up" in said(analyze(log, design=design_file()))


def test_next_follows_the_seeds_blocks_and_notices_another_seed(simulated, design_file):
    log = simulated[1][0]
    for n in (40, 41, 42, 300):
        so_far = cut(log, log.enrolled.iloc[n] - 1e-6)
        asked = {"design": design_file(), "available": log.subpopulation.iloc[n]}
        answer = next_patients(so_far, seed=0, **asked)
        assert answer.to_pylist() == [{"position": n + 1, "subpopulation": asked["available"], "arm": log.arm.iloc[n]}]
        assert "blocks give" not in said(answer) and b'"seed"' not in answer.schema.metadata[b"syntax"]
    assert "is not in the arm that this seed's blocks give" in said(next_patients(so_far, seed=1, **asked))
    with pytest.raises(InputError, match="give the same one at every call"):
        next_patients(so_far, **asked)
