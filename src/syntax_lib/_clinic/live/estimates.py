"""Each claim's effect and test, and which model they come from.

The design's own estimator, the kernel that its simulations ran, gives every number unless `model_for` says otherwise.
Plain differences in means and ANCOVA can also be fitted by least squares, whose t tests are exact. The two give the
same estimates. Their standard errors differ below 20 degrees of freedom, where the kernel's sigma leans on the
pre-treatment values, and the kernel's intervals are normal where those of least squares are Student's. With
separate variances both are Welch's test, but only least squares has its exact p-values.
"""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ..._core.designs.short_form import as_state
from ..._core.fits.least_squares_numpy import CellModel, WelchModel
from ..._core.fits.student import as_normal
from ..._core.model.patient import CONTROL, TREATED
from ..._core.support.remarks import Remarks
from .gaps import unadjusted_variance
from .live_trial import LiveTrial
from .replay import Replay
from .results import Options
from .significance import half_width, upper_tail
from .verdicts import Rule, RuleKind

_FEW_FOR_ROBUST = 10  # patients in an arm


class ReportingModel(Enum):
    DESIGN = auto()  # every number is the kernel's
    DESIGN_WITH_T_TESTS = auto()  # the p-values alone are from least squares
    LEAST_SQUARES = auto()  # so are the estimates, standard errors, intervals and verdicts
    SIMPLEX = auto()  # synthetic controls with non-negative weights, and the kernel's sigma


class _Fit(NamedTuple):
    """[C] of the benefit beyond the minimum effect. Where undecided, the variance and z are infinite."""

    benefit: np.ndarray
    variance: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    z: np.ndarray
    df: float | np.ndarray = np.inf


class Estimates(NamedTuple):
    """[C], as treated minus control. Where undecided, the standard error and z are infinite, and p is NaN."""

    model: ReportingModel
    estimate: np.ndarray
    std_error: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    z: np.ndarray  # of the benefit beyond the minimum effect
    p_value: np.ndarray  # whether they are valid is for the caller to say
    p_two_sided: np.ndarray
    statistic: np.ndarray  # that `p_value` is of,
    df: np.ndarray  # and its degrees of freedom
    weights: np.ndarray  # [C, K]
    pools_sigma: bool  # whether the standard errors take one sigma for all cells


def model_for(trial: LiveTrial, replay: Replay, options: Options, rule: Rule) -> ReportingModel:
    design = trial.design
    if options.simplex:
        return ReportingModel.SIMPLEX
    is_least_squares = design.estimator and design.estimator.why_no_p_values is None and not design.estimate
    if not is_least_squares or design.decides or not trial.settings.outcome.has_sigma:
        return ReportingModel.DESIGN
    if not replay.result.observed.any():
        return ReportingModel.DESIGN
    if options.adjust_for_time or _uses_hc3(trial, options):
        return ReportingModel.LEAST_SQUARES
    if trial.settings.given_sigma is not None:
        return ReportingModel.DESIGN
    # A test's verdict must agree with its interval. A threshold was chosen for the z that the simulations had.
    return ReportingModel.LEAST_SQUARES if rule.kind is RuleKind.TEST else ReportingModel.DESIGN_WITH_T_TESTS


def _uses_hc3(trial: LiveTrial, options: Options) -> bool:
    """Welch's test allows for unequal variances already, and is the better one in small arms."""
    return options.robust and not trial.settings.uses_welch


