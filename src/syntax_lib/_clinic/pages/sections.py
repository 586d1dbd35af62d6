"""The parts of a trial's page that show why: the looks, the stakes, and each arm's results."""

from collections.abc import Sequence
from typing import NamedTuple

from ..._study.report.pages import embedded
from ..._study.report.table import Table, text_table
from ..live import committee
from ..live.results import Analysis, Monitoring
from ..live.wording import claim_noun
from .committee_figures import MOST_PANELS, boundaries, survival_curves

_DPI = 120


class Section(NamedTuple):
    """A further part of the page. All of its text is escaped."""

    title: str
    paragraphs: Sequence[str] = ()
    table: Table | None = None
    picture: str | None = None  # as the `src` of an image


def committee_sections(analysis: Analysis) -> list[Section]:
    """Call it inside `drawing.styled()`."""
    sections = []
    if analysis.monitoring:
        sections += _looks(analysis, analysis.monitoring)
    if analysis.stakes:
        sections.append(Section("Stakes", committee.STAKES_IN_WORDS, as_table(committee.stakes_table(analysis))))
    return [*sections, _arms(analysis)]


def as_table(table: committee.TextTable) -> Table:
    titles = [
        title if title in ("n", "z") else title[0].upper() + title[1:].replace("\n", " ") for title in table.header
    ]
    return text_table(titles, table.rows, [i for i in range(len(titles)) if i not in table.words])


def _if_too_many(analysis: Analysis) -> list[str]:
    word = claim_noun(analysis.trial_settings)
    return [f"The figure has at most {MOST_PANELS} {word}s."] if len(analysis.claims) > MOST_PANELS else []


def _looks(analysis: Analysis, monitoring: Monitoring) -> list[Section]:
    title = "Statistics and boundaries"
    word = claim_noun(analysis.trial_settings)
    if not any(monitoring.standing):
        return [Section(title, [f"No {word} has been tested at a look yet."])]
    paragraphs = [
        f"The table has each {word} at the look that decided it, or at the latest if it is open. A higher z "
        "speaks for the treatment.",
        *committee.power_sentence(analysis, monitoring),
        *_if_too_many(analysis),
    ]
    picture = embedded(boundaries(monitoring), _DPI)
    return [
        Section(title, paragraphs, as_table(committee.standing_table(analysis, monitoring)), picture),
        Section("Every look", monitoring.methods, as_table(committee.looks_table(analysis, monitoring))),
    ]


def _arms(analysis: Analysis) -> Section:
    paragraphs = [
        "These are the outcomes that were analysed, with no adjustment for covariates or for stopping. A pending "
        "outcome was not yet known to the analysis, a waiting one is known but held back, and a withdrawn one will "
        "not come."
    ]
    if analysis.findings.final is not None:
        paragraphs[0] += " The outcomes have set the subpopulations' sizes, so the totals stand for no population."
    if analysis.trial_settings.populations:
        paragraphs[0] += " A population's rows pool its patients, and are not weighted by prevalence."
    picture = None
    if analysis.curves and analysis.counts.analysed.any():
        paragraphs += [
            "The curves are Kaplan-Meier's, with a tick for each censored time and pointwise 95% bands on the log-log "
            "scale. A median's interval is where its band crosses one half. NR means not reached.",
            *_if_too_many(analysis),
        ]
        picture = embedded(survival_curves(analysis), _DPI)
    return Section("Each arm", paragraphs, as_table(committee.arms_table(analysis)), picture)
