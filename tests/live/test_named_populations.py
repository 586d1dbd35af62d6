"""`analyze(populations=...)`: its estimates, its family-wise level, and what the rest of a population contribute."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.duration.survfunc import survdiff
from test_live_commands import remarks
from test_live_results import run
from tiny_cells import LEVEL, OUTCOME_TYPES, draw, false_claims, selections

from syntax_lib import InputError, analyze, simulate
from syntax_lib._core.fits.largest_z_numpy import step_down_p_values

LAYOUT = {"subpopulation": ["f0", "f1"]}
TABLE = pd.DataFrame({"f0": [0, 0, 1, 1], "f1": [0, 1, 0, 1], "prevalence": [0.1, 0.2, 0.3, 0.4]})


def made(outcome_type="continuous", effect=(0, 0.8), patients=600, seed=0):
    return pd.DataFrame(draw(np.random.default_rng(seed), outcome_type, 3, effect, patients=patients))


def by_population(*tables, **options):
    table = analyze(*tables, **{"layout": LAYOUT, "populations": "by_factor", "level": LEVEL} | options)
    return table.to_pandas().set_index("population"), remarks(table)


def test_adjusted_p_values_step_down_as_the_normal_integral_does():
    members = np.array([[1, 1, 1, 1], [1, 1, 0, 0], [0, 0, 1, 1], [1, 0, 1, 0]]) * np.sqrt([0.1, 0.2, 0.3, 0.4])
    members /= np.linalg.norm(members, axis=1, keepdims=True)
    correlation = members @ members.T  # singular
    z = np.array([2.1, 2.6, -0.3, 2.05])
    largest = np.random.default_rng(5).normal(size=(1_000_000, 4)) @ members.T
    first = (largest.max(axis=1) > 2.6).mean()
    second = (largest[:, [0, 2, 3]].max(axis=1) > 2.1).mean()
    third = 1 - stats.multivariate_normal(cov=correlation[2:, 2:]).cdf([2.05, 2.05])
    expected = [second, first, stats.norm.sf(-0.3), max(second, third)]
    np.testing.assert_allclose(step_down_p_values(z, correlation), expected, rtol=0.03)
    with_gap = step_down_p_values(np.array([2.0, -np.inf]), np.eye(2))
    np.testing.assert_allclose(with_gap, [1 - stats.norm.cdf(2) ** 2, np.nan], rtol=0.01)


@pytest.mark.parametrize("has_prevalences", [True, False])
def test_an_estimate_is_weighted_by_prevalence_or_else_by_the_logs_shares(has_prevalences):
    log = made()
    rows, found = by_population(TABLE if has_prevalences else TABLE[["f0", "f1"]], log)
    cells = log.groupby(["f0", "f1", "arm"]).outcome.agg(["mean", "sem", "size"]).unstack()
    shares = TABLE.prevalence.to_numpy() if has_prevalences else cells["size"].sum(axis=1).to_numpy()
    for name, members in {"everyone": [1, 1, 1, 1], "f1=1": [0, 1, 0, 1]}.items():
        weights = shares * members / (shares @ members)
        expected = [
            weights @ (cells["mean"][1] - cells["mean"][0]),
            np.sqrt(weights**2 @ (cells["sem"] ** 2).sum(axis=1)),
        ]
        np.testing.assert_allclose(list(rows.loc[name, ["estimate", "std_error"]]), expected)
    assert list(rows.selected) == list(rows.p_adjusted <= LEVEL) == list(rows.verdict == "selected")
    assert rows.selected["f0=1"] and not rows.selected["f0=0"]
    assert (rows.p_value <= rows.p_adjusted + 1e-12).all() and found["settings"]["control"] == "family_wise"


def test_times_have_the_stratified_log_rank_test_and_its_null():
    log = made("time_to_event")
    rows, found = by_population(TABLE, log, outcome_type="time_to_event", allocation_ratio=1)
    for name, group in {"everyone": log, "f0=1": log[log.f0 == 1]}.items():
        statistic, _ = survdiff(group.outcome, group.event, group.arm, strata=2 * group.f0 + group.f1)
        np.testing.assert_allclose(rows.p_value[name], stats.norm.sf(np.sqrt(statistic)))
    assert "none of the population's subgroups benefits" in found["hypothesis"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "world",
    [
        {"effect_mean": -0.4, "noise_sd": 1, "lower_is_better": True, "minimum_effect": 0.05},
        {"outcome_type": "binary", "control_rate": 0.3, "effect_mean": -0.6, "lower_is_better": True},
        {"outcome_type": "time_to_event", "control_median": 10, "follow_up": 20, "effect_mean": -0.4},
    ],
)
def test_it_is_the_test_of_enrichment_with_one_look(world, tmp_path):
    table = TABLE.replace({"f0": {0: "a", 1: "b"}, "f1": {0: "x", 1: "y"}})
    table.assign(subpopulation=table.f0 + table.f1).to_csv(tmp_path / "groups.csv", index=False)
    world = world | {"subpopulations": tmp_path / "groups.csv", "populations": "by_factor", "periods": 2}
    world |= {"effect_sd": 0.2}
    logs, claims = (
        simulate(world, "enrichment", 300, 12, detail=detail).to_pandas() for detail in ("patients", "populations")
    )
    options = {key: world[key] for key in ("outcome_type", "lower_is_better", "minimum_effect") if key in world}
    for trial, log in logs.groupby("trial"):
        result = analyze(
            tmp_path / "groups.csv", log.drop(columns="trial"), populations="by_factor", allocation_ratio=1, **options
        ).to_pandas()
        expected = claims[claims.trial == trial]
        is_clear = (abs(result.p_adjusted - 0.05) > 0.003).to_numpy()  # the design rounds its correlations
        assert list(result.selected[is_clear]) == list(expected.selected[is_clear])
        if "follow_up" not in world:
            np.testing.assert_allclose(result[["estimate", "std_error"]], expected[["estimate", "std_error"]])
    assert 0 < claims.selected.mean() < 1


@pytest.mark.slow
@pytest.mark.parametrize("outcome_type", OUTCOME_TYPES)
def test_tiny_cells_keep_the_level_and_their_power(outcome_type):
    trials = 150 if outcome_type == "time_to_event" else 1000
    assert false_claims(outcome_type, trials, 0, factors=6) <= stats.binom.isf(0.01, trials, LEVEL) / trials
    pooled, stratified = (
        selections(outcome_type, 25, 0, pools, factors=8, effect=(0, 1.2))["f0=1"].mean() for pools in (True, False)
    )
    assert pooled > stratified + 0.3


def test_a_subgroup_that_carries_everyone_is_named():
    rows, found = by_population(made(effect=(0, 1.2)), populations={"everyone": {}})
    assert list(rows.selected) == [True]
    assert [rest["without"] for rest in found["rest"] if rest["carried"]] == ["f0=1"]
    others, _ = by_population(made(effect=(0, 1.2)))
    assert found["rest"][0]["estimate"] == pytest.approx(others.estimate["f0=0"])
    assert any("shown in everyone, but a subgroup may carry it: f0=1" in text for text in found["warnings"])
    _, found = by_population(made(effect=(1, 1)))
    assert found["rest"] and not any("carry" in text for text in found["warnings"])
    assert by_population(made(effect=(-1, -1)))[1]["rest"] == []


def test_an_adaptive_trial_has_no_tests():
    rows, found = by_population(TABLE, made(), algorithm="thresholding_bandits", level=None)
    assert rows[["estimate", "p_value", "p_adjusted"]].isna().all(axis=None) and not rows.selected.any()
    assert rows.shrunken_estimate.notna().all() and not found["controlled"]


@pytest.mark.slow
def test_naming_enrichment_gives_the_designs_own_analysis():
    log = made().assign(position=np.arange(600) + 1)
    plain, _ = by_population(TABLE, log)
    own, found = by_population(TABLE, log, algorithm="enrichment", horizon=600)
    assert found["final"] and list(own.selected) == list(plain.selected)
    columns = ["estimate", "p_value"]
    np.testing.assert_allclose(own[columns], plain[columns], atol=2e-6)  # the design's p-values stop at 1e-6


def test_a_population_without_data_is_undecided():
    log = made("binary").query("f0 == 0 or f1 == 0")
    log.loc[log.f0 == 1, "outcome"] = 0
    named = {"none": {"f0": 1, "f1": 1}, "quiet": {"f0": 1}, "usual": {"f0": 0}, "everyone": None}
    rows, found = by_population(TABLE, log, outcome_type="binary", populations=named)
    assert list(rows.verdict) == [
        *("undecided: no outcome", "undecided: no events", "not selected", "undecided: too little data")
    ]
    assert any("an empty arm make up over 10%" in text for text in found["warnings"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"populations": "by_sex"}, "neither by_factor nor a file"),
        ({"populations": {}}, "populations"),
        ({"populations": {"old": {"age": "old"}}}, "population 'old': 'age' is no factor"),
        ({"level": None, "threshold": 2}, "tested at a level"),
        ({"control": "worst_subpopulation"}, "always family-wise"),
        ({"weights": "simplex"}, "simplex"),
        ({"detail": "weights"}, "no weights"),
    ],
)
def test_what_cannot_be_tested_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        by_population(made(), **options)


@pytest.mark.slow
def test_the_command_reads_a_file_and_leads_its_page_with_the_populations(tmp_path):
    made().to_csv(tmp_path / "log.csv", index=False)
    file = tmp_path / "populations.yaml"
    flags = ["analyze", "--patients", tmp_path / "log.csv", "--subpopulation", "f0,f1", "--populations", file]
    for text in ("everyone:\n<b>: {f0: 1}\n", "populations:\n  everyone: {}\n  <b>: {f0: [1]}\n"):
        file.write_text(text)
        rows = json.loads(run(*flags, "--format", "json").stdout)["rows"]
        assert [row["population"] for row in rows] == ["everyone", "<b>"]
    done = run(*flags, "--report", tmp_path / "r.html", "--forest-plot", tmp_path / "f.svg")
    assert "What the rest contribute" in done.stdout and "No error rate" not in done.stderr
    page = (tmp_path / "r.html").read_text()
    assert "Benefit is shown in 2 of 2 populations" in page and "<td>&lt;b&gt;" in page.split("1. Design")[0]
    file.write_text("everyone: {}\nwomen: {f0: {a: b}}\n")
    assert "populations.yaml, line 2: women.f0" in run(*flags).stderr
