"""Differences in means, plain and adjusted, where each cell has its own variance.

    V  = s0^2 / n0 + s1^2 / n1
    df = V^2 / ((s0^2 / n0)^2 / d0 + (s1^2 / n1)^2 / d1)

A cell has d = n - 1 degrees of freedom. With adjustment, s^2 is the variance of its residuals, d is less by its
patients' leverage on the slopes, and the slopes' own error is added to V.

Welch (1947), Biometrika 34, 28-35. Satterthwaite (1946), Biometrics Bulletin 2, 110-114.
"""

import numpy as np

from ..lanes.jit import inlined, kernel
from ..lanes.lanes import Lanes, Rows, maximum, splat, sqrt, where, zeros
from ..lanes.records import Record
from ..model.claims import TIE
from ..model.patient import CONTROL, TREATED
from ..model.trial import Sizes, Trial, has_both_arms
from . import means
from .cell_scatter import adjusted_workspace, cell_leverage, residual_squares
from .student import normal_score, t_with_score

# An arm needs more degrees of freedom than this. With 2 patients against 10, a level of 0.2% can give 2.6%.
TOO_FEW_DF = 1 + TIE
TEST_IN_WORDS = "That needs three outcomes in each arm, and z is the normal deviate with the same p-value."


class Welch(Record):
    noise: Rows  # [K, 2] the variance of one patient's outcome, or of its residual
    cell_df: Rows  # [K, 2] of that
    df: Rows  # [K] of the test


def _welch_fields(sizes: Sizes) -> dict[str, Rows]:
    cells = (sizes.blocks, sizes.subpopulations, 2)
    return {"noise": zeros(*cells), "cell_df": zeros(*cells), "df": zeros(*cells[:2])}


def naive_workspace(sizes: Sizes) -> Welch:
    return Welch(sizes.blocks, **_welch_fields(sizes))


def ancova_workspace(sizes: Sizes) -> Record:
    return adjusted_workspace(sizes)._replace(**_welch_fields(sizes))


@inlined
def _set_cell(work: Welch, i: int, arm: int, squares: Lanes, df: Lanes) -> None:
    work.noise[i, arm] = squares / maximum(df, TIE)
    work.cell_df[i, arm] = df


@inlined
def _compare(trial: Trial, work: Welch, i: int, estimate: Lanes, slope_variance: Lanes) -> None:
    control = work.noise[i, CONTROL] / trial.precision.counts[i, CONTROL]
    treated = work.noise[i, TREATED] / trial.precision.counts[i, TREATED]
    control_df = work.cell_df[i, CONTROL]
    treated_df = work.cell_df[i, TREATED]
    both = control + treated
    decided = (control_df > TOO_FEW_DF) & (treated_df > TOO_FEW_DF) & (both > 0)
    share = control / both
    spread = share * share * treated_df + (1 - share) * (1 - share) * control_df
    work.df[i] = where(decided, control_df * treated_df / spread, 1)
    trial.estimate[i] = where(has_both_arms(trial, i), estimate, 0)
    trial.variance[i] = where(decided, both + slope_variance, np.inf)


@kernel
def naive(trial: Trial, work: Welch) -> None:
    for i in range(len(trial.observed)):
        for arm in range(2):
            _set_cell(work, i, arm, trial.squares[i, arm], trial.observed[i, arm] - 1)
        _compare(trial, work, i, means.difference(trial, i), splat(0))


@kernel
def ancova(trial: Trial, work: Record) -> None:
    """The estimates of the pooled ANCOVA. A cell gives up the degrees of freedom that the slopes take from it.

    The slopes' errors rest on the cells' variances, each weighted by its leverage on them.
    """
    means.ancova(trial, work)
    adjusts = work.inflation > 0
    rank = weighted_noise = splat(0)
    for i in range(len(trial.observed)):
        for arm in range(2):
            raw = trial.squares[i, arm]
            residual = maximum(residual_squares(trial, work, i, arm), means.LEAST_UNEXPLAINED * raw)
            leverage = where(adjusts, cell_leverage(trial, work, i, arm), 0)
            _set_cell(work, i, arm, where(adjusts, residual, raw), trial.observed[i, arm] - 1 - leverage)
            rank += leverage
            weighted_noise += leverage * work.noise[i, arm]
    slope_noise = weighted_noise / maximum(rank, 1)
    for i in range(len(trial.observed)):
        _compare(trial, work, i, trial.estimate[i], slope_noise * work.imbalance[i])


@kernel
def t_test(trial: Trial, work: Welch) -> None:
    """z is the normal deviate with the p-value of Welch's t, so that a threshold on it means what it says."""
    for i in range(len(trial.z)):
        t = trial.estimate[i] / sqrt(trial.variance[i])
        trial.z[i] = where(trial.variance[i] < np.inf, normal_score(t, work.df[i]), -np.inf)


@kernel
def t_intervals(trial: Trial, work: Welch) -> None:
    for i in range(len(trial.z)):
        half = t_with_score(means.Z95, work.df[i]) * sqrt(trial.variance[i])
        trial.lower[i] = trial.estimate[i] - half
        trial.upper[i] = trial.estimate[i] + half
