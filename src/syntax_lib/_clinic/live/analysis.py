"""The analysis of a real trial: each claim's estimate and verdict, and the trial as a whole."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ..._core.designs.loading import load_design
from ..._core.fits.least_squares_numpy import WelchModel
from ..._core.model.claims import BENEFIT, OPEN
from ..._core.support.errors import InputError, suggest
from ..._core.support.remarks import Kind, Remarks
from ..._core.support.validation import Model, Word, validated
from ..._readers import LayoutSource, Source
from ..._readers.populations import PopulationsSource
from ..._study.forward import takes_forward
from .answer import Setting, finite_or_none
from .arms import arms_of
from .conduct import check_conduct
from .covariates import check_covariates, is_too_wide_for_logistic
from .departures import check_choices
from .design_file import PathLike
from .dropout import check_dropout
from .estimates import Estimates, ReportingModel, check_model, estimates_of, naive_estimates
from .follow_up import still_followed
from .forward import next_step
from .futility import reported_statuses
from .gaps import unadjusted_variance
from .harm import harm_warnings
from .leeway import Workings
from .live_trial import LiveTrial, error_rate_settings
from .measurements import filled_from_all, pre_names
from .monitoring import monitoring_of
from .named_populations import named_claims, run_on, with_populations
from .noise import check_correlation, check_events, check_sigma, check_small_arms, patient_correlation
from .outcomes import analysis_for
from .overall import whole_trial
from .planned_populations import add_populations
from .reading import trial_of_call
from .replay import Replay
from .results import Analysis, ArmResult, ClaimResult, Counts, DataNames, Findings, Monitoring, Options, PatientFlow
from .robust import (
    check_ties,
    explain_hazard_ratios,
    is_model_free,
    replaces_cox_test,
    robust_settings,
    without_cox_test,
)
from .settings import Algorithm
from .shrinkage import Shrinkage
from .significance import chi_squared_tail, holm, why_adaptive, why_untestable
from .spread import check_spread
from .stakes import stakes_of
from .strata import Strata
from .subgroups import subgroups_of
from .table import columns_of, committee_columns
from .verdicts import Rule, RuleKind, rule_of, statuses, verdicts_of
from .wording import ESTIMATES_RUN_HIGH, NEGATIVE_MARGIN, claim_noun, hypothesis

if TYPE_CHECKING:
    import pyarrow as pa

_WEIGHTS = ("unconstrained", "simplex")
NO_WEIGHTS = "populations have no synthetic controls, and so no weights"


class _Detail(Model):
    detail: Word[Literal["subpopulations", "weights"]] = "subpopulations"


def analyze(
    subpopulations: Source | None = None,
    patients: Source | None = None,
    *,
    layout: LayoutSource = None,
    algorithm: Algorithm | None = None,
    design: PathLike | None = None,
    outcome_type: str | None = None,
    horizon: int | None = None,
    allocation_ratio: float | None = None,
    lam: float | str | None = None,
    sigma: float | str | None = None,
    lower_is_better: bool | None = None,
    minimum_effect: float | None = None,
    threshold: float | Mapping[str, Any] | None = None,
    level: float | None = None,
    control: str | None = None,
    weights: str = "unconstrained",
    robust: bool = False,
    adjust_for_time: bool = False,
    final: bool = False,
    detail: str = "subpopulations",
    populations: PopulationsSource | None = None,
) -> "pa.Table":
    """Analyse a patient log: each subpopulation's estimate and verdict, and the overall effect.

    A setting that is left at None comes from the design file, if one is given, and else has the default stated here.

    Parameters
    ----------
    subpopulations : path or data frame, optional
        Their labels and features. Default: the table beside the design file, or else those that the log has.
    patients : path or data frame
        The log, with `patient`, `subpopulation`, `arm`, any `pre_1`, `pre_2` and so on, and `outcome`. If only one
        table is given, it is taken as this one.
    layout : path or mapping, optional
        Which columns and values are which, for a log that is arranged in another way.
    algorithm : str, path or mapping, optional
        A built-in design, a plug-in's file, or ``{"design": ..., "parameters": {...}}``. Default: syntax_plus, or
        ancova for a stated `level`, separate variances, or an outcome that is not continuous.
    design : path, optional
        The design.json of a planning run.
    outcome_type : {"continuous", "binary", "time_to_event"}, optional
        Effects are differences in means, risk differences or log hazard ratios. Default: continuous.
    horizon : int, optional
        The planned number of patients, which sequential designs need.
    allocation_ratio : float, optional
        Treated patients for each control. Default: 1.
    lam : float or "estimated", optional
        Lambda, for the paper's synthetic designs. Default: estimated.
    sigma : float, "estimated" or "separate", optional
        The SD of one measurement of a continuous outcome. With "separate", each arm of each subpopulation has its
        own, and the tests are Welch's. Default: estimated.
    lower_is_better : bool, optional
        Default: a higher outcome is better, or a lower hazard.
    minimum_effect : float, optional
        The smallest improvement that counts. A negative one is a margin of non-inferiority. Default: 0.
    threshold : float or mapping, optional
        How many standard errors past the minimum effect select a subpopulation, or ``{"control": ..., "level": ...}``.
        Default: 0, which controls no error rate unless the design gives its own verdicts.
    level : float, optional
        A one-sided error rate, in place of a threshold.
    control : {"worst_subpopulation", "family_wise", "false_positive_rate"}, optional
        The error rate that `level` is about. Default: each subpopulation's own.
    weights : {"unconstrained", "simplex"}
        Simplex weights are not negative. They replace the design's estimator, as a sensitivity analysis.
    robust : bool
        Use standard errors that allow for unequal variances (HC3). For a time to an event, use the covariate-adjusted
        log-rank test and its unconditional hazard ratio, in place of the adjusted Cox model.
    adjust_for_time : bool
        Adjust for a linear trend in the time of enrolment.
    final : bool
        End a sequential trial now. Pending outcomes count as missing, and void an exact design's guarantee.
    detail : {"subpopulations", "weights"}
        With "weights", each row holds the weights of its synthetic control instead.
    populations : "by_factor", mapping or path, optional
        Sets of subpopulations, which may overlap: everyone and each factor's levels, a mapping such as
        ``{"everyone": {}, "women": {"sex": "female"}}``, or a YAML file of one. Each row is then a `population`, with
        `p_adjusted` and `shrunken_estimate`. They are tested at a family-wise `level`, which is 0.05 by default.

    Returns
    -------
    pyarrow.Table
        A row for each subpopulation, with its counts, `estimate` (treated minus control), `std_error`, the 95%
        interval from `lower` to `upper`, `selected`, `verdict`, and p-values where they are valid. After
        group_sequential, go by `repeated_lower`, `repeated_upper` and `p_repeated`, which allow for the looks. If
        the design file has `populations`, each row is a `population`, and enrichment's p-values allow for them. The
        metadata has the settings used, the overall effect, each arm's results, each look, the forest plot's
        `subgroups`, and all notes and warnings, as JSON under "syntax".

    Raises
    ------
    InputError
        If a table or a setting is wrong, or if a level is asked for and no test is valid.

    Examples
    --------
    >>> import pyarrow as pa
    >>> from syntax_lib import analyze
    >>> log = pa.table({
    ...     "subpopulation": ["men"] * 6 + ["women"] * 6,
    ...     "arm": ["control", "treatment"] * 6,
    ...     "outcome": [4, 5, 6, 4, 5, 6, 5, 9, 4, 8, 6, 10],
    ... })
    >>> result = analyze(log, algorithm="conventional", level=0.025)
    >>> for row in result.to_pylist():
    ...     print(f"{row['subpopulation']}: {row['estimate']:z.1f} (SE {row['std_error']:.2f}), {row['verdict']}")
    men: 0.0 (SE 0.82), not selected
    women: 4.0 (SE 0.82), selected
    """
    arguments = dict(locals())
    detail = validated(_Detail, {"detail": detail}).detail
    if populations is not None and detail == "weights":
        raise InputError(NO_WEIGHTS)
    choices: dict[str, Any] = {"final": final, "robust": robust, "adjust_for_time": adjust_for_time}
    analysis = examine(trial_of_call(arguments), weights, populations=populations, **choices)
    if detail == "weights" and analysis.trial_settings.populations:
        raise InputError(NO_WEIGHTS)
    if detail == "weights":
        analysis.columns = {"subpopulation": analysis.columns["subpopulation"], "weights": analysis.weights.tolist()}
    return analysis.to_arrow()


def examine(
    trial: LiveTrial,
    weights: str = _WEIGHTS[0],
    *,
    seed: int | str = 0,
    populations: PopulationsSource | None = None,
    **arguments: Any,
) -> Analysis:
    """`arguments` are the other fields of `Options`. The seed serves a design that draws when it decides."""
    if weights not in _WEIGHTS:
        raise InputError(f"unknown weights {weights!r}; {suggest(str(weights), _WEIGHTS)}")
    options = validated(Options, arguments | {"weights": weights})
    named = None if populations is None else named_claims(trial, populations, options)
    if named and trial.design.combines_stages and not trial.settings.design_file:
        trial = run_on(trial, named)
        named = None
    trial = trial.for_analysis(options.final)
    untestable = why_untestable(trial, options.simplex)
    adapted = why_adaptive(trial)
    is_adaptive = adapted is not None
    remarks = Remarks(trial.remarks) if _uses_features(trial, options) else trial.remarks.without(Kind.FEATURES)
    about_rows = remarks if named is None else Remarks()  # named populations replace the subpopulations' rows
    if options.simplex:
        trial = _as_conventional(trial)
        remarks.note("simplex weights replace the design's own estimator, as a sensitivity analysis")
    is_retested = replaces_cox_test(trial, options)
    if is_retested:
        trial = without_cox_test(trial)
    settings = trial.settings
    design = trial.design
    time = _enrolment_times(trial) if options.adjust_for_time else None

    replay = _concluded(trial, options.final, seed, remarks)
    used = trial.settings_used(replay, remarks)
    is_exact = check_conduct(trial, replay, remarks)
    rule = rule_of(trial, replay.protocol, untestable, is_exact, remarks)
    used += _settings_of_analysis(trial, replay, rule, options)
    found = estimates_of(trial, replay, rule, options, time)
    if untestable:
        unknown = np.full(len(trial.claims), np.nan)
        found = found._replace(p_value=unknown, p_two_sided=unknown)
    counts = _counts(trial, replay)
    by_claim = counts.by_claim(trial.claims)
    arms, curves = arms_of(trial, replay, trial.claims)
    monitoring = monitoring_of(trial, replay, remarks)
    p_adjusted = holm(found.p_value, len(replay.protocol.claims))
    if monitoring and monitoring.p_values:
        p_value, p_adjusted = monitoring.p_values
        found = found._replace(p_value=p_value)
    claims = _claim_results(trial, replay, rule, found, p_adjusted, by_claim, remarks)
    stakes = stakes_of(trial, replay, claims, counts, found.z)

    check_model(trial, replay, found, options, rule, about_rows)
    _check_standard_errors(trial, replay, found, by_claim, is_exact, about_rows)
    check_ties(trial, found, about_rows)
    if not trial.is_ledger:  # a ledger enrols only whom the design chose, on the outcomes that it really had
        check_choices(trial, remarks)
    _explain_estimates(trial, by_claim, None if monitoring else untestable, is_adaptive, about_rows)
    _explain_verdicts(trial, rule, claims, about_rows)
    findings = _findings(
        trial, replay, rule, options, time, remarks, arms, monitoring, is_adaptive=is_adaptive, is_exact=is_exact
    )
    strata = Strata(trial, replay, options, time, adapted)
    shrinkage = Shrinkage(strata)
    findings = replace(findings, subgroups=subgroups_of(strata, shrinkage))
    findings = replace(findings, next_step=next_step(trial, replay, named, rule.threshold or 0))
    explain_hazard_ratios(trial, replay, options, findings.overall, remarks)
    if options.robust:
        used += robust_settings(replay, found, findings.overall, rule, is_retested, about_rows)

    has_exact_intervals = is_exact and design.intervals is not None and not settings.outcome.is_censored
    columns = columns_of(settings, claims, by_claim, found.weights, _is_posterior(trial), has_exact_intervals)
    analysis = Analysis(
        columns | committee_columns(arms if curves else None, monitoring, stakes),
        used,
        Remarks([*harm_warnings(trial, replay), *remarks]),
        findings=findings,
        claims=claims,
        counts=counts,
        weights=found.weights,
        design_label=design.label,
        trial_settings=settings,
        options=options,
        is_posterior=_is_posterior(trial),
        has_exact_intervals=has_exact_intervals,
        is_model_free=is_model_free(replay, options),
        curves=curves,
        monitoring=monitoring,
        stakes=stakes,
        workings=Workings(trial, replay, rule, found, strata, seed, named),
    )
    if trial.has_populations:
        add_populations(analysis, replay, strata, shrinkage)
    return analysis if named is None else with_populations(analysis, named, strata, shrinkage)


def _uses_features(trial: LiveTrial, options: Options) -> bool:
    design = trial.design
    return bool(options.simplex or design.plugin or design.is_exact or (design.estimator and design.estimator.borrows))


def _is_posterior(trial: LiveTrial) -> bool:
    return bool(trial.design.estimator and trial.design.estimator.is_posterior)


def _as_conventional(trial: LiveTrial) -> LiveTrial:
    """Simplex weights start from each cell's plain means."""
    if not trial.settings.outcome.has_sigma:
        raise InputError("simplex weights need a continuous outcome")
    design = load_design("conventional")
    if trial.settings.uses_welch:
        raise InputError("simplex weights need one sigma for all subgroups; add --sigma estimated")
    return trial.with_changes(design=design)


