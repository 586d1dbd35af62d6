"""A design is an estimator and a recruitment rule. All share one decision rule, `is_selected`."""

from typing import NamedTuple

import numpy as np

from . import rules
from .direct import ancova, naive
from .jit import inlined, kernel
from .lanes import Lanes, any_lane, maximum, splat, where
from .posterior import expected_error_drops, posterior
from .rules import FEWEST_ERRORS, LARGEST_VARIANCE, NEAREST_ZERO, NOBODY
from .state import State, estimate_noise_variance
from .synthetic import estimate_lambda, look_ahead, synthetic
from .workspace import Fit, Work

EXTERNAL = -1  # a plug-in writes the estimates, or the choice, between the stages of the trial loop
NAIVE, ANCOVA, SYNTHETIC, POSTERIOR = range(4)
IN_TURN, AT_RANDOM, SMALLER_ARM, HELP_TARGET, MIN_MAX, EXPECTED_ERRORS = range(6)
ESTIMATORS = {"naive": NAIVE, "ancova": ANCOVA, "synthetic": SYNTHETIC, "posterior": POSTERIOR}


class Method(NamedTuple):
    estimator: int
    rule: int
    target: int = NEAREST_ZERO
    aim: float = 0.0
    estimates_lambda: bool = False


METHODS = {
    "conventional": Method(NAIVE, IN_TURN),
    "thresholding_bandits": Method(NAIVE, SMALLER_ARM, NEAREST_ZERO),
    "synthetic_study": Method(SYNTHETIC, IN_TURN),
    "synthetic_design": Method(SYNTHETIC, HELP_TARGET, LARGEST_VARIANCE),
    "syntax": Method(SYNTHETIC, HELP_TARGET, NEAREST_ZERO),
    "syntax_plus": Method(POSTERIOR, EXPECTED_ERRORS),
    "syntax_plus_strict": Method(POSTERIOR, EXPECTED_ERRORS, aim=1.2),
    "ancova": Method(ANCOVA, IN_TURN),
    "lsa_naive": Method(NAIVE, SMALLER_ARM, FEWEST_ERRORS),
    "lsa_synthetic": Method(SYNTHETIC, HELP_TARGET, FEWEST_ERRORS),
    "conventional_random": Method(NAIVE, AT_RANDOM),
    "synthetic_study_random": Method(SYNTHETIC, AT_RANDOM),
    "synthetic_design_minmax": Method(SYNTHETIC, MIN_MAX),
}


def is_selected(estimate: Lanes, std_error: Lanes, threshold: Lanes) -> Lanes:
    """For arrays and for lanes. An estimate on the boundary, to within rounding, is not selected."""
    return (std_error < np.inf) & (estimate / std_error > threshold + rules.TIE)


@kernel
def evaluate(state: State, method: Method, plan: bool, fit: Fit, work: Work) -> None:
    """Estimate from the observed patients. With `plan`, variances count the pending ones as well."""
    fit.noise_variance[0] = state.sigma[0] * state.sigma[0]
    if state.sigma[0, 0] == 0:
        estimated = estimate_noise_variance(state)
        fit.noise_variance[0] = where(estimated <= 0, np.inf, estimated)
    fit.lam[0] = estimate_lambda(state, fit.noise_variance[0], work) if method.estimates_lambda else state.lam[0]
    for second_pass in range(1 + plan):
        counts, pre_counts = (state.allocated, state.allocated) if second_pass else (state.observed, state.measured)
        if second_pass:
            for i in range(len(counts)):
                work.priority[i, 0] = fit.estimate[i]
        if method.estimator == NAIVE:
            naive(state, counts, fit)
        elif method.estimator == ANCOVA:
            ancova(state, counts, fit, work)
        elif method.estimator == SYNTHETIC:
            synthetic(state, counts, pre_counts, fit, work)
        elif method.estimator == POSTERIOR:
            posterior(state, counts, pre_counts, second_pass == 0, fit, work)
        if second_pass:
            for i in range(len(counts)):
                fit.estimate[i] = work.priority[i, 0]


@inlined
def _apply_rule(state: State, method: Method, draw: Lanes, fit: Fit, work: Work) -> tuple[Lanes, Lanes]:
    if method.rule == EXTERNAL:
        return fit.choice[0], fit.choice[1]
    if method.rule == AT_RANDOM:
        return rules.at_random(fit.available, draw)
    target = rules.pick_target(fit, method.target)
    if method.rule == SMALLER_ARM:
        return target, rules.smaller_arm(state.allocated, target)
    if method.rule == HELP_TARGET:
        look_ahead(state.allocated, fit.lam[0], maximum(target, 0), work)
    elif method.rule == MIN_MAX:
        rules.lower_largest_variance(state.allocated, fit, work)
    else:
        expected_error_drops(fit, method.aim, work)
    i, arm = rules.best_cell(work.priority, fit.available)
    return where(target == NOBODY, NOBODY, i), arm


@inlined
def choose(
    state: State, method: Method, patients: int, pending: bool, evaluated: bool, draw: Lanes, fit: Fit, work: Work
) -> None:
    """Write the next patient's cell to `fit.choice`. `evaluated` says that the fit is up to date already.

    A cell without an outcome goes first, unless it has its equal share already. That is the warm start, and
    it also replaces early dropouts without flooding a cell whose outcomes are merely late.
    """
    i, arm = splat(NOBODY), splat(0)
    if method.rule != IN_TURN:
        if any_lane(state.filled[0] < 2 * len(state.allocated)):
            share = patients / (2 * len(state.allocated))
            i, arm = rules.in_turn(state.allocated, fit.available, state.observed, share)
        if any_lane(i == NOBODY):
            if not evaluated and method.rule not in (EXTERNAL, AT_RANDOM):
                evaluate(state, method, pending, fit, work)
            ruled, ruled_arm = _apply_rule(state, method, draw, fit, work)
            i, arm = where(i == NOBODY, ruled, i), where(i == NOBODY, ruled_arm, arm)
    if any_lane(i == NOBODY):
        turn, turn_arm = rules.in_turn(state.allocated, fit.available, state.observed, np.inf)
        i, arm = where(i == NOBODY, turn, i), where(i == NOBODY, turn_arm, arm)
    fit.choice[0], fit.choice[1] = i, arm
