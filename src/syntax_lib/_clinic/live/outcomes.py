"""What the analysis of a real trial does and says for each type of outcome. `_core/outcomes` has what each type is."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._core.fits.adjusted_log_rank_numpy import stratified_z, unconditional_effect
from ..._core.fits.cox_numpy import stratified_cox
from ..._core.fits.harm_numpy import Scores, scores_of_means, scores_of_rates, scores_of_times
from ..._core.fits.least_squares_numpy import CellModel, common_effect
from ..._core.fits.logistic_numpy import logistic_heterogeneity
from ..._core.fits.sample_numpy import ChiSquared, Estimate, Sample
from ..._core.outcomes.outcome import OutcomeType
from ..._readers import Patients

_MOST_EXCESS = 0.25  # in SDs of chi-squared

WholeTrial = tuple[Estimate | None, ChiSquared]


@dataclass(frozen=True)
class OutcomeAnalysis:
    # The overall effect and the test of interaction, from (sample, robust, each subpopulation's extra variance).
    whole_trial: Callable[[Sample, bool, np.ndarray], WholeTrial]
    is_too_sparse: Callable[[Sample], bool]  # for the test of interaction
    harm_scores: Callable[[Sample, float], Scores]
    had_event: Callable[[Patients], np.ndarray] | None  # [N]; None if no events are counted

    # Words.
    quantity: str  # that the treatment raises or lowers, with {outcome} for its name
    units: str  # of the minimum effect
    better: str  # with {direction} for lower or higher
    tests_hold: str  # the condition under which the tests keep their level
    methods: str  # how `whole_trial` works
    ratio: str | None = None  # the name of exp(effect), if effects are shown that way too
    score_test: Callable[[Sample, float], float] | None = None  # z against an overall effect, in place of Wald's


def _whole_trial_of_means(sample: Sample, robust: bool, extra_variance: np.ndarray) -> WholeTrial:
    model = CellModel(sample, robust)
    interaction = model.heterogeneity() if robust else model.heterogeneity(extra_variance)
    return common_effect(sample, robust), interaction


def _whole_trial_of_rates(sample: Sample, robust: bool, extra_variance: np.ndarray) -> WholeTrial:
    return common_effect(sample, robust=True), logistic_heterogeneity(sample)


def _whole_trial_of_times(sample: Sample, robust: bool, extra_variance: np.ndarray) -> WholeTrial:
    return stratified_cox(sample)


def _runs_high(counts: np.ndarray, rarity: np.ndarray) -> bool:
    """Whether a likelihood ratio would run too high, going by Williams's correction for each subpopulation's table."""
    excess = (counts.sum(axis=1) * (1 / counts).sum(axis=1) - 1) * rarity / 6
    return bool(excess.sum() > _MOST_EXCESS * np.sqrt(2 * (len(excess) - 1)))


def _rates_are_too_sparse(sample: Sample) -> bool:
    counts = sample.by_cell()
    patients = counts.sum(axis=1)
    events = sample.by_cell(sample.outcome).sum(axis=1)
    used = counts.all(axis=1) & (events > 0) & (events < patients)
    return _runs_high(counts[used], 1 / events[used] + 1 / (patients - events)[used] - 1 / patients[used])


def _times_are_too_sparse(sample: Sample) -> bool:
    counts = sample.by_cell()
    events = sample.by_cell(sample.event).sum(axis=1)
    used = counts.all(axis=1) & (events > 0)
    return _runs_high(counts[used], 1 / events[used] + 2 / counts[used].sum(axis=1))


def _ended_in_event(log: Patients) -> np.ndarray:
    """A log may lack the column while it has no outcome."""
    return np.zeros(len(log.ids), dtype=bool) if log.event is None else log.event


_BY_NAME = {
    "continuous": OutcomeAnalysis(
        whole_trial=_whole_trial_of_means,
        is_too_sparse=lambda sample: False,
        harm_scores=scores_of_means,
        had_event=None,
        quantity="the mean of {outcome}",
        units="in its own units",
        better="{direction}",
        tests_hold="if their model fits",
        methods="The overall effect is from least squares with a mean for each subgroup. "
        "The test of interaction is the F test of equal effects.",
    ),
    "binary": OutcomeAnalysis(
        whole_trial=_whole_trial_of_rates,
        is_too_sparse=_rates_are_too_sparse,
        harm_scores=scores_of_rates,
        had_event=lambda log: log.outcome > 0,
        quantity="the chance that {outcome} is 1",
        units="as a risk difference",
        better="{direction}",
        tests_hold="given enough events",
        methods="The overall effect is from a linear model with a rate for each subgroup, with robust (HC3) "
        "standard errors. The test of interaction is the likelihood-ratio test of equal odds ratios in a logistic "
        "model.",
    ),
    "time_to_event": OutcomeAnalysis(
        whole_trial=_whole_trial_of_times,
        is_too_sparse=_times_are_too_sparse,
        harm_scores=scores_of_times,
        had_event=_ended_in_event,
        quantity="the hazard of the event",
        units="as a log hazard ratio",
        better="a {direction} hazard",
        tests_hold="given enough events",
        methods="The overall effect is from a Cox model, stratified by subgroup, with Efron's method for ties. "
        "The test of interaction compares it, by their likelihood ratio, with a model that has a hazard ratio for "
        "each subgroup.",
        ratio="hazard ratio",
    ),
}
_MODEL_FREE_TIMES = replace(
    _BY_NAME["time_to_event"],
    whole_trial=lambda sample, robust, extra_variance: unconditional_effect(sample),
    score_test=stratified_z,
    methods="The overall effect is the unconditional log hazard ratio of the covariate-adjusted log-rank test (Ye, "
    "Shao and Yi, 2024), stratified by subgroup, and its p-values are that test's. The test of interaction "
    "compares the subgroups' adjusted scores.",
)


def analysis_for(outcome: OutcomeType, robust: bool = False) -> OutcomeAnalysis:
    return _MODEL_FREE_TIMES if robust and outcome.is_censored else _BY_NAME[outcome.name]
