"""The numbers of a journal's forest plot: everyone, and then each level of each factor.

A raw estimate is the model of the overall effect, fitted to that row's patients. A test of interaction adds a term for
the arm in each level to that model, on all patients. strata.py says when a row is pooled, or loses its slopes.
"""

import numpy as np

from ..._core.fits.adjusted_log_rank_numpy import unconditional_effect
from ..._core.fits.cox_numpy import CommonCox
from ..._core.fits.interaction_numpy import cochran_q, interaction_of_means, interaction_of_rates
from ..._core.fits.least_squares_numpy import common_effect
from ..._core.fits.sample_numpy import NO_TEST, ChiSquared, Estimate, Sample
from ..._core.support.errors import first_few
from ..._readers.populations import EVERYONE
from .covariates import is_too_wide_for_logistic
from .outcomes import analysis_for
from .population_results import Interaction, Subgroup, Subgroups
from .shrinkage import Shrinkage
from .significance import chi_squared_tail
from .strata import FEWEST_IN_A_STRATUM, MOST_LEVELS, Factor, Strata, factors_of, interval_fields

_FEWEST_FOR_ROBUST = 5  # patients in each arm of each level, or a robust test of interaction rejects too often
_MODELS = {
    "continuous": ("least squares", "the F test of equal differences"),
    "robust": ("least squares with robust (HC3) standard errors", "the robust F test of equal differences"),
    "binary": (
        "a linear model with robust (HC3) standard errors",
        "the likelihood-ratio test of equal odds ratios, and not of equal risk differences",
    ),
    "time_to_event": ("a Cox model", "the likelihood-ratio test of equal hazard ratios"),
    "model_free": ("the covariate-adjusted log-rank test", "Cochran's Q test of the levels' estimates"),
}


def subgroups_of(strata: Strata, shrinkage: Shrinkage) -> Subgroups | None:
    """None without a factor, or without a comparison of the arms."""
    if not (strata.factors and strata.counts.any(axis=0).all()):
        return None
    everyone = np.ones(strata.sample.size, dtype=bool)
    rows = [_row(strata, shrinkage, everyone, None, None)]
    interactions = []
    for factor in strata.factors:
        levels = zip(factor.levels, factor.members, strict=True)
        of_factor = [_row(strata, shrinkage, members, factor.name, level) for level, members in levels]
        rows += of_factor
        test = NO_TEST if strata.is_adaptive else _interaction(strata, factor, of_factor)
        interactions.append(Interaction(factor.name, test.df or None, chi_squared_tail(test)))
    withheld = why_withheld(strata)
    return Subgroups(rows, interactions, withheld, _methods(strata, shrinkage, rows, interactions))


def why_withheld(strata: Strata) -> str | None:
    if not strata.is_adaptive:
        return None
    return (
        f"The factors' levels have no raw estimates and no tests, since {strata.why_adaptive}. An average over a "
        "group's patients would stand for no population, and stopping biases even one with fixed weights."
    )


def _raw_estimate(strata: Strata, sample: Sample) -> Estimate | None:
    """By the model of the overall effect."""
    outcome = strata.trial.settings.outcome
    if strata.is_adaptive or not sample.has_a_comparison:
        return None
    if not outcome.is_censored:
        return common_effect(sample, strata.is_robust or outcome.is_binary)
    return unconditional_effect(sample)[0] if strata.is_model_free else CommonCox(sample).estimate


def _row(strata: Strata, shrinkage: Shrinkage, members: np.ndarray, factor: str | None, level: str | None) -> Subgroup:
    sample = strata.for_model(members[None])
    raw = {}
    if found := _raw_estimate(strata, sample):
        raw = interval_fields(found)
    return Subgroup(
        population=EVERYONE if factor is None else f"{factor}={level}",
        **strata.count_fields(members),
        **raw,
        **shrinkage.fields(members, by_prevalence=strata.is_adaptive),
        factor=factor,
        level=level,
        pooled=bool(raw) and strata.is_pooled(members),
        unadjusted=bool(raw) and sample.covariates.shape[1] < strata.sample.covariates.shape[1],
    )


def _interaction(strata: Strata, factor: Factor, rows: list[Subgroup]) -> ChiSquared:
    trial = strata.trial
    outcome = trial.settings.outcome
    sample = strata.for_model(factor.members)
    if outcome.has_sigma:
        smaller_arms = [min(row.n_control, row.n_treated) for row in rows]
        if strata.is_robust and any(0 < patients < _FEWEST_FOR_ROBUST for patients in smaller_arms):
            return NO_TEST
        return interaction_of_means(sample, factor.level_of, strata.is_robust)
    if strata.is_model_free:
        test = cochran_q([Estimate(row.estimate or 0, row.std_error) for row in rows if row.std_error])
    elif outcome.is_censored:
        test = CommonCox(sample).heterogeneity(factor.level_of)
    else:
        test = NO_TEST if is_too_wide_for_logistic(trial, sample) else interaction_of_rates(sample, factor.level_of)
    by_level = sample._replace(subpopulation=factor.level_of[sample.subpopulation], size=len(factor.levels))
    return NO_TEST if test.df and analysis_for(outcome).is_too_sparse(by_level) else test


def _methods(strata: Strata, shrinkage: Shrinkage, rows: list[Subgroup], interactions: list[Interaction]) -> list[str]:
    settings = strata.trial.settings
    methods = []
    if not strata.is_adaptive:
        kind = "robust" if strata.is_robust and settings.outcome.has_sigma else settings.outcome_type
        model, test = _MODELS["model_free" if strata.is_model_free else kind]
        adjusted = ", and adjusted as the overall effect is" if strata.sample.covariates.size else ""
        methods.append(
            f"Each raw estimate is from {model}, fitted to that row's patients alone, stratified by subgroup"
            f"{adjusted}. The test of interaction is {test}. Nothing here is adjusted for the number of subgroups."
        )
        if any(interaction.p_value is None for interaction in interactions):
            methods.append("A factor has no test if its levels have too few patients or events.")
    if any(row.pooled for row in rows):
        methods.append(
            f"* Its subgroups average fewer than {FEWEST_IN_A_STRATUM} patients, so it is not stratified by them, "
            "but adjusted for the factors if it is large enough."
            + (" So everyone's estimate is not quite the overall effect." if rows[0].pooled else "")
        )
    if any(row.unadjusted for row in rows):
        methods.append("† It is too small to be adjusted for the baseline values.")
    methods.append(shrinkage.in_words(by_prevalence=strata.is_adaptive))
    if many := [factor.name for factor in factors_of(strata.trial.population) if len(factor.levels) > MOST_LEVELS]:
        methods.append(f"Left out, with more than {MOST_LEVELS} levels: {first_few(many)}.")
    return methods
