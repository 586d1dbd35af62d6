"""Permuted blocks, the calendar limit and dropout by arm."""

from types import SimpleNamespace

import numpy as np
import pytest
from conftest import rates
from scipy.stats import chisquare

from syntax_lib import InputError, simulate

WORLD = {"subpopulations": 3, "periods": 1, "blocks": {"sizes": [4, 6]}}
WALK_INS = {"candidates": 1, "accrual_rate": 2, "follow_up": 5}


def patients(world, design, horizon, trials, **options):
    log = simulate(world, design, horizon, trials, detail="patients", checkpoint_every=horizon, **options).to_pandas()
    return log.assign(treated=log.arm == "treatment")


def lists(log):
    return {key: "".join(np.where(group.treated, "T", "C")) for key, group in log.groupby(["trial", "subpopulation"])}


def is_made_of_blocks(arms, sizes, share):
    def fits(size):
        block = arms[:size]
        has_room = block.count("T") <= round(size * share) and block.count("C") <= round(size * (1 - share))
        return has_room and (len(arms) <= size or is_made_of_blocks(arms[size:], sizes, share))

    return any(map(fits, sizes))


@pytest.mark.parametrize("design", ["conventional", "group_sequential"])
@pytest.mark.parametrize(("ratio", "sizes"), [(1, [4, 6]), (2, [3, 6]), (0.333, [4])])
def test_each_subpopulations_arms_are_a_run_of_blocks(design, ratio, sizes):
    world = WORLD | {"allocation_ratio": ratio, "blocks": {"sizes": sizes}, "candidates": 1}
    found = lists(patients(world, design, 90, 20)).values()
    assert all(is_made_of_blocks(arms, sizes, ratio / (1 + ratio)) for arms in found)
    assert len(set(found)) > 50


def test_sizes_and_orders_are_equally_likely():
    found = list(lists(patients(WORLD, "conventional", 12, 2000)).values())
    starts, counts = np.unique(found, return_counts=True)
    # Of 4 patients, a block of 4 has 6 balanced orders. One of 6 has 20 orders: 2 for each of those, and 1 for others.
    chances = [(1 / 6 + 2 / 20) / 2 if start.count("T") == 2 else 1 / 20 / 2 for start in starts]
    assert len(starts) == 14
    assert chisquare(counts, np.multiply(chances, len(found))).pvalue > 0.001


def test_p_treatment_is_the_chance_with_which_the_arm_was_drawn():
    log = patients(WORLD, "conventional", 120, 200)
    for p, group in log.groupby("p_treatment"):
        assert abs(group.treated.mean() - p) <= 4 * np.sqrt(p * (1 - p) / len(group))
    assert (log.p_treatment % 1 == 0).mean() == pytest.approx((4 / 3 + 3 / 2) / 10, abs=0.02)  # a block's certain end


def test_designs_meet_the_same_lists_and_the_choice_of_subpopulation_does_not_show_them():
    fixed = patients(WORLD, "ancova", 60, 16)
    assert (fixed.subpopulation == ["S1", "S2", "S3"] * 20 * 16).all()
    for key, arms in lists(patients(WORLD | {"candidates": 1}, "group_sequential", 60, 16)).items():
        assert arms[:20] == lists(fixed)[key][: len(arms)]


@pytest.mark.parametrize("design", ["syntax_exact", "syntax"])
def test_a_design_with_its_own_arms_ignores_blocks_and_says_so(design, caplog):
    plain = {"subpopulations": 3, "periods": 2}
    with caplog.at_level("INFO", "syntax_lib"):
        assert simulate(plain | {"blocks": {"sizes": 4}}, design, 40, 16) == simulate(plain, design, 40, 16)
    assert f"{design} gives the arms in its own way, so it ignores `blocks`" in caplog.text


