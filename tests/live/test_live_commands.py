"""`next` and `analyze` against the simulator, least squares, and the forms that real logs take."""

import csv
import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from conftest import DETERMINISTIC
from scipy.optimize import minimize

from syntax_lib import InputError, analyze, next_patients
from syntax_lib._cli import main
from syntax_lib._clinic.planning.design_files import write_design
from syntax_lib._study.config.loading import Case
from syntax_lib._study.config.model import Experiment
from syntax_lib._study.simulate import prepare

WORLD = {"subpopulations": 8, "periods": 3, "features": 1, "patient_correlation": 0.4}
VARIED = {"assumed_sd": "estimated", "lower_is_better": True, "minimum_effect": 0.3, "dropout": 0.15, "cap": 9}


def export(folder, world=WORLD, design="syntax_plus", horizon=60, lam="auto"):
    simulation, _ = prepare(world, design, horizon=horizon, lam=lam)
    write_design(folder, Case(Experiment.model_construct(export_trial=True), None, simulation), 4, [0.0])
    frames = (
        pd.read_csv(folder / name, float_precision="round_trip") for name in ("subpopulations.csv", "patients.csv")
    )
    return simulation, *frames


@pytest.fixture
def trial(tmp_path):
    return export(tmp_path, horizon=120)[1:]


def remarks(table):
    return json.loads(table.schema.metadata[b"syntax"])


def command(folder, name, *arguments):
    files = ["--subpopulations", folder / "subpopulations.csv", "--patients", folder / "patients.csv"]
    return CliRunner().invoke(main, [name, *map(str, (*files, *arguments))], catch_exceptions=False)


@pytest.mark.parametrize("design", DETERMINISTIC, ids=lambda name: Path(name).stem)
@pytest.mark.parametrize(
    ("world", "lam"),
    [
        pytest.param(WORLD, "oracle", marks=pytest.mark.slow),
        pytest.param(WORLD | VARIED, "estimated", marks=pytest.mark.slow),
        (WORLD | {"outcome_delay": 5, "batch_size": 4, "arm_floor": 0.2}, 0.5),
    ],
    ids=["plain", "varied", "late"],
)
def test_replay(tmp_path, design, world, lam):
    simulation, groups, log = export(tmp_path, world, design, lam=lam)
    count, planned = world.get("batch_size", 1), tmp_path / "design.json"
    for n in range(0, len(log), count):
        known = log[:n].copy()
        known.loc[known.index >= n - world.get("outcome_delay", 0), "outcome"] = np.nan
        recruits = next_patients(groups, known.sample(frac=1, random_state=n), design=planned, count=count, seed=4)
        assert recruits.select(["subpopulation", "arm"]).to_pylist() == log[n : n + count][
            ["subpopulation", "arm"]
        ].to_dict("records")
    (finished,) = simulation.batches(4, 1)
    fit, result = finished.trials.analysed, analyze(groups, log, design=planned)
    benefit = (-1 if world.get("lower_is_better") else 1) * result["estimate"].to_numpy() - world.get(
        "minimum_effect", 0
    )
    np.testing.assert_allclose(
        [benefit, result["std_error"].to_numpy() ** 2], [fit.estimate[0, :, 0], fit.variance[0, :, 0]], atol=1e-9
    )


def test_ancova_and_sigma_are_least_squares(tmp_path):
    _, groups, log = export(tmp_path, horizon=1200)
    cells = pd.get_dummies(log.subpopulation).to_numpy(float)
    arms = np.hstack([cells, cells * (log.arm == "treatment").to_numpy()[:, None]])
    for algorithm, x in [("conventional", arms), ("ancova", np.hstack([arms, log[["pre_1", "pre_2"]]]))]:
        slopes, (squares,), *_ = np.linalg.lstsq(x, log.outcome)
        errors = np.sqrt(squares / (len(x) - x.shape[1]) * np.diag(np.linalg.inv(x.T @ x)))
        result = analyze(groups, log, algorithm=algorithm)
        np.testing.assert_allclose([result["estimate"], result["std_error"]], [slopes[8:16], errors[8:16]], atol=1e-10)