def _enrolment_times(trial: LiveTrial) -> np.ndarray:
    log = trial.patients
    times = log.position if log.enrolled is None else log.enrolled
    if times is None:
        raise InputError("adjusting for time needs a column of enrolment times or positions; name it as `enrolled`")
    return times


def _concluded(trial: LiveTrial, final: bool, seed: int | str, remarks: Remarks) -> Replay:
    """A design makes its last decision when the user says so, or once it has stopped and has every outcome."""
    if not trial.design.is_sequential:
        return trial.replay(seed=seed)
    if trial.cuts:
        return _concluded_by_events(trial, seed, remarks)
    patients = len(trial.patients.ids)
    pending = int(trial.patients.pending.sum())
    is_complete = not pending and patients == trial.settings.horizon
    replay = trial.replay(seed=seed, final=final or is_complete)
    if replay.stopped and not pending and not replay.is_final:
        return trial.replay(seed=seed, final=True)
    if final and pending:
        remarks.note(f"in this final analysis, pending outcomes count as missing for good: {pending:,}")
    if final and trial.design.decides and not replay.stopped:
        _say_ended_early(trial, f"{patients:,} patients", remarks)
    return replay


def _concluded_by_events(trial: LiveTrial, seed: int | str, remarks: Remarks) -> Replay:
    replay = trial.replay(seed=seed, final=trial.has_ended)
    events = int(replay.result.events[0].sum())
    had_all_verdicts = len(replay.looks) > 1 and (replay.looks[-2].trial.status != OPEN).all()
    if trial.has_ended and events < replay.protocol.final_look and not had_all_verdicts:
        _say_ended_early(trial, f"{events:,} events", remarks)
    return replay


