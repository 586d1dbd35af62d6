"""The columns of a subpopulations table that give each its own rate or median without treatment."""

import re
from difflib import get_close_matches

import numpy as np

from .._core.support.validation import MAX_MAGNITUDE
from .columns import column_key
from .table import Table

CONTROL_COLUMNS = {"control_rate": "binary", "control_median": "time_to_event"}  # with the outcome type of each

# The settings of an environment that someone might try to give for each subpopulation.
_SETTINGS = (
    *("noise_sd", "assumed_sd", "noise_spread", "noise_df", "patient_correlation", "baseline_scale", "drift"),
    *("effect_mean", "effect_sd", "effect_share", "minimum_effect", "adherence", "dropout"),
    *("allocation_ratio", "accrual_rate", "follow_up", "outcome_delay", *CONTROL_COLUMNS),
)
_AS_FRACTION = "write each rate as a fraction, such as 0.05 for 5%"
_PER_MANY = re.compile(r"%|‰|\bper|\bpct|100")
_CONTROL = r"(?:control|ctrl|placebo|untreated)"
_LOOKS_LIKE = {
    "control_rate": re.compile(rf"{_CONTROL}.*(?:rate|risk)|(?:rate|risk).*{_CONTROL}|^(?:baseline|event) rate$"),
    "control_median": re.compile(rf"{_CONTROL}.*median|median.*{_CONTROL}|^median survival"),
    "noise_sd": re.compile(r"^(?:outcome )?(?:sd|sigma|standard deviation)$"),
}


def read_control_column(table: Table, name: str, column: str) -> np.ndarray:
    """A value for each row."""
    if name == "control_median":
        medians = table.numbers(column)
        table.refuse_where(medians <= 1 / MAX_MAGNITUDE, column, "is not a time above 0")
        return medians
    if _PER_MANY.search(column):
        raise table.header_error(f"column {table.names[column]!r} seems to hold percentages; {_AS_FRACTION}")
    table.refuse_where(["%" in cell for cell in table.cells[column]], column, f"is a percentage; {_AS_FRACTION}")
    rates = table.numbers(column)
    table.refuse_where((rates <= 0) | (rates >= 1), column, f"is not above 0 and below 1; {_AS_FRACTION}")
    return rates


def warn_if_like_setting(table: Table, column: str) -> None:
    """For a feature of numbers. It is no error, since a feature may have any name."""
    setting = _setting_like(column)
    if setting is None:
        return
    advice = f"Only the environment's `{setting}` does, for all subgroups alike"
    if setting in CONTROL_COLUMNS:
        advice = f"A new plan takes each subgroup's own from a column called {setting}"
    table.warn(f"column {table.names[column]!r} is read as a feature, and does not set {setting}. {advice}")


def _setting_like(column: str) -> str | None:
    words = " ".join(re.findall(r"[a-z0-9]+", re.sub(r"[(\[].*", "", column)))
    settings = {column_key(name): name for name in _SETTINGS}
    if near := get_close_matches(words, settings, n=1, cutoff=0.9):
        return settings[near[0]]
    return next((setting for setting, pattern in _LOOKS_LIKE.items() if pattern.search(words)), None)
