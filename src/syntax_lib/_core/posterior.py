"""Empirical-Bayes synthetic controls, and recruitment aimed at the number of errors. See docs/syntax-plus.md.

    baseline_i = A_i theta + u_i      u_i ~ N(0, misfit (0.1 + 1/n_i))      theta ~ N(0, ridge)
    effect_i   ~ N(centre, spread)

Variances here are in units of sigma squared. Every prior is either unit-free or estimated from the state.
"""

import numpy as np

from .direct import naive_variance
from .jit import inlined, kernel
from .lanes import Lanes, Rows, maximum, splat, sqrt, where
from .regression import dot, regress, regress_within_cells
from .state import CONTROL, TREATED, State, both_arms, has_both_arms, pre_means, pre_periods, within_cell_df
from .workspace import Fit, Work

# One set of defaults for every environment. The error is flat around each.
_FEATURE_PRIOR, _PRE_PRIOR = 1.0, 0.08  # variances of theta, for a standardised feature and a pre-treatment mean
_LASTING_MISFIT = 0.1  # the part of the misfit that more patients do not remove
_PILOT_MISFIT, _PILOT_INFORMATION = 0.1, 1.0  # where the misfit's estimate starts, and how firmly
_MISFIT_SLACK, _SPREAD_SLACK = 0.4, 8.0  # keep a variance off zero, in units of its estimate's own variance
_SLOPE_EVIDENCE, _CENTRE_EVIDENCE = 1.5, 3.0  # the F statistics below which slopes and the centre are 0
_LEAST_OWN_SPREAD = 1.0
_SHARPNESS = 0.9  # doubt falls as exp(-sharpness z^2)

# Slots of `work.prior`, and of `work.spare` for each subpopulation.
_NOISE, _CENTRE, _SPREAD, _MISFIT = range(4)
_OUTCOME, _READING, _PRECISION, _SHAPE, _BASELINE_VARIANCE, _TRUST, _FOCUS, _WEIGHTED = 0, 2, 3, 4, 5, 6, 7, 8


@inlined
def _positive(estimate: Lanes, slack: Lanes) -> Lanes:
    """A variance from its moment estimate: never 0, and the estimate itself once that is well above the slack."""
    return (estimate + sqrt(estimate * estimate + slack)) / 2


@kernel
def _adjust_outcomes(state: State, work: Work) -> Lanes:
    """Take off what patients' own pre-treatment values predict; return the share of variance that is left.

    The slopes are shrunk by their F statistic, so that they cost little where values are independent.
    """
    last, swept, df = pre_periods(state), work.square, within_cell_df(state)
    rank, total = regress_within_cells(state, swept), state.scatter[last, last]
    residual = maximum(swept[last, last], 1e-12 * total)
    usable = (df > rank + 4) & (residual < total)
    by_chance = residual * rank / (df - rank - 2)
    shrink = where(usable, maximum(1 - _SLOPE_EVIDENCE * by_chance / (total - residual), 0), 0)
    for j in range(len(state.observed)):
        for arm in range(2):
            predicted = splat(0)
            for t in range(last):
                predicted += swept[last, t] * (state.means[t, j, arm] - pre_means(state, t)[j])
            work.spare[_OUTCOME + arm, j] = state.means[last, j, arm] - shrink * predicted
    return where(shrink > 0, 1 - shrink * maximum(1 - (residual + 3 * by_chance) / total, 0), 1)


@kernel
def _learn_effect_prior(state: State, sigma_squared: Lanes, work: Work) -> None:
    """Weighted moments of the contrasts within subpopulations. The centre leaves 0 only on clear evidence."""
    contrasts, variances, weights = work.spare[_READING], work.spare[_PRECISION], work.spare[_WEIGHTED]
    k, centre, spread = len(contrasts), splat(0), splat(1)
    for j in range(k):
        contrasts[j] = work.spare[_OUTCOME + TREATED, j] - work.spare[_OUTCOME + CONTROL, j]
        variances[j] = where(has_both_arms(state, j), work.prior[_NOISE] * naive_variance(state.observed, j), 1e100)
    for _ in range(2):
        total = mean = excess = splat(0)
        for j in range(k):
            weights[j] = 1 / (variances[j] + spread)
            total, mean = total + weights[j], mean + weights[j] * contrasts[j]
            excess += weights[j] * weights[j] * (contrasts[j] * contrasts[j] * (1 / sigma_squared) - variances[j])
        mean, information = mean / total, dot(weights, weights, k)
        centre = mean * maximum(1 - _CENTRE_EVIDENCE * sigma_squared / (total * mean * mean), 0)
        spread = where(total > 1e-50, _positive(excess / information, _SPREAD_SLACK / information), 1)
    work.prior[_CENTRE], work.prior[_SPREAD] = centre, spread


