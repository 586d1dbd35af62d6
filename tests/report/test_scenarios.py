"""Scenarios and targets, against the normal distribution: with a known sigma, every chance has a formula."""

import json
import math
import re
from html import unescape

import numpy as np
import pytest
from conftest import fingerprints, read_csv, run_in_process
from reporting import loaded
from scipy import optimize, stats
from test_planning_report import terminal_of

from syntax_lib import InputError, sample_size, simulate
from syntax_lib._clinic.planning.protocol import write_protocols
from syntax_lib._clinic.planning.recommendation import recommend
from syntax_lib._study.config.loading import load
from syntax_lib._study.report import tables
from syntax_lib._study.sweep.sweep import Sweep

GROUPS = "subpopulation,Sex,age group,score\nfo,Female,old,1\nfy,Female,young,2\nmo,Male,old,3\nmy,Male,young,5\n"
CONFIG = """seeds: 2
trials: 1000
environments:
  clinic: {subpopulations: groups.csv, noise_sd: 1, periods: 1}
experiments:
  - name: plan
    environments: clinic
    horizons: 200
    algorithms: conventional
    threshold: 1.645
    protocol: false
    scenarios:
      nowhere: {effect: 0}
      women:
        effect: 0.6
        where: {sex: female}
    target:
      scenario: women
      claim: fo
      power: 0.5
"""
CRITICAL = 1.645


def power(effect, patients):
    """Of one subpopulation with so many in two equal arms."""
    return stats.norm.cdf(effect * math.sqrt(patients) / 2 - CRITICAL)


def with_groups(folder):
    (folder / "groups.csv").write_text(GROUPS)
    return folder


def scenario_rows(results, experiment="plan"):
    tables.write_tables(results)
    rows = read_csv(results.folder / f"tables/{experiment}/scenarios.csv")
    return {(row["scenario"], row["algorithm"].partition("(")[0], row["claim"]): row for row in rows}


def page_of(results, experiment="plan"):
    write_protocols(results)
    return unescape((results.folder / f"protocols/{experiment}.html").read_text(encoding="utf-8"))


def test_each_chance_is_that_of_the_formula(tmp_path):
    results = run_in_process(with_groups(tmp_path), CONFIG)
    rows = scenario_rows(results)
    assert list(rows["women", "conventional", "fo"])[:6] == (
        ["scenario", "algorithm", "patients", "claim", "probability", "probability_se"]
    )
    found = power(0.6, 50)
    expected = {
        "women": {"fo": found, "my": 0.05, "any": 1 - (1 - found) ** 2, "all": found**2, "any_false": 1 - 0.95**2},
        "nowhere": {"fo": 0.05, "any_false": 1 - 0.95**4, "any_selected": 1 - 0.95**4},
    }
    for scenario, chances in expected.items():
        for claim, chance in chances.items():
            row = rows[scenario, "conventional", claim]
            se = math.sqrt(chance * (1 - chance) / 2000)
            assert float(row["probability"]) == pytest.approx(chance, abs=3.5 * se)
            assert float(row["probability_se"]) == pytest.approx(se, rel=0.2)
    assert rows["nowhere", "conventional", "any"]["probability"] == ""
    # The men are the same patients in both scenarios, and the summary has the target's trials.
    assert rows["nowhere", "conventional", "mo"]["probability"] == rows["women", "conventional", "mo"]["probability"]
    (summary,) = results.rows("plan")
    assert summary["target_power"] == pytest.approx(float(rows["women", "conventional", "fo"]["probability"]))
    assert "Any false claim" in tables.headline(results)


