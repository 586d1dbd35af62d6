"""An environment: its settings and subpopulations, and the worlds that it draws."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..fits.shape_numpy import awkward_shape
from ..lanes.lanes import LANES
from ..lanes.random import Random
from ..lanes.stages import Step
from ..model.claims import ClaimSet
from ..model.patient import Patient
from ..model.subpopulations import Subpopulations
from ..model.trial import Trial
from ..plugins.plugin import Plugin
from ..protocol import Protocol
from ..support.digests import fingerprint
from . import binary, continuous, time_to_event
from .generator import Generator
from .history.resampling import Resampling
from .history.sample import Covariates
from .patients import truth_of
from .plugin import plugin_patients, plugin_world
from .scenario import Goal, Scenario
from .settings import EnvironmentSettings
from .world import World, factor_model

_UNCONSTRAINED = EnvironmentSettings()
_GENERATORS = {"continuous": continuous.GENERATOR, "binary": binary.GENERATOR, "time_to_event": time_to_event.GENERATOR}


def _random_window(panel: np.ndarray, periods: int, random: Random) -> np.ndarray:
    """[n, K, periods] of consecutive times, from [K, times]."""
    starts = (random.uniform("window", 1) * (panel.shape[1] - periods + 1)).astype(int)
    return panel[:, starts + np.arange(periods)].swapaxes(0, 1)


@dataclass(frozen=True)
class Environment:
    settings: EnvironmentSettings
    population: Subpopulations | None = None
    plugin: Plugin | None = None
    history: Resampling | None = None
    own_claims: ClaimSet | None = None  # in place of one for each subpopulation
    scenario: Scenario | None = None  # in place of all other effects

    @property
    def size(self) -> int:
        return len(self.labels)

    @cached_property
    def labels(self) -> tuple[str, ...]:
        if self.population:
            return self.population.labels
        return tuple(f"S{i + 1}" for i in range(self.settings.subpopulations))

    @cached_property
    def claims(self) -> ClaimSet:
        return self.own_claims or ClaimSet.one_for_each(self.labels)

    @property
    def claim_noun(self) -> str:
        return "population" if self.own_claims else "subpopulation"

    @property
    def goal(self) -> Goal | None:
        return self.scenario.goal if self.scenario else None

    @cached_property
    def has_oracle(self) -> bool:
        if self.plugin:
            return self.draw(0, np.arange(LANES)).oracle_lambda is not None
        return self.population is None and self.settings.periods > 1

    @cached_property
    def prevalence(self) -> np.ndarray:
        given = self.population.prevalence if self.population else None
        return np.full(self.size, 1 / self.size) if given is None else given

    @cached_property
    def caps(self) -> np.ndarray:
        """The most patients that each subpopulation can give."""
        if self.population:
            return self.population.limits(self.settings.cap)
        return np.full(self.size, self.settings.cap or math.inf, dtype=float)

    @property
    def control_levels(self) -> np.ndarray | None:
        """Each subpopulation's rate or median without treatment, if its table gives them."""
        if not self.population:
            return None
        return self.population.control_rate if self.settings.outcome.is_binary else self.population.control_median

    @property
    def sigma(self) -> float | None:
        """What designs take sigma to be, or None if they estimate it."""
        assumed = self.settings.assumed_sd
        if assumed in ("estimated", "separate") or not self.settings.outcome.has_sigma:
            return None
        return self.settings.noise_sd if assumed == "known" else float(assumed)

    @property
    def covariates(self) -> Covariates | None:
        """Only a history has any."""
        return self.history.sample.covariates if self.history else None

    @property
    def covariate_columns(self) -> int:
        return self.covariates.columns.shape[1] if self.covariates else 0

    @cached_property
    def outcome_shape(self) -> str | None:
        """As in `Protocol`."""
        if not (self.history and self.settings.outcome.has_sigma and self.settings.minimum_effect):
            return None
        return awkward_shape(self.history.sample.outcome, self.history.sample.subpopulation)

    @cached_property
    def identity(self) -> dict[str, Any]:
        """All that the results depend on. Files count by what was read from them, not by where they lie."""
        identity = self.settings.model_dump(mode="json", include=set(EnvironmentSettings.model_fields))
        identity["subpopulations"] = self.size
        identity["plugin"] = self.plugin and self.plugin.digest
        if table := self.population:
            arrays = (table.features, table.means, table.effect, self.prevalence, self.caps)
            identity["tables"] = fingerprint([table.labels, *(a if a is None else a.tolist() for a in arrays)])
            if table.levels.size:
                identity["factors"] = fingerprint(table.levels.tolist())
        if self.control_levels is not None:
            identity["control_levels"] = self.control_levels.tolist()
        if self.history:
            identity["history"] = self.history.sample.digest
        if self.own_claims:
            identity["claims"] = [self.claims.labels, self.claims.members]
        if self.scenario:
            identity["scenario"] = self.scenario._asdict()
        return identity

    def constraints(self) -> list[str]:
        """The recruitment constraints that are switched on."""
        given = dict(self.settings) | {"outcome_delay": self.settings.delay, "dropout": self.settings.mean_dropout}
        active = [name for name in EnvironmentSettings.CONSTRAINTS if given[name] != getattr(_UNCONSTRAINED, name)]
        table_caps = self.population.cap if self.population else None
        if table_caps is not None and np.isfinite(table_caps).any() and "cap" not in active:
            active.append("cap")
        return active

    def without(self, *constraints: str) -> Self:
        if "outcome_delay" in constraints:  # the calendar's delay goes too, but censoring is part of the outcome
            constraints += ("accrual_rate" if self.settings.outcome.is_censored else "follow_up",)
        if "dropout" in constraints:
            constraints += ("dropout_treated",)
        settings = self.settings.model_copy(update={name: getattr(_UNCONSTRAINED, name) for name in constraints})
        if "cap" in constraints and self.population:
            return replace(self, settings=settings, population=replace(self.population, cap=None))
        return replace(self, settings=settings)

    def under(self, scenario: Scenario) -> Self:
        """With that scenario's effects. Its own are reset, so that they do not tell equal worlds apart."""
        settings = self.settings.model_copy(update={"effect_mean": 0.0, "effect_sd": 0.0, "effect_share": 1.0})
        return replace(self, settings=settings, scenario=scenario)

    @property
    def _generator(self) -> Generator:
        return _GENERATORS[self.settings.outcome_type]

    def draw(self, seed: int | str, trials: np.ndarray) -> World:
        """A world for each of these trials, from a history, a panel, a plug-in or the paper's factor model."""
        settings = self.settings
        table = self.population
        random = Random(seed, trials if settings.redraw == "trial" else np.zeros_like(trials))
        effect = self._effects(random)
        noise_sd = np.full(effect.shape, settings.noise_sd)
        if spread := settings.noise_spread:
            noise_sd *= np.exp(spread * random.normal("noise_sd", self.size) - spread**2)

        if table and self.history:
            return self.history.world(settings, table.features, effect)
        if table and table.means is not None:
            baseline = _random_window(self._generator.from_panel(settings, table.means), settings.periods, random)
            return World(table.features[None], baseline, effect, noise_sd, None)
        if self.plugin:
            world = plugin_world(self.plugin, settings, random, effect, noise_sd)
            if self.scenario:  # a plug-in may have drawn effects of its own
                world = world._replace(effect=self._effects(random))
        else:
            world = factor_model(settings, random, table.features if table else None, effect, noise_sd)
        own = None if self.control_levels is None else self.control_levels[:, None]
        return world._replace(baseline=world.baseline + self._generator.control_level(settings, own))

    def _effects(self, random: Random) -> np.ndarray:
        settings = self.settings
        effect = settings.effect_mean + settings.effect_sd * random.normal("effects", self.size)
        if self.scenario:
            effect += self.scenario.effects
        elif self.population and self.population.effect is not None:
            effect += self.population.effect
        if settings.effect_share < 1:
            effect[random.uniform("effects", self.size) >= settings.effect_share] = 0
        return effect

    def benefit(self, world: World, horizon: int = 1) -> np.ndarray:
        """[n, K] of being assigned the treatment, beyond the minimum effect, on the scale that is reported.

        The horizon matters only for a risk difference under drift.
        """
        settings = self.settings
        benefit = settings.sign * self._generator.reported_effect(settings, world, horizon) - settings.minimum_effect
        rounding = self._generator.accuracy * abs(settings.minimum_effect)
        benefit[np.abs(benefit) <= rounding] = 0  # 0.1 + 0.2 is no more than 0.3
        return benefit

    def beyond_null(self, benefit: np.ndarray) -> np.ndarray:
        """[n, C] from [n, K] benefits. It is above 0 where a claim is true, and 0 on the boundary of its null.

        A stratified log-rank test weights by events, so its null is that none of a population's members benefits.
        """
        if not (self.own_claims and self.settings.outcome.is_censored):
            return self.claims.mean(benefit, self.prevalence)
        members, starts = self.claims.flat
        return np.maximum.reduceat(benefit[:, members], starts[:-1], axis=1)

    def with_benefit(self, world: World, benefit: np.ndarray, horizon: int = 1) -> World:
        """The same world, but for its effects. A benefit that no rate can give is matched as nearly as it can be."""
        reported = self.settings.as_effect(benefit)
        return world._replace(effect=self._generator.effect_for(self.settings, world, reported, horizon))

    def patients(self, world: World, seed: int | str, trial: Trial, recruit: Patient) -> list[Step]:
        """The steps that measure each new patient."""
        truth = truth_of(self.settings, world, seed, trial)
        if self.history:
            return self.history.patients(self.settings, world, truth, recruit)
        if self.plugin and self.plugin.defines("draw_patient"):
            return plugin_patients(self.plugin, self.settings, world, seed, truth, recruit)
        return self._generator.patients(self.settings, world, truth, recruit)

    def protocol(self, horizon: int, control: str, level: float) -> Protocol:
        return Protocol(
            **self.settings.conduct(),
            subpopulations=self.size,
            periods=self.settings.periods,
            covariate_columns=self.covariate_columns,
            horizon=horizon,
            sigma=self.sigma,
            separate_variances=self.settings.assumed_sd == "separate",
            outcome_shape=self.outcome_shape,
            caps=self.caps,
            prevalence=self.prevalence,
            factors=self.population.levels.tolist() if self.population else (),
            control=control,
            level=level,
            claims=self.claims,
        )
