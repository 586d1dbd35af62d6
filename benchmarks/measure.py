"""Timing a function or a command."""

import resource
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
    megabytes: float  # the peak of all its processes together, with each page that they share counted once
    cpu_seconds: float


def cpu_ms(function: Callable[[], Any]) -> float:
    start = time.process_time()
    function()
    return 1000 * (time.process_time() - start)


def in_turns(measurements: dict[Any, Callable[[], float]], rounds: int) -> dict[Any, float]:
    """Medians over rounds that take every measurement once, so that a busy spell hits all alike."""
    values = [[measure() for measure in measurements.values()] for _ in range(rounds)]
    return dict(zip(measurements, map(median, zip(*values, strict=True)), strict=True))


def children_cpu() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def _memory(process: psutil.Process) -> int:
    """Only Linux tells a process's proportional share. Elsewhere, shared pages count for each."""
    return int(process.memory_full_info().pss if psutil.LINUX else process.memory_info().rss)


def cost(command: list[Any], **options: Any) -> Cost:
    start, cpu, peak = time.perf_counter(), children_cpu(), 0
    with tempfile.TemporaryFile() as output:
        process = psutil.Popen(list(map(str, command)), stdout=output, stderr=output, **options)
        while True:
            with suppress(psutil.Error):
                peak = max(peak, sum(map(_memory, (process, *process.children(recursive=True)))))
            with suppress(psutil.TimeoutExpired, subprocess.TimeoutExpired):
                status = process.wait(0.5)
                break
        if status:
            output.seek(0)
            raise RuntimeError(output.read().decode())
    return Cost(time.perf_counter() - start, peak / 1e6, children_cpu() - cpu)
