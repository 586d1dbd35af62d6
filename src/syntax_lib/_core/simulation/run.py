"""One design in one environment: its checks, and its batches of trials."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..designs.calibrated_parameter import CalibratedParameter
from ..designs.design import Design
from ..designs.memory import numbers_per_trial
from ..designs.prepared import Prepared, prepare
from ..engine.loop import planned_arrivals
from ..engine.trials import Trials
from ..environments.environment import Environment
from ..environments.world import World
from ..fits.cox import EVENTS_PER_SLOPE
from ..fits.means import DF_PER_SLOPE
from ..fits.sample_numpy import rank_within
from ..lanes.lanes import LANES
from ..lanes.random import Random
from ..lanes.stages import Step
from ..model.limits import MAX_CHECKPOINTS
from ..model.patient import Patient
from ..model.trial import Trial
from ..plugins.plugin import Plugin
from ..protocol import Calibration, error_control
from ..support.digests import core_digest
from ..support.errors import InputError
from ..support.validation import MAX_MAGNITUDE
from .events import EventDriven
from .scoring import Finished, scorer

_BATCH_BYTES = 24e6
_MOST_BLOCKS = 256
_IN_A_PATH = {"status", "estimates"}  # the first alone spares a design the estimates that it does not read
# Once it has freed a piece this large, glibc keeps a batch's memory for the next, which saves the page faults.
np.empty(30_000_000, np.uint8)

# From the final baselines [n, K], the benefits beyond the minimum effect.
Excess = Callable[[np.ndarray, Random], np.ndarray]
# From a batch's world, seed, trial and recruit, a step that alters each patient whom the environment has drawn.
Alteration = Callable[[World, int | str, Trial, Patient], Step]


@dataclass(frozen=True)
class Simulation:
    environment: Environment
    design: Design
    horizon: int
    lam: float | str | None  # a number, "oracle", "estimated", or None for a design without one
    checkpoint_every: int = 10
    threshold: float | Calibration = 0.0  # for the protocol's level; `batches` takes the thresholds themselves
    is_rung: bool = False  # whether it only fills in a power curve, at a horizon that nobody asked for

    def checked(self) -> "Simulation":
        """This simulation with `auto` resolved, or an error if it cannot run."""
        self._check_horizon()
        simulation = replace(self, lam=self._resolved_lambda())
        simulation.prepared.caveats  # noqa: B018 (a design that cannot serve the protocol says so now)
        simulation._check_calibrated_parameter()
        if self.design.plugin and not self.design.is_short_form:
            _try_out(simulation, self.design.plugin)
        return simulation

    def _check_horizon(self) -> None:
        k = self.environment.size
        if self.horizon < 2 * k:
            raise InputError(
                f"horizon {self.horizon} is below the warm start of {2 * k} patients, "
                f"one in each arm of {k} subpopulations"
            )
        if (places := self.environment.caps.sum()) < self.horizon:
            raise InputError(f"the caps allow only {places:.0f} patients, below horizon {self.horizon}")
        settings = self.environment.settings
        if settings.places_in_time < 2 * k:
            raise InputError(
                f"max_duration {settings.max_duration:g} leaves time for only {int(settings.places_in_time)} patients, "
                f"fewer than one in each arm of {k} subpopulations"
            )
        if settings.final_events and settings.final_events > self.horizon:
            raise InputError(f"final_events {settings.final_events} is more than horizon {self.horizon} can give")
        if len(self.checkpoints) > MAX_CHECKPOINTS:
            raise InputError(f"horizon {self.horizon} has over {MAX_CHECKPOINTS} checkpoints; raise checkpoint_every")

    def _check_calibrated_parameter(self) -> None:
        parameter = self.calibrated_parameter
        if parameter is None:
            return
        if parameter.name in self.design.given:
            raise self.design.error(
                f"{parameter.name} is calibrated when the threshold is an error rate, so it cannot also be given; "
                "leave it out, or give a number as the threshold"
            )
        for end in (parameter.lenient, parameter.strict):
            self.at_threshold(end).prepared  # noqa: B018 (a design that declines a part of its range says so now)

    def _resolved_lambda(self) -> float | str | None:
        if not self.design.uses_lambda:
            return None
        if self.lam == "auto":
            return "oracle" if self.environment.has_oracle else "estimated"
        if self.lam == "oracle" and not self.environment.has_oracle:
            raise InputError("this environment has no oracle lambda; use estimated (its default) or a number")
        return self.lam

    @cached_property
    def prepared(self) -> Prepared:
        control = error_control(self.threshold, self.design.decides)
        return prepare(self.design, self.environment.protocol(self.horizon, **control))

    @property
    def notes(self) -> list[str]:
        """On the settings of the environment that the design does not follow."""
        notes = []
        if self.environment.settings.assumed_sd == "separate" and not self.design.separates:
            notes.append(self.design.pooling_note)
        if self.environment.settings.blocks and not self.design.uses_blocks:
            notes.append(self.design.blocks_note)
        if self.environment.covariates and not self.design.adjusts:
            notes.append(self.design.covariates_note)
        return notes

    @property
    def caveats(self) -> list[str]:
        """All that speaks against the design's use here."""
        return [*self.prepared.caveats, *self._too_many_slopes()]

    def _too_many_slopes(self) -> list[str]:
        """Going by the history's rank and share of events, since a trial's own are not known yet."""
        protocol = self.prepared.protocol
        history = self.environment.history
        if not (history and history.sample.covariates and protocol.covariate_columns):
            return []
        sample = history.sample
        rank = rank_within(sample.subpopulation, history.sample.covariates.columns)
        slopes = rank + protocol.periods - 1
        outcomes = self.horizon * (1 - protocol.mean_dropout)
        is_short = outcomes - 2 * protocol.subpopulations <= DF_PER_SLOPE * slopes
        if protocol.outcome.is_censored and sample.event is not None:
            is_short |= outcomes * sample.event.mean() <= EVENTS_PER_SLOPE * slopes
        if not (rank and is_short):
            return []
        return [
            f"The covariates and pre-treatment values need {slopes} slopes, which is too many for {self.horizon:,} "
            "patients, so many trials will adjust for none of them. Leave some covariates out, or merge levels."
        ]

    @property
    def calibrated_parameter(self) -> CalibratedParameter | None:
        """The design's, if an error rate is asked for. Its value then takes the place of a threshold on z."""
        return self.design.calibrated_parameter if isinstance(self.threshold, Calibration) else None

    @property
    def has_threshold(self) -> bool:
        """On z, or as a calibrated parameter."""
        return not self.design.decides or self.calibrated_parameter is not None

    def at_threshold(self, threshold: float) -> "Simulation":
        """With the calibrated parameter fixed at this value. Without such a parameter, nothing changes."""
        parameter = self.calibrated_parameter
        if parameter is None:
            return self
        assert parameter.allows(threshold), "it has to come from a calibration"
        parameters = self.design.parameters | {parameter.name: float(threshold)}
        return replace(self, design=replace(self.design, parameters=parameters, calibrated_parameter=None))

    @property
    def promise(self) -> dict[str, Any] | None:
        """The `control` and `level` that its verdicts are meant to keep. A threshold of 0 or less on z keeps none."""
        if self.design.decides or isinstance(self.threshold, Calibration) or self.threshold > 0:
            return self.prepared.protocol.model_dump(include={"control", "level"})
        return None

    @property
    def uses_horizon(self) -> bool:
        """Whether its first patients do not stand for a shorter trial."""
        return self.design.uses_horizon or self.environment.settings.is_event_driven

    def resized(self, horizon: int) -> "Simulation":
        """With so many patients. Events, which are what gives such a trial its power, are kept in proportion."""
        settings = self.environment.settings
        if not settings.final_events:
            return replace(self, horizon=horizon)
        factor = horizon / self.horizon
        final_events = max(round(factor * settings.final_events), 2)
        interim = settings.interim
        if interim:
            events = {min(max(round(factor * look), 1), final_events - 1) for look in interim.events or ()}
            interim = interim.model_copy(update={"events": sorted(events)})
        settings = settings.model_copy(update={"final_events": final_events, "interim": interim})
        return replace(self, horizon=horizon, environment=replace(self.environment, settings=settings))

    @cached_property
    def checkpoints(self) -> list[int]:
        if self.environment.settings.is_event_driven:
            return [self.horizon]
        return [*range(2 * self.environment.size, self.horizon, self.checkpoint_every), self.horizon]

    @cached_property
    def identity(self) -> dict[str, Any]:
        """All that a trial depends on, but for its seed and number."""
        may_read_level = self.design.parameters or self.design.uses_horizon
        identity = {
            "environment": self.environment.identity,
            "algorithm": self.design.name,
            "plugin": self.design.plugin and self.design.plugin.digest,
            "parameters": self.design.parameters,
            "level": error_control(self.threshold, self.design.decides) if may_read_level else None,
            "lambda": self.lam,
            "horizon": self.horizon,
            "checkpoint_every": self.checkpoint_every,
            "source": core_digest(),
        }
        if self.is_rung and self.calibrated_parameter:  # only there may a calibration miss its level
            identity["is_rung"] = True
        return identity

    def batches(
        self,
        seed: int | str,
        trials: int,
        thresholds: float | Sequence[float] | None = None,
        *,
        excess: Excess | None = None,
        noise: np.ndarray | float = 1.0,
        alteration: Alteration | None = None,
        keep: Collection[str] = (),
        batch_size: int | None = None,
        checked: bool = False,
    ) -> Iterator[Finished]:
        """Simulate the seed's first `trials` trials, some hundreds at a time.

        `thresholds` are on z, or the value of the calibrated parameter. Without them, z has to pass 0, and the
        parameter has its default. `excess` replaces the effects, and `noise` multiplies the true sigmas. `keep` may
        name "patients", and "z", "status" or "estimates" at every checkpoint. `checked` checks every index of a
        compiled design.
        """
        environment = self.environment
        prepared = self.prepared
        if thresholds is None:
            thresholds = 0.0
        else:
            prepared = self.at_threshold(np.ravel(thresholds)[-1]).prepared
        arrivals = planned_arrivals(prepared, self.horizon)
        keeps_path = not _IN_A_PATH.isdisjoint(keep)
        size = batch_size or self._batch_size(keep, arrivals.lag)
        for first in range(0, trials, size):
            numbers = np.arange(first, min(first + size, trials))
            padded = first + np.arange(math.ceil(len(numbers) / LANES) * LANES)
            world = self._world(seed, padded, excess, noise)
            new_trials = partial(
                Trials,
                prepared,
                seed=seed,
                numbers=padded,
                features=world.features,
                lam=self._lambda_in(world),
                checkpoints=self.checkpoints,
                thresholds=thresholds,
                keep=self.horizon if "patients" in keep else 0,
                checked=checked,
            )
            benefit = environment.benefit(world, self.horizon)
            truth = environment.beyond_null(benefit)
            patients = partial(self._patients, world, seed, alteration)
            calendar = None
            if prepared.protocol.is_event_driven:
                driven = EventDriven(prepared.protocol, len(padded) // LANES, new_trials, patients)
                batch = driven.up_to_final_analysis()
                calendar = driven.calendar
                scores, scoring = scorer(batch, truth, "z" in keep, keeps_path)
            else:
                batch = new_trials(arrivals)
                scores, scoring = scorer(batch, truth, "z" in keep, keeps_path)
                batch.run(0, self.horizon, patients(batch), scoring, estimates="estimates" in keep)
            batch.conclude(scoring)
            yield Finished(batch, world, benefit[: len(numbers)], scores, numbers, self.has_threshold, calendar)

    def _patients(self, world: World, seed: int | str, alteration: Alteration | None, batch: Trials) -> list[Step]:
        steps = self.environment.patients(world, seed, batch.seen, batch.recruit)
        if alteration:
            steps.append(alteration(world, seed, batch.seen, batch.recruit))
        return steps

    def _world(self, seed: int | str, trials: np.ndarray, excess: Excess | None, noise: np.ndarray | float) -> World:
        world = self.environment.draw(seed, trials)
        world = world._replace(noise_sd=world.noise_sd * noise)
        if excess is None:
            return world
        benefit = excess(world.baseline[..., -1], Random(seed, trials))
        return self.environment.with_benefit(world, benefit, self.horizon)

    def _lambda_in(self, world: World) -> np.ndarray | float | None:
        """None if the trial is to estimate it."""
        if self.lam == "oracle" and world.oracle_lambda:
            return np.minimum(world.oracle_lambda(), MAX_MAGNITUDE)
        return None if isinstance(self.lam, str) else self.lam or 0.0

    def _batch_size(self, keep: Collection[str], lag: int) -> int:
        """From a rough count of the numbers that one trial holds."""
        settings = self.environment.settings
        table = self.environment.population
        k = self.environment.size
        features = table.features.shape[1] if table else settings.features
        per_checkpoint = 12
        if "z" in keep:
            per_checkpoint += 2 * k
        if not _IN_A_PATH.isdisjoint(keep):
            per_checkpoint += 6 * k
        patients_kept = self.horizon if "patients" in keep or settings.is_event_driven else lag
        variables = self.prepared.protocol.variables
        numbers = k * (7 * variables + 3 * features + 30) + numbers_per_trial(self.prepared.own)
        numbers += len(self.checkpoints) * per_checkpoint + patients_kept * (variables + 8)
        numbers += k * self.prepared.protocol.covariate_columns**2  # each cell may keep its cross-products
        if settings.outcome.is_censored:  # every time is kept
            numbers += 2 * self.horizon
            if self.design.adjusts:
                numbers += variables * self.horizon
        return LANES * int(np.clip(_BATCH_BYTES / (8 * LANES * numbers), 1, _MOST_BLOCKS))


_tried: set[tuple[str, int]] = set()


def _try_out(simulation: Simulation, plugin: Plugin) -> None:
    """Run a user's design on a few trials with every index checked, so that a mistake shows before any job starts."""
    key = (plugin.digest, simulation.environment.size)
    if key not in _tried or not plugin.path:  # an object may have changed since
        list(simulation.batches("check", LANES, checked=True))
        _tried.add(key)
