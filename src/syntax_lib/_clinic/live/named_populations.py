"""`analyze` for populations that the user names: the test of `enrichment` with one look, on any trial's log."""

from dataclasses import asdict, replace

import numpy as np

from ..._core.fits.largest_z_numpy import step_down_p_values
from ..._core.model.claims import ClaimSet
from ..._core.model.patient import CONTROL, TREATED
from ..._core.protocol import DEFAULT_LEVEL
from ..._core.support.errors import InputError, first_few
from ..._core.support.remarks import Kind, Remarks
from ..._readers.populations import PopulationsSource, read_claims
from .answer import Setting, finite_or_none
from .estimands import by_label
from .live_trial import LiveTrial
from .outcomes import analysis_for
from .population_fit import PopulationFit
from .population_results import PopulationTest, PopulationTests
from .results import Analysis, Options, Verdict
from .shrinkage import Shrinkage
from .significance import upper_tail
from .strata import Strata, interval_fields
from .subgroups import why_withheld
from .the_rest import rest_of_confirmed
from .wording import ESTIMATES_RUN_HIGH, NEGATIVE_MARGIN, hypothesis, percent

_MOST_POPULATIONS = 100
_MOST_LEFT_OUT = 0.1  # of a population's prevalence, before the user is warned
_NO_TEST = "undecided: no valid test"
_SETTINGS_KEPT = ("patients", "outcome_type", "lower_is_better", "minimum_effect", "adjust_for_time", "robust")


def named_claims(trial: LiveTrial, populations: PopulationsSource, options: Options) -> ClaimSet:
    settings = trial.settings
    file = settings.design_file
    if trial.has_populations:
        raise InputError("the design file names this trial's populations, and no others can take their place")
    if options.simplex:
        raise InputError("populations are compared by their own arms, so they cannot have simplex weights")
    if settings.threshold is not None and (file is None or "threshold" in settings.departures):
        raise InputError("populations are tested at a level; give that in place of the threshold")
    if settings.control not in (None, "family_wise") and (file is None or "control" in settings.departures):
        raise InputError(f"the level of populations is always family-wise, and cannot be {settings.control}")
    claims = read_claims(populations, trial.population.labels, trial.population.factors)
    if len(claims) > _MOST_POPULATIONS:
        raise InputError(f"populations: at most {_MOST_POPULATIONS} can be tested, not {len(claims):,}")
    return claims


def run_on(trial: LiveTrial, claims: ClaimSet) -> LiveTrial:
    """For a design that tests populations itself, and was named without a file."""
    settings = trial.settings.model_copy(update={"populations": by_label(claims, trial.population.labels)})
    changed = trial.with_changes(settings=settings)
    changed.remarks = Remarks(dict.fromkeys([*trial.remarks, *changed.remarks]))
    return changed


def with_populations(analysis: Analysis, claims: ClaimSet, strata: Strata, shrinkage: Shrinkage) -> Analysis:
    """The populations take the place of the subpopulations in its table, and in what it says of error rates."""
    settings = strata.trial.settings
    level = settings.level or DEFAULT_LEVEL
    tests = population_tests(strata, shrinkage, claims, level, analysis.remarks)
    rows = [asdict(row) for row in tests.rows]
    has_events = strata.events is not None
    columns = {key: [row[key] for row in rows] for key in rows[0] if has_events or not key.startswith("events_")}
    used = [setting for setting in analysis.settings if setting.name in _SETTINGS_KEPT]
    error_control = why_withheld(strata)
    if error_control is None:
        used += [Setting("control", "family_wise"), Setting("level", level)]
        error_control = (
            "One-sided tests, stepping down from the largest z with the populations' correlation, hold the chance of "
            f"any false positive to {percent(level)}, {analysis_for(settings.outcome).tests_hold}."
        )
    findings = replace(
        analysis.findings,
        hypothesis=hypothesis(settings, analysis.findings.data.outcome, "population"),
        error_control=error_control,
        controlled=not strata.is_adaptive,
        exact=False,
        rest=tests.rest,
    )
    return replace(
        analysis, columns=columns, settings=used, findings=findings, populations=tests, monitoring=None, stakes=None
    )


