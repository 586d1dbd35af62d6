"""The settings of one simulation, shared by the config file and by `simulate`."""

import math
import numbers
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationError,
    WithJsonSchema,
    model_validator,
)

from ._errors import InputError, suggest
from ._files import MAX_FEATURES, MAX_PERIODS, MAX_SUBPOPULATIONS

MAX_HORIZON = 1_000_000
MAX_TRIALS = 100_000_000
MAX_CHECKPOINTS = 5000
MAX_MAGNITUDE = 1e30  # fourth powers must stay finite
T = TypeVar("T")


def keyword(value: Any) -> Any:
    """'Synthetic Design' and 'synthetic-design' are both synthetic_design."""
    return re.sub(r"[\s_-]+", "_", value.strip().casefold()) if isinstance(value, str) else value


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    if not isinstance(value, str):
        return value
    try:
        return int(value) if re.fullmatch(r"\s*[+-]?\d+\s*", value) else float(value)
    except ValueError:
        hint = ", with a decimal point and no thousands separator" if re.search(r"\d[, ]\d", value) else ""
        raise ValueError(f"should be a number{hint}") from None


def _word_or_number(words: tuple[str, ...], rule: str, lowest: float) -> tuple[Any, Any]:
    def validate(value: Any) -> float | str:
        if keyword(value) in words:
            return str(keyword(value))
        try:
            number = float(_number(value))
        except (ValueError, TypeError, OverflowError):
            number = math.nan
        if not lowest <= number <= MAX_MAGNITUDE:
            raise ValueError(f"should be {', '.join(words)} or a finite number {rule}")
        return number + 0.0  # so that -0.0 names the same shard as 0.0

    schema = {"anyOf": [{"enum": list(words)}, {"type": "number", "minimum": 0}]}
    return PlainValidator(validate), WithJsonSchema(schema)


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def distinct(values: Iterable[T]) -> list[T]:
    return list(dict.fromkeys(values))


Whole = Annotated[int, BeforeValidator(_number)]
Real = Annotated[float, Field(allow_inf_nan=False, ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE), BeforeValidator(_number)]
Lambda = Annotated[float | str, *_word_or_number(("auto", "oracle", "estimated"), "of 0 or more", 0)]
AssumedSd = Annotated[float | str, *_word_or_number(("known", "estimated"), "above 0", 1 / MAX_MAGNITUDE)]
Seed = Annotated[Whole, Field(ge=0, lt=2**31)]
Horizon = Annotated[Whole, Field(ge=2, le=MAX_HORIZON)]
TrialCount = Annotated[Whole, Field(ge=1, le=MAX_TRIALS)]
Spacing = Annotated[Whole, Field(ge=1, le=MAX_HORIZON)]
Several = Annotated[list[T], Field(min_length=1), BeforeValidator(_listed), AfterValidator(distinct)]
Word = Annotated[T, BeforeValidator(keyword)]


