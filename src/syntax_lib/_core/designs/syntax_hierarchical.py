"""A pilot that finds the population to take forward. It is SYNTAX+ with effects that may follow the factors and
features, so it borrows for baselines and effects alike. Its estimates are shrunken (posterior).
"""

from typing import Any

import numpy as np

from ..estimators.hierarchical import Hierarchy
from ..fits.regression import product
from ..lanes.jit import inlined, kernel
from ..lanes.lanes import Lanes, exp, splat, sqrt, where
from ..lanes.records import Record
from ..model.trial import Trial, has_both_arms, patient_worth
from ..protocol import Protocol
from .choosing import best_cell
from .expected_errors import SHARPNESS
from .walk_ins import by_criterion

TITLE = "SYNTAX hierarchical"
ESTIMATOR = "hierarchical"
USES_HORIZON = False


def rules(protocol: Protocol, parameters: Any) -> list[str]:
    claim = "subpopulation" if protocol.has_a_claim_for_each_subpopulation else "population"
    criterion = (
        f"the sum, over {claim}s, of exp(-0.9 z²) times the drop in V, divided by V^1.5. V is the posterior variance "
        f"of a {claim}'s effect, and z its posterior benefit in posterior SDs. For this choice, the residual effects "
        "have the variance that the differences between the arms suggest."
    )
    return [by_criterion(protocol, criterion)]


@kernel
def _weigh_by_doubt(trial: Trial, work: Hierarchy) -> None:
    """Sum the claims' squared covariances with a cell into one quadratic form, and terms for the cell's own part."""
    claims = trial.claims
    shared = len(work.form)
    for c in range(shared):
        for d in range(c + 1):
            work.form[c, d] = 0
    for i in range(len(work.focus)):
        work.focus[i] = 0
        for c in range(shared):
            work.pull[i, c] = 0
    for claim in range(len(trial.estimate)):
        precision = 1 / trial.variance[claim]
        doubt = exp(-SHARPNESS * trial.estimate[claim] * trial.estimate[claim] * precision)
        precision *= trial.noise_variance
        focus = doubt * precision * sqrt(precision)
        loadings = work.claim_loadings[claim]
        for c in range(shared):
            weighted = focus * loadings[c]
            for d in range(c + 1):
                work.form[c, d] += weighted * loadings[d]
        for place in range(claims.starts[claim], claims.starts[claim + 1]):
            i = claims.members[place]
            share = work.shares[place]
            work.focus[i] += focus * share * share
            for c in range(shared):
                work.pull[i, c] += focus * share * loadings[c]


@inlined
def _priority(trial: Trial, work: Hierarchy, j: int, arm: int) -> Lanes:
    """One more patient lowers a claim's variance by Cov(its effect, their outcome)^2 / Var(their outcome)."""
    trust = work.plain.trust[j]
    # The cell's own part: its variance, and its covariance with the subpopulation's effect.
    kept = 1 - arm * trust
    residual = arm * (1 - trust) * work.plain.spread
    variance = kept * kept * work.baseline_variance[j] + residual
    covariance = residual - trust * kept * work.baseline_variance[j]

    cell = work.cell
    squares = splat(0)
    for c in range(len(cell)):
        cell[c] = work.baseline_loadings[j, c] + arm * work.effect_loadings[j, c]
        row = work.form[c, c] * cell[c] * 0.5 + covariance * work.pull[j, c]
        for d in range(c):
            row += work.form[c, d] * cell[d]
        squares += row * cell[c]
    squares = 2 * squares + work.focus[j] * covariance * covariance
    return squares / (variance + product(cell, cell) + work.plain.noise / patient_worth(trial, j, arm))


@kernel
def allocate(trial: Trial, own: Record) -> tuple[Lanes, Lanes]:
    """Subpopulations that lack an arm are left to the warm start. Where nothing is in doubt, cells take turns."""
    priority = trial.scratch.priority
    _weigh_by_doubt(trial, own.workspace)
    for j in range(len(priority)):
        for arm in range(2):
            value = _priority(trial, own.workspace, j, arm)
            priority[j, arm] = where(has_both_arms(trial, j) & (value > 0), value, -np.inf)
    return best_cell(trial, priority)
