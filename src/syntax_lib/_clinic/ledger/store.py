"""The SQLite file. A command is one transaction, so it is stored whole or not at all.

`PRAGMA user_version` has its format. The table `entries` has the fields of `chain.Entry`. The table `trial` has the
`seed`, and the hash of the last entry as `head`.

A ledger of format 2 opens as it is, and keeps that format. It has no covariates and no `fills_each_gap`, so that unless
its design is sequential, one gap still costs a patient all their pre-treatment values.
"""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from ..._core.support.atomic import atomic
from ..._core.support.errors import InputError
from .chain import Entry

FILE = "ledger.sqlite"
FORMAT = 3
_APPLICATION = 0x53594E54  # "SYNT"
_WAIT_SECONDS = 300
_SCHEMA = f"""
PRAGMA application_id = {_APPLICATION};
PRAGMA user_version = {FORMAT};
CREATE TABLE entries (number INTEGER PRIMARY KEY, {", ".join(f"{name} TEXT NOT NULL" for name in Entry._fields[1:])});
CREATE TABLE trial (seed TEXT NOT NULL, head TEXT NOT NULL);
"""
_ADVICE = {
    sqlite3.SQLITE_BUSY: "another command has held it for minutes, so try again later",
    sqlite3.SQLITE_FULL: "make room on the disk, and give the command again",
    sqlite3.SQLITE_IOERR: "check the disk and its free space, and give the command again",
    sqlite3.SQLITE_READONLY: "this command needs leave to write to the file and its folder",
    sqlite3.SQLITE_CANTOPEN: "check the folder's permissions and free space",
}


class Stored(NamedTuple):
    entries: list[Entry]  # append to it to store more
    seed: bytes
    head: bytes


def _select(database: sqlite3.Connection, columns: Sequence[str], source: str) -> sqlite3.Cursor:
    """As bytes, whatever an edit has put there."""
    as_bytes = ", ".join(f"CAST(ifnull({name}, 0) AS BLOB)" for name in columns)
    return database.execute(f"SELECT {as_bytes} FROM {source}")


def _append(database: sqlite3.Connection, entries: Sequence[Entry]) -> None:
    rows = ([field.decode() for field in entry] for entry in entries)
    database.executemany(f"INSERT INTO entries VALUES ({', '.join('?' * len(Entry._fields))})", rows)
    database.execute("UPDATE trial SET head = ?", [entries[-1].hash.decode()])
    written = _select(database, Entry._fields, f"entries WHERE number >= {int(entries[0].number)} ORDER BY number")
    if written.fetchall() != list(entries) or _select(database, ["head"], "trial").fetchall() != [(entries[-1].hash,)]:
        raise sqlite3.DatabaseError("the new entries do not read back as they were written, so none was kept")


@contextmanager
def _connected(path: Path, mode: str) -> Iterator[sqlite3.Connection]:
    """Closing rolls back what was not committed."""
    try:
        address = f"{path.absolute().as_uri()}?mode={mode}"
        with closing(sqlite3.connect(address, _WAIT_SECONDS, isolation_level=None, uri=True)) as database:
            # The commit is the removal of the journal, and only these settings wait for that to reach the disk.
            database.executescript("PRAGMA synchronous = EXTRA; PRAGMA fullfsync = ON")
            yield database
    except sqlite3.Error as error:
        primary_code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        advice = _ADVICE.get(primary_code, "it is damaged, so restore a copy of the folder")
        raise InputError(f"{path.with_name(FILE)}: {error}; {advice}") from None


def _check_format(database: sqlite3.Connection, path: Path) -> None:
    (application,) = database.execute("PRAGMA application_id").fetchone()
    (version,) = database.execute("PRAGMA user_version").fetchone()
    if application != _APPLICATION:
        raise InputError(f"{path} is not a trial's ledger")
    if version > FORMAT:
        raise InputError(f"{path} has format {version}, which needs a newer version of this program")


def _definitions(database: sqlite3.Connection) -> set[tuple[str, str, str]]:
    """All that bears on a write. A view, an index or a table of an auditor's own does not."""
    query = "SELECT type, name, sql FROM sqlite_master WHERE type = 'trigger' OR lower(name) IN ('entries', 'trial')"
    return set(database.execute(query))


def _check_schema(database: sqlite3.Connection, path: Path) -> None:
    with closing(sqlite3.connect(":memory:")) as model:
        model.executescript(_SCHEMA)
        foreign = _definitions(database) - _definitions(model)
    if foreign:
        names = ", ".join(f"the {kind} {name!r}" for kind, name, _ in sorted(foreign))
        raise InputError(
            f"{path}: this program did not define {names}, which may swallow or alter an entry. Keep a copy of the "
            "folder, undo that change, and run `syntax trial verify` with the latest --fingerprint that was shown"
        )


def create(folder: Path, seed: str, opening: Entry) -> None:
    with atomic(folder / FILE) as partial, _connected(partial, "rwc") as database:
        database.executescript(f"BEGIN; {_SCHEMA}")
        database.execute("INSERT INTO trial VALUES (?, '')", [seed])
        _append(database, [opening])
        database.execute("COMMIT")


@contextmanager
def transaction(folder: Path, writes: bool) -> Iterator[Stored]:
    """Commands that write take turns. Their new entries are on the disk when the block has ended."""
    path = folder / FILE
    try:
        path.stat()
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{folder} is not a trial's folder: it has no {FILE}. `syntax trial open` makes one") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    with _connected(path, "rw") as database:
        database.execute("BEGIN IMMEDIATE" if writes else "BEGIN")
        _check_format(database, path)
        _check_schema(database, path)
        entries = list(map(Entry._make, _select(database, Entry._fields, "entries ORDER BY number")))
        before = len(entries)
        seed, head = _select(database, ["seed", "head"], "trial").fetchone() or (b"", b"")
        if not writes:
            database.execute("COMMIT")  # so that a long replay keeps nobody waiting
        yield Stored(entries, seed, head)
        if writes and len(entries) > before:
            _append(database, entries[before:])
            database.execute("COMMIT")
