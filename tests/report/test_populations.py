"""Populations in `simulate`, sweeps and the planning report, against counts made in pandas and the normal law."""

import json
import math
import re
from html import unescape

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, fingerprints, read_csv, run_in_process
from reporting import loaded, words_in
from scipy import optimize, stats

from syntax_lib import InputError, calibrate, plot_trial, sample_size, simulate, summarise
from syntax_lib._clinic.planning.protocol import write_protocols
from syntax_lib._core.lanes.random import Random
from syntax_lib._core.simulation.nulls import harder_nulls, partial_nulls
from syntax_lib._study.config.loading import load
from syntax_lib._study.report import figures, tables
from syntax_lib._study.simulate import prepare
from syntax_lib._study.sweep.sweep import Sweep

GROUPS = pd.DataFrame(
    {
        "subpopulation": ["fo", "fy", "mo", "my"],
        "sex": ["female", "female", "male", "male"],
        "age": ["old", "young", "old", "young"],
        "prevalence": [0.1, 0.3, 0.2, 0.4],
        "effect": [0.8, 0.4, 0.0, -0.1],
    }
)
MEMBERS = {"all": ["fo", "fy", "mo", "my"], "women": ["fo", "fy"], "men": ["mo", "my"]}
POPULATIONS = {"all": {}, "women": {"sex": "female"}, "men": {"sex": "male"}}
LEVEL = {"control": "family_wise", "level": 0.025}
DROPPING = {"design": "enrichment", "parameters": {"keep_within": 0.1}}
SURVIVAL = {"outcome_type": "time_to_event", "control_median": 12, "follow_up": 24}
CONFIG = """seeds: 1
trials: 400
checkpoint_every: 100
environments:
  clinic:
    subpopulations: groups.csv
    periods: 1
    noise_sd: 1
    populations:
      all: {}
      women: {sex: female}
experiments:
  - name: plan
    environments: clinic
    horizons: 200
    algorithms: [{design: enrichment, parameters: {looks: 2, keep_within: [null, 0]}}]
    threshold: 1.96
    protocol: false
    scenarios:
      nowhere: {effect: 0}
      women: {effect: 0.7, where: {sex: female}}
    target: {scenario: women, claim: women, power: 0.6}
"""


def clinic(folder, table=GROUPS, **settings):
    table.to_csv(folder / "groups.csv", index=False)
    noise = {} if "outcome_type" in settings else {"noise_sd": 1}
    return {"subpopulations": folder / "groups.csv", "periods": 1, "populations": POPULATIONS} | noise | settings


def test_each_detail_agrees_with_the_patients(tmp_path):
    def run(detail):
        return simulate(clinic(tmp_path, dropout=0.1), DROPPING, 200, 16, threshold=LEVEL, detail=detail)

    patients, subpopulations, populations, estimates = (
        run(detail).to_pandas() for detail in ("patients", "subpopulations", "populations", "estimates")
    )
    first = ["trial", "population", "effect", "selected", "status", "estimate", "std_error", "lower", "upper"]
    assert list(populations)[:9] == first
    assert "selected" not in subpopulations
    counts = patients.groupby(["trial", "subpopulation"]).outcome.agg(["size", "count"])
    assert subpopulations.n_enrolled.tolist() == counts["size"].tolist()
    assert (subpopulations.n_control + subpopulations.n_treated).tolist() == counts["count"].tolist()
    np.testing.assert_allclose(subpopulations.effect, np.tile(GROUPS.effect, 16))
    np.testing.assert_allclose(populations.effect[:3], [0.16, 0.5, -0.04 / 0.6])
    assert estimates.query("patients == 200").estimate.tolist() == populations.estimate.tolist()
    assert estimates.population[:3].tolist() == list(MEMBERS)

    # The benefit of the women counts once, though two selected populations may have them.
    selected = populations.pivot(index="trial", columns="population", values="selected")
    (summary,) = summarise(run(None)).to_pylist()
    assert 0 < summary["benefit_share"] == pytest.approx((selected["all"] | selected["women"]).mean())
    with pytest.raises(InputError, match="no weights"):
        run("weights")


def test_without_populations_each_subpopulation_is_one():
    ours, theirs = (
        simulate({"subpopulations": 3}, "conventional", 30, 2, detail=name)
        for name in ("populations", "subpopulations")
    )
    assert ours.column_names[1] == "population"
    assert ours.rename_columns(theirs.column_names).equals(theirs)


