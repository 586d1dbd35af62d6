"""How one real trial's effect varies: tests that it differs between a factor's levels, and each subpopulation's part.

The sample's subpopulations are the strata of these models. `levels` is [K], and has the level of each.
"""

from typing import NamedTuple

import numpy as np

from .cox_numpy import CommonCox
from .least_squares_numpy import GroupFit, common_effect, patient_variances
from .logistic_numpy import has_odds_ratio, least_deviance
from .sample_numpy import NO_TEST, ROUNDING, ChiSquared, Estimate, Sample, whitening, within

_BORROWED_DF = 10  # a subpopulation's variance counts the whole trial's as this many patients of its own


def _arm_by_level(sample: Sample, levels: np.ndarray) -> np.ndarray:
    """[N, level]"""
    return sample.arm[:, None] * (levels[sample.subpopulation, None] == np.unique(levels)).astype(float)


def interaction_of_means(sample: Sample, levels: np.ndarray, robust: bool) -> ChiSquared:
    """The F test, which is Wald's with HC3 variances if it is `robust`."""
    common = GroupFit(sample.subpopulation, sample.covariates, sample.outcome)
    arms = within(sample.subpopulation, _arm_by_level(sample, levels))
    arms -= common.basis @ (common.basis.T @ arms)
    arm = arms.sum(axis=1, keepdims=True)
    if (arm**2).sum() < ROUNDING:
        return NO_TEST
    arm /= np.linalg.norm(arm)
    contrasts = arms - arm @ (arm.T @ arms)
    contrasts *= (contrasts**2).sum(axis=0) > ROUNDING
    contrasts = contrasts @ whitening(contrasts)
    basis = np.column_stack([arm, contrasts])
    residuals = common.residuals - basis @ (basis.T @ common.residuals)
    df = common.df - basis.shape[1]
    if df < 1 or not contrasts.size or residuals @ residuals <= common.negligible:
        return NO_TEST
    noise = patient_variances(residuals, common.leverage + (basis**2).sum(axis=1), df, robust)
    differences = contrasts.T @ common.residuals
    statistic = differences @ np.linalg.pinv((contrasts.T * noise) @ contrasts) @ differences
    return ChiSquared(float(statistic), len(differences), df)


def interaction_of_rates(sample: Sample, levels: np.ndarray) -> ChiSquared:
    """The likelihood-ratio test that the levels have one odds ratio."""
    compared = len(np.unique(levels[has_odds_ratio(sample)]))
    if compared < 2:
        return NO_TEST
    common, separate = (
        least_deviance(sample.subpopulation, np.column_stack([arms, sample.covariates]), sample.outcome)
        for arms in (sample.arm, _arm_by_level(sample, levels))
    )
    return ChiSquared(common - separate, compared - 1)


def cochran_q(estimates: list[Estimate]) -> ChiSquared:
    """The test that independent estimates have one mean."""
    if len(estimates) < 2:
        return NO_TEST
    values, std_errors, _ = np.array(estimates).T
    weights = std_errors**-2
    return ChiSquared(float(weights @ (values - np.average(values, weights=weights)) ** 2), len(values) - 1)


class Evidence(NamedTuple):
    """[K] nearly independent estimates of the subpopulations' effects. One without any has an infinite variance.

    Each is one step from the common effect. Where a stratum has several subpopulations, it lends them its baseline,
    so that a subpopulation counts even if it has one patient.
    """

    estimate: np.ndarray
    variance: np.ndarray
    sigma: float  # with which an effect from n patients or events, half in each arm, has the variance 4 sigma² / n


def _evidence(
    common: Estimate, score: np.ndarray, information: np.ndarray, noise: np.ndarray | float, sigma: float
) -> Evidence:
    """Together they have the common effect, and at a `noise` of 1 its variance."""
    is_known = information > ROUNDING
    information = np.where(is_known, information, 0)
    step = score / np.where(is_known, information, np.inf) - score.sum() / information.sum()
    variance = common.std_error**2 * noise * information.sum() / np.where(is_known, information, 1)
    return Evidence(common.value + step, np.where(is_known, variance, np.inf), sigma)


def evidence_of_means(sample: Sample, subpopulation: np.ndarray, size: int) -> Evidence | None:
    """Or of rates. `subpopulation` is [N], among so many."""
    common = common_effect(sample, robust=False)
    if common is None:
        return None
    fit = GroupFit(sample.subpopulation, sample.covariates, sample.outcome - common.value * sample.arm)
    arm = sample.centred_arm()
    score = np.bincount(subpopulation, arm * fit.residuals, size)
    information = np.bincount(subpopulation, arm**2, size)
    counts = np.bincount(subpopulation, minlength=size)
    squares = np.bincount(subpopulation, fit.residuals**2, size)
    noise = (squares / np.mean(fit.residuals**2) + _BORROWED_DF) / (counts + _BORROWED_DF)
    return _evidence(common, score, information, noise, float(np.sqrt(squares.sum() / common.df)))


def evidence_of_times(sample: Sample, subpopulation: np.ndarray, size: int) -> Evidence | None:
    """From the events, less those that the common Cox model expects."""
    model = CommonCox(sample)
    if model.estimate is None:
        return None
    expected = _expected_events(sample, np.exp(model.log_risk - model.log_risk.max()))
    arm = sample.centred_arm(expected)
    score = np.bincount(subpopulation, arm * (sample.event - expected), size)
    return _evidence(model.estimate, score, np.bincount(subpopulation, arm**2 * expected, size), 1.0, 1.0)


def _expected_events(sample: Sample, risk: np.ndarray) -> np.ndarray:
    """[N] by Breslow's baseline hazard in each stratum."""
    expected = np.zeros(len(risk))
    for stratum in np.unique(sample.subpopulation):
        rows = sample.subpopulation == stratum
        _, time = np.unique(sample.outcome[rows], return_inverse=True)
        at_risk = np.bincount(time, risk[rows])[::-1].cumsum()[::-1]
        hazard = np.bincount(time, sample.event[rows]) / np.maximum(at_risk, 1e-300)
        expected[rows] = risk[rows] * hazard.cumsum()[time]
    return expected
