"""Worlds whose patients are the rows of an earlier trial or a registry.

Each patient is a whole row of their subpopulation, drawn with replacement. Values drawn from n rows have only
(n - 1)/n of the true variance, so a subpopulation with few rows is thin, and draws from the rows of all. So does one
whose outcomes are all the same, or that has no event. It keeps its own level:

- A continuous outcome keeps its mean and SD. An SD below the pooled one is averaged with it, as variances.
- A rate or a hazard is that of its own rows, topped up with typical ones, but within a standard error of its own.

For a binary outcome or a time to an event, `drift` moves the outcome and not the pre-treatment values.
"""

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
