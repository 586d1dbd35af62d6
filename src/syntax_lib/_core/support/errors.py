"""The error that users see in place of a traceback, and the phrases that messages share."""

from collections.abc import Iterable
from difflib import get_close_matches
from itertools import islice


class InputError(ValueError):
    """A config, table, plug-in or argument is wrong. The message names the cause and the place."""


def suggest(word: str, valid: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest valid one, or else the first few."""
    names = list(valid)
    if nearest := get_close_matches(word.casefold(), names, n=1):
        return f"did you mean {nearest[0]!r}?"
    return f"choose from {first_few(names, most=25)}"


def listing(items: Iterable[object], conjunction: str = "and") -> str:
    *first, last = map(str, items)
    return f"{', '.join(first)} {conjunction} {last}" if first else last


def first_few(items: Iterable[str], most: int = 5, separator: str = ", ") -> str:
    shown = list(islice(items, most + 1))
    if len(shown) > most:
        shown[most] = "..."
    return separator.join(shown)