def _say_ended_early(trial: LiveTrial, reached: str, remarks: Remarks) -> None:
    opening = f"the trial is ended early, at {reached}. Its"
    if limit := trial.settings.max_duration:
        opening = f"the trial ends at {reached}. Unless its max_duration of {limit:g} ended it, its"
    remarks.warn(
        f"{opening} error rate holds only if it is not continued, and, unless the design is exact, if no result "
        "prompted it",
        Kind.GENERAL if limit else Kind.DEPARTURE,
    )


def _settings_of_analysis(trial: LiveTrial, replay: Replay, rule: Rule, options: Options) -> list[Setting]:
    used = [Setting("threshold", rule.threshold), Setting("weights", options.weights)]
    if rule.kind is RuleKind.TEST:
        used += error_rate_settings(replay.protocol)
    if options.adjust_for_time:
        used.append(Setting("adjust_for_time", True))
    if trial.settings.outcome.has_sigma:
        used.append(Setting("patient_correlation", patient_correlation(replay)))
    return used


def _counts(trial: LiveTrial, replay: Replay) -> Counts:
    log = trial.patients
    analysed = trial.has_outcome & ~replay.seen.held_back
    had_event = analysis_for(trial.settings.outcome).had_event
    return Counts(
        analysed=trial.by_cell(analysed),
        pending=trial.by_cell(log.pending),
        withdrawn=trial.by_cell(log.withdrawn),
        waiting=trial.by_cell(replay.seen.held_back),
        events=trial.by_cell(analysed & had_event(log)) if had_event else None,
    )


