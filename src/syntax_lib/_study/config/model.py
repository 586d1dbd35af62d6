"""The config model: the one source of the defaults, the schema and the reference."""

import unicodedata
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    PrivateAttr,
    Tag,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)

from ..._core.designs.loading import as_parameter, builtin_name
from ..._core.model.limits import Horizon, Lambda, PatientCount, Seed, TrialCount
from ..._core.protocol import Threshold
from ..._core.support.errors import suggest
from ..._core.support.validation import Model, Real, Several, Whole, keyword, listed, validated
from ..._readers.environments.entry import EnvironmentEntry
from ..report.sizes import FONT_SIZE
from ..scenarios import Effects, Power, Target
from ..storage import slug

MAX_SEEDS = 10_000
MAX_SHARDS = 200_000
MAX_POINTS = 1000
MAX_NAME_BYTES = 60
MAX_FOLDER_BYTES = 200
MAX_LABEL_BYTES = 1000
_FEWEST_EMS = 18  # a figure's width over its font size


def check_name(name: str, limit: int = MAX_NAME_BYTES) -> str:
    has_control_character = any(unicodedata.category(character) == "Cc" for character in name)
    if has_control_character or not 0 < len(name.encode()) <= limit:
        raise ValueError(f"a name should be one line of 1 to {limit} bytes")
    return name


def fits_a_folder(label: str) -> bool:
    return len(slug(label).encode()) <= MAX_FOLDER_BYTES


def _known_environment(name: str, info: ValidationInfo) -> str:
    """The validation's context is the list of names."""
    known: list[str] = info.context or []
    if name in known:
        return name
    for other in known:
        if keyword(other) == keyword(name):
            return other
    raise ValueError(f"unknown environment; {suggest(name, known)}")


def _folder(path: str) -> str:
    if not path or set(path) & set("{}\n\0"):
        raise ValueError("should be a folder name without braces")
    return path


def _python_file(name: str) -> str:
    if not name.endswith(".py"):
        raise ValueError("should be the path of a .py file; the built-in metrics are always reported")
    return name


def _colour(value: Any) -> str:
    from matplotlib.colors import is_color_like, to_rgba  # slow to import, and few configs name colours

    if value is None:
        raise ValueError('is empty; put a colour such as "#0072B2" in quotes, or YAML reads it as a comment')
    if not isinstance(value, str) or not is_color_like(value) or to_rgba(value)[3] < 1:
        raise ValueError('should be an opaque colour, such as teal or "#0072B2"')
    return value


class _SeedCount(Model):
    count: Annotated[Whole, Field(ge=1, le=MAX_SEEDS)]


def _seeds(value: Any) -> Any:
    if isinstance(value, list):
        return value
    try:
        return list(range(validated(_SeedCount, {"count": value}).count))
    except ValueError:
        raise ValueError(f"should be a count from 1 to {MAX_SEEDS}, or a list of seeds") from None


def _plain_values(parameters: dict[str, Any]) -> dict[str, Any]:
    plain = {}
    for name, value in parameters.items():
        plain[name] = [as_parameter(item) for item in value] if isinstance(value, list) else as_parameter(value)
    return plain


def _design_name(name: str) -> str:
    return name if name.endswith(".py") else builtin_name(name)


def _text(text: str) -> str:
    if "$" in text and set(text) & set("\a\b\x1b\f\n\r\t\v"):  # as from "$\beta$"
        raise ValueError("should be one line; put a formula in single quotes, or YAML reads its backslashes as escapes")
    return check_name(text, MAX_LABEL_BYTES)


_Text = Annotated[str, AfterValidator(_text)]
_DesignName = Annotated[str, AfterValidator(_design_name)]


class DesignEntry(Model):
    """A design with parameters."""

    design: _DesignName
    """A built-in design, or the path of a `.py` plug-in."""
    parameters: Annotated[dict[str, Any], AfterValidator(_plain_values)] = {}
    """Values for its parameters. A list is an axis, whose column in the summary starts with `parameter_` if the
    plain name is taken."""


# The tags are blank, so that they stay out of the place that a mistake is reported at.
Algorithm = Annotated[
    Annotated[_DesignName, Tag("")] | Annotated[DesignEntry, Tag(" ")],
    Discriminator(lambda value: " " if isinstance(value, dict | DesignEntry) else ""),
]