@pytest.mark.parametrize("algorithm", ["syntax", "syntax_plus", "ancova"])
@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0), (1000, 0), (1, 1e6), (-1, 0)])
def test_units_of_the_outcome(trial, algorithm, scale, shift):
    groups, log = trial
    other = log.assign(**{name: scale * log[name] + shift for name in ("pre_1", "pre_2", "outcome")})
    options = {"algorithm": algorithm, "lower_is_better": scale < 0}
    plain, changed = analyze(groups, log, algorithm=algorithm), analyze(groups, other, **options)
    np.testing.assert_allclose(changed["estimate"].to_numpy() / scale, plain["estimate"], atol=1e-7)
    assert changed["selected"] == plain["selected"]
    assert next_patients(groups, other, count=9, **options).equals(
        next_patients(groups, log, count=9, algorithm=algorithm)
    )


def test_a_redundant_feature_is_named(trial):
    groups, log = trial
    result = analyze(groups.assign(z_copy=groups.iloc[:, 1] * 1e9), log)
    np.testing.assert_allclose(result["estimate"], analyze(groups, log)["estimate"], atol=1e-9)
    assert any("'z_copy' is redundant" in note for note in remarks(result)["notes"])


@pytest.mark.parametrize("options", [{}, {"algorithm": "syntax"}, {"weights": "simplex"}])
def test_an_empty_arm_stops_no_other(trial, options):
    groups, log = trial
    log = log[(log.subpopulation != "S3") & ((log.subpopulation != "S2") | (log.arm == "treatment"))]
    rows = analyze(groups, log, **options).to_pylist()
    assert [row["verdict"] for row in rows[1:3]] == ["undecided: no control outcome", "undecided: no outcome"]
    assert [row["estimate"] is None for row in rows] == [False, True, True, *[False] * 5]
    assert not rows[1]["selected"]


@pytest.mark.parametrize("algorithm", ["syntax", "syntax_plus", "ancova"])
def test_missing_pre_values_lose_no_outcome(trial, algorithm):
    groups, log = trial
    gaps = log.assign(pre_1=log.pre_1.where((log.index % 7 > 0) & (log.subpopulation != "S1")))
    for changed in (gaps, log.drop(columns=["pre_1", "pre_2"]), log.assign(pre_2=np.nan)):
        result, whole = (analyze(groups, table, algorithm=algorithm).to_pandas() for table in (changed, log))
        np.testing.assert_allclose(result.naive_estimate, whole.naive_estimate)
        assert (abs(result.estimate - whole.estimate) < 2 * result.std_error).all()


def test_sigma_is_never_assumed(trial):
    groups, log = trial
    result = analyze(groups, log[:16].drop(columns=["pre_1", "pre_2"]))
    assert (
        set(result["verdict"].to_pylist()) == {"undecided: no sigma"} and remarks(result)["settings"]["sigma"] is None
    )
    assert any("but the log suggests" in text for text in remarks(analyze(groups, log, sigma=5))["warnings"])


def test_correlation_is_reported(tmp_path):
    _, groups, log = export(tmp_path, WORLD | {"patient_correlation": 0.7}, horizon=800)
    for algorithm, warned in [("syntax", True), ("syntax_plus", False)]:
        said = remarks(analyze(groups, log, algorithm=algorithm))
        assert said["settings"]["patient_correlation"] == pytest.approx(0.7, abs=0.05)
        assert any("correlation" in text for text in said["warnings"]) == warned


