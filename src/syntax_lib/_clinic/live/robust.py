"""What `--robust` changes, and what is said of it and of the tests of times to an event that are not robust."""

import numpy as np

from ..._core.fits.harm_numpy import scores_of_times
from ..._core.fits.risk_sets import NO_INFORMATION
from ..._core.support.remarks import Remarks
from .answer import Setting
from .estimates import Estimates, ReportingModel
from .live_trial import LiveTrial
from .replay import Replay
from .results import Options, OverallEffect
from .verdicts import Rule, RuleKind

_NOTABLE_BIAS = 0.1  # in z; this raises a level of 2.5% to 3.1%


def replaces_cox_test(trial: LiveTrial, options: Options) -> bool:
    """Whether the subpopulations get another test than their settings say. A sequential design keeps its own."""
    settings = trial.settings
    design = trial.design
    if not (options.robust and settings.outcome.is_censored) or settings.sigma == "separate":
        return False
    has_another = design.estimator is not None and settings.outcome_type in design.estimator.separate_methods
    return has_another and design.separates and not design.is_sequential and not design.estimate


def without_cox_test(trial: LiveTrial) -> LiveTrial:
    settings = trial.settings.model_copy(update={"sigma": "separate"})
    return trial.with_changes(settings=settings)


def is_model_free(replay: Replay, options: Options) -> bool:
    """Whether the overall results of a time to an event come from the covariate-adjusted log-rank test."""
    return replay.protocol.outcome.is_censored and (options.robust or replay.protocol.separate_variances)


def robust_settings(
    replay: Replay, found: Estimates, overall: OverallEffect, rule: Rule, is_retested: bool, remarks: Remarks
) -> list[Setting]:
    """How `--robust` is reported, which is not at all if it changed nothing."""
    protocol = replay.protocol
    if is_retested and rule.kind is RuleKind.CALIBRATED_THRESHOLD:
        remarks.warn(
            "the threshold was not calibrated for the covariate-adjusted log-rank test; take the verdicts from a run "
            "without --robust"
        )
    if protocol.outcome.is_binary:
        remarks.note("--robust changes nothing for a binary outcome, whose overall standard error is always robust")
        return []
    if protocol.separate_variances and not is_retested:
        remarks.note("--robust changes nothing, since the tests of `separate` are robust already")
        return []
    if is_retested or found.model is ReportingModel.LEAST_SQUARES:
        return [Setting("robust", True)]
    if overall.estimate is None:
        remarks.note("--robust changes nothing: there is no overall effect, and the design's own tests stand")
        return []
    remarks.warn("robust standard errors apply to the overall results alone; the subgroups keep the design's own")
    return [Setting("robust", True, "overall results alone")]


def explain_hazard_ratios(
    trial: LiveTrial, replay: Replay, options: Options, overall: OverallEffect, remarks: Remarks
) -> None:
    """Say which kind they are, and warn of an overall Cox test. `check_conduct` warns of the subpopulations' tests."""
    if not trial.settings.outcome.is_censored:
        return
    if not (trial.sample(is_model_free=is_model_free(replay, options)).covariates.size or options.adjust_for_time):
        return
    if is_model_free(replay, options):
        whose = "the hazard ratios are" if replay.protocol.separate_variances else "the overall hazard ratio is"
        remarks.note(
            f"{whose} unconditional, as the log-rank test compares whole arms. An adjusted Cox model compares "
            "patients with the same baseline values, and tends to give a ratio further from 1"
        )
    elif overall.p_value is not None and not replay.prepared.test_caveat:
        remarks.warn(
            "the overall test and that of interaction are from an adjusted Cox model, and keep their level only if "
            "it is right; --robust uses the covariate-adjusted log-rank test, which needs no such model"
        )


def check_ties(trial: LiveTrial, found: Estimates, remarks: Remarks) -> None:
    """At a minimum effect, tied times bias the plain log-rank score. Efron's shows by how much."""
    settings = trial.settings
    estimator = trial.design.estimator
    if not (settings.outcome.is_censored and settings.minimum_effect and estimator) or estimator.adjusts:
        return
    efron = scores_of_times(trial.sample(adjusts=False), settings.sign * settings.minimum_effect)
    efron_z = settings.sign * efron.score / np.sqrt(np.maximum(efron.variance, NO_INFORMATION))
    biased = np.isfinite(found.p_value) & (found.z > efron_z + _NOTABLE_BIAS) & (efron_z > 0)
    if biased.any():
        remarks.warn(
            f"so many times are tied in {trial.names(np.flatnonzero(biased))} that the log-rank test of the minimum "
            "effect shows a benefit too often; ancova with --sigma separate allows for ties"
        )
