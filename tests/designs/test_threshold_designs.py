"""What every design has to keep, and the rates that the paper and the formulas give."""

import csv
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from conftest import DESIGNS, ROOT, final, rates

from syntax_lib import InputError, simulate
from syntax_lib._study.shard_writer import as_table, score
from syntax_lib._study.simulate import prepare

SMALL = {"subpopulations": 10, "periods": 3}
HARD = SMALL | {"batch_size": 3, "outcome_delay": 7, "dropout": 0.2, "candidates": 4, "cap": 11, "arm_floor": 0.1}
COUNTS = ["trial", "patients", "tp", "fp", "tn", "fn", "treated"]
every_design = pytest.mark.parametrize("design", DESIGNS, ids=lambda name: Path(name).stem)
every_world = pytest.mark.parametrize("world", [SMALL, HARD | {"assumed_sd": "estimated"}], ids=["free", "constrained"])


@every_design
@every_world
def test_batch_size_changes_nothing(design, world):
    simulation, _ = prepare(world, design, horizon=70)
    tables = [
        pa.concat_tables(as_table(batch, score(batch)) for batch in simulation.batches(5, 21, batch_size=size))
        for size in (1, 5, 64)
    ]
    assert tables[0].equals(tables[1]) and tables[0].equals(tables[2])


@every_design
@every_world
def test_longer_and_more_trials_extend_shorter_and_fewer(design, world):
    short, long = simulate(world, design, 50, 9), simulate(world, design, 90, 20, checkpoint_every=5)
    kept = long.filter((pc.field("trial") < 9) & pc.field("patients").isin([20, 30, 40, 50]))
    assert short.select(COUNTS).equals(kept.select(COUNTS))


@every_design
@pytest.mark.parametrize("scale", [2.0**-30, 1000])
@pytest.mark.parametrize("sigma", ["known", "estimated"])
def test_units_change_nothing(design, scale, sigma):
    world = SMALL | {"assumed_sd": sigma, "patient_correlation": 0.5}
    scaled = world | {"noise_sd": scale, "effect_sd": scale, "baseline_scale": scale}
    plain, other = (simulate(w, design, 80, 24, lam="estimated").select(COUNTS) for w in (world, scaled))
    assert plain.equals(other)


@every_design
@pytest.mark.parametrize(
    "world",
    [
        {"periods": 2},
        {"features": 0},
        {"factors": 0},
        {"subpopulations": 3},
        {"subpopulations": 1},
        {"baseline_scale": 0},
    ],
    ids=str,
)
def test_edge_sizes_give_verdicts(design, world):
    last = final(simulate(SMALL | world, design, 60, 16))
    rows = simulate(SMALL | world, design, 60, 16, detail="subpopulations").to_pandas()
    assert np.isfinite(rows.std_error).all() and not last["undecided"].any()
    counts = pd.crosstab(rows.trial, 2 * (rows.effect > 0) + (rows.estimate > 0)).reindex(
        columns=range(4), fill_value=0
    )
    np.testing.assert_array_equal(counts.T, [last[name] for name in ("tn", "fp", "fn", "tp")])


def test_conventional_error_is_the_formula():
    """With effect SD 1 and an estimate of variance v, the sign is wrong with chance atan(sqrt(v)) / pi."""
    assert rates(simulate("diminishing", "conventional", 400, 20_000))[2] == pytest.approx(
        100 * math.atan(0.5) / math.pi, abs=0.2
    )


PUBLISHED = list(csv.DictReader((ROOT / "src/syntax_lib/_study/report/published.csv").read_text().splitlines()))
# Table 4 with the pseudo-inverse, from an independent prototype.
CORRECTED = {
    "synthetic_study": {"200": (18.3, 81.9), "400": (14.5, 85.6)},
    "synthetic_design": {"200": (18.1, 81.9), "400": (14.4, 85.5)},
    "syntax": {"200": (16.1, 84.1), "400": (12.8, 87.4)},
}


@pytest.mark.parametrize(
    "row",
    [
        pytest.param(row, marks=[pytest.mark.slow] * (row["environment"] != "diminishing"))
        for row in PUBLISHED
        if row["horizon"] == "400"
    ],
    ids=lambda row: f"{row['environment']}-{row['algorithm']}",
)
def test_published_rates(row):
    table = simulate(row["environment"], row["algorithm"], 400, 10_000, checkpoint_every=150)
    for same in (other for other in PUBLISHED if all(other[key] == row[key] for key in ("environment", "algorithm"))):
        expected = float(same["fpr"]), float(same["tpr"])
        if same["table"] == "4" and same["algorithm"] in CORRECTED:
            expected = CORRECTED[same["algorithm"]][same["horizon"]]
        assert rates(table.filter(pc.field("patients") == int(same["horizon"])))[:2] == pytest.approx(expected, abs=0.7)


@pytest.mark.parametrize(
    ("environment", "at_200", "at_400"),
    [
        ("diminishing", 12.4, 8.5),
        ("increasing", 14.8, 10.0),
        ("nonlinear_features", 14.2, 9.7),
        ("many_factors", 14.2, 9.7),
    ],
)
@pytest.mark.slow
def test_syntax_plus_errors(environment, at_200, at_400):
    table = simulate(environment, "syntax_plus", 400, 10_000, checkpoint_every=150)
    assert rates(table.filter(pc.field("patients") == 200))[2] <= at_200
    assert rates(table)[2] <= at_400


def test_syntax_plus_beats_ancova_under_correlation():
    plus, ancova = (
        rates(simulate({"patient_correlation": 0.7}, name, 400, 3000))[2] for name in ("syntax_plus", "ancova")
    )
    assert plus <= 0.85 * ancova
    # Four exchangeable values explain 4 rho^2 / (1 + 3 rho) of the variance.
    assert ancova == pytest.approx(100 * math.atan(0.5 * math.sqrt(1 - 4 * 0.49 / 3.1)) / math.pi, abs=0.4)


def test_estimated_lambda_finds_the_oracle():
    world = {"subpopulations": 300, "redraw": "seed"}
    for seed in range(3):
        oracle, estimated = (
            final(simulate(world, "synthetic_study", 6000, 64, seed, lam, checkpoint_every=6000))
            for lam in ("oracle", "estimated")
        )
        assert estimated["lambda_used"].mean() == pytest.approx(oracle["lambda_used"][0], rel=0.15, abs=0.1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("diminshing", "syntax"), "did you mean 'diminishing'"),
        (("diminishing", "syntx"), "did you mean 'syntax'"),
        (({"period": 3}, "syntax"), "did you mean 'periods'"),
        ((None, "syntax"), "environment"),
        (("diminishing", "syntax", 49), "below the warm start of 50"),
        (("diminishing", "syntax", 400, 0), "trials"),
        (("diminishing", "syntax", 400, 1, 0, float("nan")), "lam: should be"),
        (({"cap": 3}, "syntax"), "caps allow only 75"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        simulate(*arguments)
