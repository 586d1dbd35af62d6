"""A design's own cut-off is calibrated to an error rate. Formulas, Pocock's constant and fresh trials judge it."""

import json
import math
from types import SimpleNamespace

import numpy as np
import pytest
from conftest import ROOT, final
from scipy import stats

from syntax_lib import InputError, calibrate, plot_trial, sample_size, simulate
from syntax_lib._core.simulation.calibration import calibrate_if_needed
from syntax_lib._study.simulate import prepare
from syntax_lib.designs import BENEFIT, OPEN, compiled, where

EXAMPLE = str(ROOT / "config/plugins/posterior_cutoff.py")
ONE = {"subpopulations": 1, "effect_mean": 0.5, "effect_sd": 0}


def flat_prior(looks):
    return {"design": EXAMPLE, "parameters": {"prior_sd": 1e9, "looks": looks}}


def at(level, control="worst_subpopulation", **more):
    return {"control": control, "level": level, **more}


def calibrated(world, design, horizon, threshold):
    simulation, _ = prepare(world, design, horizon=horizon, threshold=threshold)
    return calibrate_if_needed(simulation)


def p_value_design(lenient=0.5, strict=1e-6, **changes):
    """One test at the end. Here the lower value is the stricter."""

    def decide(trial, own):
        trial.status[stats.norm.sf(trial.z) < own.alpha] = BENEFIT

    declared = {
        "PARAMETERS": {"alpha": 0.05},
        "CALIBRATED_PARAMETER": {"name": "alpha", "lenient": lenient, "strict": strict},
        "looks": lambda protocol, parameters: [],
        "decide": decide,
    }
    return SimpleNamespace(**declared | changes)


@pytest.mark.parametrize(
    ("control", "cutoff", "draws"), [("false_positive_rate", 0.95, 32_000), ("family_wise", 0.95**0.25, 8000)]
)
def test_one_look_with_a_flat_prior_has_the_cutoff_of_the_formula(control, cutoff, draws):
    found = calibrated({"subpopulations": 4}, flat_prior(1), 24, at(0.05, control, trials=8000))
    slope = 1 if control == "false_positive_rate" else 4 * cutoff**3
    se = math.sqrt(0.05 * 0.95 / draws) / slope
    assert found.thresholds[-1] == pytest.approx(cutoff, abs=3.5 * se)
    assert se / 2 < found.threshold_se[-1] < 2 * se
    assert not found.failed_checks and not found.caveats


@pytest.mark.parametrize("control", ["false_positive_rate", "worst_subpopulation", "family_wise"])
def test_it_is_calibrated_on_the_trials_of_a_threshold_on_z(control):
    """So one test at the end gets the same threshold either way, far within the Monte Carlo error."""
    world = {"subpopulations": 3, "minimum_effect": 0.2, "lower_is_better": True, "assumed_sd": "estimated"}
    on_z = calibrated(world, "conventional", 24, at(0.1, control, trials=3000))
    own = calibrated(world, p_value_design(), 24, at(0.1, control, trials=3000))
    assert stats.norm.isf(own.thresholds[-1]) == pytest.approx(on_z.thresholds[-1], abs=0.3 * on_z.threshold_se[-1])


@pytest.mark.parametrize(("looks", "constant"), [(2, 2.178), (5, 2.413)])
@pytest.mark.slow
def test_several_looks_have_pococks_constant(looks, constant):
    found = calibrated(ONE, flat_prior(looks), 40, at(0.025, trials=100_000))
    assert found.thresholds[-1] == pytest.approx(stats.norm.cdf(constant), abs=3.5 * found.threshold_se[-1])
    assert found.threshold_se[-1] < 0.0005


@compiled
def _stop_at_bayes_factor(trial, own):
    for i in range(len(trial.status)):
        is_convincing = (trial.z[i] > 0) & (trial.z[i] * trial.z[i] / 2 > own.log_factor)
        trial.status[i] = where((trial.status[i] == OPEN) & is_convincing, BENEFIT, trial.status[i])


COMPILED = SimpleNamespace(
    PARAMETERS={"log_factor": 1.0},
    CALIBRATED_PARAMETER={"name": "log_factor", "lenient": 0, "strict": 1000},
    decide=_stop_at_bayes_factor,
)


@pytest.mark.parametrize("design", [EXAMPLE, COMPILED])
@pytest.mark.parametrize(
    "settings", [{"assumed_sd": "estimated", "outcome_delay": 5}, {"outcome_type": "binary", "dropout": 0.1}]
)
@pytest.mark.slow
def test_simulated_trials_keep_the_level_though_the_cutoff_changes_their_course(design, settings):
    null = {"subpopulations": 4, "effect_sd": 0, **settings}
    rows = final(simulate(null, design, 120, 20_000, seed=3, threshold=at(0.1, "family_wise"), checkpoint_every=120))
    assert (rows["fp"] > 0).mean() == pytest.approx(0.1, abs=3.5 * math.sqrt(2 * 0.1 * 0.9 / 20_000))


def test_simulate_runs_at_the_value_that_calibrate_finds():
    world = {"subpopulations": 3}
    found = calibrate(world, EXAMPLE, 36, 1000, threshold=at(0.1))
    (row,) = found.to_pylist()
    assert json.loads(found.schema.metadata[b"syntax"])["calibrated_parameter"] == "cutoff"

    rows = simulate(world, EXAMPLE, 36, 1000, threshold=at(0.1))
    fixed = simulate(world, {"design": EXAMPLE, "parameters": {"cutoff": row["threshold"]}}, 36, 1000)
    assert set(rows["threshold"].to_pylist()) == {row["threshold"]}
    assert set(fixed["threshold"].to_pylist()) == {None}
    assert rows.drop_columns("threshold").equals(fixed.drop_columns("threshold"))
    assert rows["tp"] != simulate(world, EXAMPLE, 36, 1000)["tp"]


