"""The confirmatory trial of the planning report, judged by simulating fresh pilots and the trials that follow them."""

import numpy as np
import pytest
from conftest import run_in_process
from scipy import stats
from test_planning_report import page_of

from syntax_lib import simulate
from syntax_lib._clinic.planning import protocol_tables
from syntax_lib._clinic.planning.sized_design import SizedDesign

WORLD = {"subpopulations": 4, "periods": 2, "effect_mean": -0.6, "effect_sd": 0.4, "lower_is_better": True}
CONFIG = f"""
seeds: 1
trials: 2000
environments:
  spread: {WORLD}
  seldom: {WORLD | {"effect_share": 0.3}}
experiments: {{name: plan, environments: [spread, seldom], horizons: 80, algorithms: conventional, threshold: 1.3,
  protocol: true}}
"""


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return run_in_process(tmp_path_factory.mktemp("plan"), CONFIG)


def rows_of(results, environment):
    (row,) = results.rows("plan", environment=environment)
    return protocol_tables.confirmatory(SizedDesign(results, row)).rows


def success(effects, patients):
    control, treated = np.random.default_rng(0).normal(size=(2, len(effects), patients // 2))
    return (stats.ttest_ind(treated + effects[:, None], control, axis=1, alternative="less").pvalue < 0.025).mean()


def test_the_stated_chance_of_success_is_the_simulated_one(results):
    pilots = simulate(WORLD, "conventional", 80, 4000, 5, threshold=1.3, detail="subpopulations").to_pandas()
    selected = pilots[pilots.selected].sort_values("estimated_benefit")
    effects = selected.effect.to_numpy()
    rows = rows_of(results, "spread")
    for row, like in zip(rows[:4], [effects, *np.array_split(effects, 3)], strict=True):
        assert row["corrected"] == pytest.approx(like.mean(), abs=0.03)
        # Each chance has a standard error of up to 0.01, and so has what the report says of it.
        assert success(like, row["patients"]) == pytest.approx(0.9, abs=0.03)
        assert success(like, row["naive_patients"]) == pytest.approx(row["naive_chance"], abs=0.04)
    assert rows[0]["patients"] > 1.5 * 4 * ((1.96 + 1.2816) / effects.mean()) ** 2


def test_no_size_is_given_where_too_many_selections_have_no_benefit(results):
    row = rows_of(results, "seldom")[0]
    assert row["patients"] is None and row["benefits"] < 0.8
    assert "no trial has a 90% chance of success" in page_of(results, "plan")
