"""The CPU time of an `enrichment` trial: against rpact's, and as the populations grow in number."""

import itertools
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

from measure import cpu_ms, in_turns
from threadpoolctl import threadpool_limits

from syntax_lib import simulate

_DESIGN = {"design": "enrichment", "parameters": {"looks": 2, "keep_within": 0.15}}
_LEVEL = {"control": "family_wise", "level": 0.025}
_FACTORS = {"marker": "ab", "sex": "fm", "age": "123", "region": "ew"}


def ours(world: dict[str, Any], horizon: int, trials: int, seeds: Any) -> float:
    """Each round has a new seed, or it would find all its boundaries in the cache."""
    world = world | {"noise_sd": 1, "periods": 1, "candidates": 1}
    run = partial(simulate, world, _DESIGN, horizon, threshold=_LEVEL)
    run(trials=16)  # fills the compile cache
    return cpu_ms(partial(run, trials=trials, seed=next(seeds))) / trials


def rpact() -> float:
    script = Path(__file__).with_suffix(".R")
    printed = shutil.which("Rscript") and subprocess.check_output(["Rscript", script], text=True)
    return float(printed or "nan")


def crossed(folder: Path, populations: int) -> dict[str, Any]:
    """Everyone, each level of four factors, and then pairs of levels. One marker's patients benefit."""
    cells = itertools.product(*_FACTORS.values())
    lines = [",".join(["".join(cell), *(f"level {c}" for c in cell), str(0.5 * (cell[0] == "a"))]) for cell in cells]
    (folder / "crossed.csv").write_text("\n".join([",".join(["subpopulation", *_FACTORS, "effect"]), *lines]))
    wheres = [
        dict(zip(factors, (f"level {level}" for level in levels), strict=True))
        for count in range(3)
        for factors in itertools.combinations(_FACTORS, count)
        for levels in itertools.product(*map(_FACTORS.get, factors))
    ]
    named = {f"P{i}": where for i, where in enumerate(wheres[:populations])}
    return {"subpopulations": folder / "crossed.csv", "populations": named}


def main() -> None:
    threadpool_limits(1)
    seeds = itertools.count()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "two.csv").write_text("subpopulation,prevalence,effect\nS,0.4,0.5\nR,0.6,0\n")
        two = {"subpopulations": folder / "two.csv", "populations": {"subgroup": "S", "everyone": {}}}
        runs = {"ours": partial(ours, two, 300, 10_000, seeds), "rpact": rpact}
        runs |= {str(count): partial(ours, crossed(folder, count), 540, 500, seeds) for count in (10, 30)}
        ms = in_turns(runs, 3)
    print(f"Two populations: {ms['ours']:.3f} ms, which is {ms['rpact'] / ms['ours']:.0f} times as fast as rpact")
    print(f"Ten populations: {ms['10']:.2f} ms. Thirty: {ms['30'] / ms['10']:.1f} times that")
    is_missed = ms["rpact"] < 10 * ms["ours"] or ms["30"] > 3 * ms["10"]
    sys.exit("The targets are 10 times as fast as rpact, and at most 3 times for thirty." if is_missed else 0)


if __name__ == "__main__":
    main()
