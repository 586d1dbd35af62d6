"""What would reach a target that the horizon misses: more patients, or the lifting of a limit.

Longer trials are simulated, at the horizon's threshold and without checks. So the answer is an estimate.
"""

import math
from dataclasses import replace
from itertools import combinations
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ..model.limits import MAX_HORIZON
from ..support.errors import InputError
from .records import Outlook
from .run import Simulation
from .success import found_shares, scored_batches

_DOUBLINGS = 3
_MOST_TRIALS = 1000
_LIMITS = ("max_duration", "cap")
_LEAST_GROWTH = 1.02  # of the patients enrolled. With less, a longer horizon has changed nothing.
_NOTABLE_GAIN = 0.05  # in power


class _Tried(NamedTuple):
    horizon: int
    power: float
    enrolled: float


def _try(simulation: Simulation, horizon: int, threshold: float, trials: int) -> _Tried:
    longer = replace(simulation.resized(horizon), checkpoint_every=horizon).checked()
    shares: list[float] = []
    enrolled: list[int] = []
    for finished in scored_batches(longer, "outlook", trials, threshold):
        shares.extend(found_shares(finished, simulation.environment.goal)[:, -1])
        enrolled.extend(finished.curves["enrolled"][:, -1])
    return _Tried(horizon, float(np.mean(shares or [0])), float(np.mean(enrolled)))


def _between(short: _Tried, long: _Tried, target: float) -> int:
    """The probit of a power grows in step with the root of the patients. The answer has two or three digits."""
    probits = [NormalDist().inv_cdf(min(max(power, 1e-4), 1 - 1e-4)) for power in (target, short.power, long.power)]
    patients = np.interp(probits[0], probits[1:], np.sqrt([short.horizon, long.horizon])) ** 2
    step = 10 ** max(math.floor(math.log10(patients / 2)) - 1, 0)
    return min(step * math.floor(patients / step + 1), long.horizon)


def _search(simulation: Simulation, start: _Tried, target: float, threshold: float, trials: int) -> Outlook:
    most = int(min(simulation.environment.caps.sum(), MAX_HORIZON))
    short = start
    best = start.power  # a design that counts on patients for whom there is no time can get worse
    for _ in range(_DOUBLINGS):
        if short.horizon >= most:
            break
        try:
            long = _try(simulation, min(2 * short.horizon, most), threshold, trials)
        except InputError:  # a design may decline a trial that long
            break
        if long.power >= target:
            patients = _between(short, long, target)
            events = simulation.resized(patients).environment.settings.final_events
            return Outlook(patients=patients, events=events, longest=long.horizon, power=long.power)
        has_grown = long.enrolled > _LEAST_GROWTH * short.enrolled
        short = long
        best = max(best, long.power)
        if not has_grown:
            break
    return Outlook(patients=None, events=None, longest=short.horizon, power=best)


def outlook(simulation: Simulation, power: float, target: float, threshold: float, trials: int) -> Outlook:
    """`power` is what the horizon gives: the chance of the scenario's goal, or else the TPR."""
    trials = min(trials, _MOST_TRIALS)
    found = _search(simulation, _Tried(simulation.horizon, power, 0), target, threshold, trials)
    if found.patients:
        return found
    limits = [name for name in _LIMITS if name in simulation.environment.constraints()]
    for lifted in [*combinations(limits, 1), *combinations(limits, 2)]:
        free = replace(simulation, environment=simulation.environment.without(*lifted))
        start = _try(free, simulation.horizon, threshold, trials)
        if start.power >= target:
            return found.model_copy(update={"limits": list(lifted), "patients_without": simulation.horizon})
        without = _search(free, start, target, threshold, trials)
        if without.patients:
            return found.model_copy(update={"limits": list(lifted), "patients_without": without.patients})
        if without.power > found.power + _NOTABLE_GAIN and not found.limits:
            found.limits = list(lifted)
    return found
