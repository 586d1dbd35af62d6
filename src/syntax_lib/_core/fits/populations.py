"""The effects of overlapping populations, from their subpopulations' arms, for n trials at once in NumPy.

`members` is [C, K], and marks the subpopulations of each population. An effect is beyond the minimum effect.
"""

from typing import NamedTuple, Self

import numpy as np

from ..model.patient import CONTROL, TREATED
from .rates_numpy import null_variance
from .risk_sets import NO_INFORMATION
from .student import as_normal

_FEWEST = 2  # outcomes in each arm, for a subpopulation to have its own variances
_MOST_MISSING = 0.25  # of a population, that may lie in subpopulations with an empty arm


class Effects(NamedTuple):
    """[n, C]. A population without an estimate has the variance infinity and a z of 0."""

    estimate: np.ndarray
    variance: np.ndarray
    z: np.ndarray
    parts: np.ndarray  # [n, C, K] what each subpopulation adds to the variance of z, in any unit

    @property
    def correlation(self) -> np.ndarray:
        """[n, C, C]"""
        shares = np.sqrt(_ratio(self.parts, self.parts.sum(axis=2, keepdims=True)))
        return np.asarray(shares @ shares.swapaxes(1, 2))


class Arms(NamedTuple):
    """[n, K, 2] of the outcomes."""

    patients: np.ndarray
    mean: np.ndarray
    squares: np.ndarray  # around that mean

    def since(self, earlier: Self) -> "Arms":
        patients = self.patients - earlier.patients
        step = (self.mean - earlier.mean) * _ratio(self.patients, patients)
        between = step**2 * _ratio(patients * earlier.patients, self.patients)
        squares = np.where(patients > 1, np.maximum(self.squares - earlier.squares - between, 0), 0)
        return Arms(patients, earlier.mean + step, squares)

    @property
    def information(self) -> np.ndarray:
        """n0 n1 / (n0 + n1)."""
        return _ratio(self.patients.prod(axis=2), self.patients.sum(axis=2))

    @property
    def df(self) -> np.ndarray:
        return np.maximum(self.patients - 1, 0)

    def gap(self, margin: float) -> np.ndarray:
        return np.asarray(self.mean[..., TREATED] - self.mean[..., CONTROL] - margin)

    def own_variances(self) -> np.ndarray:
        """Of each arm's mean. One with a single outcome takes the variance of that arm in all subpopulations."""
        of_all = _ratio(self.squares.sum(axis=1, keepdims=True), self.df.sum(axis=1, keepdims=True))
        return _ratio(np.where(self.df > 0, _ratio(self.squares, self.df), of_all), self.patients)


def _ratio(above: np.ndarray | float, below: np.ndarray) -> np.ndarray:
    """0 where there is nothing to divide by."""
    return np.asarray(above / np.where(below > 0, below, np.inf))


