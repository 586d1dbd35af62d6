"""The arrays that estimators and rules write."""

from typing import NamedTuple

from .lanes import Rows, zeros


class Fit(NamedTuple):
    """A design's view of each trial. An undecided subpopulation has estimate 0 and infinite variance."""

    estimate: Rows  # [K]
    variance: Rows  # [K]
    noise_variance: Rows  # [1] sigma squared, given or estimated
    lam: Rows  # [1] given or estimated
    available: Rows  # [K] 1 where the next patient may come from
    choice: Rows  # [2] the next patient's subpopulation and arm


class Work(NamedTuple):
    """Scratch space for one block. The regression has p columns, and a row for each subpopulation and prior."""

    columns: Rows  # [p + 1, K + p] regressors, then the response; orthogonalised in place
    inverse_norms: Rows  # [p] of the orthogonal columns; 0 for a redundant one
    weight: Rows  # [K + p]
    weighted: Rows  # [K + p]
    leverage: Rows  # [K + p] h_ii, where h = A (A' W A)^+ A'
    borrowing: Rows  # [K] the share of a subpopulation's baseline that comes from the regression
    priority: Rows  # [K, 2] a rule's preference for each cell
    spare: Rows  # [9, K]
    prior: Rows  # [4] what the posterior estimator has learnt
    square: Rows  # [p + 1, p + 1]
    vector: Rows  # [p + 1]


def empty_fit(blocks: int, subpopulations: int) -> Fit:
    return Fit(*(zeros(blocks, size) for size in (subpopulations, subpopulations, 1, 1, subpopulations, 2)))


def empty_work(subpopulations: int, periods: int, features: int) -> Work:
    k, p = subpopulations, features + periods
    shapes = [(p + 1, k + p), (p,), (k + p,), (k + p,), (k + p,), (k,), (k, 2), (9, k), (4,), (p + 1, p + 1), (p + 1,)]
    return Work(*(zeros(1, *shape) for shape in shapes))
