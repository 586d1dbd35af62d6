"""What people call a trial's endpoint, units, baseline values and arms."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ..._core.support.validation import keyword
from .design_file import DesignFile, PlannedNames

_STANDARD_BASELINE = re.compile(r"pre[ _.-]?[0-9]*", re.IGNORECASE)
_STANDARD_ARMS = ("Control", "Treatment")


class Names(NamedTuple):
    """For people to read. Files for programs keep their standard columns."""

    endpoint: str  # "outcome", if nobody named it
    units: str | None  # of a continuous outcome
    time_unit: str | None  # of the follow-up, and of times to an event
    baseline: tuple[str, ...]  # the pre-treatment values, earliest first
    arms: tuple[str, str]  # control and treatment

    @property
    def endpoint_in_prose(self) -> str:
        return "the outcome" if self.endpoint == "outcome" else self.endpoint

    def baseline_value(self, position: int) -> str:
        """Counted from 0. It serves also where the design does not say how many there are."""
        return self.baseline[position] if position < len(self.baseline) else _numbered(position)


def names_of(
    design: DesignFile, outcome: str = "outcome", pre: Sequence[str] | None = None, arms: tuple[str, str] | None = None
) -> Names:
    """The plan's names, or else those of a log's columns and arms, or else plain ones. A ledger has no log to give."""
    planned = design.names or PlannedNames()
    if keyword(outcome) == "outcome":
        outcome = design.columns.outcome if design.columns else "outcome"
    return Names(
        endpoint=planned.endpoint or outcome,
        units=planned.units if design.outcome.has_sigma else None,
        time_unit=design.time_unit or planned.time_units,
        baseline=_baseline(design, pre),
        arms=_arms(arms),
    )


def _numbered(position: int) -> str:
    return f"baseline value {position + 1}"


def _baseline(design: DesignFile, columns: Sequence[str] | None) -> tuple[str, ...]:
    """A column with a name of its own keeps it, since it may not be the one that the plan has in its place."""
    planned = design.columns.pre if design.columns else []
    if columns is None:
        columns = planned or ["pre"] * ((design.periods or 1) - 1)
    if len(planned) == len(columns):
        columns = [planned[t] if _STANDARD_BASELINE.fullmatch(name) else name for t, name in enumerate(columns)]
    return tuple(_numbered(t) if _STANDARD_BASELINE.fullmatch(name) else name for t, name in enumerate(columns))


def _arms(written: tuple[str, str] | None) -> tuple[str, str]:
    """Codes such as 0 and 1 are no names."""
    if written is None or not all(any(map(str.isalpha, name)) for name in written):
        return _STANDARD_ARMS
    return _STANDARD_ARMS if tuple(map(str.capitalize, written)) == _STANDARD_ARMS else written
