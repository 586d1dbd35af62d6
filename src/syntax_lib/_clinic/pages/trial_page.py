"""One real trial's analysis as a self-contained page."""

from collections.abc import Sequence
from pathlib import Path

from ..._core.model.claims import BENEFIT
from ..._core.model.patient import ARMS
from ..._core.support.remarks import Kind
from ..._study.report.drawing import styled
from ..._study.report.pages import embedded, render
from ..._study.report.table import Table, text_table
from ..._version import __version__
from ..live import forward
from ..live.answer import Setting
from ..live.outcomes import analysis_for
from ..live.results import Analysis
from ..live.wording import cells, claim_noun, headings, number, p_text, repeated_inference, steps_down, summary
from .population_sections import members_section, subgroup_sections, tests_section
from .sections import Section, committee_sections
from .trial_figures import forest

_TEMPLATE = Path(__file__).with_name("trial_page.html")


def _results(analysis: Analysis) -> Table:
    shown = headings(analysis)
    titles = []
    for heading in shown.values():
        title = " ".join(heading.split())
        titles.append(title if title == "to" else title[0].upper() + title[1:])  # "from" and "to" read as one
    numeric = [i for i, key in enumerate(shown) if not isinstance(analysis.columns[key][0], str)]
    return text_table(titles, cells(analysis.columns, shown), numeric)


def _flow(analysis: Analysis) -> Table:
    flow = analysis.findings.flow
    totals = {
        "Rows in the file": flow.rows,
        "Rows left out by the filter": flow.filtered,
        "Patients in the file": flow.patients,
        "Left out: not randomised": flow.not_randomised,
        "Left out: in other arms": flow.other_arms,
        "Left out: in no subpopulation": flow.no_subpopulation,
        "Left out: enrolled after the planned number": flow.past_horizon,
    }
    arms = [analysis.findings.dropout.control, analysis.findings.dropout.treatment]
    by_arm = {
        "Randomised to the two arms": [arm.patients for arm in arms],
        "Withdrawn or overdue": [arm.withdrawn for arm in arms],
        "Outcome pending or missing": [arm.pending for arm in arms],
        "With an outcome": [arm.patients - arm.withdrawn - arm.pending for arm in arms],
    }
    if analysis.counts.waiting.any():
        by_arm["Of those, seen by the design so far"] = analysis.counts.analysed.sum(axis=0).tolist()
    rows = [[title, "", "", f"{count:,}"] for title, count in totals.items() if count]
    for title, (control, treated) in by_arm.items():
        rows.append([title, f"{control:,}", f"{treated:,}", f"{control + treated:,}"])
    return text_table(["", "Control", "Treated", "All"], rows, numeric=[1, 2, 3])


def _setting_row(setting: Setting) -> list[str]:
    title = "error rate controlled" if setting.name == "control" else setting.name.replace("_", " ")
    if isinstance(setting.value, bool):
        return [title, "yes" if setting.value else "no"]
    source = f" ({setting.source})" if setting.source else ""
    return [title, number(setting.value) + source]


def _settings(analysis: Analysis) -> Table:
    names = analysis.findings.data
    rows = [["outcome", names.outcome], ["pre-treatment values", ", ".join(names.pre) or "none"]]
    if names.covariates:
        rows.append(["covariates", ", ".join(names.covariates)])
    if names.subpopulation:
        rows.append(["subpopulations", " / ".join(names.subpopulation)])
    if names.arms:
        rows += [[f"{arm} arm", name] for arm, name in zip(ARMS, names.arms, strict=True)]
    rows += [_setting_row(setting) for setting in analysis.settings if setting.value is not None]
    return text_table(["Setting", "Value"], rows)


def page(analysis: Analysis, title: str, sections: Sequence[Section] = ()) -> str:
    """The page as HTML. `sections` follow the flow of patients."""
    outcome = analysis.trial_settings.outcome
    with styled():
        tests = analysis.populations and tests_section(analysis, analysis.populations)
        picture = None if tests else embedded(forest(analysis), dpi=150)
        if analysis.findings.members:  # the verdicts on populations are explained first
            reasons = [*committee_sections(analysis), members_section(analysis), *subgroup_sections(analysis)]
        else:
            reasons = subgroup_sections(analysis) + committee_sections(analysis)
    if step := analysis.findings.next_step:
        reasons.insert(0, Section("The population to take forward", forward.in_words(analysis, step)))
    return render(
        _TEMPLATE,
        title=title,
        analysis=analysis,
        findings=analysis.findings,
        selected=[claim.label for claim in analysis.claims if claim.status == BENEFIT],
        # The page has a place of its own for the error control, or for the lack of it.
        summary=summary(analysis, with_error_control=False),
        warnings=analysis.remarks.without(Kind.NO_ERROR_CONTROL).warnings,
        outcome=outcome,
        methods=analysis_for(outcome, analysis.is_model_free).methods,
        picture=picture,
        tests=tests,
        is_repeated=bool(repeated_inference(analysis)),
        steps_down=steps_down(analysis),
        word=claim_noun(analysis.trial_settings),
        reasons=reasons,
        results=_results(analysis),
        flow=_flow(analysis),
        dropout_p=p_text(analysis.findings.dropout.p_two_sided),
        settings=_settings(analysis),
        sections=sections,
        version=__version__,
    )