def _claim_results(
    trial: LiveTrial,
    replay: Replay,
    rule: Rule,
    found: Estimates,
    p_adjusted: np.ndarray,
    counts: Counts,
    remarks: Remarks,
) -> list[ClaimResult]:
    is_family_wise = replay.protocol.control == "family_wise"
    decision = statuses(trial, replay, rule, found.z, p_adjusted if is_family_wise else found.p_value)
    status = reported_statuses(trial, replay, decision, remarks)
    verdicts = verdicts_of(trial, replay, status, counts, found.z, found.pools_sigma)
    naive_estimate, naive_std_error = naive_estimates(trial, replay)
    results = []
    for c, label in enumerate(trial.claims.labels):
        is_decided = np.isfinite(found.std_error[c])
        # An interval may be unbounded. Without an estimate there is none, unless the design has its own.
        interval_end = float if is_decided or trial.design.decides else finite_or_none
        result = ClaimResult(
            label=label,
            estimate=finite_or_none(found.estimate[c]) if is_decided else None,
            std_error=finite_or_none(found.std_error[c]),
            lower=interval_end(found.lower[c]),
            upper=interval_end(found.upper[c]),
            p_value=finite_or_none(found.p_value[c]),
            p_two_sided=finite_or_none(found.p_two_sided[c]),
            p_adjusted=finite_or_none(p_adjusted[c]),
            decision=int(decision[c]),
            status=int(status[c]),
            verdict=verdicts[c],
            naive_estimate=finite_or_none(naive_estimate[c]),
            naive_std_error=finite_or_none(naive_std_error[c]),
        )
        results.append(result)
    return results