@inlined
def _blend_arms(state: State, counts: Rows, pre_counts: Rows, work: Work) -> None:
    """One reading of each baseline: treated patients tell of it too, as far as the effects are alike."""
    noise, spare = work.prior[_NOISE], work.spare
    for j in range(len(counts)):
        control = where(state.observed[j, CONTROL] > 0, counts[j, CONTROL], 0) * (1 / noise)
        treated = where(state.observed[j, TREATED] > 0, counts[j, TREATED], 0)
        treated /= noise + work.prior[_SPREAD] * treated
        gap = spare[_OUTCOME + TREATED, j] - work.prior[_CENTRE] - spare[_OUTCOME + CONTROL, j]
        spare[_READING, j] = spare[_OUTCOME + CONTROL, j] + gap * treated / maximum(control + treated, 1e-100)
        spare[_PRECISION, j], spare[_TRUST, j] = control + treated, treated * work.prior[_SPREAD]
        spare[_SHAPE, j] = _LASTING_MISFIT + 1 / maximum(both_arms(pre_counts, j), 1)


@kernel
def _fit_baselines(state: State, sigma_squared: Lanes, work: Work) -> None:
    """Regress the readings on A. The ridge is one more row for each regressor but the constant."""
    k, regressors, spare = len(state.observed), len(work.inverse_norms), work.spare
    for j in range(k):
        borrowing = 1 / (1 + spare[_PRECISION, j] * work.prior[_MISFIT] * spare[_SHAPE, j])
        work.borrowing[j] = where(both_arms(state.measured, j) > 0, borrowing, 0)
        work.weight[j] = spare[_PRECISION, j] * work.borrowing[j]
        work.columns[regressors, j] = spare[_READING, j]
    for row in range(1, regressors):
        work.columns[regressors, k + row - 1] = 0
        # Whitened features have length 1, not variance 1. Pre-treatment means are in the outcome's units.
        is_feature = row < regressors - pre_periods(state)
        work.weight[k + row - 1] = splat(1 / (_FEATURE_PRIOR * k)) if is_feature else sigma_squared / _PRE_PRIOR
    regress(state.regressors, k + regressors - 1, work)


@inlined
def _learn_misfit(sigma_squared: Lanes, work: Work) -> None:
    """One Fisher-scoring step of restricted maximum likelihood, from the fit at hand."""
    residuals, score, information = work.columns[len(work.inverse_norms)], splat(0), splat(_PILOT_INFORMATION)
    for j in range(len(work.borrowing)):
        weight, shape = work.weight[j], work.spare[_SHAPE, j]
        diagonal, pull = weight * (1 - weight * work.leverage[j]), weight * residuals[j]
        score += shape * (pull * pull * (1 / sigma_squared) - diagonal)
        information += shape * shape * diagonal * weight
    work.prior[_MISFIT] = _positive(work.prior[_MISFIT] + score / information, _MISFIT_SLACK / information)


@inlined
def _excess_precision(work: Work) -> Lanes:
    """What is taken off a subpopulation's own prior, so that it is reported under a spread of at least sigma^2.

    Otherwise a trial of nulls would shrink every z to nothing, and a threshold calibrated on such trials would
    be far too low for one in which some benefit.
    """
    return maximum(1 / work.prior[_SPREAD] - 1 / _LEAST_OWN_SPREAD, 0)