def test_hazard_ratios_that_cancel_are_no_error(tmp_path):
    table = GROUPS.assign(effect=[-0.9, -0.9, 0.6, 0.6])
    rows = simulate(clinic(tmp_path, table, **SURVIVAL), "enrichment", 100, 16, threshold=LEVEL).to_pandas()
    assert (rows.tp + rows.fn == 2).all()
    rows = simulate(clinic(tmp_path, table, lower_is_better=True), "enrichment", 100, 16, threshold=LEVEL).to_pandas()
    assert (rows.tp + rows.fn == 1).all()


@pytest.mark.parametrize("outcome", [{}, {"outcome_type": "binary", "baseline_scale": 0.2}, SURVIVAL])
def test_every_check_has_a_population_on_the_boundary(outcome, tmp_path):
    environment = clinic(tmp_path, GROUPS.assign(effect=GROUPS.effect / 4), minimum_effect=0.02, **outcome)
    simulation, _ = prepare(environment, "enrichment", horizon=100, threshold=LEVEL)
    environment = simulation.environment
    world = environment.draw(0, np.arange(64))
    nulls = {null.name: null for null in (*partial_nulls(simulation), *harder_nulls(simulation))}
    assert ("cancelling in all" in nulls) == (outcome is not SURVIVAL)
    for name, null in nulls.items():
        asked = null.excess(world.baseline[..., -1], Random(0, np.arange(64)))
        benefit = environment.benefit(environment.with_benefit(world, asked))
        is_null = environment.beyond_null(benefit) == 0
        assert is_null.any(axis=1).all(), name
        if name.startswith("cancelling"):
            has_effects = environment.claims.total(np.abs(benefit)) > 0.01
            assert (is_null & has_effects).any(axis=1).mean() > 0.9, name


@pytest.mark.slow
def test_the_checks_catch_a_design_that_ignores_prevalence(tmp_path):
    class Unweighted:
        @staticmethod
        def estimate(trial, own):
            trial.estimate = np.diff(trial.cell_means).mean(axis=1)
            trial.variance = (1 / trial.observed).sum(axis=(1, 2))[:, None] / 16

        @staticmethod
        def allocate(trial, own):
            return -1, 0

    environment = clinic(tmp_path, populations={"all": {}})
    checks = calibrate(environment, Unweighted, 400, 2000, threshold=LEVEL, checkpoint_every=400, detail="checks")
    failed = {row["scenario"] for row in checks.to_pylist() if not row["passed"]}
    assert "cancelling, rare helped" in failed
    assert not failed & {"all null", "cancelling, rare harmed"}


@pytest.mark.slow
def test_the_sample_size_for_one_population_is_the_textbooks(tmp_path):
    environment = clinic(tmp_path, populations={"women": {"sex": "female"}})
    scenario = {"effect": 0.5, "where": {"sex": "female"}}
    found = sample_size(environment, "enrichment", threshold=1.96, scenario=scenario, claim="women", horizon=400)
    (row,) = found.to_pylist()
    assert row["sample_size_low"] <= 128 <= row["sample_size_high"]  # of a t-test, since only women are recruited
    assert row["checks_passed"]
    assert json.loads(found.schema.metadata[b"syntax"])["control"] == "family_wise"


@pytest.mark.slow
def test_the_picture_has_subpopulations_above_and_populations_below(tmp_path):
    timeline, *panels = plot_trial(clinic(tmp_path), DROPPING, 200, threshold=LEVEL).axes
    assert [label.get_text() for label in timeline.get_yticklabels()] == MEMBERS["all"]
    assert [panel.get_title() for panel in panels] == ["women", "all", "men"]
    assert "Verdict: dropped" in words_in(timeline.figure.figure)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("women: {sex: female}", "women: {sex: femal}", "line 11: .*populations.women: .*did you mean 'female'"),
        ("women: {sex: female}", "women: {gender: female}", "line 11: .*'gender' is no factor"),
        ("\n      all: {}\n      women: {sex: female}", " [all, women]", "line 9: .*never a list"),
        ("\n      all: {}\n      women: {sex: female}", " by_factors", "line 9: .*by_factor"),
        ("claim: women", "claim: fo", "line 22: .*unknown claim 'fo'"),
        ("claim: women", "claim: all", "line 22: .*rename that population"),
        ("[{design", "[syntax, {design", "line 13: .*syntax: tests one subpopulation at a time"),
    ],
)
def test_a_mistake_is_reported_with_its_line(tmp_path, old, new, message):
    clinic(tmp_path)
    with pytest.raises(InputError, match=message):
        loaded(tmp_path, CONFIG.replace(old, new))


