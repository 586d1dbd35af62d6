"""A plan on the terminal: the answer and its files, the warnings, and then two small tables."""

import shlex
from collections.abc import Iterator
from pathlib import Path

from ..._study.plan import Artifact
from ..._study.report.formulas import converted, wrap
from ..._study.report.results import Results
from ..._study.report.table import Table
from . import protocol_tables, scenario_tables
from .plan_warnings import plan_warnings
from .recommendation import Recommendation, recommendations

_WIDTH = 100
_MOST_IN_FULL = 3  # environments. More get one row each.
_MOST_WARNINGS = 10
_COMPARED = ("design", "size", "power", "duration", "checks")


def _wrapped(text: str, indent: str = "") -> str:
    return "\n".join(wrap(text, _WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False))


def _grid(table: Table) -> str:
    """Without the notes."""
    return table.text().partition("\n\n")[0]


def _shown(table: Table) -> str:
    notes = [f"[{letter}] {note}" for note, letter in table.notes().items()]
    return "\n".join([_grid(table), *map(_wrapped, [*notes, *table.remarks])])


def _side_by_side(table: Table) -> Iterator[str]:
    """The scenarios that do not fit go on in a further table."""
    titles, *scenarios = table.columns
    part = table._replace(columns=[titles], remarks=())
    for column in scenarios:
        wider = part._replace(columns=[*part.columns, column])
        if len(part.columns) > 1 and len(_grid(wider).splitlines()[1]) > _WIDTH:
            yield _shown(part)
            wider = part._replace(columns=[titles, column])
        part = wider
    yield _shown(part._replace(remarks=table.remarks))


def _path(path: Path) -> str:
    return shlex.quote(str(path))


def _answer(choice: Recommendation, place: str, folder: Path) -> str:
    lines = [_wrapped(place + choice.verdict), _wrapped(choice.reasons)]
    if choice.is_made:
        lines.append(f"Design file: {_path(folder / choice.design.file)}")
    return "\n".join(lines)


def _warnings(choices: list[Recommendation]) -> Iterator[str]:
    found = plan_warnings(choices)
    warnings = [*found.of_choice, *found.of_others]
    for warning in warnings[:_MOST_WARNINGS]:
        yield _wrapped(f"Warning: {warning}", indent="  ")
    if len(warnings) > _MOST_WARNINGS:
        yield f"The report has {len(warnings) - _MOST_WARNINGS} more warnings."


def _tables(choice: Recommendation, place: str) -> Iterator[str]:
    design = choice.design
    yield _wrapped(f"{place}{design.title} with {design.size_words}:")
    yield from _side_by_side(scenario_tables.in_brief(design))
    if choice.others:
        table = protocol_tables.comparison(choice.compared)
        scenario = design.experiment.main_scenario
        yield (
            f"Each design at its own size, in the scenario “{scenario}”:"
            if scenario
            else "Each design at its own size:"
        )
        yield _shown(table._replace(columns=[column for column in table.columns if column.key in _COMPARED]))


def _paragraphs(results: Results, report: Artifact, folder: Path) -> Iterator[str]:
    choices = recommendations(results, report.subject.experiment)
    if len(results.experiments) > 1:
        yield f"Plan “{report.subject.experiment}”"
    places = [f"In “{choice.design.environment_name}”. " if len(choices) > 1 else "" for choice in choices]
    in_full = list(zip(choices, places, strict=True)) if len(choices) <= _MOST_IN_FULL else []
    answers = "\n\n".join(_answer(choice, place, folder) for choice, place in in_full)
    if not in_full:
        answers = _shown(protocol_tables.by_environment(choices))
    yield f"{answers}\nReport: {_path(folder / report.files[0])}"
    yield from _warnings(choices)
    for choice, place in in_full:
        yield from _tables(choice, place)


def plan_answers(results: Results, folder: Path) -> list[str]:
    """One for each simulation report. `folder` is the results folder, as the user's shell would find it."""
    return [converted("\n\n".join(_paragraphs(results, report, folder))) for report in results.artifacts("protocols")]
