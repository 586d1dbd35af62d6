"""Overlapping populations: against plain pandas, scipy's normal integrals and rpact, and in worlds made to break it."""

import itertools
import math
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from scipy import optimize, stats

from syntax_lib import InputError, simulate
from syntax_lib._core.designs.enriching.boundaries import Schedule, boundaries
from syntax_lib._core.fits.populations import Arms, weighted_means
from syntax_lib._core.model.claims import BENEFIT, FUTILE, HARM, OPEN
from syntax_lib._study import details
from syntax_lib._study.simulate import prepare

DATA = Path(__file__).parents[1] / "data"
LEVEL = {"control": "family_wise", "level": 0.025}
NESTED = {"subgroup": "A", "everyone": {}}
BINARY = {"outcome_type": "binary"}
SURVIVAL = {"outcome_type": "time_to_event", "control_median": 12, "accrual_rate": 15}


def enrichment(**parameters):
    return {"design": "enrichment", "parameters": parameters}


def world(folder, table, **settings):
    table.to_csv(folder / "groups.csv", index=False)
    noise = {} if "outcome_type" in settings else {"noise_sd": 1}
    return {"subpopulations": folder / "groups.csv", "periods": 1, "candidates": 1} | noise | settings


def two_groups(prevalence, effects, **columns):
    groups = {"subpopulation": ["A", "B"], "prevalence": [prevalence, 1 - prevalence], "effect": effects}
    return pd.DataFrame(groups | columns)


def crossed(effect=lambda cell: 0):
    shares = {
        "marker": {"positive": 0.4, "negative": 0.6},
        "sex": {"female": 0.5, "male": 0.5},
        "age": {"young": 0.3, "middle": 0.4, "old": 0.3},
        "region": {"east": 0.5, "west": 0.5},
    }
    table = pd.DataFrame(itertools.product(*shares.values()), columns=list(shares))
    table.insert(0, "subpopulation", table.agg(" ".join, axis=1))
    table["prevalence"] = np.prod([table[factor].map(share) for factor, share in shares.items()], axis=0)
    table["effect"] = table.apply(effect, axis=1)
    return table


def batches(environment, design, horizon, trials, **options):
    simulation, _ = prepare(environment, design, horizon=horizon, threshold=LEVEL, checkpoint_every=horizon)
    return simulation.batches(0, trials, **options)


def rows(environment, design, horizon, trials, **options):
    found = [finished.rows for finished in batches(environment, design, horizon, trials, **options)]
    return SimpleNamespace(**{name: np.concatenate([each[name] for each in found]) for name in found[0]})


def spent(fraction):
    return 2 * stats.norm.sf(stats.norm.isf(0.0125) / math.sqrt(fraction))


def exact_boundaries(correlations, fractions):
    """By scipy's integration of all looks' z together."""
    sums = np.cumsum(np.diff(fractions, prepend=0)[:, None, None] * correlations, axis=0)
    found = []
    for looks in range(1, len(fractions) + 1):
        pairs = [[sums[min(s, t)] / math.sqrt(fractions[s] * fractions[t]) for s in range(looks)] for t in range(looks)]
        law = stats.multivariate_normal(cov=np.block(pairs), allow_singular=True, seed=0)

        def overspent(boundary, law=law, looks=looks):
            return 1 - law.cdf(np.repeat([*found, boundary], len(sums[0]))) - spent(fractions[looks - 1])

        found.append(optimize.brentq(overspent, 1.5, 4.5, xtol=1e-3))
    return found


