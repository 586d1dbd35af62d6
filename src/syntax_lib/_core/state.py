"""What a design may know: the sufficient statistics of a trial so far, and how a patient enters them.

Outcomes are on the benefit scale: higher is better, and the minimum relevant effect has been taken off
the treated arm. So every kernel asks only whether an effect is above zero.
"""

from typing import NamedTuple

import numpy as np

from .jit import inlined
from .lanes import Lanes, Mask, Rows, maximum, splat, where, zeros

CONTROL, TREATED = 0, 1
# Below this many degrees of freedom, the pre-treatment values help to estimate sigma.
_SIGMA_DF = 20


class State(NamedTuple):
    # A' = [1, whitened features, pre-treatment means over both arms]. An identity follows, for a ridge to weigh.
    regressors: Rows  # [p, K + p]
    sigma: Rows  # [1], 0 where it is to be estimated
    lam: Rows  # [1]
    allocated: Rows  # [K, 2] patients assigned to each cell
    measured: Rows  # [K, 2] of those, with pre-treatment values
    observed: Rows  # [K, 2] of those, with an outcome
    filled: Rows  # [1] cells with an outcome
    pre_scatter: Rows  # [1] sum of squares around the pre-treatment means
    means: Rows  # [T, K, 2] over the patients with an outcome, which is the last row
    scatter: Rows  # [T, T] cross-products around those means, lower triangle


def empty_state(blocks: int, features: np.ndarray, periods: int) -> State:
    """`features` are whitened, and broadcast to [block, D, K, lane]."""
    (d, k), t = features.shape[1:3], periods
    shapes = [(d + t, k + d + t), (1,), (1,), (k, 2), (k, 2), (k, 2), (1,), (1,), (t, k, 2), (t, t)]
    state = State(*(zeros(blocks, *shape) for shape in shapes))
    state.regressors[:, 0, :k], state.regressors[:, 1 : 1 + d, :k] = 1, features
    state.regressors[:, 1:, k:-1] = np.eye(d + t - 1)[..., None]
    return state


@inlined
def pre_periods(state: State) -> int:
    """T - 1, which is also the outcome's index."""
    return len(state.means) - 1


@inlined
def pre_means(state: State, t: int) -> Rows:
    return state.regressors[len(state.regressors) - pre_periods(state) + t]


@inlined
def both_arms(counts: Rows, i: Lanes) -> Lanes:
    return counts[i, CONTROL] + counts[i, TREATED]


@inlined
def record_pre(state: State, i: Lanes, arm: Lanes, values: Rows, arrived: Lanes) -> None:
    """Welford's update, in the lanes where `arrived` is 1."""
    state.measured[i, arm] += arrived
    share = arrived / maximum(both_arms(state.measured, i), 1)
    for t in range(pre_periods(state)):
        mean = pre_means(state, t)[i]
        deviation = values[t] - mean
        pre_means(state, t)[i] = mean + share * deviation
        state.pre_scatter[0] += (arrived - share) * deviation * deviation


@inlined
def record_outcome(state: State, i: Lanes, arm: Lanes, values: Rows, arrived: Lanes, deviations: Rows) -> None:
    """Likewise. `deviations` is scratch space."""
    count = state.observed[i, arm] + arrived
    state.observed[i, arm] = count
    state.filled[0] += where(count == 1, arrived, 0)
    share = arrived / maximum(count, 1)
    for t in range(len(state.means)):
        mean = state.means[t, i, arm]
        deviations[t] = values[t] - mean
        state.means[t, i, arm] = mean + share * deviations[t]
        for s in range(t + 1):
            state.scatter[t, s] += (arrived - share) * deviations[t] * deviations[s]


@inlined
def has_both_arms(state: State, i: int) -> Mask:
    return (state.observed[i, CONTROL] > 0) & (state.observed[i, TREATED] > 0)


@inlined
def within_cell_df(state: State) -> Lanes:
    df = splat(0)
    for i in range(len(state.observed)):
        df += maximum(state.observed[i, CONTROL] - 1, 0) + maximum(state.observed[i, TREATED] - 1, 0)
    return df


@inlined
def estimate_noise_variance(state: State) -> Lanes:
    """The outcome's pooled within-cell variance, or 0 while the data say nothing about it."""
    last, df, pre_df = pre_periods(state), within_cell_df(state), splat(0)
    for i in range(len(state.measured)):
        pre_df += last * maximum(both_arms(state.measured, i) - 1, 0)
    borrowed = where(pre_df > 0, maximum(_SIGMA_DF - df, 0), 0)
    squares = state.scatter[last, last] + borrowed * state.pre_scatter[0] / maximum(pre_df, 1)
    return squares / maximum(df + borrowed, 1)
