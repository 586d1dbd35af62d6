"""What one design does under one scenario, from that scenario's shards."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..plan import PlannedScenario
from ..storage import Row
from .accumulator import Spread
from .moments import Moments
from .reading import open_shards, setting_aside_unfit
from .shards import Shard

SIZES = ("enrolled", "screened", "duration")


class Chance(NamedTuple):
    value: Any
    se: Any


class Characteristics(NamedTuple):
    """A design's operating characteristics. `chances` has `selected` and `null` by claim, and what `Chances` counts."""

    patients: int
    looks: list[int]  # at which it can stop, in outcomes or events
    final_events: int | None
    chances: dict[str, Chance]
    sizes: Row  # for each of SIZES that the environment has: its mean, with `_se` and `_p90`
    effects: np.ndarray | None  # of each population, if the claims are about such


def _chance(by_seed: list[Any], trials: int, clustered: bool) -> Chance:
    """From each seed's count of so many trials."""
    shares = np.array(by_seed) / trials
    chance = shares.mean(axis=0)
    variance = shares.var(axis=0) if clustered else chance * (1 - chance)
    draws = len(shares) if clustered else len(shares) * trials
    return Chance(chance, np.sqrt(variance / (draws - 1 or np.nan)))


def _sizes(shards: Iterable[Shard], clustered: bool) -> Row:
    moments = Moments(clustered)
    spreads = {name: Spread() for name in SIZES}
    for shard in shards:
        for columns in shard.groups(list(SIZES)):
            final = {name: values[-1:] for name, values in columns.items() if not np.isnan(values[-1, 0])}
            moments.add(shard.settings["seed"], {"trials": 1} | final)
            for name, values in final.items():
                spreads[name].add(values[0])
    sizes: Row = {}
    for name in final:
        mean = moments.rate(name)
        sizes |= {name: mean.value[0], f"{name}_se": moments.se(mean)[0], f"{name}_p90": spreads[name].columns()["p90"]}
    return sizes


def read_scenario(scenario: PlannedScenario, clustered: bool, results: Path) -> Characteristics:
    with setting_aside_unfit([scenario], results):
        footers = [shard.record for shard in open_shards(scenario, results)]
        sizes = _sizes(open_shards(scenario, results), clustered)
    first = footers[0]
    trials = first["settings"]["trials"]
    counts = [footer["subpopulations"] | footer["chances"] for footer in footers]
    names = ["selected", "null", *(name for name in first["chances"] if name != "effect")]
    effects = [seed["effect"] for seed in counts if "effect" in seed]
    return Characteristics(
        patients=first["checkpoints"][-1],
        looks=first["looks"] if "end" in names else [],
        final_events=first["final_events"],
        chances={name: _chance([seed[name] for seed in counts], trials, clustered) for name in names},
        sizes=sizes,
        effects=np.mean(effects, axis=0) / trials if effects else None,
    )
