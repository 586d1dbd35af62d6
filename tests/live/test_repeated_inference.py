"""P-values, intervals and conditional power after the looks of `group_sequential`."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from scipy import stats
from test_live_commands import export, remarks

from syntax_lib import InputError, analyze, simulate
from syntax_lib._clinic.live.inversion import Tests as LookTests
from syntax_lib._clinic.live.inversion import repeated_intervals
from syntax_lib._clinic.live.repeated import Course, after_holm, repeated_p_values
from syntax_lib._core.protocol import Conduct

SPENDING = {"asOF": "obrien_fleming", "asP": "pocock"}
DESIGNS = [
    ("asOF", True),
    *(pytest.param(*design, marks=pytest.mark.slow) for design in [("asOF", False), ("asP", True), ("asP", False)]),
]
RPACT_ANALYSES = {
    "pooled": ("value", {}),
    "welch": ("value", {"sigma": "separate"}),
    "lower": ("value", {"lower_is_better": True, "minimum_effect": -0.75}),
    "rates": ("response", {"outcome_type": "binary"}),
    "margin": ("response", {"outcome_type": "binary", "minimum_effect": 0.02}),
    "times": ("time", {"outcome_type": "time_to_event", "sigma": "separate", "final_events": 150}),
}
DETAILS = ("patients", "subpopulations")
WORLDS = {
    "pooled": {"assumed_sd": "estimated", "minimum_effect": 0.1, "outcome_delay": 30},
    "welch": {"assumed_sd": "separate", "lower_is_better": True, "dropout": 0.1},
    "rates": {"outcome_type": "binary", "control_rate": 0.35, "minimum_effect": -0.05},
    "cox": {"outcome_type": "time_to_event", "control_median": 6, "follow_up": 12},
    "log-rank": {"outcome_type": "time_to_event", "control_median": 6, "follow_up": 12, "assumed_sd": "separate"},
}


@cache
def stored(name):
    return pd.read_csv(ROOT / "tests/data/rpact" / name)


def design_file(folder, **settings):
    file = folder / "design.json"
    file.write_text(json.dumps({"format": 2, "algorithm": "group_sequential", "level": 0.025} | settings))
    return file


def as_log(frame):
    return frame.assign(position=np.arange(1, len(frame) + 1))


def as_rpact_had_it(folder, name, spending, binding, patients=240, **more):
    column, settings = RPACT_ANALYSES[name]
    log = as_log(stored("repeated-trial.csv").rename(columns={column: "outcome"}))[:patients]
    log = log[["position", "arm", "enrolled", "outcome"]].assign(subpopulation="all")
    if name == "times":
        # In whole numbers, no rounding parts a time that is cut from the event on whose date it is cut.
        log = log.assign(event=1, enrolled=(1e4 * log.enrolled).round(), outcome=(1e4 * log.outcome).round())
    parameters = {"looks": 3, "spending": SPENDING[spending], "futility": 0.3, "binding": binding}
    design = design_file(folder, horizon=240, parameters=parameters, **settings, **more)
    return analyze(log, design=design, layout={"enrolled": "enrolled"})


def from_rpact(name, spending, binding):
    return stored("repeated.csv").query("analysis == @name and spending == @spending and binding == @binding")


@pytest.mark.parametrize(("spending", "binding"), DESIGNS)
@pytest.mark.parametrize("name", RPACT_ANALYSES)
def test_each_look_agrees_with_rpact(tmp_path, name, spending, binding):
    looks = pd.DataFrame(remarks(as_rpact_had_it(tmp_path, name, spending, binding))["looks"])
    expected = from_rpact(name, spending, binding)[: len(looks)]
    assert len(looks) == 3 or name == "lower"
    np.testing.assert_allclose(looks.z, expected.z, atol=1e-5)
    np.testing.assert_allclose(looks.efficacy_boundary, expected.boundary, atol=1e-5)
    np.testing.assert_allclose(looks.alpha_spent, expected.alpha_spent, atol=1e-7)
    np.testing.assert_allclose(looks.p_repeated.clip(upper=0.5), expected.p, atol=1e-5)

    # rpact's end on the side of benefit counts on binding futility too, which is not valid. Ours is as without it.
    lower_is_better = name in ("lower", "times")
    unbound = from_rpact(name, spending, False)[: len(looks)]
    ends = np.array([unbound.lower, expected.upper] if lower_is_better else [expected.lower, unbound.upper])
    found = np.array([looks.repeated_lower, looks.repeated_upper])
    if name == "times":  # rpact has only z and the events, where we have the Cox estimate and its error
        np.testing.assert_allclose(found, np.log(ends), atol=0.015)
    else:
        np.testing.assert_allclose(found, ends, atol=1e-5)


@pytest.mark.parametrize(("spending", "binding"), DESIGNS)
def test_conditional_power_agrees_with_rpact(tmp_path, spending, binding):
    expected = from_rpact("pooled", spending, binding).power.tolist()
    for look, assumed in [(1, {"effect_mean": 0.4}), (2, {"effects": {"all": 0.4}})]:
        row = as_rpact_had_it(tmp_path, "pooled", spending, binding, 80 * look, assumed=assumed).to_pylist()[0]
        assert row["conditional_power_planned"] == pytest.approx(expected[look - 1], abs=1e-5)


def test_conditional_power_under_the_trend_is_the_textbooks(tmp_path):
    row = as_rpact_had_it(tmp_path, "rates", "asOF", True, 160).to_pylist()[0]
    last_boundary = from_rpact("rates", "asOF", True).boundary.iloc[-1]
    expected = stats.norm.cdf((row["look_z"] / np.sqrt(2 / 3) - last_boundary) / np.sqrt(1 / 3))
    assert row["conditional_power"] == pytest.approx(expected, abs=1e-5)
    assert row["conditional_power_planned"] is None


def test_a_planned_effect_must_be_a_number(tmp_path):
    with pytest.raises(InputError, match="effect_mean should be a number"):
        as_rpact_had_it(tmp_path, "pooled", "asOF", True, 80, assumed={"effect_mean": "large"})


def test_a_cap_that_would_end_recruitment_leaves_no_conditional_power(tmp_path):
    table = as_rpact_had_it(tmp_path, "pooled", "asOF", True, 80, cap=200)
    assert table["conditional_power"].null_count == 1 and "where a cap" in " ".join(remarks(table)["notes"])


def simulated_logs(world, horizon, trials, design="group_sequential", **options):
    """Each trial's log, and its subpopulations' true effects and verdicts."""
    tables = [simulate(world, design, horizon, trials, seed=4, detail=d, **options) for d in DETAILS]
    for (_, log), (_, truth) in zip(*(table.to_pandas().groupby("trial") for table in tables), strict=True):
        outcome = log.outcome.astype(object).where(log.outcome.notna(), "withdrawn")
        yield as_log(log.drop(columns="trial").assign(outcome=outcome)), truth.set_index("subpopulation")


def analysed_trials(folder, world, horizon, trials, level, control="worst_subpopulation"):
    """Each trial's table, and its looks, with the truth beside both."""
    stated = {key: value for key, value in world.items() if key in Conduct.model_fields}
    sigma = world.get("assumed_sd", "estimated")
    design = design_file(folder, horizon=horizon, level=level, control=control, sigma=sigma, **stated)
    for log, truth in simulated_logs(world, horizon, trials, threshold={"control": control, "level": level}):
        table = analyze(pd.DataFrame({"subpopulation": truth.index}), log, design=design)
        rows = table.to_pandas().join(truth.effect, on="subpopulation")
        assert rows.selected.tolist() == (truth.status == "benefit").tolist()
        looks = pd.DataFrame(remarks(table)["looks"]).astype({"repeated_lower": float, "repeated_upper": float})
        yield rows, looks.join(truth.effect, on="subpopulation")


