"""The posterior of a regression's coefficients, averaged over the models of effect_prior.py."""

from collections.abc import Sequence

import numpy as np

from ..lanes.jit import inlined, kernel
from ..lanes.lanes import Lanes, Rows, Table, exp, log, maximum, splat, sqrt, where, zeros
from ..lanes.records import Record
from .effect_prior import Model

_NO_VARIANCE = 1e-14  # beside the prior's, which is about 1


class Averaging(Record):
    starts: Table  # model m has the entries starts[m] : starts[m + 1] of the next two
    columns: Table  # the last of each model is the response's
    precisions: Table  # of the coefficients' priors
    log_priors: Table  # [prior, M] the log of the chance, less half the log determinant of the coefficients' prior
    products: Rows  # [q + 1, q + 1] weighted cross-products of the columns and the response; the lower triangle
    swept: Rows  # those of one model
    chances: Rows  # [M] after the data
    mean: Rows  # [q] of the coefficients
    root: Rows  # [q, q] lower triangular; times its transpose, it is their covariance


def new_averaging(blocks: int, q: int, models: Sequence[Model], log_chances: np.ndarray) -> Averaging:
    """`log_chances` are [prior, model]."""
    return Averaging(
        blocks,
        starts=np.cumsum([0, *(len(model.columns) + 1 for model in models)]),
        columns=np.concatenate([[*model.columns, q] for model in models]),
        precisions=1 / np.concatenate([[*model.variances, np.inf] for model in models]),
        log_priors=log_chances - [np.log(model.variances).sum() / 2 for model in models],
        products=zeros(blocks, q + 1, q + 1),
        swept=zeros(blocks, q + 1, q + 1),
        chances=zeros(blocks, len(models)),
        mean=zeros(blocks, q),
        root=zeros(blocks, q, q),
    )


@inlined
def _eliminate(work: Averaging, model: int) -> int:
    """Factor a model's penalised cross-products as L D L', with D on the diagonal. Returns its number of columns.

    The last entry of D is then the residual sum of squares.
    """
    first = work.starts[model]
    size = work.starts[model + 1] - first - 1
    swept = work.swept
    for t in range(size + 1):
        for s in range(t + 1):
            swept[t, s] = work.products[work.columns[first + t], work.columns[first + s]]
        swept[t, t] += work.precisions[first + t]
    for pivot in range(size):
        inverse = 1 / swept[pivot, pivot]
        for t in range(size, pivot, -1):
            slope = swept[t, pivot] * inverse
            for s in range(pivot + 1, t + 1):
                swept[t, s] -= slope * swept[s, pivot]
            swept[t, pivot] = slope
    return size


@kernel
def weigh_models(work: Averaging, prior: int) -> Lanes:
    """Write the models' chances under one prior, and return the log of the data's density, but for a constant."""
    for model in range(len(work.chances)):
        size = _eliminate(work, model)
        penalty = work.swept[size, size]
        determinant = splat(1)
        for t in range(size):
            determinant *= work.swept[t, t]
            if t % 8 == 7 or t == size - 1:  # logarithms are slow, but a longer product might overflow
                penalty += log(determinant)
                determinant = splat(1)
        work.chances[model] = work.log_priors[prior, model] - penalty / 2
    return as_chances(work.chances)


@inlined
def as_chances(values: Rows) -> Lanes:
    """Turn logarithms of weights into chances, and return the logarithm of the weights' sum."""
    largest = splat(-np.inf)
    total = splat(0)
    for m in range(len(values)):
        largest = maximum(largest, values[m])
    for m in range(len(values)):
        values[m] = exp(values[m] - largest)
        total += values[m]
    share = 1 / total
    for m in range(len(values)):
        values[m] *= share
    return largest + log(total)


@inlined
def _invert_factor(swept: Rows, size: int) -> None:
    """Replace L by its inverse, whose last row is then minus the coefficients."""
    for t in range(1, size + 1):
        for s in range(t):
            total = swept[t, s]
            for between in range(s + 1, t):
                total += swept[t, between] * swept[between, s]
            swept[t, s] = -total


@inlined
def _add_moments(work: Averaging, model: int, size: int) -> None:
    """Each row of L's inverse adds its square: over D for the covariance, and as it is for the mean's."""
    first = work.starts[model]
    swept = work.swept
    chance = work.chances[model]
    for row in range(size + 1):
        weight = chance / swept[row, row] if row < size else chance
        swept[row, row] = 1
        for t in range(min(row + 1, size)):
            weighted = weight * swept[row, t]
            for s in range(t + 1):
                work.root[work.columns[first + t], work.columns[first + s]] += weighted * swept[row, s]
    for t in range(size):
        work.mean[work.columns[first + t]] -= chance * swept[size, t]


@kernel
def average_models(work: Averaging) -> None:
    """Write `mean` and `root`, from the chances as they stand."""
    root = work.root
    for t in range(len(root)):
        work.mean[t] = 0
        for s in range(t + 1):
            root[t, s] = 0
    for model in range(len(work.chances)):
        size = _eliminate(work, model)
        _invert_factor(work.swept, size)
        _add_moments(work, model, size)
    for s in range(len(root)):  # Cholesky's method, on the second moments less the mean's square
        scale = splat(0)
        for t in range(s, len(root)):
            left = root[t, s] - work.mean[t] * work.mean[s]
            for earlier in range(s):
                left -= root[t, earlier] * root[s, earlier]
            if t == s:
                scale = where(left > _NO_VARIANCE, 1 / sqrt(left), 0)
            root[t, s] = left * scale
