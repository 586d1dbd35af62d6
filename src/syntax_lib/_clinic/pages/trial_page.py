"""One real trial's report, as a self-contained page.

Its order is that of CONSORT 2010, and of its extension for adaptive designs (Dimairo and others, BMJ 2020;369:m115).
"""

from pathlib import Path

from ..._core.support.remarks import Kind
from ..._study.report.drawing import styled
from ..._study.report.pages import render
from ..._version import __version__
from ..live.flow import flow_of
from ..live.results import Analysis
from .appendix import appendix_sections
from .design_section import design_section
from .look_sections import looks_sections
from .opening import answer, recommendations, which_look
from .patient_sections import analysed_section, baseline_section, flow_section, missing_section
from .result_sections import arms_section, effects_section, harms_section
from .sections import FromLedger, Section, date_text

_TEMPLATE = Path(__file__).with_name("trial_page.html")


def page(analysis: Analysis, title: str, ledger: FromLedger | None = None) -> str:
    with styled():
        sections = _sections(analysis, ledger)
    return render(
        _TEMPLATE,
        title=title,
        today=ledger and date_text(ledger.today),
        look=which_look(analysis, ledger) if analysis.is_interim else None,
        answer=answer(analysis),
        warnings=_warnings(analysis),
        recommendations=recommendations(analysis, ledger) if analysis.is_interim else None,
        sections=sections,
        appendix=[*appendix_sections(analysis), *(ledger.audit if ledger else ())],
        version=__version__,
    )


def _warnings(analysis: Analysis) -> list[tuple[str, str]]:
    """Each with the words that introduce it. A look that awaits the committee has a section of its own."""
    remarks = analysis.remarks.without(Kind.NO_ERROR_CONTROL, Kind.AWAITED_LOOK)
    departures = remarks.of_kind(Kind.DEPARTURE).warnings
    leads = {text: "Departure from the plan" if text in departures else "Warning" for text in remarks.warnings}
    warnings = [(lead, text if text.endswith(".") else f"{text}.") for text, lead in leads.items()]
    if not analysis.findings.controlled:  # after any clear harm, which always comes first
        warnings.insert(len(remarks.of_kind(Kind.CLEAR_HARM).warnings), ("Warning", analysis.findings.error_control))
    return warnings


def _sections(analysis: Analysis, ledger: FromLedger | None) -> list[Section]:
    flow = ledger.flow if ledger else flow_of(analysis)
    sections = [design_section(analysis), flow_section(analysis, flow, ledger is not None)]
    if len(flow.arm):
        sections += [baseline_section(analysis, flow, ledger), analysed_section(analysis, flow, ledger is not None)]
    if analysis.counts.analysed.any():
        sections += [arms_section(analysis), effects_section(analysis)]
    if len(flow.arm):
        sections += [*looks_sections(analysis, ledger), missing_section(analysis, flow)]
    return [*sections, *(ledger.corrections if ledger else ()), harms_section()]
