"""Shrinks one finished trial's estimates under the prior of effect_prior.py. It is estimators/hierarchical.py
without the borrowing of baselines.
"""

from collections.abc import Iterable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from .effect_prior import RESIDUALS, factor_term, mixture, side_by_side


class Shrunken(NamedTuple):
    """The posterior moments of the subpopulations' effects."""

    mean: np.ndarray  # [K]
    covariance: np.ndarray  # [K, K]

    def weighted(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The posterior means and SDs of weighted means of the effects. Weights [..., K] need not sum to 1."""
        shares = weights / weights.sum(axis=-1, keepdims=True)
        return shares @ self.mean, np.sqrt((shares @ self.covariance * shares).sum(axis=-1))


def shrink(
    estimates: np.ndarray, variances: np.ndarray, factors: Iterable[Sequence[str] | np.ndarray], sigma: float
) -> Shrunken:
    """The posterior, from independent estimates [K]. Those without a finite value and variance are unused.

    Each factor has a level for every subpopulation. `sigma` scales the prior: it is the SD of one patient's outcome,
    sqrt(p (1 - p)) for risk differences, and 1 for log hazard ratios. The common effect's prior lies around 0.
    """
    terms = [factor_term(np.asarray(levels)) for levels in factors]
    x, widths = side_by_side(terms, estimates.shape)
    is_known = np.isfinite(estimates) & np.isfinite(variances)
    y = np.where(is_known, estimates, 0) / sigma
    noise = np.where(is_known, variances, 0) / sigma**2

    models, log_chances = mixture(widths)
    log_weights = []
    means = []
    parts = []
    for ((sd, *_), model), log_chance in zip(product(RESIDUALS, models), log_chances.flat, strict=True):
        columns = x[:, model.columns] * np.sqrt(model.variances)
        weight = is_known / (noise + sd**2)
        root = np.linalg.cholesky(np.eye(columns.shape[1]) + columns.T * weight @ columns)
        loadings = np.linalg.solve(root, columns.T).T  # of the fitted effects on independent standard normals
        pull = loadings.T @ (weight * y)
        log_determinant = 2 * np.log(root.diagonal()).sum() - np.log(weight[is_known]).sum()
        log_weights.append(log_chance - (log_determinant + weight @ y**2 - pull @ pull) / 2)
        trust = weight * sd**2
        means.append(trust * y + (1 - trust) * (loadings @ pull))
        parts.append(((1 - trust)[:, None] * loadings, (1 - trust) * sd**2))

    chances = np.exp(np.array(log_weights) - max(log_weights))
    chances /= chances.sum()
    mean = chances @ np.array(means)
    shared = np.column_stack(
        [
            np.sqrt(chance) * np.column_stack([loadings, own_mean - mean])
            for chance, own_mean, (loadings, _) in zip(chances, means, parts, strict=True)
        ]
    )
    covariance = shared @ shared.T + np.diag(chances @ np.array([own for _, own in parts]))
    return Shrunken(sigma * mean, sigma**2 * covariance)
