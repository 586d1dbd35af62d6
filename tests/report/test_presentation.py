"""Tables, figures and caveats of one real run, with the labels and colours of a user."""

import re
import shutil
from html import unescape

import matplotlib as mpl
import numpy as np
import pyarrow.dataset as ds
import pytest
from conftest import ROOT, Project, has_latex, read_csv, typeset
from matplotlib.colors import to_hex
from reporting import drawn, words_in
from scipy import stats
from test_planning_report import terminal_of

from syntax_lib import InputError
from syntax_lib._study.config.loading import load
from syntax_lib._study.report import axis_figures, drawing, sweep_figures, sweep_tables
from syntax_lib._study.report.latex_table import latex
from syntax_lib._study.report.names import Names
from syntax_lib._study.report.palette import Palette
from syntax_lib._study.report.results import Results
from syntax_lib._study.report.table import BEST, Column, Table, percent

CONFIG = """
seeds: 2
trials: 48
labels: {old: "≥65", noise_sd: dose, syntax: "5 μg", widest_doubt: "Mine & yours"}
colours: {widest_doubt: "#123456"}
environments:
  old: {subpopulations: 8, noise_sd: [1, 2]}
  shared: {subpopulations: 8, redraw: seed}
  "null": {subpopulations: 8, effect_sd: 0}
  real: {panel: {file: panel.csv}, periods: 2, noise_sd: 1, effect_sd: 1}
experiments:
  - name: worst
    environments: [shared, real]
    horizons: 60
    algorithms: conventional
    threshold: {control: worst_subpopulation, level: 0.2}
    target_tpr: 0.3
  - name: wide
    environments: [old, "null"]
    horizons: [40, 60]
    algorithms: [conventional, syntax, config/plugins/widest_doubt.py, other.py]
    lambdas: [0.10001, 0.10002]
"""
needs_latex = pytest.mark.skipif(not has_latex(), reason="needs pdflatex and pdftotext")


def configured(folder, config=CONFIG):
    project = Project(folder / "study")
    project.write("mine.yaml", config)
    project.write("panel.csv", "subpopulation,1,2\n" + "".join(f"s{i},0,{i}\n" for i in range(5)))
    shutil.copy(ROOT / "config/plugins/widest_doubt.py", project.folder / "other.py")
    return project


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    project = configured(tmp_path_factory.mktemp("presentation"))
    project.run("results/tables/wide/rates.csv", "results/protocols/worst.html")
    (plan,) = project.results.glob(".plans/*.json")
    return Results(plan)


def test_the_worst_rate_of_redrawn_worlds_is_flagged_wherever_it_stands(results):
    flag, control = "no identity", "controls only the pooled rate"
    for file, column in [("summary.csv", "worst_fpr_note"), ("tables/worst/rates.csv", "Note")]:
        shared, real = (row[column] for row in read_csv(results.folder / file)[:2])
        assert flag in shared and control in shared and not real
    for table in ("rates", "calibration", "sample_size"):
        for form in ("md", "html", "tex", "csv"):
            assert control in (results.folder / f"tables/worst/{table}.{form}").read_text(encoding="utf-8")
    assert f"Conventional study in “shared”: As the subgroups are redrawn and have {flag}" in terminal_of(results)
    page = unescape((results.folder / "protocols/worst.html").read_text(encoding="utf-8"))
    assert control in page[: page.index("Chances in %")] and page.count(flag) == 1


def test_a_check_is_called_a_scenario_only_in_the_csv(results):
    assert "Scenario" in read_csv(results.folder / "tables/worst/calibration.csv")[0]
    for form in ("md", "html", "tex"):
        text = (results.folder / f"tables/worst/calibration.{form}").read_text(encoding="utf-8")
        assert "Check" in text and "Scenario" not in text


def test_a_worst_rate_that_is_only_noise_is_left_to_the_csv(results):
    assert all(row["Worst FPR"] for row in read_csv(results.folder / "tables/wide/rates.csv"))
    for form in ("md", "html", "tex"):
        assert "Worst" not in (results.folder / f"tables/wide/rates.{form}").read_text(encoding="utf-8")
    shown = sweep_tables.rates(results, "worst").for_reading()
    assert {row["environment"]: row["worst_fpr"] is not None for row in shown.rows} == {"shared": False, "real": True}
    assert "No worst FPR is given" in shown.markdown()


