"""Timing a function or a command."""

import subprocess
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from statistics import median
from typing import Any, NamedTuple

import psutil


class Cost(NamedTuple):
    seconds: float
    megabytes: float  # the peak of all its processes together


def cpu_ms(function: Callable[[], Any]) -> float:
    start = time.process_time()
    function()
    return 1000 * (time.process_time() - start)


def in_turns(measurements: dict[str, Callable[[], float]], rounds: int) -> dict[str, float]:
    """Medians over rounds that take every measurement once, so that a busy spell hits all alike."""
    values = [[measure() for measure in measurements.values()] for _ in range(rounds)]
    return dict(zip(measurements, map(median, zip(*values, strict=True)), strict=True))


def cost(command: list[Any], **options: Any) -> Cost:
    start, peak = time.perf_counter(), 0
    with tempfile.TemporaryFile() as output:
        process = psutil.Popen(list(map(str, command)), stdout=output, stderr=output, **options)
        while True:
            with suppress(psutil.Error):
                peak = max(peak, sum(p.memory_info().rss for p in (process, *process.children(recursive=True))))
            with suppress(psutil.TimeoutExpired, subprocess.TimeoutExpired):
                status = process.wait(0.2)
                break
        if status:
            output.seek(0)
            raise RuntimeError(output.read().decode())
    return Cost(time.perf_counter() - start, peak / 1e6)
