"""The paper's tables with a user's design, and the saw-tooth of its Figure 3."""

import numpy as np
import pytest
from conftest import ROOT, final, has_latex, read_csv, run_in_process, typeset
from reporting import BLEND, artifact_named, drawn, loaded, words_in

from syntax_lib import InputError, simulate
from syntax_lib._study.config.loading import load
from syntax_lib._study.report import tables
from syntax_lib._study.report.paper_rows import Entrant, PaperRows
from syntax_lib._study.report.table import BEST
from syntax_lib._study.sweep.sweep import Sweep

FIVE = "conventional, thresholding_bandits, synthetic_study, synthetic_design, syntax"
CONFIG = f"""
seeds: 1
trials: 32
experiments:
  - {{name: paper, environments: [diminishing, increasing], horizons: [200, 400], algorithms: [{FIVE}, syntax_plus]}}
  - {{name: mine, environments: diminishing, horizons: 200, algorithms: {BLEND}}}
paper_rows: [blend, syntax_plus]
"""


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return run_in_process(tmp_path_factory.mktemp("paper"), CONFIG)


def rows_with(folder, experiment, more=""):
    paper = f"{{name: paper, environments: many_factors, horizons: [200, 400], algorithms: [{FIVE}]}}"
    config = f"seeds: 1\nexperiments: [{paper}, {{name: mine, algorithms: {BLEND}, {experiment}}}]\n{more}"
    return PaperRows(Sweep(loaded(folder, config)).plan, ["many_factors"])


def test_an_added_design_has_its_own_rates_and_competes_for_bold(results):
    table = tables.make_table(results, artifact_named(results, "tables", "table2"))
    block = {row["design"]: row for row in table.rows if row["environment"] == "diminishing"}
    assert list(block)[5:] == ["SYNTAX+", "Blend (oracle lambda)"]
    (mine,) = results.rows("mine")
    assert block["Blend (oracle lambda)"]["tpr200"] == mine["tpr"]
    assert block["Blend (oracle lambda)"]["tpr400"] is None
    assert block["SYNTAX+"]["tpr400"] > block["SYNTAX"]["tpr400"]
    assert [design for design, row in block.items() if "tpr400" in row.get(BEST, ())] == ["SYNTAX+"]


@pytest.mark.skipif(not has_latex(), reason="needs pdflatex and pdftotext")
def test_the_files_have_the_row_and_explain_its_gaps(results, tmp_path):
    artifact = artifact_named(results, "tables", "table2")
    tables.save_table(results, artifact, tables.make_table(results, artifact))
    assert len(read_csv(results.folder / "tables/table2.csv")) == 14
    text = typeset([results.folder / "tables/table2.tex"], tmp_path)
    assert "Blend (oracle lambda)" in text
    assert "A dash means" in text


def test_the_default_tables_keep_the_papers_five_and_name_the_rest():
    rows = PaperRows(Sweep(load([ROOT / "config/config.yaml"], {"seeds": 1})).plan, ["diminishing", "increasing"])
    assert rows.added == []
    (remark,) = rows.remarks()
    assert remark.endswith("left out: SYNTAX+; SYNTAX with 10 further lambdas.")


def test_a_plugin_is_added_without_being_asked_for(tmp_path):
    rows = rows_with(tmp_path, "environments: many_factors, horizons: 200, lambdas: [1, estimated]")
    assert [entrant.algorithm for entrant in rows.added] == ["blend", "blend"]
    assert Entrant("blend", "estimated") in rows.added


@pytest.mark.parametrize(
    ("experiment", "more", "reason"),
    [
        ("environments: many_factors, horizons: 200, threshold: 1", "", "threshold of 0"),
        ("environments: many_factors, horizons: 100", "", "other numbers of patients"),
        ("environments: many_factors, horizons: 200, scenarios: {all: {effect: 1}}", "", "only under scenarios"),
        ("environments: increasing, horizons: 200", "", "other environments"),
        ("environments: many_factors, horizons: 200", "paper_rows: []", "not chosen"),
    ],
)
def test_a_design_that_is_left_out_is_named_with_the_reason(tmp_path, experiment, more, reason):
    rows = rows_with(tmp_path, experiment, more)
    (remark,) = rows.remarks()
    assert rows.added == []
    assert reason in remark
    assert "Blend" in remark


def test_an_unknown_row_is_a_mistake(tmp_path):
    with pytest.raises(InputError, match=r"line 1: paper_rows.*no design of this sweep.*syntax_plus"):
        loaded(tmp_path, "paper_rows: [syntax_pluss]")


def test_the_saw_tooth_is_that_of_recruiting_in_rounds(results):
    """A round is 25 controls, and then 25 treated patients."""
    curve = results.curve(results.paper_row("diminishing", 400, "conventional"))
    rounds, rest = np.divmod(curve["patients"], 50)
    treated = 25 * rounds + np.maximum(rest - 25, 0)
    assert curve["treated_share"] == pytest.approx(treated / curve["patients"])
    assert "saw-tooth" in artifact_named(results, "figures", "figure3").caption
    assert "saw-tooth" in words_in(drawn(results, "figure3"))
    assert "saw-tooth" not in words_in(drawn(results, "mine/allocation"))


def test_drawing_the_cells_at_random_leaves_no_tooth():
    """The deepest tooth is at 75 patients, of whom 25 are treated."""
    treated = final(simulate("diminishing", "conventional_random", horizon=75, trials=256))["treated"]
    assert treated.mean() == pytest.approx(37.5, abs=0.7)  # 4.5 standard errors


def test_the_papers_captions_have_no_config_keys():
    plan = Sweep(load([ROOT / "config/config.yaml"], {"seeds": 1})).plan
    assert [artifact.caption for artifact in plan.artifacts if "_" in artifact.caption] == []
