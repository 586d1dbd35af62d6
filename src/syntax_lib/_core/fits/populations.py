"""The effects of overlapping populations, from their subpopulations' arms, for n trials at once in NumPy.

`members` is [C, K], and marks the subpopulations of each population. An effect is beyond the minimum effect.
"""

from typing import NamedTuple, Self

import numpy as np

from ..model.patient import CONTROL, TREATED
from .risk_sets import NO_INFORMATION
from .student import as_normal

_FEWEST = 2  # outcomes in each arm, for a subpopulation to have its own variances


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

    def pooled_variance(self, margin: float) -> np.ndarray:
        """Of the gap, if the arms are alike but for the margin."""
        squares = self.squares.sum(axis=2) + self.information * self.gap(margin) ** 2
        return _ratio(squares, self.information * (self.patients.sum(axis=2) - 1))


def _ratio(above: np.ndarray | float, below: np.ndarray) -> np.ndarray:
    """0 where there is nothing to divide by."""
    return np.asarray(above / np.where(below > 0, below, np.inf))


def _weights(arms: Arms, members: np.ndarray, prevalence: np.ndarray) -> np.ndarray:
    """[n, C, K] each subpopulation's share of the population; all are 0 if none has two outcomes in each arm.

    Those with fewer are merged with the rarest of the others, and they divide their joint share by their information.
    That goes by counts alone, and never reaches outside the population.
    """
    members = members & (prevalence > 0)
    shares = members * prevalence / (members @ prevalence)[:, None]
    is_sparse = members & (arms.patients.min(axis=2) < _FEWEST)[:, None]
    may_host = members & ~is_sparse
    host = np.where(may_host, prevalence, np.inf).argmin(axis=2)
    is_merged = is_sparse | (np.arange(len(prevalence)) == host[..., None])
    information = is_merged * arms.information[:, None]
    joint_share = (is_merged * shares).sum(axis=2, keepdims=True)
    merged = joint_share * _ratio(information, information.sum(axis=2, keepdims=True))
    return np.where(is_merged, merged, shares) * may_host.any(axis=2, keepdims=True)


def weighted_means(
    arms: Arms, members: np.ndarray, prevalence: np.ndarray, margin: float, inflation: np.ndarray, is_binary: bool
) -> Effects:
    """The differences between the arms, weighted by prevalence and not by the patients recruited.

    `inflation` [n] multiplies every variance.
    """
    weights = _weights(arms, members, prevalence)
    squared = weights**2
    own = arms.own_variances()
    parts = squared * own.sum(axis=2)[:, None]
    if is_binary:  # a rare event's own variance is smallest just when its rate is too low
        pooled = squared * arms.pooled_variance(margin)[:, None]
        parts = np.where(pooled.sum(axis=2, keepdims=True) > parts.sum(axis=2, keepdims=True), pooled, parts)
    plain = parts.sum(axis=2)
    estimate = np.where(plain > 0, np.einsum("nck,nk->nc", weights, arms.gap(margin)), 0)
    variance = np.where(plain > 0, plain * inflation[:, None], np.inf)
    z = estimate / np.sqrt(variance)
    if not is_binary:  # Welch's degrees of freedom of 1947, as Satterthwaite's are far too few for many small arms
        spread = np.einsum("nck,nk->nc", squared**2, (own**2 / (arms.df + 2)).sum(axis=2))
        most = np.einsum("nck,nk->nc", weights > 0, arms.df.sum(axis=2))
        z = as_normal(z, np.maximum(np.minimum(_ratio(plain**2, spread) - 2, most), 1))
    return Effects(estimate, variance, z, parts)


def stratified_log_rank(score: np.ndarray, information: np.ndarray, members: np.ndarray) -> Effects:
    """From each subpopulation's [n, K]. The estimate is Peto's: one Newton step from the minimum effect."""
    score = score @ members.T
    total = information @ members.T
    is_usable = total > NO_INFORMATION
    variance = np.where(is_usable, _ratio(1, total), np.inf)
    estimate = np.where(is_usable, _ratio(score, total), 0)
    return Effects(estimate, variance, estimate / np.sqrt(variance), members * np.maximum(information, 0)[:, None])
