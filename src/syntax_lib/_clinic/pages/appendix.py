"""The appendix of a trial's report: its methods, settings, checks and notes."""

from collections.abc import Iterator

from ..._core.support.remarks import Kind
from ..._study.report.table import text_table
from ..live.answer import Setting
from ..live.outcomes import analysis_for
from ..live.results import Analysis
from ..live.wording import WHERE_LEVEL_HOLDS, number, p_equals, percent, steps_down
from ..planning.vocabulary import in_clinic_words
from .design_section import is_as_planned
from .sections import Section

_TITLES = {
    "algorithm": "Design",
    "patients": "Patients who count",
    "sigma": "SD of the outcome",
    "horizon": "Planned sample size",
    "control": "Type I error held",
    "level": "One-sided level",
    "threshold": "Threshold, in standard errors",
    "weights": "Weights of the synthetic controls",
    "robust": "Robust analysis",
    "adjust_for_time": "Adjusted for the time of enrolment",
    "patient_correlation": "Correlation of baseline values with the outcome",
}


def appendix_sections(analysis: Analysis) -> list[Section]:
    sections = []
    if methods := list(map(in_clinic_words, _methods(analysis))):
        sections.append(Section("Methods", methods))
    if any(analysis.columns.get("donors", ())):
        rows = zip(analysis.columns["subpopulation"], analysis.columns["donors"], strict=True)
        sections.append(Section("Synthetic controls", table=text_table(["Subgroup", "Main donors (weight)"], rows)))
    sections.append(Section("Settings", table=text_table(["Setting", "Value"], _settings(analysis))))
    notes = analysis.remarks.without(Kind.SELECTION_BIAS).notes  # which stands with the answer
    sections.append(Section("Checks and notes", [" ".join(_checks(analysis))], bullets=notes))
    return sections


def _methods(analysis: Analysis) -> Iterator[str]:
    prepared = analysis.workings.replay.prepared
    is_planned = is_as_planned(analysis)
    if analysis.options.simplex:
        yield "Each effect compares a subgroup's treated patients with a mix of controls, with no negative weight."
    elif is_planned or analysis.workings.strata.is_adaptive:
        yield prepared.design.description
        yield from prepared.rules if is_planned else ()
    if analysis.monitoring:
        yield from analysis.monitoring.methods
    elif prepared.method and not (analysis.populations or analysis.options.simplex or prepared.design.estimate):
        yield prepared.method.description
    for setting in analysis.settings:
        if setting.name == "lambda":
            yield (
                "The synthetic controls borrow less, the larger a penalty called lambda is. It was "
                f"{number(setting.value)} ({setting.source})."
            )
    if analysis.findings.overall.estimate is not None:
        yield " ".join(_overall_model(analysis))


def _overall_model(analysis: Analysis) -> Iterator[str]:
    settings = analysis.trial_settings
    yield analysis_for(settings.outcome, analysis.is_model_free).methods
    if settings.uses_welch:
        yield "Neither pools the variances: the first has a robust (HC3) standard error, and the second is Welch's."
    elif settings.outcome.has_sigma and analysis.options.robust:
        yield "Both use robust (HC3) standard errors."
    adjusted = "any baseline values and the covariates" if analysis.findings.data.covariates else "any baseline values"
    trend = ", and for a linear trend in the time of enrolment" if analysis.options.adjust_for_time else ""
    yield f"These models adjust for {adjusted}{trend}."
    yield "They use every outcome that is known, and assume that recruitment did not depend on the outcomes."


def _settings(analysis: Analysis) -> Iterator[list[str]]:
    data = analysis.findings.data
    yield ["Baseline values", ", ".join(analysis.names.baseline) or "none"]
    if data.arms:
        yield ["Control arm, in the file", data.arms[0]]
        yield ["Treated arm, in the file", data.arms[1]]
    for setting in analysis.settings:
        is_idle = setting.name == "weights" and not analysis.options.simplex
        if setting.value is not None and setting.name != "lambda" and not is_idle:
            yield [_TITLES.get(setting.name, setting.name.replace("_", " ").capitalize()), _value(analysis, setting)]


def _value(analysis: Analysis, setting: Setting) -> str:
    if isinstance(setting.value, bool):
        return "yes" if setting.value else "no"
    if setting.name == "control":
        return WHERE_LEVEL_HOLDS[setting.value]
    if setting.name == "level":
        return percent(setting.value)
    if setting.name == "outcome_type":
        return str(setting.value).replace("_", " ")
    if setting.name == "sigma" and setting.value == "separate":
        return "its own in each arm of each subgroup"
    text = number(setting.value)
    if setting.name in ("sigma", "minimum_effect") and analysis.names.units:
        text += f" {analysis.names.units}"
    return f"{text} ({setting.source})" if setting.source else text


def _checks(analysis: Analysis) -> Iterator[str]:
    settings = analysis.trial_settings
    findings = analysis.findings
    yield "The data were checked for values far from all others, and for an outcome of another type."
    if settings.outcome.has_sigma and not (settings.uses_welch or analysis.populations or steps_down(analysis)):
        yield "The variances were compared between subgroups, and between arms."
    if findings.dropout.p_two_sided is not None:
        yield f"The arms were compared in their missing outcomes (two-sided {p_equals(findings.dropout.p_two_sided)})."
    if findings.exact:
        yield (
            "The order of enrolment and every probability of treatment are known, and the arms look like coin flips "
            "with those probabilities. A short log may not show blocks."
        )
    has_warnings = analysis.remarks.without(Kind.AWAITED_LOOK, Kind.NO_ERROR_CONTROL).warnings
    yield "What needs attention is in the warnings at the top." if has_warnings else "No check gave a warning."
