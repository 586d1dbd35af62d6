"""The workflow under Snakemake's ordinary features: modules, batches, storage plug-ins and profiles."""

import os
import re
import subprocess
import sys

import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest
from conftest import PROCESS_ENVIRONMENT, ROOT, read_csv, syntax

from syntax_lib import simulate

CONFIG = """
seeds: 3
trials: 16
environments: {own: {subpopulations: groups.csv, noise_sd: 1, effect_sd: 1}}
experiments:
  - {name: mine, environments: own, horizons: [20, 30], algorithms: [conventional, syntax], lambdas: 1}
"""
PLANNING = CONFIG.replace("lambdas: 1", "lambdas: 1, protocol: true, threshold: {control: family_wise, level: 0.4}")
SHARD = "results/shards/environment=own/horizon={horizon}/algorithm=syntax/lambda=1.0/seed={seed}/trials.parquet"
OWN_RULE = """
rule count:
    default_target: True
    input:
        shards=expand("{prefix}{shard}", horizon=[20, 30], seed=range(3)),
        summary="{prefix}results/summary.csv",
    output:
        "rows.txt",
    run:
        import pyarrow.parquet as pq
        with open(output[0], "w") as file:
            print(sum(len(set(pq.read_table(shard)["trial"].to_pylist())) for shard in input.shards), file=file)
"""
MODULE = """
configfile: "config.yaml"

module syntax:
    snakefile: {snakefile!r}
    config: {config}
    {prefix}

use rule * from syntax as syntax_*
"""
SNAKEFILE = str(ROOT / "Snakefile")
IMPORTERS = {
    "module": MODULE.format(snakefile=SNAKEFILE, config="config", prefix=""),
    "prefix": MODULE.format(snakefile=SNAKEFILE, config='config["study"]', prefix='prefix: "inner"'),
    "include": f'configfile: "config.yaml"\ninclude: {SNAKEFILE!r}\n',
}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "config.yaml").write_text(CONFIG)
    (tmp_path / "groups.csv").write_text("subpopulation,age\nn,1\ns,2\ne,4\nw,3\n")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def snakemake(*arguments):
    command = [sys.executable, "-m", "snakemake", "--cores", "2", "--force-use-threads", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, timeout=280)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def run(*arguments):
    done = syntax("run", *arguments, timeout=280)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def shards(results):
    return {path.relative_to(results): path.read_bytes() for path in results.glob("shards/**/*.parquet")}


@pytest.mark.slow
def test_the_paper_has_a_job_for_each_of_its_680_shards(tmp_path):
    jobs = syntax("run", "--dry-run", "--quiet", "rules", cwd=tmp_path).stdout
    assert re.search(r"^shard +680$", jobs, re.MULTILINE), jobs
    listed = syntax("run", "--summary", cwd=tmp_path).stdout
    assert len(set(re.findall(r"^results/shards/\S+/seed=\d/trials\.parquet\t", listed, re.MULTILINE))) == 680
    assert not (tmp_path / "results").exists()


@pytest.mark.slow
def test_no_later_rule_draws_the_papers_other_shards_into_a_batch(tmp_path):
    jobs = syntax("run", "--dry-run", "--quiet", "rules", "--batch", "summary=2/3", cwd=tmp_path).stdout
    assert re.search(r"^shard +227$", jobs, re.MULTILINE), jobs


@pytest.mark.slow
@pytest.mark.parametrize("how", ["module", "prefix", "include"])
def test_another_workflow_adds_a_rule_over_the_shards(folder, how):
    prefix = ""
    if how == "prefix":
        prefix = "inner/"
        (folder / "config.yaml").write_text("other: 1\nstudy:" + CONFIG.replace("\n", "\n  "))
    (folder / "Snakefile").write_text(IMPORTERS[how] + OWN_RULE.format(prefix=prefix, shard=SHARD))
    snakemake()
    assert (folder / "rows.txt").read_text() == f"{6 * 16}\n"
    rows = read_csv(f"{prefix}results/summary.csv")
    assert [(row["environment"], row["trials"]) for row in rows] == [("own", "48")] * 4
    assert "Nothing to be done" in snakemake("--dry-run")

    before = shards(folder / prefix / "results")
    (folder / "groups.csv").write_text("subpopulation,age\nn,1\ns,2\ne,4\n")
    snakemake()
    after = shards(folder / prefix / "results")
    assert len(after) == 12 and all(after[path] != before[path] for path in after)


def test_a_shard_by_its_path_is_what_the_library_simulates(folder):
    shard = SHARD.format(horizon=30, seed=2)
    run(shard)
    assert len(shards(folder / "results")) == 1
    world = {"subpopulations": "groups.csv", "noise_sd": 1, "effect_sd": 1}
    expected = simulate(world, "syntax", 30, 16, seed=2, lam=1)
    assert pq.ParquetFile(shard).read()["tp"].equals(expected["tp"])


