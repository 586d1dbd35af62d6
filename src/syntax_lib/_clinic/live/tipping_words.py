"""The tipping points as a table and sentences, for a report."""

import math

from ..._core.model.claims import BENEFIT, FUTILE, OPEN
from ..._core.model.patient import CONTROL, TREATED
from .committee import TextTable
from .leeway import tested_claims
from .results import Analysis
from .tipping import TippingPoint, knows_possible_follow_up, tipping_points
from .wording import row_noun

_SHIFTS = {
    "continuous": "The table gives the amount{units} by which the missing outcomes would have to differ from the known "
    "ones of their arm and subgroup, on average, to change a verdict. In the last column, the treated differ by that "
    "much and the controls as much the other way.",
    "binary": "The table gives the known rate, and then the rate that the missing outcomes would need to change a "
    "verdict. In the last column both arms move by the same number of points, as far as they can, and the controls' "
    "rate comes first.",
    "time_to_event": "The table gives the factor by which the hazard would have to change once follow-up was cut "
    "short, to change a verdict. It takes each arm's hazard as constant. In the last column, the treated arm's "
    "is multiplied by the factor, and the controls' divided by it.",
}
_CHANGES = {BENEFIT: "shown → not shown", FUTILE: "futile → open", OPEN: "not shown → shown"}
_READING = (
    "The standard errors are held as they are, so the figures are approximate. “None” means that no such difference "
    "would do."
)
_CUT_SHORT = (
    "Follow-up counts as cut short if it ended without an event before the planned time, or else before that of a "
    "patient who came later."
)
_ALL_CUT_SHORT = (
    "The order of enrolment is not known, so every censored time short of the longest counts as cut short. That makes "
    "the verdicts seem more fragile than they are. Name the column of enrolment dates to put it right."
)
_SEQUENTIAL = (
    "Each verdict is judged on the patients that it rested on. A design that stops once the evidence suffices leaves "
    "little to spare: with other outcomes, it would have gone on recruiting."
)


def tipping_in_words(analysis: Analysis) -> tuple[list[str], TextTable | None]:
    """Paragraphs, and the table that follows them."""
    settings = analysis.trial_settings
    points = tipping_points(analysis)
    if not points:
        said = "No verdict rests on a missing outcome." if tested_claims(analysis) else "There is no verdict to change."
        return [said], None
    units = f", in {analysis.names.units}," if analysis.names.units else ""
    paragraphs = [
        "The analysis assumes that the missing outcomes are like the known ones. "
        f"{_SHIFTS[settings.outcome_type].format(units=units)} {_READING}"
    ]
    if settings.outcome.is_censored:
        paragraphs.append(_CUT_SHORT if knows_possible_follow_up(analysis.workings.trial) else _ALL_CUT_SHORT)
    if analysis.findings.final is not None:
        paragraphs.append(_SEQUENTIAL)
    if len(points) < len(analysis.rows):
        paragraphs.append("Those not listed have no missing outcome or no test, or were dropped or closed for harm.")
    lost = "cut short" if settings.outcome.is_censored else "missing"
    control, treated = analysis.names.arms
    header = [
        row_noun(analysis),
        "change in the\nverdict on benefit",
        f"{control}:\n{lost}",
        f"{treated}:\n{lost}",
        f"{control}\nalone",
        f"{treated}\nalone",
        "both arms",
    ]
    return paragraphs, TextTable(header, [_row(point, settings.outcome_type) for point in points], words=(0, 1))


def _row(point: TippingPoint, outcome_type: str) -> list[str]:
    counts = [f"{arm.missing:,} of {arm.patients:,}" for arm in point.arms]
    if outcome_type == "binary":
        cells = _rates(point)
    else:
        cells = [_shift_text(shift, outcome_type) for shift in (point.control_alone, point.treated_alone, point.both)]
    return [point.claim.label, _CHANGES[point.claim.status], *counts, *cells]


def _rates(point: TippingPoint) -> list[str]:
    """A shift in points would mislead where one arm's rate stops at 0 or 1."""

    def rate(arm: int, shift: float) -> str:
        rate_of_missing = point.arms[arm].rate_of_missing
        return f"{rate_of_missing(shift):.0%}" if rate_of_missing and point.arms[arm].missing else "-"

    alone = {CONTROL: point.control_alone, TREATED: point.treated_alone}
    cells = ["none" if shift is None else f"{rate(arm, 0)} → {rate(arm, shift)}" for arm, shift in alone.items()]
    both = "none" if point.both is None else f"{rate(CONTROL, -point.both)} and {rate(TREATED, point.both)}"
    return [*cells, both]


def _shift_text(shift: float | None, outcome_type: str) -> str:
    if shift is None:
        return "none"
    if outcome_type == "time_to_event":
        return f"\N{MULTIPLICATION SIGN}{_rounded(math.exp(shift), 3):,g}"
    return f"{_rounded(shift, 2):+,g}"


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")
