"""The results in a trial's report: each arm's, and the effects. Call these inside `drawing.styled()`."""

from collections.abc import Iterator
from dataclasses import replace

from ..live import the_rest
from ..live.arms import arms_of
from ..live.committee import TextTable, arms_table, claim_heading, effect_text
from ..live.population_results import PopulationTests
from ..live.population_tables import rest_table, tests_table
from ..live.results import Analysis
from ..live.wording import claim_noun, p_equals, repeated_inference, shows_naive_estimates, steps_down, verdict_words
from .committee_figures import MOST_PANELS, survival_curves
from .effect_columns import TextColumn, effect_columns, style_of_effects
from .sections import Section, as_picture, as_table
from .subgroup_figure import population_forest, subgroup_forest, subgroup_methods
from .trial_figures import forests_for_report


def if_too_many_panels(analysis: Analysis) -> list[str]:
    return [f"Only the first {MOST_PANELS} are drawn."] if len(analysis.rows) > MOST_PANELS else []


def arms_section(analysis: Analysis) -> Section:
    workings = analysis.workings
    if workings.named:  # the findings have each subpopulation's arms, as the JSON output does
        arms, curves = arms_of(workings.trial, workings.replay, workings.named)
        analysis = replace(analysis, findings=replace(analysis.findings, arms=arms), curves=curves)
    text = f"These are plain summaries of {analysis.names.endpoint_in_prose}, with no adjustment."
    if workings.strata.is_adaptive and workings.trial.size > 1:
        text += " The design lets the outcomes set the subgroups' sizes, so the totals stand for no population."
    if workings.named or workings.trial.has_populations:
        text += " A population's row pools its patients, and is not weighted by prevalence."
    notes = []
    pictures = []
    if analysis.curves:
        notes.append(
            "The medians and curves are Kaplan-Meier's. A tick is a censored time, and a band is a pointwise 95% "
            "interval on the log-log scale. A median's interval is where its band crosses one half. NR means not "
            "reached."
        )
        notes += if_too_many_panels(analysis)
        pictures = [as_picture("Kaplan-Meier curves", figure) for figure in survival_curves(analysis)]
    return Section("Results in each arm", [text], as_table(arms_table(analysis)), notes, pictures=pictures)


def effects_section(analysis: Analysis) -> Section:
    control, treated = analysis.names.arms
    text = f"Each effect is that of {treated} against {control}."
    if analysis.findings.data.covariates:
        text += f" Covariates adjusted for: {', '.join(analysis.findings.data.covariates)}."
    if (p_value := analysis.findings.interaction_p) is not None:
        text += f" The test that the effect differs between subgroups gives {p_equals(p_value)}."
    tests = analysis.populations
    section = _of_named_populations(analysis, tests) if tests else _of_claims(analysis)
    return section._replace(paragraphs=[text], subsections=list(_further_effects(analysis)))


def _of_named_populations(analysis: Analysis, tests: PopulationTests) -> Section:
    picture = as_picture("Forest plot of the populations", population_forest(analysis, tests, stands_alone=False))
    return Section("Effects", table=as_table(tests_table(analysis, tests)), notes=tests.methods, pictures=[picture])


def _of_claims(analysis: Analysis) -> Section:
    noun = claim_noun(analysis.trial_settings)
    labels = TextColumn(claim_heading(analysis), [claim.label for claim in analysis.claims], "Overall")
    verdicts = TextColumn("verdict", [])
    for claim in analysis.claims:
        verdicts.cells.append(
            verdict_words(claim.verdict.value) + (" (recommended)" if claim.label in analysis.recommended else "")
        )
    columns = [labels, *effect_columns(analysis), verdicts, *_other_estimates(analysis)]
    rows = list(zip(*(column.cells for column in columns), strict=True))
    if analysis.findings.overall.estimate is not None:
        rows.append(tuple(column.overall for column in columns))
    table = TextTable([column.heading for column in columns], rows, words=(0, columns.index(verdicts)))
    pictures = [as_picture(f"Forest plot of the {noun}s", figure) for figure in forests_for_report(analysis)]
    note = " ".join(_how_to_read(analysis))
    return Section("Effects", table=as_table(table), notes=[note] if note else [], pictures=pictures)


def _other_estimates(analysis: Analysis) -> Iterator[TextColumn]:
    style = style_of_effects(analysis)
    shown = {}
    if repeated_inference(analysis):
        shown["estimate"] = "with later\noutcomes"
    if "shrunken_estimate" in analysis.columns:
        shown["shrunken_estimate"] = "shrunken\nestimate"
    if shows_naive_estimates(analysis):
        shown["naive_estimate"] = "from its own\npatients alone"
    for key, heading in shown.items():
        yield TextColumn(heading, [effect_text(analysis, style, value) for value in analysis.columns[key]])


def _how_to_read(analysis: Analysis) -> Iterator[str]:
    noun = claim_noun(analysis.trial_settings)
    if repeated_inference(analysis):
        yield (
            f"Each {noun} is shown at the look that decided it, or else at the latest. Its repeated interval and "
            "one-sided p-value allow for the looks. A benefit is shown exactly when that p-value is at most the level, "
            "which is when the interval lies wholly beyond the minimum effect. No estimate is corrected for stopping. "
            "The last column adds the outcomes that came after that look."
        )
        if analysis.workings.replay.protocol.control == "family_wise" and len(analysis.claims) > 1:
            yield f"Both also allow for the number of {noun}s, so each interval has more than its stated confidence."
    elif steps_down(analysis):
        yield (
            f"The p-values are one-sided. Both allow for the looks, and the adjusted one for all the {noun}s too. A "
            "benefit is shown exactly when that is at most the level. The estimates and intervals use all outcomes so "
            "far, and allow neither for the looks nor for selection."
        )
    elif any(claim.p_value is not None for claim in analysis.claims):
        yield f"Holm's p is adjusted for the number of {noun}s. The intervals are not."
    elif analysis.findings.final is not None:
        yield "The estimates are not corrected for stopping. An interval may disagree with a verdict near the boundary."
    if analysis.is_posterior:
        yield "The estimates borrow from the other subgroups, and are shrunken toward the minimum effect."
    elif shows_naive_estimates(analysis):
        yield "The estimates borrow controls from the other subgroups."


def _further_effects(analysis: Analysis) -> Iterator[Section]:
    if rest := analysis.findings.rest:
        yield Section("What the rest contribute", [the_rest.IN_WORDS], as_table(rest_table(analysis, rest)))
    if subgroups := analysis.findings.subgroups:
        picture = as_picture("Forest plot of the factors' levels", subgroup_forest(analysis, stands_alone=False))
        yield Section("By each factor", notes=subgroup_methods(subgroups), pictures=[picture])


def harms_section() -> Section:
    text = (
        "SYNTAX holds no adverse events, so they must be reported from the trial's safety data. Only the endpoint was "
        "checked for clear harm, which would be the first warning at the top."
    )
    return Section("Adverse events", [text])