def test_a_plug_in_can_leave_its_arms_to_the_blocks():
    always_treat_the_last = SimpleNamespace(allocate=lambda trial, own: (2, 1), BLOCKS=True)
    log = patients(WORLD | {"blocks": {"sizes": 4}}, always_treat_the_last, 24, 4)
    assert set(log.subpopulation) == {"S3"} and (log.groupby("trial").treated.sum() == 12).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"blocks": {"sizes": [4, 5]}}, "a block of 5 cannot be divided in the allocation_ratio of 1"),
        ({"allocation_ratio": 2}, "a block of 4 cannot be divided"),
        ({"max_duration": 30}, "max_duration needs accrual_rate"),
        (WALK_INS | {"max_duration": 5}, "longer than the 5 that one outcome takes"),
        (WALK_INS | {"max_duration": 7}, "leaves time for only 4 patients"),
    ],
)
def test_what_cannot_be_run_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        simulate(WORLD | settings, "conventional", 60, 1)


@pytest.mark.parametrize("design", ["conventional", "syntax"])
@pytest.mark.parametrize("screening", [{}, {"candidates": 3}])
def test_a_calendar_limit_leaves_the_trial_of_the_patients_who_came_in_time(design, screening):
    world = {"subpopulations": 3, "periods": 2, "accrual_rate": 2, "follow_up": 5} | screening
    limited = simulate(world | {"max_duration": 25.2}, design, 80, 32, detail="subpopulations").to_pandas()
    shorter = simulate(world, design, 40, 32, detail="subpopulations").to_pandas()
    assert (limited.n_enrolled == shorter.n_enrolled).all()
    np.testing.assert_allclose(limited.estimate, shorter.estimate, atol=1e-9)


@pytest.mark.parametrize("design", ["group_sequential", "syntax_exact"])
def test_places_that_pass_to_a_rare_subpopulation_do_not_outlast_the_limit(design):
    table = {"subpopulations": 8, "periods": 1, "effect_sd": 2, "interim": {"every": 60}} | WALK_INS
    free = simulate(table, design, 240, 64, checkpoint_every=240).to_pandas().dropna(subset="duration")
    limited = simulate(table | {"max_duration": 150}, design, 240, 64, checkpoint_every=240).to_pandas()
    limited = limited.dropna(subset="duration")
    is_late = free.duration > 150
    assert is_late.any() and not is_late.all()
    assert (limited.duration == np.minimum(free.duration, 150)).all()
    assert (limited.screened[is_late] == 290).all() and (limited.enrolled[is_late] < free.enrolled[is_late]).all()
    assert limited[~is_late].equals(free[~is_late])


def test_a_look_that_the_calendar_cuts_off_spends_nothing():
    world = WORLD | WALK_INS | {"max_duration": 55, "effect_sd": 0.4}
    found = [
        simulate(world | {"interim": {"at": at}}, "group_sequential", 200, 400, detail="subpopulations")
        for at in ([50], [50, 150, 190])
    ]
    assert found[0] == found[1]


def test_each_arm_has_its_own_dropout():
    log = patients(WORLD | {"dropout": 0.05, "dropout_treated": 0.3}, "conventional", 300, 64)
    assert log.outcome.isna().groupby(log.treated).mean().tolist() == pytest.approx([0.05, 0.3], abs=0.015)


@pytest.mark.slow
@pytest.mark.parametrize(("subpopulations", "effect_sd", "floor"), [(25, 1, 56.5), (8, 0.5, 52)])
def test_two_looks_keep_their_lead_with_walk_ins_blocks_and_late_outcomes(subpopulations, effect_sd, floor):
    world = WORLD | {"subpopulations": subpopulations, "effect_sd": effect_sd, "periods": 2, "assumed_sd": "separate"}
    world |= {"candidates": 1, "interim": {"at": [200, 400]}, "outcome_delay": 120}
    _, tpr, _ = rates(simulate(world, "group_sequential", 600, 10_000, seed=7, checkpoint_every=600))
    assert tpr >= floor
