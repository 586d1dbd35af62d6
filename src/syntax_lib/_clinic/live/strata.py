"""A trial's factors, and what the models of a population are stratified by when its subpopulations are tiny."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._core.fits.sample_numpy import ChiSquared, Estimate, Sample
from ..._readers import Population
from ..._readers.text import categories
from ..._readers.where import levels_for
from .live_trial import LiveTrial
from .measurements import has_too_many_slopes
from .replay import Replay
from .results import Options
from .robust import is_model_free
from .significance import chi_squared_tail, half_width

FEWEST_IN_A_STRATUM = 10  # patients, on average. Each stratum costs about one.
MOST_LEVELS = 30
_UNEVEN_P = 0.001  # below which the subpopulations had different chances of treatment


class Factor(NamedTuple):
    name: str
    levels: list[str]
    level_of: np.ndarray  # [K]

    @property
    def members(self) -> np.ndarray:
        """[level, K]"""
        return np.asarray(self.level_of == np.arange(len(self.levels))[:, None])


def factors_of(population: Population) -> list[Factor]:
    """Those with several levels."""
    labels = population.labels
    factors = (Factor(name, *categories(levels_for(labels, levels))) for name, levels in population.factors.items())
    return [factor for factor in factors if len(factor.levels) > 1]


class Strata:
    """The patients whose outcomes count, and whether groups of them are pooled. That goes by counts alone.

    They are those of the overall effect. An adaptive trial has none, and shows no outcome that is held back.
    A pooled group is one stratum, and is adjusted for the factors in place of being stratified by them.
    """

    def __init__(
        self, trial: LiveTrial, replay: Replay, options: Options, time: np.ndarray | None, why_adaptive: str | None
    ) -> None:
        self.trial = trial
        self.why_adaptive = why_adaptive
        self.is_adaptive = why_adaptive is not None
        self.is_model_free = is_model_free(replay, options)
        self.is_robust = options.robust or trial.settings.uses_welch
        self.sample = trial.sample(time=time, is_model_free=self.is_model_free)
        if self.is_adaptive:
            self.sample = self.sample.among(~replay.seen.held_back[trial.has_outcome])
        self.counts = self.sample.by_cell()
        self.factors = [factor for factor in factors_of(trial.population) if len(factor.levels) <= MOST_LEVELS]

    @cached_property
    def _may_pool(self) -> bool:
        """Only if all subpopulations seem to have had one chance of treatment. Otherwise they would confound it."""
        counts = self.counts[self.counts.any(axis=1)]
        if self.is_adaptive or not counts.any(axis=0).all():
            return False
        expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
        p_value = chi_squared_tail(ChiSquared(((counts - expected) ** 2 / expected).sum(), len(counts) - 1))
        return p_value is not None and p_value > _UNEVEN_P

    def is_pooled(self, members: np.ndarray) -> bool:
        """`members` [K] marks the subpopulations of a group."""
        sizes = self.counts[members].sum(axis=1)
        occupied = np.count_nonzero(sizes)
        return bool(occupied > 1 and sizes.sum() < FEWEST_IN_A_STRATUM * occupied and self._may_pool)

    def for_model(self, groups: np.ndarray) -> Sample:
        """The patients of these [group, K] disjoint groups, with their strata in place of their subpopulations."""
        stratum_of = np.arange(self.sample.size)
        pooled = [members for members in groups if self.is_pooled(members)]
        for members in pooled:
            stratum_of[members] = members.argmax()
        sample = self.sample.among(np.any(groups, axis=0)[self.sample.subpopulation])
        stratified = sample._replace(subpopulation=stratum_of[sample.subpopulation])
        return self.adjusted(stratified, sample.subpopulation if pooled else None)

    def adjusted(self, sample: Sample, subpopulation: np.ndarray | None, for_log_rank: bool = False) -> Sample:
        """With as much as its size allows: its covariates, and then the factors of any [N] `subpopulation`."""
        choices = [sample]
        if subpopulation is not None:
            indicators = [factor.members[1:, subpopulation].T for factor in self.factors]
            choices.insert(0, sample._replace(covariates=np.column_stack([sample.covariates, *indicators])))
        for choice in choices:
            if not has_too_many_slopes(choice, self.trial.settings.outcome, for_log_rank or self.is_model_free):
                return choice
        return sample._replace(covariates=sample.covariates[:, :0])

    @cached_property
    def prevalence(self) -> np.ndarray:
        """[K] in any unit. The log's shares stand in for them, unless outcomes set those."""
        trial = self.trial
        if trial.weights is not None:
            return trial.weights
        if not (self.trial.has_prevalences or self.is_adaptive):
            return np.asarray(self.counts.sum(axis=1), dtype=float)
        if self.trial.has_prevalences or trial.design.is_sequential:
            return trial.in_table(trial.protocol().prevalence)
        return trial.in_table(np.ones(len(trial.taking_part)))

    @property
    def prevalence_in_words(self) -> str:
        if not (self.trial.has_prevalences or self.is_adaptive):
            return "by their shares of the log"
        return "by prevalence" if np.ptp(self.prevalence[self.trial.taking_part]) else "equally"

    @cached_property
    def events(self) -> np.ndarray | None:
        """[K, 2], or None for an outcome that has none."""
        outcome = self.trial.settings.outcome
        if outcome.has_sigma:
            return None
        return self.sample.by_cell(self.sample.event if outcome.is_censored else self.sample.outcome)

    def count_fields(self, members: np.ndarray) -> dict[str, Any]:
        """Those of a `PopulationEffect`."""
        fields = dict(zip(("n_control", "n_treated"), self.counts[members].sum(axis=0).tolist(), strict=True))
        if self.events is not None:
            events = self.events[members].sum(axis=0).astype(int).tolist()
            fields |= dict(zip(("events_control", "events_treated"), events, strict=True))
        return fields


def interval_fields(estimate: Estimate) -> dict[str, Any]:
    """Those of a `PopulationEffect`."""
    value = float(estimate.value)
    half = half_width(estimate.df) * float(estimate.std_error)
    return {"estimate": value, "std_error": float(estimate.std_error), "lower": value - half, "upper": value + half}
