"""A patient's covariates on their way into the ledger. The design file names them, and says which are categories."""

import re
from collections.abc import Sequence

import numpy as np

from ..._core.model.limits import MAX_COVARIATE_COLUMNS
from ..._core.support.errors import InputError, first_few, suggest
from ..._readers import Patients
from ..._readers.columns import column_key
from ..._readers.covariates import MAX_LEVELS
from ..._readers.numerals import MISSING_BUT_NONE
from ..._readers.text import is_slip, normalise, normalise_code
from ..live.design_file import PlannedCovariate
from .records import Covariates
from .state import State
from .terms import Terms
from .values import check_size, checked_text, parse_number

_EXPORTED = re.compile(r"patient|position|subpopulation|arm|p treatment|pre ?\d*|outcome|event|enrolled at|deadline")


def check_names(planned: Sequence[PlannedCovariate]) -> None:
    """Each needs a column of its own in an export."""
    keys = [column_key(checked_text(covariate.name, "a covariate's name")) for covariate in planned]
    for covariate, key in zip(planned, keys, strict=True):
        if keys.count(key) > 1 or _EXPORTED.fullmatch(key):
            raise InputError(f"the covariate {covariate.name!r} has the name of another column of the log; rename it")


def _planned(terms: Terms, name: str) -> PlannedCovariate:
    covariates = terms.settings.covariates
    for covariate in covariates:
        if column_key(covariate.name) == column_key(name):
            return covariate
    hint = suggest(name, [covariate.name for covariate in covariates]) if covariates else "it was opened without any"
    raise InputError(f"{name!r} is no covariate of this trial; {hint}")


def parse_covariates(terms: Terms, typed: Sequence[str]) -> Covariates:
    """From texts such as "age=61"."""
    values: Covariates = {}
    for text in typed:
        name, has_value, value = _split(terms, text)
        if not has_value:
            raise InputError(f"--covariate {text!r}: write it as NAME=VALUE")
        covariate = _planned(terms, name)
        if covariate.name in values:
            raise InputError(f"--covariate gives {covariate.name!r} twice")
        if covariate.levels is None:
            values[covariate.name] = parse_number(value, f"--covariate {covariate.name}")
        else:
            values[covariate.name] = None if normalise(value) in MISSING_BUT_NONE else value
    return values


def _split(terms: Terms, text: str) -> tuple[str, str, str]:
    """A name such as "age>=65" has an equals sign of its own."""
    for covariate in terms.settings.covariates:
        if text.startswith(f"{covariate.name}="):
            return covariate.name, "=", text[len(covariate.name) + 1 :]
    return text.partition("=")


def covariates_in(terms: Terms, file: Patients) -> list[Covariates]:
    """For each of the file's patients."""
    rows: list[Covariates] = [{} for _ in file.ids]
    if file.covariate_values is None:
        return rows
    for covariate, values in zip(file.covariates, file.covariate_values.T, strict=True):
        planned = _planned(terms, covariate.name)
        if covariate.levels and planned.levels is None:
            raise InputError(
                f"the covariate {planned.name!r} is a number in this trial, and the file has {covariate.levels[0]!r}"
            )
        for i in np.flatnonzero(~np.isnan(values)):
            rows[i][planned.name] = covariate.levels[int(values[i])] if covariate.levels else float(values[i])
    return rows


def checked_covariates(state: State, patient: str, given: Covariates) -> Covariates:
    """One for each of the trial's, with None if it is not given. A known category is spelt as before."""
    values: Covariates = {}
    for covariate in state.terms.settings.covariates:
        value = given.get(covariate.name)
        if value is not None and isinstance(value, str) == (covariate.levels is None):
            raise ValueError(f"the covariate {covariate.name!r} is of the wrong kind")
        if isinstance(value, str):
            value = checked_text(value, f"the {covariate.name!r} of patient {patient!r}")
            value = state.levels[covariate.name].get(normalise_code(value), value)
            if value.startswith("#"):
                raise InputError(f"patient {patient!r}: {value!r} would read as an error of a spreadsheet")
        else:
            check_size(patient, [value])
        values[covariate.name] = value
    return values


def check_room_for_levels(state: State) -> None:
    """Beyond these limits the ledger could never be analysed again."""
    for name, levels in state.levels.items():
        if len(levels) > MAX_LEVELS:
            raise InputError(f"the covariate {name!r} would have more than {MAX_LEVELS} categories; merge some")
    if sum(state.covariate_widths.values()) > MAX_COVARIATE_COLUMNS:
        raise InputError(f"the covariates would need more than {MAX_COVARIATE_COLUMNS} slopes; merge some categories")


def doubts_about_levels(state: State, counts_before: dict[str, int]) -> list[str]:
    """A new category looks like a slip if the plan lists the categories, or if it is spelt nearly as another."""
    doubts = []
    for covariate in state.terms.settings.covariates:
        levels = list(state.levels.get(covariate.name, {}).items())
        for n in range(counts_before.get(covariate.name, 0), len(levels)):
            key, level = levels[n]
            alike = [other for other_key, other in levels[:n] if is_slip(key, other_key)]
            if others := alike or covariate.levels:
                doubts.append(f"{level!r} would be a new category of {covariate.name!r}, beside {_names(others)}")
    return doubts


def _names(levels: Sequence[str]) -> str:
    return first_few(map(repr, levels))
