"""Schedulers stop a run with SIGTERM."""

import glob
import random
import signal
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest
from conftest import PROCESS_ENVIRONMENT, syntax

CONFIG = """
seeds: 600
trials: 64
environments: {a: {subpopulations: 4}}
experiments: {name: a, environments: a, horizons: 40, algorithms: [conventional, syntax]}
"""


def start(folder, *arguments):
    command = [sys.executable, "-m", "syntax_lib", "run", "--cores", "4", *arguments]
    return subprocess.Popen(command, cwd=folder, env=PROCESS_ENVIRONMENT, stderr=subprocess.DEVNULL)


def wait_until(run, condition):
    while not condition() and run.poll() is None:
        time.sleep(0.05)


def stop(run, folder):
    """The seconds that the run took to end."""
    started = time.monotonic()
    run.send_signal(signal.SIGTERM)
    try:
        assert run.wait(30) in (-signal.SIGTERM, 128 + signal.SIGTERM)
    finally:
        run.kill()
    assert not list(folder.glob(".snakemake/locks/*"))
    return time.monotonic() - started


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.slow
def test_sigterm_does_not_wait_for_a_running_job(tmp_path):
    (tmp_path / "config.yaml").write_text(CONFIG.replace("600", "2").replace("[conventional, syntax]", "stuck.py"))
    (tmp_path / "stuck.py").write_text(
        "import time\nESTIMATOR = 'naive'\ndef recruit(*_):\n    open('running', 'w').close()\n    time.sleep(600)\n"
    )
    run = start(tmp_path)
    wait_until(run, (tmp_path / "running").exists)
    workers = psutil.Process(run.pid).children()
    stop(run, tmp_path)
    deadline = time.monotonic() + 10
    while any(map(is_alive, workers)) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert not any(map(is_alive, workers))


@pytest.mark.slow
def test_twenty_sigterms_at_random_moments(tmp_path):
    """Moments are drawn from the run's progress, so that they cover all of it on a machine of any speed."""
    (tmp_path / "config.yaml").write_text(CONFIG)
    chance, finished, waits = random.Random(0), {}, []

    def shards():
        return [tmp_path / name for name in glob.glob("results/shards/*/*/*/*/*/*.parquet", root_dir=tmp_path)]

    def locked():
        return bool(glob.glob(".snakemake/locks/*", root_dir=tmp_path))

    while_starting = [lambda: True] * 2 + [locked] * 2
    while_simulating = [lambda n=n: locked() and len(shards()) >= n for n in sorted(chance.sample(range(1100), 14))]
    while_summarising = [lambda: locked() and any(tmp_path.glob(".snakemake/scripts/*"))] * 2
    for moment in [*while_starting, *while_simulating, *while_summarising]:
        for script in tmp_path.glob(".snakemake/scripts/*"):
            script.unlink()
        run = start(tmp_path, "results/summary.csv")
        wait_until(run, moment)
        time.sleep(chance.uniform(0, 2 if moment is while_starting[0] else 0.1))
        waits.append(stop(run, tmp_path))
        for path in shards():  # a link shows that it stays the same file, where Snakemake may touch its time
            if path not in finished:
                finished[path] = tmp_path / f"link-{len(finished)}"
                finished[path].hardlink_to(path)
            assert finished[path].samefile(path)
    print(f"The slowest of {len(waits)} stops took {max(waits):.2f} s")

    for results in ("results", "calm"):
        done = syntax("run", f"{results}/summary.csv", "--config", f"results={results}", cwd=tmp_path)
        assert done.returncode == 0, done.stderr
    assert len(shards()) == 1200 and not list(tmp_path.glob("results/**/*.partial"))
    for path in [tmp_path / "results/summary.csv", *shards()]:
        assert path.read_bytes() == (tmp_path / "calm" / path.relative_to(tmp_path / "results")).read_bytes()


@pytest.mark.slow
def test_sigterm_cancels_cluster_jobs(tmp_path):
    pytest.importorskip("snakemake_executor_plugin_cluster_generic")
    (tmp_path / "config.yaml").write_text(CONFIG.replace("600", "1"))
    (cancel := tmp_path / "cancel").write_text('#!/bin/sh\necho "$@" >cancelled\n')
    cancel.chmod(0o755)
    commands = {"submit": "echo 7 #", "status": "touch asked; sleep 5; echo running #", "cancel": "./cancel"}
    options = [f"--cluster-generic-{name}-cmd={command}" for name, command in commands.items()]
    run = start(tmp_path, "--executor", "cluster-generic", "--jobs", "1", *options)
    wait_until(run, (tmp_path / "asked").exists)
    stop(run, tmp_path)
    assert (tmp_path / "cancelled").read_text() == "7\n"
