"""Measurements and text on their way into the ledger. What is stored stays, so it is checked first."""

import math
import unicodedata

import numpy as np

from ..._core.support.errors import InputError
from ..._core.support.validation import MAX_MAGNITUDE, as_number
from ..._readers.numerals import MISSING
from ..._readers.text import tidy
from .records import Covariates, Pre, Result
from .state import State
from .terms import Terms

_TRUTH = {"yes": 1.0, "true": 1.0, "no": 0.0, "false": 0.0}


def checked_text(text: str, what: str) -> str:
    """An id or a reason, as it is stored."""
    clean = tidy(text)
    if not clean or any(unicodedata.category(letter) in ("Cc", "Cs") for letter in clean):
        raise InputError(f"{what} must be printable text, not {text!r}")
    return clean


def parse_number(text: str, flag: str) -> float | None:
    """None for a word that stands for a missing value."""
    word = text.strip().casefold()
    if word in MISSING:
        return None
    try:
        return float(as_number(word.replace("\u2212", "-")))
    except (ValueError, OverflowError) as error:
        raise InputError(f"{flag} {text!r}: {error}") from None


def parse_pre(text: str | None) -> Pre:
    return [parse_number(part, "--pre") for part in text.split(",")] if text else []


def parse_outcome(terms: Terms, text: str) -> float | None:
    word = text.strip().casefold()
    if terms.settings.outcome.is_binary and word in _TRUTH:
        return _TRUTH[word]
    return parse_number(text, "--outcome")


def none_for_nan(values: np.ndarray) -> Pre:
    return [None if math.isnan(value) else value for value in values.tolist()]


def agree(one: float | str | None, other: float | str | None) -> bool:
    """A spreadsheet keeps 15 digits."""
    if isinstance(one, float | int) and isinstance(other, float | int):
        return math.isclose(one, other, rel_tol=1e-13)
    return one == other


def baseline_in_words(terms: Terms, values: Pre | Covariates) -> list[str]:
    """Each under the plan's name, so that a user sees two that were swapped."""
    if not isinstance(values, dict):
        values = {terms.names.baseline_value(t): value for t, value in enumerate(values)}
    return [f"{name} {_as_typed(value)}" for name, value in values.items()]


def _as_typed(value: float | str | None) -> str:
    if value is None:
        return "missing"
    return value if isinstance(value, str) else f"{value:.15g}"


def result_in_words(terms: Terms, result: Result) -> str:
    names = terms.names
    if result.outcome is None:
        return str(result)
    if terms.is_censored:
        ending = "an event at" if result.event else "no event by"
        time = f"{result.outcome:.15g} {names.time_unit}" if names.time_unit else f"time {result.outcome:.15g}"
        return f"{ending} {time}, and withdrawn" if result.withdrawn else f"{ending} {time}"
    return f"{names.endpoint} {result} {names.units}" if names.units else f"{names.endpoint} {result}"


def check_size(patient: str, values: Pre) -> None:
    for value in values:
        if value is not None and not abs(value) <= MAX_MAGNITUDE:
            raise InputError(f"patient {patient!r}: {value:g} is not a number within the limit of {MAX_MAGNITUDE:g}")


def checked_pre(state: State, patient: str, pre: Pre) -> Pre:
    """No values at all stand for missing ones."""
    check_size(patient, pre)
    count = len(pre) if state.pre_count is None else state.pre_count
    if pre and len(pre) != count:
        names = state.terms.names.baseline if state.terms.settings.columns else ()
        planned = f" ({', '.join(names)})" if names else ""
        raise InputError(
            f"patient {patient!r} has {len(pre)} pre-treatment values, and this trial takes {count}{planned}. "
            "Leave the place of a missing one empty"
        )
    return pre or [None] * count


def check_result(terms: Terms, patient: str, result: Result) -> None:
    check_size(patient, [result.outcome])
    if problem := _problem_with(terms, result):
        raise InputError(f"patient {patient!r}: {problem}")


def _problem_with(terms: Terms, result: Result) -> str | None:
    outcome = result.outcome
    if outcome is None:
        return None if result.event is None else "an event or a censoring needs its time, as the outcome"
    if terms.is_censored:
        if result.event is None:
            return "say how the time ended, with --event or --censored, or in a file with a column of events"
        return f"{outcome:g} is negative, so it is no time to an event" if outcome < 0 else None
    if result.event is not None:
        return f"the outcome of this trial is {terms.settings.outcome_type}, so it has no events or censoring"
    if result.withdrawn:
        return "give either an outcome or a withdrawal"
    if terms.settings.outcome.is_binary and outcome not in (0, 1):
        return f"the outcome of this trial is binary, so it is 1 or 0, not {outcome:g}"
    return None
