"""What an analysis finds about sets of subpopulations. The fields' names and order are those of the JSON output."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class PopulationEffect:
    """Treated minus control, with 95% intervals. None stands for what is not known, or would not be valid."""

    population: str
    n_control: int
    n_treated: int
    events_control: int | None = None
    events_treated: int | None = None
    estimate: float | None = None
    std_error: float | None = None
    lower: float | None = None
    upper: float | None = None


@dataclass(frozen=True, kw_only=True)
class ShrunkenEffect(PopulationEffect):
    shrunken_estimate: float | None = None
    shrunken_lower: float | None = None
    shrunken_upper: float | None = None


@dataclass(frozen=True, kw_only=True)
class Subgroup(ShrunkenEffect):
    """A row of the forest plot. Everyone has no factor and no level."""

    factor: str | None
    level: str | None
    pooled: bool  # whether it is not stratified by its subpopulations
    unadjusted: bool  # whether it has too few patients or events for the covariates


@dataclass(frozen=True)
class Interaction:
    factor: str
    df: int | None
    p_value: float | None


@dataclass(frozen=True)
class Subgroups:
    """The forest plot."""

    rows: list[Subgroup]
    interactions: list[Interaction]
    withheld: str | None  # why there are no raw estimates and no tests
    methods: list[str]


@dataclass(frozen=True, kw_only=True)
class PopulationTest(ShrunkenEffect):
    p_value: float | None  # one-sided, for a benefit beyond the minimum effect
    p_adjusted: float | None
    selected: bool
    verdict: str


@dataclass(frozen=True, kw_only=True)
class Rest(PopulationEffect):
    """A confirmed `population`, without one of its subgroups."""

    without: str
    carried: bool  # whether that subgroup may carry the whole


@dataclass(frozen=True)
class PopulationTests:
    """For populations that the user named in `analyze`."""

    rows: list[PopulationTest]
    rest: list[Rest]
    methods: list[str]


@dataclass(frozen=True, kw_only=True)
class TakenForward:
    """Its effect is a posterior one, as treated minus control."""

    population: str
    subpopulations: list[str]
    prevalence: float
    weighted_by: str
    estimate: float
    std_error: float
    lower: float
    upper: float
    chance_of_benefit: float  # beyond the minimum effect


@dataclass(frozen=True)
class ConfirmatoryTrial:
    chance: float  # of success
    patients: int | None  # None if no size has it
    level: float


@dataclass(frozen=True)
class NextStep:
    """After a pilot."""

    population: TakenForward | None
    confirmatory: list[ConfirmatoryTrial]
