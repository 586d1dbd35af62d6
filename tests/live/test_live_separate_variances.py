"""`--sigma separate` against scipy and the simulator, and the warning of a pooled analysis."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from test_live_commands import remarks

from syntax_lib import InputError, analyze, next_patients
from syntax_lib._clinic.planning.design_files import write_design
from syntax_lib._study.config.loading import Case
from syntax_lib._study.config.model import Experiment
from syntax_lib._study.simulate import prepare


def made_up(sizes, sds=1, periods=0, seed=0):
    """A log with these [K, 2] numbers of patients and SDs."""
    random = np.random.default_rng(seed)
    cells = np.repeat(np.arange(np.size(sizes)), np.ravel(sizes))
    pre = random.normal(size=(len(cells), periods))
    noise = random.normal(size=len(cells))
    outcome = pre.sum(axis=1) + cells % 2 + noise * np.broadcast_to(sds, np.shape(sizes)).ravel()[cells]
    columns = {"subpopulation": [f"g{cell // 2:02}" for cell in cells], "arm": cells % 2, "outcome": outcome}
    log = pd.DataFrame(columns | {f"pre_{t + 1}": pre[:, t] for t in range(periods)})
    return log.assign(position=random.permutation(len(log)) + 1)


def separately(log, algorithm="conventional", **options):
    table = analyze(log, algorithm=algorithm, sigma="separate", **options)
    return table.to_pandas(), remarks(table)


def arms_of(log):
    for _, group in log.groupby("subpopulation"):
        yield group.outcome[group.arm == 1], group.outcome[group.arm == 0]


@pytest.mark.parametrize(("rule", "tolerance"), [({"level": 0.05}, 1e-9), ({"threshold": 1.645}, 1e-3)])
def test_tests_and_intervals_are_those_of_scipy(rule, tolerance):
    log = made_up([[4, 8], [6, 6], [30, 5], [50, 70]], sds=[2, 1])
    rows, _ = separately(log, minimum_effect=0.2, **rule)
    for row, (treated, controls) in zip(rows.itertuples(), arms_of(log), strict=True):
        welch = stats.ttest_ind(treated, controls, equal_var=False)
        beyond = stats.ttest_ind(treated - 0.2, controls, equal_var=False, alternative="greater")
        assert (row.p_value, row.p_two_sided) == pytest.approx((beyond.pvalue, welch.pvalue))
        assert row.std_error == pytest.approx(row.estimate / welch.statistic)
        assert row.naive_std_error == pytest.approx(row.std_error)
        low, high = welch.confidence_interval()
        assert (row.lower, row.upper) == pytest.approx((low, high), abs=tolerance * (high - low))


def test_a_threshold_is_on_the_normal_score_of_the_p_value():
    log = made_up([[4, 8]], sds=[2, 1])
    for options in ({}, {"adjust_for_time": True}):
        z = stats.norm.isf(separately(log, **options)[0].p_value[0])
        verdicts = [separately(log, threshold=z + step, **options)[0].selected[0] for step in (-1e-4, 1e-4)]
        assert verdicts == [True, False]


def test_ancova_against_its_matrices():
    log = made_up([[9, 14], [12, 7], [20, 20]], sds=[[2, 1], [1, 1], [1, 3]], periods=3)
    cells = pd.get_dummies(log.subpopulation + log.arm.astype(str)).to_numpy(float)
    design = np.column_stack([cells, log.filter(like="pre_")])
    inverse = np.linalg.inv(design.T @ design)
    hat = design @ inverse @ design.T
    counts = cells.sum(axis=0)
    df = counts - np.diag(hat) @ cells
    noise = (log.outcome - hat @ log.outcome).to_numpy() ** 2 @ cells / df
    parts = (noise / counts).reshape(3, 2)
    contrasts = np.eye(9)[1:6:2] - np.eye(9)[0:6:2]
    imbalance = np.diag(contrasts @ inverse @ contrasts.T) - (1 / counts).reshape(3, 2).sum(axis=1)
    std_error = np.sqrt(parts.sum(axis=1) + imbalance * np.average(noise, weights=counts - 1 - df))
    test_df = parts.sum(axis=1) ** 2 / (parts**2 / df.reshape(3, 2)).sum(axis=1)
    estimate = contrasts @ inverse @ design.T @ log.outcome.to_numpy()
    for rule in ({"level": 0.05}, {"threshold": 1.645}):
        rows, _ = separately(log, "ancova", **rule)
        np.testing.assert_allclose(rows.std_error, std_error)
        np.testing.assert_allclose(rows.upper, estimate + stats.t.ppf(0.975, test_df) * std_error, rtol=1e-6)
        np.testing.assert_allclose(rows.p_value, stats.t.sf(estimate / std_error, test_df))


@pytest.mark.parametrize("design", ["conventional_random", "ancova", "group_sequential"])
def test_analysis_gives_the_verdicts_of_the_simulation(tmp_path, design):
    world = {"subpopulations": 12, "assumed_sd": "separate", "noise_spread": 0.5, "dropout": 0.1, "periods": 3}
    simulation, _ = prepare(world | {"lower_is_better": True}, design, horizon=240, threshold=1.645)
    write_design(tmp_path, Case(Experiment.model_construct(export_trial=True), None, simulation), 4, [1.645])
    file = tmp_path / "design.json"
    assert json.loads(file.read_text())["sigma"] == "separate"
    simulated = next(simulation.batches(4, 1, 1.645)).rows
    table = analyze(tmp_path / "patients.csv", design=file)
    assert simulated["selected"].any()
    assert table["selected"].to_pylist() == simulated["selected"][0].tolist()
    np.testing.assert_allclose(table["std_error"].to_numpy(), simulated["std_error"][0])
    assert remarks(table)["settings"]["sigma"] == "separate"


@pytest.mark.parametrize("rule", [{"level": 0.05}, {"threshold": 1.645}])
def test_small_and_constant_arms(rule):
    log = made_up([[2, 10], [3, 9], [6, 6], [6, 6]], sds=[[1, 1], [1, 1], [0, 0], [0, 1]])
    rows, found = separately(log, **rule)
    assert rows.p_value.isna().tolist() == [True, False, True, False]
    assert rows.verdict[[0, 2]].str.startswith("undecided").all()
    assert any(note.endswith("there is none in g00, g02") for note in found["notes"])
    assert any("fewer than 5 outcomes in g01;" in warning for warning in found["warnings"])


def test_the_whole_trial_pools_no_variances():
    log = made_up([[8, 16], [10, 20]], sds=[[3, 1], [1, 1]])
    rows, found = separately(log, level=0.05)
    assert found["overall"] == remarks(analyze(log, algorithm="conventional", robust=True))["overall"]
    df = np.array([stats.ttest_ind(*arms, equal_var=False).df for arms in arms_of(log)])
    variance = rows.std_error.to_numpy() ** 2
    t = np.diff(rows.estimate)[0] / np.sqrt(variance.sum())
    assert found["interaction_p"] == pytest.approx(2 * stats.t.sf(abs(t), variance.sum() ** 2 / sum(variance**2 / df)))
    assert separately(log, level=0.05, robust=True)[0].equals(rows)


def test_designs_that_cannot_use_it():
    log = made_up([[10, 10]] * 3, periods=2)
    rows, found = separately(log, "syntax")
    assert rows.equals(analyze(log, algorithm="syntax").to_pandas())
    note = "syntax cannot use separate variances, so it reads `separate` as `estimated`"
    assert found["notes"].count(note) == 1
    assert note in remarks(next_patients(log, algorithm="syntax", sigma="separate"))["notes"]
    assert separately(log, None)[1]["settings"]["algorithm"] == "ancova"
    with pytest.raises(InputError, match="simplex weights need one sigma"):
        separately(log, weights="simplex")


def alarms(log):
    warnings = remarks(analyze(log, algorithm="ancova", level=0.05))["warnings"]
    return [warning for warning in warnings if "--sigma separate" in warning]


@pytest.mark.parametrize(
    ("sds", "words"),
    [
        ([[1, 1], [1, 1], [1, 1], [2, 2]], "than the pooled SD says in g03,"),
        ([1, 2], "in one arm than in the other"),
        ([[2, 1], [1, 2]] * 2, "in one arm than in the other"),
    ],
)
def test_a_pooled_analysis_warns_of_unequal_variances(sds, words):
    log = made_up([[40, 40]] * 4, sds, periods=2)
    (alarm,) = alarms(log)
    assert words in alarm
    assert not any("vary more" in warning for warning in separately(log)[1]["warnings"])


@pytest.mark.slow
def test_one_variance_seldom_raises_the_alarm():
    assert np.mean([bool(alarms(made_up([[8, 16]] * 6, periods=2, seed=seed))) for seed in range(200)]) < 0.04
