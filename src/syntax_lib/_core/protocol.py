"""What a trial does, as opposed to the world that it runs in. Simulated and real trials share it."""

import math
import typing
from statistics import NormalDist
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import ConfigDict, Discriminator, Field, InstanceOf, Tag, model_validator

from .model.claims import ClaimSet
from .model.limits import MAX_HORIZON, PatientCount, TrialCount
from .outcomes import OUTCOME_TYPES, OutcomeName
from .outcomes.outcome import OutcomeType
from .support.validation import Model, Real, Several, Whole, Word, keyword

DEFAULT_LEVEL = 0.05
_RATIO_ROUNDING = 5e-4  # so that 0.333 stands for a third

Control = Word[Literal["false_positive_rate", "worst_subpopulation", "family_wise"]]


class Calibration(Model):
    """An error rate to control."""

    control: Control
    """The rate to control: pooled over subpopulations, that of the worst one, or the chance of any false positive."""
    level: Annotated[Real, Field(gt=0, le=0.5)]
    """That rate, as a fraction."""
    trials: TrialCount | None = None
    """Trials to calibrate on, and again to validate on. Default: seeds x trials, or 100 / level if that is more."""


# The tags are blank, since pydantic would show them in the place of an error.
Threshold = Annotated[
    Annotated[Real, Tag("")] | Annotated[Calibration, Tag(" ")],
    Discriminator(lambda value: " " if isinstance(value, dict | Calibration) else ""),
]


class Interim(Model):
    """When a monitoring committee meets."""

    at: Several[PatientCount] | None = None
    """Look at each of these numbers of patients whose outcome has arrived or is known to be missing."""
    every: PatientCount | None = None
    """Or look at each multiple of this number."""
    events: Several[PatientCount] | None = None
    """Or, with `final_events`, look at each of these numbers of events."""

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.events and (self.at or self.every):
            raise ValueError("give either events, or numbers of patients as at or every")
        if not self.events and (self.at is None) == (self.every is None):
            raise ValueError("give either at or every")
        return self

    def looks(self, end: int) -> list[int]:
        looks = self.events or self.at or range(self.every or 1, end, self.every or 1)
        return sorted(look for look in looks if look < end)


class Blocks(Model):
    """Permuted blocks, within each subpopulation."""

    sizes: Several[Annotated[Whole, Field(ge=2, le=1000)]]
    """Each block has one of these sizes, with equal chances. Each must divide in the allocation ratio."""


class _MayUseBlocks(typing.Protocol):
    """A design, or what a sweep's plan remembers of one."""

    @property
    def uses_blocks(self) -> bool: ...


