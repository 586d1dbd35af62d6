"""What the ledger holds of a patient, a look and a decision."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple, Self

from ..._readers.text import normalise

Pre = list[float | None]
Covariates = dict[str, float | str | None]  # by name: a number, a category or a gap


class Result(NamedTuple):
    """What is known of a patient after treatment. Only a time to event can come with a withdrawal."""

    outcome: float | None = None
    event: bool | None = None
    withdrawn: bool = False

    def __str__(self) -> str:
        parts = []
        if self.outcome is not None:
            ending = {None: "", True: " (event)", False: " (censored)"}[self.event]
            parts.append(f"{self.outcome:.15g}{ending}")
        if self.withdrawn:
            parts.append("withdrawn")
        return ", ".join(parts) or "pending"

    @classmethod
    def of_entry(cls, body: dict[str, Any]) -> Self:
        return cls(body["outcome"], body["event"], body["withdrawn"])


PENDING = Result()
Value = Result | Pre | Covariates  # what one entry can change of a patient


def pre_text(pre: Pre) -> str:
    return ",".join("" if value is None else f"{value:.15g}" for value in pre)


def covariates_text(covariates: Covariates) -> str:
    return ", ".join(
        f"{name}={value:.15g}" if isinstance(value, float) else f"{name}={value or ''}"
        for name, value in covariates.items()
    )


def id_key(patient: str) -> str:
    """An id as it is compared. A spreadsheet may write 12 as 12.0."""
    if patient.endswith(".0") and patient[:-2].isdecimal():
        return patient[:-2]
    return normalise(patient)


@dataclass(slots=True)
class Enrolled:
    """`pre`, `covariates` and `result` count. They stop following the latest values when the patient is settled."""

    id: str
    position: int  # from 1
    time: str
    subpopulation: int
    arm: int
    p_treatment: float
    pre: Pre
    latest_pre: Pre
    covariates: Covariates
    latest_covariates: Covariates
    result: Result = PENDING
    latest: Result = PENDING
    overdue: bool = False
    complete_since: int | None = None  # the entry with which nothing more was awaited
    replaced: list[Value] = field(default_factory=list)  # every value that a later one has replaced

    @property
    def enrolled_at(self) -> datetime:
        return datetime.fromisoformat(self.time)

    def give_up(self, entry: int) -> None:
        self.overdue = True
        self.complete_since = entry


class Change(NamedTuple):
    """A correction, or a value that came too late to count."""

    entry: int
    position: int
    old: Value
    new: Value
    reason: str | None
    counts: bool  # under events, in every cut so far


class Refusal(NamedTuple):
    """The body of an entry that turns a candidate away."""

    patient: str
    subpopulation: str
    reason: str
    for_good: bool  # whether they were passed over for another, and may not come again


class StoredVerdict(NamedTuple):
    status: int
    entry: int  # the look that first showed it


class Decision(NamedTuple):
    """The committee's, on one look."""

    entry: int
    continued: list[str]  # though the look found them futile
    closed: list[str]  # by this look or an earlier one


class DataCut(NamedTuple):
    """What a look of a trial that is driven by events rests on."""

    entry: int
    look: int | None  # from 1; None for the final analysis
    date: float  # in the trial's unit, from the first enrolment
    results: list[Result]  # of those who were enrolled by then
    stale: list[int]  # the positions of those whose follow-up was not recorded up to that date
