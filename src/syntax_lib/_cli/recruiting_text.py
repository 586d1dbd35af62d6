"""The tables that recruiters are shown, by `syntax next`, `syntax trial enrol` and `syntax trial status`."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from .._clinic.live.answer import Answer
from .._clinic.live.committee import TextTable
from .._clinic.live.wording import effect_style, number

_HEADINGS = {"subpopulation": "subgroup", "std_error": "SE", "followed_to": "followed to", "wanted_to": "wanted to"}


def table_of(columns: Mapping[str, list[Any]], *left_out: str) -> TextTable | None:
    """Without the columns that are empty, and None if all are."""
    shown = {key: values for key, values in columns.items() if key not in left_out and set(values) - {None}}
    if not shown:
        return None
    style = effect_style(columns.get("std_error", ()))

    def text(key: str, value: Any) -> str:
        if value is None:
            return "-"
        if key in ("estimate", "std_error"):
            return format(value, style)
        return number(value) if key == "p_treatment" else str(value)

    texts = [[text(key, value) for value in values] for key, values in shown.items()]
    words = [i for i, values in enumerate(shown.values()) if any(isinstance(value, str) for value in values)]
    return TextTable([_HEADINGS.get(key, key) for key in shown], list(zip(*texts, strict=True)), words)


def outstanding_table(status: Answer) -> TextTable | None:
    rows = [asdict(patient) for patient in status.findings.outstanding]
    return table_of({key: [row[key] for row in rows] for key in rows[0]}) if rows else None
