"""The recruitment rule of SYNTAX+: prefer the patient who most lowers the variances of the effects still in doubt.

A patient of j lowers V_i by Cov(effect_i, their outcome)^2 / Var(their outcome). For i != j that covariance runs
through the regression's coefficients alone, so the sum over i is one quadratic form, and needs no K x K matrix.
"""

from ..estimators.posterior import Posterior, excess_precision
from ..fits.regression import Regression, dot
from ..lanes.jit import inlined, kernel
from ..lanes.lanes import Lanes, Rows, splat, sqrt, where
from ..model.patient import CONTROL, TREATED
from ..model.trial import Trial, patient_worth

SHARPNESS = 0.9  # doubt falls as exp(-sharpness z^2)


@inlined
def _weigh_by_doubt(trial: Trial, work: Posterior, aim: float) -> None:
    """Doubt is greatest `aim` standard errors above the boundary, where the verdict is expected to turn."""
    excess = excess_precision(work) / trial.noise_variance
    for i in range(len(trial.estimate)):
        reported = 1 / trial.variance[i]
        precision = reported + excess  # under the learnt prior again
        distance = trial.estimate[i] * reported - aim * sqrt(reported)
        doubt = where(reported > 0, precision / (precision + SHARPNESS / 16 * distance * distance), 0)
        for _ in range(4):
            doubt *= doubt  # the 16th power: nearly exp(-sharpness z^2), but cheaper and safe from underflow
        work.focus[i] = doubt * precision * sqrt(precision * trial.noise_variance) * trial.noise_variance
        exposure = work.trust[i] * trial.scratch.regression.borrowing[i]
        work.exposure[i] = work.focus[i] * exposure * exposure


@inlined
def _fill_quadratic_form(fitted: Regression, work: Posterior) -> None:
    k = len(work.exposure)
    for c in range(len(work.form)):
        for i in range(k):
            work.exposed[i] = work.exposure[i] * fitted.columns[c, i]
        for d in range(c + 1):
            scale = fitted.inverse_norms[c] * fitted.inverse_norms[d] * (1 if c == d else 2)
            work.form[c, d] = scale * dot(work.exposed, fitted.columns[d], k)


@inlined
def _help_to_others(fitted: Regression, work: Posterior, j: int) -> Lanes:
    """The weighted sum of squared covariances between j's baseline and the other subpopulations' effects."""
    total = -work.exposure[j] * fitted.leverage[j] * fitted.leverage[j]
    for c in range(len(work.form)):
        row = splat(0)
        for d in range(c + 1):
            row += work.form[c, d] * fitted.columns[d, j]
        total += row * fitted.columns[c, j]
    return total * (fitted.borrowing[j] * fitted.borrowing[j])


@kernel
def expected_error_drops(trial: Trial, work: Posterior, aim: float) -> Rows:
    """[K, 2] the priority of each cell."""
    fitted = trial.scratch.regression
    priority = trial.scratch.priority
    _weigh_by_doubt(trial, work, aim)
    _fill_quadratic_form(fitted, work)
    for j in range(len(priority)):
        others = _help_to_others(fitted, work, j)
        baseline_variance = work.baseline_variance[j]
        trust = work.trust[j]

        covariance = trust * baseline_variance  # of j's effect with a control's outcome
        variance = baseline_variance + work.noise / patient_worth(trial, j, CONTROL)
        priority[j, CONTROL] = (others + work.focus[j] * covariance * covariance) / variance

        doubted = 1 - trust
        effect_variance = doubted * work.spread  # were the baseline known
        covariance = effect_variance - trust * doubted * baseline_variance
        variance = (
            doubted * doubted * baseline_variance + effect_variance + work.noise / patient_worth(trial, j, TREATED)
        )
        priority[j, TREATED] = (others * doubted * doubted + work.focus[j] * covariance * covariance) / variance
    return priority
