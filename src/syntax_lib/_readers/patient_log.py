"""The log of a trial's patients, as arrays."""

from dataclasses import dataclass, field

import numpy as np

from .._core.outcomes import OUTCOME_TYPES
from .._core.support.remarks import Remarks
from .covariates import Covariate
from .population import Population

_ENOUGH_TO_JUDGE = 8  # outcomes


@dataclass(frozen=True)
class Flow:
    """How the rows of the file became the patients. `patients`, less the three counts after it, are in the log."""

    rows: int = 0
    filtered: int = 0  # rows that `where` left out
    patients: int = 0  # in the remaining rows
    not_randomised: int = 0
    other_arms: int = 0
    no_subpopulation: int = 0


@dataclass(frozen=True)
class FileWords:
    """What the file calls things, so that the user can be shown how it was understood."""

    file: str
    sheet: str
    factors: tuple[str, ...] | None  # the columns of subpopulations. None if they were not asked for
    arm: str  # the column
    event: str  # the column
    ones: tuple[str, ...]  # the cells of the outcome that were read as 1
    events: tuple[str, ...]  # the cells that were read as an event
    pending: tuple[tuple[str, int], ...]  # the cells of the outcome that were read as pending, with their counts


@dataclass(frozen=True)
class Patients:
    """One row for each patient, in the natural order of their ids."""

    population: Population  # the one given, or else the one that the log's own columns make
    ids: tuple[str, ...]
    subpopulation: np.ndarray  # positions in the population's labels
    arm: np.ndarray  # 0 for control, 1 for treated
    pre: np.ndarray  # [N, m], NaN where missing
    outcome: np.ndarray  # NaN if pending or withdrawn
    withdrawn: np.ndarray  # whether the outcome is missing for good
    rows: np.ndarray  # each patient's first row in the file
    event: np.ndarray | None = None  # whether the outcome is the time of an event; False where it is NaN
    position: np.ndarray | None = None  # sorts the patients into their order of enrolment
    order_doubts: tuple[str, ...] = ()  # the ties and gaps in `position`, in words
    enrolled: np.ndarray | None = None  # dates are days since 1970
    enrolled_are_dates: bool = False
    p_treatment: np.ndarray | None = None
    covariate_values: np.ndarray | None = None  # [N, c], NaN where missing. None if there are no covariates
    covariates: tuple[Covariate, ...] = ()
    outcome_name: str = "outcome"
    pre_names: tuple[str, ...] = ()
    arm_names: tuple[str, str] | None = None  # control and treatment. None without a column of arms: all are controls
    unread_like: dict[str, str] = field(default_factory=dict)  # unread columns that may have a role that none has
    words: FileWords | None = None  # None if the log is not from a file
    flow: Flow = field(default_factory=Flow)
    remarks: Remarks = field(default_factory=Remarks)

    @property
    def pending(self) -> np.ndarray:
        return np.isnan(self.outcome) & ~self.withdrawn

    def type_doubts(self, outcome_type: str) -> list[str]:
        """Warnings, if the outcome looks like another type."""
        declared = OUTCOME_TYPES[outcome_type]
        taken = f"{self.outcome_name!r} is taken as {outcome_type}"
        if declared.is_censored:
            return []
        if self.event is not None:
            return [
                f"{taken}, and the column of events is ignored. For censored times, set `outcome_type: time_to_event`"
            ]
        if declared.is_binary:
            return []
        known = self.outcome[~np.isnan(self.outcome)]
        values = np.unique(known)
        if len(known) >= _ENOUGH_TO_JUDGE and len(values) == 2:
            advice = "" if values.tolist() == [0, 1] else ", and name the value that counts as 1 with `response`"
            return [f"{taken}, but is always {values[0]:g} or {values[1]:g}. Set `outcome_type: binary`{advice}"]
        if "event" in self.unread_like and (known >= 0).all():
            return [
                f"{taken}, but column {self.unread_like['event']!r} suggests censored times. If they are, set "
                "`outcome_type: time_to_event`, and give that column as `event` or `censored`"
            ]
        return []
