"""P-values, and when they are valid."""

import math
from typing import Any

import numpy as np

from ..._core.designs import BUILT_IN
from ..._core.designs.design import Design
from ..._core.designs.loading import load_design
from ..._core.fits.means import Z95
from ..._core.fits.sample_numpy import ChiSquared
from .live_trial import LiveTrial


def upper_tail(statistic: Any, df: float | np.ndarray = np.inf) -> np.ndarray:
    """Of Student's t, or of the normal distribution."""
    if np.isinf(df).all():
        return np.vectorize(math.erfc, otypes=[float])(np.divide(statistic, math.sqrt(2))) / 2
    from scipy.special import stdtr  # a fraction of the import time of scipy.stats

    return stdtr(df, np.negative(statistic))


def half_width(df: float) -> float:
    """Of a 95% interval, in standard errors."""
    return Z95 if df == np.inf else critical_value(0.025, df)


def critical_value(level: float, df: float = np.inf) -> float:
    """Of a one-sided test."""
    from scipy.special import ndtri, stdtrit

    return -float(ndtri(level) if df == np.inf else stdtrit(df, level))


def chi_squared_tail(test: ChiSquared) -> float | None:
    if test.df < 1:
        return None
    from scipy.special import chdtrc, fdtrc

    statistic = max(test.statistic, 0)
    if test.residual_df == np.inf:
        return float(chdtrc(test.df, statistic))
    return float(fdtrc(test.df, test.residual_df, statistic / test.df))


def holm(p_values: np.ndarray, family: int) -> np.ndarray:
    """Holm's adjustment for `family` hypotheses. Those without a p-value (NaN) count, and get none."""
    order = np.argsort(p_values)
    remaining = family - np.arange(len(order))
    adjusted = np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(np.minimum(remaining * p_values[order], 1))
    return adjusted


def _adapts(design: Design) -> bool:
    is_blind = design.draws_cells and not design.plugin  # a plug-in's word is not taken for that
    return design.decides or bool(design.allocate and not is_blind)


def why_adaptive(trial: LiveTrial) -> str | None:
    """Whether the design that ran the trial is known to have let outcomes steer or stop recruitment."""
    settings = trial.settings
    file = settings.design_file
    designs = []
    if file and file.algorithm != settings.algorithm:
        if file.algorithm not in BUILT_IN:
            return "the trial was planned with a plug-in, which may have recruited by the outcomes so far"
        designs.append(load_design(file.algorithm))
    if settings.names_design:
        designs.append(trial.design)
    for design in designs:
        if _adapts(design):
            return f"{design.name} recruits or stops by the outcomes so far"
    return None


def why_untestable(trial: LiveTrial, simplex: bool) -> str | None:
    """Why the claims have no p-values, if they have none."""
    design = trial.design
    if design.estimator and design.estimator.why_no_p_values:
        return design.estimator.why_no_p_values.format(design=design.name)
    if simplex:
        return "synthetic controls borrow from other subgroups"
    if design.estimate:
        return f"{design.name} has an estimator of its own"
    return why_adaptive(trial)
