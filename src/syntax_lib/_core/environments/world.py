"""What a world is, and the paper's factor model."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..fits.regression import whiten
from ..lanes.random import Random
from .settings import EnvironmentSettings

_CLEARLY_INDEPENDENT = 1e-4  # what the other factors leave of one, relative to the largest entry
_LOG_SCALE = 0.5  # of baselines that are log odds or log hazards, which gives them an SD of about as much


class World(NamedTuple):
    """A batch of n trials' hidden truth, in the outcome's own direction: as means, log odds or log hazards."""

    features: np.ndarray  # [n, K, D], or [1, K, D] if all trials share them
    baseline: np.ndarray  # [n, K, T]
    effect: np.ndarray  # [n, K] on a patient who takes the treatment
    noise_sd: np.ndarray  # [n, K]
    oracle_lambda: Callable[[], np.ndarray] | None  # deferred, since most designs do without
    # For censored times that are not exponential: cumulative hazards [K, M], and weights to integrate over their logs.
    followed: tuple[np.ndarray, np.ndarray] | None = None


def _unit_ball(random: Random, purpose: str, periods: int, dimensions: int) -> np.ndarray:
    direction = random.normal(purpose, periods, dimensions)
    radius = random.uniform(purpose, periods, 1) ** (1 / max(dimensions, 1))
    return direction * radius / np.sqrt((direction**2).sum(axis=2, keepdims=True))


def oracle_lambda(factors: np.ndarray) -> np.ndarray:
    """|pinv(M) mu_T|^2, for factor effects mu of shape [n, T, D_z]."""
    columns = factors.T.copy()
    is_clear = np.ones(len(factors), bool)
    least = _CLEARLY_INDEPENDENT * np.abs(columns[:, :-1]).max(axis=(0, 1), initial=0)
    for d, column in enumerate(columns):  # Gram-Schmidt on M = QR, which turns the last row into mu_T / R
        length = np.sqrt((column[:-1] ** 2).sum(axis=0))
        is_clear &= length > least
        column /= np.where(is_clear, length, np.inf)
        later = columns[d + 1 :]
        later -= (later[:, :-1] * column[:-1]).sum(axis=1, keepdims=True) * column
    lam = (columns[:, -1] ** 2).sum(axis=0)
    hard = factors[~is_clear]
    if len(hard):  # the SVD is ten times as slow
        lam[~is_clear] = ((hard[:, -1:] @ np.linalg.pinv(hard[:, :-1])) ** 2).sum(axis=(1, 2))
    return lam


def factor_model(
    settings: EnvironmentSettings, random: Random, table: np.ndarray | None, effect: np.ndarray, noise_sd: np.ndarray
) -> World:
    """The paper's model: the baseline of subpopulation i in period t is delta_t + w_t . x_i + mu_t . z_i.

    The features x are known, and the loadings z are hidden. `table` holds a user's features [K, D], or they are drawn.
    x, z and delta are standard normal. w_t and mu_t are uniform in the unit ball, times a scale for the period.
    """
    periods = settings.periods
    k = effect.shape[1]
    if table is None:
        features = x = random.normal("features", k, settings.features)
    else:
        features = table[None]
        x = whiten(features).swapaxes(1, 2) * math.sqrt(k)
    if settings.feature_response == "squared":
        x = x**2
    z = random.normal("loadings", k, settings.factors)

    growth = 10.0 ** np.arange(1 - periods, 1)[:, None]
    scale = growth if settings.factor_effects == "increasing" else 2 - growth
    mu = _unit_ball(random, "mu", periods, settings.factors) * scale
    w = _unit_ball(random, "w", periods, x.shape[2])
    if settings.scale_feature_effects:
        w = w * scale
    baseline = z @ mu.swapaxes(1, 2) + x @ w.swapaxes(1, 2) + random.normal("delta", 1, periods)

    default_scale = 1 if table is None else settings.noise_sd
    if not settings.outcome.has_sigma:  # centred, so that the control rate or median holds in every trial
        baseline -= baseline.mean(axis=1, keepdims=True)
        default_scale = _LOG_SCALE
    baseline *= default_scale if settings.baseline_scale is None else settings.baseline_scale
    has_oracle = table is None and periods > 1  # it is about what the pre-treatment means leave of the factors
    return World(features, baseline, effect, noise_sd, partial(oracle_lambda, mu) if has_oracle else None)