def test_boundaries_are_those_of_normal_integrals_and_for_one_population_rpacts():
    fractions = np.array([0.6, 1.0])
    correlations = np.array([[[1, 0.8], [0.8, 1]], [[1, 0.3], [0.3, 1]]])
    found = boundaries(correlations, Schedule(tuple(fractions), tuple(map(spent, fractions))))
    np.testing.assert_allclose(found, exact_boundaries(correlations, fractions), atol=0.006)
    thirds = (1 / 3, 2 / 3, 1)
    rpact = pd.read_csv(DATA / "spending-boundaries.csv").query("design == 1").z
    for copies in (1, 3):  # the same population several times is one
        found = boundaries(np.ones((3, copies, copies)), Schedule(thirds, tuple(map(spent, thirds))))
        np.testing.assert_allclose(found, rpact, atol=0.006)
    (disjoint,) = boundaries(np.eye(10)[None], Schedule((1,), (0.025,)))
    assert disjoint == pytest.approx(stats.norm.ppf(0.975**0.1), abs=0.003)


def plain_z(stage, weights):
    """Of one population, and the variance that each of its subpopulations adds."""
    arms = (
        stage[stage.subpopulation.isin(weights)].groupby(["subpopulation", "arm"]).outcome.agg(["mean", "var", "size"])
    )
    weight = arms.index.get_level_values(0).map(weights).to_numpy()
    sign = np.where(arms.index.get_level_values(1) == "treatment", 1, -1)
    parts = weight**2 * arms["var"] / arms["size"]
    df = min(parts.sum() ** 2 / (parts**2 / (arms["size"] + 1)).sum() - 2, (arms["size"] - 1).sum())
    t = (weight * sign * arms["mean"]).sum() / math.sqrt(parts.sum())
    return stats.norm.isf(stats.t.sf(t, df)), parts.groupby(level=0).sum()


def test_each_stage_is_weighted_by_prevalence_and_added_with_its_fixed_weight(tmp_path):
    settings = {"populations": NESTED, "interim": {"at": 80}, "outcome_delay": 30, "dropout": 0.1}
    environment = world(tmp_path, two_groups(0.3, [0.4, 0.2]), **settings)
    (finished,) = batches(environment, enrichment(keep_within=0.2), 200, 16, keep=["patients"], noise=np.array([1, 2]))
    memory = finished.trials.binding.memory
    log = details.patients(finished, "AB").to_pandas().astype({"subpopulation": str, "arm": str}).dropna()
    status = finished.rows["status"]
    assert {FUTILE, OPEN, BENEFIT} == set(status.ravel())
    for trial, patients in log.groupby("trial"):
        first, second = patients[patients.patient <= 80], patients[patients.patient > 80]
        for claim, weights in enumerate([{"A": 1.0}, {"A": 0.3, "B": 0.7}]):
            z, parts = plain_z(first, weights)
            assert memory["statistic"][trial, 0, claim] == pytest.approx(z)
            if finished.decided_at[trial, claim] == 2:
                combined = math.sqrt(0.4) * z + math.sqrt(0.6) * plain_z(second, weights)[0]
                assert memory["statistic"][trial, 1, claim] == pytest.approx(combined)
        assert memory["correlations"][trial, 0, 0, 1] == pytest.approx(math.sqrt(parts["A"] / parts.sum()))
        gaps = first.groupby(["subpopulation", "arm"]).outcome.mean().unstack().eval("treatment - control")
        is_restricted = gaps["A"] - 0.2 > gaps @ [0.3, 0.7] and finished.decided_at[trial, 0] == 2
        assert (status[trial, 1] == FUTILE) == is_restricted
        assert not is_restricted or set(patients[patients.patient > 110].subpopulation) == {"A"}


@pytest.mark.slow
def test_verdicts_are_those_of_a_closed_test_by_normal_integrals(tmp_path):
    environment = world(tmp_path, two_groups(0.4, [0.45, 0.2]), populations=NESTED)
    (finished,) = batches(environment, enrichment(looks=2), 300, 48)
    memory = finished.trials.binding.memory
    fractions = np.array([0.5, 1])
    alone = exact_boundaries(np.ones((2, 1, 1)), fractions)
    trials = zip(memory["statistic"], memory["correlations"], finished.rows["selected"], strict=True)
    for z, correlations, selected in trials:
        together = np.array(exact_boundaries(correlations, fractions))
        if np.abs(z - together[:, None]).min() > 0.01:
            is_rejected = np.logical_or.accumulate(z.max(axis=1) > together)
            assert (selected == (is_rejected[:, None] & (z > np.c_[alone])).any(axis=0)).all()


