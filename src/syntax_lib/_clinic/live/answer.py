"""What a command returns, before it is printed or made into a table."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..._core.support.remarks import Remarks
from ..._study.answers import answer_table
from ..._study.storage import Row

if TYPE_CHECKING:
    import pyarrow as pa

# JSON has no infinite number, so an unbounded end is the text that most languages parse as one.
_INFINITIES = {np.inf: "Infinity", -np.inf: "-Infinity"}


def _spelled(items: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    return {key: _INFINITIES.get(value, value) if isinstance(value, float) else value for key, value in items}


class Setting(NamedTuple):
    """One that an answer reports as used."""

    name: str
    value: Any
    source: str | None = None  # "given" or "estimated", for one that can be either


@dataclass
class Answer:
    columns: dict[str, list[Any]]  # with None for a missing value
    settings: list[Setting]
    remarks: Remarks
    findings: Any = None  # a dataclass about the trial as a whole, if the command has one
    lead: Sequence[str] = ()  # the answer in a sentence or two, with which a terminal opens

    @property
    def rows(self) -> list[Row]:
        return [dict(zip(self.columns, row, strict=True)) for row in zip(*self.columns.values(), strict=True)]

    @property
    def metadata(self) -> dict[str, Any]:
        """All but the table, under the keys of the JSON output."""
        settings = {}
        for setting in self.settings:
            settings[setting.name] = setting.value
            if setting.source:
                settings[f"{setting.name}_source"] = setting.source
        findings = asdict(self.findings, dict_factory=_spelled) if self.findings else {}
        return {"settings": settings, **findings, "notes": self.remarks.notes, "warnings": self.remarks.warnings}

    def to_json(self) -> str:
        rows = [_spelled(row.items()) for row in self.rows]
        return json.dumps(self.metadata | {"rows": rows}, indent=1, ensure_ascii=False, allow_nan=False) + "\n"

    def to_arrow(self) -> "pa.Table":
        return answer_table(self.columns, self.metadata, self.remarks)


def one_row(**values: Any) -> dict[str, list[Any]]:
    return {name: [value] for name, value in values.items()}


def finite_or_none(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
