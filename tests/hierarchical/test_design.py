"""syntax_hierarchical with factors and populations. tests/engine/test_plain_trial.py has it with one feature."""

from itertools import product
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from engine import plain_trial
from hierarchical.test_shrinking import AGE, DOSE, MARKER, draws_from_the_prior

from syntax_lib import analyze, simulate

DESIGN = "syntax_hierarchical"
CROSSED = pd.read_csv(Path(__file__).parents[2] / "config/enrichment/crossed.csv")
TABLE = pd.DataFrame(
    {"subpopulation": list("abcdef"), "marker": MARKER, "age": AGE, "dose": DOSE, "prevalence": [3, 1, 2, 2, 4, 1]}
)
POPULATIONS = {"everyone": {}, "marked": {"marker": "yes"}, "old": {"age": "old"}}
MEMBERS = np.array([np.full(6, True), MARKER == "yes", AGE == "old"]) * TABLE.prevalence.to_numpy()
SHARES = MEMBERS / MEMBERS.sum(axis=1, keepdims=True)


def world(folder, table=TABLE, **settings):
    file = folder / f"{len(list(folder.iterdir()))}.csv"
    table.to_csv(file, index=False)
    return {"subpopulations": file, "noise_sd": 1, "periods": 3, "effect_sd": 0.4} | settings


def plain_settings(shares):
    centred = [pd.get_dummies(factor).to_numpy(float) - 1 / len(set(factor)) for factor in (MARKER, AGE)]
    dose = (DOSE - DOSE.mean()) / DOSE.std() / 2**0.5
    terms = [0.35**2 * each @ each.T for each in (*centred, dose[:, None])]
    features = np.column_stack([MARKER == "yes", AGE == "old", AGE == "young", DOSE])
    return {"features": features, "terms": terms, "shares": shares, "sigma": 1, "margin": 0}


def values_of(log):
    return np.column_stack([log[name].to_numpy() for name in ("pre_1", "pre_2", "outcome")])


def wrong_verdicts(*arguments):
    rows = simulate(*arguments, detail="subpopulations").to_pandas()
    return 100 * (rows.selected != (rows.benefit > 0)).mean()


@pytest.mark.parametrize("populations", [None, POPULATIONS])
def test_the_plain_trial_recruits_and_estimates_alike(tmp_path, populations):
    environment = world(tmp_path, populations=populations)
    pool = simulate(environment | {"populations": None}, "conventional", 12 * 30, 1, detail="patients")
    pool = values_of(pool).reshape(30, 2, 6, 3).transpose(2, 1, 0, 3)
    settings = plain_settings(SHARES if populations else np.eye(6))
    with np.errstate(divide="ignore", invalid="ignore"):
        patients, estimate, variance, _ = plain_trial.run(DESIGN, pool, 0, 0, horizon=30, lam=0, **settings)
    log = simulate(environment, DESIGN, 30, 1, detail="patients")
    np.testing.assert_array_equal(values_of(log), [values for *_, values in patients])
    rows = simulate(environment, DESIGN, 30, 1, detail="populations" if populations else "subpopulations")
    np.testing.assert_allclose(rows["estimate"], estimate, atol=1e-9)
    np.testing.assert_allclose(np.square(rows["std_error"]), variance, atol=1e-9)


