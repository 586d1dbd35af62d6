"""How users say that their files are arranged."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias

import numpy as np
from pydantic import BeforeValidator, Field, ValidationError, WithJsonSchema, model_validator

from .._core.support.errors import InputError
from .._core.support.validation import Model, Several, Word, describe
from .columns import column_key
from .grids import cell_text


def _as_text(value: Any) -> Any:
    """From Python, a value of a cell may come as a number, a truth value or a date."""
    if isinstance(value, list | tuple | dict | set):
        return value  # for pydantic to refuse
    if isinstance(value, np.generic):
        value = value.item()
    return str(cell_text(value))


def _as_list(value: Any) -> Any:
    return list(value) if isinstance(value, list | tuple | set) else [value]


_Column = Annotated[str, Field(pattern=r"\S")]
_Value = Annotated[str, BeforeValidator(_as_text), WithJsonSchema({"type": ["string", "number", "boolean", "null"]})]
_Values = Annotated[list[_Value], BeforeValidator(_as_list)]
_Columns = Annotated[list[_Column], BeforeValidator(_as_list)]

_EXCLUSIVE_ROLES = (
    *("patient", "arm", "outcome", "start", "event", "censored"),
    *("visit", "value", "frequency", "pre", "covariates"),
)


class _Arrangement(Model):
    sheet: _Column | None = None
    """The sheet of a workbook to read, if several have the columns."""
    where: dict[_Column, Several[_Value]] = {}
    """Read only the rows that have, in each of these columns, the value or one of the values given."""
    missing: _Values = []
    """Codes that stand for a missing value, such as -99 or UNK."""

    def __hash__(self) -> int:
        """So that a sweep can cache what it reads, and read each file once."""
        return hash(self.model_dump_json())


class Layout(_Arrangement):
    """How a file of patients is arranged. A column that is not named here is looked for under its key's own name."""

    missing: Annotated[list[dict[_Column, _Values] | _Value], BeforeValidator(_as_list)] = []  # type: ignore[assignment]
    """Codes for a missing value, such as `[-99, UNK]`. A layout may give them by column, as in `{grade: 99}`."""
    patient: _Column | None = None
    """The column of patient ids. Without one, the rows are numbered."""
    subpopulation: Several[_Column] | None = None
    """The columns whose combinations are the subpopulations."""
    arm: _Column | None = None
    """The column of arms."""
    control: Several[_Value] | None = None
    """The value of `arm` that is the control. Several values are pooled."""
    treatment: Several[_Value] | None = None
    """The value of `arm` that is the treatment. Several values are pooled, and other arms are left out."""
    pre: _Columns | None = None
    """The columns of pre-treatment values, earliest first. Default: `pre_1`, `pre_2` and so on."""
    covariates: _Columns | None = None
    """Other baseline columns to adjust for. Text and value labels are categories, and anything else is a number."""
    categorical: _Columns | None = None
    """The covariates whose numbers stand for categories, such as numbered sites."""
    outcome: _Column | None = None
    """The column of outcomes, or of times to an event."""
    start: _Column | None = None
    """The column of dates or numbers from which a time is counted. `outcome` then holds its end."""
    response: Several[_Value] | None = None
    """The values of a binary outcome that count as 1. With `event`, the values there that count as an event."""
    event: _Column | None = None
    """For a time to event, the column that is 1 for an event and 0 for a censored time."""
    censored: _Column | None = None
    """In place of `event`, the column that is 0 for an event and 1 or more for a censored time."""
    visit: _Column | None = None
    """The column of visits, if a patient has a row for each."""
    value: _Column | None = None
    """With `visit`, the column of measurements. `pre` and `outcome` then name visits."""
    position: _Column | None = None
    """The column that gives the order of enrolment, as numbers or as dates and times."""
    enrolled: _Column | None = None
    """The column of times of enrolment, as numbers or dates."""
    p_treatment: _Column | None = None
    """The column of probabilities with which the patients were randomised to treatment."""
    frequency: _Column | None = None
    """The column that says how many patients a row stands for."""
    recode: dict[_Column, dict[_Value, _Value]] = {}
    """What cells of these columns mean, as in `{falls: {None: 0}}`. `""` is an empty cell."""
    pending: dict[_Column, Several[_Value]] = {}
    """A row with one of these values has no outcome yet, whatever its cell holds."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        problems = []
        if self.event and self.censored:
            problems.append("give event or censored, not both")
        if self.response and self.censored:
            problems.append("response names the values of event that count as an event, so use event, not censored")
        if self.value and not (self.visit and self.outcome):
            problems.append("value needs visit, the column of visits, and outcome, the visit that is the outcome")
        if self.frequency and (self.patient or self.visit):
            problems.append("with frequency a row stands for many patients, so it has no patient or visit")
        if self.has_arm_in_visit and (self.value or not (self.control and self.treatment)):
            problems.append(
                "the visits can name the arms only if control and treatment each give a visit, and each measurement "
                "has a column of its own. Otherwise copy the arm into a new column, and call a visit the same in both"
            )
        covariates = set(map(column_key, self.names_for("covariates")))
        for name in self.names_for("categorical"):
            if column_key(name) not in covariates:
                problems.append(f"{name!r} is given as categorical, so list it under covariates too")
        problems += self._names_given_twice()
        if problems:
            raise ValueError("; ".join(problems))
        return self

    @property
    def has_arm_in_visit(self) -> bool:
        """REDCap puts the arm in the name of each event."""
        return bool(self.arm and self.visit and column_key(self.arm) == column_key(self.visit))

    def names_for(self, role: str) -> list[str]:
        """The columns that a key names, whether it takes one or several."""
        given = getattr(self, role)
        return [given] if isinstance(given, str) else given or []

    def names_visits(self, role: str) -> bool:
        """Whether a key names visits in place of columns."""
        return bool(self.value) and role in ("pre", "outcome")

    def _names_given_twice(self) -> Iterator[str]:
        factors = set(map(column_key, self.names_for("subpopulation")))
        role_of: dict[str, str] = {}
        for role in _EXCLUSIVE_ROLES:
            if role == "visit" and self.has_arm_in_visit:
                continue
            for name in self.names_for(role):
                key = column_key(name)
                if key in role_of:
                    yield f"{name!r} is given for {role_of[key]} and again for {role}"
                elif key in factors and role not in ("pre", "covariates"):  # a baseline may define subpopulations too
                    yield f"{name!r} is given for subpopulation and again for {role}"
                role_of[key] = role


class PanelLayout(_Arrangement):
    """How a table of historical means is arranged, and which part of it is used."""

    subpopulation: Several[str] = ["subpopulation"]
    """The columns that identify a subpopulation."""
    time: str | None = None
    """The time column of a long table. Leave it and `outcome` out for a wide one."""
    outcome: str | None = None
    """The outcome column of a long table."""
    exclude: dict[_Column, Several[_Value]] = {}
    """Leave out the rows that have one of these values in one of these columns."""
    totals: Word[Literal["keep", "drop"]] | None = None
    """Whether to `keep` or `drop` rows such as `Both sexes` and `All ages`. Default: keep them, with a warning."""
    times: Several[_Value] | None = None
    """The times to use, earliest first. Default: all, in the order that their labels show."""
    first_time: _Value | None = None
    """The earliest time to use."""
    last_time: _Value | None = None
    """The latest time to use."""
    gaps: Word[Literal["drop_times", "drop_subpopulations"]] | None = None
    """`drop_times` or `drop_subpopulations` that lack a cell. Default: the times, unless most would go."""


LayoutSource: TypeAlias = Layout | Mapping[str, Any] | str | os.PathLike[str] | None


def load_layout(source: LayoutSource = None, **overrides: Any) -> Layout:
    """A layout from a mapping or a YAML or JSON file. Overrides that are not None, such as flags, replace its keys."""
    given = {key: value for key, value in overrides.items() if value is not None}
    if isinstance(source, Layout):
        data = source.model_dump(include=set(Layout.model_fields), exclude_unset=True)
    elif source is None or isinstance(source, Mapping):
        data = dict(source or {})
    elif isinstance(source, str | os.PathLike):
        return _layout_file(Path(source), given)
    else:
        raise InputError(f"layout: expected a mapping or the path of a file, not {type(source).__name__}")
    try:
        return Layout.model_validate(data | given)
    except ValidationError as error:
        mistakes = []
        for place, cause in describe(error, Layout):
            keys = ".".join(map(str, place))
            mistakes.append(f"{keys}: {cause}" if keys else cause)
        raise InputError("in the layout, " + "\n".join(mistakes)) from None


def _layout_file(path: Path, given: dict[str, Any]) -> Layout:
    from .yaml_files import Layers  # only those who have a layout file wait for the YAML parser

    file = Layers()
    file.add_file(path)
    try:
        layout = Layout.model_validate(file.data | given)
    except ValidationError as error:
        for place, cause in describe(error, Layout):
            if not place:
                file.mistakes.append(f"{path}: {cause}")
            elif place[0] in given:
                file.mistakes.append(f"{place[0]}: {cause}")
            else:
                file.report(place, cause)
    if file.mistakes:
        raise InputError("\n".join(file.mistakes))
    return layout