def test_a_subpopulation_with_an_empty_arm_is_left_out_and_counts_against_the_claim():
    patients = np.array([[[0, 3], [1, 1], [400, 400], [400, 400]]], dtype=float)
    gaps = np.array([100.0, 1, 2, -1])
    arms = Arms(patients, np.stack([10 * gaps, 11 * gaps], axis=1)[None], np.maximum(patients - 1, 0))
    members = np.array([[1, 0, 1, 1], [0, 1, 1, 0], [1, 1, 0, 0]], dtype=bool)
    found = weighted_means(arms, members, np.array([0.1, 0.1, 0.4, 0.4]), 0, np.ones(1))
    assert found.estimate[0].tolist() == pytest.approx([0.5, 1.8, 0])
    assert found.variance[0].tolist() == pytest.approx([1 / 400, 0.04 * 2 + 0.64 / 200, np.inf])
    spread = math.sqrt(np.var([2, -1], ddof=1) - 1 / 200)
    assert found.z[0, 0] == pytest.approx((0.5 - spread / 9) * 20, rel=0.01)


@pytest.mark.parametrize(
    "outcome", [{"periods": 3, "patient_correlation": 0.7}, BINARY, SURVIVAL | {"final_events": 200}]
)
def test_estimates_are_unbiased_and_their_errors_are_right(outcome, tmp_path):
    table = two_groups(0.3, [-0.3, -0.3] if "final_events" in outcome else [0.8, -0.2])
    found = rows(world(tmp_path, table, populations=NESTED, **outcome), "enrichment", 300, 2000)
    errors = (found.estimate - found.effect) / found.std_error
    np.testing.assert_allclose(errors.mean(axis=0), 0, atol=0.1)
    np.testing.assert_allclose(errors.std(axis=0), 1, atol=0.06)
    if "periods" in outcome:  # two earlier values explain 2 r^2 / (1 + r) of the variance
        assert found.std_error[:, 1].mean() == pytest.approx(math.sqrt(4 / 300 * (1 - 0.98 / 1.7)), rel=0.03)


def test_free_recruitment_follows_prevalence_and_a_confirmation_closes_nothing_that_is_needed(tmp_path):
    environment = world(tmp_path, two_groups(0.2, [5, -1.25]), populations=NESTED, candidates=None)
    found = rows(environment, enrichment(looks=2), 100, 16)
    assert found.selected[:, 0].all() and (found.n_enrolled[~found.selected[:, 1]] == [20, 100]).all()


def test_harm_closes_every_population_that_has_the_harmed(tmp_path):
    populations = {"A": "A", "B": "B", "everyone": {}}
    environment = world(tmp_path, two_groups(0.3, [-3, 1.3]), populations=populations, harm_threshold=3)
    found = rows(environment, enrichment(looks=2), 200, 16)
    assert (found.status == [HARM, BENEFIT, HARM]).all() and (found.n_enrolled[:, 0] < 50).all()


def test_by_factor_names_everyone_and_each_level(tmp_path):
    simulation, _ = prepare(world(tmp_path, crossed(), populations="by_factor"), "enrichment", horizon=100)
    claims = simulation.environment.claims
    assert claims.labels[:4] == ("everyone", "marker=negative", "marker=positive", "sex=female") and len(claims) == 10
    assert claims.total(simulation.environment.prevalence)[:4] == pytest.approx([1, 0.6, 0.4, 0.5])


