"""What each case costs to simulate.

A shard's job notes its time in its log, since equal settings must give equal shards. Snakemake's `benchmark:` would
measure the whole run's process, which the jobs share.
"""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from statistics import median

from ..._readers import csv_text
from ..plan import CASE_KEYS, Plan, PlannedCase
from ..storage import read_json, write_text

TIMINGS = "timings.csv"
_COLUMNS = (*CASE_KEYS, "shards_timed", "cpu_ms_per_trial")


def _log(results: Path, shard: str) -> Path:
    """As the rule `shard` declares it."""
    folder, seed, name = shard.rsplit("/", 2)
    return results / "logs" / folder / f"{Path(name).stem}-{seed}.log"


def note_time(results: Path, shard: str, fingerprint: str, trials: int, seconds: float) -> None:
    """Written in place: the shard is done, so no later job would clear away a temporary file that a kill left here."""
    log = _log(results, shard)
    noted = {"fingerprint": fingerprint, "trials": trials, "cpu_seconds": seconds}
    with suppress(OSError):  # a failed job would lose its shard
        log.parent.mkdir(parents=True, exist_ok=True)
        log.write_text(json.dumps(noted), encoding="utf-8")


def _milliseconds(case: PlannedCase, results: Path) -> Iterator[float]:
    """For a trial, in each shard that has a time. A log may have been deleted or cut short, or lie elsewhere."""
    for shard, fingerprint in zip(case.shards, case.fingerprints, strict=True):
        with suppress(ValueError):
            noted = read_json(_log(results, shard))
            if noted["fingerprint"] == fingerprint:
                yield 1000 * noted["cpu_seconds"] / noted["trials"]


def write_timings(plan: Plan, results: Path) -> None:
    rows = []
    for case in plan.cases:
        if not case.lifted:
            times = list(_milliseconds(case, results))
            typical = float(f"{median(times):.3g}") if times else None
            rows.append([*case.key, len(times), typical])
    write_text(results / TIMINGS, csv_text(_COLUMNS, rows))
