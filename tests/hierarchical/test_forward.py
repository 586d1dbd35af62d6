"""The end of a pilot, and a pilot that goes from its plan to a real trial."""

import json
import math
from html import unescape

import numpy as np
import pandas as pd
import pytest
from conftest import run_in_process, syntax
from hierarchical.test_design import CROSSED, DESIGN, POPULATIONS, TABLE, world
from hierarchical.test_shrinking import draws_from_the_prior
from scipy import integrate, stats

from syntax_lib import analyze, next_patients, simulate
from syntax_lib._clinic.planning.protocol import write_protocols
from syntax_lib._study.forward import Forward, named_populations, take_forward
from syntax_lib._study.simulate import prepare


def next_step(*arguments, **options):
    return json.loads(analyze(*arguments, **options).schema.metadata[b"syntax"])["next_step"]


def balanced_log(effects, patients, rng):
    """So many patients in each cell of TABLE."""
    row, arm = np.divmod(np.arange(12 * patients) % 12, 2)
    outcome = arm * np.asarray(effects)[row] + rng.normal(size=len(row))
    arms = np.array(["control", "treatment"])[arm]
    return pd.DataFrame({"subpopulation": TABLE.subpopulation.to_numpy()[row], "arm": arms, "outcome": outcome})


@pytest.mark.parametrize("chance", [0.5, 0.8, 0.9])
def test_the_size_is_the_least_with_that_chance_by_quadrature(chance):
    def assurance(patients):
        def density(effect):
            return stats.norm.pdf(effect, 0.3, 0.15) * stats.norm.cdf(effect * math.sqrt((patients - 2) / 4) - 1.959964)

        return integrate.quad(density, -1, 2)[0]

    forward = Forward("", np.ones(1), benefit=0.3, sd=0.15, patient_variance=4, spent=2)
    assert assurance(forward.patients(chance) - 2) < chance <= assurance(forward.patients(chance))
    assert forward._replace(sd=0.24).patients(0.9) is None


@pytest.mark.parametrize(
    ("effects", "population", "members"),
    [
        ([-1, -1, -1, 1, 1, 1], "marker=yes", "def"),
        ([1, 1, 1, 1, 1, 1], "everyone", "abcdef"),
        ([1, -1, -1, -1, 1, -1], "the selected subpopulations", "ae"),
    ],
)
def test_the_population_taken_forward(effects, population, members):
    log = balanced_log(effects, 200, np.random.default_rng(0))
    step = next_step(TABLE, log, algorithm=DESIGN, minimum_effect=0.5)
    taken = step["population"]
    assert (taken["population"], "".join(taken["subpopulations"])) == (population, members)
    rows = analyze(TABLE, log, algorithm=DESIGN, minimum_effect=0.5).to_pandas()
    weights = TABLE.prevalence * TABLE.subpopulation.isin(list(members))
    assert taken["estimate"] == pytest.approx(np.average(rows.estimate, weights=weights))
    assert taken["prevalence"] == pytest.approx(weights.sum() / TABLE.prevalence.sum())
    textbook = 4 * 1.96**2 / (taken["estimate"] - 0.5) ** 2  # for a power of a half
    assert step["confirmatory"][0]["patients"] == pytest.approx(textbook, rel=0.05, abs=5)

    turned = next_step(
        TABLE, log.assign(outcome=-log.outcome), algorithm=DESIGN, minimum_effect=0.5, lower_is_better=True
    )
    assert turned["population"]["lower"] == pytest.approx(-taken["upper"])
    assert turned["confirmatory"] == step["confirmatory"]


def test_named_populations_are_the_only_candidates_and_there_may_be_none():
    log = balanced_log([-1, -1, 1, -1, -1, 1], 50, np.random.default_rng(0))
    assert next_step(TABLE, log, algorithm=DESIGN, populations=POPULATIONS)["population"]["population"] == "old"
    assert next_step(TABLE, log, algorithm=DESIGN, populations={"everyone": {}})["population"] is None
    assert next_step(TABLE, log, algorithm=DESIGN, minimum_effect=3)["population"] is None
    assert next_step(TABLE, log[:1], algorithm=DESIGN)["population"] is None
    assert next_step(TABLE, log, algorithm="syntax_plus") is None


def test_rates_are_sized_by_their_own_variances():
    log = balanced_log([0.7] * 6, 500, np.random.default_rng(0))
    log["outcome"] = (log.outcome > 1.3).astype(int)
    control, treated = log.groupby("arm").outcome.mean()
    textbook = 2 * (control * (1 - control) + treated * (1 - treated)) * 1.96**2 / (treated - control - 0.1) ** 2
    step = next_step(TABLE, log, algorithm=DESIGN, outcome_type="binary", minimum_effect=0.1)
    assert step["confirmatory"][0]["patients"] == pytest.approx(textbook, rel=0.15)


@pytest.mark.slow
def test_confirmatory_trials_succeed_as_stated_when_effects_follow_the_prior(tmp_path):
    simulation, _ = prepare(world(tmp_path, periods=1), DESIGN, horizon=180)
    effects = draws_from_the_prior(4096)
    (finished,) = simulation.batches(0, 4096, excess=lambda *_: effects, batch_size=4096)
    named = named_populations(simulation.environment.labels, simulation.environment.population.factors)
    powers = []
    for forward, truth in zip(take_forward(finished.trials, named, False, 0), effects, strict=True):
        if forward and (patients := forward.patients(0.8)):
            shift = forward.shares @ truth * math.sqrt(patients / 4)
            powers.append(stats.nct.sf(stats.t.isf(0.025, patients - 2), patients - 2, np.clip(shift, -4, 10)))
    assert np.mean(powers) == pytest.approx(0.8, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("populations", [None, "by_factor"])
def test_a_planned_pilot_is_followed_and_reported_as_it_was_simulated(tmp_path, populations):
    environment = world(tmp_path, CROSSED.assign(effect=0.8 * (CROSSED.age == "old")), populations=populations)
    experiment = {"name": "pilot", "environments": "clinic", "algorithms": DESIGN, "horizons": 150}
    config = {
        "seeds": [0],
        "trials": 64,
        "environments": {"clinic": environment | {"subpopulations": str(environment["subpopulations"])}},
        "experiments": [experiment | {"export_trial": True, "protocol": True}],
    }
    jobs = run_in_process(tmp_path, json.dumps(config))
    write_protocols(jobs)
    (report,) = jobs.folder.glob("protocol*/**/*.html")
    assert "age=old" in report.read_text().partition("The population to take forward")[2]
    (design,) = jobs.folder.glob("designs/**/design.json")
    log = pd.read_csv(design.with_name("patients.csv"), float_precision="round_trip")
    rows = simulate(environment, DESIGN, 150, 1, detail="populations" if populations else "subpopulations")
    np.testing.assert_allclose(analyze(log, design=design)["estimate"], rows["estimate"], atol=1e-9)
    (chosen,) = next_patients(log[:120], design=design, seed=0).to_pylist()
    assert (chosen["subpopulation"], chosen["arm"]) == (log.subpopulation[120], log.arm[120])

    name = next_step(log, design=design)["population"]["population"]
    page = tmp_path / "page.html"
    printed = syntax("analyze", "--design", design, "--patients", design.with_name("patients.csv"), "--report", page)
    assert f"Take forward: {name}" in printed.stdout
    assert f"Take forward: {name}" in unescape(page.read_text())
