"""Empirical-Bayes synthetic controls.

    baseline_i = A_i theta + u_i      u_i ~ N(0, misfit (0.1 + 1/n_i))      theta ~ N(0, ridge)
    effect_i   ~ N(centre, spread)

A_i holds a 1, the features and the pre-treatment means, and n_i counts the subpopulation's patients. Each fit takes
these steps, on all the data so far:

1. Outcomes are adjusted for the patient's own values, by slopes within cells that are shrunk by their F statistic.
2. The effects' centre and spread are estimated by moments, so that treated patients tell of the baseline too.
3. The misfit comes from one scoring step of restricted maximum likelihood, and the baselines are regressed on A.
4. Each effect is reported under a prior around the minimum effect, with a spread of at least sigma squared.

Variances here are in units of sigma squared. Every prior is either unit-free or estimated from the state.
"""

import numpy as np

from ..fits.means import naive_variance
from ..fits.method import Method
from ..fits.regression import dot, regress, regress_within_cells
from ..lanes.jit import inlined, kernel
from ..lanes.lanes import Lanes, Rows, maximum, splat, sqrt, where, zeros
from ..lanes.records import Record
from ..model.patient import CONTROL, TREATED
from ..model.statistics import both_arms, covariate_columns, outcome_index, pre_periods, within_cell_df
from ..model.trial import Sizes, Trial, has_both_arms, pre_means
from .estimator import Estimator

# One set of defaults for every environment. The error is flat around each.
# variances of theta, for a standardised feature and a pre-treatment mean
_FEATURE_PRIOR = 1.0
_PRE_PRIOR = 0.08
_LASTING_MISFIT = 0.1  # the part of the misfit that more patients do not remove
# where the misfit's estimate starts, and how firmly
_PILOT_MISFIT = 0.1
_PILOT_INFORMATION = 1.0
# keep a variance off zero, in units of its estimate's own variance
_MISFIT_SLACK = 0.4
_SPREAD_SLACK = 8.0
# the F statistics below which slopes and the centre are 0
_SLOPE_EVIDENCE = 1.5
_CENTRE_EVIDENCE = 3.0
_LEAST_OWN_SPREAD = 1.0


class Posterior(Record):
    # The priors that were learnt.
    noise: Lanes  # the share of the outcome's variance that adjustment leaves
    centre: Lanes
    spread: Lanes
    misfit: Lanes
    # For each subpopulation.
    outcome: Rows  # [2, K] adjusted means by arm, with the minimum effect taken off
    contrast: Rows  # their difference,
    contrast_variance: Rows  # its variance,
    contrast_weight: Rows  # and its weight in learning the effects' prior
    reading: Rows  # of the baseline, from both arms
    precision: Rows  # of that reading
    shape: Rows  # the misfit's factor
    trust: Rows  # the weight of the treated mean against the effects' prior
    baseline_variance: Rows
    # These three, and `form`, are for designs/expected_errors.py.
    focus: Rows  # how much lowering its variance is worth
    exposure: Rows  # the same, for lowering it through the regression
    exposed: Rows  # that times one orthogonal column
    # Matrices.
    swept: Rows  # [C + T, C + T]
    form: Rows  # [p, p]


def new_posterior(sizes: Sizes) -> Posterior:
    shapes = {
        **dict.fromkeys(Posterior.__annotations__, (sizes.subpopulations,)),
        **dict.fromkeys(["noise", "centre", "spread", "misfit"], ()),
        "outcome": (2, sizes.subpopulations),
        "swept": (sizes.variables, sizes.variables),
        "form": (sizes.regressors, sizes.regressors),
    }
    return Posterior(sizes.blocks, **{name: zeros(sizes.blocks, *shape) for name, shape in shapes.items()})


@inlined
def _positive(estimate: Lanes, slack: Lanes) -> Lanes:
    """A variance from its moment estimate: never 0, and the estimate itself once that is well above the slack."""
    return (estimate + sqrt(estimate * estimate + slack)) / 2


@inlined
def _above_both_arms(trial: Trial, c: int, j: int, arm: int) -> Lanes:
    """How far a cell's mean of one covariate lies above its subpopulation's."""
    means = trial.statistics.variable_means
    other_share = trial.observed[j, 1 - arm] / maximum(both_arms(trial.observed, j), 1)
    return other_share * (means[c, j, arm] - means[c, j, 1 - arm])


