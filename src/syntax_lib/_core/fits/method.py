"""The steps by which one model is fitted to a batch of trials."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..lanes.records import Record
from ..model.trial import Sizes
from .means import normal_intervals

Function = Callable[..., Any]


def _no_workspace(sizes: Sizes) -> Record:
    return Record(sizes.blocks)


@dataclass(frozen=True)
class Method:
    """Each function but `workspace` is a kernel of (trial, workspace)."""

    estimate: Function  # writes the claims' `estimate` and `variance`
    description: str  # for a protocol
    workspace: Callable[[Sizes], Record] = _no_workspace
    observe: Function | None = None  # keeps more statistics in the workspace; it also gets the patient
    test: Function | None = None  # writes `z`, and the variance to report. Default: the outcome type's Wald test.
    intervals: Function = normal_intervals
    caveat: str | None = None  # against trusting its test when there are pre-treatment values

    # Ways to save time.
    rough_estimate: Function | None = None  # stands in for a costly `estimate` where nobody reads the estimates
    for_recruiting: Function | None = None  # and where only the choice of the next patient does
    test_reads_estimates: bool = True
    update: "Method | None" = None  # refits after one more patient, whom its `estimate` also gets