@pytest.mark.parametrize(
    ("scenario", "effects"),
    [
        ("{effect: 1, where: {SEX: FEMALE, age_group: [old]}}", [1, 0, 0, 0]),
        ("{effect: 1, where: [fo, MY]}", [1, 0, 0, 1]),
        ("{effect: 1, where: {subpopulation: [fo, mo], age group: old}}", [1, 0, 1, 0]),
        ("[{effect: -1}, {effect: 2, where: {sex: female}}, {effect: 0, where: fy}]", [2, 0, -1, -1]),
    ],
)
def test_where_chooses_by_factors_or_labels(tmp_path, scenario, effects):
    config = CONFIG.replace("nowhere: {effect: 0}", f"other: {scenario}")
    (case,) = Sweep(loaded(with_groups(tmp_path), config)).plan.cases
    assert [one.effects for one in case.scenarios] == [effects, [0.6, 0.6, 0, 0]]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("sex: female", "sex: femal", "line 16: .*women.where: .*no level of Sex; did you mean 'Female'"),
        ("sex: female", "score: 1", "line 16: .*'score' is no factor"),
        ("{sex: female}", "{sex: female, subpopulation: mo}", "line 16: .*no subpopulation has these levels"),
        ("effect: 0.6", "efect: 0.6", "line 15: .*did you mean 'effect'"),
        ("effect: 0.6", "effect: -0.6", "line 19: .*no subpopulation benefits"),
        ("nowhere:", "Women:", "line 14: .*two scenarios"),
        ("scenario: women", "scenario: woman", "line 18: .*did you mean 'women'"),
        ("claim: fo", "claim: foo", "line 19: .*did you mean 'fo'"),
        ("claim: fo", "claim: mo", "line 19: .*'mo' does not benefit"),
        ("power: 0.5", "power: 80", "line 20: .*less than 1"),
        ("protocol: false", "target_tpr: 0.8", "line 17: .*either target or target_tpr"),
        (CONFIG[CONFIG.index("    scenarios") :], "", "line 4: .*effect_sd is required"),
    ],
)
def test_a_mistake_is_reported_with_its_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        loaded(with_groups(tmp_path), CONFIG.replace(old, new))


def test_the_resolved_config_gives_the_same_shards(tmp_path):
    sweep = Sweep(loaded(with_groups(tmp_path), f"results: {tmp_path}/results\n" + CONFIG.replace("false", "true")))
    sweep.write_plan(tmp_path / "results")
    assert fingerprints(Sweep(load([tmp_path / "results/config.resolved.yaml"]))) == fingerprints(sweep)


def test_more_scenarios_add_only_their_own_shards(tmp_path):
    config = CONFIG.replace("false", "true").replace("1.645", "{control: family_wise, level: 0.05}")
    few = Sweep(loaded(with_groups(tmp_path), config))
    more = Sweep(loaded(tmp_path, config.replace("nowhere:", "all: {effect: 1}\n      nowhere:")))
    assert more.records == few.records and fingerprints(few).items() < fingerprints(more).items()
    assert len(more.shards) - len(few.shards) == 2


@pytest.mark.parametrize(("claim", "each"), [("S2", 0.8), ("any", 1 - 0.2**0.5), ("all", 0.8**0.5)])
def test_the_sample_size_of_a_claim(claim, each):
    world = {"subpopulations": 3, "periods": 1}
    scenario = {"effect": 0.5, "where": ["S1", "S2"]}
    options = {"threshold": CRITICAL, "horizon": 600, "check": False, "scenario": scenario, "claim": claim}
    (row,) = sample_size(world, "conventional", 0.8, 4000, **options).to_pylist()
    exact = 3 * (2 * (CRITICAL + stats.norm.ppf(each)) / 0.5) ** 2
    assert row["sample_size"] == pytest.approx(exact, abs=row["sample_size_high"] - row["sample_size_low"])
    assert row["sample_size_high"] - row["sample_size_low"] < 0.15 * exact


def test_a_scenario_replaces_a_plug_ins_own_effects():
    class World:
        @staticmethod
        def draw(random, settings):
            return {"baseline": 0 * random.normal("b", 2, 2), "effect": -5 + 0 * random.normal("e", 2)}

    world = {"plugin": World, "subpopulations": 2, "periods": 2}
    rows = sample_size(world, "conventional", 0.8, 200, threshold=2, horizon=40, check=False, scenario={"effect": 5})
    assert rows["sample_size"][0].as_py() < 10


PLAN = """seeds: 1
trials: {trials}
environments:
  clinic: {{periods: 1, {settings}}}
experiments:
  - {{name: plan, environments: clinic, horizons: {horizon}, algorithms: [{algorithms}], time_units: Months,
     threshold: {{control: worst_subpopulation, level: 0.05, trials: 2000}}, export_trial: true, {asked}}}
"""
NO_FUTILITY = "{design: group_sequential, parameters: {futility: null}}"


