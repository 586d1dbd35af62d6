"""Every performance figure beside its target. Run it on an otherwise idle machine; docs/performance.md explains."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from measure import Cost, cost, cpu_ms, in_turns
from serial_share import TRACING, projected_gain, read_times, serial_seconds
from threadpoolctl import threadpool_limits

from syntax_lib import simulate
from syntax_lib._cli.example import example_tables
from syntax_lib._core.lanes.random import Random
from syntax_lib._readers import csv_text
from syntax_lib._study.workers import CAN_FORK, processors

HERE = Path(__file__).resolve().parent
Line = tuple[str, str, bool | None]  # what was measured, the figure, and whether it meets its target, if it has one
_NO_RELEASE: Line = ("The comparison with the last release", "skipped: give --released", None)
_PLAN = """
seeds: 1
trials: {trials}
environments: {{{environments}}}
experiments:
  - name: plan
    horizons: [600]
    algorithms: [conventional, ancova, group_sequential, syntax_exact]
    threshold: {{control: worst_subpopulation, level: 0.05}}
    {asked}
"""
_CLINIC = (
    "history: {file: ../history.csv, subpopulation: [sex, age], pre: [screening, baseline], outcome: week_12}, "
    "assumed_sd: estimated, lower_is_better: true, candidates: 1, accrual_rate: 4, follow_up: 16, dropout: 0.05, "
    "interim: {at: [100, 200, 300]}"
)
_TRUTHS = {
    "nowhere": "effect_sd: 0",
    "women_only": "subpopulations: ../women.csv",
    "everywhere": "effect_mean: -8, effect_sd: 0",
}
_ENVIRONMENTS = """environments: [nowhere, women_only, everywhere]
    target_tpr: 0.8"""
_SCENARIOS = """environments: [clinic]
    scenarios: {nowhere: {effect: 0}, women_only: {effect: -8, where: {sex: female}}, everywhere: {effect: -8}}
    target: {scenario: women_only, claim: female / 55-69, power: 0.8}"""
_TRIALS_ON_REQUEST = """
import sys, time
from syntax_lib import simulate
for _ in sys.stdin:
    start = time.process_time()
    simulate({}, "syntax", 400, 4000)
    print((time.process_time() - start) / 4, flush=True)
