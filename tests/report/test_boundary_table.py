"""The simulation report's boundaries, against rpact's, the normal law, and the trial that follows them."""

import json

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, run_in_process
from scipy import stats
from test_planning_report import page_of, words_of

from syntax_lib import analyze
from syntax_lib._clinic.planning.boundary_table import boundaries
from syntax_lib._clinic.planning.recommendation import recommend

pytestmark = pytest.mark.slow
RPACT = pd.read_csv(ROOT / "tests/data/spending-boundaries.csv")


def planned(folder, parameters, threshold, environment, horizon=300):
    experiment = {"name": "p", "environments": "e", "horizons": horizon, "threshold": threshold, "export_trial": True}
    experiment["algorithms"] = [{"design": "group_sequential", "parameters": parameters}]
    world = {"periods": 1, "effect_mean": 0.2, "effect_sd": 0, "blocks": {"sizes": [2]}} | environment
    config = {"seeds": 1, "trials": 16, "environments": {"e": world}, "experiments": experiment}
    return recommend(run_in_process(folder, json.dumps(config)), "p", "e").design


@pytest.mark.parametrize(("number", "control", "level"), [(3, "worst_subpopulation", 0.025), (5, "family_wise", 0.05)])
def test_the_boundaries_are_rpacts(tmp_path, number, control, level):
    """Two subpopulations share a family-wise level equally."""
    expected = RPACT[RPACT.design == number]
    looks = [round(100 * fraction) for fraction in expected.information[:-1]]
    parameters = {"spending": expected.spending.iloc[0], "binding": False}
    environment = {"subpopulations": 2, "interim": {"at": looks}}
    design = planned(tmp_path, parameters, {"control": control, "level": level}, environment, horizon=100)
    table = pd.DataFrame(boundaries(design).rows)
    np.testing.assert_allclose(table.information, expected.information)
    np.testing.assert_allclose(table.efficacy, expected.z, atol=5e-4)
    np.testing.assert_allclose(table.p.astype(float), stats.norm.sf(expected.z), atol=2e-5)
    assert table.spent.iloc[-1] == pytest.approx(0.025)
    assert f"Final 100 100.0 {expected.z.iloc[-1]:.3f}" in words_of(page_of(design.results, "p"))


def test_binding_boundaries_spend_the_level_and_are_those_of_the_trial(tmp_path):
    threshold = {"control": "worst_subpopulation", "level": 0.05}
    design = planned(tmp_path, {"looks": 2}, threshold, {"subpopulations": 3})
    first, last = boundaries(design).rows
    law = stats.multivariate_normal(cov=[[1, 0.5**0.5], [0.5**0.5, 1]], seed=0)
    later = law.cdf([first["efficacy"], np.inf], lower_limit=[first["futility"], last["efficacy"]])
    assert stats.norm.sf(first["efficacy"]) == pytest.approx(first["spent"])
    assert first["spent"] + later == pytest.approx(0.05, abs=2e-5)

    file = design.results.folder / design.file
    log = pd.read_csv(file.with_name("patients.csv"))[:150]
    looks = analyze(log, design=file).to_pandas()
    np.testing.assert_allclose(looks.efficacy_boundary, [first["efficacy"]] * 3)
    np.testing.assert_allclose(looks.futility_boundary, [first["futility"]] * 3)
