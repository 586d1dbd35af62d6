"""The parts that recruitment rules are made of."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..fits.synthetic import aim_at, donor_drops
from ..lanes.jit import inlined, kernel
from ..lanes.lanes import Lanes, Mask, Rows, Words, floor, log, maximum, minimum, splat, where
from ..lanes.random import branches, fill_normal, skip, uniforms
from ..model.claims import TIE
from ..model.patient import CONTROL, TREATED
from ..model.statistics import both_arms
from ..model.trial import NOBODY, Trial


@inlined
def _beats(value: Lanes, best: Lanes) -> Mask:
    return value - TIE * abs(value) > best


@inlined
def best_subpopulation(trial: Trial, own: Any, index: Callable[..., Lanes]) -> Lanes:
    """Find the available subpopulation with the largest index.

    Those without an estimate are passed over. Values within 1e-9 of each other, relatively, are tied, and the first
    wins.

    Parameters
    ----------
    trial : Trial
        What the trial knows so far.
    own : record
        The design's own values, which are passed on.
    index : compiled function of (trial, own, i)
        Subpopulation i's index.

    Returns
    -------
    per-trial number
        The subpopulation, or NOBODY.

    Examples
    --------
    >>> @compiled
    ... def least_precise(trial, own, i):
    ...     return trial.variance[i]
    >>> @compiled
    ... def allocate(trial, own):
    ...     return smaller_arm(trial, best_subpopulation(trial, own, least_precise))
    """
    best = splat(-np.inf)
    target = splat(NOBODY)
    for i in range(len(trial.estimate)):
        # One comparison for both conditions, since 0 times infinity is NaN: joining masks is slow without AVX-512.
        value = where(trial.variance[i] < trial.available[i] * np.inf, index(trial, own, i), -np.inf)
        better = _beats(value, best)
        best = where(better, value, best)
        target = where(better, i, target)
    return target


@inlined
def nearest_zero(trial: Trial, own: Any, i: int) -> Lanes:
    return -1 - trial.estimate[i] * trial.estimate[i] / trial.variance[i]  # the 1 gives ties at zero some slack too


@inlined
def still_settleable(trial: Trial, own: Any, i: int) -> Lanes:
    """The index of LSA, which gives up on an effect too near zero to settle."""
    return nearest_zero(trial, own, i) + log(trial.variance[i] / (2 * trial.noise_variance))


@inlined
def least_precise(trial: Trial, own: Any, i: int) -> Lanes:
    return trial.variance[i]


@kernel
def best_cell(trial: Trial, priority: Rows) -> tuple[Lanes, Lanes]:
    """Find the available cell with the largest priority. Ties go to the lowest index, control first.

    Parameters
    ----------
    trial : Trial
        What the trial knows so far.
    priority : per-trial array [K, 2]
        A preference for each subpopulation and arm.

    Returns
    -------
    subpopulation, arm : per-trial numbers
        The subpopulation is NOBODY if none is available.

    Examples
    --------
    >>> ESTIMATOR = "synthetic"
    >>> @compiled
    ... def allocate(trial, own):
    ...     return best_cell(trial, variance_drops(trial, 0))
    """
    best = splat(-np.inf)
    chosen = splat(NOBODY)
    chosen_arm = splat(CONTROL)
    for i in range(len(trial.available)):
        treat = _beats(priority[i, TREATED], priority[i, CONTROL])
        value = where(treat, priority[i, TREATED], priority[i, CONTROL])
        better = _beats(value, best) & (trial.available[i] > 0)
        best = where(better, value, best)
        chosen = where(better, i, chosen)
        chosen_arm = where(better, where(treat, TREATED, CONTROL), chosen_arm)
    return chosen, chosen_arm


@kernel
def help_target(trial: Trial, target: Lanes) -> tuple[Lanes, Lanes]:
    """Find the available cell whose next patient lowers the target's synthetic variance most.

    Parameters
    ----------
    trial : Trial
        Of a design with ESTIMATOR = "synthetic".
    target : per-trial number
        A subpopulation, or NOBODY.

    Returns
    -------
    subpopulation, arm : per-trial numbers
        The subpopulation is NOBODY if the target is.

    Examples
    --------
    >>> ESTIMATOR = "synthetic"
    >>> @compiled
    ... def doubt(trial, own, i):
    ...     return -1 - trial.estimate[i] ** 2 / trial.variance[i]
    >>> @compiled
    ... def allocate(trial, own):
    ...     return help_target(trial, best_subpopulation(trial, own, doubt))
    """
    control, treated = aim_at(trial, maximum(target, 0))
    treat = _beats(treated, control)
    own = where(treat, treated, control)
    best = splat(-np.inf)
    chosen = splat(NOBODY)
    for j in range(len(trial.available)):
        value = where(target == j, own, donor_drops(trial, j)[CONTROL])
        better = _beats(value, best) & (trial.available[j] > 0)
        best = where(better, value, best)
        chosen = where(better, j, chosen)
    return where(target == NOBODY, NOBODY, chosen), where(treat & (chosen == target), TREATED, CONTROL)


@inlined
def smaller_arm(trial: Trial, target: Lanes) -> tuple[Lanes, Lanes]:
    """Find the target's arm that is further below its share of the patients.

    Parameters
    ----------
    trial : Trial
        What the trial knows so far.
    target : per-trial number
        A subpopulation, or NOBODY.

    Returns
    -------
    subpopulation, arm : per-trial numbers
        The target, and that arm.

    Examples
    --------
    >>> @compiled
    ... def allocate(trial, own):
    ...     return smaller_arm(trial, 0)
    """
    i = maximum(target, 0)
    share = trial.treated_share
    behind = (1 - share) * trial.allocated[i, TREATED] < share * trial.allocated[i, CONTROL]
    return target, where(behind, TREATED, CONTROL)


@inlined
def within_one_patient(trial: Trial, target: Lanes) -> tuple[Lanes, Lanes]:
    """The target, and a chance of treatment that never takes it a whole patient away from its share."""
    i = maximum(target, 0)
    due = trial.treated_share * (both_arms(trial.allocated, i) + 1) - trial.allocated[i, TREATED]
    return target, minimum(maximum(due, 0), 1)


@inlined
def _streams(trial: Trial) -> Words:
    return branches(branches(trial.progress.key, trial.progress.number), trial.patient)


@inlined
def draw_uniform(trial: Trial, n: int) -> Lanes:
    """Draw a uniform value, which is new for each patient and the same in every rerun.

    Parameters
    ----------
    trial : Trial
        What the trial knows so far.
    n : int
        Which of this patient's values, from 0.

    Returns
    -------
    per-trial number
        Between 0 and 1.

    Examples
    --------
    >>> @compiled
    ... def allocate(trial, own):
    ...     return smaller_arm(trial, floor(draw_uniform(trial, 0) * len(trial.available)))
    """
    return uniforms(skip(_streams(trial), n))[0]


@inlined
def draw_normals(trial: Trial, out: Rows) -> None:
    """Draw standard normal values, which are new for each patient and the same in every rerun.

    Parameters
    ----------
    trial : Trial
        What the trial knows so far.
    out : per-trial array [n]
        Where to put them.

    Returns
    -------
    None
        The values are in `out`.

    Examples
    --------
    >>> def setup(protocol, parameters):
    ...     return {"noise": per_trial(protocol.subpopulations)}
    >>> @compiled
    ... def sampled_effect(trial, own, i):
    ...     return trial.estimate[i] + sqrt(trial.variance[i]) * own.noise[i]
    >>> @compiled
    ... def allocate(trial, own):
    ...     draw_normals(trial, own.noise)
    ...     return smaller_arm(trial, best_subpopulation(trial, own, sampled_effect))
    """
    fill_normal(out, branches(_streams(trial), -1))


@kernel
def at_random(trial: Trial, own: Any) -> tuple[Lanes, Lanes]:
    """Any available cell, with equal chances."""
    cells = splat(0)
    chosen = splat(NOBODY)
    for i in range(len(trial.available)):
        cells += 2 * trial.available[i]
    cell = floor(draw_uniform(trial, 0) * cells)
    arm = cell - 2 * floor(cell / 2)
    for i in range(len(trial.available)):
        chosen = where(cell >= 0, i, chosen)
        cell -= 2 * trial.available[i]
    return chosen, arm
