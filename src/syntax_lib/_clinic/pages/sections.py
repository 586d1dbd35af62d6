"""What a trial's report is made of. All text is escaped when the page is written."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

from matplotlib.figure import Figure

from ..._study.report.pages import embedded
from ..._study.report.table import Table, text_table
from ..live.committee import TextTable
from ..live.flow import TrialFlow
from ..live.wording import capitalised

_DPI = 150
_SYMBOLS = ("n", "z")  # which a heading leaves in lower case


class Picture(NamedTuple):
    description: str
    source: str  # as the `src` of an image
    inches: float  # wide


class Box(NamedTuple):
    """Of a flow diagram."""

    title: str
    patients: int
    parts: dict[str, int]


class Diagram(NamedTuple):
    """Of the flow of patients."""

    considered: Box | None  # None if all were randomised
    excluded: Box | None
    randomised: Box
    by_arm: list[tuple[Box, Box]]  # from the top down, control and then treated


class Section(NamedTuple):
    """Its parts are shown in this order."""

    title: str
    paragraphs: Sequence[str] = ()
    table: Table | None = None
    notes: Sequence[str] = ()  # on the table, or else on the pictures, which they then follow
    bullets: Sequence[str] = ()
    diagram: Diagram | None = None
    pictures: Sequence[Picture] = ()
    subsections: Sequence["Section"] = ()


class FromLedger(NamedTuple):
    """What a ledger knows of its trial, and a patient log does not."""

    today: date
    flow: TrialFlow
    decisions: list[str]  # the committee's on each look so far, in words
    awaited_look: int | None
    advice: list[str]  # paragraphs on the decision that it awaits
    closed_by_hand: set[str]  # subpopulations
    has_stopped: bool  # whether recruitment was closed by hand, or has run out of time
    corrections: list[Section]  # what they would change
    audit: list[Section]


def as_picture(description: str, figure: Figure) -> Picture:
    """Call it inside `drawing.styled()`, where the figure was drawn."""
    return Picture(description, embedded(figure, _DPI), round(figure.get_figwidth(), 2))


def as_table(table: TextTable) -> Table:
    titles = [_as_heading(title) for title in table.header]
    found = text_table(titles, table.rows, [i for i in range(len(titles)) if i not in table.words])
    if not table.over:
        return found
    return found._replace(columns=[column.under(over) for column, over in zip(found.columns, table.over, strict=True)])


def _as_heading(title: str) -> str:
    """A name such as mRNA keeps its case."""
    first = "".join(title.split()[:1])
    return capitalised(title) if first.islower() and title not in _SYMBOLS else title


def date_text(day: date) -> str:
    return f"{day.day} {day:%B %Y}"