def population_tests(
    strata: Strata, shrinkage: Shrinkage, claims: ClaimSet, level: float, remarks: Remarks
) -> PopulationTests:
    members = claims.marks(strata.sample.size)
    if strata.is_adaptive:
        return _untested(strata, shrinkage, claims.labels, members, remarks)
    fit = PopulationFit(strata, members)
    found = fit.fitted(members)
    p_values = np.where(np.isfinite(found.z), upper_tail(found.z), np.nan)
    p_adjusted = step_down_p_values(found.z, found.correlation)
    rows = []
    for c, label in enumerate(claims.labels):
        estimate = found.estimates[c]
        is_selected = bool(p_adjusted[c] <= level)
        verdict = Verdict.SELECTED if is_selected else Verdict.NOT_SELECTED
        row = PopulationTest(
            population=label,
            **strata.count_fields(members[c]),
            **(interval_fields(estimate) if estimate else {}),
            **shrinkage.fields(members[c], fit.by_prevalence),
            p_value=finite_or_none(p_values[c]),
            p_adjusted=finite_or_none(p_adjusted[c]),
            selected=is_selected,
            verdict=(verdict if np.isfinite(found.z[c]) else _why_undecided(strata, members[c])).value,
        )
        rows.append(row)
    remarks.note(
        "the populations' tests assume that they were named before the outcomes were seen, and that neither "
        "recruitment nor the time of this analysis depended on those"
    )
    if strata.trial.settings.outcome.is_censored and strata.sample.covariates.size:
        remarks.note(
            "the populations have log-rank tests, which use no baseline values. The adjusted model gives only the "
            "overall effect and the plot of subgroups"
        )
    if fit.by_prevalence and not fit.is_pooled:
        _check_empty_arms(strata, claims.labels, members, remarks)
    if strata.trial.settings.minimum_effect < 0:
        remarks.warn(NEGATIVE_MARGIN)
    if any(row.selected for row in rows):
        remarks.note(ESTIMATES_RUN_HIGH, Kind.SELECTION_BIAS)
    rest = rest_of_confirmed(strata, claims, [row.selected for row in rows], level, remarks)
    return PopulationTests(rows, rest, [fit.in_words(), shrinkage.in_words(fit.by_prevalence)])


def _untested(
    strata: Strata, shrinkage: Shrinkage, labels: tuple[str, ...], members: np.ndarray, remarks: Remarks
) -> PopulationTests:
    remarks.warn(f"the populations have shrunken estimates alone, since {strata.why_adaptive}")
    rows = [
        PopulationTest(
            population=label,
            **strata.count_fields(marks),
            **shrinkage.fields(marks, by_prevalence=True),
            p_value=None,
            p_adjusted=None,
            selected=False,
            verdict=_NO_TEST,
        )
        for label, marks in zip(labels, members, strict=True)
    ]
    return PopulationTests(rows, [], [shrinkage.in_words(by_prevalence=True)])


def _why_undecided(strata: Strata, members: np.ndarray) -> Verdict:
    counts = strata.counts[members].sum(axis=0)
    events = None if strata.events is None else strata.events[members].sum()
    applies = {
        Verdict.NO_OUTCOME: not counts.any(),
        Verdict.NO_CONTROL: counts[CONTROL] == 0,
        Verdict.NO_TREATED: counts[TREATED] == 0,
        Verdict.NO_EVENTS: events == 0,
        Verdict.ONLY_EVENTS: strata.trial.settings.outcome.is_binary and events == counts.sum(),
    }
    return next((verdict for verdict, is_so in applies.items() if is_so), Verdict.TOO_LITTLE_DATA)


def _check_empty_arms(strata: Strata, labels: tuple[str, ...], members: np.ndarray, remarks: Remarks) -> None:
    has_empty_arm = strata.counts.min(axis=1) == 0
    is_thin = (members & has_empty_arm) @ strata.prevalence > _MOST_LEFT_OUT * (members @ strata.prevalence)
    if thin := first_few(labels[c] for c in np.flatnonzero(is_thin)):
        advice = ". A table without prevalences lets the patients be pooled" if strata.trial.has_prevalences else ""
        remarks.warn(
            f"subgroups with an empty arm make up over {percent(_MOST_LEFT_OUT)} of {thin}. An estimate leaves "
            f"them out, and a test allows for that at a cost in power{advice}"
        )
