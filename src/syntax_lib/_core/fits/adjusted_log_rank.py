"""The covariate-adjusted log-rank test in each subpopulation, and its unconditional log hazard ratio.

The log-rank score is a sum of one derived outcome for each patient. Each arm's are regressed on the pre-treatment
values, and the score loses what the slopes predict from the chance imbalance between the arms. Randomisation gives
that a mean of 0, so no model has to hold.

Small subpopulations need three changes to the paper. They share their slopes, each in proportion to its events per
patient. The variance loses what the slopes really explain in the subpopulation, but never a larger share than the
derived outcomes do, so it stays positive. And it is raised for the degrees of freedom that the slopes took. With a
score U of variance V, the sum b of the arms' slopes, and the subpopulation's treated share p:

    g = (arm - p) b . (x - mean x)            for each patient
    z = (U - sum g) / sqrt(c (V - E))         E is the fall in the sum of squares of U's terms when g is taken off
    c = 1 + 2 r (q^2 / (d0 - r) + (1 - q)^2 / (d1 - r))    for r slopes, d0 and d1 degrees of freedom, q = d1's share

Since the slopes are shared, the paper's guarantee of a gain is lost where x predicts much less than elsewhere.

Ye, Shao and Yi (2024), Covariate-adjusted log-rank test: guaranteed efficiency gain and universal applicability,
Biometrika 111.
"""

import numpy as np

from ..lanes.jit import inlined, kernel
from ..lanes.lanes import Lanes, Rows, exp, floor, maximum, splat, sqrt, where, zeros
from ..lanes.records import Record
from ..model.patient import CONTROL, TREATED
from ..model.statistics import both_arms
from ..model.trial import Sizes, Trial
from .cox import EVENTS_PER_SLOPE, Cox, cox, cox_workspace, efron_score
from .means import DF_PER_SLOPE
from .regression import regress_within_cells
from .risk_sets import CODE, NO_INFORMATION, TIME, is_treated, log_rank, put_in_order, slots


class AdjustedLogRank(Cox):
    """The Cox model has no slopes here, though `pre` holds the P covariates and pre-treatment values."""

    derived: Rows  # [patient] the derived outcome, by the place among the settled
    # For each slot of the subpopulation at hand.
    own_event: Rows  # the other arm's share of the risk at the patient's event, or 0
    exposure: Rows  # [slot, 2] what each arm's patient expects of that, from the events up to this slot
    # For each arm.
    arm_scatter: Rows  # [2, P + 1, P + 1] of the covariates and the derived outcome, within the cells
    arm_swept: Rows
    shared_slopes: Rows  # [P] the sum of the arms' slopes
    values: Rows  # [P + 1] of one patient


def workspace(sizes: Sizes) -> Record:
    p = sizes.variables - 1
    shapes = {
        "pre": (sizes.patients + 1, p),
        **dict.fromkeys(["derived", "own_event"], (sizes.patients + 1,)),
        "exposure": (sizes.patients + 1, 2),
        **dict.fromkeys(["arm_scatter", "arm_swept"], (2, p + 1, p + 1)),
        "shared_slopes": (p,),
        "values": (p + 1,),
    }
    plain = cox_workspace(sizes, adjusts=False)
    return plain._replace(**{name: zeros(sizes.blocks, *shape) for name, shape in shapes.items()})


@kernel
def _derive_outcomes(trial: Trial, work: AdjustedLogRank, i: int) -> None:
    """Observed minus expected events at `work.effect`, each weighted by the other arm's share of the risk."""
    n = slots(trial, i)
    ratio = exp(work.effect[i])
    controls = trial.observed[i, CONTROL]
    treated = trial.observed[i, TREATED]
    risk = share = of_control = of_treated = splat(0)
    for slot in range(n - 1, -1, -1):
        code = work.patients[slot, i, CODE]
        is_new_time = work.patients[slot, i, TIME] != work.patients[slot + 1, i, TIME]
        risk = where(is_new_time, controls + ratio * treated, risk)
        share = where(is_new_time, ratio * treated / risk, share)
        hazard = where(code < 0, 1 / risk, 0)
        work.exposure[slot, CONTROL] = of_control = of_control + share * hazard
        work.exposure[slot, TREATED] = of_treated = of_treated + (1 - share) * ratio * hazard
        work.own_event[slot] = where(code < 0, where(is_treated(code), 1 - share, share), 0)
        treated -= where(is_treated(code), 1, 0)
        controls -= where(is_treated(code) | (code == 0), 0, 1)
    for slot in range(n):
        code = work.patients[slot, i, CODE]
        work.derived[floor(abs(code))] = work.own_event[slot] - where(is_treated(code), of_treated, of_control)
        ends = work.patients[slot, i, TIME] != work.patients[slot + 1, i, TIME]  # tied events share their exposure
        of_control = where(ends, work.exposure[slot + 1, CONTROL], of_control)
        of_treated = where(ends, work.exposure[slot + 1, TREATED], of_treated)


@inlined
def _event_rate(trial: Trial, i: int) -> Lanes:
    return both_arms(trial.events, i) / maximum(both_arms(trial.observed, i), 1)


