"""Measures speed, and writes each part's rows into the manual's table. Run it on an otherwise idle Linux machine."""

import argparse
import os
import platform
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from importlib.metadata import version
from itertools import count
from pathlib import Path
from typing import Any

import dense
import numpy as np
from blocks import ROOT, Manual
from long_ledger import enrol_seconds, ledger_of
from measure import cost, cpu_ms, in_turns
from threadpoolctl import threadpool_limits

from syntax_lib import simulate
from syntax_lib._readers import csv_text
from syntax_lib._study.workers import processors

BLOCK = "speed"
_HEADER = ["| Part | What is timed | Time | Comparison |", "|:--|:--|--:|:--|"]
_SYNTAX = [sys.executable, "-m", "syntax_lib"]
_POWER_GAP = 0.04  # more than Monte Carlo error and rpact's other test of the intersection explain
Line = tuple[str, str, str]  # the cells of a row, after its part


def _timed(world: dict[str, Any], design: Any, horizon: int, trials: int, **options: Any) -> Callable[[], float]:
    """Measures a trial's CPU milliseconds. Each call has a new seed, or `enrichment` would reuse its boundaries."""
    run = partial(simulate, world, design, horizon, **options)
    run(trials=16)  # compiles
    seeds = count(1)
    return lambda: cpu_ms(partial(run, trials=trials, seed=next(seeds))) / trials


def _ms(milliseconds: float) -> str:
    return f"{milliseconds:#.2g} ms"


def trial(scratch: Path) -> Iterator[Line]:
    others = ["group_sequential", "syntax_exact", "syntax_plus", "syntax_hierarchical"]
    runs = {design: _timed({}, design, 400, 2048) for design in ["syntax", *others]}
    runs["dense"] = lambda: cpu_ms(partial(dense.trial, 0))
    ms = in_turns(runs, rounds=5)
    gain = round(ms["dense"] / ms["syntax"], -2)
    yield "`syntax`, 400 patients in 25 subpopulations", _ms(ms["syntax"]), f"{gain:,.0f} times as fast as dense solves"
    for design in others:
        yield f"`{design}`, the same", _ms(ms[design]), f"{ms[design] / ms['syntax']:.1f} times as long as `syntax`"


def survival(scratch: Path) -> Iterator[Line]:
    continuous = {"subpopulations": 6, "assumed_sd": "separate"}
    times = continuous | {"outcome_type": "time_to_event", "control_median": 12}
    worlds = {
        "continuous": continuous,
        "1,000 patients in 6 subpopulations, with a fixed follow-up": times | {"follow_up": 18},
        "the same, driven by events": times | {"accrual_rate": 40, "final_events": 500},
    }
    ms = in_turns({name: _timed(world, "group_sequential", 1000, 1024) for name, world in worlds.items()}, rounds=5)
    base = ms.pop("continuous")
    for name, time in ms.items():
        yield f"`group_sequential`, {name}", _ms(time), f"{time / base:.1f} times as long as a continuous outcome"


def _against_rpact(name: str, world: dict[str, Any], design: Any, horizon: int, **options: Any) -> tuple[str, str]:
    """The two powers must agree, or the two programs are not simulating the same trial."""
    rows = simulate(world, design, horizon, 10_000, **options)
    our_power = np.mean(rows["tp"].to_numpy()[rows["patients"].to_numpy() == horizon] > 0)

    def theirs() -> float:
        printed = subprocess.check_output(["Rscript", ROOT / "benchmarks/rpact.R", name], text=True)
        milliseconds, power = map(float, printed.split())
        if abs(power - our_power) > _POWER_GAP:
            raise RuntimeError(f"{name}: our power is {our_power:.3f}, but rpact's is {power:.3f}")
        return milliseconds

    ms = in_turns({"ours": _timed(world, design, horizon, 10_000, **options), "rpact": theirs}, rounds=3)
    return _ms(ms["ours"]), f"{ms['rpact'] / ms['ours']:.1f} times as fast as rpact"