@kernel
def _adjust_outcomes(trial: Trial, work: Posterior) -> Lanes:
    """Take off what patients' covariates and pre-treatment values predict; return the share of variance that is left.

    The slopes are shrunk by their F statistic, so that they cost little where values are independent.
    """
    last = outcome_index(trial.statistics)
    covariates = covariate_columns(trial.statistics)
    swept = work.swept
    df = within_cell_df(trial.statistics)
    rank = regress_within_cells(trial.statistics.scatter, swept)
    total = trial.statistics.scatter[last, last]
    residual = maximum(swept[last, last], 1e-12 * total)
    usable = (df > rank + 4) & (residual < total)
    by_chance = residual * rank / (df - rank - 2)
    shrink = where(usable, maximum(1 - _SLOPE_EVIDENCE * by_chance / (total - residual), 0), 0)
    for j in range(len(trial.observed)):
        for arm in range(2):
            predicted = splat(0)
            for c in range(covariates):
                predicted += swept[last, c] * _above_both_arms(trial, c, j, arm)
            for t in range(last - covariates):
                above = trial.statistics.period_means[t, j, arm] - pre_means(trial, t)[j]
                predicted += swept[last, covariates + t] * above
            work.outcome[arm, j] = trial.cell_means[j, arm] - shrink * predicted - arm * trial.margin
    if len(trial.precision.worth):  # a binary outcome that was always predicted so far may still surprise once
        residual = maximum(residual, 1)
    return where(shrink > 0, 1 - shrink * maximum(1 - (residual + 3 * by_chance) / total, 0), 1)


@kernel
def _learn_effect_prior(trial: Trial, sigma_squared: Lanes, work: Posterior) -> None:
    """Weighted moments of the contrasts within subpopulations. The centre leaves 0 only on clear evidence."""
    contrasts = work.contrast
    variances = work.contrast_variance
    weights = work.contrast_weight
    k = len(contrasts)
    centre = splat(0)
    spread = splat(1)
    for j in range(k):
        contrasts[j] = work.outcome[TREATED, j] - work.outcome[CONTROL, j]
        variances[j] = where(has_both_arms(trial, j), work.noise * naive_variance(trial.precision.counts, j), 1e100)
    for _ in range(2):
        total = mean = excess = splat(0)
        for j in range(k):
            weights[j] = 1 / (variances[j] + spread)
            total += weights[j]
            mean += weights[j] * contrasts[j]
            excess += weights[j] * weights[j] * (contrasts[j] * contrasts[j] * (1 / sigma_squared) - variances[j])
        mean = mean / total
        information = dot(weights, weights, k)
        centre = mean * maximum(1 - _CENTRE_EVIDENCE * sigma_squared / (total * mean * mean), 0)
        spread = where(total > 1e-50, _positive(excess / information, _SPREAD_SLACK / information), 1)
    work.centre = centre
    work.spread = spread


@inlined
def blend_arms(trial: Trial, work: Posterior) -> None:
    """One reading of each baseline: treated patients tell of it too, as far as the effects are alike."""
    noise = work.noise
    counts = trial.precision.counts
    pre_counts = trial.precision.pre_counts
    for j in range(len(counts)):
        control = where(trial.observed[j, CONTROL] > 0, counts[j, CONTROL], 0) * (1 / noise)
        treated = where(trial.observed[j, TREATED] > 0, counts[j, TREATED], 0)
        treated /= noise + work.spread * treated
        gap = work.outcome[TREATED, j] - work.centre - work.outcome[CONTROL, j]
        work.reading[j] = work.outcome[CONTROL, j] + gap * treated / maximum(control + treated, 1e-100)
        work.precision[j] = control + treated
        work.trust[j] = treated * work.spread
        work.shape[j] = _LASTING_MISFIT + 1 / maximum(both_arms(pre_counts, j), 1)