def _check_standard_errors(
    trial: LiveTrial, replay: Replay, found: Estimates, counts: Counts, is_exact: bool, remarks: Remarks
) -> None:
    if trial.settings.uses_welch and not trial.design.combines_stages:  # which checks its own stages
        check_small_arms(trial, counts.analysed, np.isfinite(found.std_error), remarks)
    elif trial.settings.outcome.has_sigma and not trial.has_own_variances:
        check_sigma(trial, replay, remarks)
    if trial.settings.outcome.has_sigma:
        check_correlation(trial, replay, found.model is ReportingModel.SIMPLEX, remarks)
    if found.pools_sigma and not is_exact:
        check_spread(trial, remarks)
    if counts.events is not None:
        has_looks = trial.design.decides and not trial.design.is_exact
        is_tested = np.isfinite(found.z if has_looks else found.p_value)
        check_events(trial, counts.analysed, counts.events, is_tested, remarks)


def _explain_estimates(
    trial: LiveTrial, counts: Counts, untestable: str | None, is_adaptive: bool, remarks: Remarks
) -> None:
    settings = trial.settings
    empty = (counts.analysed.min(axis=1) == 0).sum()
    if empty:
        remarks.note(f"{empty} of {len(trial.claims)} {claim_noun(settings)}s have an empty arm, and are undecided")
    if _is_posterior(trial):
        remarks.note("estimates, standard errors and intervals are posterior: shrunken toward the minimum effect")
    if untestable:
        remarks.note(f"the {claim_noun(settings)}s have no p-values, since {untestable}")
    if is_adaptive:
        return
    if not settings.design_file:
        remarks.note(
            "the overall effect and all p-values assume that neither recruitment nor the time of this analysis "
            "depended on the outcomes"
        )
    elif len(trial.patients.ids) < (settings.horizon or 0):
        remarks.note("p-values are for a single analysis; repeated looks add errors")


