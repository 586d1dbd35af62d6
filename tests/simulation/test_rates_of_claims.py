"""Error rates and verdicts belong to claims, of which there can be fewer than subpopulations."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from syntax_lib._core.designs.loading import load_design
from syntax_lib._core.environments.environment import Environment
from syntax_lib._core.environments.settings import EnvironmentSettings
from syntax_lib._core.model.claims import ClaimSet
from syntax_lib._core.protocol import Calibration
from syntax_lib._core.simulation.calibration import calibrate
from syntax_lib._core.simulation.run import Simulation
from syntax_lib._study.details import DETAILS

HALVES = ClaimSet(("first", "second"), ((0, 1), (2, 3)))


def z_tests_of_halves(trial, own):
    trial.estimate = np.diff(trial.cell_means).reshape(-1, 2, 2).mean(axis=2)
    trial.variance = (1 / trial.observed).reshape(-1, 2, 4).sum(axis=2) / 4


@pytest.fixture(scope="module")
def simulation():
    environment = Environment(EnvironmentSettings(subpopulations=4), own_claims=HALVES)
    design = load_design(SimpleNamespace(estimate=z_tests_of_halves, allocate=lambda trial, own: (-1, 0)))
    return Simulation(environment, design, 16, None).checked()


def test_the_pooled_threshold_of_claims_is_the_normal_quantile(simulation):
    found = calibrate(simulation, Calibration(control="false_positive_rate", level=0.05, trials=4000))
    assert found.thresholds[-1] == pytest.approx(stats.norm.isf(0.05), abs=3.5 * found.threshold_se[-1])
    assert len(found.validation) == 6
    assert {check.worst_label for check in found.validation} <= set(HALVES.labels)


def test_details_name_claims_for_verdicts_and_subpopulations_for_patients(simulation):
    (finished,) = simulation.batches(0, 1, keep=["patients", "estimates"])

    def names(detail, column="subpopulation"):
        return DETAILS[detail](finished, simulation.environment)[column].to_pylist()

    assert names("populations", "population") == ["first", "second"]
    assert names("subpopulations") == ["S1", "S2", "S3", "S4"]
    assert names("estimates", "population") == ["first", "second"] * len(simulation.checkpoints)
    assert set(names("patients")) == {"S1", "S2", "S3", "S4"}