def test_the_resolved_config_gives_the_same_shards(tmp_path):
    clinic(tmp_path)
    sweep = Sweep(loaded(tmp_path, f"results: {tmp_path}/results\n{CONFIG}"))
    sweep.write_plan(tmp_path / "results")
    again = Sweep(load([ROOT / "config/config.yaml", tmp_path / "results/config.resolved.yaml"]))
    assert fingerprints(again) == fingerprints(sweep)
    assert {case.control for case in sweep.plan.cases} == {"family_wise"}


@pytest.mark.slow
def test_the_table_of_scenarios_counts_the_simulated_trials(tmp_path):
    environment = clinic(
        tmp_path, GROUPS.assign(effect=[0.7, 0.7, 0, 0]), populations={"all": {}, "women": ["fo", "fy"]}
    )
    (tmp_path / "missed.py").write_text(
        "def measure(subpopulation_benefit, subpopulation_selected):\n"
        "    return (subpopulation_benefit > 0) & ~subpopulation_selected\n"
    )
    results = run_in_process(tmp_path, CONFIG[: CONFIG.index("    target")] + "    metrics: [missed.py]\n")
    tables.write_tables(results)
    figures.write_figures(results)
    rows = read_csv(results.folder / "tables/plan/scenarios.csv")
    rows = {row["claim"]: row for row in rows if row["scenario"] == "women" and row["algorithm"].endswith("=0)")}
    design = {"design": "enrichment", "parameters": {"keep_within": 0}}
    trials = simulate(environment, design, 200, 400, threshold=1.96, detail="populations").to_pandas()
    everyone = trials.query("population == 'all'")
    assert 0 < float(rows["all"]["probability"]) == pytest.approx(everyone.selected.mean())
    assert float(rows["any_in_part"]["probability"]) == pytest.approx(everyone.selected.mean())
    assert 0 < float(rows["all"]["dropped"]) == pytest.approx((everyone.status == "dropped").mean())
    assert [float(rows["all"][key]) for key in ("effect", "share_benefiting")] == pytest.approx([0.28, 0.4])
    assert "all_of_them" in rows
    assert results.rows("plan")[1]["missed"] == pytest.approx((1 - trials.groupby("trial").selected.any().mean()) / 2)
    assert pd.read_parquet(results.folder / "subpopulations.parquet").subpopulation.tolist() == ["all", "women"] * 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("outcome", "effect"),
    [
        ("noise_sd: 1", 0.7),
        ("outcome_type: binary", 1.5),
        ("outcome_type: time_to_event\n    control_median: 12\n    accrual_rate: 20\n    final_events: 150", -0.9),
    ],
)
def test_the_planning_report_states_the_populations_and_their_boundaries(tmp_path, outcome, effect):
    clinic(tmp_path)
    config = CONFIG.replace("noise_sd: 1", outcome).replace("effect: 0.7", f"effect: {effect}")
    config = re.sub(r"algorithms: .*", f"algorithms: {ROOT / 'config/plugins/best_chance.py'}", config)
    results = run_in_process(tmp_path, config.replace("protocol: false", "protocol: true"))
    write_protocols(results)
    page = " ".join(unescape((results.folder / "protocols/plan.html").read_text(encoding="utf-8")).split())
    for words in ("sex is female", "family-wise type I error to 2.5% over all populations", "Any in which benefit is"):
        assert words in page
    assert "Only 40% of this population benefits there." in page
    assert "all is dropped, or closed for harm" in page
    assert ("hazard ratios cancel is no type I error" in page) == (effect < 0)
    (row,) = results.rows("plan")
    assert not results.failed_checks(row)

    first, last = results.described(row).boundaries
    spent = 2 * stats.norm.sf(stats.norm.isf(0.0125) / math.sqrt(first.at / last.at))
    law = stats.multivariate_normal(cov=[[1, math.sqrt(0.4)], [math.sqrt(0.4), 1]], seed=0)
    assert first.of_all == pytest.approx(optimize.brentq(lambda z: 1 - law.cdf([z, z]) - spent, 2, 5), abs=0.01)
    assert first.of_last == pytest.approx(stats.norm.isf(spent), abs=0.01)
    assert f"{last.of_all:.3f}" in page