def _explain_verdicts(trial: LiveTrial, rule: Rule, claims: list[ClaimResult], remarks: Remarks) -> None:
    if rule.kind is RuleKind.THRESHOLD and not rule.is_controlled:
        as_warning = rule.statement[0].lower() + rule.statement[1:].removesuffix(".")
        remarks.warn(as_warning, Kind.NO_ERROR_CONTROL)
    if trial.settings.minimum_effect < 0:
        remarks.warn(NEGATIVE_MARGIN)
    if any(claim.status == BENEFIT for claim in claims) and not takes_forward(trial.design):
        remarks.note(ESTIMATES_RUN_HIGH, Kind.SELECTION_BIAS)


def _findings(
    trial: LiveTrial,
    replay: Replay,
    rule: Rule,
    options: Options,
    time: np.ndarray | None,
    remarks: Remarks,
    arms: list[ArmResult],
    monitoring: Monitoring | None,
    *,
    is_adaptive: bool,
    is_exact: bool,
) -> Findings:
    settings = trial.settings
    log = trial.patients
    model_free = is_model_free(replay, options)
    sample = trial.sample(time=time, is_model_free=model_free)
    robust = options.robust or settings.uses_welch or model_free
    filled = filled_from_all(log.pre, log.subpopulation, trial.fills_each_gap)
    widening = unadjusted_variance(trial, filled, trial.has_outcome)
    of_whole = Remarks() if is_adaptive and trial.has_populations else remarks  # their rows stand in its place
    overall, interaction_p = whole_trial(settings, sample, widening, of_whole, robust=robust, is_adaptive=is_adaptive)
    if settings.uses_welch and interaction_p is not None:  # the robust F test rejects too often in small arms
        interaction_p = chi_squared_tail(WelchModel(sample).heterogeneity())
    if interaction_p is not None and is_too_wide_for_logistic(trial, sample):
        remarks.note("there is no test of interaction between subgroups, since there are too many slopes")
        interaction_p = None
    covariates = check_covariates(trial, replay.seen.held_back, overall.estimate is not None, model_free, remarks)
    if covariates and settings.outcome.is_censored and trial.design.combines_stages:
        remarks.note("enrichment tests a time to an event without adjustment, so the covariates are not used")
        covariates = []
    counts_pending = replay.is_final or not trial.design.is_sequential
    is_final = options.final or (replay.is_final and not still_followed(trial))
    return Findings(
        overall=overall,
        interaction_p=interaction_p,
        scale=settings.outcome.scale,
        hypothesis=hypothesis(settings, log.outcome_name, claim_noun(settings)),
        error_control=rule.statement,
        controlled=rule.is_controlled,
        exact=is_exact,
        final=is_final if trial.design.decides else None,
        stopped=replay.stopped,
        dropout=check_dropout(log, counts_pending, remarks),
        flow=PatientFlow(**asdict(log.flow), past_horizon=trial.logged - len(log.ids)),
        data=DataNames(trial.factors, log.outcome_name, pre_names(log), log.arm_names, covariates),
        arms=arms,
        looks=monitoring.looks if monitoring else [],
        repeated_confidence=monitoring.confidence if monitoring else None,
    )