@kernel
def posterior(state: State, counts: Rows, pre_counts: Rows, learn: bool, fit: Fit, work: Work) -> None:
    """The effects' posterior means and variances. Without `learn`, the priors of the last call stay."""
    sigma_squared, spare = fit.noise_variance[0], work.spare
    if learn:
        work.prior[_NOISE], work.prior[_MISFIT] = _adjust_outcomes(state, work), _PILOT_MISFIT
        _learn_effect_prior(state, sigma_squared, work)
    _blend_arms(state, counts, pre_counts, work)
    if learn:
        _fit_baselines(state, sigma_squared, work)
        _learn_misfit(sigma_squared, work)
    _fit_baselines(state, sigma_squared, work)
    residuals, centre = work.columns[len(work.inverse_norms)], work.prior[_CENTRE]
    for i in range(len(counts)):
        borrowing, trust = work.borrowing[i], spare[_TRUST, i]
        baseline_variance = (1 - borrowing) / spare[_PRECISION, i] + borrowing * borrowing * work.leverage[i]
        # The centre is only for reading other subpopulations' baselines: this one's verdict must not lean on it.
        baseline = (
            spare[_READING, i] - borrowing * residuals[i] + baseline_variance * trust * (centre / work.prior[_SPREAD])
        )
        variance = (1 - trust) * work.prior[_SPREAD] + trust * trust * baseline_variance
        decided = has_both_arms(state, i) & (sigma_squared < np.inf)
        widening = 1 / (1 - _excess_precision(work) * variance)
        fit.estimate[i] = where(decided, widening * trust * (spare[_OUTCOME + TREATED, i] - baseline), 0)
        fit.variance[i] = where(decided, widening * sigma_squared * variance, np.inf)
        spare[_BASELINE_VARIANCE, i] = where(decided, baseline_variance, 0)


@kernel
def expected_error_drops(fit: Fit, aim: float, work: Work) -> None:
    """Prefer the cell whose next patient most lowers the variances of the effects that are still in doubt.

    Doubt is greatest `aim` standard errors above the boundary, where the verdict is expected to turn.
    A patient of j lowers V_i by Cov(effect_i, their outcome)^2 / Var(their outcome). For i != j that
    covariance runs through theta alone, so the sum over i is one quadratic form, and needs no K x K matrix.
    """
    k, regressors, spare = len(fit.estimate), len(work.inverse_norms), work.spare
    excess = _excess_precision(work) / fit.noise_variance[0]
    for i in range(k):
        reported = 1 / fit.variance[i]
        precision = reported + excess  # under the learnt prior again
        distance = fit.estimate[i] * reported - aim * sqrt(reported)
        doubt = where(reported > 0, precision / (precision + _SHARPNESS / 16 * distance * distance), 0)
        for _ in range(4):
            doubt *= doubt  # the 16th power: nearly exp(-sharpness z^2), but cheaper and safe from underflow
        spare[_FOCUS, i] = doubt * precision * sqrt(precision * fit.noise_variance[0]) * fit.noise_variance[0]
        exposure = spare[_TRUST, i] * work.borrowing[i]
        spare[_SHAPE, i] = spare[_FOCUS, i] * exposure * exposure
    for c in range(regressors):
        for i in range(k):
            spare[_WEIGHTED, i] = spare[_SHAPE, i] * work.columns[c, i]
        for d in range(c + 1):
            scale = work.inverse_norms[c] * work.inverse_norms[d] * (1 if c == d else 2)
            work.square[c, d] = scale * dot(spare[_WEIGHTED], work.columns[d], k)
    for j in range(k):
        others = -spare[_SHAPE, j] * work.leverage[j] * work.leverage[j]
        for c in range(regressors):
            row = splat(0)
            for d in range(c + 1):
                row += work.square[c, d] * work.columns[d, j]
            others += row * work.columns[c, j]
        others *= work.borrowing[j] * work.borrowing[j]
        trust, baseline, noise = spare[_TRUST, j], spare[_BASELINE_VARIANCE, j], work.prior[_NOISE]
        doubted, alone = 1 - trust, (1 - trust) * work.prior[_SPREAD]
        with_control, with_treated = trust * baseline, alone - trust * doubted * baseline
        work.priority[j, CONTROL] = (others + spare[_FOCUS, j] * with_control * with_control) / (baseline + noise)
        work.priority[j, TREATED] = (others * doubted * doubted + spare[_FOCUS, j] * with_treated * with_treated) / (
            doubted * doubted * baseline + alone + noise
        )
