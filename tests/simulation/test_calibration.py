"""Calibrated thresholds and sample sizes, against formulas and fresh trials."""

import math
import os

import numpy as np
import pytest
from conftest import ROOT, final, rates, run_in_process
from scipy import stats

from syntax_lib import simulate
from syntax_lib._core.protocol import Calibration
from syntax_lib._core.simulation.calibration import calibrate
from syntax_lib._study.report import sweep_tables
from syntax_lib._study.simulate import prepare
from syntax_lib._study.summary.moments import Moments, first_reached, patients_needed

# CDC/NCHS, "Drug Poisoning Mortality by State: United States", by sex, age and race.
PANEL = os.path.join(os.environ.get("SYNTAX_TEST_DATA", ROOT), "drug-poisoning-by-stratum.csv")
WORLD = {"subpopulations": 10, "minimum_effect": 0.4}


def calibrated(design, control, world=WORLD, trials=10_000):
    simulation, _ = prepare(world, design, horizon=100, checkpoint_every=40)
    return calibrate(simulation, Calibration(control=control, level=0.05, trials=trials))


@pytest.mark.parametrize("design", ["conventional", "syntax", "syntax_plus"])
@pytest.mark.parametrize("control", ["false_positive_rate", "family_wise"])
@pytest.mark.slow
def test_a_calibrated_threshold_holds_on_fresh_seeds(design, control):
    record = calibrated(design, control)
    null = WORLD | {"effect_mean": 0.4, "effect_sd": 0}
    false = final(simulate(null, design, 100, 10_000, seed=7, threshold=record.thresholds[-1], checkpoint_every=100))[
        "fp"
    ]
    each = false / 10 if control == "false_positive_rate" else false > 0
    assert each.mean() == pytest.approx(0.05, abs=3 * math.sqrt(2) * stats.sem(each))
    assert control not in record.validation[0].exceeds


@pytest.mark.parametrize(("control", "level"), [("false_positive_rate", 0.05), ("family_wise", 1 - 0.95**0.1)])
def test_the_conventional_threshold_is_the_normal_quantile(control, level):
    record = calibrated("conventional", control)
    np.testing.assert_allclose(record.thresholds, stats.norm.isf(level), atol=3.5 * max(record.threshold_se))
    assert not any(check.exceeds for check in record.validation)


def test_the_strict_design_gains_power_and_not_false_positives():
    """Shrinking every z under the global null would give a low threshold, and double the rate where some benefit."""
    world, power = {"subpopulations": 10}, {}
    for design in ("conventional", "syntax_plus", "syntax_plus_strict"):
        record = calibrated(design, "false_positive_rate", world, 4000)
        assert record.validation[1].scenario == "half benefit"
        assert record.validation[1].false_positive_rate < 0.065
        power[design] = rates(simulate(world, design, 100, 2000, threshold=record.thresholds[-1]))[1]
    assert power["syntax_plus_strict"] > power["conventional"] + 5


def test_an_outlier_is_flagged_and_can_be_controlled(tmp_path):
    rows = "".join(f"s{i},0,0,{3 * (i == 0)}\n" for i in range(10))
    (panel := tmp_path / "panel.csv").write_text(f"subpopulation,1,2,3\n{rows}")
    world = {"panel": {"file": panel}, "periods": 3, "noise_sd": 1, "effect_sd": 1}
    pooled, worst = (
        calibrated("syntax_plus", c, world, 4000).validation[0] for c in ("false_positive_rate", "worst_subpopulation")
    )
    assert pooled.worst_label == "s0" and pooled.exceeds == ["worst_subpopulation"]
    assert worst.worst_subpopulation == pytest.approx(0.05, abs=3 * math.sqrt(2) * worst.worst_subpopulation_se)


def test_sample_size_is_the_textbook_formula(tmp_path):
    results = run_in_process(
        tmp_path,
        """
seeds: 2
trials: 4000
environments:
  fixed: {subpopulations: 5, noise_sd: 2, effect_mean: [1, 0.2], effect_sd: 0}
experiments:
  - {name: size, environments: fixed, horizons: 500, algorithms: conventional, target_tpr: 0.8, protocol: false,
     threshold: {control: false_positive_rate, level: 0.1}}
""",
    )
    textbook = 2 * 5 * 2 * (2 * (stats.norm.isf(0.1) + stats.norm.ppf(0.8)) / 1) ** 2
    row = results.rows("size")[0]
    low, size, high = (float(row[f"sample_size{end}"]) for end in ("_low", "", "_high"))
    assert low < size < high < 1.06 * low and size == pytest.approx(textbook, abs=0.75 * (high - low))
    assert "500, is too small" in sweep_tables.sample_size(results, "size").rows[1]["patients_for_target"]


def test_a_target_has_to_stay_reached():
    patients = np.array([10, 20, 30, 40])
    assert first_reached(patients, np.array([1.0, -1, 3, 4])) == 22.5
    assert math.isnan(first_reached(patients, np.array([1.0, 1, 1, -1])))


def test_distant_checkpoints_are_not_interpolated():
    needed = patients_needed("n", np.array([8, 508]), np.array([-0.5, 0.1]), np.full(2, 0.001))
    assert needed == {"n": 508, "n_low": 8, "n_high": 508}


def test_seeds_that_share_a_world_count_once():
    moments, means = Moments(clustered=True), [0.1, 0.5, 0.6]
    for seed, mean in enumerate(means):
        moments.add(seed, {"trials": 1, "x": np.full((1, 100), mean)})
    assert moments.se(moments.rate("x"))[0] == pytest.approx(stats.sem(means))


@pytest.mark.skipif(not os.path.exists(PANEL), reason="SYNTAX_TEST_DATA does not name a folder with the CDC panel")
@pytest.mark.slow
def test_the_real_panel():
    keys = {"subpopulation": ["Sex", "Age", "Race and Hispanic Origin"], "time": "Year", "outcome": "Crude Death Rate"}
    world = {"panel": {"file": PANEL, **keys}, "noise_sd": 5, "effect_sd": 5}
    conventional, paper, plus = (
        rates(simulate(world, name, 400, 3000, lam=1))[2] for name in ("conventional", "syntax", "syntax_plus")
    )
    assert (conventional, paper) == pytest.approx((19.4, 15.1), abs=0.5) and plus < paper - 1.5