def rpact(scratch: Path) -> Iterator[Line]:
    world = {"subpopulations": 1, "periods": 1, "effect_mean": 0.25, "effect_sd": 0, "assumed_sd": "estimated"}
    design = {"design": "group_sequential", "parameters": {"looks": 5, "futility": None}}
    level = {"control": "family_wise", "level": 0.025}
    cells = _against_rpact("two_arms", world, design, 400, threshold=level, checkpoint_every=400)
    yield "`group_sequential`, two arms, 400 patients, five looks", *cells

    table = scratch / "two.csv"
    table.write_text("subpopulation,prevalence,effect\nS,0.4,0.5\nR,0.6,0\n")
    world = {"subpopulations": table, "noise_sd": 1, "periods": 1, "candidates": 1}
    world["populations"] = {"subgroup": "S", "everyone": {}}
    design = {"design": "enrichment", "parameters": {"looks": 2, "keep_within": 0.15}}
    yield (
        "`enrichment`, two populations, 300 patients",
        *_against_rpact("enrichment", world, design, 300, threshold=level),
    )


def _first_run(folder: Path) -> tuple[str, str]:
    """With an empty cache of machine code."""
    run = cost([*_SYNTAX, "run"], cwd=folder, env=os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")})
    return f"{run.seconds:.0f} s", f"{run.cpu_seconds:.0f} s of CPU time, and {run.megabytes:,.0f} MB at most"


def paper(scratch: Path) -> Iterator[Line]:
    yield "The default run, with compiling", *_first_run(scratch)


def plan(scratch: Path) -> Iterator[Line]:
    cost([*_SYNTAX, "init", scratch])
    yield "The example of `syntax init`, with compiling", *_first_run(scratch)


def _log_options(folder: Path, subpopulations: int, patients: int) -> list[Any]:
    random = np.random.default_rng(0)
    table = folder / f"subpopulations-{patients}.csv"
    features = ([f"s{i}", *random.normal(size=2)] for i in range(subpopulations))
    table.write_text(csv_text(["subpopulation", "x", "y"], features))
    rows = []
    for patient in range(patients):
        turn, i = divmod(patient, subpopulations)
        rows.append([patient, f"s{i}", turn % 2, *random.normal(size=5).round(4)])
    log = folder / f"log-{patients}.csv"
    log.write_text(csv_text(["patient", "subpopulation", "arm", "pre_1", "pre_2", "pre_3", "pre_4", "outcome"], rows))
    return ["--subpopulations", table, "--patients", log]


def _cpu_seconds(command: list[Any]) -> float:
    return cost(command).cpu_seconds


def _as_it_grows(what: str, runs: dict[int, Callable[[], float]]) -> Line:
    small, large = in_turns(runs, rounds=5).values()
    return f"{what}, 10,000 patients", f"{large:.1f} s", f"{large / small:.1f} times as long as with 200"


def commands(scratch: Path) -> Iterator[Line]:
    sizes = (200, 10_000)
    logs = {patients: _log_options(scratch, 25, patients) for patients in sizes}
    for name in ("next", "analyze"):
        runs = {patients: partial(_cpu_seconds, [*_SYNTAX, name, *logs[patients]]) for patients in sizes}
        yield _as_it_grows(f"`syntax {name}`", runs)
    runs = {patients: partial(enrol_seconds, ledger_of(scratch, patients)) for patients in sizes}
    yield _as_it_grows("`syntax trial enrol`", runs)


PARTS = {part.__name__: part for part in (trial, survival, rpact, paper, plan, commands)}


def machine() -> str:
    name = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    processor = name[1] if name else platform.machine()
    software = f"Python {platform.python_version()} and numba {version('numba')}"
    return f"The machine has {processors()} cores of the type {processor}, with {software}."


def with_part(block: str, part: str, lines: list[Line], measured_on: str) -> str:
    """The table with one part's rows replaced. Rows from another machine are dropped."""
    earlier = block.splitlines() if block.endswith(measured_on) else []
    rows = []
    for name in PARTS:
        start = f"| `{name}` | "
        if name == part:
            rows += [f"{start}{' | '.join(line)} |" for line in lines]
        else:
            rows += [row for row in earlier if row.startswith(start)]
    return "\n".join([*_HEADER, *rows, "", measured_on])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=[*PARTS, "all"])
    asked = parser.parse_args().parts
    parts = list(PARTS) if "all" in asked else asked
    if "rpact" in parts and not shutil.which("Rscript"):
        parser.error("the part rpact needs Rscript on the PATH; conda-forge has it, with rpact, as r-rpact")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    threadpool_limits(1)
    manual = Manual()
    for part in parts:
        with tempfile.TemporaryDirectory() as scratch:
            lines = list(PARTS[part](Path(scratch)))
        manual.write(BLOCK, with_part(manual.read(BLOCK), part, lines, machine()))
        print("\n".join("; ".join(line) for line in lines), flush=True)


if __name__ == "__main__":
    main()
