"""Worlds whose patients are the rows of an earlier trial or a registry."""

from collections.abc import Callable

from .binary import Responses
from .continuous import Measurements
from .resampling import Resampling
from .sample import Sample
from .time_to_event import Times

RESAMPLINGS: dict[str, Callable[[Sample], Resampling]] = {
    "continuous": Measurements,
    "binary": Responses,
    "time_to_event": Times,
}
