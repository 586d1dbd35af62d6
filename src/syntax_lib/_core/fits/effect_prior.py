"""The prior under which effects may follow factors and features. docs/reference/methods.md states it in words.

    effect_i = common + the terms that the model has + residual_i

A term is a factor, with a value for each level, or a numeric feature, with a slope. The prior is a mixture over sets
of terms and SDs of the residual. Everything is in units of sigma, the SD of one patient's outcome.
"""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np


class Residual(NamedTuple):
    sd: float
    chance: float
    alone: float  # the chance that there is then no common effect and no term, as in SYNTAX+


COMMON_SD = 0.5
LEVEL_SD = 0.35
RESIDUALS = (
    Residual(sd=0.03, chance=0.15, alone=0),
    Residual(sd=0.2, chance=0.02, alone=0),
    Residual(sd=0.5, chance=0.1, alone=0.99),
    Residual(sd=1, chance=0.7, alone=0.99),
    Residual(sd=3, chance=0.03, alone=0.99),
)
MOST_MODELS = 64
_TERM_CHANCE = 0.5
_MOST_EXPECTED_TERMS = 2
_CONSTANT = 1e-12  # a feature whose SD is this small beside its size varies only by rounding


class Model(NamedTuple):
    chance: float
    columns: list[int]  # of those that `side_by_side` gives
    variances: list[float]  # of their coefficients


def factor_term(levels: np.ndarray) -> np.ndarray:
    """[K, L - 1] from each subpopulation's level. The contrasts are orthonormal, so no level is special."""
    distinct, level = np.unique(levels, return_inverse=True)
    if len(distinct) == len(levels):  # then it is the residual
        return np.empty((len(levels), 0))
    row, column = np.ogrid[: len(distinct), 1 : len(distinct)]
    helmert = ((row < column) - column * (row == column)) / np.sqrt(column * (column + 1))
    return LEVEL_SD * helmert[level]


def feature_term(values: np.ndarray) -> np.ndarray:
    """[..., K, 1] from [..., K]. It is as wide as a factor of two levels, and is one if it has just two values."""
    low = values.min(axis=-1, keepdims=True)
    high = values.max(axis=-1, keepdims=True)
    width = np.where(high - low > _CONSTANT * np.maximum(abs(low), abs(high)), high - low, np.inf)
    scaled = (values - low) / width
    has_two_values = ((scaled == 0) | (scaled == 1)).all(axis=-1, keepdims=True)
    spread = np.where(has_two_values, 0.5, scaled.std(axis=-1, keepdims=True))
    centre = np.where(has_two_values, scaled.max(axis=-1, keepdims=True) / 2, scaled.mean(axis=-1, keepdims=True))
    return (LEVEL_SD / math.sqrt(2) * (scaled - centre) / spread)[..., None]


def terms_of(features: np.ndarray, factors: Sequence[Sequence[int]]) -> list[np.ndarray]:
    """From features [trial or 1, K, D], and each factor's level [K]. The factors' dummies count as no features."""
    terms = [factor_term(np.array(levels)) for levels in factors]
    dividing = [levels for levels, term in zip(factors, terms, strict=True) if term.size]
    for values in np.moveaxis(features, 2, 0):
        if not any(_is_dummy(values[0].tolist(), levels) for levels in dividing):
            terms.append(feature_term(values))
    return terms


def _is_dummy(values: list[float], levels: Sequence[int]) -> bool:
    return len(set(values)) == 2 and len(set(zip(levels, values, strict=True))) == len(set(levels))


def side_by_side(terms: Sequence[np.ndarray], shape: tuple[int, ...]) -> tuple[np.ndarray, list[int]]:
    """The columns [*shape, q] of the common effect and of the terms that vary, and how many each of these terms has."""
    varying = [np.broadcast_to(term, (*shape, term.shape[-1])) for term in terms if term.any()]
    columns = np.concatenate([np.full((*shape, 1), COMMON_SD), *varying], axis=-1)
    return columns, [term.shape[-1] for term in varying]


def models(widths: Sequence[int], most: int = MOST_MODELS) -> list[Model]:
    """Every set of terms, if there are at most so many.

    Otherwise the smallest sets are listed, and one model stands for all the larger ones. It has every term, with
    the variance that those give it on average.
    """
    count = len(widths)
    chance = min(_TERM_CHANCE, _MOST_EXPECTED_TERMS / max(count, 1))
    starts = np.cumsum([1, *widths]).tolist()
    listed: list[Model] = []
    terms_left = count * chance  # the part of the expected number of terms that no listed model accounts for
    for size in range(count + 1):
        if size > 1 and len(listed) + math.comb(count, size) > most:
            rest = 1 - sum(model.chance for model in listed)
            share = terms_left / rest / count
            return [*listed, Model(rest, list(range(starts[-1])), [1.0] + [share] * sum(widths))]
        each = chance**size * (1 - chance) ** (count - size)
        for terms in combinations(range(count), size):
            columns = [0, *(column for term in terms for column in range(starts[term], starts[term + 1]))]
            listed.append(Model(each, columns, [1.0] * len(columns)))
            terms_left -= size * each
    return listed


def mixture(widths: Sequence[int]) -> tuple[list[Model], np.ndarray]:
    """The models, of which the first has no columns, and the [residual, model] logarithms of their chances."""
    listed = models(widths)
    related = np.array([model.chance for model in listed])
    chances = [residual.chance * np.append(residual.alone, (1 - residual.alone) * related) for residual in RESIDUALS]
    with np.errstate(divide="ignore"):
        return [Model(0, [], []), *listed], np.log(chances)
