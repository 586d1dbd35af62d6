"""The engine against a trial in plain NumPy, patient by patient."""

import ast
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import plain_trial
import pytest

from syntax_lib import simulate
from syntax_lib._core.designs import BUILT_IN

K, HORIZON, TRIALS, SEED = 6, 54, 2, 3
FEATURES = np.random.default_rng(0).normal(size=(K, 1))
WORLD = {
    "plugin": SimpleNamespace(
        draw=lambda random, settings: {
            "features": np.tile(FEATURES, (len(random), 1, 1)),
            "baseline": FEATURES + random.normal("level", K, 1) * [0.5, 1, 1.5],
        }
    ),
    "subpopulations": K,
    "periods": 3,
    "patient_correlation": 0.5,
}
# The environment's settings, and the same in the plain trial's terms.
CASES = {
    "free": ({}, {"sigma": 1, "margin": 0}),
    "late": (
        {"batch_size": 2, "outcome_delay": 3, "dropout": 0.15, "assumed_sd": "estimated", "minimum_effect": 0.2},
        {"batch": 2, "delay": 3, "sigma": None, "margin": 0.2},
    ),
    "restricted": (
        {"cap": 12, "candidates": 4, "arm_floor": 0.15},
        {"cap": 12, "candidates": 4, "floor": 0.15, "sigma": 1, "margin": 0},
    ),
}


@cache
def pools(dropout):
    """Each trial's patients by cell, from another design. So the comparison also shows that designs share patients."""
    log = simulate(WORLD | {"dropout": dropout}, "conventional", 2 * K * HORIZON, TRIALS, SEED, detail="patients")
    values = np.column_stack([log[name].to_numpy() for name in ("pre_1", "pre_2", "outcome")])
    return values.reshape(TRIALS, HORIZON, 2, K, 3).transpose(0, 3, 2, 1, 4)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("design", plain_trial.DESIGNS)
def test_the_engine_runs_the_plain_trial(design, case):
    (world, settings), entry = CASES[case], design
    if design == "group_sequential":
        entry = {"design": design, "parameters": {"looks": 3, "futility": 0}}
    log, rows = (
        simulate(WORLD | world, entry, HORIZON, TRIALS, SEED, 0.4, detail=detail).to_pandas()
        for detail in ("patients", "subpopulations")
    )
    for trial, pool in enumerate(pools(world.get("dropout", 0))):
        with np.errstate(divide="ignore", invalid="ignore"):
            patients, estimate, variance, status = plain_trial.run(
                design, pool, SEED, trial, features=FEATURES, horizon=HORIZON, lam=0.4, **settings
            )
        ours, verdicts = log[log.trial == trial], rows[rows.trial == trial]
        cells = [(f"S{i + 1}", ("control", "treatment")[arm]) for i, arm, _ in patients]
        assert list(zip(ours.subpopulation, ours.arm, strict=True)) == cells
        np.testing.assert_array_equal(ours[["pre_1", "pre_2", "outcome"]], [values for *_, values in patients])
        np.testing.assert_allclose(verdicts.estimate - settings["margin"], estimate, atol=1e-9)
        np.testing.assert_allclose(verdicts.std_error**2, variance, atol=1e-9)
        assert verdicts.status.tolist() == status.tolist()


def test_the_plain_trial_is_independent_and_knows_every_design():
    nodes = list(ast.walk(ast.parse(Path(plain_trial.__file__).read_text(encoding="utf-8"))))
    imported = [ast.unparse(node) for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]
    assert imported and not any("syntax_lib" in line or "conftest" in line for line in imported)
    assert set(plain_trial.DESIGNS) == set(BUILT_IN) - {"syntax_exact", "enrichment"}, (
        "in plain_trial.py, a built-in design needs a row in DESIGNS, and its default rule in by_rule"
    )