def test_simplex_weights_against_scipy(trial):
    groups, log = trial
    result = analyze(groups, log, weights="simplex", sigma=1.0).to_pandas()
    means, pre = (
        log.pivot_table("outcome", "subpopulation", "arm"),
        log.groupby("subpopulation")[["pre_1", "pre_2"]].mean(),
    )
    x = groups.iloc[:, 1].to_numpy()
    match = np.column_stack([x / x.std() * means.control.std(ddof=0), pre])
    for i in range(8):
        best = minimize(
            lambda beta, i=i: (beta**2 / result.n_control).sum() + ((beta @ match - match[i]) ** 2).mean(),
            np.eye(8)[i],
            bounds=[(0, 1)] * 8,
            constraints={"type": "eq", "fun": lambda beta: beta.sum() - 1},
            tol=1e-12,
        )
        assert result.estimate[i] == pytest.approx(means.treatment.iloc[i] - best.x @ means.control, abs=1e-3)
        assert result.std_error[i] ** 2 == pytest.approx(best.fun + 1 / result.n_treated[i], abs=1e-6)


def test_availability_caps_and_closures(trial):
    groups, log = trial
    assert set(next_patients(groups, log, count=20, available=["s2", "S5,S6"])["subpopulation"].to_pylist()) <= {
        "S2",
        "S5",
        "S6",
    }
    closed = groups.assign(closed=groups.subpopulation != "S4")
    assert set(next_patients(closed, log, count=5)["subpopulation"].to_pylist()) == {"S4"}
    places = int(np.maximum(15 - log.subpopulation.value_counts(), 0).sum())
    recruits = next_patients(groups, log, count=places, cap=15)["subpopulation"].to_pylist()
    assert all(recruits.count(label) == max(15 - n, 0) for label, n in log.subpopulation.value_counts().items())
    with pytest.raises(InputError, match=f"leave {places} places"):
        next_patients(groups, log, count=places + 1, cap=15)


@pytest.mark.slow
def test_the_draw_has_the_printed_probability(trial):
    draws = [next_patients(*trial, arm_floor=0.25, seed=seed).to_pylist()[0] for seed in range(300)]
    assert {draw["p_control"] for draw in draws} in ({0.25}, {0.75})
    assert np.mean([draw["arm"] == "control" for draw in draws]) == pytest.approx(draws[0]["p_control"], abs=0.08)
    fresh = next_patients(*trial, arm_floor=0.5, count=30)
    assert fresh.equals(next_patients(*trial, arm_floor=0.5, count=30, seed=remarks(fresh)["settings"]["seed"]))


def test_commands_print_full_precision_and_write_no_input(tmp_path, trial):
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    expected = analyze(tmp_path / "subpopulations.csv", tmp_path / "patients.csv")["estimate"].to_pylist()
    pictures = ["--forest-plot", tmp_path / "f.png", "--weights-plot", tmp_path / "w.pdf"]
    as_csv, as_json = (
        command(tmp_path, "analyze", "--format", "csv", *pictures),
        command(tmp_path, "analyze", "--format", "json"),
    )
    assert [float(row["estimate"]) for row in csv.DictReader(io.StringIO(as_csv.stdout))] == expected
    assert [row["estimate"] for row in json.loads(as_json.stdout)["rows"]] == expected
    assert (
        "(estimated)" in as_csv.stderr
        and "run high" in as_csv.stderr
        and "posterior" in command(tmp_path, "analyze").stdout
    )
    assert (tmp_path / "f.png").read_bytes()[:4] == b"\x89PNG" and (tmp_path / "w.pdf").read_bytes()[:4] == b"%PDF"
    assert (
        "estimate" not in command(tmp_path, "next").stdout
        and "estimate" in command(tmp_path, "next", "--show-estimates").stdout
    )
    assert all(file.read_bytes() == content for file, content in before.items())


