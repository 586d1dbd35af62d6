"""The parts of a trial's page about sets of subpopulations. Call these inside `drawing.styled()`."""

from ..._study.report.pages import embedded
from ..live import the_rest
from ..live.population_results import PopulationTests
from ..live.population_tables import members_table, rest_table, tests_table
from ..live.results import Analysis
from .sections import Section, as_table
from .subgroup_figure import population_forest, subgroup_forest

_DPI = 130


def tests_section(analysis: Analysis, tests: PopulationTests) -> Section:
    picture = embedded(population_forest(analysis, tests, with_methods=False), _DPI)
    return Section("Populations", tests.methods, as_table(tests_table(analysis, tests)), picture)


def members_section(analysis: Analysis) -> Section:
    text = "The prevalences were fixed with the design, and define the populations. The counts are of all enrolled."
    return Section("Subpopulations", [text], as_table(members_table(analysis)))


def subgroup_sections(analysis: Analysis) -> list[Section]:
    sections = []
    if rest := analysis.findings.rest:
        sections.append(Section("What the rest contribute", [the_rest.IN_WORDS], as_table(rest_table(analysis, rest))))
    if subgroups := analysis.findings.subgroups:
        picture = embedded(subgroup_forest(analysis, with_methods=False), _DPI)
        sections.append(Section("Subgroups", subgroups.methods, picture=picture))
    return sections