def estimates_of(trial: LiveTrial, replay: Replay, rule: Rule, options: Options, time: np.ndarray | None) -> Estimates:
    model = model_for(trial, replay, options, rule)
    donor_weights = replay.result.weights()[0]
    if model is ReportingModel.SIMPLEX:
        reported, donor_weights = _by_simplex_weights(trial, replay)
    elif model is ReportingModel.LEAST_SQUARES:
        reported = _by_least_squares(trial, replay, options.robust, time)
    else:
        reported = _by_design(trial, replay)
    tested = _by_least_squares(trial, replay) if model is ReportingModel.DESIGN_WITH_T_TESTS else reported

    settings = trial.settings
    lower, upper = np.sort(settings.as_effect(np.array([reported.lower, reported.upper])), axis=0)
    p_value, p_two_sided = _p_values(trial, tested)
    weights = np.eye(trial.size)
    weights[np.ix_(trial.taking_part, trial.taking_part)] = donor_weights
    if trial.has_populations:
        weights = _shares(trial)
    weights[np.isinf(reported.variance)] = np.nan
    estimate = settings.as_effect(reported.benefit)
    std_error = np.sqrt(reported.variance)
    is_robust = trial.has_own_variances or (options.robust and model is ReportingModel.LEAST_SQUARES)
    pools_sigma = settings.outcome.has_sigma and not is_robust
    z = reported.z
    if settings.uses_welch and model is ReportingModel.LEAST_SQUARES:  # as the kernel's, on which thresholds are set
        z = np.where(np.isinf(z), z, as_normal(z, reported.df))
    df = np.broadcast_to(tested.df, z.shape)
    return Estimates(
        model, estimate, std_error, lower, upper, z, p_value, p_two_sided, tested.z, df, weights, pools_sigma
    )


def _shares(trial: LiveTrial) -> np.ndarray:
    """[C, K] of each subpopulation in each population."""
    weights = trial.claims.marks(trial.size) * trial.weights
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def _of_populations(trial: LiveTrial, values: np.ndarray, power: int = 1) -> np.ndarray:
    """[C] from [K] estimates, or with a `power` of 2 from their variances. One NaN among its members makes it NaN."""
    if not trial.has_populations:
        return values
    shares = _shares(trial)
    return np.asarray(np.where(shares > 0, shares**power * values, 0).sum(axis=1))


def _by_design(trial: LiveTrial, replay: Replay) -> _Fit:
    result = replay.result
    fit = _Fit(
        benefit=trial.by_claim(result.estimate[0]),
        variance=trial.by_claim(result.variance[0], np.inf),
        lower=trial.by_claim(result.lower[0], -np.inf),
        upper=trial.by_claim(result.upper[0], np.inf),
        z=trial.by_claim(result.z[0], -np.inf),
    )
    widening = _widening(trial, replay)
    if not widening.any():
        return fit
    widened = _wald(fit.benefit, fit.variance + widening)
    if trial.design.intervals:
        return widened._replace(lower=fit.lower, upper=fit.upper)
    return widened


def _by_least_squares(trial: LiveTrial, replay: Replay, robust: bool = False, time: np.ndarray | None = None) -> _Fit:
    settings = trial.settings
    sample = trial.sample(trial.design.adjusts, time)
    if settings.uses_welch:
        welch = WelchModel(sample)
        return _wald(settings.sign * welch.estimate - settings.minimum_effect, welch.variance, welch.test_df)
    cells = CellModel(sample, robust)
    variance = cells.variance if robust else cells.variance + _widening(trial, replay)
    return _wald(settings.sign * cells.estimate - settings.minimum_effect, variance, cells.df)


def _by_simplex_weights(trial: LiveTrial, replay: Replay) -> tuple[_Fit, np.ndarray]:
    from .simplex import simplex_fit  # cvxpy takes a second to import

    weights, benefit, variance = simplex_fit(as_state(replay.result))
    return _wald(trial.in_table(benefit), trial.in_table(variance, np.inf)), weights


def _wald(benefit: np.ndarray, variance: np.ndarray, df: float | np.ndarray = np.inf) -> _Fit:
    std_error = np.sqrt(variance)
    half = np.vectorize(half_width)(np.maximum(df, 1)) * std_error
    z = np.where(np.isfinite(std_error), benefit / std_error, -np.inf)
    return _Fit(benefit, variance, benefit - half, benefit + half, z, df)


