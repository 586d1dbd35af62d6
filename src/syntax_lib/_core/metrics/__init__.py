"""Metrics: what is measured in each simulated trial. A built-in one and a user's have the same form.

To add one, put its file in built_in/ and its name below. It then appears in the summary and the `measures` table, or
in the `size` table if it has SPREAD. One that asks only for totals is computed from the columns that shards already
have, and must work element by element.
"""

from importlib import import_module

from .metric import Metric, define

# Each is a file in built_in/. This is their order in tables.
_NAMES = (
    "fpr",
    "tpr",
    "treated_share",
    "family_wise_error",
    "false_discovery_rate",
    "benefit_share",
    "bias",
    "selected_bias",
    "rmse",
    "coverage",
    "undecided",
    "screened",
    "enrolled",
    "duration",
)
BUILT_IN: dict[str, Metric] = {name: define(name, import_module(f"{__name__}.built_in.{name}")) for name in _NAMES}
