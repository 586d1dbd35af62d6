"""An analysis as `syntax analyze` and `syntax trial report` show it to people."""

from collections.abc import Iterator

from .._clinic.ledger.wording import listed
from .._clinic.live import forward
from .._clinic.live.committee import TextTable, arms_table, claim_heading, effect_text, power_sentence, standing_table
from .._clinic.live.population_tables import rest_table, tests_table
from .._clinic.live.results import Analysis, Verdict
from .._clinic.live.wording import (
    capitalised,
    headline,
    repeated_inference,
    shows_naive_estimates,
    stake_text,
    summary,
    tested_at_looks,
    verdict_words,
)
from .._clinic.pages.effect_columns import TextColumn, effect_columns, style_of_effects
from .._core.support.remarks import Kind
from .answers import Block, print_answer

_CLOSINGS = {Verdict.HARM: "Closed for harm", Verdict.FUTILE: "Closed for futility", Verdict.DROPPED: "Dropped"}
_NOT_ANALYSED = {"pending": "pending", "waiting": "held back from the design", "withdrawn": "withdrawn or overdue"}


def print_analysis(analysis: Analysis, form: str) -> None:
    if form == "json":
        print_answer(analysis, form)
        return
    details = list(_details(analysis))
    if form == "table":
        analysis.lead = [*_lead(analysis), *analysis.lead]
        analysis.remarks = analysis.remarks.without(Kind.AWAITED_LOOK)  # the lead has said it
    print_answer(analysis, form, _verdicts_table(analysis), details)


def _lead(analysis: Analysis) -> Iterator[str]:
    if awaited := analysis.remarks.of_kind(Kind.AWAITED_LOOK).warnings:  # its verdicts are only recommended
        yield f"{capitalised(awaited[0])}."
        return
    if step := analysis.findings.next_step:  # a pilot
        yield forward.in_words(analysis, step)[0]
    rows = analysis.rows
    label = "population" if "population" in analysis.columns else "subpopulation"
    shown = [row[label] for row in rows if row["selected"]]
    sentence = headline(analysis)
    yield f"{sentence}: {listed(shown)}." if 0 < len(shown) < len(rows) else f"{sentence}."
    for verdict, title in _CLOSINGS.items():
        if closed := [row[label] for row in rows if row["verdict"] == verdict]:
            yield f"{title}: {listed(closed)}."


def _as_table(columns: list[TextColumn], *in_words: str) -> TextTable:
    """The first column is of words too. The others are of numbers."""
    header = [column.heading for column in columns]
    rows = list(zip(*(column.cells for column in columns), strict=True))
    return TextTable(header, rows, words=[0, *(i for i, heading in enumerate(header) if heading in in_words)])


def _labels(analysis: Analysis) -> TextColumn:
    return TextColumn(claim_heading(analysis), [claim.label for claim in analysis.claims])


def _verdicts_table(analysis: Analysis) -> TextTable:
    if analysis.populations:
        return tests_table(analysis, analysis.populations)
    columns = [_labels(analysis)]
    # The table of the boundaries has each one's look.
    columns += [column for column in effect_columns(analysis) if column.heading.lower() != "look"]
    if analysis.stakes:
        columns.append(TextColumn("stake", [stake_text(stake.value) for stake in analysis.stakes]))
        columns.append(TextColumn("goal", [stake_text(stake.goal) for stake in analysis.stakes]))
    verdicts = [verdict_words(claim.verdict) + _star(analysis, claim.label) for claim in analysis.claims]
    return _as_table([*columns, TextColumn("verdict", verdicts)], "verdict")


def _star(analysis: Analysis, label: str) -> str:
    return "*" if label in analysis.recommended else ""


def _details(analysis: Analysis) -> Iterator[Block]:
    yield list(_below_the_table(analysis))
    if tested := tested_at_looks(analysis):
        yield standing_table(analysis, tested)
        yield power_sentence(analysis, tested)
    if analysis.populations:
        yield analysis.populations.methods
    elif analysis.counts.analysed.any():
        yield _other_estimates(analysis) or []
        if tested or analysis.stakes or analysis.curves:
            yield arms_table(analysis)
    if rest := analysis.findings.rest:
        yield ["What the rest contribute:"]
        yield rest_table(analysis, rest)
    step = analysis.findings.next_step
    if step and step.population:
        yield [
            f"The population to take forward is {step.population.population}.",
            *forward.in_words(analysis, step)[1:],
        ]


def _below_the_table(analysis: Analysis) -> Iterator[str]:
    if analysis.recommended:
        yield "* Only recommended, until the committee has decided."
    totals = {words: getattr(analysis.counts, kind).sum() for kind, words in _NOT_ANALYSED.items()}
    if left_out := [f"{total:,} {words}" for words, total in totals.items() if total]:
        yield f"Patients who are not analysed: {', '.join(left_out)}."
    is_warned_of = bool(analysis.remarks.of_kind(Kind.NO_ERROR_CONTROL).warnings)
    yield from summary(analysis, with_error_control=not is_warned_of)
    if analysis.stakes:
        yield "A benefit is shown in a subgroup when its stake reaches its goal."
        for claim, stake in zip(analysis.claims, analysis.stakes, strict=True):
            if stake.is_surprising:
                yield f"{claim.label}: {stake.reason}"


def _has_later_outcomes(analysis: Analysis) -> bool:
    table = analysis.columns
    return any(table[f"look_{count}"] != table[count] for count in ("n_control", "n_treated"))


def _other_estimates(analysis: Analysis) -> TextTable | None:
    """Those that no verdict goes by."""
    table = analysis.columns
    headings = {"shrunken_estimate": "shrunken\nestimate", "corrected_estimate": "estimate with\ncorrections"}
    if repeated_inference(analysis) and _has_later_outcomes(analysis):
        headings["estimate"] = "estimate with\nlater outcomes"
    if shows_naive_estimates(analysis):
        headings["naive_estimate"] = "estimate from its\nown patients"
    style = style_of_effects(analysis)
    columns = []
    for key, heading in headings.items():
        if key in table:
            columns.append(TextColumn(heading, [effect_text(analysis, style, value) for value in table[key]]))
    in_words = {"corrected_status": "status with\ncorrections", "donors": "main donors (weight)"}
    columns += [TextColumn(heading, table[key]) for key, heading in in_words.items() if any(table.get(key, ()))]
    return _as_table([_labels(analysis), *columns], *in_words.values()) if columns else None