class Conduct(Model):
    """The settings of a protocol that an environment and a design file both hold."""

    outcome_type: Word[OutcomeName] = "continuous"
    """Effects are reported as differences in means, risk differences or log hazard ratios, in that order."""
    lower_is_better: bool = False
    """Whether a benefit is a fall in the outcome. For a time to event it is about the hazard, and true by default."""
    minimum_effect: Real = 0.0
    """The improvement that a benefit must exceed, in the truth and in the verdicts alike."""
    batch_size: PatientCount = 1
    """Patients allocated together, before any of their data are seen."""
    outcome_delay: Annotated[Whole, Field(ge=0, le=MAX_HORIZON)] = 0
    """How many more patients are recruited before an outcome arrives. The final analysis waits for all."""
    accrual_rate: Annotated[Real, Field(gt=0)] | None = None
    """Patients for each unit of time. With `follow_up`, it gives the outcome delay and the trial's duration."""
    follow_up: Annotated[Real, Field(ge=0)] | None = None
    """The time from enrolment to the outcome. A time to event is censored then."""
    interim: Interim | None = None
    """Show outcomes to the design only at looks. Default: at once."""
    harm_threshold: Annotated[Real, Field(gt=0)] | None = None
    """A design that closes subpopulations also closes those with harm of this many standard errors. Default: never."""
    dropout: Annotated[Real, Field(ge=0, lt=1)] = 0.0
    """The chance that a patient's outcome never arrives. Dropouts count in the horizon."""
    candidates: Annotated[Whole, Field(ge=1, le=1000)] | None = None
    """Patients screened for each place, drawn by prevalence. Default: any subpopulation is at hand."""
    arm_floor: Annotated[Real, Field(ge=0, le=0.5)] = 0.0
    """Randomise the arm: the one that the design did not choose has this probability. 0.5 is a fair coin."""
    allocation_ratio: Annotated[Real, Field(ge=0.1, le=10)] = 1.0
    """Treated patients for each control."""
    blocks: Blocks | None = None
    """Randomise in [permuted blocks](../docs/statisticians/conduct.md#randomisation), if the design can."""
    dropout_treated: Annotated[Real, Field(ge=0, lt=1)] | None = None
    """The chance that a treated patient's outcome never arrives. Default: `dropout`."""
    max_duration: Annotated[Real, Field(gt=0)] | None = None
    """The time by which the trial must have its last outcome, however few patients it has by then."""
    committee: bool = False
    """In a ledger, a look takes effect only once the committee's decision is recorded."""
    final_events: PatientCount | None = None
    """For a time to event: end the trial at this number of events, and
    [use all follow-up](../docs/statisticians/conduct.md) at each look."""

    @model_validator(mode="before")
    @classmethod
    def _events_are_bad_by_default(cls, data: Any) -> Any:
        if not isinstance(data, dict) or data.get("lower_is_better") is not None:
            return data
        outcome = OUTCOME_TYPES.get(keyword(str(data.get("outcome_type"))))
        return data | {"lower_is_better": True} if outcome and outcome.is_censored else data

    @model_validator(mode="after")
    def _can_be_run(self) -> Self:
        if self.accrual_rate and self.outcome_delay and self.follow_up:
            raise ValueError("give either outcome_delay, or accrual_rate and follow_up")
        if self.outcome.is_censored and self.follow_up == 0:
            raise ValueError("follow_up must be above 0 for a time to event")
        self.outcome.check_margin(self.minimum_effect)
        self._check_blocks()
        self._check_events()
        if self.max_duration and self.max_duration <= self.time_to_outcome:
            raise ValueError(f"max_duration must be longer than the {self.time_to_outcome:g} that one outcome takes")
        return self

    def _check_blocks(self) -> None:
        for size in self.blocks.sizes if self.blocks else ():
            treated = size * self.treated_share
            if abs(treated - round(treated)) > _RATIO_ROUNDING * size or not 0 < round(treated) < size:
                raise ValueError(
                    f"a block of {size} cannot be divided in the allocation_ratio of {self.allocation_ratio:g}, since "
                    f"it would have {treated:.3g} treated patients"
                )

    def _check_events(self) -> None:
        looks = self.interim.events if self.interim else None
        if not self.final_events:
            if looks:
                raise ValueError("interim looks at events need final_events, the number at which the trial ends")
            return
        if not self.outcome.is_censored:
            raise ValueError("final_events needs outcome_type time_to_event")
        if self.interim and not looks:
            raise ValueError("with final_events, give the interim looks in events too, as in {events: [84, 168]}")
        if looks and max(looks) >= self.final_events:
            raise ValueError(f"every interim look must come before the {self.final_events} final_events")
        if self.outcome_delay or self.batch_size > 1:
            raise ValueError("with final_events, dates say what a look sees; leave out outcome_delay and batch_size")

    @property
    def is_event_driven(self) -> bool:
        return self.final_events is not None

    @property
    def time_to_outcome(self) -> float:
        """How long a trial goes on after its last enrolment. One that is driven by events waits for nobody."""
        if self.is_event_driven:
            return 0.0
        return self.follow_up or self.outcome_delay / (self.accrual_rate or math.inf)

    @property
    def places_in_time(self) -> float:
        """For how many places the calendar lets it screen. Each takes the time that one patient would."""
        if not (self.max_duration and self.accrual_rate):
            return math.inf
        return (self.max_duration - self.time_to_outcome) * self.accrual_rate + 1e-9

    @property
    def dropouts(self) -> tuple[float, float]:
        """The chance in each arm."""
        return self.dropout, self.dropout if self.dropout_treated is None else self.dropout_treated

    @property
    def mean_dropout(self) -> float:
        control, treated = self.dropouts
        return control + self.treated_share * (treated - control)

    @property
    def outcome(self) -> OutcomeType:
        return OUTCOME_TYPES[self.outcome_type]

    @property
    def delay(self) -> int:
        """Patients recruited between one's enrolment and their outcome."""
        if self.accrual_rate and self.follow_up and not self.is_event_driven:
            return min(math.floor(self.accrual_rate * self.follow_up + 1e-9), MAX_HORIZON)
        return self.outcome_delay

    @property
    def has_walk_ins(self) -> bool:
        """Whether patients are enrolled as they come, so that no design chooses among them."""
        return self.candidates == 1

    @property
    def sign(self) -> float:
        """The factor that turns an effect into one for which higher is better."""
        return -1.0 if self.lower_is_better else 1.0

    @property
    def treated_share(self) -> float:
        return self.allocation_ratio / (1 + self.allocation_ratio)

    def has_blocks_for(self, design: _MayUseBlocks) -> bool:
        """Whether this design's arms come from permuted blocks: they were asked for, and it can use them."""
        return self.blocks is not None and design.uses_blocks

    def as_effect(self, benefit: np.ndarray) -> np.ndarray:
        """A benefit beyond the minimum effect, as treated minus control."""
        return self.sign * (benefit + self.minimum_effect) + 0.0  # adding 0 turns -0 into 0

    def orient(self, values: np.ndarray) -> np.ndarray:
        """Patients' values [..., T] as a user writes them, turned so that higher is better; or the way back."""
        values = np.array(values, dtype=float)
        return self.outcome.turn(values) if self.lower_is_better else values

    def conduct(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in Conduct.model_fields}


