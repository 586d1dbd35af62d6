"""An environment as a config file or `simulate` gives it: the core's settings, and the files to take the rest from."""

import math
import numbers
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, WithJsonSchema, model_validator

from ..._core.environments.settings import EnvironmentSettings
from ..._core.model.limits import MAX_SUBPOPULATIONS
from ..._core.support.validation import Model, Whole, as_number
from ..layout import Layout, PanelLayout
from ..populations import Populations

_FACTOR_MODEL_KEYS = ("factors", "factor_effects", "feature_response", "scale_feature_effects", "baseline_scale")
_KEYS_FROM_HISTORY = (
    *("periods", "noise_sd", "noise_spread", "noise_df", "patient_correlation", "correlation_structure"),
    *("control_rate", "control_median"),
)
# The keys that have a meaning for one type of outcome alone.
_KEYS_OF_OUTCOME = {
    "continuous": ("noise_sd", "assumed_sd", "noise_spread", "noise_df"),
    "binary": ("control_rate", "rates_per"),
    "time_to_event": ("control_median", "final_events"),
}


class _TableFile(Model):
    file: Path
    """The [table](../docs/reference/input-files.md)."""


class Panel(PanelLayout, _TableFile):  # the last base's keys come first in the reference
    """A table of historical means."""


class History(Layout, _TableFile):
    """The patients of an earlier trial or a registry."""

    fewest_rows: Annotated[Whole, Field(ge=2)] = 20
    """In a history, a subpopulation with fewer usable rows than this draws on the rows of all."""

    @model_validator(mode="before")
    @classmethod
    def _file_alone(cls, data: Any) -> Any:
        return {"file": data} if isinstance(data, str | Path) else data


def _count_or_table(value: Any) -> int | Path:
    if isinstance(value, dict) and list(value) == ["file"]:
        value = value["file"]
    if isinstance(value, Path) or (isinstance(value, str) and re.search(r"\.[A-Za-z]+$", value)):
        return Path(value)
    count = as_number(value) if isinstance(value, numbers.Real | str) else math.nan
    if not 1 <= count <= MAX_SUBPOPULATIONS or count % 1:
        raise ValueError(f"should be a whole number from 1 to {MAX_SUBPOPULATIONS}, or the name of a table file")
    return int(count)


class EnvironmentEntry(EnvironmentSettings):
    """A simulated world, and how recruitment works in it. The defaults are the paper's `diminishing`."""

    subpopulations: Annotated[
        int | Path, PlainValidator(_count_or_table), WithJsonSchema({"type": ["integer", "string", "object"]})
    ] = 25  # type: ignore[assignment]
    """How many there are, or the path of [a table of them](../docs/reference/input-files.md)."""
    panel: Panel | None = None
    """Each trial takes a random window of `periods` consecutive times of this panel as its baselines."""
    history: History | None = None
    """Simulated patients are [rows of this file](../docs/statisticians/planning.md#describe-the-patients), with the
    effect added."""
    populations: Populations | None = None
    """Make the claims about [these populations](../docs/statisticians/planning.md#choose-the-claims-and-the-level), as
    in `{women: {sex: female}}`. `by_factor` gives everyone, and each level of each factor. Default: each
    subpopulation."""
    plugin: Path | None = None
    """A Python file whose `draw` function makes [the world](../docs/researchers/extending.md#a-world)."""

    @property
    def from_files(self) -> bool:
        return self.panel is not None or self.history is not None or isinstance(self.subpopulations, Path)

    @property
    def needs_median(self) -> str | None:
        """What to tell a user who gives no control_median, if times have a unit here."""
        if self.follow_up:
            return "follow_up needs control_median, in the same units of time"
        return "final_events needs control_median, in the units of accrual_rate" if self.final_events else None

    def relevant_keys(self) -> list[str]:
        """The settings that matter for this kind of environment."""
        unused = self._unused_keys()
        return [key for key in type(self).model_fields if key not in unused]

    def _unused_keys(self) -> dict[str, str]:
        """The other settings, each with the reason that the user is given."""
        idle: list[str] = []
        if self.panel or self.history or self.plugin:
            idle += _FACTOR_MODEL_KEYS
        if self.from_files:
            idle.append("features")
        if not self.plugin:
            idle.append("parameters")
        idle.append("control_rate" if self.panel else "rates_per")
        from_history = list(_KEYS_FROM_HISTORY)
        if self.from_files and isinstance(self.subpopulations, int):
            idle.append("subpopulations")
            from_history.append("subpopulations")

        reasons = dict.fromkeys(idle, "has no effect in this kind of environment")
        if self.history:
            reasons |= dict.fromkeys(from_history, "comes from the rows of the history, so leave it out")
        for outcome_type, keys in _KEYS_OF_OUTCOME.items():
            if outcome_type != self.outcome_type:
                reasons |= dict.fromkeys(keys, f"has no meaning for outcome_type {self.outcome_type}")
        if self.assumed_sd == "separate":  # it also chooses the test of a time to an event
            reasons.pop("assumed_sd", None)
        return reasons

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        problems = [*self._unused_key_problems(), *self._outcome_problems(), *self._source_problems()]
        if self.correlation_structure == "exchangeable" and self.patient_correlation * (1 - self.periods) >= 1:
            problems.append(f"patient_correlation must be above -1/{self.periods - 1} for {self.periods} periods")
        if problems:
            raise ValueError("; ".join(problems))
        if not self.outcome.has_sigma and self.assumed_sd != "separate":
            self.assumed_sd = "estimated"
        return self

    def _unused_key_problems(self) -> Iterator[str]:
        given = set(self.model_fields_set)
        if self.assumed_sd == "estimated":  # which is true of every outcome without a sigma
            given.discard("assumed_sd")
        for key, reason in sorted(self._unused_keys().items()):
            if key in given:
                yield f"{key} {reason}"

    def _outcome_problems(self) -> Iterator[str]:
        if self.outcome.is_binary and self.patient_correlation < 0:
            yield "patient_correlation must not be negative for a binary outcome"
        for key in ("max_duration", "final_events"):
            if getattr(self, key) and not self.accrual_rate:
                yield f"{key} needs accrual_rate, which puts the patients on the calendar"
        if self.outcome.is_censored:
            if self.panel:
                yield "a panel holds means or rates, so it cannot give a time to event"
            if self.accrual_rate and not (self.follow_up or self.final_events):
                yield "accrual_rate needs follow_up for a time to event, since that says when an outcome is known"
            if self.needs_median and not (self.control_median or self.plugin or self.from_files):  # a table may give it
                yield self.needs_median

    def _source_problems(self) -> Iterator[str]:
        if self.plugin and self.from_files:
            yield "use a plugin or tables, not both"
        if self.history and self.panel:
            yield "use a history or a panel, not both"
        lacks_sd = self.outcome.has_sigma and "noise_sd" not in self.model_fields_set
        if self.from_files and not self.history and lacks_sd:
            yield "noise_sd is required with a panel or a table, in the outcome's units"
