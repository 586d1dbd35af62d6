"""The baselines of posterior.py, with the effects of fits/effect_prior.py.

    baseline_i = A_i theta + u_i      effect_i = X_i gamma + residual_i

Given gamma and the residual's variance, this is the model of posterior.py for outcomes less X gamma. So each
subpopulation gives two independent rows to a regression for gamma: its contrast, and what A leaves of its reading.
A posterior is kept as a mean, loadings on p + q standard normals that all subpopulations share, and a part of one's
own, so that no K x K matrix is needed. Everything here is in units of sigma.
"""

import numpy as np

from ..fits import means
from ..fits.effect_prior import RESIDUALS, mixture, models, side_by_side, terms_of
from ..fits.method import Method
from ..fits.model_averaging import Averaging, as_chances, average_models, new_averaging, weigh_models
from ..fits.regression import dot, product
from ..lanes.jit import inlined, kernel
from ..lanes.lanes import Lanes, Mask, Rows, Table, log, maximum, splat, sqrt, to_lanes, where, zeros
from ..lanes.records import Record
from ..model.patient import CONTROL, TREATED
from ..model.trial import Sizes, Trial, has_both_arms
from .estimator import Estimator
from .posterior import Posterior, blend_arms, fit_baselines, learn_priors, new_posterior

_MOST_MODELS_TO_RECRUIT = 8
_RATE_PRIOR = 30  # patients at the arm's overall rate who are added to a cell's own, for its variance


class Hierarchy(Record):
    plain: Posterior  # the adjusted outcomes, the misfit, and the fit of the baselines
    full: Averaging
    quick: Averaging  # with fewer models
    terms: Rows  # [q, K] X
    shares: Rows  # of each of the claims' members in its claim
    spreads: Table  # [S] the residual's variances
    # The regression for gamma.
    treated_share: Rows  # [K] of the treated mean in the reading
    contrast_weight: Rows  # [K]
    left: Rows  # [q, K] what A leaves of the part that each column of X has in the readings
    weighted: Rows  # [K]
    # The posterior under one residual variance.
    effect: Rows  # [K] means
    effect_loadings: Rows  # [K, p + q]
    baseline_loadings: Rows  # [K, p + q]
    baseline_variance: Rows  # [K] the part of its own
    claim_loadings: Rows  # [C, p + q]
    # And under each. A quick fit writes the first.
    claim_means: Rows  # [S, C]
    claim_variances: Rows  # [S, C]
    chances: Rows  # [S]
    # For designs/syntax_hierarchical.py.
    form: Rows  # [p + q, p + q]
    pull: Rows  # [K, p + q]
    focus: Rows  # [K]
    cell: Rows  # [p + q]


def _workspace(sizes: Sizes) -> Hierarchy:
    blocks = sizes.blocks
    k = sizes.subpopulations
    columns, widths = side_by_side(terms_of(sizes.features, sizes.factors), sizes.features.shape[:2])
    q = columns.shape[2]
    terms = zeros(blocks, q, k)
    by_column = columns.swapaxes(1, 2)
    terms[...] = by_column[..., None] if len(columns) == 1 else to_lanes(by_column)
    shares = zeros(blocks, len(sizes.claims.flat[0]))
    shares[...] = sizes.claims.shares(sizes.prevalence)[:, None]
    shared = sizes.regressors + q
    claims = len(sizes.claims)
    few = models(widths, _MOST_MODELS_TO_RECRUIT)
    shapes = {
        **dict.fromkeys(["treated_share", "contrast_weight", "weighted", "effect", "baseline_variance", "focus"], (k,)),
        **dict.fromkeys(["effect_loadings", "baseline_loadings", "pull"], (k, shared)),
        **dict.fromkeys(["claim_means", "claim_variances"], (len(RESIDUALS), claims)),
        "left": (q, k),
        "claim_loadings": (claims, shared),
        "chances": (len(RESIDUALS),),
        "form": (shared, shared),
        "cell": (shared,),
    }
    return Hierarchy(
        blocks,
        plain=new_posterior(sizes),
        full=new_averaging(blocks, q, *mixture(widths)),
        quick=new_averaging(blocks, q, few, np.log([[model.chance for model in few]])),
        terms=terms,
        shares=shares,
        spreads=np.array([residual.sd**2 for residual in RESIDUALS]),
        **{name: zeros(blocks, *shape) for name, shape in shapes.items()},
    )


