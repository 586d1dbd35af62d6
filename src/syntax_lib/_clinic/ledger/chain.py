"""Entries, each of which carries the hash of the one before, and the first place where a chain of them breaks.

An entry's hash is the SHA-256 of its other seven fields, joined by line feeds, in UTF-8. Its number counts from 1, its
time is ISO 8601 in UTC, and the first entry's `previous` is 64 zeros. A fingerprint is an entry's number and the first
40 digits of its hash.
"""

import hashlib
import re
from collections.abc import Sequence
from typing import NamedTuple

from ..._core.support.errors import InputError

FIRST_PREVIOUS = b"0" * 64
_FINGERPRINT_DIGITS = 40
_FINGERPRINT = re.compile(rf"([1-9][0-9]{{0,11}})-[0-9a-f]{{{_FINGERPRINT_DIGITS}}}")


class Entry(NamedTuple):
    """Every field is the UTF-8 that was hashed, and none holds a line break."""

    number: bytes
    time: bytes
    user: bytes
    version: bytes
    kind: bytes
    body: bytes  # a JSON object
    previous: bytes
    hash: bytes

    @property
    def fingerprint(self) -> str:
        """Stands for this entry and all before it."""
        return f"{self.number.decode()}-{self.hash[:_FINGERPRINT_DIGITS].decode()}"


def hash_of(fields: Sequence[bytes]) -> bytes:
    return hashlib.sha256(b"\n".join(fields)).hexdigest().encode()


def linked(earlier: Sequence[Entry], *fields: str) -> Entry:
    """The next entry, with this time, user, version, kind and body."""
    previous = earlier[-1].hash if earlier else FIRST_PREVIOUS
    hashed = [b"%d" % (len(earlier) + 1), *(field.encode() for field in fields), previous]
    return Entry._make([*hashed, hash_of(hashed)])


def first_break(entries: Sequence[Entry], head: bytes) -> str | None:
    """`head` is the hash that the file keeps of its last entry."""
    previous = FIRST_PREVIOUS
    for n, entry in enumerate(entries, 1):
        if entry.previous != previous or entry.hash != hash_of(entry[:-1]) or entry.number != b"%d" % n:
            return _cause(entries, n, previous)
        previous = entry.hash
    if entries and head == previous:
        return None
    if after := [n for n, entry in enumerate(entries, 1) if entry.previous == head]:
        return f"entry {after[0]} was added by other means"
    if not entries:
        return "entry 1 was removed"
    return f"entry {len(entries) + 1} was removed, or entry {len(entries)} was changed"


def _cause(entries: Sequence[Entry], n: int, previous: bytes) -> str:
    """Why entry n does not follow the entry whose hash is `previous`."""
    entry = entries[n - 1]
    number = b"%d" % n
    if any(later.previous == previous for later in entries[n:]):
        return f"entry {n} was reordered"
    if entry.previous == previous:
        return f"entry {n} was changed"
    is_intact = entry.hash == hash_of(entry[:-1])
    if is_intact and entry.number == number and n > 1:  # so the one before has a new hash to fit its new content
        return f"entry {n - 1} was changed"
    was_renumbered = any(hash_of([b"%d" % m, *entry[1:-1]]) == entry.hash for m in range(n + 1, n + 1000))
    if entry.number != number or was_renumbered:
        return f"entry {n} was removed"
    return f"entry {n} was changed"


def check_fingerprint(entries: Sequence[Entry], fingerprint: str) -> int:
    """Returns the number of its entry."""
    match = _FINGERPRINT.fullmatch("".join(fingerprint.lower().split()))
    if not match:
        raise InputError(
            f"{fingerprint!r} is no fingerprint; that is an entry's number, a hyphen, and {_FINGERPRINT_DIGITS} of "
            "the characters 0-9 and a-f"
        )
    n = int(match[1])
    if n > len(entries):
        raise InputError(f"the end was cut off: the fingerprint is of entry {n}, and the last is entry {len(entries)}")
    if entries[n - 1].fingerprint != match[0]:
        raise InputError(
            f"the chain was rewritten at or before entry {n}, or the fingerprint is mistyped or of another trial: "
            f"that entry's is now {entries[n - 1].fingerprint}"
        )
    return n
