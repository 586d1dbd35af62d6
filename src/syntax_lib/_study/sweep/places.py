"""Where each shard lies in the results folder."""

from typing import Any, NamedTuple

from ..._core.support.digests import fingerprint
from ..config.axes import threshold_text
from ..config.cases import Case
from ..storage import partition

STORES = ("shards", "thresholds", "constraints", "horizons", "scenarios")  # the folders that hold shards


class Place(NamedTuple):
    """Where the shards of one run lie. These are the wildcards of the rule `shard`, but for the seed."""

    store: str
    environment: str
    horizon: int | str  # "sized" if it is the sample size, which is not known yet
    algorithm: str
    lam: str
    name: str

    def shard(self, seed: int) -> str:
        case = f"environment={self.environment}/horizon={self.horizon}/algorithm={self.algorithm}/lambda={self.lam}"
        return f"{self.store}/{case}/seed={seed}/{self.name}.parquet"


def lambda_text(lam: float | str | None) -> str | None:
    """A number keeps its decimal point, so that no reader takes the partition for integers."""
    return None if lam is None else str(lam)


def _usual_place(case: Case) -> Place:
    simulation = case.simulation
    return Place(
        store="shards",
        environment=partition(case.point.label),
        horizon=simulation.horizon,
        algorithm=partition(simulation.design.label),
        lam=lambda_text(simulation.lam) or "none",
        name="trials",
    )


class Places:
    """Gives out places, so that runs with different settings never share one."""

    def __init__(self) -> None:
        self.taken: dict[Place, dict[str, Any]] = {}  # with the settings of the shards there

    def of_case(self, case: Case, settings: dict[str, Any]) -> Place:
        """shards/ holds each partition at its first threshold alone, so that grouping by folder never mixes two."""
        usual = _usual_place(case)
        name = "trials-" + threshold_text(case.experiment.threshold).replace("=", "-")
        if case.lifted:
            places = [usual._replace(store="constraints", name=f"{name}-without-{case.lifted}")]
        elif case.simulation.is_rung:
            places = [usual._replace(store="horizons", name=name)]
        else:
            places = [usual, usual._replace(store="thresholds", name=name)]
        return self._first_free(places, settings)

    def of_scenario(self, case: Case, scenario: str, settings: dict[str, Any], is_sized: bool) -> Place:
        place = _usual_place(case)._replace(store="scenarios", name=f"trials-{partition(scenario)}")
        if is_sized:
            place = place._replace(horizon="sized")
        return self._first_free([place], settings)

    def _first_free(self, places: list[Place], settings: dict[str, Any]) -> Place:
        """The first place that no other settings have taken. After these comes one that is named after the settings."""
        last = places[-1]
        places = [*places, last._replace(name=f"{last.name}-{fingerprint(settings)}")]
        return next(place for place in places if self.taken.setdefault(place, settings) == settings)
