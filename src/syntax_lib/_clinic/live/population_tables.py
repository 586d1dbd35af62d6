"""Populations' results as text, which the terminal, the plot and the page share."""

from collections.abc import Sequence

from .committee import TextTable, effect_name, effect_text
from .population_results import PopulationEffect, PopulationTests, Rest, ShrunkenEffect
from .results import Analysis
from .wording import effect_style, p_text, verdict_words


def _spread(row: PopulationEffect) -> float | None:
    if row.std_error is None and isinstance(row, ShrunkenEffect):
        return ((row.shrunken_upper or 0) - (row.shrunken_lower or 0)) / 4
    return row.std_error


class EffectTexts:
    """The cells that these rows of an analysis have in common, in one format."""

    def __init__(self, analysis: Analysis, rows: Sequence[PopulationEffect]) -> None:
        self.counted = "n" if rows[0].events_control is None else "events/n"
        self._analysis = analysis
        self._style = effect_style(map(_spread, rows))

    def counts(self, row: PopulationEffect) -> list[str]:
        """Control, and then treated."""
        if row.events_control is None:
            return [str(row.n_control), str(row.n_treated)]
        return [f"{row.events_control}/{row.n_control}", f"{row.events_treated}/{row.n_treated}"]

    def raw(self, row: PopulationEffect) -> str:
        return effect_text(self._analysis, self._style, row.estimate, row.lower, row.upper)

    def shrunken(self, row: ShrunkenEffect) -> str:
        return effect_text(self._analysis, self._style, row.shrunken_estimate, row.shrunken_lower, row.shrunken_upper)

    @property
    def header(self) -> list[str]:
        """Over the counts and the raw estimate."""
        arms = [f"{name}\n{self.counted}" for name in self._analysis.names.arms]
        return [*arms, f"{effect_name(self._analysis)}\n(95% interval)"]


def tests_table(analysis: Analysis, tests: PopulationTests) -> TextTable:
    texts = EffectTexts(analysis, tests.rows)
    header = ["population", *texts.header, "one-sided\np", "adjusted\np", "verdict", "shrunken\n(95% interval)"]
    rows = [
        [
            row.population,
            *texts.counts(row),
            texts.raw(row),
            p_text(row.p_value),
            p_text(row.p_adjusted),
            verdict_words(row.verdict),
            texts.shrunken(row),
        ]
        for row in tests.rows
    ]
    return TextTable(header, rows, words=(0, 6))


def rest_table(analysis: Analysis, rest: Sequence[Rest]) -> TextTable:
    texts = EffectTexts(analysis, rest)
    rows = [
        [row.population, row.without, *texts.counts(row), texts.raw(row), "yes" if row.carried else "no"]
        for row in rest
    ]
    return TextTable(["population", "without", *texts.header, "it may carry\nthe whole"], rows, words=(0, 1, 5))


def members_table(analysis: Analysis) -> TextTable:
    findings = analysis.findings
    header = ["subgroup", "part of", "prevalence", *(f"{name}\nn" for name in analysis.names.arms)]
    may_close = findings.final is False
    rows = []
    for member in findings.members:
        counts = [f"{member.prevalence:.1%}", str(member.n_control), str(member.n_treated)]
        rows.append([member.subpopulation, "; ".join(member.populations) or "-", *counts])
        if may_close:
            rows[-1].append("yes" if member.open else "no")
    if may_close:
        return TextTable([*header, "an open population\nneeds it"], rows, words=(0, 1, len(header)))
    return TextTable(header, rows, words=(0, 1))
