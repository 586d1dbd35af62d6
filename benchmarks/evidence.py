"""Runs studies in config/ through the workflow, and writes their tables and figures into the manual.

A study keeps its trials in its results folder, so a second run simulates only what has changed.
"""

import argparse
import difflib
import shutil
import subprocess
import sys
from pathlib import Path

from blocks import ROOT, Manual, agree
from studies import STUDIES, Study

from syntax_lib._study.config.loading import load
from syntax_lib._study.report.results import Results
from syntax_lib._study.sweep.sweep import Sweep


def run(study: Study, cores: str) -> Path:
    """Returns the results folder."""
    config = ROOT / "config" / study.config
    command = [sys.executable, "-m", "syntax_lib", "run", "--configfile", config, "--cores", cores]
    subprocess.run(command, cwd=ROOT, stdout=subprocess.DEVNULL, check=True)
    return ROOT / Sweep(load([ROOT / "config/config.yaml", config])).results


def tables(study: Study, folder: Path) -> dict[str, str]:
    """By the name of the block."""
    (plan_file,) = folder.glob(".plans/*.json")
    results = Results(plan_file)
    return {name: make(results).markdown() for name, make in study.tables.items()}


def write(study: Study, folder: Path, manual: Manual) -> None:
    for name, table in tables(study, folder).items():
        manual.write(name, table)
    for name, figure in study.images.items():
        shutil.copy(folder / "figures" / figure, manual.images / name)


def differences(study: Study, folder: Path, manual: Manual) -> list[str]:
    """A diff for each table that the manual has wrong. An image's bytes depend on the fonts, and are not compared."""
    diffs = []
    for name, table in tables(study, folder).items():
        shown = manual.read(name)
        if not agree(shown, table):
            lines = difflib.unified_diff(shown.splitlines(), table.splitlines(), name, "measured", lineterm="")
            diffs.append("\n".join(lines))
    return diffs


def main(arguments: list[str], manual: Manual) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="+", choices=[*STUDIES, "all"])
    parser.add_argument("--check", action="store_true", help="write nothing, and fail if a table differs")
    parser.add_argument("--cores", default="all")
    options = parser.parse_args(arguments)
    diffs = []
    for name, study in STUDIES.items():
        if name not in options.studies and "all" not in options.studies:
            continue
        folder = run(study, options.cores)
        if options.check:
            diffs += differences(study, folder, manual)
        else:
            write(study, folder, manual)
    if diffs:
        sys.exit("\n\n".join(diffs))


if __name__ == "__main__":
    main(sys.argv[1:], Manual())
