"""The manual's measured tables are the ones that benchmarks/ writes. test_reproduction.py checks the paper's."""

import shutil

import evidence
import pytest
import speed
from blocks import Manual, agree
from conftest import ROOT, run_in_process
from studies import STUDIES, Study

from syntax_lib._study.report.table import Table, percent

PAGE = "Before.\n\n<!-- measured: rates -->\n<!-- /measured -->\n\nAfter.\n"


def test_every_block_has_a_writer_and_every_writer_a_block():
    manual = Manual()
    writers = [speed.BLOCK, *(name for study in STUDIES.values() for name in study.tables)]
    assert sorted(manual.names()) == sorted(writers)
    assert all(manual.read(name) for name in writers)
    for study in STUDIES.values():
        assert (ROOT / "config" / study.config).is_file()
        assert all((manual.images / name).is_file() for name in study.images)


def test_only_the_last_digit_may_differ():
    assert agree("| a | 51.3 (0.2) |\n|:--|--:|", "| a |  51.4 (0.2) |\n|:---|-----:|")
    for other in ("a 51.5 (0.2)", "a -51.3 (0.2)", "a 51.3 (0.4)", "b 51.3 (0.2)", "a 51.3", ""):
        assert not agree("a 51.3 (0.2)", other)
    assert not agree("a 51", "a 51.4")


def test_a_check_passes_on_what_was_written_and_fails_on_anything_else(tmp_path, monkeypatch):
    config = "seeds: 1\ntrials: 16\nexperiments: {name: a, environments: diminishing, horizons: 50, algorithms: syntax}"
    results = run_in_process(tmp_path, config)
    study = Study("mine.yaml", {"rates": lambda found: Table([percent("TPR", "tpr", ".1f")], found.rows("a"))})
    monkeypatch.setattr(evidence, "STUDIES", {"mine": study})
    monkeypatch.setattr(evidence, "run", lambda study, cores: results.folder)
    page = tmp_path / "README.md"
    page.write_text(PAGE)
    manual = Manual(tmp_path)

    evidence.main(["mine"], manual)
    tpr = 100 * results.rows("a")[0]["tpr"]
    written = page.read_text()
    assert written.startswith("Before.") and f"{tpr:.1f} (" in written and written.endswith("-->\n\nAfter.\n")
    evidence.main(["mine", "--check"], manual)

    drifted = written.replace(f"{tpr:.1f} (", f"{tpr + 0.2:.1f} (")
    page.write_text(drifted)
    with pytest.raises(SystemExit, match=rf"(?s)--- rates.*\+.*{tpr:.1f}"):
        evidence.main(["all", "--check"], manual)
    assert page.read_text() == drifted

    page.write_text(PAGE + PAGE)
    with pytest.raises(LookupError, match="has 2"):
        evidence.main(["mine"], manual)


def test_a_part_of_the_speed_table_replaces_its_own_rows_and_those_of_another_machine():
    block = speed.with_part("", "plan", [("old plan", "1 s", "")], "Here.")
    block = speed.with_part(block, "trial", [("a trial", "2 ms", "")], "Here.")
    block = speed.with_part(block, "plan", [("new plan", "3 s", "")], "Here.")
    assert block.splitlines()[2:] == ["| `trial` | a trial | 2 ms |  |", "| `plan` | new plan | 3 s |  |", "", "Here."]
    assert "a trial" not in speed.with_part(block, "plan", [("new plan", "3 s", "")], "There.")


@pytest.mark.slow
def test_a_real_run_gives_the_manuals_table_of_realistic_conduct(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "config", tmp_path / "config")
    monkeypatch.setattr(evidence, "ROOT", tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(ROOT / "src"))
    evidence.main(["conduct", "--check", "--cores", "2"], Manual())
    assert (tmp_path / "results/conduct/summary.csv").is_file()