@kernel
def _steady_rate_variances(trial: Trial) -> None:
    """Weights from each cell's own rate favour the extreme ones, which would bias an effect that many cells share."""
    precision = trial.precision
    for arm in range(2):
        successes = splat(1)
        patients = splat(2)
        for i in range(len(precision.worth)):
            successes += trial.observed[i, arm] * trial.cell_means[i, arm]
            patients += trial.observed[i, arm]
        added = _RATE_PRIOR * successes / patients
        for i in range(len(precision.worth)):
            n = trial.observed[i, arm]
            rate = (n * trial.cell_means[i, arm] + added) / (n + _RATE_PRIOR)
            worth = trial.noise_variance / (rate * (1 - rate))
            change = worth / precision.worth[i, arm]
            precision.worth[i, arm] = worth
            precision.counts[i, arm] *= change
            if arm == CONTROL:
                precision.pre_counts[i, CONTROL] *= change
                precision.pre_counts[i, TREATED] *= change


@kernel
def _fit_baselines_under(trial: Trial, plain: Posterior, residual_variance: Lanes) -> None:
    plain.centre = 0
    plain.spread = residual_variance
    blend_arms(trial, plain)
    fit_baselines(trial, trial.noise_variance, plain)


@kernel
def _cross_products(trial: Trial, work: Hierarchy, products: Rows) -> None:
    """Set up the regression for gamma, from the fit of the baselines."""
    plain = work.plain
    fitted = trial.scratch.regression
    p = len(fitted.inverse_norms)
    k = len(work.effect)
    q = len(work.terms)
    residuals = fitted.columns[p]
    per_sigma = 1 / sqrt(trial.noise_variance)
    squares = splat(0)
    for j in range(k + p - 1):
        squares += fitted.weight[j] * residuals[j] * residuals[j]
    for j in range(k):
        treated = plain.trust[j] * (1 / plain.spread)
        share = work.treated_share[j] = treated / maximum(plain.precision[j], 1e-100)
        weight = work.contrast_weight[j] = where(has_both_arms(trial, j), treated * (1 - share), 0)
        contrast = plain.contrast[j]
        squares += weight * contrast * contrast
        work.weighted[j] = (fitted.weight[j] * share * residuals[j] + weight * contrast) * per_sigma
    products[q, q] = squares * per_sigma * per_sigma
    for t in range(q):
        products[q, t] = dot(work.weighted, work.terms[t], k)
    for t in range(q):
        left = work.left[t]
        for j in range(k):
            left[j] = work.treated_share[j] * work.terms[t, j]
            work.weighted[j] = fitted.weight[j] * left[j]
        for c in range(p):
            column = fitted.columns[c]
            slope = dot(work.weighted, column, k) * fitted.inverse_norms[c]
            for j in range(k):
                left[j] -= slope * column[j]
        for j in range(k):
            from_reading = fitted.weight[j] * work.treated_share[j] * left[j]
            work.weighted[j] = from_reading + work.contrast_weight[j] * work.terms[t, j]
        for s in range(t + 1):
            products[t, s] = dot(work.weighted, work.terms[s], k)


@kernel
def _log_determinant(trial: Trial, plain: Posterior) -> Lanes:
    """Of the cell means' covariance given gamma, but for what no residual variance changes."""
    fitted = trial.scratch.regression
    total = splat(0)
    for j in range(len(plain.trust)):
        borrowing = fitted.borrowing[j]
        # Without pre-treatment values a baseline has a flat prior, and only the contrast counts.
        reading = where(borrowing > 0, 1 / borrowing, where(plain.precision[j] > 0, plain.precision[j], 1))
        total += log(reading * (plain.noise + plain.spread * trial.precision.counts[j, TREATED]))
    for c in range(len(fitted.inverse_norms)):
        total -= log(where(fitted.inverse_norms[c] > 0, fitted.inverse_norms[c], 1))
    return total


@kernel
def _describe_subpopulations(trial: Trial, work: Hierarchy, gamma: Averaging) -> None:
    """An effect is (1 - trust) X gamma + trust (the treated mean - the baseline), and a part of its own."""
    plain = work.plain
    fitted = trial.scratch.regression
    p = len(fitted.inverse_norms)
    q = len(work.terms)
    per_sigma = 1 / sqrt(trial.noise_variance)
    sds = work.cell
    for c in range(p):
        sds[c] = sqrt(fitted.inverse_norms[c])
    for j in range(len(work.effect)):
        borrowing = fitted.borrowing[j]
        trust = plain.trust[j]
        baseline = work.baseline_loadings[j]
        effect = work.effect_loadings[j]
        for c in range(p):
            baseline[c] = borrowing * fitted.columns[c, j] * sds[c]
            effect[c] = -trust * baseline[c]
        mean = trust * (plain.outcome[TREATED, j] - plain.reading[j] + borrowing * fitted.columns[p, j]) * per_sigma
        for t in range(q):
            on_baseline = borrowing * work.left[t, j] - work.treated_share[j] * work.terms[t, j]
            on_effect = (1 - trust) * work.terms[t, j] - trust * on_baseline
            mean += on_effect * gamma.mean[t]
            baseline[p + t] = on_baseline * gamma.root[t, t]
            effect[p + t] = on_effect * gamma.root[t, t]
            for s in range(t):
                baseline[p + s] += on_baseline * gamma.root[t, s]
                effect[p + s] += on_effect * gamma.root[t, s]
        work.effect[j] = mean
        work.baseline_variance[j] = (1 - borrowing) / maximum(plain.precision[j], 1e-100)


