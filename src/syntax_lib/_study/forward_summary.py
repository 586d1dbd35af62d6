"""The populations that simulated pilots take forward, for the planning report."""

from collections import Counter

import numpy as np

from .._core.environments.environment import Environment
from .._core.simulation.scoring import Finished
from .assessment_record import Forwarded
from .forward import Forward, named_populations, take_forward, takes_forward

PLANNED_CHANCE = 0.8
_MOST_LISTED = 6
_MOST_TRIALS = 20_000


class Forwards:
    """What simulated pilots took forward, and what would have come of it."""

    def __init__(self, environment: Environment) -> None:
        self._environment = environment
        self._trials = 0
        self._found: list[tuple[Forward, float]] = []  # each with its true benefit

    def add(self, finished: Finished) -> None:
        trials = finished.trials
        if not takes_forward(trials.design) or self._trials >= _MOST_TRIALS:
            return
        self._trials += len(finished.numbers)
        environment = self._environment
        factors = getattr(environment.population, "factors", {})
        named = environment.own_claims or named_populations(environment.labels, factors)
        found = take_forward(trials, named, environment.own_claims is not None, trials.thresholds[-1])
        for forward, truth in zip(found[: len(finished.numbers)], finished.subpopulation_benefit, strict=False):
            if forward:
                self._found.append((forward, float(forward.shares @ truth)))

    def summary(self) -> list[Forwarded]:
        """For any population, and then for the commonest ones."""
        rows = [self._row("Any", self._found)] if self._found else []
        for label, _ in Counter(forward.label for forward, _ in self._found).most_common(_MOST_LISTED):
            rows.append(self._row(label, [each for each in self._found if each[0].label == label]))
        return rows

    def _row(self, label: str, found: list[tuple[Forward, float]]) -> Forwarded:
        sizes = []
        powers = []
        for forward, truth in found:
            if patients := forward.patients(PLANNED_CHANCE):
                sizes.append(patients)
                powers.append(forward.power(patients, truth))
        return Forwarded(
            label=label,
            share=len(found) / self._trials,
            estimate=np.mean([forward.benefit for forward, _ in found]),
            truth=np.mean([truth for _, truth in found]),
            sized=len(sizes) / len(found),
            patients=round(np.median(sizes)) if sizes else None,
            chance=np.mean(powers) if sizes else None,
        )
