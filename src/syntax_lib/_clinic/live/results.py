"""What an analysis finds. Counts are about subpopulations, and estimates, tests and verdicts are about claims."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..._core.model.claims import POPULATION_STATUSES, STATUSES, ClaimSet
from ..._core.support.validation import Model
from ..._readers.patients import Flow
from .answer import Answer
from .kaplan_meier import Curve
from .names import Names, names_of
from .population_results import NextStep, PopulationTests, Rest, Subgroups
from .settings import TrialSettings

if TYPE_CHECKING:
    from .leeway import Workings


class Options(Model):
    """How the user asks for a trial to be analysed."""

    weights: str = "unconstrained"
    final: bool = False
    robust: bool = False
    adjust_for_time: bool = False

    @property
    def simplex(self) -> bool:
        return self.weights == "simplex"


class Counts(NamedTuple):
    """[K, 2] patients in each subpopulation and arm."""

    analysed: np.ndarray  # whose outcome was used
    pending: np.ndarray
    withdrawn: np.ndarray
    waiting: np.ndarray  # whose outcome the design has not been shown
    events: np.ndarray | None  # among the analysed; None for an outcome that has none

    def by_claim(self, claims: ClaimSet) -> "Counts":
        """[C, 2]"""
        totals: list[Any] = [None if counts is None else claims.total(counts.T).T for counts in self]
        return Counts(*totals)


def status_word(status: int, settings: TrialSettings) -> str:
    return (POPULATION_STATUSES if settings.populations else STATUSES)[status]


class Verdict(StrEnum):
    SELECTED = "selected"
    NOT_SELECTED = "not selected"
    HARM = "not selected: harm"
    FUTILE = "not selected: futile"
    DROPPED = "not selected: dropped"
    NO_OUTCOME = "undecided: no outcome"
    NO_CONTROL = "undecided: no control outcome"
    NO_TREATED = "undecided: no treated outcome"
    NO_EVENTS = "undecided: no events"
    ONLY_EVENTS = "undecided: only events"
    NO_SIGMA = "undecided: no sigma"
    TOO_LITTLE_DATA = "undecided: too little data"
    STILL_OPEN = "undecided: still open"


@dataclass(frozen=True)
class Effect:
    """Treated minus control, with its 95% interval. None stands for what is not known, or would not be valid."""

    estimate: float | None = None
    std_error: float | None = None
    lower: float | None = None
    upper: float | None = None
    p_value: float | None = None  # one-sided, for a benefit beyond the minimum effect
    p_two_sided: float | None = None  # against no effect


@dataclass(frozen=True, kw_only=True)
class ClaimResult(Effect):
    label: str
    decision: int  # the status as the design left it, as in _core/model/claims.py
    status: int  # as it is reported, which is futile only if it was closed early
    verdict: Verdict
    p_adjusted: float | None  # Holm's, or by the design's own step-down
    naive_estimate: float | None  # from its own arms' plain means
    naive_std_error: float | None


# The names and order of the fields below are those of the JSON output.


@dataclass(frozen=True, kw_only=True)
class OverallEffect(Effect):
    n_control: int
    n_treated: int


@dataclass(frozen=True)
class ArmFlow:
    patients: int
    withdrawn: int
    pending: int


@dataclass(frozen=True)
class Dropout:
    control: ArmFlow
    treatment: ArmFlow
    p_two_sided: float | None  # of the test that missing outcomes are as common in both


@dataclass(frozen=True)
class PatientFlow(Flow):
    past_horizon: int = 0


@dataclass(frozen=True)
class DataNames:
    """What the log calls its columns and arms."""

    subpopulation: Sequence[str]
    outcome: str
    pre: Sequence[str]
    arms: tuple[str, str] | None
    covariates: Sequence[str] = ()  # those that were adjusted for


@dataclass(frozen=True)
class ArmResult:
    """Plain summaries of the outcomes that were analysed. None for what is unknown, or is of another outcome type."""

    subpopulation: str | None  # None for all patients
    arm: str
    n: int
    pending: int
    waiting: int
    withdrawn: int
    mean: float | None = None
    sd: float | None = None
    events: int | None = None
    rate: float | None = None
    median: float | None = None
    median_lower: float | None = None
    median_upper: float | None = None


@dataclass(frozen=True)
class LookResult:
    """One claim at a look for which it was open. From `information` on, all is None if it had too little data."""

    subpopulation: str
    look: int
    final: bool
    status: str  # as the look left it
    n_control: int
    n_treated: int
    events: int | None
    information: float | None = None
    fraction: float | None = None  # at which the spending function was read
    level: float | None = None
    alpha_spent: float | None = None  # so far
    z: float | None = None
    futility_boundary: float | None = None
    efficacy_boundary: float | None = None
    estimate: float | None = None
    repeated_lower: float | None = None
    repeated_upper: float | None = None
    p_repeated: float | None = None


@dataclass(frozen=True)
class Member:
    """A subpopulation of a trial whose claims are about populations."""

    subpopulation: str
    prevalence: float
    populations: list[str]  # that have it
    n_control: int  # enrolled
    n_treated: int
    open: bool  # whether the verdicts so far leave it open


@dataclass(frozen=True)
class Findings:
    """About the trial as a whole."""

    overall: OverallEffect
    interaction_p: float | None
    scale: str
    hypothesis: str
    error_control: str
    controlled: bool  # whether any error rate is
    exact: bool  # whether the design's guarantee holds for this log
    final: bool | None  # None for a design that gives no verdicts of its own
    stopped: str | None  # why recruitment has ended
    dropout: Dropout
    flow: PatientFlow
    data: DataNames
    arms: list[ArmResult]  # control and then treated, for each claim and last for all patients
    looks: list[LookResult]
    repeated_confidence: float | None  # two-sided
    subgroups: Subgroups | None = None  # if there are factors
    next_step: NextStep | None = None  # if the design takes a population forward
    rest: Sequence[Rest] = ()  # of each confirmed population, without each subgroup that might carry it
    members: Sequence[Member] = ()


class Monitoring(NamedTuple):
    """What a design that tests against boundaries tells a committee. The first four are by claim."""

    by_claim: list[list[LookResult]]  # the looks for which it was open
    power_by_trend: list[float | None]
    power_by_plan: list[float | None]
    planned_effects: list[float | None]  # on the plan's own scale
    confidence: float | None  # of the repeated intervals, if it has any
    methods: list[str]  # paragraphs on how the design's numbers were found
    p_values: tuple[np.ndarray, np.ndarray] | None = None  # [C] of a step-down: alone, and adjusted

    @property
    def looks(self) -> list[LookResult]:
        return [look for looks in self.by_claim for look in looks]

    @property
    def standing(self) -> list[LookResult | None]:
        """For each claim, the last look that tested it."""
        return [next((look for look in reversed(looks) if look.z is not None), None) for looks in self.by_claim]


class Stake(NamedTuple):
    """Of one claim of a betting design."""

    value: float | None  # None for a subpopulation that takes no part
    goal: float | None
    reason: str  # for its verdict
    is_surprising: bool  # whether it is not selected, though an ordinary test would select it


@dataclass(kw_only=True)
class Analysis(Answer):
    """The table in `columns` joins each claim to its subpopulations' counts."""

    findings: Findings = field()  # so that it has no default
    claims: list[ClaimResult]
    counts: Counts
    weights: np.ndarray  # [C, K] of each subpopulation in each claim's control; NaN if the claim is undecided
    design_label: str
    trial_settings: TrialSettings
    options: Options
    is_posterior: bool
    has_exact_intervals: bool
    is_model_free: bool  # whether the overall results of a time to an event are the adjusted log-rank test's
    curves: list[Curve]  # one for each of the findings' `arms`, if the outcome is a time
    monitoring: Monitoring | None
    stakes: list[Stake] | None
    workings: "Workings"
    populations: PopulationTests | None = None  # those that the user named. `columns` is then their table.
    recommended: Collection[str] = ()  # the claims that a ledger's look would close, while it awaits the committee

    @property
    def is_interim(self) -> bool:
        if self.workings.trial.is_ledger:
            return not self.options.final
        return self.findings.final is False

    @property
    def names(self) -> Names:
        data = self.findings.data
        return names_of(self.trial_settings, data.outcome, data.pre, data.arms)

    @property
    def metadata(self) -> dict[str, Any]:
        metadata = super().metadata
        column = self.trial_settings.claim_column
        for key in ("arms", "looks"):
            metadata[key] = [{column: row.pop("subpopulation"), **row} for row in metadata[key]]
        return metadata