@kernel
def _add_to_scatter(trial: Trial, work: AdjustedLogRank, i: int) -> None:
    p = len(work.shared_slopes)
    rate = _event_rate(trial, i)
    values = work.values
    for slot in range(slots(trial, i)):
        code = work.patients[slot, i, CODE]
        place = floor(abs(code))
        treated = where(is_treated(code), 1, 0)
        control = where(code == 0, 0, 1 - treated)
        for t in range(p):
            means = trial.statistics.variable_means[t, i]
            values[t] = rate * (work.pre[place, t] - where(is_treated(code), means[TREATED], means[CONTROL]))
        values[p] = work.derived[place]
        for t in range(p + 1):
            for s in range(t + 1):
                work.arm_scatter[CONTROL, t, s] += control * values[t] * values[s]
                work.arm_scatter[TREATED, t, s] += treated * values[t] * values[s]


@kernel
def _fit_slopes(trial: Trial, work: AdjustedLogRank) -> Lanes:
    """They are 0 with too few events or patients. Returns the factor by which fitting them raises a variance."""
    p = len(work.shared_slopes)
    for t in range(p + 1):
        for s in range(t + 1):
            work.arm_scatter[CONTROL, t, s] = work.arm_scatter[TREATED, t, s] = 0
    events = control_df = treated_df = splat(0)
    for i in range(len(work.effect)):
        _derive_outcomes(trial, work, i)
        _add_to_scatter(trial, work, i)
        events += both_arms(trial.events, i)
        has_events = where(both_arms(trial.events, i) > 0, 1, 0)
        control_df += has_events * maximum(trial.observed[i, CONTROL] - 1, 0)
        treated_df += has_events * maximum(trial.observed[i, TREATED] - 1, 0)
    rank = maximum(
        regress_within_cells(work.arm_scatter[CONTROL], work.arm_swept[CONTROL]),
        regress_within_cells(work.arm_scatter[TREATED], work.arm_swept[TREATED]),
    )
    adjusts = (
        (events > EVENTS_PER_SLOPE * rank) & (control_df > DF_PER_SLOPE * rank) & (treated_df > DF_PER_SLOPE * rank)
    )
    for t in range(p):
        work.shared_slopes[t] = where(adjusts, work.arm_swept[CONTROL, p, t] + work.arm_swept[TREATED, p, t], 0)
    share = treated_df / (control_df + treated_df)
    slope_noise = share * share / (control_df - rank) + (1 - share) * (1 - share) / (treated_df - rank)
    return where(adjusts, 1 + 2 * rank * slope_noise, 1)


@kernel
def _adjustment(trial: Trial, work: AdjustedLogRank, i: int, variance: Lanes) -> tuple[Lanes, Lanes]:
    """The part of the score that the slopes predict, and the share of its variance that is left."""
    rate = _event_rate(trial, i)
    share = trial.observed[i, TREATED] / maximum(both_arms(trial.observed, i), 1)
    for t in range(len(work.shared_slopes)):
        means = trial.statistics.variable_means[t, i]
        work.values[t] = means[CONTROL] + share * (means[TREATED] - means[CONTROL])
    imbalance = squares = squares_left = splat(0)
    for slot in range(slots(trial, i)):
        code = work.patients[slot, i, CODE]
        place = floor(abs(code))
        predicted = splat(0)
        for t in range(len(work.shared_slopes)):
            predicted += work.shared_slopes[t] * (work.pre[place, t] - work.values[t])
        predicted *= where(code == 0, 0, rate * where(is_treated(code), 1 - share, -share))
        score = where(code == 0, 0, where(is_treated(code), 1, -1) * work.derived[place])
        imbalance += predicted
        squares += score * score
        squares_left += (score - predicted) * (score - predicted)
    is_usable = (squares > NO_INFORMATION) & (squares_left > NO_INFORMATION)
    explained = (squares - squares_left) / maximum(squares, variance)
    return where(is_usable, imbalance, 0), where(is_usable, 1 - explained, 1)


@kernel
def estimate(trial: Trial, work: AdjustedLogRank) -> None:
    """One Newton step on the adjusted score, from the unadjusted estimate. The root itself need not exist."""
    cox(trial, work)
    inflation = _fit_slopes(trial, work)
    for i in range(len(work.effect)):
        imbalance, share_left = _adjustment(trial, work, i, 1 / trial.variance[i])
        trial.estimate[i] -= work.sign * imbalance * work.inverse[i]
        trial.variance[i] *= inflation * share_left


@kernel
def test(trial: Trial, work: AdjustedLogRank) -> None:
    """At the minimum effect. If there is one, tied times would bias the log-rank score, so Efron's stands in."""
    put_in_order(trial, work)
    for i in range(len(work.effect)):
        work.effect[i] = work.sign * trial.margin
    inflation = _fit_slopes(trial, work)
    for i in range(len(work.effect)):
        score, variance = log_rank(trial, work, i, 0.0)
        is_decided = variance > 0
        if trial.margin != 0:
            score, variance = efron_score(trial, work, i)
        imbalance, share_left = _adjustment(trial, work, i, variance)
        z = (score - work.sign * imbalance) / sqrt(variance * inflation * share_left)
        trial.z[i] = where(is_decided, z, -np.inf)
        trial.variance[i] = where(is_decided, trial.variance[i], np.inf)
