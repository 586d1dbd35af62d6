"""The paper's synthetic-control estimator in closed form, and what one more patient does to its variance.

With d_j = 1/n0_j + lambda/n_j, W = diag(1/d) and P = W - W A (A' W A)^+ A' W:

    estimate_i    = y1_i - y0_i + (P y0)_i / n0_i
    V_i / sigma^2 = 1/n1_i + 1/n0_i - P_ii / n0_i^2

One weighted regression thus solves all K programs. One more patient changes one entry of W, so one row of P gives the
effect of all 2K recruits on a target's V. Only the span of A matters: scaling, shifting or repeating a feature changes
nothing, and where A has rank K the estimate is the plain difference between the arms.
"""

import numpy as np

from ..lanes.jit import inlined, kernel
from ..lanes.lanes import Lanes, Rows, any_lane, maximum, splat, where
from ..lanes.records import Record
from ..model.patient import CONTROL, TREATED
from ..model.statistics import both_arms
from ..model.trial import Trial, has_both_arms, patient_worth
from .means import difference
from .regression import Regression, product, regress

_PILOT_LAMBDA = 1.0
_FEW = 1e-100  # stands for a count of 0 under a numerator of 0


@inlined
def _p_diagonal(work: Regression, j: Lanes) -> Lanes:
    weight = work.weight[j]
    return weight * maximum(1 - weight * work.leverage[j], 0)


@inlined
def read_off(trial: Trial, i: int) -> tuple[Lanes, Lanes]:
    """The estimate and variance of a subpopulation with both arms, from the regression."""
    work = trial.scratch.regression
    n0 = trial.precision.counts[i, CONTROL]
    n1 = trial.precision.counts[i, TREATED]
    variance = (n0 * (n0 + n1) - n1 * _p_diagonal(work, i)) / (n0 * n0 * n1)  # one division, not three
    residual = work.columns[len(work.inverse_norms), i]
    return difference(trial, i) + work.borrowing[i] * residual, trial.noise_variance * variance


@kernel
def synthetic(trial: Trial, workspace: Record) -> None:
    work = trial.scratch.regression
    counts = trial.precision.counts
    lam = trial.lam
    residuals = work.columns[len(work.inverse_norms)]
    for j in range(len(counts)):
        controls = counts[j, CONTROL]
        patients = both_arms(trial.precision.pre_counts, j)
        is_donor = (trial.observed[j, CONTROL] > 0) & (both_arms(trial.measured, j) > 0)
        work.borrowing[j] = borrowing = where(is_donor, patients / (patients + lam * controls), 0)
        work.weight[j] = controls * borrowing
        residuals[j] = trial.cell_means[j, CONTROL]
    regress(trial.statistics.regressors, len(counts), work)
    for i in range(len(counts)):
        decided = has_both_arms(trial, i)
        estimate, variance = read_off(trial, i)
        trial.estimate[i] = where(decided, estimate, 0)
        trial.variance[i] = where(decided, variance, np.inf)


@kernel
def start_lambda(trial: Trial) -> None:
    """Set lambda for the pilot fit that `estimate_lambda` follows."""
    trial.lam = _PILOT_LAMBDA


@kernel
def estimate_lambda(trial: Trial) -> None:
    """The method of moments, from E[y0' P y0] / sigma^2 = sum_j P_jj (1/n0_j + lambda/n_j)."""
    work = trial.scratch.regression
    excess = per_lambda = splat(0)
    residuals = work.columns[len(work.inverse_norms)]
    for j in range(len(trial.observed)):
        diagonal = _p_diagonal(work, j)
        excess += work.weight[j] * residuals[j] * residuals[j] / trial.noise_variance
        excess -= diagonal / maximum(trial.precision.counts[j, CONTROL], _FEW)
        per_lambda += diagonal / maximum(both_arms(trial.precision.pre_counts, j), _FEW)
    trial.lam = where(per_lambda > 1e-6, maximum(excess / per_lambda, 0), 0)


@inlined
def _rise_in_p(trial: Trial, j: Lanes) -> tuple[Lanes, Lanes]:
    """One more patient lowers d_j by g, and raises P_ii by P_ij^2 g / (1 - g P_jj). That factor, by arm."""
    counts = trial.allocated
    lam = trial.lam
    work = trial.scratch.regression
    n0 = maximum(counts[j, CONTROL], 1)
    n = maximum(both_arms(counts, j), 1)
    diagonal = _p_diagonal(work, j)
    # g = lambda / everyone for a treated patient, and 1 / controls more than that for a control.
    everyone = n * (n + 1)
    controls = n0 * (n0 + 1)
    both = lam * controls + everyone
    if len(trial.precision.worth):
        everyone *= trial.precision.worth[j, CONTROL]
    return both / (everyone * controls - both * diagonal), lam / (everyone - lam * diagonal)


@kernel
def aim_at(trial: Trial, target: Lanes) -> tuple[Lanes, Lanes]:
    """Prepare for `donor_drops`. Returns the drops in V / sigma^2 from a control and a treated patient of its own."""
    if not trial.scratch.is_synthetic:
        raise ValueError("variance_drops and help_target need ESTIMATOR = 'synthetic'")
    work = trial.scratch.regression
    borrowing = work.borrowing[target]
    for c in range(len(work.row)):
        work.row[c] = work.columns[c, target] * borrowing
        work.target[c] = work.row[c] * work.inverse_norms[c]
    if any_lane(work.is_updated > 0):
        for c in range(len(work.row)):
            work.target[c] = product(work.inverse[c], work.row)
    own = _p_diagonal(work, target)
    control_rise, treated_rise = _rise_in_p(trial, target)
    control = patient_worth(trial, target, CONTROL)
    treated = patient_worth(trial, target, TREATED)
    n0 = trial.allocated[target, CONTROL] * control
    n1 = trial.allocated[target, TREATED] * treated
    after_control = (own + own * own * control_rise) / ((n0 + control) * (n0 + control))
    return (
        control / (n0 * (n0 + control)) + after_control - own / (n0 * n0),
        treated / (n1 * (n1 + treated)) + own * own * treated_rise / (n0 * n0),
    )


@inlined
def donor_drops(trial: Trial, j: int) -> tuple[Lanes, Lanes]:
    """The same for a patient of another subpopulation j. A control never lowers it less than a treated patient."""
    work = trial.scratch.regression
    link = splat(0)
    for c in range(len(work.target)):
        link += work.target[c] * work.columns[c, j]
    link *= work.weight[j]  # -P_ij / n0_i
    control_rise, treated_rise = _rise_in_p(trial, j)
    return link * link * control_rise, link * link * treated_rise


@kernel
def variance_drops(trial: Trial, target: Lanes) -> Rows:
    """Find how far one more patient in each cell would lower the target's synthetic variance.

    Parameters
    ----------
    trial : Trial
        Of a design with ESTIMATOR = "synthetic".
    target : per-trial number
        A subpopulation.

    Returns
    -------
    per-trial array [K, 2]
        The drops in V / sigma^2. The next call overwrites them.

    Examples
    --------
    >>> ESTIMATOR = "synthetic"
    >>> @compiled
    ... def allocate(trial, own):
    ...     return best_cell(trial, variance_drops(trial, 0))
    """
    drops = trial.scratch.priority
    target = maximum(target, 0)
    own = aim_at(trial, target)
    for j in range(len(drops)):
        drops[j, CONTROL], drops[j, TREATED] = donor_drops(trial, j)
    drops[target, CONTROL], drops[target, TREATED] = own
    return drops