def _sum(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """[n, C] from [n, C, K] and [n, K]."""
    return np.asarray(np.einsum("nck,nk->nc", weights, values))


def _heterogeneity(weights: np.ndarray, gaps: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """[n, C] the SD of the true effects within each population, by the method of moments."""
    spread = _sum(weights, gaps**2) - _sum(weights, gaps) ** 2
    noise = _sum(weights * (1 - weights), variances)
    return np.asarray(np.sqrt(_ratio(np.maximum(spread - noise, 0), 1 - (weights**2).sum(axis=2))))


def _welch_z(t: np.ndarray, arms: Arms, weights: np.ndarray) -> np.ndarray:
    """With Welch's degrees of freedom of 1947, since Satterthwaite's are far too few for many small arms."""
    own = arms.own_variances()
    variance = _sum(weights**2, own.sum(axis=2))
    spread = _sum(weights**4, (own**2 / (arms.df + 2)).sum(axis=2))
    df = np.minimum(_ratio(variance**2, spread) - 2, _sum(weights > 0, arms.df.sum(axis=2)))
    return as_normal(t, np.maximum(df, 1))


def _null_variances(arms: Arms, responses: np.ndarray, margin: float) -> np.ndarray:
    """[n, K] of each gap between rates, if it is just the margin. It shrinks as adjustment shrank the others."""
    patients = arms.patients.sum(axis=2)
    pooled = _ratio(responses.sum(axis=2), patients)
    plain = _ratio(pooled * (1 - pooled), arms.information)  # which is exactly 0 without an event
    if margin:
        plain = null_variance(np.maximum(arms.patients, 1), _ratio(responses, arms.patients), margin)
    plain *= _ratio(patients, patients - 1)
    unadjusted = (responses * (1 - _ratio(responses, arms.patients))).sum(axis=(1, 2))
    unexplained = np.where(unadjusted > 0, _ratio(arms.squares.sum(axis=(1, 2)), unadjusted), 1)
    return np.asarray(plain * unexplained[:, None])


def weighted_means(
    arms: Arms,
    members: np.ndarray,
    prevalence: np.ndarray,
    margin: float,
    inflation: np.ndarray,
    responses: np.ndarray | None = None,
) -> Effects:
    """The differences between the arms, weighted by prevalence and not by the patients recruited.

    `inflation` [n] multiplies every variance. `responses` [n, K, 2] count the ones of a binary outcome.

    A subpopulation with an empty arm says nothing, and the rare ones are those that are lost. So the test takes its
    effect to lie one SD of the others' effects below their mean. Merging it with another would favour common ones.
    """
    shares = members * prevalence / (members @ prevalence)[:, None]
    present = shares * (arms.information > 0)[:, None]
    missing = 1 - present.sum(axis=2)
    has_own_variances = (shares > 0) & (arms.patients.min(axis=2) >= _FEWEST)[:, None]
    is_usable = has_own_variances.any(axis=2) & (missing <= _MOST_MISSING)
    weights = is_usable[..., None] * _ratio(present, 1 - missing[..., None])

    gaps = arms.gap(margin)
    own = arms.own_variances().sum(axis=2)
    parts = weights**2 * own[:, None]
    if responses is not None:  # a rare event's own variance is smallest just when its rate is too low
        under_null = weights**2 * _null_variances(arms, responses, margin)[:, None]
        total = under_null.sum(axis=2, keepdims=True)
        parts = np.where((total > parts.sum(axis=2, keepdims=True)) | (total == 0), under_null, parts)
    variance = parts.sum(axis=2) * inflation[:, None]
    estimate = np.where(variance > 0, _sum(weights, gaps), 0)
    t = _ratio(estimate - missing * _heterogeneity(weights, gaps, own), np.sqrt(variance))
    z = _welch_z(t, arms, weights) if responses is None else t
    return Effects(estimate, np.where(variance > 0, variance, np.inf), z, parts)


def stratified_log_rank(score: np.ndarray, information: np.ndarray, members: np.ndarray, lean: float) -> Effects:
    """From each subpopulation's [n, K]. The estimate is Peto's: one Newton step from the minimum effect.

    `lean` is the third cumulant of one event's score, over its variance. Unequal arms make it so.
    """
    score = score @ members.T
    total = information @ members.T
    is_usable = total > NO_INFORMATION
    variance = np.where(is_usable, _ratio(1, total), np.inf)
    estimate = np.where(is_usable, _ratio(score, total), 0)
    z = estimate / np.sqrt(variance)
    if lean > 0:  # the skew would favour a claim, so the score is taken as a gamma variable (Wilson and Hilferty 1931)
        skew = lean / np.sqrt(np.where(is_usable, total, 1))
        z = np.where(is_usable, 6 / skew * (np.cbrt(1 + skew * z / 2) - 1) + skew / 6, 0)
    return Effects(estimate, variance, z, members * np.maximum(information, 0)[:, None])