@kernel
def _describe_claims(trial: Trial, work: Hierarchy, row: int) -> None:
    claims = trial.claims
    for claim in range(len(work.claim_loadings)):
        loadings = work.claim_loadings[claim]
        mean = variance = splat(0)
        for c in range(len(loadings)):
            loadings[c] = 0
        for place in range(claims.starts[claim], claims.starts[claim + 1]):
            i = claims.members[place]
            share = work.shares[place]
            trust = work.plain.trust[i]
            mean += share * work.effect[i]
            variance += share * share * ((1 - trust) * work.plain.spread + trust * trust * work.baseline_variance[i])
            for c in range(len(loadings)):
                loadings[c] += share * work.effect_loadings[i, c]
        work.claim_means[row, claim] = mean
        work.claim_variances[row, claim] = variance + product(loadings, loadings)


@inlined
def _is_decided(trial: Trial, claim: int) -> Mask:
    """No claim rests on other subpopulations alone."""
    claims = trial.claims
    compared = splat(0)
    for place in range(claims.starts[claim], claims.starts[claim + 1]):
        compared += where(has_both_arms(trial, claims.members[place]), 1, 0)
    return (compared > 0) & (trial.noise_variance < np.inf)


@inlined
def _report(trial: Trial, claim: int, mean: Lanes, variance: Lanes) -> None:
    decided = _is_decided(trial, claim)
    trial.estimate[claim] = where(decided, mean * sqrt(trial.noise_variance), 0)
    trial.variance[claim] = where(decided, variance * trial.noise_variance, np.inf)


@kernel
def quick_posterior(trial: Trial, work: Hierarchy) -> None:
    """Under the one residual variance that SYNTAX+ learns. Counting pending patients keeps the models' chances."""
    learn = not trial.precision.counts_pending
    if learn:
        _steady_rate_variances(trial)
        learn_priors(trial, work.plain)
    _fit_baselines_under(trial, work.plain, work.plain.spread)
    _cross_products(trial, work, work.quick.products)
    if learn:
        weigh_models(work.quick, 0)
    average_models(work.quick)
    _describe_subpopulations(trial, work, work.quick)
    _describe_claims(trial, work, 0)
    for claim in range(len(trial.estimate)):
        _report(trial, claim, work.claim_means[0, claim], work.claim_variances[0, claim])


@kernel
def posterior(trial: Trial, work: Hierarchy) -> None:
    """The claims' means and variances, under the mixture over every model and residual variance."""
    _steady_rate_variances(trial)
    learn_priors(trial, work.plain)
    learnt = work.plain.spread
    for row in range(len(work.spreads)):
        _fit_baselines_under(trial, work.plain, splat(work.spreads[row]))
        _cross_products(trial, work, work.full.products)
        work.chances[row] = weigh_models(work.full, row) - _log_determinant(trial, work.plain) / 2
        average_models(work.full)
        _describe_subpopulations(trial, work, work.full)
        _describe_claims(trial, work, row)
    as_chances(work.chances)
    _fit_baselines_under(trial, work.plain, learnt)  # for the donors' weights that a report shows
    for claim in range(len(trial.estimate)):
        mean = variance = splat(0)
        for row in range(len(work.spreads)):
            mean += work.chances[row] * work.claim_means[row, claim]
        for row in range(len(work.spreads)):
            distance = work.claim_means[row, claim] - mean
            variance += work.chances[row] * (work.claim_variances[row, claim] + distance * distance)
        _report(trial, claim, mean, variance)


_METHOD = Method(
    posterior,
    "Each effect is a posterior mean. Outcomes are adjusted for the patient's pre-treatment values, and a "
    "subpopulation's baseline is predicted from its features and pre-treatment means. Its effect is a common one, plus "
    "a term for each factor or feature that the effects follow, plus a residual. The posterior averages over which "
    "terms there are and how large the residuals are, and its SD serves as the standard error.",
    workspace=_workspace,
    test=means.wald_test,
    for_recruiting=quick_posterior,
)
ESTIMATOR = Estimator(
    methods={"continuous": _METHOD, "binary": _METHOD},
    adjusts=True,
    borrows=True,
    is_posterior=True,
    serves_populations=True,
    is_private=True,
    why_no_p_values="the estimates of {design} are shrunken, and borrow from other subgroups",
)
