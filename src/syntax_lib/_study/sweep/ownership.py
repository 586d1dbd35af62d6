"""Which files in the results folder a run made, so that it touches no others and notices damage to its own."""

import os
import re
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from pydantic import BaseModel

from ..._core.support.atomic import delete_partial_files
from ..._core.support.digests import digest
from ..._core.support.errors import InputError
from ..storage import read_json, write_json
from ..superseded import SUPERSEDED

RECORDS = ".made"
_MOST_LISTED = 20


class _Record(BaseModel):
    """The outputs of one rule. It is stored under the rule's name."""

    plan: str  # its fingerprint
    source: str | None = None  # the digest of the library's files that the rule ran
    files: dict[str, str | None]  # the digest of each, by its path within the results folder


class _Made(NamedTuple):
    rule: str | None  # None for a file of the first release
    plan: str
    source: str | None
    digest: str | None  # None where the content is not known, as after a job that was killed


@contextmanager
def recorded(
    plan_file: Path, rule: str, source: str, outputs: Iterable[Path], unverified: Iterable[str] = ()
) -> Iterator[None]:
    """Claim a rule's outputs before it writes them, and note their content afterwards.

    The `unverified` names within the results folder are claimed too, even if they are not written this time.
    """
    results = plan_file.parents[1]
    record_file = results / RECORDS / f"{rule}.json"
    names = [path.relative_to(results).as_posix() for path in outputs]
    record = _Record(plan=plan_file.stem, source=source, files=dict.fromkeys([*names, *unverified]))
    write_json(record_file, record.model_dump())
    yield
    for name in names:
        record.files[name] = digest([results / name])
    write_json(record_file, record.model_dump())


def remove_empty(folder: Path, top: Path) -> None:
    """Remove the folder if it is empty, and so on upwards, but never `top`."""
    with suppress(OSError):
        while top in folder.parents:
            folder.rmdir()
            folder = folder.parent


def _is_job_log(path: Path) -> bool:
    """A job's log is empty, or holds a traceback."""
    start = b"Traceback"
    return path.is_file() and start.startswith(path.read_bytes()[: len(start)])


def _refuse(problems: list[str]) -> None:
    if problems:
        listed = "".join(f"\n  {problem}" for problem in problems[:_MOST_LISTED])
        raise InputError(
            f"This run would replace files that are not its own, so nothing was changed:{listed}\n"
            "Set `results` to another folder, or move these files."
        )


def refuse_inputs(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """The part of `Ownership.check` that needs no records."""
    read = {file.resolve() for file in inputs}
    _refuse([f"{path} is an input of this run" for path in outputs if path.resolve() in read])


class Ownership:
    """The results folder as a run finds it. Shards and calibrations need no record, since they have fingerprints."""

    def __init__(self, plan_file: Path, inputs: Iterable[Path]) -> None:
        self._results = plan_file.parents[1]
        self._plan = plan_file.stem
        self._inputs = {file.resolve() for file in inputs}
        self._plans = [file for file in self._results.glob(".plans/*") if re.fullmatch(r"\w{16}\.json", file.name)]
        self._made: dict[Path, _Made] = {}
        for file in self._plans:  # the first release listed its outputs in the plan, without their content
            with suppress(InputError):
                outputs = read_json(file).get("outputs", [])
                self._add(_Record(plan=file.stem, files=dict.fromkeys(outputs)), rule=None)
        for file in self._results.glob(f"{RECORDS}/*.json"):
            with suppress(InputError):
                self._add(_Record.model_validate(read_json(file)), rule=file.stem)

    def _add(self, record: _Record, rule: str | None) -> None:
        for name, content in record.files.items():
            if not Path(name).is_absolute() and ".." not in Path(name).parts:
                self._made[self._results / name] = _Made(rule, record.plan, record.source, content)

    def check(self, outputs: Iterable[Path], logs: Iterable[Path]) -> None:
        """Refuse a run that would replace one of its inputs, or a file that no run made."""
        problems = []
        for path in filter(os.path.lexists, outputs):
            if path.resolve() in self._inputs:
                problems.append(f"{path} is an input of this run")
            elif path not in self._made or path.is_dir():
                problems.append(f"{path} was not made by a run")
        for path in filter(os.path.lexists, logs):
            if not _is_job_log(path):
                problems.append(f"{path} was not made by a run")
        _refuse(problems)

    def is_current(self, path: Path, source: str) -> bool:
        """Whether this plan and this source made the file, and it is still as they wrote it."""
        made = self._made.get(path)
        if made is None or made.digest is None:
            return False
        return made.plan == self._plan and made.source == source and not self._is_changed(path)

    def _is_changed(self, path: Path) -> bool:
        written = self._made[path].digest
        if written is None:
            return False
        return not path.is_file() or digest([path]) != written

    def make_way(self, outputs: Iterable[Path], due: Iterable[Path]) -> list[str]:
        """Remove what other plans made and what is `due` to be made again. Returns warnings.

        Only a file that is exactly as a run wrote it gets deleted. Any other may hold someone's work.
        """
        for folder in {self._results / RECORDS, *(path.parent for path in self._made)}:
            delete_partial_files(folder)
        wanted = set(outputs)
        superseded = self._results / SUPERSEDED / time.strftime("files-%Y%m%d-%H%M%S")
        warnings = []
        for path in self._in_the_way(set(due)):
            name = path.relative_to(self._results)
            is_changed = self._is_changed(path)
            may_hold_work = is_changed or self._made[path].digest is None
            is_hidden = name.parts[0].startswith(".")
            if is_changed and path not in wanted:
                warnings.append(f"{path} was edited, so it stays, but it belongs to an earlier config")
            elif may_hold_work and not is_hidden:
                (superseded / name).parent.mkdir(parents=True, exist_ok=True)
                path.replace(superseded / name)
                if is_changed:
                    warnings.append(f"{path} is not as it was written, so it moved to {superseded / name}")
            else:
                path.unlink()
            remove_empty(path.parent, self._results)
        self._forget_other_plans()
        return warnings

    def _in_the_way(self, due: set[Path]) -> Iterator[Path]:
        for path, made in self._made.items():
            is_outdated = made.plan != self._plan or path in due
            if is_outdated and path.is_file() and path.resolve() not in self._inputs:
                yield path

    def _forget_other_plans(self) -> None:
        for rule in {made.rule for made in self._made.values() if made.plan != self._plan} - {None, "plan"}:
            (self._results / RECORDS / f"{rule}.json").unlink(missing_ok=True)
        for file in self._plans:
            if file.stem != self._plan:
                file.unlink(missing_ok=True)
