"""The paper's synthetic-control estimator in closed form, and what one more patient does to its variance.

With d_j = 1/n0_j + lambda/n_j, W = diag(1/d) and P = W - W A (A' W A)^+ A' W:

    estimate_i    = y1_i - y0_i + (P y0)_i / n0_i
    V_i / sigma^2 = 1/n1_i + 1/n0_i - P_ii / n0_i^2
"""

import numpy as np

from .direct import difference
from .jit import inlined, kernel
from .lanes import Lanes, Rows, maximum, splat, where
from .regression import regress
from .state import CONTROL, TREATED, State, both_arms, has_both_arms, pre_periods
from .workspace import Fit, Work

_PILOT_LAMBDA = 1.0


@inlined
def _p_diagonal(work: Work, j: Lanes) -> Lanes:
    weight = work.weight[j]
    return weight * maximum(1 - weight * work.leverage[j], 0)


@kernel
def _project(state: State, counts: Rows, pre_counts: Rows, lam: Lanes, work: Work) -> None:
    for j in range(len(counts)):
        controls, patients = counts[j, CONTROL], both_arms(pre_counts, j)
        is_donor = (state.observed[j, CONTROL] > 0) & (both_arms(state.measured, j) > 0)
        work.borrowing[j] = where(is_donor, patients / (patients + lam * controls), 0)
        work.weight[j] = controls * work.borrowing[j]
        work.columns[len(work.inverse_norms), j] = state.means[pre_periods(state), j, CONTROL]
    regress(state.regressors, len(counts), work)


@kernel
def estimate_lambda(state: State, noise_variance: Lanes, work: Work) -> Lanes:
    """The method of moments on a pilot fit, from E[y0' P y0] / sigma^2 = sum_j P_jj (1/n0_j + lambda/n_j)."""
    _project(state, state.observed, state.measured, splat(_PILOT_LAMBDA), work)
    residuals, excess, per_lambda = work.columns[len(work.inverse_norms)], splat(0), splat(0)
    for j in range(len(state.observed)):
        diagonal = _p_diagonal(work, j)
        excess += work.weight[j] * residuals[j] * residuals[j] / noise_variance
        excess -= diagonal / maximum(state.observed[j, CONTROL], 1)
        per_lambda += diagonal / maximum(both_arms(state.measured, j), 1)
    return where((per_lambda > 1e-6) & (noise_variance > 0), maximum(excess / per_lambda, 0), 0)


@kernel
def synthetic(state: State, counts: Rows, pre_counts: Rows, fit: Fit, work: Work) -> None:
    _project(state, counts, pre_counts, fit.lam[0], work)
    residuals = work.columns[len(work.inverse_norms)]
    for i in range(len(counts)):
        decided, n0, n1 = has_both_arms(state, i), counts[i, CONTROL], counts[i, TREATED]
        estimate = difference(state, pre_periods(state), i) + work.borrowing[i] * residuals[i]
        variance = (n0 * (n0 + n1) - n1 * _p_diagonal(work, i)) / (n0 * n0 * n1)  # one division, not three
        fit.estimate[i] = where(decided, estimate, 0)
        fit.variance[i] = where(decided, fit.noise_variance[0] * variance, np.inf)


def donor_weights(work: Work) -> np.ndarray:
    """beta(i) = e_i - P e_i / n0_i as row i, for the first trial of the block that was fitted last."""
    borrowing = work.borrowing[0, :, 0]
    basis, weight = work.columns[0, :-1, : len(borrowing), 0], work.weight[0, : len(borrowing), 0]
    hat = (basis.T * work.inverse_norms[0, :, 0]) @ basis
    return np.diag(1 - borrowing) + borrowing[:, None] * hat * weight


@inlined
def _rise_in_p(counts: Rows, j: Lanes, lam: Lanes, work: Work) -> tuple[Lanes, Lanes]:
    """One more patient lowers d_j by g, and raises P_ii by P_ij^2 g / (1 - g P_jj). That factor, by arm."""
    n0, n, diagonal = maximum(counts[j, CONTROL], 1), maximum(both_arms(counts, j), 1), _p_diagonal(work, j)
    # g = lambda / everyone for a treated patient, and 1 / controls more than that for a control.
    everyone, controls = n * (n + 1), n0 * (n0 + 1)
    both = lam * controls + everyone
    return both / (everyone * controls - both * diagonal), lam / (everyone - lam * diagonal)


@kernel
def look_ahead(counts: Rows, lam: Lanes, target: Lanes, work: Work) -> None:
    """Prefer each cell by how far one more patient lowers the target's V / sigma^2. Follows `synthetic`."""
    regressors, borrowing, drops = len(work.inverse_norms), work.borrowing[target], work.priority
    for c in range(regressors):
        work.vector[c] = work.columns[c, target] * work.inverse_norms[c] * borrowing
    links = work.weighted
    for j in range(0, len(counts), 2):  # in pairs, as in `regress`
        first = second = splat(0)
        for c in range(regressors):
            first += work.vector[c] * work.columns[c, j]
            second += work.vector[c] * work.columns[c, j + 1]
        links[j], links[j + 1] = first, second
    for j in range(len(counts)):
        link = links[j] * work.weight[j]  # -P_ij / n0_i
        control_rise, treated_rise = _rise_in_p(counts, j, lam, work)
        drops[j, CONTROL] = link * link * control_rise
        drops[j, TREATED] = link * link * treated_rise
    n0, n1, own = counts[target, CONTROL], counts[target, TREATED], _p_diagonal(work, target)
    control_rise, treated_rise = _rise_in_p(counts, target, lam, work)
    after_control = (own + own * own * control_rise) / ((n0 + 1) * (n0 + 1))
    drops[target, CONTROL] = 1 / (n0 * (n0 + 1)) + after_control - own / (n0 * n0)
    drops[target, TREATED] = 1 / (n1 * (n1 + 1)) + own * own * treated_rise / (n0 * n0)