@pytest.mark.parametrize("outcome", [{}, SURVIVAL | {"final_events": 80}])
def test_a_plug_ins_rule_sees_only_the_looks_own_patients(outcome, tmp_path):
    seen = []

    def restrict(look, parameters):
        seen.append(look)
        return [name == parameters.keep for name in look.populations]

    rule = SimpleNamespace(restrict=restrict, PARAMETERS={"keep": "subgroup"})
    environment = world(tmp_path, two_groups(0.4, [0, 0]), populations=NESTED, **(outcome or {"outcome_delay": 20}))
    assert (rows(environment, rule, 200, 16).status[:, 1] == FUTILE).all()
    if outcome:
        assert seen[-1].observed is None and seen[-1].outcome_means is None
    else:
        assert (seen[-1].observed.sum(axis=(1, 2)) == 100).all()


@pytest.mark.parametrize(
    ("settings", "design", "message"),
    [
        ({}, "group_sequential", "cannot serve `populations`"),
        ({"populations": {"old": {"age": "old"}}}, "enrichment", "population 'old': 'age' is no factor"),
        ({"populations": "by_factor"}, "enrichment", "by_factor needs a table"),
        ({"populations": "by factors"}, "enrichment", "by_factor"),
        ({"cap": 60}, enrichment(looks=2), "both caps and interim looks"),
        ({}, enrichment(keep_within=-1), "keep_within should be"),
        ({}, SimpleNamespace(restrict=lambda look: True), r"must take \(look, parameters\)"),
        ({}, SimpleNamespace(restrict=lambda look, parameters: [1, 0, 1]), r"has shape \(3,\), not \(2,\)"),
        ({}, SimpleNamespace(restrict=lambda look, parameters: look.estimate), "True or False"),
        ({}, {"design": ROOT / "config/plugins/best_chance.py", "parameters": {"looks": "auto"}}, "a whole number"),
    ],
)
def test_what_cannot_be_run_is_refused(settings, design, message, tmp_path):
    with pytest.raises(InputError, match=message):
        simulate(world(tmp_path, two_groups(0.4, [0, 0]), populations=NESTED) | settings, design, 100, 1)


@pytest.mark.slow
def test_a_subgroup_that_alone_benefits_is_confirmed_as_often_as_by_rpact(tmp_path):
    for row in pd.read_csv(DATA / "enrichment.csv").query("effect_subgroup > effect_rest").itertuples():
        environment = world(tmp_path, two_groups(row.prevalence, [row.effect_subgroup, 0]), populations=NESTED)
        keep_within = None if math.isnan(row.keep_within) else row.keep_within
        ours = rows(environment, enrichment(looks=2, keep_within=keep_within), 300, 10_000).selected[:, 0].mean()
        theirs = row.confirms_subgroup
        assert ours > theirs - 2 * math.sqrt(2 * theirs * (1 - theirs) / 10_000), row


@pytest.mark.slow
def test_the_marker_positive_are_confirmed_among_ten_populations(tmp_path):
    table = crossed(lambda cell: 0.5 * (cell.marker == "positive"))
    environment = world(tmp_path, table, populations="by_factor", periods=5)
    assert rows(environment, "enrichment", 540, 5000).selected[:, 2].mean() >= 0.76


def chase_the_luckiest(look, parameters):
    """Everything goes to the open population with the largest z, or to all while none is promising."""
    z = np.where(look.is_open, look.z, -np.inf)
    return (z == z.max(axis=1, keepdims=True)) | (z.max(axis=1, keepdims=True) < 0.5)


