"""What checks and calibrations find. A results folder stores these as JSON, with the fields as keys."""

from pydantic import BaseModel


class CheckRates(BaseModel):
    """The three error rates at the horizon, in one world in which some claims are null.

    Each rate is named as in `CONTROLS`, and has a Monte Carlo standard error.
    """

    scenario: str
    where: str  # describes the world, as the end of a sentence that has "when" before it
    is_planned: bool  # whether nothing but the effects departs from the environment
    is_fixed: bool  # whether all trials share one draw of the baselines
    trials: int
    false_positive_rate: float
    false_positive_rate_se: float
    worst_subpopulation: float
    worst_subpopulation_se: float
    worst_label: str  # of the claim that has the worst rate
    family_wise: float
    family_wise_se: float

    def rate(self, control: str) -> float:
        return float(getattr(self, control))

    def se(self, control: str) -> float:
        return float(getattr(self, f"{control}_se"))


class Check(CheckRates):
    """The rates of one world, compared with the promised level."""

    exceeds: list[str]  # the rates that lie above the level by more than chance
    limit: float  # the highest value at which the controlled rate passes


class Checks(BaseModel):
    """The outcome of a list of checks. It is empty for a design that promises no level."""

    validation: list[Check] = []
    failed_checks: list[str] = []  # a sentence for each rate that is too high, the worst first
    not_applicable: list[str] = []  # the scenarios that this environment cannot produce


class StressTest(BaseModel):
    """The rates in a world in which no design promises its level."""

    scenario: str
    where: str
    rates: CheckRates | None  # None if this environment cannot produce that world


class Outlook(BaseModel):
    """What longer trials would give, for a design that misses its target at the horizon. It is an estimate."""

    patients: int | None  # that reach the target; None if none of the trials that were tried does
    events: int | None  # that go with them, if events drive the trial
    longest: int  # the most patients that were tried
    power: float  # the highest among them
    limits: list[str] = []  # the settings that stand in the way
    patients_without: int | None = None  # that reach the target without those


class Calibrated(BaseModel):
    """A threshold for each checkpoint, and how the last one did on fresh trials.

    It is on z, or else it is the value of the design's `parameter`, which is the same at every checkpoint.
    """

    patients: list[int]  # the checkpoints
    thresholds: list[float]
    threshold_se: list[float]
    level_se: float  # how far the last threshold's Monte Carlo error moves the controlled rate
    tpr_se: list[float]  # how far each threshold's Monte Carlo error moves the TPR, or the chance of a goal
    validation: list[Check]
    failed_checks: list[str]
    parameter: str | None = None
    keeps_level: bool = True  # False only for a rung of a power curve, at which no value of the parameter does
    caveats: list[str] = []
