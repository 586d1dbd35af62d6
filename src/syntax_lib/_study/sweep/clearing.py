"""Clearing the way for the jobs that simulate, while none of them runs."""

from collections.abc import Collection
from pathlib import Path

from ..._core.support.atomic import delete_partial_files
from ..superseded import is_fingerprinted, retire, set_aside
from .jobs import Jobs
from .ownership import remove_empty
from .places import STORES

_SHARD_FOLDERS = "environment=*/horizon=*/algorithm=*/lambda=*/seed=*"


def _is_shard(file: Path) -> bool:
    return is_fingerprinted(file) or file.match("trials*.parquet")


def clear_other_sweeps(jobs: Jobs) -> None:
    """Leave no shard in the dataset that this sweep would not write itself."""
    for store in STORES:
        for folder in list(jobs.folder.glob(f"{store}/{_SHARD_FOLDERS}/")):
            delete_partial_files(folder)
            for file in filter(_is_shard, list(folder.iterdir())):
                name = file.relative_to(jobs.folder).as_posix()
                if not (name in jobs.names and jobs.is_done(name)):
                    set_aside(file, jobs.folder)
            remove_empty(folder, jobs.folder)
    for receipt in list(jobs.folder.glob(".jobs/*/" + "[0-9a-f]" * 16)):  # an earlier release's record of a job
        receipt.unlink()
        remove_empty(receipt.parent, jobs.folder)


def clear_leftovers(jobs: Jobs, names: Collection[str]) -> None:
    """Delete what these jobs left if they were killed."""
    for folder in {(jobs.folder / name).parent for name in names}:
        delete_partial_files(folder)


def clear_for(jobs: Jobs, due: Collection[str], *, is_forced: bool) -> None:
    """Snakemake deletes the output of a job that is due. Set aside, it is kept, and the job may take it back.

    People force a run after a change that no fingerprint sees. Whatever other sweeps left is then suspect too.
    """
    clear_leftovers(jobs, due)
    for name in due:
        set_aside(jobs.folder / name, jobs.folder)
    if is_forced:
        records = [*jobs.folder.glob("calibration/*"), *jobs.folder.glob("checks/*")]
        retire(jobs.folder, [file for file in records if file.relative_to(jobs.folder).as_posix() not in jobs.names])
