"""What a user is told beside a result. A warning calls for action, and a note for none."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import Enum, auto


class Kind(Enum):
    """What a remark is about. Code tells remarks apart by this, never by their words."""

    GENERAL = auto()
    AWAITED_LOOK = auto()  # that a look awaits the committee
    CLEAR_HARM = auto()
    DEPARTURE = auto()  # from the plan
    FEATURES = auto()  # which the subpopulations have
    GAPS = auto()  # times or subpopulations that a panel's gaps have cost
    IGNORED_COLUMN = auto()  # one that was found unasked, and could not be read
    IN_ANSWER = auto()  # what a terminal says in its first sentence, and so does not repeat
    LEFT_OUT = auto()  # rows, columns or subpopulations of a table
    NO_ERROR_CONTROL = auto()
    PENDING_OUTCOMES = auto()
    READING = auto()  # the account of a file of patients
    SELECTION_BIAS = auto()  # that the estimates run high where a benefit is shown


@dataclass(frozen=True)
class Remark:
    text: str
    kind: Kind = Kind.GENERAL
    is_warning: bool = False


class Remarks:
    """Notes and warnings, in the order in which they were made."""

    def __init__(self, remarks: Iterable[Remark] = ()) -> None:
        self._remarks = list(remarks)

    def __iter__(self) -> Iterator[Remark]:
        return iter(self._remarks)

    def note(self, text: str, kind: Kind = Kind.GENERAL) -> None:
        self._remarks.append(Remark(text, kind))

    def warn(self, text: str, kind: Kind = Kind.GENERAL) -> None:
        self._remarks.append(Remark(text, kind, is_warning=True))

    def extend(self, remarks: Iterable[Remark]) -> None:
        self._remarks.extend(remarks)

    def of_kind(self, *kinds: Kind) -> "Remarks":
        return Remarks(remark for remark in self if remark.kind in kinds)

    def without(self, *kinds: Kind) -> "Remarks":
        return Remarks(remark for remark in self if remark.kind not in kinds)

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(remark.text for remark in self if not remark.is_warning)

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(remark.text for remark in self if remark.is_warning)
