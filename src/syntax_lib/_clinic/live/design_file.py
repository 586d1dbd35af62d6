"""design.json: what a planning run hands to a real trial.

A planning run writes each population as a list of labels, with every subpopulation's prevalence. A file written by
hand may give `populations` as a config does, and then needs a table of subpopulations that has prevalences.
"""

import os
from typing import Annotated, Any, Literal, Self

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from ..._core.model.limits import AssumedSd, Horizon, Lambda
from ..._core.protocol import Conduct, Control
from ..._core.support.errors import InputError
from ..._core.support.validation import Model, Real, Whole, Word
from ..._readers.populations import Populations
from ..._study.storage import FORMATS, read_json

PathLike = str | os.PathLike[str]

DESIGN_FILE = "design.json"
SUBPOPULATIONS_FILE = "subpopulations.csv"  # beside it
OUTCOME_SHAPE = "outcome_shape"  # in `assumed`, if a history casts doubt on the minimum effect

TimeUnit = Word[Literal["hours", "days", "weeks", "months", "years"]]
DAYS = {"hours": 1 / 24, "days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}

# Left out unless they are used, so that a design without them holds only keys that earlier releases know.
_LATER_CONDUCT = ("blocks", "dropout_treated", "max_duration", "committee", "final_events")
_LATER_KEYS = (
    *_LATER_CONDUCT,
    *("time_unit", "names", "calibrated_parameter", "columns", "covariates", "populations", "factors"),
)
# The keys in the order in which a planning run writes them. The first are null if they have no value.
_ALWAYS_WRITTEN = (
    *("format", "version", "algorithm", "plugin_digest", "parameters", "lam", "sigma"),
    *(key for key in Conduct.model_fields if key not in _LATER_CONDUCT),
    *("periods", "cap", "horizon", "subpopulations"),
)
_WRITTEN_IF_GIVEN = (
    *_LATER_CONDUCT,
    *("populations", "factors", "time_unit", "names", "columns", "covariates"),
    *("threshold", "calibrated_patients", "calibrated_thresholds", "calibrated_parameter", "control", "level"),
    *("assumed", "failed_checks", "expected", "warnings"),
)


class SimulatedSubpopulation(Model):
    label: str
    cap: Whole | None = None
    leverage: Real  # stands for its features, whatever their units
    prevalence: Real | None = None


class Columns(Model):
    """What the measurements are called."""

    pre: list[str]
    outcome: str


class PlannedNames(Model):
    """What the plan's experiment calls things, as free text for reports."""

    endpoint: str | None = None
    units: str | None = None
    time_units: str | None = None


class PlannedCovariate(Model):
    name: str
    levels: list[str] | None = None  # of a column of categories, as the history had them. A trial may have others.


class DesignFile(Conduct):
    format: Literal[1, 2] = 2
    version: str | None = None  # of the program that wrote it
    algorithm: str = "syntax_plus"  # a built-in design, or the path of a plug-in from the file's folder
    parameters: dict[str, Any] = {}
    plugin_digest: str | None = None
    lam: Lambda = "estimated"
    sigma: AssumedSd = "estimated"

    # Verdicts come from a threshold, or hold an error rate to a level. Thresholds may have been calibrated for that.
    threshold: Real | None = None
    control: Control | None = None
    level: Annotated[Real, Field(gt=0, le=0.5)] | None = None
    calibrated_patients: list[Horizon] = []
    calibrated_thresholds: list[Real] = []
    calibrated_parameter: str | None = None  # or this one among the `parameters` may have been

    cap: Annotated[Whole, Field(ge=0)] | None = None
    horizon: Horizon | None = None
    periods: Whole | None = None
    time_unit: TimeUnit | None = None  # of every time in it, and of a log's times to an event
    names: PlannedNames | None = None
    columns: Columns | None = None
    covariates: list[PlannedCovariate] = []  # that the design adjusts for
    subpopulations: list[SimulatedSubpopulation] = []
    populations: Populations | None = None  # that the claims are about, in place of each subpopulation
    factors: dict[str, dict[str, str]] = {}  # each subpopulation's level. The table beside it has only numbers.

    # About the simulation.
    failed_checks: list[str] = []
    warnings: list[str] = []
    assumed: dict[str, Any] = {}  # its world
    expected: dict[str, Any] = {}  # what it found

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.sigma == "known":
            raise ValueError("give sigma as a number, or as estimated or separate")
        if self.sigma not in ("estimated", "separate") and not self.outcome.has_sigma:
            raise ValueError("only a continuous outcome has a sigma")
        if len(self.calibrated_patients) != len(self.calibrated_thresholds):
            raise ValueError("calibrated_patients and calibrated_thresholds differ in length")
        if self.columns and self.periods not in (None, len(self.columns.pre) + 1):
            raise ValueError(f"columns: with {self.periods} periods, `pre` needs one name fewer than that")
        return self

    @model_serializer(mode="wrap")
    def _without_unused_keys(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        stated: dict[str, Any] = dump(self)
        for key in _LATER_KEYS:
            if getattr(self, key) == type(self).model_fields[key].default:
                stated.pop(key, None)
        if self.interim and not self.interim.events and "interim" in stated:
            stated["interim"].pop("events", None)
        if isinstance(named := stated.get("populations"), dict):
            stated["populations"] = {name: _labels_alone(where) for name, where in named.items()}
        return stated

    @property
    def claim_column(self) -> str:
        """The column of a CSV or JSON file that says what a verdict is about."""
        return "population" if self.populations else "subpopulation"

    def stated(self) -> dict[str, Any]:
        """The keys and values for a planning run to write. No default is filled in."""
        given = self.model_dump(mode="json", include=self.model_fields_set)
        order = [*_ALWAYS_WRITTEN, *(key for key in _WRITTEN_IF_GIVEN if key in given)]
        return dict.fromkeys(order) | given


def _labels_alone(where: dict[str, list[str]]) -> dict[str, list[str]] | list[str]:
    return where["subpopulation"] if list(where) == ["subpopulation"] else where


def read_stated(path: PathLike) -> dict[str, Any]:
    """The keys and values in a design file of a format that this version knows."""
    stated = read_json(path)
    if not isinstance(stated, dict) or "format" not in stated or "algorithm" not in stated:
        raise InputError(f"{path} is not a design file; planning runs write them to designs/ in the results folder")
    if stated["format"] not in FORMATS:
        raise InputError(f"{path} has format {stated['format']!r}, which needs a newer version of this program")
    return stated
