"""All that a design may know of a trial so far, in parts that each have one writer."""

from typing import Any, NamedTuple, Self

import numpy as np

from ..lanes.jit import inlined
from ..lanes.lanes import Lanes, Mask, Rows, splat
from ..lanes.records import Record
from .claims import Claims, ClaimSet
from .patient import CONTROL, TREATED
from .statistics import Statistics, pre_mean_row

NOBODY = -1.0  # in place of a subpopulation


class Sizes(NamedTuple):
    """What the workspace of a fit is made for."""

    blocks: int  # of 16 trials
    subpopulations: int  # K
    variables: int  # C + T: the columns of covariates, the pre-treatment values and the outcome
    regressors: int  # p: the constant, the features and the pre-treatment periods
    patients: int
    sign: float  # turns an effect into one for which higher is better
    features: np.ndarray  # [trial or 1, K, D]
    factors: tuple[tuple[int, ...], ...]  # as in `Protocol`
    prevalence: np.ndarray
    claims: ClaimSet


class Progress(Record):
    """Written by the trial loop, except that a design may set `stop`."""

    allocated: Rows  # [K, 2] patients assigned to each cell
    available: Rows  # [K] 1 where the next patient may come from
    stop: Lanes  # 1 once the trial recruits no more
    patient: Any  # the position of the patient being recruited, or of the last one, from 0
    final: Any  # 1 at the last call of `decide`
    at_look: Lanes  # during `decide`, 0 in a trial that has ended without reaching this look
    number: Lanes  # of the trial. With the key, it fixes the design's own random numbers.
    key: np.uint64


class Precision(Record):
    """What a variance is computed from. Written just before each fit."""

    noise_variance: Lanes  # sigma squared, given or estimated
    lam: Lanes  # given or estimated
    worth: Rows  # [K, 2] sigma squared over the cell's own variance; empty if one sigma serves all cells
    counts: Rows  # [K, 2] the outcomes that a variance stands for,
    pre_counts: Rows  # and the pre-treatment values
    counts_pending: bool  # whether those count the patients whose values are still to come


class Scratch(Record):
    """Written by a fit that borrows across subpopulations, and by the choice of a patient that follows from it."""

    regression: Record
    is_synthetic: bool  # whether `regression` holds the fit of the paper's estimator
    priority: Rows  # [K, 2] a preference for each cell


# Designs read these fields from the trial itself, as in `trial.estimate`. syntax_lib.designs promises them.
_SHORT_NAMES = {
    "progress": ("allocated", "available", "stop", "patient", "final"),
    "statistics": ("measured", "observed", "events", "settled", "cell_means", "squares"),
    "precision": ("noise_variance", "lam"),
    "claims": ("estimate", "variance", "z", "lower", "upper", "status"),
}


class Trial(Record):
    progress: Progress
    statistics: Statistics
    precision: Precision
    claims: Claims
    scratch: Scratch
    margin: float  # the minimum effect
    treated_share: float

    def with_parts(self, **parts: Record) -> Self:
        """A trial that has these parts, and shares the others with this one."""
        short = {name: getattr(part, name) for kind, part in parts.items() for name in _SHORT_NAMES.get(kind, ())}
        return self._replace(**parts, **short)


@inlined
def pre_means(trial: Trial, t: int) -> Rows:
    """Read the means of one pre-treatment period, over both arms.

    Parameters
    ----------
    trial : Trial
        What the trial knows so far.
    t : int
        The period, from 0.

    Returns
    -------
    per-trial array
        Entry i is subpopulation i's mean.

    Examples
    --------
    >>> @compiled
    ... def sickness(trial, own, i):
    ...     return -pre_means(trial, 0)[i]
    >>> @compiled
    ... def allocate(trial, own):
    ...     return smaller_arm(trial, best_subpopulation(trial, own, sickness))
    """
    return pre_mean_row(trial.statistics, t)


@inlined
def has_both_arms(trial: Trial, i: int) -> Mask:
    return (trial.observed[i, CONTROL] > 0) & (trial.observed[i, TREATED] > 0)


@inlined
def patient_worth(trial: Trial, i: Lanes, arm: int) -> Lanes:
    """How many patients of variance sigma squared one patient of this cell counts for."""
    worth = trial.precision.worth
    return worth[i, arm] if len(worth) else splat(1)
