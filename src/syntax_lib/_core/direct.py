"""Estimators that use only a subpopulation's own patients."""

import numpy as np

from .jit import inlined, kernel
from .lanes import Lanes, Rows, maximum, splat, where
from .regression import regress_within_cells
from .state import CONTROL, TREATED, State, has_both_arms, pre_periods, within_cell_df
from .workspace import Fit, Work

# Slopes from fewer degrees of freedom each than this add more noise than they remove.
_DF_PER_SLOPE = 3


@inlined
def difference(state: State, t: int, i: int) -> Lanes:
    return state.means[t, i, TREATED] - state.means[t, i, CONTROL]


@inlined
def naive_variance(counts: Rows, i: Lanes) -> Lanes:
    """1/n0 + 1/n1, in units of sigma squared."""
    controls, treated = counts[i, CONTROL], counts[i, TREATED]
    return (controls + treated) / (controls * treated)


@inlined
def naive(state: State, counts: Rows, fit: Fit) -> None:
    for i in range(len(counts)):
        decided = has_both_arms(state, i)
        fit.estimate[i] = where(decided, difference(state, pre_periods(state), i), 0)
        fit.variance[i] = where(decided, fit.noise_variance[0] * naive_variance(counts, i), np.inf)


@kernel
def ancova(state: State, counts: Rows, fit: Fit, work: Work) -> None:
    """Least squares with a mean for each cell and common slopes on the patient's pre-treatment values."""
    last, swept, df = pre_periods(state), work.square, within_cell_df(state)
    rank = regress_within_cells(state, swept)
    adjust = (df > _DF_PER_SLOPE * rank) & (state.scatter[last, last] > 0)
    unexplained = maximum(swept[last, last] / state.scatter[last, last], 1e-12) * df / (df - rank)
    naive(state, counts, fit)
    for i in range(len(counts)):
        shift, imbalance = splat(0), splat(0)
        for t in range(last):
            gap = difference(state, t, i)
            shift += swept[last, t] * gap
            imbalance -= swept[t, t] * gap * gap
            for s in range(t):
                imbalance -= 2 * swept[t, s] * gap * difference(state, s, i)
        use = adjust & has_both_arms(state, i)
        fit.estimate[i] -= where(use, shift, 0)
        fit.variance[i] = where(
            use, unexplained * (fit.variance[i] + fit.noise_variance[0] * imbalance), fit.variance[i]
        )