@pytest.mark.slow
def test_the_sample_size_of_one_look_is_the_textbooks():
    (row,) = sample_size(ONE, flat_prior(1), 0.8, 8000, threshold=at(0.025)).to_pylist()
    textbook = 4 * ((stats.norm.isf(0.025) + stats.norm.ppf(0.8)) / 0.5) ** 2
    assert row["sample_size"] == pytest.approx(textbook, abs=row["sample_size_high"] - row["sample_size_low"])
    assert row["threshold"] == pytest.approx(0.975, abs=3.5 * math.sqrt(0.025 * 0.975 / 8000))


def test_a_short_trial_that_cannot_keep_the_level_gives_no_sample_size():
    def reckless_when_short(trial, own):
        trial.status[(stats.norm.sf(trial.z) < own.alpha) | (trial.settled < 10)[:, None]] = BENEFIT

    design = p_value_design(decide=reckless_when_short)
    curve = sample_size(ONE | {"effect_mean": 1.5}, design, 0.8, 500, threshold=at(0.1), check=False, detail="curve")
    assert min(curve["patients"].to_pylist()) >= 10


def test_a_range_that_cannot_keep_the_level_is_refused():
    with pytest.raises(
        InputError, match=r"no alpha from 0.5 to 0.2 keeps the level of 5%.* is [12]\d.*% at alpha = 0.2"
    ):
        simulate(ONE, p_value_design(strict=0.2), 10, threshold=at(0.05))


def test_a_range_that_is_the_wrong_way_round_is_refused():
    with pytest.raises(InputError, match="swap lenient and strict"):
        simulate(ONE, p_value_design(lenient=1e-6, strict=0.5), 10, threshold=at(0.05))


def test_a_range_that_stays_below_the_level_warns(caplog):
    rows = simulate(ONE, p_value_design(lenient=0.01), 10, threshold=at(0.1))
    assert rows["threshold"][0].as_py() == 0.01
    assert "held below its level of 10%" in caplog.text and "lenient end" in caplog.text


def test_the_picture_of_a_trial_warns_as_simulate_does(caplog):
    plot_trial(ONE, p_value_design(lenient=0.01), 10, threshold=at(0.1))
    assert "lenient end" in caplog.text


def test_a_rate_that_jumps_past_the_level_ends_on_the_safe_side_and_warns():
    def in_steps(trial, own):
        trial.status[np.ceil(5 * stats.norm.sf(trial.z)) / 5 < own.alpha] = BENEFIT

    found = calibrated(ONE, p_value_design(decide=in_steps), 4, at(0.3))
    assert 0.2 < found.thresholds[-1] <= 0.4
    assert "jumps past the level" in found.caveats[0]


def test_a_cutoff_beside_a_jump_survives_being_printed():
    """With so few events the posterior probability takes few values, and the search ends at one of them."""
    world = {"subpopulations": 3, "outcome_type": "binary", "control_rate": 0.05}
    found = calibrated(world, EXAMPLE, 60, at(0.1, "family_wise", trials=2000))
    assert "jumps past the level" in found.caveats[0]
    assert found.thresholds[-1] == round(found.thresholds[-1], 4)
    assert not found.failed_checks


@pytest.mark.parametrize("parameters", [{"looks": 0}, {"looks": 2.5}, {"prior_sd": 0}])
def test_the_example_declines_parameters_that_mean_nothing(parameters):
    with pytest.raises(InputError, match="must be"):
        simulate(ONE, {"design": EXAMPLE, "parameters": parameters}, 10)


def test_the_example_looks_when_the_environment_lets_it():
    simulation, _ = prepare(ONE | {"interim": {"at": [25]}}, EXAMPLE, horizon=60)
    assert simulation.prepared.looks == [25]
    assert "at 25, 60 patients" in simulation.prepared.rules[-1]


def test_a_calibrated_parameter_cannot_also_be_given():
    with pytest.raises(InputError, match=r"cutoff is calibrated .* cannot also be given"):
        simulate(ONE, {"design": EXAMPLE, "parameters": {"cutoff": 0.975}}, 10, threshold=at(0.05))


def test_it_counts_towards_the_limit_of_trials():
    with pytest.raises(InputError, match="past the limit"):
        simulate(ONE, EXAMPLE, 10, threshold=at(1e-12))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"CALIBRATED_PARAMETER": "alpha"}, "must be a dict such as"),
        ({"CALIBRATED_PARAMETER": {"name": "alfa", "lenient": 1, "strict": 0}}, "did you mean 'alpha'"),
        ({"strict": 0.5}, "must differ"),
        ({"strict": math.nan}, "strict in CALIBRATED_PARAMETER should be a finite number"),
        ({"PARAMETERS": {"alpha": 1}}, "must be a float"),
        ({"USES_HORIZON": False}, "USES_HORIZON cannot be False"),
        ({"decide": None, "allocate": lambda trial, own: (0, 0)}, r"needs decide\(\)"),
        ({"strict": 0, "setup": lambda protocol, parameters: {"odds": 1 / parameters.alpha}}, "ZeroDivisionError"),
    ],
)
def test_a_wrong_declaration_is_refused_before_any_calibration(changes, message):
    with pytest.raises(InputError, match=message):
        prepare(ONE, p_value_design(**changes), horizon=10, threshold=at(0.05))