class Model(BaseModel):
    """Refuses unknown keys, and treats a key without a value as absent."""

    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True, coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _drop_empty(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        return {key: value for key, value in data.items() if value is not None or key not in cls.model_fields}


class Panel(Model):
    """A table of historical means."""

    file: Path
    """The table, relative to the config file."""
    subpopulation: Several[str] = ["subpopulation"]
    """The columns that identify a subpopulation."""
    time: str | None = None
    """The time column of a long table. Leave it and `outcome` out for a wide one."""
    outcome: str | None = None
    """The outcome column of a long table."""


def _count_or_table(value: Any) -> int | Path:
    if isinstance(value, dict) and list(value) == ["file"]:
        value = value["file"]
    if isinstance(value, Path) or (isinstance(value, str) and re.search(r"\.[A-Za-z]+$", value)):
        return Path(value)
    count = _number(value) if isinstance(value, numbers.Real | str) else math.nan
    if not 1 <= count <= MAX_SUBPOPULATIONS or count % 1:
        raise ValueError(f"should be a whole number from 1 to {MAX_SUBPOPULATIONS}, or the name of a table file")
    return int(count)


class Environment(Model):
    """A simulated world, and how recruitment works in it. The defaults are the paper's `diminishing`."""

    CONSTRAINTS: ClassVar = ("batch_size", "outcome_delay", "dropout", "candidates", "cap", "arm_floor")
    _FACTOR_MODEL: ClassVar = (
        "factors factor_effects feature_response scale_feature_effects baseline_scale".split()  # noqa: SIM905
    )

    subpopulations: Annotated[
        int | Path, PlainValidator(_count_or_table), WithJsonSchema({"type": ["integer", "string", "object"]})
    ] = 25
    """How many there are (K), or a table of them, relative to the config file."""
    panel: Panel | None = None
    """Historical means. Each trial takes a random window of `periods` consecutive times as its baselines."""
    plugin: Path | None = None
    """A Python file whose `draw` function makes the features and baselines."""
    parameters: dict[str, Any] = {}
    """Values of your own, passed to the plug-in."""
    periods: Annotated[Whole, Field(ge=2, le=MAX_PERIODS)] = 5
    """Measurements on each patient (T): T - 1 before treatment, and the outcome."""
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
    """Multiplies the generated baselines. Default: 1, or `noise_sd` with a table of subpopulations."""
    redraw: Word[Literal["trial", "seed"]] = "trial"
    """Draw new baselines and effects for each trial, or once for each seed, as the paper's text does."""
    noise_sd: Annotated[Real, Field(gt=1 / MAX_MAGNITUDE)] = 1.0
    """The SD of one measurement (sigma). Required with a panel or a table."""
    assumed_sd: AssumedSd = "known"
    """The sigma that designs use: `known`, `estimated` from the trial's data, or a number."""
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
    """The mean effect, as treated minus control. It is added to a table's `effect` column."""
    effect_sd: Annotated[Real, Field(ge=0)] = 1.0
    """The SD of effects. With a panel or a table it is required, or 0 if the table has an `effect` column."""
    effect_share: Annotated[Real, Field(ge=0, le=1)] = 1.0
    """The chance that a subpopulation has an effect at all. The others have exactly 0."""
    lower_is_better: bool = False
    """Whether a benefit is a fall in the outcome."""
    minimum_effect: Real = 0.0
    """A subpopulation benefits if its outcome improves by more than this. It moves truth and decision alike."""
    batch_size: Annotated[Whole, Field(ge=1, le=MAX_HORIZON)] = 1
    """Patients allocated together, before any of their data are seen."""
    outcome_delay: Annotated[Whole, Field(ge=0, le=MAX_HORIZON)] = 0
    """How many more patients are recruited before an outcome arrives. The final analysis waits for all."""
    dropout: Annotated[Real, Field(ge=0, lt=1)] = 0.0
    """The chance that a patient's outcome never arrives. Dropouts count in the horizon."""
    candidates: Annotated[Whole, Field(ge=1, le=1000)] | None = None
    """Patients screened for each place, drawn by prevalence. Default: any subpopulation is at hand."""
    cap: Annotated[Whole, Field(ge=2, le=MAX_HORIZON)] | None = None
    """The most patients from one subpopulation. A table's `cap` column applies as well."""
    arm_floor: Annotated[Real, Field(ge=0, le=0.5)] = 0.0
    """Randomise the arm: the one that the design did not choose has this probability. 0.5 is a fair coin."""

    @property
    def from_files(self) -> bool:
        return self.panel is not None or isinstance(self.subpopulations, Path)

    def relevant_keys(self) -> list[str]:
        """The settings that matter for this kind of environment."""
        unused = [*self._FACTOR_MODEL] if self.panel or self.plugin else []
        unused += ["features"] if self.from_files else []
        unused += ["subpopulations"] if self.panel and isinstance(self.subpopulations, int) else []
        unused += [] if self.plugin else ["parameters"]
        return [key for key in type(self).model_fields if key not in unused]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        unused = sorted(self.model_fields_set - set(self.relevant_keys()))
        problems = [f"{key} has no effect in this kind of environment" for key in unused]
        if self.plugin and self.from_files:
            problems.append("use a plugin or tables, not both")
        if self.from_files and "noise_sd" not in self.model_fields_set:
            problems.append("noise_sd is required with a panel or a table, in the outcome's units")
        if self.correlation_structure == "exchangeable" and self.patient_correlation * (1 - self.periods) >= 1:
            problems.append(f"patient_correlation must be above -1/{self.periods - 1} for {self.periods} periods")
        if problems:
            raise ValueError("; ".join(problems))
        return self


PAPER_ENVIRONMENTS: dict[str, dict[str, Any]] = {
    "diminishing": {},
    "increasing": {"factor_effects": "increasing"},
    "nonlinear_features": {"feature_response": "squared"},
    "many_factors": {"factors": 5},
}


def _keys_near(model: type[BaseModel]) -> list[str]:
    nested = model.model_json_schema().get("$defs", {}).values()
    return [*model.model_fields, *(key for schema in nested for key in schema.get("properties", ()))]


def describe(error: ValidationError, model: type[BaseModel]) -> list[tuple[tuple[Any, ...], str]]:
    """Each mistake's place, and its cause in the user's terms."""
    mistakes = []
    for item in error.errors(include_url=False):
        message = item["msg"].removeprefix("Value error, ").removeprefix("Input ")
        if item["type"] == "extra_forbidden":
            message = f"unknown key; {suggest(str(item['loc'][-1]), _keys_near(model))}"
        elif item["type"] == "missing":
            message = "this key is required"
        elif item["type"] == "too_short":
            message = "the list must not be empty"
        elif item["type"] in ("model_type", "dict_type"):
            message = "should be a mapping of keys to values"
        elif not isinstance(item["input"], dict) and repr(item["input"]) not in message:
            message += f" (got {item['input']!r:.60})"
        mistakes.append((tuple(key for key in item["loc"] if str(key).strip()), message))  # union tags are blank
    return mistakes


M = TypeVar("M", bound=BaseModel)


def validated(model: type[M], data: Any) -> M:
    """Validate the arguments of a library call."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        lines = [f"{'.'.join(map(str, place)) or 'settings'}: {cause}" for place, cause in describe(error, model)]
        raise InputError("\n".join(lines)) from None
