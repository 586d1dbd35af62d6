"""Estimates and verdicts belong to claims, which may be about several subpopulations, and may overlap."""

from types import SimpleNamespace

import numpy as np
import pytest

from syntax_lib import InputError
from syntax_lib._core.designs.loading import load_design
from syntax_lib._core.environments.environment import Environment
from syntax_lib._core.environments.settings import EnvironmentSettings
from syntax_lib._core.model.claims import ClaimSet
from syntax_lib._core.model.subpopulations import Subpopulations
from syntax_lib._core.simulation.run import Simulation
from syntax_lib.designs import BENEFIT, FUTILE, OPEN

PREVALENCE, EFFECTS = np.array([0.1, 0.2, 0.3, 0.4]), np.array([3.0, 1.0, -1.0, -1.0])
CLAIMS = ClaimSet(("everyone", "young", "young or middle-aged"), ((0, 1, 2, 3), (0, 1), (0, 1, 2)))
WEIGHTS = np.array([[0.1, 0.2, 0.3, 0.4], [1 / 3, 2 / 3, 0, 0], [1 / 6, 2 / 6, 3 / 6, 0]])


def estimate(trial, own):
    trial.estimate = np.diff(trial.cell_means)[..., 0] @ WEIGHTS.T
    trial.variance = np.nansum((1 / trial.observed).sum(axis=2)[:, None] * WEIGHTS**2, axis=2)


def simulated(design, trials, **settings):
    table = Subpopulations(tuple("abcd"), np.empty((4, 0)), (), PREVALENCE, None, EFFECTS, np.zeros(4, bool), None)
    environment = Environment(EnvironmentSettings(effect_sd=0, **settings), table, own_claims=CLAIMS)
    (finished,) = Simulation(environment, load_design(design), 80, None).checked().batches(0, trials)
    return finished


def test_each_claim_is_scored_against_its_own_truth():
    finished = simulated(SimpleNamespace(estimate=estimate, allocate=lambda trial, own: (-1, 0)), 2000)
    rows = finished.rows
    np.testing.assert_allclose(rows["effect"], np.tile([-0.2, 5 / 3, 1 / 3], (2000, 1)))
    assert (rows["n_enrolled"] == [80, 40, 60]).all()
    assert rows["estimate"].mean(axis=0) == pytest.approx([-0.2, 5 / 3, 1 / 3], abs=0.03)
    assert rows["estimate"].std(axis=0) == pytest.approx(rows["std_error"][0], rel=0.06)
    assert (finished.curves["fp"][:, -1] == (rows["estimate"][:, 0] > 0)).all()
    assert (finished.curves["tp"] + finished.curves["fn"] == 2).all()


def test_a_subpopulation_recruits_while_any_of_its_claims_is_open():
    def decide(trial, own):
        trial.status[trial.settled >= 16] = FUTILE, OPEN, OPEN
        trial.status[trial.settled >= 34] = FUTILE, OPEN, FUTILE
        trial.status[trial.settled >= 54] = FUTILE, BENEFIT, FUTILE

    finished = simulated(SimpleNamespace(estimate=estimate, decide=decide), 16)
    assert (finished.read(finished.trials.seen.allocated).sum(axis=2) == [20, 20, 10, 4]).all()
    assert (finished.rows["selected"] == [False, True, False]).all()


@pytest.mark.parametrize("design", ["conventional", "syntax", "syntax_exact"])
def test_a_design_that_works_by_subpopulation_declines(design):
    with pytest.raises(InputError, match="cannot serve `populations`"):
        simulated(design, 16)
