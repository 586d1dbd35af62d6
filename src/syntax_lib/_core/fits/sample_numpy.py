"""What the NumPy models of one real trial share: their data, their results, and the removal of group means.

Groups are taken out by their means, not by a column for each, so that any number of them can be fitted.
"""

from typing import NamedTuple

import numpy as np

ROUNDING = 1e-10
# For Newton's method.
MOST_STEPS = 100
CONVERGED = 1e-11


class Sample(NamedTuple):
    """The patients who have an outcome, in the user's units."""

    subpopulation: np.ndarray
    arm: np.ndarray
    covariates: np.ndarray  # [N, m]
    outcome: np.ndarray
    event: np.ndarray  # whether a time ended in an event
    size: int  # the number of subpopulations

    @property
    def cells(self) -> np.ndarray:
        return 2 * self.subpopulation + self.arm

    def by_cell(self, values: np.ndarray | None = None) -> np.ndarray:
        """[K, 2] sums of the values, or counts."""
        return np.bincount(self.cells, values, 2 * self.size).reshape(-1, 2)

    def centred_arm(self, weights: np.ndarray | None = None) -> np.ndarray:
        """[N] each patient's arm, less the treated share of their subpopulation."""
        return within(self.subpopulation, self.arm[:, None].astype(float), weights)[:, 0]

    def among(self, is_kept: np.ndarray) -> "Sample":
        """These patients alone."""
        columns = (self.subpopulation, self.arm, self.covariates, self.outcome, self.event)
        subpopulation, arm, covariates, outcome, event = (column[is_kept] for column in columns)
        return Sample(subpopulation, arm, covariates, outcome, event, self.size)

    @property
    def has_a_comparison(self) -> bool:
        """Whether any subpopulation has an outcome in both arms."""
        return bool(self.by_cell().all(axis=1).any())


class Estimate(NamedTuple):
    value: float
    std_error: float
    df: float = np.inf


class ChiSquared(NamedTuple):
    """A test. With finite residual degrees of freedom, the statistic over its own is an F."""

    statistic: float
    df: int
    residual_df: float = np.inf


NO_TEST = ChiSquared(0.0, 0)


def group_means(groups: np.ndarray, values: np.ndarray, size: int = 0, weights: np.ndarray | None = None) -> np.ndarray:
    """[group, m] from [N, m], for at least `size` groups. An empty one has 0."""
    if weights is None:
        weights = np.ones(len(groups))
    totals = np.bincount(groups, weights, size)
    sums = np.array([np.bincount(groups, weights * column, size) for column in values.T]).reshape(-1, len(totals))
    return (sums / np.where(totals > 0, totals, 1)).T


def within(groups: np.ndarray, values: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """[N, m] less the groups' means. A column that is constant in each group, but for rounding, becomes 0."""
    shifted = values - values[:1]
    centred = shifted - group_means(groups, shifted, 1, weights)[groups]
    varies = np.linalg.norm(centred, axis=0) > ROUNDING * np.linalg.norm(shifted, axis=0)
    return centred * varies


def whitening(centred: np.ndarray) -> np.ndarray:
    """[m, rank], which turns the columns into an orthonormal basis of their span."""
    lengths = np.linalg.norm(centred, axis=0)
    scale = 1 / np.where(lengths > 0, lengths, np.inf)
    sizes, directions = np.linalg.eigh((centred * scale).T @ (centred * scale))
    kept = sizes > ROUNDING
    return scale[:, None] * directions[:, kept] / np.sqrt(sizes[kept])


def rank_within(groups: np.ndarray, values: np.ndarray) -> int:
    """How many slopes these columns need, beside a mean for each group."""
    return whitening(within(groups, values)).shape[1]