def test_a_check_keeps_its_worst_rate_where_the_subpopulations_differ_or_it_fails(results):
    shown = sweep_tables.calibration(results, "worst").for_reading()
    rows = [row for row in shown.rows if row["environment"] == "shared"]
    passed = [row for row in rows if not row["exceeds"]]
    assert {"all null", "unequal variances"} <= {row["scenario"] for row in passed}
    for row in rows:
        is_telling = row["is_fixed"] or row["scenario"] == "unequal variances" or row not in passed
        assert (row["worst_subpopulation"] is not None) == is_telling


def test_a_figures_interval_over_two_shared_worlds_is_students(results):
    rows = ds.dataset(results.folder / "shards", partitioning="hive").to_table().to_pandas()
    rows = rows[(rows.environment == "shared") & (rows.patients == 60)]
    by_seed = (100 * rows.tp / (rows.tp + rows.fn)).groupby(rows.seed).mean()
    expected = np.clip(stats.t.interval(0.95, 1, by_seed.mean(), by_seed.sem()), 0, 100)
    (bar,) = drawn(results, "worst/rates").axes[1].collections[0].get_segments()
    assert bar[:, 0] == pytest.approx(expected)
    assert "reaches 12.7 of them" in sweep_tables.rates(results, "worst").text()


@needs_latex
@pytest.mark.parametrize("options", ["", "12pt", "twocolumn"])
def test_the_tables_compile_within_the_text(results, tmp_path, options):
    text = typeset(sorted(results.folder.glob("tables/*/*.tex")), tmp_path, options)
    assert re.search("≥ ?65 dose=2", text) and re.search("5 [µμ]g", text) and "Mine & yours" in text


@needs_latex
def test_any_label_compiles_and_stays_text(tmp_path):
    labels = [
        r'\input{x} $a^b$ ~ # % [1] *"',
        "naïve Łódź ą m² CO₂ ½ ±5° Ωμέγα",
        "東京 Москва 😀",
        "!` -- x" + "w" * 90,
    ]
    labels += [
        "".join(map(chr, range(start, start + 16))) for start in (*range(0xA0, 0x180, 16), *range(0x390, 0x3D0, 16))
    ]
    rows = [{"environment": label, "design": label, "x": -0.5, "x_se": None} for label in labels]
    table = Table([Column(labels[0], "environment"), Column("", "design"), percent("≥", "x").under(labels[1])], rows)
    (tmp_path / "any.tex").write_text(latex(table, labels[1]), encoding="utf-8")
    text = typeset([tmp_path / "any.tex"], tmp_path)
    assert r"\input{x}" in text and "[U+6771]" in text and text.count("Table 1") == 1

    (tmp_path / "any.tex").write_text(latex(table._replace(rows=rows[:2]), "Ours"), encoding="utf-8")
    text = typeset([tmp_path / "any.tex"], tmp_path, wrapper=r"\begin{table}\caption{Theirs}%s\end{table}")
    assert "Table 1: Theirs" in text and "Ours" not in text


def test_the_resolved_config_keeps_the_labels(results):
    labels = load([results.folder / "config.resolved.yaml"]).config.labels
    assert labels["old noise_sd=2"] == "≥65 dose=2" and labels["syntax"] == "5 μg"


def test_the_best_value_is_marked_in_each_block(results):
    rows = read_csv(results.folder / "tables/wide/rates.csv")
    block = [row for row in rows if (row["Environment"], row["H"]) == ("≥65 dose=2", "60")]
    source = (results.folder / "tables/wide/rates.tex").read_text(encoding="utf-8")
    best, worst = (pick(block, key=lambda row: float(row["TPR"])) for pick in (max, min))
    cell = rf"\textbf{{{float(best['TPR']):.2f} ({float(best['TPR se']):.2f})}}"
    assert cell in source and rf"\textbf{{{float(worst['TPR']):.2f} ({float(worst['TPR se']):.2f})}}" not in source
    assert all(command in source for command in (r"\toprule", r"\midrule", r"\bottomrule")) and r"\hline" not in source
    assert r"\cmidrule" in (results.folder / "tables/wide/comparison.tex").read_text(encoding="utf-8")