def _p_values(trial: LiveTrial, fit: _Fit) -> tuple[np.ndarray, np.ndarray]:
    """For a benefit beyond the minimum effect, and two-sided against no effect."""
    margin = trial.settings.minimum_effect
    is_undecided = np.isinf(fit.z)
    z = np.where(is_undecided, np.nan, fit.z)
    if margin == 0:
        against_no_effect = z
    elif trial.settings.outcome.has_sigma:
        against_no_effect = np.where(is_undecided, np.nan, (fit.benefit + margin) / np.sqrt(fit.variance))
    else:  # a score test is of the minimum effect alone
        against_no_effect = np.full(len(z), np.nan)
    return upper_tail(z, fit.df), 2 * upper_tail(np.abs(against_no_effect), fit.df)


def _widening(trial: LiveTrial, replay: Replay) -> np.ndarray:
    """[C] what is added to the variances. A design that gives its own verdicts keeps those that it went by.

    A cell's own residual variance has the widening in it.
    """
    if trial.design.adjusts and not (trial.design.decides or trial.settings.uses_welch):
        added = unadjusted_variance(trial, trial.filled, trial.has_outcome & ~replay.seen.held_back)
        return _of_populations(trial, added, power=2)
    return np.zeros(len(trial.claims))


def naive_estimates(trial: LiveTrial, replay: Replay) -> tuple[np.ndarray, np.ndarray]:
    """[C] the difference between the two arms' means, and its standard error. Censored times have none."""
    outcome = trial.settings.outcome
    counts = trial.in_table(replay.result.observed[0])
    means = trial.in_table(replay.result.cell_means[0])
    is_known = counts.all(axis=1) & (not outcome.is_censored)
    noise = means * (1 - means) if outcome.is_binary else replay.result.noise_variance[0]
    if trial.has_own_variances:
        noise = trial.in_table(replay.result.squares[0]) / np.where(counts > 1, counts - 1, np.nan)
    variance = np.where(is_known, (noise / np.maximum(counts, 1)).sum(axis=1), np.nan)
    variance = _of_populations(trial, variance, power=2)
    estimate = trial.settings.sign * (means[:, TREATED] - means[:, CONTROL]) + 0.0  # never -0
    estimate = _of_populations(trial, np.where(is_known, estimate, np.nan))
    return estimate, np.sqrt(np.where(variance > 1e-300, variance, np.nan))


def check_model(
    trial: LiveTrial, replay: Replay, found: Estimates, options: Options, rule: Rule, remarks: Remarks
) -> None:
    """Say where the model that reports is not the one that was asked for, or the one that was simulated."""
    if _widening(trial, replay).any():
        remarks.note("standard errors are widened where patients lack pre-treatment values")
    if options.adjust_for_time and found.model is not ReportingModel.LEAST_SQUARES:
        remarks.warn(
            "the adjustment for time applies to the overall results alone; for the subgroups it needs a "
            "continuous outcome and an algorithm such as ancova or conventional"
        )
    if rule.kind is RuleKind.CALIBRATED_THRESHOLD and found.model is ReportingModel.SIMPLEX:
        remarks.warn("the threshold was not calibrated for simplex weights; take the verdicts from a run without them")
    if rule.kind is RuleKind.CALIBRATED_THRESHOLD and found.model is ReportingModel.LEAST_SQUARES:
        remarks.warn("the threshold was not calibrated for this model; take the verdicts from the planned analysis")
    if _uses_hc3(trial, options) and found.model is ReportingModel.LEAST_SQUARES:
        smaller_arm = trial.in_table(replay.result.observed[0]).min(axis=1)
        few = (smaller_arm < _FEW_FOR_ROBUST) & (found.z > -np.inf)
        if few.any():
            remarks.warn(
                f"{few.sum()} of the subgroups have fewer than {_FEW_FOR_ROBUST} patients in an arm; robust "
                "standard errors are unreliable there, and so is the test of interaction. Try --sigma separate"
            )
