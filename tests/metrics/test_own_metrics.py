"""A user's metrics, from their files to the summary, tables and figures."""

import math

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from conftest import ROOT, Project, has_latex, read_csv, typeset
from matplotlib.text import Text

from syntax_lib import InputError, simulate
from syntax_lib._core.metrics.distribution import Distribution, Sizes, percentiles
from syntax_lib._core.metrics.own import load_metric
from syntax_lib._study.config.loading import load
from syntax_lib._study.report import drawing, sweep_figures
from syntax_lib._study.report.results import Results
from syntax_lib._study.summary.summarise import write_summaries
from syntax_lib._study.sweep.sweep import Sweep

WORLD = {"subpopulations": 8, "lower_is_better": True, "minimum_effect": 0.2, "candidates": 2, "cap": 14}
WORLD |= {"accrual_rate": 4, "follow_up": 3}
CONFIG = f"""
seeds: 2
trials: 150
environments: {{world: {WORLD}, small: {{subpopulations: 4}}}}
experiments:
  - {{name: stops, environments: small, horizons: 80, algorithms: [conventional, hasty.py],
     threshold: {{control: worst_subpopulation, level: 0.1}}}}
  - {{name: shared, environments: world, horizons: 80, algorithms: conventional}}
  - name: own
    environments: world
    horizons: 80
    algorithms: [conventional, syntax]
    metrics: [config/plugins/regret.py, per_find.py, twin.py, found.py]
"""
METRICS = {
    "per_find": "def measure(enrolled, tp):\n    return enrolled, tp",
    "twin": (ROOT / "src/syntax_lib/_core/metrics/built_in/rmse.py").read_text(),
    "found": "TITLE = '≥ 1 & found'\nSPREAD = True\ndef measure(status):\n    return (status == 'benefit').sum(axis=1)",
}
HASTY = """
def decide(trial, own):
    trial.status = 1 * (trial.estimate > 0)
    trial.stop |= (trial.settled >= 9) & (abs(trial.estimate[:, 0]) > trial.variance[:, 0] ** 0.5)

CLOSES = False
"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("metrics") / "study")
    project.write("mine.yaml", CONFIG)
    for name, source in (METRICS | {"hasty": HASTY}).items():
        project.write(f"{name}.py", source)
    project.run("results/tables/own/metrics.csv", "results/protocols/stops.html")
    return project


def subpopulations(algorithm):
    tables = (simulate(WORLD, algorithm, 80, 150, seed, detail="subpopulations").to_pandas() for seed in (0, 1))
    rows = pd.concat(table.assign(trial=table.trial + 150 * seed) for seed, table in enumerate(tables))
    benefit = -rows.effect - 0.2
    return rows.assign(regret=benefit.abs() * (rows.selected != (benefit > 0)), tp=rows.selected & (benefit > 0))


@pytest.mark.slow
def test_the_summary_is_what_pandas_makes_of_the_rows(run):
    ours, reference = (
        subpopulations(name).groupby("trial").sum(numeric_only=True) for name in ("syntax", "conventional")
    )
    *_, plain, _, row = pq.read_table(run.results / "summary.parquet").to_pylist()
    ratio, gain = 80 / ours.tp.mean(), ours.regret - reference.regret
    expected = {
        "regret": ours.regret.mean(),
        "regret_se": ours.regret.sem(),
        "regret_difference": gain.mean(),
        "regret_difference_se": gain.sem(),
        "per_find": ratio,
        "per_find_se": (80 - ratio * ours.tp).sem() / ours.tp.mean(),
        "twin": row["rmse"],
        "twin_se": row["rmse_se"],
        "found": ours.selected.mean(),
        "found_spread": ours.selected.std(ddof=0),
        "found_p90": np.quantile(ours.selected, 0.9, method="inverted_cdf"),
    }
    assert {name: row[name] for name in expected} == pytest.approx(expected)
    assert plain["regret"] is None and len(run.shards()) == 8 and not (run.results / "thresholds").exists()


@pytest.mark.slow
def test_a_design_that_stops_early(run):
    row = pq.read_table(run.results / "summary.parquet").to_pylist()[1]
    shards = pd.concat(map(pd.read_parquet, run.results.glob("shards/*/*/algorithm=hasty/*/*/*.parquet")))
    last = shards[shards.patients == 80]
    assert last.enrolled.nunique() > 5 and row["treated_share"] == pytest.approx((last.treated / last.enrolled).mean())
    expected = [last.enrolled.mean(), last.enrolled.sem(), *np.quantile(last.enrolled, [0.5, 1], method="inverted_cdf")]
    assert [row[f"enrolled{end}"] for end in ("", "_se", "_p50", "_max")] == pytest.approx(expected)
    # It gives its own verdicts, so nothing was calibrated for it.
    assert row["duration"] is row["threshold"] is None and "controls only" not in row["worst_fpr_note"]
    checks = read_csv(run.results / "tables/stops/calibration.csv")
    assert {(row["Design"], bool(row["Threshold"])) for row in checks} == {
        ("Conventional study", True),
        ("hasty", False),
    }


@pytest.mark.slow
def test_the_spread_of_size_and_duration(run):
    row = pq.read_table(run.results / "summary.parquet").to_pylist()[-1]
    shards = pd.concat(map(pd.read_parquet, run.results.glob("shards/*/*/algorithm=syntax/*/*/*.parquet")))
    duration = shards[shards.patients == 80].screened / 2 / 4 + 3
    assert (row["enrolled"], row["enrolled_spread"], row["enrolled_p10"]) == (80, 0, 80) and duration.std() > 0
    assert (row["duration"], row["duration_spread"]) == pytest.approx((duration.mean(), duration.std(ddof=0)))
    assert row["duration_p90"] == pytest.approx(np.quantile(duration, 0.9, method="inverted_cdf"), rel=5e-4)

    rows = subpopulations("syntax")
    sizes = (rows.n_control + rows.n_treated).groupby(rows.subpopulation)
    found = pd.read_parquet(run.results / "subpopulations.parquet").query("algorithm == 'syntax'")
    np.testing.assert_allclose(found.patients_spread, sizes.std(ddof=0))
    assert list(found.patients_p10) == [np.quantile(values, 0.1, method="inverted_cdf") for _, values in sizes]
    assert float(read_csv(run.results / "tables/own/size.csv")[1]["Duration, 90%"]) == row["duration_p90"]


@pytest.mark.slow
def test_they_reach_the_tables_and_figures(run, tmp_path):
    row, shown = run.summary()[-1], read_csv(run.results / "tables/own/metrics.csv")[-1]
    assert (shown["Regret"], shown["Regret, difference se"]) == (row["regret"], row["regret_difference_se"])
    with drawing.styled():
        figure = sweep_figures.measures(Results(*run.results.glob(".plans/*.json")), "own", ["world"])
    assert {"Regret", "per_find", "≥ 1 & found"} <= {text.get_text() for text in figure.findobj(Text)}
    assert figure.axes[2].lines[-1].get_xdata() == pytest.approx(float(row["regret"]))
    if has_latex():
        assert "Regret" in typeset([run.results / f"tables/own/{name}.tex" for name in ("metrics", "size")], tmp_path)


@pytest.mark.slow
def test_no_column_of_the_summary_can_be_replaced(run, tmp_path):
    for name in (name for name in run.summary()[0] if name not in ("regret", *METRICS)):
        (tmp_path / f"{name}.py").write_text(METRICS["per_find"])
        with pytest.raises(InputError, match="rename the file"):
            load_metric(tmp_path / f"{name}.py")


@pytest.mark.slow
def test_an_edited_metric_is_computed_again(run):
    before = float(run.summary()[-1]["per_find"])
    run.edit("per_find.py", "enrolled, tp):\n    return enrolled", "enrolled, tp):\n    return 2 * enrolled")
    run.run("results/summary.csv")
    assert float(run.summary()[-1]["per_find"]) == pytest.approx(2 * before)
    assert len(load([run.results / "config.resolved.yaml"]).config.experiments[-1].metrics) == 4


def scored(tmp_path, source, trials=6, size=4):
    (tmp_path / "mine.py").write_text(f"import numpy as np\n{source}")
    benefit = np.arange(trials * size, dtype=float).reshape(trials, size)
    arrays = {"benefit": benefit, "selected": benefit % 2 == 0, "duration": None}
    parts = load_metric(tmp_path / "mine.py").metric.parts(arrays)
    assert benefit[-1, -1] == trials * size - 1
    return parts


def test_an_array_of_rows_is_averaged_and_may_be_edited(tmp_path):
    numerator, denominator = scored(tmp_path, "def measure(benefit):\n    benefit *= 2\n    return benefit", trials=4)
    assert numerator.sum() / denominator.sum() == 15 and len(numerator) == 4


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def measures(benefit): ...", "has no function measure"),
        ("def measure(selcted): ...", "unknown array 'selcted'.*selected"),
        ("def measure(): ...", "must name the arrays"),
        ("def measure(benefit): ...", "must return an array"),
        ("def measure(benefit): return benefit.sum()", "shape"),
        ("def measure(benefit): return benefit.sum(axis=0)", "shape"),
        ("def measure(benefit): return np.log(benefit)", "NaN or infinity"),
        ("def measure(benefit): return benefit, -benefit", "must not be negative"),
        ("def measure(benefit): return benefit.nope", "line 2: AttributeError"),
        ("def measure(duration): return duration", "accrual_rate"),
        ("BETTER = 'less'\ndef measure(benefit): ...", "BETTER must be"),
        ("PERCENT = 'yes'\ndef measure(benefit): ...", "PERCENT must be"),
    ],
)
def test_a_wrong_metric_is_named(tmp_path, source, message):
    with pytest.raises(InputError, match=f"mine.py: .*{message}"):
        scored(tmp_path, source, trials=4)


def test_percentiles_are_numpys():
    values, distribution = np.random.default_rng(0).integers(0, 10**6, 500_001), Distribution()
    for part in np.array_split(values, 7):
        distribution.add(part)
    expected = np.quantile(values, [0.1, 0.5, 0.9, 1], method="inverted_cdf")
    assert list(percentiles(*distribution.merged()).values()) == list(expected)

    sizes = Sizes()
    sizes.add(np.array([[999, 123_456], [7, 1_000_000]]))
    assert [(size["p10"], size["max"]) for size in sizes.percentiles()] == [(7, 999), (123_000, 1_000_000)]


def test_a_format_1_shard_gives_its_whole_stored_summary(tmp_path):
    stored = ROOT / "tests/data/format-1"
    (expected,) = pq.read_table(stored / "summary.parquet").to_pylist()
    labels = [row["subpopulation"] for row in read_csv(stored / "subpopulations.csv")]
    experiment = {
        "name": expected["experiment"],
        "environments": expected["environment"],
        "horizons": expected["horizon"],
        "algorithms": expected["algorithm"],
        "threshold": expected["threshold"],
    }
    environments = {expected["environment"]: {"subpopulations": len(labels)}}
    plan = Sweep(load([], {"environments": environments, "experiments": experiment})).plan
    plan.environments[expected["environment"]].labels = labels
    (case,) = plan.cases
    (shard,) = stored.glob("shard/*.parquet")
    case.shards = [str(shard)]
    case.fingerprints = [shard.stem]
    case.lam = expected["lambda"]
    write_summaries(plan, tmp_path)
    (row,) = pq.read_table(tmp_path / "summary.parquet").to_pylist()
    assert list(row)[: len(expected)] == list(expected) and math.isfinite(row["rmse"])
    assert {name: row[name] for name in expected} == pytest.approx(expected)
    assert row["enrolled"] is row["enrolled_p50"] is row["duration"] is None
    assert pq.read_table(tmp_path / "subpopulations.parquet")["patients_p50"].null_count == len(labels)