class Protocol(Conduct):
    """All that is fixed before the first patient. A design's `setup` gets it."""

    model_config = ConfigDict(arbitrary_types_allowed=True, frozen=True)

    subpopulations: int
    periods: int
    covariate_columns: int = 0  # C. It is 0 for a design that does not adjust.
    horizon: int
    sigma: float | None = None  # None if it is to be estimated
    separate_variances: bool = False  # each cell has its own, and a time to an event is tested without a model
    outcome_shape: str | None = None  # "tied" or "skewed", if a history shows that and there is a minimum effect
    caps: np.ndarray  # [K], infinite where there is none
    prevalence: np.ndarray  # [K]
    factors: tuple[tuple[int, ...], ...] = ()  # for each factor, every subpopulation's level, from 0
    control: str
    level: float
    claims: InstanceOf[ClaimSet] = Field(
        default_factory=lambda given: ClaimSet.one_for_each(map(str, range(given["subpopulations"])))
    )

    @property
    def has_a_claim_for_each_subpopulation(self) -> bool:
        return self.claims.are_subpopulations(self.subpopulations)

    @property
    def variables(self) -> int:
        """Of one patient: the columns of covariates, the pre-treatment values and the outcome."""
        return self.covariate_columns + self.periods

    @property
    def uses_welch(self) -> bool:
        return self.separate_variances and self.outcome.has_sigma

    @property
    def final_look(self) -> int:
        """The number of outcomes, or of events, at which the trial ends."""
        return self.final_events or self.horizon

    @property
    def interim_looks(self) -> list[int] | None:
        """The numbers at the looks before that, or None if every outcome is looked at."""
        return self.interim.looks(self.final_look) if self.interim else None


def error_control(threshold: float | Calibration, decides: bool) -> dict[str, Any]:
    """A protocol's `control` and `level`. A number stands for the level of a one-sided z-test.

    A design that gives its own verdicts takes the default threshold of 0 for the default level.
    """
    if isinstance(threshold, Calibration):
        return {"control": threshold.control, "level": threshold.level}
    level = DEFAULT_LEVEL if decides and threshold == 0 else NormalDist().cdf(-threshold)
    return {"control": "worst_subpopulation", "level": level}