@pytest.mark.slow
def test_stopping_chances_are_those_of_the_boundaries(tmp_path):
    """At a first look, z is normal, and passes a boundary that spends O'Brien and Fleming's share of the level."""
    config = PLAN.format(
        trials=4000,
        settings="subpopulations: 1, accrual_rate: 10, interim: {at: [100]}, blocks: {sizes: [2]}",
        horizon=200,
        algorithms="{design: group_sequential, parameters: {futility: 0, binding: false}}",
        asked="protocol: false, scenarios: {none: {effect: 0}, some: {effect: 0.4}}",
    )
    rows = scenario_rows(run_in_process(tmp_path, config))
    boundary = stats.norm.isf(2 * stats.norm.sf(stats.norm.isf(0.025) / math.sqrt(0.5)))
    for scenario, mean in {"none": 0, "some": 0.4 * math.sqrt(100) / 2}.items():
        row = rows[scenario, "group_sequential", "S1"]
        chances = {"benefit": stats.norm.sf(boundary - mean), "futility": stats.norm.cdf(-mean)}
        chances["end"] = sum(chances.values())
        for name, chance in chances.items():
            se = math.sqrt(chance * (1 - chance) / 4000)
            assert float(row[f"look_1_{name}"]) == pytest.approx(chance, abs=3.5 * se)
        assert float(row["enrolled"]) == pytest.approx(200 - 100 * float(row["look_1_end"]))
        assert float(row["duration"]) == pytest.approx(float(row["enrolled"]) / 10)
        assert row["look_1_at"] == "100" and float(row["duration_p90"]) == 20


