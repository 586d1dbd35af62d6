"""Reads the files that an environment names."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..._core.environments.binary import panel_log_odds
from ..._core.environments.environment import Environment
from ..._core.plugins.plugin import Plugin
from ..._core.support.errors import InputError, first_few
from ..._core.support.remarks import Kind, Remark, Remarks
from ..account import account_of, unstated_direction
from ..control_columns import CONTROL_COLUMNS
from ..features import population_remarks
from ..messages import TableRemark
from ..population import Population, read_population
from ..populations import Factors, claims_of
from ..where import Where, chosen_by
from .entry import EnvironmentEntry, History, Panel
from .history import population_of, read_history, resampling_of

Read = Callable[..., Any]  # calls a reader with its arguments, and may cache what it returns


@dataclass(frozen=True)
class LoadedEnvironment(Environment):
    """An environment that knows which files it came from."""

    settings: EnvironmentEntry
    population: Population | None = None

    @cached_property
    def remarks(self) -> Remarks:
        """How the files were read. They go into a report that is passed on, so a file stands by its name alone."""
        remarks = Remarks()
        if self.population:
            remarks.extend(map(_without_folder, population_remarks(self.population)))
        if self.history and self.settings.history:
            file = self.settings.history.file.name
            for note in self.history.notes():
                remarks.note(f"{file}: {note}")
            for warning in self.history.warnings():
                remarks.warn(f"{file}: {warning}")
        return remarks

    @property
    def history_summary(self) -> dict[str, Any] | None:
        """What a history gave, as the paragraphs, header and rows of a report."""
        return self.history.summary() if self.history else None

    @property
    def factors(self) -> Factors:
        return self.population.factors if self.population else {}

    def members(self, where: Where) -> np.ndarray:
        """Marks the subpopulations that it describes."""
        return chosen_by(where, self.labels, self.factors)

    def check_has_effects(self) -> None:
        """The paper's default means nothing in a user's units. Only an environment under a scenario does without."""
        if self.population and "effect_sd" not in self.settings.model_fields_set:
            raise InputError(
                "effect_sd is required with a history, a panel or a table, unless the table has an effect column "
                "or the effects come from scenarios"
            )


def _without_folder(remark: Remark) -> Remark:
    if isinstance(remark, TableRemark):
        return Remark(remark.without_folder, remark.kind, remark.is_warning)
    return remark


def load_environment(
    settings: EnvironmentEntry, read: Read = operator.call, source: object = None
) -> LoadedEnvironment:
    """`source` stands in for the file of a plug-in or a history."""
    return with_populations(load_subpopulations(settings, read, source))


def with_populations(environment: LoadedEnvironment) -> LoadedEnvironment:
    settings = environment.settings
    if settings.populations is None:
        return environment
    claims = claims_of(settings.populations, environment.labels, environment.factors)
    if not (shares := claims.total(environment.prevalence)).all():
        raise InputError(f"population {claims.labels[shares.argmin()]!r} has a prevalence of 0")
    return replace(environment, own_claims=claims)


def load_subpopulations(settings: EnvironmentEntry, read: Read, source: object = None) -> LoadedEnvironment:
    if not settings.from_files:
        plugin = Plugin(source or settings.plugin, "draw") if settings.plugin else None
        environment = LoadedEnvironment(settings, plugin=plugin)
        environment.has_oracle  # noqa: B018 (a plug-in's first draw checks it before any job starts)
        return environment
    if settings.history:
        return _load_history(settings, settings.history, read, source)
    table = settings.subpopulations if isinstance(settings.subpopulations, Path) else None
    if settings.panel:
        population = read(read_population, table, settings.panel.file, settings.panel)
        _check_panel(population, settings, settings.panel)
    else:
        population = read(read_population, table)
    _check_control_columns(population, settings)
    settings = _with_baseline_scale(_with_effect_sd(settings, population), population)
    return LoadedEnvironment(settings, _recruitable(population, by_prevalence=bool(settings.candidates)))


def _load_history(settings: EnvironmentEntry, layout: History, read: Read, source: object) -> LoadedEnvironment:
    patients = read(read_history, layout, layout.file if source is None else source)
    population = population_of(patients, settings, layout)
    _check_control_columns(population, settings)
    settings = _with_effect_sd(settings, population)
    population = _recruitable(population, by_prevalence=bool(settings.candidates))
    remarks = account_of(patients, settings.outcome, settings.lower_is_better)
    if "lower_is_better" not in settings.model_fields_set:
        remarks.extend(unstated_direction(patients, settings.outcome))
    population = replace(population, remarks=Remarks([*remarks, *population.remarks]))
    history = resampling_of(patients, population.labels, settings, layout)
    settings = settings.model_copy(update={"periods": len(history.sample.names), "noise_sd": history.noise_sd})
    return LoadedEnvironment(settings, population, history=history)


def _check_panel(population: Population, settings: EnvironmentEntry, panel: Panel) -> None:
    if len(population.times) < settings.periods:
        problem = f"periods is {settings.periods}, but {panel.file} has only {len(population.times)} times"
        gaps = (remark.text for remark in population.remarks.of_kind(Kind.GAPS))
        raise InputError(". ".join([problem, *gaps]))
    if settings.outcome.is_binary and population.means is not None:
        panel_log_odds(settings, population.means)  # checks the rates before any job starts


def _check_control_columns(population: Population, settings: EnvironmentEntry) -> None:
    for name, outcome_type in CONTROL_COLUMNS.items():
        if getattr(population, name) is None:
            continue
        found = f"{settings.subpopulations} has a column {name}"
        if outcome_type != settings.outcome_type:
            raise InputError(
                f"{found}, which needs outcome_type {outcome_type}, not {settings.outcome_type}. "
                "If it is a feature, rename it"
            )
        if settings.history or settings.panel:
            source = "history" if settings.history else "panel"
            raise InputError(f"{found}, but the {source} gives each subpopulation's own; remove the column")
        if getattr(settings, name) is not None:
            raise InputError(f"{found}, and the environment sets {name} too; remove one of them")
    has_median = settings.control_median or settings.history or population.control_median is not None
    if settings.outcome.is_censored and settings.needs_median and not has_median:
        raise InputError(f"{settings.needs_median}, as a setting or as a column of {settings.subpopulations}")


def _with_baseline_scale(settings: EnvironmentEntry, population: Population) -> EnvironmentEntry:
    """A table's rates or medians hold exactly, unless the user asks for baselines that vary around them."""
    has_levels = any(getattr(population, name) is not None for name in CONTROL_COLUMNS)
    if has_levels and settings.baseline_scale is None:
        return settings.model_copy(update={"baseline_scale": 0.0})
    return settings


def _with_effect_sd(settings: EnvironmentEntry, population: Population) -> EnvironmentEntry:
    if "effect_sd" in settings.model_fields_set or population.effect is None:
        return settings
    return settings.model_copy(update={"effect_sd": 0.0})


def _recruitable(population: Population, by_prevalence: bool) -> Population:
    """Without those that can never fill both arms: they would count as missed benefits, and dilute the FPR."""
    kept = population.limits() >= 2
    if by_prevalence and population.prevalence is not None:
        kept &= population.prevalence > 0
    if not kept.any():
        raise InputError("every subpopulation is closed, or has a cap below 2 or a prevalence of 0")
    if kept.all():
        return population
    names = first_few(population.labels[i] for i in np.flatnonzero(~kept))
    remarks = Remarks(population.remarks)
    remarks.note(
        f"{(~kept).sum()} subgroups cannot be recruited from, and are left out of the simulation: {names}",
        Kind.LEFT_OUT,
    )
    return replace(population.only(kept), remarks=remarks)