"""


def _environment(checkout: Path, *paths: Path, **variables: Path) -> dict[str, str]:
    path = os.pathsep.join(map(str, [checkout / "src", *paths]))
    return os.environ | {"PYTHONPATH": path} | {name: str(value) for name, value in variables.items()}


@dataclass
class Bench:
    folder: Path  # for scratch
    released: Path | None
    yardsticks: list[Path]
    rounds: int  # of the cold runs

    @property
    def project(self) -> Path:
        return self.folder / "project"

    def workflow(
        self, config: str, *arguments: str, cores: int = 16, checkout: Path = HERE.parent, cold: bool = False
    ) -> Cost:
        """A run in an empty folder. It leaves its machine code in the scratch folder, with its CPU times."""
        cache, times = self.folder / ("cache" if checkout == HERE.parent else "other-cache"), self.folder / "times"
        for folder in [self.project] + [cache] * cold:
            shutil.rmtree(folder, ignore_errors=True)
        self.project.mkdir()
        (self.project / "config.yaml").write_text(config)
        times.write_text("")
        command = [sys.executable, "-m", "syntax_lib", "run", "--cores", cores, *arguments]
        environment = _environment(checkout, TRACING, NUMBA_CACHE_DIR=cache, CPU_TIMES=times)
        return cost(command, cwd=self.project, env=environment)

    def compile(self) -> None:
        if not (self.folder / "cache").exists():
            self.workflow("seeds: 1\ntrials: 16")


def trial(bench: Bench) -> Iterator[Line]:
    def milliseconds(process: Any) -> float:
        print(file=process.stdin, flush=True)
        return float(process.stdout.readline())

    if not bench.released:
        yield _NO_RELEASE
        return
    start = partial(subprocess.Popen, [sys.executable, "-c", _TRIALS_ON_REQUEST], text=True)
    with (
        start(stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=_environment(bench.released)) as before,
        start(stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=_environment(HERE.parent)) as after,
    ):
        old, new = in_turns({"old": partial(milliseconds, before), "new": partial(milliseconds, after)}, 15).values()
    figure = f"{new / old:.2f} times the time: {new:.3f} and {old:.3f} ms"
    yield "A SYNTAX trial against the last release (no slower)", figure, new <= old


def peers(bench: Bench) -> Iterator[Line]:
    """The same trial as in peers.R. One pre-treatment value is the fewest that a world has, and it is unrelated."""
    world = {"subpopulations": 1, "periods": 2, "effect_mean": 0.25, "effect_sd": 0, "assumed_sd": "estimated"}
    design = {"design": "group_sequential", "parameters": {"looks": 5, "futility": None}}
    level, trials, power = {"control": "worst_subpopulation", "level": 0.025}, 20_000, {}

    def ours() -> None:
        rows = simulate(world, design, 400, trials, threshold=level, checkpoint_every=400)
        power["ours"] = rows["tp"].to_numpy()[rows["patients"].to_numpy() == 400].mean()

    def theirs(peer: str) -> float:
        printed = shutil.which("Rscript") and subprocess.check_output(["Rscript", HERE / "peers.R", peer], text=True)
        ms, power[peer] = map(float, (printed or "nan nan").split())
        return ms

    ms = in_turns(
        {"ours": lambda: cpu_ms(ours) / trials} | {peer: partial(theirs, peer) for peer in ("rpact", "adaptr")}, 5
    )
    for peer in ("rpact", "adaptr"):
        what, ratio = f"A two-arm trial with five looks against {peer} (faster)", ms[peer] / ms["ours"]
        figure = f"{ratio:.2f} times as fast: {ms['ours']:.3f} and {ms[peer]:.3f} ms"
        figure += f", power {power['ours']:.3f} and {power[peer]:.3f}"
        yield (what, "skipped: not installed", None) if np.isnan(ratio) else (what, figure, ratio > 1)


def cold(bench: Bench) -> Iterator[Line]:
    checkouts = [HERE.parent, *filter(None, [bench.released])]
    sweep = (HERE.parent / "config" / "config.yaml").read_text()
    costs = np.array([[bench.workflow(sweep, checkout=at, cold=True) for at in checkouts] for _ in range(bench.rounds)])
    new, *released = (Cost(*values) for values in np.median(costs, axis=0))
    yield "The cold default run (1000 MB)", f"{new.seconds:.0f} s, {new.megabytes:.0f} MB", new.megabytes < 1000
    for old in released:
        ratio = new.seconds / old.seconds
        figure = f"{ratio:.2f} of {old.seconds:.0f} s; CPU {new.cpu_seconds:.0f} and {old.cpu_seconds:.0f} s"
        yield "Its time against the last release (at most 1.15 times)", figure, ratio <= 1.15
    if not released:
        yield _NO_RELEASE


def plan(bench: Bench) -> Iterator[Line]:
    """Three truths as scenarios, against the three environments that the last release needs for them."""
    (bench.folder / "history.csv").write_text(example_tables()["history.csv"])
    groups = [(sex, age, -8 * (sex == "female")) for sex in ("female", "male") for age in ("40-54", "55-69", "70-84")]
    (bench.folder / "women.csv").write_text(csv_text(["sex", "age", "effect"], groups))

    if not bench.released:
        yield _NO_RELEASE
        return
    environments = ", ".join(f"{name}: {{{_CLINIC}, {effects}}}" for name, effects in _TRUTHS.items())
    plans = {
        HERE.parent: partial(_PLAN.format, environments=f"clinic: {{{_CLINIC}}}", asked=_SCENARIOS),
        bench.released: partial(_PLAN.format, environments=environments, asked=_ENVIRONMENTS),
    }
    # An installed package has its bytecode, and a project that has run before has its machine code.
    with mock.patch.dict(os.environ, PYTHONDONTWRITEBYTECODE="", PYTHONPYCACHEPREFIX=str(bench.folder / "bytecode")):
        for checkout, config in plans.items():
            bench.workflow(config(trials=16), checkout=checkout)
        for trials in (1000, 3000):
            new, old = (bench.workflow(config(trials=trials), checkout=at).cpu_seconds for at, config in plans.items())
            what = f"3 scenarios against 3 environments, {trials:,} trials (a third)"
            yield what, f"{new / old:.2f}: {new:.0f} and {old:.0f} CPU s", 3 * new <= old


def serial(bench: Bench) -> Iterator[Line]:
    if not CAN_FORK or processors() < 2:
        yield "The serial share", "skipped: it needs Linux and 2 cores", None
        return
    bench.compile()
    runs = []
    for name, trials, most in [("the default run", 1000, 0.2), ("10 times the default trials", 10_000, 0.05)]:
        runs.append(run := bench.workflow(f"trials: {trials}"))
        times = read_times(bench.folder / "times")
        share = serial_seconds(times) / run.cpu_seconds
        figure = f"{share:.1%} of {run.cpu_seconds:.0f} CPU s"
        yield f"Serial share of {name} (at most {most:.0%})", figure, share <= most
        yield "  Projected, not measured: 16 cores against 1", f"{projected_gain(share, 16):.1f} times as fast", None
        for owner, parts in times.items():
            yield f"  CPU s of {owner}: own, longest task, all tasks", "{:.1f}, {:.1f}, {:.1f}".format(*parts), None
    ratio, megabytes = runs[1].seconds / runs[0].seconds, runs[1].megabytes
    figure = f"{ratio:.1f} times {runs[0].seconds:.0f} s, {megabytes:.0f} MB"
    yield "10 times the default trials (11 times the time, 2000 MB)", figure, ratio <= 11 and megabytes < 2000


def kernels(bench: Bench) -> Iterator[Line]:
    def trial(design: str, k: int = 25, trials: int = 4096) -> float:
        world = {"subpopulations": k}
        return cpu_ms(lambda: simulate(world, design, 16 * k, trials, checkpoint_every=2 * k // 5)) / trials

    normals, random = 400 * 5 + 25 * 5 + 5 * 5, np.random.default_rng(0)  # patients, subpopulations, periods
    ms = in_turns(
        {
            **{
                str(file): lambda file=file: float(subprocess.check_output([sys.executable, file, "4"]))
                for file in bench.yardsticks
            },
            **{design: lambda design=design: trial(design) for design in ("syntax", "syntax_plus", "conventional")},
            "wide": lambda: trial("syntax", 250, 64),
            "numpy": lambda: cpu_ms(lambda: [random.standard_normal((64, normals)) for _ in range(64)]) / 4096,
            "ours": lambda: cpu_ms(lambda: [Random(0, np.arange(64)).normal("a", normals) for _ in range(64)]) / 4096,
        },
        rounds=9,
    )
    for file in bench.yardsticks:
        ratio = ms[str(file)] / ms["syntax"]
        yield (
            f"SYNTAX against {file.name} (2,200 times)",
            f"{ratio:.0f}: {ms['syntax']:.3f} and {ms[str(file)]:.0f} ms",
            ratio >= 2200,
        )
    for what, ratio, most in [
        ("syntax_plus against SYNTAX", ms["syntax_plus"] / ms["syntax"], 4),
        ("conventional against NumPy's draw of its random numbers", ms["conventional"] / ms["numpy"], 2),
        ("conventional against our own draw of them", ms["conventional"] / ms["ours"], 2),
        ("Cost of a patient at K = 250 against K = 25", ms["wide"] / 10 / ms["syntax"], 12),
    ]:
        yield f"{what} (at most {most})", f"{ratio:.2f}", ratio <= most


def cores(bench: Bench) -> Iterator[Line]:
    def span(count: int) -> float:
        bench.workflow("seeds: 3", "--until", "shard", cores=count)
        return float(np.ptp([path.stat().st_mtime for path in bench.project.glob("results/shards/**/*.parquet")]))

    bench.compile()
    seconds = in_turns({"one": lambda: span(1), "two": lambda: span(2)}, rounds=3)
    ratio = seconds["one"] / seconds["two"]
    yield "2 cores against 1, first shard to last (at least 1.7)", f"{ratio:.2f}", ratio >= 1.7


def scale(bench: Bench) -> Iterator[Line]:
    case = "name: a, environments: diminishing, horizons: 200, algorithms: syntax"
    sweep = f"seeds: 100\nexperiments: {{{case}, lambdas: {list(range(100))}}}"
    seconds = bench.workflow(sweep, "--dry-run").seconds
    yield "Planning 10,000 shards (60 s)", f"{seconds:.0f} s", seconds < 60

    bench.compile()
    one = f"seeds: 1\nexperiments: {{{case}}}\ntrials: "
    few, many = (bench.workflow(f"{one}{n}", "results/summary.csv").megabytes for n in (10**5, 10**6))
    yield "Memory for 1,000,000 trials against 100,000 (flat)", f"{many:.0f} and {few:.0f} MB", many < 1.2 * few


def commands(bench: Bench) -> Iterator[Line]:
    random, files = np.random.default_rng(0), {}
    for k, n in ((100, 10_000), (1000, 100_000)):
        groups, log = bench.folder / f"groups{k}.csv", bench.folder / f"log{k}.csv"
        groups.write_text(csv_text(["subpopulation", "x", "y"], ([f"s{i}", *random.normal(size=2)] for i in range(k))))
        columns = ["patient", "subpopulation", "arm", "pre_1", "pre_2", "pre_3", "pre_4", "outcome"]
        log.write_text(
            csv_text(columns, ([i, f"s{i % k}", i // k % 2, *random.normal(size=5).round(4)] for i in range(n)))
        )
        files[f"{n}"] = ["--subpopulations", groups, "--patients", log]
    for name in ("next", "analyze"):
        command = [sys.executable, "-m", "syntax_lib", name]
        small, large = in_turns({n: lambda c=command + f: cost(c).seconds for n, f in files.items()}, rounds=5).values()
        yield f"syntax {name}, 100 subpopulations and 10,000 patients (2 s)", f"{small:.2f} s", small < 2
        yield f"syntax {name}, 10 times both (at most 10 times)", f"{large / small:.1f}", large < 10 * small


if __name__ == "__main__":
    parts = {part.__name__: part for part in (trial, peers, cold, plan, serial, kernels, commands, cores, scale)}
    others = ", ".join(f.name for f in sorted(HERE.glob("*.py")) if "__main__" in f.read_text() and f.stem != "run")
    parser = argparse.ArgumentParser(description=__doc__, epilog=f"These scripts run on their own: {others}.")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--released", type=Path, metavar="DIR", help="a checkout of the last release, to compare with")
    parser.add_argument("--rounds", type=int, default=1, help="of the cold runs, which take minutes")
    parser.add_argument("--yardstick", type=Path, help="a further script that takes TRIALS and prints ms for a trial")
    options = parser.parse_args()
    if options.released and not (options.released / "src" / "syntax_lib").is_dir():
        parser.error(f"{options.released} is not a checkout: it has no src/syntax_lib")
    if options.rounds < 1:
        parser.error("--rounds should be at least 1")
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    threadpool_limits(1)
    with tempfile.TemporaryDirectory() as scratch:
        # A copy, so that the checkout stays as it is.
        released = options.released and shutil.copytree(options.released, Path(scratch, "released"))
        bench = Bench(Path(scratch), released, [HERE / "dense.py", *filter(None, [options.yardstick])], options.rounds)
        for part in options.only:
            for what, figure, met in parts[part](bench):
                print(f"{what:<66} {'' if met is None else 'met' if met else 'MISSED':<7} {figure}", flush=True)
