"""Phrases that the ledger's messages share."""

from collections.abc import Sequence
from datetime import datetime

_MOST_LISTED = 50


def listed(items: Sequence[str], separator: str = ", ") -> str:
    """All that a user could check by eye, and a count of the rest."""
    rest = len(items) - _MOST_LISTED
    shown = separator.join(items[:_MOST_LISTED])
    return f"{shown}{separator}and {rest:,} more" if rest > 0 else shown


def number_of(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def occasion(look: int | None) -> str:
    return f"look {look}" if look else "the final analysis"


def to_the_minute(time: datetime) -> str:
    return f"{time:%Y-%m-%d %H:%M}"
