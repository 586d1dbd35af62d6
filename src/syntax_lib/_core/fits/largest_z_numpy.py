"""P-values that are adjusted for a family of correlated z's, by stepping down from the largest.

The chance that the largest of G passes c is G * P(one passes) * E[1 / the number that pass | one, at random, does].
That is how designs/enriching/boundaries.py finds its boundaries, and here too the draws are the same in every call.
"""

import numpy as np

_DRAWS = 40_000  # which give a p-value to about 0.3% of itself


def roots_of(correlations: np.ndarray) -> np.ndarray:
    """Factors L of each matrix, as L L'. It may be singular, or after rounding not quite a correlation matrix."""
    values, vectors = np.linalg.eigh(correlations)
    roots = vectors * np.sqrt(np.maximum(values, 0))[:, None] @ vectors.swapaxes(1, 2)
    return np.asarray(roots / np.linalg.norm(roots, axis=2, keepdims=True))


def step_down_p_values(z: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """One-sided. A z of minus infinity gets NaN, and keeps its share of the level."""
    from scipy.special import ndtr, ndtri  # slow to import

    adjusted = np.full(len(z), np.nan)
    if not np.isfinite(z).any():
        return adjusted
    (root,) = roots_of(correlation[None])
    links = root @ root.T
    noise = root @ np.random.default_rng(0).standard_normal((len(z), _DRAWS))
    draws = np.arange(_DRAWS)
    quantiles = (draws + 0.5) / _DRAWS

    order = np.argsort(-z, kind="stable")
    so_far = 0.0
    for step, claim in enumerate(order[np.isfinite(z[order])]):
        left = order[step:]
        alone = max(ndtr(-z[claim]), 1e-290)
        chosen = left[draws % len(left)]
        paths = noise[left] - links[np.ix_(left, chosen)] * (noise[chosen, draws] + ndtri(quantiles * alone))
        passing = np.maximum((paths > -ndtri(alone)).sum(axis=0), 1)
        so_far = max(so_far, alone * len(left) * np.mean(1 / passing))
        adjusted[claim] = min(so_far, 1)
    return adjusted