def test_importance_sampling_of_effects_agrees(tmp_path):
    """The baselines are integrated out, under the misfit that SYNTAX+ learns."""
    environment = world(tmp_path, populations=POPULATIONS, effect_mean=0.5)
    log = simulate(environment, DESIGN, 40, 1, detail="patients").to_pandas()
    cells = zip(
        log.subpopulation.map("abcdef".index), (log.arm == "treatment").astype(int), values_of(log), strict=True
    )
    known = plain_trial.Knowledge(SimpleNamespace(**plain_settings(SHARES)), list(cells), 40, 40)
    model = plain_trial.Hierarchy(known)
    covariance = np.kron(model.baselines(known.measured), np.ones((2, 2))) + np.diag(
        model.noise / known.observed.ravel()
    )
    effects = draws_from_the_prior(400_000, with_dose=True)
    left = model.outcome.ravel() - np.kron(effects, [0, 1])
    weights = np.exp(-(left @ model.flat_in_the_mean(covariance) * left).sum(axis=1) / 2)
    rows = simulate(environment, DESIGN, 40, 1, detail="populations")
    sampled = effects @ SHARES.T
    np.testing.assert_allclose(rows["estimate"], np.average(sampled, axis=0, weights=weights), atol=0.01)
    np.testing.assert_allclose(rows["std_error"], np.cov(sampled.T, aweights=weights).diagonal() ** 0.5, atol=0.01)


@pytest.mark.parametrize("outcome_type", ["continuous", "binary"])
def test_units_and_the_order_of_levels_do_not_matter(tmp_path, outcome_type):
    environment = world(tmp_path, outcome_type=outcome_type)
    if outcome_type == "binary":
        del environment["noise_sd"]
    log = simulate(environment, DESIGN, 90, 1, detail="patients").to_pandas()
    options = {"algorithm": DESIGN, "outcome_type": outcome_type}
    plain = analyze(TABLE, log, **options)
    scale = 1 if outcome_type == "binary" else 1e4
    for name in ("pre_1", "pre_2", "outcome"):
        log[name] = log[name] if scale == 1 else scale * (log[name] + 1e3)
    table = TABLE.assign(age=TABLE.age.replace("young", "adolescent"), dose=1e6 - 30 * DOSE)
    other = analyze(table.assign(marker=TABLE.marker.replace("no", "zero")), log, **options)
    for column in ("estimate", "std_error"):
        np.testing.assert_allclose(other[column], scale * plain[column].to_numpy(), rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(("candidates", "most"), [(1, 16), (None, 14)])
def test_wrong_verdicts_where_the_marker_positive_benefit(tmp_path, candidates, most):
    table = CROSSED.assign(effect=0.5 * (CROSSED.marker == "positive"))
    environment = world(tmp_path, table, periods=5, effect_sd=0, minimum_effect=0.25, candidates=candidates)
    assert wrong_verdicts(environment, DESIGN, 480, 1000, 7) < most


@pytest.mark.slow
@pytest.mark.parametrize("environment", ["diminishing", "increasing", "nonlinear_features", "many_factors"])
def test_unrelated_effects_cost_little(environment):
    ours, plus = (wrong_verdicts(environment, design, 200, 5000, 7) for design in (DESIGN, "syntax_plus"))
    assert ours < plus + 0.7


@pytest.mark.slow
@pytest.mark.parametrize("distractions", [8, 30])
def test_it_finds_one_feature_among_many(tmp_path, distractions):
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.choice(["low", "high"], (40, distractions))).add_prefix("factor ")
    table = table.assign(subpopulation=[f"s{i}" for i in range(40)], score=rng.normal(size=40))
    environment = world(tmp_path, table.assign(effect=0.4 * table.score), effect_sd=0)
    ours, plus = (wrong_verdicts(environment, design, 480, 160) for design in (DESIGN, "syntax_plus"))
    assert ours < 0.8 * plus


@pytest.mark.slow
def test_a_shared_risk_difference_is_not_biased_by_the_weights(tmp_path):
    table = pd.DataFrame(product("abcd", "uvwxyz"), columns=["one", "other"])
    environment = world(tmp_path, table.assign(subpopulation=table.one + table.other), effect_sd=0, effect_mean=1)
    del environment["noise_sd"]
    environment |= {"outcome_type": "binary", "control_rate": 0.1, "candidates": 1, "populations": {"everyone": {}}}
    rows = simulate(environment, DESIGN, 480, 1000, detail="populations").to_pandas()
    assert rows.estimate.mean() == pytest.approx(rows.effect.mean(), rel=0.1)
    assert ((rows.lower < rows.effect) & (rows.effect < rows.upper)).mean() > 0.92
