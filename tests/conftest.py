import csv
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from syntax_lib import simulate
from syntax_lib._core.designs import BUILT_IN
from syntax_lib._core.designs.loading import load_design

ROOT = Path(__file__).parents[1]
EXAMPLE_DESIGN = str(ROOT / "config/plugins/widest_doubt.py")
# The designs whose verdicts come from a threshold on z.
DESIGNS = [*(name for name in BUILT_IN if not load_design(name).decides), EXAMPLE_DESIGN]
DETERMINISTIC = [design for design in DESIGNS if not design.endswith("_random")]
os.environ["COLUMNS"] = "100"  # at which the commands wrap, whatever terminal runs the tests
PROCESS_ENVIRONMENT = os.environ | {"PYTHONPATH": str(ROOT / "src")}


@pytest.fixture(scope="session", autouse=True)
def compiled():
    """Fill the kernel cache once, so that no subprocess compiles."""
    simulate("diminishing", "syntax", horizon=50, trials=1)


@pytest.fixture
def real():
    if "SYNTAX_TEST_DATA" not in os.environ:
        pytest.skip("SYNTAX_TEST_DATA does not name a folder of public data")
    return Path(os.environ["SYNTAX_TEST_DATA"]) / "real"


def final(table):
    """The columns at the horizon, by trial."""
    patients = table["patients"].to_numpy()
    return {name: table[name].to_numpy()[patients == patients.max()] for name in table.column_names}


def rates(table):
    """FPR, TPR and error in percent."""
    c = final(table)
    with np.errstate(invalid="ignore"):
        fpr = 100 * np.nanmean(c["fp"] / (c["fp"] + c["tn"]))
        tpr = 100 * np.nanmean(c["tp"] / (c["tp"] + c["fn"]))
    return fpr, tpr, (fpr + 100 - tpr) / 2


def read_csv(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def syntax(*arguments, cwd=None, **options):
    command = [sys.executable, "-m", "syntax_lib", *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, env=PROCESS_ENVIRONMENT, capture_output=True, text=True, **options)


def has_latex():
    """CI has to have it."""
    return os.environ.get("CI") == "true" or bool(shutil.which("pdflatex") and shutil.which("pdftotext"))


def typeset(files, folder, options="", wrapper="%s", packages="booktabs,graphicx"):
    """Compile tables into one article, check that all of it lies within the text block, and return its text."""
    for i, file in enumerate(files):
        shutil.copy(file, folder / f"table-{i}.tex")
    body = "\n".join(wrapper % rf"\input{{table-{i}}}" for i in range(len(files)))
    preamble = rf"\documentclass[{options}]{{article}}\usepackage{{{packages}}}"
    (folder / "paper.tex").write_text(rf"{preamble}\begin{{document}}{body}\end{{document}}")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "paper"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    log = (folder / "paper.log").read_text(errors="replace")
    assert done.returncode == 0, done.stdout[-2000:]
    assert not any(fault in log for fault in ("Overfull", "Missing character", "Float too large")), log[-4000:]
    return subprocess.check_output(["pdftotext", "-layout", "paper.pdf", "-"], cwd=folder, encoding="utf-8")


def fingerprints(sweep):
    """Of the settings of each shard, by its path."""
    return {path: shard.fingerprint for path, shard in sweep.shards.items()}


def run_in_process(folder, config):
    """The workflow's jobs up to the summary and the design files, without Snakemake."""
    from syntax_lib._clinic.planning.design_files import write_designs
    from syntax_lib._study.config.loading import load
    from syntax_lib._study.report.results import Results
    from syntax_lib._study.summary.summarise import write_summaries
    from syntax_lib._study.sweep.jobs import Jobs
    from syntax_lib._study.sweep.sweep import Sweep

    file = folder / "mine.yaml"
    file.write_text(config, encoding="utf-8")
    sweep = Sweep(load([ROOT / "config/config.yaml", file], {"results": str(folder / "results")}), [file])
    jobs = Jobs(sweep, folder / "results")
    sweep.write_plan(jobs.folder)
    for name in jobs.names:
        jobs.run(name)
    write_summaries(sweep.plan, jobs.folder)
    write_designs(jobs)
    return Results(jobs.folder / sweep.plan_file)


class Project:
    """A copy of the checkout, which a test may edit, with a config of its own."""

    def __init__(self, folder):
        self.folder = folder
        self.results = folder / "results"
        for name in ("workflow", "config", "profiles", "src"):
            shutil.copytree(ROOT / name, folder / name)
        for name in ("Snakefile", "environment.yml"):
            shutil.copy(ROOT / name, folder)

    def write(self, name, text):
        (self.folder / name).write_text(text, encoding="utf-8")

    def edit(self, name, old, new):
        text = (self.folder / name).read_text(encoding="utf-8")
        assert old in text
        self.write(name, text.replace(old, new))

    def command(self, *arguments, cores=2):
        return [sys.executable, "-m", "snakemake", *arguments, "--configfile", "mine.yaml", "--cores", str(cores)]

    def run(self, *arguments, cores=2, ok=True, **options):
        command = self.command(*arguments, cores=cores)
        done = subprocess.run(command, cwd=self.folder, capture_output=True, text=True, timeout=280, **options)
        assert (done.returncode == 0) == ok, done.stdout + done.stderr
        return done.stdout + done.stderr

    def summarise(self, **options):
        """Run up to the summary, and return the shards that were written."""
        before = self.shards()
        self.run("results/summary.csv", **options)
        return {path for path, stamp in self.shards().items() if before.get(path) != stamp}

    def shards(self):
        return {
            path.relative_to(self.results): path.stat().st_mtime_ns for path in self.results.glob("shards/**/*.parquet")
        }

    def summary(self):
        return read_csv(self.results / "summary.csv")


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path / "my études")