def test_an_empty_log(tmp_path, trial):
    (tmp_path / "patients.csv").write_text("")
    assert command(tmp_path, "next", "--count", 9, "--format", "csv").stdout.splitlines()[-2:] == [
        "8,S8,control",
        "9,S1,treatment",
    ]
    assert command(tmp_path, "analyze").stdout.count("undecided: no outcome") == 8


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["analyze", "--sigma", "0"], "sigma: should be"),
        (["analyze", "--lambda", "oracle"], "no oracle lambda"),
        (["analyze", "--lambda", "-1"], "lam: should be"),
        (["analyze", "--algorithm", "syntx"], "did you mean 'syntax'"),
        (["analyze", "--weights", "simple"], "did you mean 'simplex'"),
        (["analyze", "--forest-plot", "{}/patients.csv"], "is an input"),
        (["analyze", "--design", "{}/patients.csv"], "not valid JSON"),
        (["analyze", "--patients", "{}/absent.csv"], "cannot read"),
        (["next", "--count", "0"], "count: should be"),
        (["next", "--arm-floor", "0.6"], "arm_floor: should be"),
        (["next", "--available", "S1,S99"], "'S99' is not a known subpopulation"),
    ],
)
def test_bad_input_gets_one_message(tmp_path, trial, arguments, message):
    done = command(tmp_path, *(argument.format(tmp_path) for argument in arguments))
    assert done.exit_code == 1 and message in done.stderr and len(done.stderr.splitlines()) == 1 and not done.stdout


def test_departing_from_the_plan_is_said(tmp_path, trial):
    said = remarks(analyze(*trial, design=tmp_path / "design.json", minimum_effect=1))
    assert any("minimum_effect 1.0 departs from the design file" in text for text in said["warnings"])


@pytest.mark.parametrize("algorithm", ["ancova", "syntax_plus"])
@pytest.mark.slow
def test_intervals_cover_where_pre_values_are_missing(algorithm):
    random, covered = np.random.default_rng(0), []
    labels, arms = np.repeat(list("abcde"), 40), np.tile([0, 1], 100)
    for _ in range(200):
        level, effects = 3 * random.normal(size=200), 3 * random.normal(size=5)
        log = pd.DataFrame({"patient": range(200), "subpopulation": labels, "arm": arms})
        log["pre_1"] = np.where(labels == "a", np.nan, level + random.normal(size=200))
        log["outcome"] = level + random.normal(size=200) + arms * np.repeat(effects, 40)
        first = analyze(pd.DataFrame({"subpopulation": list("abcde")}), log, algorithm=algorithm).to_pylist()[0]
        covered.append(first["lower"] < effects[0] < first["upper"])
    assert np.mean(covered) > 0.91


def test_a_nearly_empty_column_does_not_cost_the_others(trial):
    groups, log = trial
    assert analyze(groups, log.assign(pre_3=log.pre_1.where(log.index == 0))).equals(analyze(groups, log))


def test_outcomes_without_one_variance_are_flagged(tmp_path):
    _, groups, log = export(tmp_path, design="conventional", horizon=320)

    def warnings(outcome):
        return " ".join(remarks(analyze(groups, log.assign(outcome=outcome)))["warnings"])

    assert "vary more" not in warnings(log.outcome)
    assert "outcome_type: binary" in warnings((log.outcome > 0).astype(int))
    assert "than the pooled SD says in S2," in warnings(log.outcome * np.where(log.subpopulation == "S2", 3, 1))


def test_the_table_is_checked_against_the_plan(tmp_path):
    table = pd.DataFrame({"subpopulation": list("abcd"), "age": [1, 2, 5, 7], "cap": 30, "closed": [0, 0, 0, 1]})
    table.to_csv(tmp_path / "planned.csv", index=False)
    log = export(tmp_path, {"subpopulations": tmp_path / "planned.csv", "noise_sd": 1, "effect_sd": 1})[2]

    def warnings(groups):
        return " ".join(remarks(next_patients(groups, log[:20], design=tmp_path / "design.json"))["warnings"])

    assert not warnings(table.assign(age=12 * table.age))
    assert "features differ" in warnings(table.assign(age=[1, 4, 5, 7])) and "caps are looser" in warnings(
        table.assign(cap=40)
    )
    with pytest.raises(InputError, match="planned without d"):
        warnings(table.assign(closed=0))
