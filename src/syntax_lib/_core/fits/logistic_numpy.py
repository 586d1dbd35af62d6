"""Logistic models of one real trial, for the test that its odds ratios differ.

The kernels in rates.py estimate risk differences, and have no such test.

The fit is by iteratively reweighted least squares: McCullagh and Nelder (1989), Generalized Linear Models, chapter 4.
"""

import numpy as np

from .sample_numpy import CONVERGED, MOST_STEPS, NO_TEST, ChiSquared, Sample, group_means, whitening, within


def least_deviance(groups: np.ndarray, covariates: np.ndarray, outcome: np.ndarray) -> float:
    """With an intercept for each group. A group whose outcomes are all alike is fitted exactly, and adds nothing."""
    rates = group_means(groups, outcome[:, None])[groups, 0]
    mixed = (rates > 0) & (rates < 1)
    if not mixed.any():
        return 0.0
    groups = groups[mixed]
    covariates = covariates[mixed]
    signs = 2 * outcome[mixed] - 1
    log_odds = np.log(rates[mixed] / (1 - rates[mixed]))

    def deviance(log_odds: np.ndarray) -> float:
        return float(2 * np.logaddexp(0, -signs * log_odds).sum())

    for _ in range(MOST_STEPS):
        chance_of_other = np.exp(-np.logaddexp(0, signs * log_odds))
        residuals = signs * chance_of_other
        weights = np.maximum(chance_of_other * (1 - chance_of_other), 1e-14)
        centred = within(groups, covariates, weights)
        basis = centred @ whitening(centred * np.sqrt(weights)[:, None])
        intercepts = group_means(groups, (residuals / weights)[:, None], weights=weights)[groups, 0]
        step = intercepts + basis @ (basis.T @ residuals)
        if step @ residuals < CONVERGED:
            break
        while deviance(log_odds + step) > deviance(log_odds):
            step /= 2
        log_odds = log_odds + step
    return deviance(log_odds)


def has_odds_ratio(sample: Sample) -> np.ndarray:
    """[K] whether a subpopulation has both arms and both outcomes."""
    counts = sample.by_cell()
    events = sample.by_cell(sample.outcome).sum(axis=1)
    return np.asarray(counts.all(axis=1) & (events > 0) & (events < counts.sum(axis=1)))


def logistic_heterogeneity(sample: Sample) -> ChiSquared:
    """The likelihood-ratio test that the subpopulations have one odds ratio."""
    informative = has_odds_ratio(sample)
    if informative.sum() < 2:
        return NO_TEST
    common = least_deviance(sample.subpopulation, np.column_stack([sample.arm, sample.covariates]), sample.outcome)
    separate = least_deviance(sample.cells, sample.covariates, sample.outcome)
    return ChiSquared(common - separate, int(informative.sum()) - 1)
