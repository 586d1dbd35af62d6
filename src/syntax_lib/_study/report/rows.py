"""Sorting and grouping the rows of a summary."""

from collections.abc import Callable, Hashable, Iterable
from typing import TypeGuard, TypeVar

from ..storage import Row

_Key = TypeVar("_Key", bound=Hashable)
_Row = TypeVar("_Row")


def grouped(rows: Iterable[_Row], key: Callable[[_Row], _Key]) -> dict[_Key, list[_Row]]:
    """The groups come in the order of their first rows."""
    groups: dict[_Key, list[_Row]] = {}
    for row in rows:
        groups.setdefault(key(row), []).append(row)
    return groups


def is_number(lam: str | None) -> TypeGuard[str]:
    """Whether a lambda is a fixed number, as opposed to a word such as `oracle`."""
    return lam is not None and not lam.isalpha()


def by_lambda(rows: Iterable[Row]) -> list[Row]:
    """The rows whose lambda is a number, from the smallest up."""
    return sorted((row for row in rows if is_number(row["lambda"])), key=lambda row: float(row["lambda"]))
