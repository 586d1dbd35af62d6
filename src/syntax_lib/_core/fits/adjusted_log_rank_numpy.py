"""The covariate-adjusted log-rank test of one real trial, stratified by subpopulation.

This gives the effect that is common to all subpopulations, whereas the kernel in adjusted_log_rank.py, which
describes the method, gives each one's own. The slopes here are the paper's, the same in every subpopulation.
"""

from typing import NamedTuple

import numpy as np

from .cox import EVENTS_PER_SLOPE
from .cox_numpy import CommonCox
from .harm_numpy import Scores, scores_of_times
from .means import DF_PER_SLOPE
from .risk_sets import NO_INFORMATION
from .sample_numpy import NO_TEST, ChiSquared, Estimate, Sample, whitening, within


class _Adjustment(NamedTuple):
    imbalance: np.ndarray  # [K] the part of the score that the slopes predict
    shares_left: np.ndarray  # [K] of the score's variance
    share_left: float  # of the variance of the scores' sum


def log_rank_scores(sample: Sample, effect: float) -> tuple[np.ndarray, Scores]:
    """[N] the derived outcomes at this log hazard ratio, and the scores with their hypergeometric variances."""
    derived = np.zeros(len(sample.arm))
    score = np.zeros(sample.size)
    variance = np.zeros(sample.size)
    for i in np.unique(sample.subpopulation):
        rows = sample.subpopulation == i
        arm = sample.arm[rows]
        event = sample.event[rows]
        _, time = np.unique(sample.outcome[rows], return_inverse=True)
        controls, treated = (np.bincount(time, arm == a)[::-1].cumsum()[::-1] for a in (0, 1))  # at risk
        events = np.bincount(time, event)
        risk = controls + np.exp(effect) * treated
        share = 1 - controls / risk
        weights = np.array([share, 1 - share])  # [arm, time] the other arm's share of the risk
        expected = (weights * np.array([[1], [np.exp(effect)]]) * events / risk).cumsum(axis=1)
        derived[rows] = event * weights[arm, time] - expected[arm, time]
        score[i] = arm @ event - events @ share
        at_risk = controls + treated
        variance[i] = (events * share * (1 - share)) @ ((at_risk - events) / np.maximum(at_risk - 1, 1))
    return derived, Scores(score, variance)


def _slopes(sample: Sample, derived: np.ndarray) -> tuple[np.ndarray, float]:
    """The sum of the arms' slopes, and the factor by which fitting them raises a variance."""
    has_events = sample.by_cell(sample.event).sum(axis=1) > 0
    centred = within(sample.cells, sample.covariates)
    slopes = np.zeros(centred.shape[1])
    rank = 0
    for arm in (0, 1):
        rows = (sample.arm == arm) & has_events[sample.subpopulation]
        to_basis = whitening(centred[rows])
        slopes += to_basis @ (derived[rows] @ centred[rows] @ to_basis)
        rank = max(rank, to_basis.shape[1])
    df = np.maximum(sample.by_cell()[has_events] - 1, 0).sum(axis=0)
    if sample.event.sum() <= EVENTS_PER_SLOPE * rank or df.min() <= DF_PER_SLOPE * rank:
        return np.zeros_like(slopes), 1.0
    slope_noise = (df[::-1] / df.sum()) ** 2 @ (1 / (df - rank))
    return slopes, 1 + 2 * rank * slope_noise


def has_enough_for_slopes(sample: Sample) -> bool:
    """Whether the test adjusts at all."""
    _, inflation = _slopes(sample, np.zeros(len(sample.arm)))
    return bool(inflation > 1)


def _adjustment(sample: Sample, derived: np.ndarray, variance: np.ndarray) -> _Adjustment:
    def totals(values: np.ndarray) -> np.ndarray:
        return np.bincount(sample.subpopulation, values, sample.size)

    slopes, inflation = _slopes(sample, derived)
    predicted = sample.centred_arm() * (within(sample.subpopulation, sample.covariates) @ slopes)
    score = (2 * sample.arm - 1) * derived
    squares = totals(score**2)
    squares_left = totals((score - predicted) ** 2)
    is_usable = (squares > NO_INFORMATION) & (squares_left > NO_INFORMATION)
    explained = is_usable * (squares - squares_left)
    return _Adjustment(
        imbalance=is_usable * totals(predicted),
        shares_left=inflation * (1 - explained / np.maximum(squares, variance).clip(NO_INFORMATION)),
        share_left=inflation * (1 - explained.sum() / max(squares.sum(), variance.sum(), NO_INFORMATION)),
    )


def stratified_z(sample: Sample, effect: float) -> float:
    """Against this common log hazard ratio, and positive for a higher one. NaN without information."""
    derived, scores = log_rank_scores(sample, effect)
    if effect != 0:
        scores = scores_of_times(sample, effect)  # Efron's
    adjustment = _adjustment(sample, derived, scores.variance)
    variance = scores.variance.sum() * adjustment.share_left
    return (scores.score - adjustment.imbalance).sum() / np.sqrt(variance) if variance > NO_INFORMATION else np.nan


def unconditional_effect(sample: Sample) -> tuple[Estimate | None, ChiSquared]:
    """The common log hazard ratio, and the score test that it is common."""
    plain = CommonCox(sample._replace(covariates=sample.covariates[:, :0])).estimate
    if plain is None:
        return None, NO_TEST
    derived, _ = log_rank_scores(sample, plain.value)
    scores = scores_of_times(sample, plain.value)
    information = scores.variance
    adjustment = _adjustment(sample, derived, information)
    estimate = Estimate(
        value=float(plain.value - adjustment.imbalance.sum() / information.sum()),
        std_error=float(np.sqrt(adjustment.share_left / information.sum())),
    )
    known = information > NO_INFORMATION
    steps = (scores.score - adjustment.imbalance)[known] / information[known]  # to each subpopulation's own effect
    weights = information[known] / adjustment.shares_left[known]
    spread = weights @ (steps - np.average(steps, weights=weights)) ** 2
    return estimate, ChiSquared(float(spread), len(steps) - 1)
