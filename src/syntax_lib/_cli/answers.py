"""Printing an answer. People get it in a sentence, then the warnings, the tables, and last the routine notes.

Warnings and notes go to standard error. Where that is the same terminal or file as standard output, all is written to
the latter, so that it keeps this order.
"""

import shutil
import textwrap
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, TypeAlias

import click

from .._core.support.printable import printable
from .._core.support.remarks import Kind, Remarks
from .output import is_shared_with_errors

if TYPE_CHECKING:
    from .._clinic.live.answer import Answer
    from .._clinic.live.committee import TextTable

Block: TypeAlias = "TextTable | Sequence[str]"  # a table, or paragraphs that belong together

_WIDEST = 100

format_option = click.option(
    "--format",
    "form",
    type=click.Choice(["table", "csv", "json"], case_sensitive=False),
    default="table",
    help="For people (the default), or for programs: csv and json have every column, at full precision.",
)


def print_answer(answer: "Answer", form: str, table: "TextTable | None" = None, details: Sequence[Block] = ()) -> None:
    """The `table` shows people its columns. The `details` are not in those, so with CSV they go to standard error."""
    from .._readers import csv_text

    if form == "table":
        _print_for_people(answer, [table or [], *details])
        return
    said = _warnings(answer.remarks)
    if form == "csv":
        said += filter(None, map(_as_text, details))
    _print_to_errors([*said, *_notes(answer, answer.remarks)])
    if form == "csv":
        text = csv_text(list(answer.columns), zip(*answer.columns.values(), strict=True))
        click.echo(text.encode(), nl=False)  # bytes keep their labels for the next reader
    else:
        click.echo(answer.to_json(), nl=False)


def _print_for_people(answer: "Answer", body: Sequence[Block]) -> None:
    remarks = answer.remarks.without(Kind.IN_ANSWER)
    warnings = _warnings(remarks)
    notes = _notes(answer, remarks)
    texts = [_wrapped(answer.lead), *map(_as_text, body)]
    if is_shared_with_errors():
        texts.insert(1, _wrapped(warnings))
        texts.append(_wrapped(notes))
    else:
        _print_to_errors([*warnings, *notes])
    click.echo("\n\n".join(filter(None, texts)))


def _print_to_errors(lines: Sequence[str]) -> None:
    """Each remark stays on one line, for a log."""
    click.echo(printable("\n".join(lines)), err=True)


def _warnings(remarks: Remarks) -> list[str]:
    return [f"Warning: {warning}" for warning in remarks.warnings]


def _notes(answer: "Answer", remarks: Remarks) -> list[str]:
    from .._readers.account import account_lines
    from .settings_text import settings_lines

    notes = [f"Note: {note}" for note in remarks.without(Kind.READING).notes]
    return [*account_lines(remarks), *notes, *settings_lines(answer.settings)]


def _as_text(block: Block) -> str:
    from .._clinic.live.committee import TextTable

    return _laid_out(block) if isinstance(block, TextTable) else _wrapped(block)


def _wrapped(paragraphs: Iterable[str]) -> str:
    width = min(shutil.get_terminal_size((_WIDEST, 0)).columns, _WIDEST)
    wrapper = textwrap.TextWrapper(width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)
    # A label such as "female / 40-54" stays on one line. Printable text has no NUL of its own.
    filled = (wrapper.fill(printable(paragraph).replace(" / ", "\0/\0")) for paragraph in paragraphs)
    return "\n".join(filled).replace("\0", " ")


def _laid_out(table: "TextTable") -> str:
    """The headings go in as rows, since tabulate would widen each column for its own."""
    from tabulate import tabulate

    header = [f"{over}\n{title}" for over, title in zip(table.over, table.header, strict=False)] or table.header
    headings = [heading.split("\n") for heading in header]
    depth = max(map(len, headings))
    top = [*zip(*([""] * (depth - len(lines)) + lines for lines in headings), strict=True)]
    sides = ["left" if i in table.words else "right" for i in range(len(headings))]
    rule, *lines, _ = tabulate([*top, *table.rows], disable_numparse=True, colalign=sides).split("\n")
    lines.insert(len(top), rule)
    return "\n".join(lines)
