"""The settings of a simulated world. The keys that name a user's files are added where those are read."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from ..model.limits import MAX_FEATURES, MAX_HORIZON, MAX_PERIODS, AssumedSd
from ..protocol import Conduct
from ..support.validation import MAX_MAGNITUDE, Real, Whole, Word


class EnvironmentSettings(Conduct):
    """A simulated world, and how recruitment works in it. The defaults are the paper's `diminishing`."""

    CONSTRAINTS: ClassVar = (
        "batch_size",
        "outcome_delay",
        "dropout",
        "candidates",
        "cap",
        "arm_floor",
        "interim",
        "max_duration",
    )

    subpopulations: int = 25
    """How many there are (K), unless a table gives them."""
    parameters: dict[str, Any] = {}
    """Values of your own, passed to the plug-in."""
    periods: Annotated[Whole, Field(ge=1, le=MAX_PERIODS)] = 5
    """Measurements on each patient (T): T - 1 before treatment, and the outcome. With 1, there is the outcome alone."""
    features: Annotated[Whole, Field(ge=0, le=MAX_FEATURES)] = 2
    """Known features of a subpopulation."""
    factors: Annotated[Whole, Field(ge=0, le=MAX_FEATURES)] = 2
    """Hidden factors."""
    factor_effects: Word[Literal["diminishing", "increasing"]] = "diminishing"
    """The scale of period t: 2 - 10^(t-T), or 10^(t-T)."""
    feature_response: Word[Literal["linear", "squared"]] = "linear"
    """Whether baselines follow the features or their squares. Designs see the features."""
    scale_feature_effects: bool = True
    """False leaves the features' coefficients unscaled, as the paper's text does."""
    baseline_scale: Annotated[Real, Field(ge=0)] | None = None
    """Multiplies the generated baselines. Default: 1, `noise_sd` with a table, and 0.5 for log odds or hazards.
    With a table's `control_rate` or `control_median` it is 0."""
    control_rate: Annotated[Real, Field(gt=0, lt=1)] | None = None
    """For a binary outcome: a typical subpopulation's rate without treatment, as a fraction. Default: 0.5."""
    control_median: Annotated[Real, Field(gt=1 / MAX_MAGNITUDE)] | None = None
    """For a time to event: a typical subpopulation's median time without treatment, in the units of `follow_up`."""
    rates_per: Annotated[Real, Field(gt=0)] = 1.0
    """For a binary outcome: the number of patients that a panel's rates are out of, such as 100 for percentages."""
    redraw: Word[Literal["trial", "seed"]] = "trial"
    """Draw new baselines and effects for each trial, or once for each seed, as the paper's text does."""
    noise_sd: Annotated[Real, Field(gt=1 / MAX_MAGNITUDE)] = 1.0
    """The SD of one measurement (sigma). Required with a panel or a table, if the outcome is continuous."""
    assumed_sd: AssumedSd = "known"
    """The sigma that designs use: `known`, a number, `estimated` from the trial's data, or `separate` for each
    subpopulation's own in each arm. A design that cannot use `separate` reads it as `estimated`."""
    noise_spread: Annotated[Real, Field(ge=0, le=2)] = 0.0
    """The SD of log sigma between subpopulations, at the same mean variance."""
    noise_df: Annotated[Real, Field(gt=2)] | None = None
    """Heavy tails: Student's t with these degrees of freedom, at the same variance. Default: normal."""
    patient_correlation: Annotated[Real, Field(gt=-1, lt=1)] = 0.0
    """The correlation between one patient's measurements, at the same total variance."""
    correlation_structure: Word[Literal["exchangeable", "ar1"]] = "exchangeable"
    """The same correlation between all periods, or its power of the distance between them."""
    drift: Real = 0.0
    """How far all of a patient's measurements shift for every 100 patients recruited before them."""
    effect_mean: Real = 0.0
    """The mean effect, as treated minus control: in means, log odds or log hazards. It adds to a table's `effect`."""
    effect_sd: Annotated[Real, Field(ge=0)] = 1.0
    """The SD of effects. With a history, a panel or a table it is required, unless there are scenarios. With a table's
    `effect` column, its default is 0."""
    effect_share: Annotated[Real, Field(ge=0, le=1)] = 1.0
    """The chance that a subpopulation has an effect at all. The others have exactly 0."""
    adherence: Annotated[Real, Field(gt=0, le=1)] = 1.0
    """The chance that a treated patient takes the treatment. The effect to be found is that of being assigned to it."""
    cap: Annotated[Whole, Field(ge=2, le=MAX_HORIZON)] | None = None
    """The most patients from one subpopulation. A table's `cap` column applies as well."""


PAPER_ENVIRONMENTS: dict[str, dict[str, Any]] = {
    "diminishing": {},
    "increasing": {"factor_effects": "increasing"},
    "nonlinear_features": {"feature_response": "squared"},
    "many_factors": {"factors": 5},
}