@pytest.mark.parametrize(("better", "marked"), [("lower", [0]), ("higher", [3]), (0.95, [1, 2]), (None, [])])
def test_what_counts_as_best(better, marked):
    rows = [{"x": x, "x_se": 0.0} for x in (0.5, 0.94, 0.96, 1.0, None)]
    table = Table([percent("", "x")._replace(better=better)], rows).ranked([], "")
    assert [i for i, row in enumerate(table.rows) if BEST in row] == marked


def test_every_figure_says_what_its_bands_are(results):
    for artifact in results.artifacts("figures"):
        words = words_in(drawn(results, artifact.name))
        assert "95% Monte Carlo intervals" in words, artifact.name
        if artifact.maker == "measures":
            assert "False discovery (%)" in words and "Benefit captured (%)" in words


def test_lines_have_the_users_labels_and_colours_and_differ(results):
    lines = {line.get_label(): line for line in drawn(results, "wide/curves").axes[0].lines}
    assert len(lines) == 7 == len({to_hex(line.get_color()) for line in lines.values()})
    first, second = (lines[f"Mine & yours (lambda {lam})"] for lam in (0.10001, 0.10002))
    assert to_hex(first.get_color()) == "#123456"
    assert first.get_linestyle() != second.get_linestyle() and first.get_marker() != second.get_marker()


def plan_with(results, labels, algorithms):
    """The run's plan with other labels, and with a case without lambda for each of these designs."""
    plan = results.plan
    cases = [plan.cases[0].model_copy(update={"algorithm": name, "lam": None}) for name in algorithms]
    config = plan.config.model_copy(update={"labels": labels, "colours": {}})
    return plan.model_copy(update={"config": config, "cases": cases})


def test_many_plugins_and_their_parameters_all_differ(results):
    algorithms = [*(f"idea{i}" for i in range(20)), "syntax", *(f"mine(beta=0.{i})" for i in range(8))]
    plan = plan_with(results, {"mine": "Top two"}, algorithms)
    rows = [{"algorithm": name, "design": Names(plan).design(name)} for name in algorithms]
    styles = list(map(Palette(plan, rows), rows))
    assert len({style["color"] for style in styles}) == len(rows) and styles[-1]["label"] == "Top two (beta=0.7)"
    assert len({style["marker"] for style in styles[-8:]}) == 8


def test_a_title_has_one_bracket_for_parameters_and_lambda(results):
    names = Names(plan_with(results, {"syntax": "Ours (new)"}, []))
    assert names.design("mine(beta=2)", "0.5") == "mine (beta=2, lambda 0.5)"
    assert names.design("syntax", "oracle") == "Ours (new) (oracle lambda)"


def test_figures_ignore_the_users_matplotlibrc(results):
    def picture():
        figure = drawn(results, "worst/allocation")
        with drawing.styled():
            return drawing.rendered(figure, "png", dpi=40)

    theirs = {"font.family": "serif", "axes.facecolor": "black", "savefig.bbox": "tight", "xtick.labelsize": 20}
    with mpl.rc_context(theirs):
        changed = picture()
    assert changed == picture()


def test_a_world_without_benefits_gets_no_empty_plot(results):
    figure = drawn(results, "wide/curves")
    assert len(figure.axes) == 3 + 3 + 1
    assert "“null”, where no subpopulation benefits: True-positive rate, Error." in words_in(figure)
    with drawing.styled():
        along_lambda = axis_figures.against_lambda(results, "wide", ["null"])
        power = sweep_figures.power(results, "wide", ["null"])
        assert drawing.rendered(power, "png", dpi=30)
    assert along_lambda.axes[0].get_ylabel() == "False-positive rate (%)"
    assert power.axes == [] and "no subpopulation benefits" in words_in(power)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("labels: {sintax: A}", r"line 1: labels.sintax: no design.*syntax"),
        ("labels: {syntax: A, conventional: A}", "its own label"),
        ("colours: {diminishing: red}", "no design of this sweep"),
        ("colours: {syntax: reddish}", "opaque colour"),
        ("colours:\n  syntax: #0072B2", "in quotes"),
    ],
)
def test_a_mistaken_label_or_colour_is_named(tmp_path, line, message):
    (tmp_path / "mine.yaml").write_text(line)
    with pytest.raises(InputError, match=message):
        load([ROOT / "config/config.yaml", tmp_path / "mine.yaml"])