GREEDY = {"design": SimpleNamespace(restrict=chase_the_luckiest), "parameters": {"looks": 3, "spending": "pocock"}}
TEN = {"populations": "by_factor"}
THREE = {"populations": {"A": "A", "B": "B", "everyone": {}}}
RARE_CELL = "positive female young east"
HOSTILE = {
    "no effect": (crossed(), TEN, enrichment(keep_within=0.15), 1),
    "means cancel": (
        crossed(lambda cell: 1.5 if cell.marker == "positive" else -1),
        TEN | {"blocks": {"sizes": [4, 6]}},
        enrichment(looks=2),
        1,
    ),
    "the rare cells are harmed, and the means cancel": (
        crossed(lambda cell: -1.5 if cell.marker == "positive" else 1),
        TEN,
        enrichment(looks=3),
        1,
    ),
    "a rare cell cancels the rest": (
        crossed(lambda cell: -2.91 if cell.subpopulation == RARE_CELL else 0.09),
        {"populations": {"everyone": {}}},
        enrichment(looks=2),
        1,
    ),
    "rates cancel": (
        two_groups(0.2, [math.log(9), math.log(2 / 3)], control_rate=[0.5, 0.5]),
        BINARY | {"populations": {"everyone": {}}, "allocation_ratio": 2},
        enrichment(looks=2),
        1,
    ),
    "a large effect in one subgroup": (
        crossed(lambda cell: 10 * (cell.age == "young") * (cell.sex == "female")),
        TEN,
        enrichment(looks=2),
        1,
    ),
    "unequal variances": (two_groups(0.9, [0, 0]), {"populations": NESTED}, enrichment(looks=2), np.array([1, 5])),
    "delay": (
        two_groups(0.3, [0, 0]),
        THREE | {"outcome_delay": 80, "periods": 3, "patient_correlation": 0.8},
        enrichment(keep_within=0),
        1,
    ),
    "rare responses": (two_groups(0.4, [0, 0], control_rate=[0.03, 0.06]), BINARY | THREE, enrichment(looks=2), 1),
    "rare responses at a ratio of 2": (
        two_groups(0.4, [0, 0], control_rate=[0.03, 0.06]),
        BINARY | THREE | {"allocation_ratio": 2, "lower_is_better": True},
        enrichment(looks=2),
        1,
    ),
    "rare responses in the larger arm": (
        two_groups(0.4, [0, 0], control_rate=[0.03, 0.06]),
        BINARY | THREE | {"allocation_ratio": 2},
        enrichment(looks=2),
        1,
    ),
    "rare failures at a margin": (
        two_groups(0.4, [math.log(0.92 / 0.08 / 49)] * 2, control_rate=[0.98, 0.98]),
        BINARY | THREE | {"minimum_effect": -0.06},
        enrichment(looks=2),
        1,
    ),
    "few events at a ratio of 2": (
        two_groups(0.3, [0, 0]),
        SURVIVAL | THREE | {"final_events": 60, "allocation_ratio": 2},
        enrichment(looks=2),
        1,
    ),
    "few events": (two_groups(0.3, [0, 0]), SURVIVAL | THREE | {"final_events": 60}, enrichment(keep_within=0), 1),
    "a greedy rule": (two_groups(0.2, [0, 0]), THREE | {"outcome_delay": 40}, GREEDY, 1),
    "a greedy rule on events": (two_groups(0.3, [0, 0]), SURVIVAL | THREE | {"final_events": 180}, GREEDY, 1),
    "a greedy rule against the calendar": (
        two_groups(0.2, [0, 0]),
        THREE | {"accrual_rate": 1, "follow_up": 20, "max_duration": 450},
        GREEDY,
        1,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", HOSTILE)
def test_the_family_wise_error_holds(name, tmp_path):
    table, settings, design, noise = HOSTILE[name]
    found = rows(world(tmp_path, table, redraw="seed", **settings), design, 360, 50_000, noise=noise)
    is_null = found.benefit <= 1e-6
    assert is_null.any(axis=1).all()
    error = (found.selected & is_null).any(axis=1).mean()
    print(f"{name}: {100 * error:.2f}%")
    assert error < 0.025 + 3 * math.sqrt(0.025 * 0.975 / 50_000)


def test_the_example_rule_runs(tmp_path):
    environment = world(tmp_path, two_groups(0.3, [0.6, 0]), populations=NESTED)
    assert (rows(environment, str(ROOT / "config/plugins/best_chance.py"), 200, 64).status[:, 1] == FUTILE).mean() > 0.3