class Experiment(Model):
    """Every combination of these lists, on every seed."""

    name: Annotated[str, AfterValidator(lambda name: check_name(name))]
    """Names its tables and figures."""
    environments: Several[Annotated[str, AfterValidator(_known_environment)]]
    """Built-in names, or keys of `environments`."""
    horizons: Several[Horizon]
    """Numbers of patients, the warm start included."""
    algorithms: Annotated[list[Algorithm], Field(min_length=1), BeforeValidator(listed)]
    """The designs. Each is a mapping, or its `design` alone."""
    lambdas: Several[Lambda] = ["auto"]
    """Numbers, `oracle`, `estimated`, or `auto`: the oracle where one exists, else estimated."""
    threshold: Threshold = 0.0
    """A number of standard errors, or an error rate to control. A sequential design takes a number as the level of a
    z-test, and 0 as 5%. A list of thresholds or levels adds an ROC curve."""
    reference: Algorithm | None = None
    """The design that others are compared with, at its first lambda and parameters. Default: the first algorithm."""
    target_tpr: Power | None = None
    """Find the fewest patients, up to the largest horizon, that reach this true-positive rate."""
    scenarios: dict[str, Effects] | None = None
    """[Scenarios](../docs/statisticians/planning.md#give-scenarios-and-a-target) by name. They replace the
    environments' own effects."""
    target: Target | None = None
    """In place of `target_tpr`: find the fewest patients that give one claim this power in one scenario."""
    metrics: Several[Annotated[str, AfterValidator(_python_file)]] | None = None
    """Paths of `.py` files that each define [a metric](../docs/researchers/extending.md#a-metric)."""
    protocol: bool | None = None
    """Check each design, and write the simulation report and design files.
    Default: true with a table, a history, a panel, an error rate to control, scenarios or a target."""
    endpoint: _Text | None = None
    """What the reports call the outcome. Default: its column in the history or the panel."""
    units: _Text | None = None
    """The units of a continuous outcome, such as mmHg, for the reports."""
    time_units: _Text | None = None
    """The units of `follow_up` and `accrual_rate`, such as weeks, for the reports."""
    export_trial: bool = False
    """Write the first trial of the first seed as a patient log, with its design file. Its first rows give
    `syntax next` the simulator's next recruit, with that seed and without the outcomes that had not yet arrived."""

    _reference_label: str = PrivateAttr("")
    # Each further threshold of a list becomes an experiment of its own, which has the first one's name here.
    _listed_in: str | None = PrivateAttr(None)

    @property
    def target_value(self) -> float | None:
        return self.target.power if self.target else self.target_tpr


class Figures(Model):
    """The size of the files in `figures/`."""

    width: Annotated[Real, Field(ge=2, le=30)] | None = None
    """In inches, such as 3.25 for one column of a paper. Default: as wide as each figure needs."""
    font_size: Annotated[Real, Field(ge=5, le=36)] = FONT_SIZE
    """In points."""

    @model_validator(mode="after")
    def _has_room(self) -> "Figures":
        least = _FEWEST_EMS * self.font_size / 72
        if self.width is not None and self.width < least:
            raise ValueError(f"a font size of {self.font_size:g} needs a width of at least {least:g} inches")
        return self


class Config(Model):
    """A whole run."""

    results: Annotated[str, AfterValidator(_folder)] = "results"
    """The output folder, relative to the working directory."""
    seeds: Annotated[
        Several[Seed],
        Field(max_length=MAX_SEEDS),
        BeforeValidator(_seeds),
        WithJsonSchema({"type": ["integer", "array"], "items": {"type": "integer"}}),
    ] = Field(default=10, validate_default=True)
    """A list of seeds, or a count of them from 0 up."""
    trials: TrialCount = 1000
    """Trials for each seed."""
    checkpoint_every: PatientCount = 10
    """Patients between checkpoints."""
    labels: dict[str, _Text] = {}
    """What tables and figures call a design, parameter, environment, axis, metric or `lambda`, by its name.
    Summaries keep the names."""
    math_labels: bool = False
    r"""Set what `labels` have between dollar signs as formulas, with LaTeX's common symbols, accents and fonts.
    Put such a label in single quotes, and write `\$` for the sign itself."""
    colours: dict[str, Annotated[str, BeforeValidator(_colour)]] = {}
    """A design's colour in figures, by its name: a colour's name, or a code such as `"#0072B2"` in quotes."""
    figures: Figures = Field(default_factory=Figures)
    """The size of the files in `figures/`. Pictures in reports keep their own."""
    paper_rows: Annotated[list[str], BeforeValidator(listed)] | None = None
    """The designs, by name, that the paper's Tables 2 to 4 show after its own five. Default: every plug-in."""
    environments: dict[str, EnvironmentEntry] = {}
    """Your own environments, by name."""
    experiments: list[Experiment] = []
    """What to run. Your list replaces the default sweep."""
