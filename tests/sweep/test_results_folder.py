"""A run touches only what it made, reuses only what is current, and mends what is damaged."""

import json
import os
import resource
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest
from conftest import PROCESS_ENVIRONMENT, ROOT, fingerprints, read_csv, syntax

from syntax_lib import InputError, analyze
from syntax_lib._clinic.live.settings import load_settings
from syntax_lib._clinic.planning.design_files import write_designs
from syntax_lib._pipeline.tasks import write
from syntax_lib._study.config.loading import load
from syntax_lib._study.sweep.clearing import clear_for, clear_other_sweeps
from syntax_lib._study.sweep.jobs import Jobs
from syntax_lib._study.sweep.ownership import Ownership, recorded
from syntax_lib._study.sweep.sweep import Sweep

CONFIG = """
seeds: 2
trials: 16
environments: {own: {plugin: world.py, subpopulations: 4}}
experiments:
  - {name: mine, environments: own, horizons: 20, algorithms: conventional}
"""
RESULTS = Path("results")
CALIBRATED = CONFIG.replace("conventional}", "conventional, threshold: {control: family_wise, level: 0.5}}")
WORLD = """
import os
from constants import EFFECT

def draw(random, settings):
    baseline = random.normal("b", 4, 5)
    return {"baseline": baseline, "effect": baseline[..., 0] * EFFECT * float(os.getenv("UNTRACKED", 1))}
"""
HELD = """
import os, time
ESTIMATOR = "naive"

def recruit(state, estimate, variance):
    while os.path.exists("hold"):
        open("held", "w").close()
        time.sleep(0.05)
    return estimate.argmax(axis=1), estimate[:, 0] > 0
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (folder := tmp_path / "my études").mkdir()
    for name, text in {"config.yaml": CONFIG, "world.py": WORLD, "constants.py": "EFFECT = 0.001\n"}.items():
        (folder / name).write_text(text)
    monkeypatch.chdir(folder)
    return folder


def sweep(*files, **values):
    files = [file.absolute() for file in files]
    return Sweep(load([ROOT / "config/config.yaml", *files], values), files, bool(values))


def run(*arguments, ok=True):
    done = syntax("run", *arguments)
    assert (done.returncode == 0) == ok, done.stderr
    return done.stderr


def write_all(planned):
    jobs = Jobs(planned, RESULTS)
    clear_other_sweeps(jobs)
    for name in jobs.names:
        if not jobs.is_done(name):
            jobs.run(name)
    return jobs


def in_results(names):
    return [RESULTS / name for name in names]


def contents(folder, pattern):
    return {path: path.read_bytes() for path in folder.glob(pattern) if path.is_file()}


@pytest.mark.slow
def test_a_run_does_not_replace_its_input_or_a_strangers_file(folder):
    pq.write_table(pa.table({"subpopulation": ["a", "b"]}), "subpopulations.parquet")
    table = "subpopulations: subpopulations.parquet, noise_sd: 1, effect_sd: 1"
    (folder / "config.yaml").write_text("results: ." + CONFIG.replace("plugin: world.py, subpopulations: 4", table))
    for name in ("summary.csv", "logs/tables.log"):
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text("mine")
    before = contents(folder, "[!.]*") | contents(folder, "logs/*")
    output = run("--forceall", ok=False)
    assert "subpopulations.parquet is an input" in output and "Traceback" not in output
    assert "summary.csv was not made" in output and "tables.log was not made" in output
    assert contents(folder, "[!.]*") | contents(folder, "logs/*") == before


@pytest.mark.slow
def test_the_next_run_leaves_no_temporary_file_of_a_killed_one(folder, monkeypatch):
    """The results are copied as a kill would leave them, just before each file is renamed into place."""
    (folder / "config.yaml").write_text(CALIBRATED.replace("seeds: 2", "seeds: 1"))
    planned = sweep(folder / "config.yaml")
    killed = []

    def copy_and_replace(source, target, replace=os.replace):
        if Path(target).is_relative_to(RESULTS):
            killed.append(shutil.copytree(RESULTS, folder / f"killed-{len(killed)}"))
        replace(source, target)

    jobs = Jobs(planned, RESULTS)
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", copy_and_replace)
        for name in [planned.plan_file, *jobs.names]:
            write(jobs, name)
    assert len(killed) > len(jobs.names) > 1
    for results in killed:
        assert list(results.rglob("*.partial"))
        jobs = Jobs(planned, results)
        Ownership(results / planned.plan_file, []).make_way([], [])
        clear_for(jobs, [name for name in jobs.names if not jobs.is_done(name)], is_forced=False)
        assert list(results.rglob("*.partial")) == []


def test_only_untouched_outputs_are_deleted(tmp_path):
    old, new = (tmp_path / f".plans/{digit * 16}.json" for digit in "01")
    files = {name: tmp_path / name for name in ("plain", "edited", "edited and wanted", "now an input")}
    with recorded(old, "tables", "its source", files.values()):
        for file in files.values():
            file.write_text("ours")
    for name in ("edited", "edited and wanted"):
        files[name].write_text(name)
    (tmp_path / ".mine.partial").write_text("mine")
    warnings = Ownership(new, [files["now an input"]]).make_way([files["edited and wanted"]], [])
    left = {str(path.relative_to(tmp_path)) for path in contents(tmp_path, "*")}
    assert left == {"edited", "now an input", ".mine.partial"} and len(warnings) == 2
    assert list(contents(tmp_path, "superseded/*/*").values()) == [b"edited and wanted"]


def test_outputs_of_the_first_release_are_known_and_kept(tmp_path):
    (tmp_path / ".plans").mkdir()
    (tmp_path / f".plans/{'0' * 16}.json").write_text(json.dumps({"outputs": ["summary.csv"]}))
    (summary := tmp_path / "summary.csv").write_text("old")
    ownership = Ownership(tmp_path / f".plans/{'1' * 16}.json", [])
    ownership.check([summary], [])
    ownership.make_way([summary], [])
    assert not summary.exists() and list(contents(tmp_path, "superseded/*/*").values()) == [b"old"]


def test_a_neighbours_constant_is_part_of_the_shards(folder):
    before = set(fingerprints(sweep(folder / "config.yaml")).values())
    (folder / "constants.py").write_text("EFFECT = 9.001\n")
    assert before.isdisjoint(fingerprints(sweep(folder / "config.yaml")).values())


@pytest.mark.slow
@pytest.mark.parametrize("forcing", [["--forceall"], ["--forcerun", "shard"]])
def test_forcing_computes_and_never_pools_two_models(folder, monkeypatch, forcing):
    write_all(sweep(folder / "config.yaml", seeds=4))
    write_all(sweep(folder / "config.yaml", trials=8))
    monkeypatch.setitem(PROCESS_ENVIRONMENT, "UNTRACKED", "1e9")
    run("results/summary.csv", *forcing)
    assert float(read_csv("results/summary.csv")[0]["error"]) == 0
    run("results/summary.csv", "--config", "seeds=4")
    assert float(read_csv("results/summary.csv")[0]["error"]) == 0


def test_shards_come_back_unless_a_job_was_forced(folder, monkeypatch):
    write_all(sweep(folder / "config.yaml", seeds=4))
    first = contents(folder, "results/shards/**/*")
    monkeypatch.setenv("UNTRACKED", "1e9")
    write_all(sweep(folder / "config.yaml", trials=8))
    write_all(sweep(folder / "config.yaml", seeds=4))
    assert contents(folder, "results/shards/**/*") == first
    jobs = write_all(sweep(folder / "config.yaml"))
    clear_for(jobs, jobs.names, is_forced=True)
    write_all(sweep(folder / "config.yaml", seeds=4))
    assert len(first) == 4 and all(path.read_bytes() != content for path, content in first.items())


@pytest.mark.slow
def test_damaged_files_are_made_again_in_one_run(folder):
    (folder / "config.yaml").write_text(CALIBRATED)
    targets = "results/summary.csv", *in_results(sweep(folder / "config.yaml").design_files)
    run(*targets)
    whole = contents(folder, "results/summary.csv") | contents(folder, "results/designs/**/design.json")
    for damaged in (whole, contents(folder, "results/calibration/*")):
        for path, content in damaged.items():
            path.write_bytes(content[: 100 * (damaged is whole)])
        run(*targets)
        assert damaged and all(path.read_bytes() == content for path, content in damaged.items())


@pytest.mark.slow
def test_a_shard_can_be_asked_for_and_forced_by_its_path(folder):
    shard, other = in_results(sweep(folder / "config.yaml").shards)
    run(shard)
    written = (folder / shard).stat().st_mtime_ns
    assert not (folder / other).exists()
    run("results/summary.csv", "--forcerun", shard)
    assert (folder / shard).stat().st_mtime_ns > written and read_csv("results/summary.csv")[0]["trials"] == "32"


@pytest.mark.slow
def test_many_shards_in_the_working_folder_under_a_memory_limit(folder):
    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (4_000_000 * 1024,) * 2)

    done = syntax("run", "summary.csv", "--cores", 16, "--config", "seeds=1600", "results=.", preexec_fn=limit)
    assert done.returncode == 0 and len(done.stderr.splitlines()) < 40, done.stderr
    assert read_csv("summary.csv")[0]["trials"] == str(1600 * 16) and "Batch 2 of 2" in done.stderr


@pytest.mark.slow
def test_a_second_run_from_another_folder_leaves_the_first_alone(folder, tmp_path):
    (folder / "held.py").write_text(HELD)
    (folder / "config.yaml").write_text(CONFIG.replace("conventional", "[conventional, held.py]"))
    (folder / "hold").touch()
    (other := tmp_path / "other").mkdir()
    elsewhere = CONFIG.replace("plugin: world.py, ", "").replace("trials: 16", "trials: 8")
    (other / "config.yaml").write_text(f"results: '{folder / RESULTS}'{elsewhere}", encoding="utf-8")
    command = [sys.executable, "-m", "syntax_lib", "run", "results/summary.csv"]
    with subprocess.Popen(command, env=PROCESS_ENVIRONMENT, stderr=subprocess.DEVNULL) as first:
        try:
            while not (folder / "held").exists() and first.poll() is None:
                time.sleep(0.05)
            second = syntax("run", cwd=other, timeout=120)
        finally:
            (folder / "hold").unlink()
    assert second.returncode and "Another run is at work" in second.stderr and "Traceback" not in second.stderr
    assert first.returncode == 0 and [row["trials"] for row in read_csv("results/summary.csv")] == ["32", "32"]
    assert len(contents(folder, "results/shards/**/*")) == 4 and not (folder / "results/superseded").exists()


@pytest.mark.parametrize("release", ["format-1", "format-2"])
def test_a_shard_of_an_earlier_release_is_kept_and_not_counted_twice(folder, release):
    (old,) = ROOT.glob(f"tests/data/{release}/shard/*.parquet")
    planned = sweep(folder / "config.yaml")
    place = (RESULTS / next(iter(planned.shards))).parent
    place.mkdir(parents=True)
    shutil.copy(old, place)
    write_all(planned)
    assert (RESULTS / "superseded" / old.name).read_bytes() == old.read_bytes()
    rows = ds.dataset(RESULTS / "shards", partitioning="hive").to_table().to_pandas()
    assert len(rows[rows.patients == rows.patients.max()]) == 2 * 16


def test_the_resolved_config_moves_with_the_project(folder, monkeypatch):
    shutil.copy(ROOT / "config/plugins/widest_doubt.py", folder)
    (folder / "config.yaml").write_text(CONFIG.replace("conventional", "widest_doubt.py"))
    first = sweep(folder / "config.yaml")
    write(Jobs(first, RESULTS), first.plan_file)
    monkeypatch.chdir(moved := folder.rename(folder.with_name("moved")))
    resolved = moved / "results/config.resolved.yaml"
    again = sweep(resolved)
    assert fingerprints(again) == fingerprints(first)
    Ownership(RESULTS / again.plan_file, again.inputs).check(in_results(again.outputs), [])
    changed = sweep(resolved, trials=8)
    with pytest.raises(InputError, match=r"config\.resolved\.yaml is an input"):
        Ownership(RESULTS / changed.plan_file, changed.inputs).check(in_results(changed.outputs), [])


def test_settings_that_a_plugin_overrides(folder):
    def with_settings(text):
        (folder / "config.yaml").write_text(CONFIG.replace("subpopulations: 4", f"subpopulations: 4, {text}"))
        return sweep(folder / "config.yaml")

    for key in ("effect_sd", "effect_mean", "effect_share"):
        with pytest.raises(InputError, match=rf"line 4: environments.own.{key}: the plug-in world.py .* same result"):
            with_settings(f"{key}: [0.3, 1]")
    single = with_settings("effect_sd: 3")
    assert "effect_sd" in single.warnings[0] and single.plan.environments["own"].warnings == single.warnings
    single.write_plan(RESULTS)
    assert sweep(folder / "results/config.resolved.yaml").warnings == single.warnings
    (folder / "world.py").write_text(WORLD.replace("* EFFECT", "* settings.effect_sd"))
    assert not with_settings("effect_sd: [0.3, 1]").warnings


@pytest.mark.parametrize(
    "axis", ["noise_df: [3, 9]", "drift: [0, 1]", "patient_correlation: [0, 0.5]", "noise_spread: [0, 1]"]
)
def test_settings_that_a_plugins_patients_override(folder, axis):
    (folder / "config.yaml").write_text(CONFIG.replace("subpopulations: 4", f"subpopulations: 4, {axis}"))
    assert len(sweep(folder / "config.yaml").cases) == 2
    own = "\ndef draw_patient(random, settings, patient):\n    return patient.baseline + random.normal('e', 5)"
    (folder / "world.py").write_text(WORLD + own)
    with pytest.raises(InputError, match="would give the same result"):
        sweep(folder / "config.yaml")
    read = " * patient.noise_sd[:, None] + settings.drift + (settings.noise_df or 0) + settings.patient_correlation"
    (folder / "world.py").write_text(WORLD + own + read)
    assert len(sweep(folder / "config.yaml").cases) == 2


def test_a_copied_design_finds_its_plugin(folder, tmp_path, monkeypatch):
    (folder / "plugins").mkdir()
    (folder / "plugins/mine.py").write_text("from parts import ESTIMATOR, recruit\n")
    shutil.copy(ROOT / "config/plugins/widest_doubt.py", folder / "plugins/parts.py")
    (folder / "config.yaml").write_text(CONFIG.replace("conventional", "plugins/mine.py, export_trial: true"))
    planned = sweep(folder / "config.yaml")
    write_designs(Jobs(planned, RESULTS))
    assert set(contents(folder, "results/designs/**/*")) == {folder / RESULTS / file for file in planned.design_files}
    trial = shutil.copytree(RESULTS / next(iter(planned.designs)), tmp_path / "elsewhere/trial")

    def estimates(design):
        return analyze(trial / "subpopulations.csv", trial / "patients.csv", design=design)

    expected = estimates(RESULTS / planned.design_files[0])
    assert estimates(shutil.copy(RESULTS / planned.design_files[0], folder)).equals(expected)
    monkeypatch.chdir(tmp_path)
    shutil.rmtree(folder)
    assert estimates(trial / "design.json").equals(expected)
    (trial / "plugin/parts.py").write_text((trial / "plugin/parts.py").read_text() + "# edited")
    with pytest.raises(InputError, match="has changed"):
        estimates(trial / "design.json")
    shutil.rmtree(trial / "plugin")
    with pytest.raises(InputError, match=r"needs the plug-in mine\.py\. Copy"):
        estimates(trial / "design.json")


@pytest.mark.slow
def test_repeated_options_add_up_in_any_folder_and_encoding(folder):
    (folder / "default").mkdir()
    (folder / "more.yaml").write_text("seeds: 3\n", encoding="utf-16")
    files = "--configfile", "config.yaml", "--configfile=more.yaml"
    run("out/summary.csv", *files, "--config", "trials=8", "--config", "results=out")
    assert [(row["environment"], row["trials"]) for row in read_csv("out/summary.csv")] == [("own", "24")]


@pytest.mark.slow
def test_plain_snakemake_refuses_a_repeated_option(project):
    project.write("mine.yaml", "seeds: 1")
    assert "keeps only the last --configfile" in project.run("--configfile", "config/scales.yaml", ok=False)


@pytest.mark.parametrize("depth", [400, 100_000])
def test_a_deeply_nested_design_file(tmp_path, depth):
    (file := tmp_path / "design.json").write_text(
        '{"format": 1, "algorithm": "syntax", "lam": ' + "[" * depth + "]" * depth + "}"
    )
    with pytest.raises(InputError, match=r"design\.json"):
        load_settings(file)