@pytest.mark.slow
def test_a_shard_that_the_config_lacks_is_refused(folder):
    done = syntax("run", SHARD.format(horizon=31, seed=2))
    assert done.returncode and "is not part of this sweep" in done.stderr + done.stdout


@pytest.mark.slow
def test_a_batch_runs_its_share_of_the_shards(folder):
    run("--batch", "summary=1/3")
    assert 0 < len(shards(folder / "results")) <= 6 and not (folder / "results/summary.csv").exists()


@pytest.mark.slow
def test_batches_add_up_to_the_whole_run(folder):
    (folder / "config.yaml").write_text(PLANNING)
    written = []
    for batch in (1, 2, 3):
        run("--batch", f"summary={batch}/3")
        written.append(len(shards(folder / "results")))
    assert written[0] < written[1] < written[2] == 12
    assert "Nothing to be done" in run("--dry-run")
    run("whole/summary.csv", "--config", "results=whole")
    assert shards(folder / "results") == shards(folder / "whole")
    assert read_csv("results/summary.csv") == read_csv("whole/summary.csv")


@pytest.mark.slow
def test_results_in_a_storage_plugin_without_a_shared_disk(folder):
    pytest.importorskip("snakemake_storage_plugin_fs")
    (folder / "config.yaml").write_text(PLANNING)
    storage = ["--default-storage-provider", "fs", "--default-storage-prefix", str(folder / "far")]
    storage += ["--shared-fs-usage", "persistence", "software-deployment", "sources", "source-cache"]
    run(*storage)
    assert not (folder / "results").exists() and (folder / "far/results/protocols/mine.html").exists()
    assert "Nothing to be done" in run("--dry-run", *storage)
    run("near/summary.csv", "--config", "results=near")
    assert shards(folder / "far/results") == shards(folder / "near")
    assert read_csv("far/results/summary.csv") == read_csv("near/summary.csv")

    (folder / "config.yaml").write_text(PLANNING.replace("trials: 16", "trials: 24"))
    run(*storage)
    assert {row["trials"] for row in read_csv("far/results/summary.csv")} == {"72"}


@pytest.mark.slow
def test_a_profile_sets_the_cores_and_two_dashes_end_an_option(folder, monkeypatch):
    (folder / "profile").mkdir()
    (folder / "profile/config.yaml").write_text(f"cores: {os.cpu_count() + 3}")
    monkeypatch.setitem(PROCESS_ENVIRONMENT, "SNAKEMAKE_PROFILE", str(folder / "profile"))
    output = run("--config", "seeds=1", "--", SHARD.format(horizon=20, seed=0))
    assert f"Provided cores: {os.cpu_count() + 3}" in output and len(shards(folder / "results")) == 1


@pytest.mark.slow
def test_with_an_unknown_snakemake_the_workflow_is_an_ordinary_one(project):
    project.edit("src/syntax_lib/_pipeline/internals.py", "((9, 20), (10, 0))", "((1, 0), (2, 0))")
    project.write("mine.yaml", CONFIG.replace("groups.csv", "4"))
    assert len(project.summarise()) == 12
    assert "Nothing to be done" in project.run("results/summary.csv")
    project.edit("mine.yaml", "trials: 16", "trials: 24")
    assert len(project.summarise()) == 12 and {row["trials"] for row in project.summary()} == {"72"}

    first, second, *_ = (project.results / path for path in project.shards())
    first.write_bytes(second.read_bytes())
    assert "other settings" in project.run("results/summary.csv", "--forcerun", "summary", ok=False)


@pytest.mark.slow
def test_experiments_that_differ_only_in_threshold_or_metrics(folder):
    case = "environments: own, horizons: 20, algorithms: conventional"
    others = [
        f"name: strict, {case}, threshold: 2",
        f"name: kept, {case}, threshold: {{control: family_wise, level: 0.4}}",
        f"name: {'a' * 60}, {case}, metrics: [{ROOT / 'config/plugins/regret.py'}]",
    ]
    (folder / "config.yaml").write_text(CONFIG + "".join(f"  - {{{other}}}\n" for other in others))
    run("results/summary.csv")
    rows = read_csv("results/summary.csv")
    mine, strict, kept, measured = (row for row in rows if (row["algorithm"], row["horizon"]) == ("conventional", "20"))
    assert float(strict["tpr"]) < float(kept["tpr"]) < float(mine["tpr"]) == float(measured["tpr"])
    assert measured["regret"] and not mine["regret"]
    timings = read_csv("results/timings.csv")
    assert len(timings) == len(rows) and all(float(row["cpu_ms_per_trial"]) > 0 for row in timings)


@pytest.mark.slow
def test_a_name_that_repeats_itself_is_no_endless_wildcard(folder):
    (folder / "config.yaml").write_text(PLANNING.replace("own", "ab" * 25).replace("seeds: 3", "seeds: 1"))
    run("results/summary.csv")
    trials = ds.dataset("results/shards", partitioning="hive").to_table()
    assert set(trials["environment"].to_pylist()) == {"ab" * 25}