def assert_agrees_with_verdicts(rows, world, level):
    conduct = Conduct(**{key: value for key, value in world.items() if key in Conduct.model_fields})
    benefit_end = -rows.repeated_upper if conduct.lower_is_better else rows.repeated_lower
    assert (rows.p_repeated <= level).tolist() == rows.selected.tolist()
    assert (benefit_end > conduct.minimum_effect).tolist() == rows.selected.tolist()
    tested = rows.dropna(subset="look")
    assert (tested.repeated_lower <= tested.look_estimate).all() and (
        tested.look_estimate <= tested.repeated_upper
    ).all()


@pytest.mark.parametrize("name", WORLDS)
def test_the_inference_agrees_with_family_wise_verdicts(tmp_path, name):
    """The subpopulations are small, so that some skip looks and some have an arm without events."""
    world = {"subpopulations": 16, "periods": 2, "effect_sd": 1.5} | WORLDS[name]
    ((rows, looks),) = analysed_trials(tmp_path, world, 480, 1, 0.2, "family_wise")
    assert_agrees_with_verdicts(rows, world, 0.2)
    assert 1 < rows.selected.sum() < 15 and looks.level.nunique() > 1
    assert looks.z.isna().any() or name != "welch"


def two_arms(differences, patients=20):
    """A subpopulation for each row, whose arms differ by so much in each stretch of its patients. The noise is 1."""
    rows = []
    for stretch in np.transpose(differences):
        for label, difference in zip("ABC", stretch, strict=False):
            for n in range(patients):
                rows.append((label, ("control", "treatment")[n % 2], (-1) ** (n // 2) + difference * (n % 2)))
    return as_log(pd.DataFrame(rows, columns=["subpopulation", "arm", "outcome"]))


def test_with_one_look_the_p_values_are_holms(tmp_path):
    log = two_arms([[1.3], [0.92], [0.3]])
    rows = analyze(
        log,
        design=design_file(tmp_path, horizon=60, sigma=1, control="family_wise", level=0.05, parameters={"looks": 1}),
    )
    ordinary = stats.norm.sf(np.array([1.3, 0.92, 0.3]) / np.sqrt(0.2))
    np.testing.assert_allclose(rows["p_repeated"], ordinary * [3, 2, 1], rtol=1e-5)
    assert rows["selected"].to_pylist() == [True, True, False]


def test_no_p_value_is_below_that_of_a_test_whose_level_it_took():
    levels = np.array([[0.025, np.nan], [0.025, 0.05]])
    has_passed = np.array([[True, False], [False, True]])
    adjusted = after_holm(np.array([[0.04, np.nan], [0.3, 0.001]]), levels, has_passed)
    np.testing.assert_array_equal(adjusted, [[0.04, np.nan], [0.3, 0.04]])


@pytest.mark.parametrize(
    ("first", "later", "warning"),
    [
        (2.0, 2.0, None),
        (2.0, -1.5, "It stays “benefit shown”"),
        (-0.5, 0.5, None),
        (-0.5, 3.0, "It stays “benefit not shown”"),
    ],
)
def test_later_outcomes_change_only_the_estimate_and_may_bring_a_warning(tmp_path, first, later, warning):
    design = design_file(tmp_path, horizon=80, sigma=1, interim={"at": [20]}, parameters={"futility": 0})
    log = two_arms([[first, later]])
    at_look = analyze(log[:20], design=design).to_pylist()[0]
    table = analyze(log, design=design)
    row = table.to_pylist()[0]
    for name in ("look", "look_estimate", "repeated_lower", "repeated_upper", "p_repeated", "selected"):
        assert row[name] == at_look[name]
    assert (row["look_estimate"], row["estimate"]) == pytest.approx((first, (first + later) / 2))
    found = [text for text in remarks(table)["warnings"] if "would have reversed the verdict on A" in text]
    assert [warning in text for text in found] == ([True] if warning else [])


def test_a_z_exactly_on_a_binding_futility_bound_still_gives_an_interval_that_agrees(tmp_path):
    design = design_file(tmp_path, horizon=40, sigma=1, parameters={"looks": 2, "futility": 0})
    row = analyze(two_arms([[0, 3]]), design=design).to_pylist()[0]
    assert row["selected"] and 0 < row["repeated_lower"] < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("effect", [0, 3])
def test_binding_futility_keeps_the_level_and_both_ends_of_the_interval(effect):
    """On normal statistics, with a futility bound so bold that an interval which leant on it would miss too often."""
    trials, level = 40_000, 0.1
    information = np.tile([0.2, 1], (trials, 1))
    steps = np.random.default_rng(1).normal([0.2 * effect, 0.8 * effect], np.sqrt([0.2, 0.8]), (trials, 2))
    estimate = steps.cumsum(axis=1) / information
    z = estimate * np.sqrt(information)
    course = Course(information, information, np.full_like(z, level), np.tile([0.8, -np.inf], (trials, 1)))
    first = course.only(np.array([0]))
    efficacy, unbound = (
        np.tile(c.boundaries("obrien_fleming"), (trials, 1)) for c in (first, first.without_futility())
    )
    stops = (z > efficacy) | (z < course.binding_futility)
    is_reached = stops.cumsum(axis=1) - stops == 0
    tests = LookTests(estimate, 1 / information, z, np.full_like(z, np.inf), information, None, None, None)
    lower, upper = repeated_intervals(tests, Conduct(), efficacy, course.binding_futility, unbound)

    def chance(happens):
        return (happens & is_reached[: len(happens)]).any(axis=1).mean()

    most = level + 3 * np.sqrt(level * (1 - level) / trials)
    assert chance(lower > effect) < most and chance(upper < effect) < most
    if effect:
        half = efficacy / np.sqrt(information)
        assert chance(estimate - half > effect) > most and chance(estimate + half < effect) > most
    else:
        some = np.arange(1500)
        p_values = repeated_p_values(course.only(some), z[some], efficacy[some], "obrien_fleming", level)
        for other in (0.03, level):
            assert chance(p_values <= other) == pytest.approx(other, abs=3 * np.sqrt(other / len(some)))


@pytest.mark.slow
@pytest.mark.parametrize("name", WORLDS)
def test_simulated_trials_keep_the_level_and_the_coverage(tmp_path, name):
    """Half of the subpopulations have no effect. A miss counts at any look."""
    level = 0.1
    world = {"subpopulations": 50, "periods": 2, "effect_share": 0.5, "effect_sd": 0.6} | WORLDS[name]
    world |= {"minimum_effect": 0, "interim": {"at": [1500, 3000]}}
    misses = []
    false_positives = []
    for rows, looks in analysed_trials(tmp_path, world, 4500, 16, level):
        assert_agrees_with_verdicts(rows, world, level)
        looks = looks.assign(high=looks.repeated_lower > looks.effect, low=looks.repeated_upper < looks.effect)
        misses += looks.groupby("subpopulation")[["high", "low"]].any().to_numpy().tolist()
        false_positives += (rows.p_repeated <= level)[rows.effect == 0].tolist()
    variance = level * (1 - level)
    assert np.mean(false_positives) == pytest.approx(level, abs=3 * np.sqrt(variance / len(false_positives)))
    assert np.mean(misses, axis=0).max() < level + 3 * np.sqrt(variance / len(misses))
    assert np.mean(misses, axis=0).max() > level / 3


@pytest.mark.slow
def test_conditional_power_foretells_the_verdicts(tmp_path):
    """Many subpopulations close at the look, and their patients in follow-up take up half of their places."""
    world = {"subpopulations": 40, "periods": 1, "effect_mean": 0.3, "effect_sd": 0, "assumed_sd": "estimated"}
    world |= {"candidates": 1, "outcome_delay": 1000, "dropout": 0.1, "interim": {"at": [2000]}}
    design = {"design": "group_sequential", "parameters": {"futility": 0.8}}
    export(tmp_path, world, design, 4000)
    foretold = []
    selected = []
    for log, truth in simulated_logs(world, 4000, 32, design):
        so_far = log[:3000].copy()
        so_far.loc[so_far.position > 2000, "outcome"] = None
        rows = analyze(patients=so_far, design=tmp_path / "design.json").to_pandas().set_index("subpopulation")
        foretold += rows.conditional_power_planned.dropna().tolist()
        selected += (truth.status == "benefit")[rows.conditional_power_planned.notna()].tolist()
    assert len(selected) > 400
    assert np.mean(selected) == pytest.approx(np.mean(foretold), abs=3 * np.std(selected) / np.sqrt(len(selected)))
