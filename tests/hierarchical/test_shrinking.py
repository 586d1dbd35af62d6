"""The posterior of one finished trial, against a sampler that shares only the prior's constants."""

from itertools import product

import numpy as np
import pytest

from syntax_lib._core.fits import effect_prior as prior
from syntax_lib._core.fits.hierarchical_numpy import shrink

MARKER, AGE = np.array(list(product(["no", "yes"], ["young", "middle", "old"]))).T
DOSE = np.array([1.0, 4, 2, 8, 5, 7])
WEIGHTS = np.array([3.0, 1, 2, 8, 5, 7])
ESTIMATES = np.array([0.1, -0.3, 0.4, 1.6, np.nan, 1.1])
VARIANCES = np.array([0.4, 0.5, 0.3, 0.6, np.inf, 0.4])


def draws_from_the_prior(draws, with_dose=False):
    """[draw, 6] effects, in sigmas."""
    rng = np.random.default_rng(0)
    related = rng.normal(0, prior.COMMON_SD, (draws, 1))
    for factor in (MARKER, AGE):
        levels, level = np.unique(factor, return_inverse=True)
        values = rng.normal(0, prior.LEVEL_SD, (draws, len(levels)))
        related = related + rng.integers(2, size=(draws, 1)) * (values - values.mean(axis=1, keepdims=True))[:, level]
    if with_dose:
        slopes = rng.integers(2, size=(draws, 1)) * rng.normal(0, prior.LEVEL_SD / 2**0.5, (draws, 1))
        related += slopes * (DOSE - DOSE.mean()) / DOSE.std()
    sd, _, alone = rng.choice(prior.RESIDUALS, (draws, 1), p=[residual.chance for residual in prior.RESIDUALS]).T
    return related * (rng.random((draws, 1)) >= alone.T) + sd.T * rng.normal(size=(draws, 6))


def test_importance_sampling_from_the_prior_agrees():
    sigma = 2.0
    effects = sigma * draws_from_the_prior(400_000)
    weights = np.exp(-np.nansum((effects - ESTIMATES) ** 2 / VARIANCES, axis=1) / 2)

    found = shrink(ESTIMATES, VARIANCES, [MARKER, AGE], sigma)
    assert found.mean == pytest.approx(np.average(effects, axis=0, weights=weights), abs=0.02)
    assert found.covariance == pytest.approx(np.cov(effects.T, aweights=weights), abs=0.03)
    mean, sd = found.weighted(WEIGHTS * (MARKER == "yes"))
    sampled = effects[:, 3:] @ WEIGHTS[3:] / WEIGHTS[3:].sum()
    assert mean == pytest.approx(np.average(sampled, weights=weights), abs=0.02)
    assert sd == pytest.approx(np.cov(sampled, aweights=weights) ** 0.5, abs=0.02)


def test_units_and_the_order_of_levels_do_not_matter():
    plain = shrink(ESTIMATES, VARIANCES, [MARKER, AGE], 1)
    renamed = np.where(AGE == "young", "a", AGE)
    other = shrink(-50 * ESTIMATES, 2500 * VARIANCES, [renamed, MARKER], 50)
    assert other.mean == pytest.approx(-50 * plain.mean)
    assert other.covariance == pytest.approx(2500 * plain.covariance)


def test_a_feature_with_two_values_has_the_prior_of_a_factor():
    as_factor = prior.factor_term(MARKER)
    as_feature = prior.feature_term(3.0 * (MARKER == "no"))
    assert as_feature @ as_feature.T == pytest.approx(as_factor @ as_factor.T)


@pytest.mark.parametrize("terms", [0, 1, 6, 7, 30, 200])
def test_the_models_have_all_the_chance_and_keep_each_terms_variance(terms):
    listed = prior.models([1] * terms)
    assert sum(model.chance for model in listed) == pytest.approx(1)
    assert len(listed) <= max(prior.MOST_MODELS + 1, terms + 2)
    variance = sum(model.chance * sum(model.variances[1:]) for model in listed)
    assert variance == pytest.approx(min(terms / 2, 2))
