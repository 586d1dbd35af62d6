"""The worlds in which a design's error rate is checked: the planned one, and some that are made to break it."""

from dataclasses import replace
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from ..lanes.random import Random
from .population_nulls import cancelling_in_all, cancelling_in_one, outside_one
from .run import Alteration, Excess, Simulation

_NOISE_SPREAD = 0.2  # the SD of log sigma between subpopulations
_DRIFT = 0.5  # sigmas, from the first patient to the last
_SAMPLED_WORLDS = 64


class _Scale(NamedTuple):
    drift_words: str
    moderate_benefit: float | None  # for an environment that has no benefits. None stands for one sigma.


_SCALES = {
    "continuous": _Scale("half a sigma", None),
    "binary": _Scale("0.5 in log odds", 0.1),
    "time_to_event": _Scale("0.5 in log hazard", 0.3),
}


def no_benefit(baseline: np.ndarray, random: Random) -> np.ndarray:
    return np.zeros_like(baseline)


class Null(NamedTuple):
    """A world in which some claims have exactly the minimum effect, so that selecting one is a type I error."""

    name: str
    where: str  # describes it, as the end of a sentence that has "when" before it
    excess: Excess = no_benefit  # gives each subpopulation's benefit beyond the minimum effect
    noise: float | np.ndarray = 1.0  # multiplies sigma, or each subpopulation's
    drift: float = 0.0  # added to the environment's
    is_fixed: bool = False  # whether all trials share one draw of the baselines
    is_planned: bool = False  # whether nothing but the effects departs from the environment
    alteration: Alteration | None = None


ALL_NULL = Null("all null", "no subpopulation benefits", is_planned=True)
NO_NULL = "no subpopulation of this environment can have the minimum effect, so none can be null"


def with_settings(simulation: Simulation, **changes: Any) -> Simulation:
    """The same simulation, in an environment with these settings changed."""
    settings = simulation.environment.settings.model_copy(update=changes)
    return replace(simulation, environment=replace(simulation.environment, settings=settings))


def _typical_sizes(simulation: Simulation) -> tuple[float, float]:
    """The size of a benefit, and sigma. Rates and times have no sigma, so 1 on their log scale stands in."""
    environment = with_settings(simulation, redraw="trial").environment
    outcome = environment.settings.outcome
    world = environment.draw("size", np.arange(_SAMPLED_WORLDS))
    sigma = _root_mean_square(world.noise_sd) if outcome.has_sigma else 1.0
    benefit = _root_mean_square(environment.benefit(world, simulation.horizon))
    return benefit or _SCALES[outcome.name].moderate_benefit or sigma, sigma


def _root_mean_square(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _at_random(benefit: float, share: float) -> Excess:
    return lambda baseline, random: benefit * (random.uniform("null", baseline.shape[1]) < share)


def _at_high_baselines(benefit: float) -> Excess:
    return lambda baseline, _: benefit * (baseline > np.median(baseline, axis=1, keepdims=True))


def _at_every_other(benefit: float, first: int) -> Excess:
    def excess(baseline: np.ndarray, random: Random) -> np.ndarray:
        benefits = np.zeros_like(baseline)
        benefits[:, first::2] = benefit
        return benefits

    return excess


def _among_populations(simulation: Simulation, benefit: float) -> list[Null]:
    """Those that these populations allow. Hazard ratios that cancel are not within the null of a time to an event."""
    environment = simulation.environment
    outside = "those outside one population, drawn at random,"
    worlds = [
        ("others benefit", f"{outside} benefit", outside_one(environment, benefit)),
        ("others harmed", f"{outside} are harmed", outside_one(environment, -benefit)),
    ]
    if not environment.settings.outcome.is_censored:
        cancel = "effects cancel within one population, drawn at random, whose rarer subpopulations are"
        worlds += [
            ("cancelling, rare harmed", f"{cancel} harmed", cancelling_in_one(environment, 2 * benefit)),
            ("cancelling, rare helped", f"{cancel} helped", cancelling_in_one(environment, -2 * benefit)),
            ("cancelling in all", "effects cancel within every population", cancelling_in_all(environment, benefit)),
        ]
    return [Null(name, where, excess, is_planned=True) for name, where, excess in worlds if excess]


def partial_nulls(simulation: Simulation) -> list[Null]:
    """The planned world, with an effect in some subpopulations."""
    benefit, _ = _typical_sizes(simulation)
    if simulation.environment.own_claims:
        return _among_populations(simulation, benefit)
    nulls = [
        Null("half benefit", "a random half of the subpopulations benefit", _at_random(benefit, 0.5)),
        Null("half harmed", "a random half of the subpopulations are harmed", _at_random(-benefit, 0.5)),
        # Effects that follow the baselines are the hardest case for a design that borrows.
        Null("high baselines benefit", "the subpopulations with high baselines benefit", _at_high_baselines(benefit)),
    ]
    return [null._replace(is_planned=True) for null in nulls]


def _unequal_noise(subpopulations: int) -> np.ndarray:
    """Factors on sigma, from the smallest up: evenly spaced log-normal quantiles, at the same mean variance."""
    quantiles = np.array([NormalDist().inv_cdf((i + 0.5) / subpopulations) for i in range(subpopulations)])
    factors = np.exp(_NOISE_SPREAD * quantiles)
    return factors / _root_mean_square(factors)


def harder_nulls(simulation: Simulation) -> list[Null]:
    """Worlds that depart from the planned one."""
    settings = simulation.environment.settings
    benefit, sigma = _typical_sizes(simulation)
    noise = _unequal_noise(simulation.environment.size)
    drift = settings.sign * _DRIFT * sigma * 100 / simulation.horizon  # for every 100 patients

    large = "a benefit of three times the planned size"
    unequal = f"the subpopulations' sigmas range from {noise[0]:.2f} to {noise[-1]:.2f} times the planned one"
    shift = f"{_SCALES[settings.outcome_type].drift_words} over the recruiting period"
    fixed = "all trials share one draw of the baselines, and"
    departures = [
        Null("sigma 20% higher", "sigma is 20% higher than planned", noise=1.2),
        Null("sigma 20% lower", "sigma is 20% lower than planned", noise=0.8),
        Null("unequal variances", unequal, noise=noise),
        Null("drift to better", f"outcomes improve by {shift}", drift=drift),
        Null("drift to worse", f"outcomes worsen by {shift}", drift=-drift),
        Null("fixed world, all null", f"{fixed} no subpopulation benefits", is_fixed=True),
    ]
    if simulation.environment.own_claims:
        subgroup = outside_one(simulation.environment, 3 * benefit)
        if subgroup is None:
            return departures
        helped = f"those outside one population, drawn at random, have {large}"
        in_fixed = Null("fixed world, subgroup helped a lot", f"{fixed} {helped}", subgroup, is_fixed=True)
        return [Null("subgroup helped a lot", helped, subgroup), *departures, in_fixed]
    odd = _at_every_other(benefit, first=0)
    even = _at_every_other(benefit, first=1)
    return [
        Null("most helped a lot", f"80% of the subpopulations have {large}", _at_random(3 * benefit, 0.8)),
        *departures,
        Null("fixed world, odd benefit", f"{fixed} the odd-numbered ones benefit", odd, is_fixed=True),
        Null("fixed world, even benefit", f"{fixed} the even-numbered ones benefit", even, is_fixed=True),
    ]
