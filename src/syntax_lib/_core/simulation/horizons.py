"""The trials of growing size from which a power curve, and so a sample size, is found."""

import math
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import count, takewhile

from ..support.errors import InputError
from .run import Simulation

_NEAR = 1.12  # two horizons within this factor tell much the same
_CURVE_POINTS = 30


def _ladder(simulation: Simulation) -> Iterator[int]:
    """Shorter horizons with whole patients in each cell, each about 1.4 times the last. All sweeps share them."""
    rungs = (2 * simulation.environment.size * round(2 ** (step / 2)) for step in count(1))
    return takewhile(lambda rung: rung < simulation.horizon, rungs)


def for_power_curve(simulation: Simulation, horizon: int) -> Simulation:
    """At this horizon, with just the checkpoints that a power curve reads."""
    # The checkpoints of a design that plans around its horizon do not stand for shorter trials.
    points = 1 if simulation.uses_horizon else _CURVE_POINTS
    return replace(simulation.resized(horizon), checkpoint_every=math.ceil(horizon / points)).checked()


def _rung(simulation: Simulation, horizon: int) -> Iterator[Simulation]:
    with suppress(InputError):  # a design may decline a trial that short
        yield for_power_curve(replace(simulation, is_rung=True), horizon)


def shorter_trials(simulation: Simulation, given: Collection[int] = ()) -> Iterator[Simulation]:
    """From the shortest up. The `given` horizons are simulated anyway, so they replace the rungs near them."""
    if simulation.environment.settings.is_event_driven:  # the given ones have all of the events, and a rung its share
        given = ()
    horizons = {horizon for horizon in given if horizon < simulation.horizon}
    for rung in _ladder(simulation):
        if not any(1 / _NEAR < rung / horizon < _NEAR for horizon in given):
            horizons.add(rung)
    for horizon in sorted(horizons):
        if horizon in given:
            yield replace(simulation, horizon=horizon)
        else:
            yield from _rung(simulation, horizon)


def halved_trials(simulation: Simulation) -> Iterator[Simulation]:
    """A rougher curve than that of `shorter_trials`, at a third of its cost. From the shortest up."""
    halves = (simulation.horizon // 2**times for times in count(1))
    for horizon in sorted(takewhile(lambda half: half >= 4 * simulation.environment.size, halves)):
        yield from _rung(simulation, horizon)