@kernel
def fit_baselines(trial: Trial, sigma_squared: Lanes, work: Posterior) -> None:
    """Regress the readings on A. The ridge is one more row for each regressor but the constant."""
    fitted = trial.scratch.regression
    k = len(trial.observed)
    regressors = len(fitted.inverse_norms)
    for j in range(k):
        borrowing = 1 / (1 + work.precision[j] * work.misfit * work.shape[j])
        fitted.borrowing[j] = where(both_arms(trial.measured, j) > 0, borrowing, 0)
        fitted.weight[j] = work.precision[j] * fitted.borrowing[j]
        fitted.columns[regressors, j] = work.reading[j]
    for row in range(1, regressors):
        fitted.columns[regressors, k + row - 1] = 0
        # Whitened features have length 1, not variance 1. Pre-treatment means are in the outcome's units.
        is_feature = row < regressors - pre_periods(trial.statistics)
        fitted.weight[k + row - 1] = splat(1 / (_FEATURE_PRIOR * k)) if is_feature else sigma_squared / _PRE_PRIOR
    regress(trial.statistics.regressors, k + regressors - 1, fitted)


@inlined
def _learn_misfit(fitted: Record, sigma_squared: Lanes, work: Posterior) -> None:
    """One Fisher-scoring step of restricted maximum likelihood, from the fit at hand."""
    residuals = fitted.columns[len(fitted.inverse_norms)]
    score = splat(0)
    information = splat(_PILOT_INFORMATION)
    for j in range(len(fitted.borrowing)):
        weight = fitted.weight[j]
        shape = work.shape[j]
        diagonal = weight * (1 - weight * fitted.leverage[j])
        pull = weight * residuals[j]
        score += shape * (pull * pull * (1 / sigma_squared) - diagonal)
        information += shape * shape * diagonal * weight
    work.misfit = _positive(work.misfit + score / information, _MISFIT_SLACK / information)


@inlined
def learn_priors(trial: Trial, work: Posterior) -> None:
    sigma_squared = trial.noise_variance
    work.noise = _adjust_outcomes(trial, work)
    work.misfit = _PILOT_MISFIT
    _learn_effect_prior(trial, sigma_squared, work)
    blend_arms(trial, work)
    fit_baselines(trial, sigma_squared, work)
    _learn_misfit(trial.scratch.regression, sigma_squared, work)


@inlined
def excess_precision(work: Posterior) -> Lanes:
    """What is taken off a subpopulation's own prior, so that it is reported under a spread of at least sigma^2.

    Otherwise a trial of nulls would shrink every z to nothing, and a threshold calibrated on such trials would
    be far too low for one in which some benefit.
    """
    return maximum(1 / work.spread - 1 / _LEAST_OWN_SPREAD, 0)


@kernel
def posterior(trial: Trial, work: Posterior) -> None:
    """The effects' posterior means and variances. Counting pending patients keeps the priors of the last call."""
    sigma_squared = trial.noise_variance
    fitted = trial.scratch.regression
    if trial.precision.counts_pending:
        blend_arms(trial, work)
    else:
        learn_priors(trial, work)
    fit_baselines(trial, sigma_squared, work)
    residuals = fitted.columns[len(fitted.inverse_norms)]
    centre = work.centre
    for i in range(len(trial.precision.counts)):
        borrowing = fitted.borrowing[i]
        trust = work.trust[i]
        baseline_variance = (1 - borrowing) / work.precision[i] + borrowing * borrowing * fitted.leverage[i]
        # The centre is only for reading other subpopulations' baselines: this one's verdict must not lean on it.
        baseline = work.reading[i] - borrowing * residuals[i] + baseline_variance * trust * (centre / work.spread)
        variance = (1 - trust) * work.spread + trust * trust * baseline_variance
        decided = has_both_arms(trial, i) & (sigma_squared < np.inf)
        widening = 1 / (1 - excess_precision(work) * variance)
        trial.estimate[i] = where(decided, widening * trust * (work.outcome[TREATED, i] - baseline), 0)
        trial.variance[i] = where(decided, widening * sigma_squared * variance, np.inf)
        work.baseline_variance[i] = where(decided, baseline_variance, 0)


_METHOD = Method(
    posterior,
    "Each effect is a posterior mean. Outcomes are adjusted for the patient's pre-treatment values, a subpopulation's "
    "baseline is predicted from its features and pre-treatment means, and effects have a normal prior. The "
    "posterior SD serves as the standard error.",
    workspace=new_posterior,
)
ESTIMATOR = Estimator(
    methods={"continuous": _METHOD, "binary": _METHOD},
    adjusts=True,
    borrows=True,
    is_posterior=True,
    why_no_p_values="the estimates of {design} are shrunken, and borrow from other subgroups",
)