@pytest.mark.slow
def test_every_scenario_runs_the_sized_design(tmp_path):
    config = PLAN.format(
        trials=1000,
        settings="subpopulations: 2, candidates: 1, accrual_rate: 10, follow_up: 2, interim: {at: [80, 380]}, "
        "blocks: {sizes: [4, 6]}, committee: true, max_duration: 60, dropout: 0.1, dropout_treated: 0.2, "
        "assumed_sd: separate",
        horizon=400,
        algorithms=f"conventional, {NO_FUTILITY}",
        asked="scenarios: {none: {effect: 0}, '<b>': {effect: 0.6, where: S1}}, "
        "target: {scenario: '<b>', claim: S1, power: 0.8}",
    )
    results = run_in_process(tmp_path, config)
    rows = scenario_rows(results)
    for summary in results.rows("plan"):
        design = json.loads((results.folder / results.case(summary).sized_design).read_text())
        own = [row for (_, algorithm, _), row in rows.items() if algorithm == design["algorithm"]]
        assert {int(row["patients"]) for row in own} == {design["horizon"]} == {summary["sample_size"]}
        reached = float(rows["<b>", design["algorithm"], "S1"]["probability"])
        assert reached == pytest.approx(design["expected"]["target_power"]) == pytest.approx(0.8, abs=0.04)
        assert design["time_unit"] == "months" and design["assumed"]["effects"] == {"S1": 0.6, "S2": 0}
    assert "Duration (Months), mean" in terminal_of(results) and "never reaches 380" in terminal_of(results)
    page = page_of(results)
    for words in (
        "never reaches 380 outcomes, so it looks only at 80",
        "permuted blocks of 4 or 6",
        "10% of the controls and 20% of the treated",
        "must be in after 60 Months",
        "committee's decision",
        "0.6 where the subgroup is S1, and 0 elsewhere",
    ):
        assert words in page
    assert "Controls go first" not in page
    assert "“<b>" not in (results.folder / "protocols/plan.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_plan_that_is_driven_by_events(tmp_path):
    config = PLAN.format(
        trials=1000,
        settings="subpopulations: 1, outcome_type: time_to_event, control_median: 12, accrual_rate: 20, "
        "final_events: 200, interim: {events: [100]}",
        horizon=400,
        algorithms=NO_FUTILITY,
        asked="scenarios: {works: {effect: -0.5}}, target: {scenario: works, claim: any, power: 0.8}",
    )
    results = run_in_process(tmp_path, config)
    choice = recommend(results, "plan", "clinic")
    design = json.loads((results.folder / choice.design.file).read_text())
    events = design["final_events"]
    schoenfeld = 4 * ((CRITICAL + stats.norm.ppf(0.8)) / 0.5) ** 2
    assert events == pytest.approx(schoenfeld, rel=0.12) and events == pytest.approx(design["horizon"] / 2, abs=0.5)
    assert design["interim"]["events"] == [pytest.approx(events / 2, abs=1)] and f"{events} events" in choice.verdict
    row = scenario_rows(results)["works", "group_sequential", "S1"]
    assert [int(row["look_1_at"]), int(row["final_events"])] == [*design["interim"]["events"], events]
    page = page_of(results)
    assert f"The trial ends at {events} events" in page and "before the next allocation" not in page
    log = read_csv((results.folder / choice.design.file).with_name("patients.csv"))
    assert np.diff([float(patient["enrolled"]) for patient in log]) == pytest.approx(1 / 20)


def warning_of(world, design="conventional", target=0.8, horizon=100, **options):
    rows = sample_size({"periods": 1} | world, design, target, threshold=CRITICAL, horizon=horizon, **options)
    return json.loads(rows.schema.metadata[b"syntax"])["warnings"][-1]


def estimate_in(text):
    return int(re.search(r"([\d,]+) patients would do", text)[1].replace(",", ""))


@pytest.mark.slow
def test_the_estimate_for_a_horizon_that_is_too_small(tmp_path):
    """Power rises slowly under random effects, so no formula for one effect would do."""
    world = {"subpopulations": 4, "effect_mean": 0.4, "effect_sd": 0.3}
    effects = stats.truncnorm(-0.4 / 0.3, np.inf, 0.4, 0.3)
    exact = optimize.brentq(lambda n: effects.expect(lambda effect: power(effect, n / 4)) - 0.7, 100, 5000)
    assert estimate_in(warning_of(world, target=0.7, horizon=120)) == pytest.approx(exact, rel=0.12)

    settings = "subpopulations: 4, effect_mean: 0.4, effect_sd: 0.3, assumed_sd: separate"
    config = PLAN.format(
        trials=1000, settings=settings, horizon=120, algorithms="group_sequential", asked="target_tpr: 0.7"
    )
    results = run_in_process(tmp_path, config)
    sentence = recommend(results, "plan", "clinic").reasons
    assert (
        "more than the 120 patients" in sentence and "is an estimate" in sentence and sentence in terminal_of(results)
    )
    world |= {"periods": 1, "assumed_sd": "separate"}
    rows = simulate(world, "group_sequential", estimate_in(sentence), 2000, 7, detail="subpopulations")
    benefits = rows["benefit"].to_numpy() > 0
    assert rows["selected"].to_numpy()[benefits].mean() == pytest.approx(0.7, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("limits", "words"),
    [
        ({"accrual_rate": 10, "max_duration": 15}, "held back by max_duration,"),
        ({"cap": 70}, "held back by the caps,"),
        ({"cap": 70, "accrual_rate": 10, "max_duration": 15}, "held back by max_duration and the caps,"),
        ({"cap": 70, "accrual_rate": 10, "max_duration": 100}, "held back by the caps,"),
    ],
)
def test_a_limit_that_stands_in_the_way_is_named(limits, words):
    warning = warning_of({"subpopulations": 2, "effect_mean": 0.4, "effect_sd": 0} | limits)
    exact = 2 * (2 * (CRITICAL + stats.norm.ppf(0.8)) / 0.4) ** 2
    assert words in warning and estimate_in(warning) == pytest.approx(exact, rel=0.1)


@pytest.mark.slow
def test_a_horizon_far_past_the_calendar_does_not_hide_a_smaller_size(tmp_path):
    """syntax_exact spreads its stakes over its horizon, so the calendar cuts a long trial off before it can win."""
    config = PLAN.format(
        trials=500,
        settings="subpopulations: 2, accrual_rate: 10, max_duration: 12, effect_mean: 1, effect_sd: 0",
        horizon=2000,
        algorithms="syntax_exact",
        asked="target_tpr: 0.8, protocol: false",
    )
    (row,) = run_in_process(tmp_path, config).rows("plan")
    assert row["tpr"] < 0.7 and row["sample_size"] < 120
