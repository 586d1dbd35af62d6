"""What a trial sets out to show. A claim says that some subpopulations, taken together, benefit.

Patients belong to subpopulations. Estimates, tests and verdicts belong to claims. By default there is one claim for
each subpopulation, in the same order. An estimate is of the benefit beyond the minimum effect, so every design asks
only whether it is above zero.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ..lanes.lanes import Rows, Table, zeros
from ..lanes.records import Record

OPEN, BENEFIT, FUTILE, HARM = range(4)
STATUSES = ("open", "benefit", "futile", "harm")
POPULATION_STATUSES = ("open", "benefit", "dropped", "harm")  # one may be dropped for another's sake
# Values this close, relatively, are tied: rounding must not choose a patient or a verdict.
TIE = 1e-9
_CANCELLED = 1e-9  # relative to the largest, a mean of effects this small is 0 but for rounding


def early_places(patients: int) -> int:
    """All but the last tenth. A design that plays its chances out gives up most claims there, for want of patients."""
    return patients - patients // 10


def as_reported(status: np.ndarray, closed_early: np.ndarray) -> np.ndarray:
    """A claim that a design gave up only at the end of its recruitment is not futile, but merely not selected."""
    return np.where((status == FUTILE) & ~closed_early, OPEN, status)


@dataclass(frozen=True)
class ClaimSet:
    """A trial's C claims, which are fixed before its first patient."""

    labels: tuple[str, ...]
    members: tuple[tuple[int, ...], ...]  # the subpopulations of each

    @classmethod
    def one_for_each(cls, subpopulations: Iterable[str]) -> Self:
        labels = tuple(subpopulations)
        return cls(labels, tuple((i,) for i in range(len(labels))))

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def flat(self) -> tuple[np.ndarray, np.ndarray]:
        """All the members in one array, and where each claim's start. One more start marks the end."""
        return np.concatenate(self.members), np.cumsum([0, *map(len, self.members)])

    def are_subpopulations(self, count: int) -> bool:
        """Whether claim i is about subpopulation i alone, for each of so many."""
        return len(self) == count and np.array_equal(self.flat[0], np.arange(count))

    def marks(self, count: int) -> np.ndarray:
        """[C, K] True for each claim's members, among so many subpopulations."""
        marks = np.zeros((len(self), count), dtype=bool)
        members, starts = self.flat
        marks[np.repeat(np.arange(len(self)), np.diff(starts)), members] = True
        return marks

    def largest(self, values: np.ndarray, count: int) -> np.ndarray:
        """[K] from [C]: for each of so many subpopulations, the largest among the claims that have it, or 0."""
        largest = np.zeros(count, dtype=values.dtype)
        members, starts = self.flat
        np.maximum.at(largest, members, np.repeat(values, np.diff(starts)))
        return largest

    def shares(self, prevalence: np.ndarray) -> np.ndarray:
        """Each member's share of its claim, in the order of `flat`. Members that have no prevalence count alike."""
        members, starts = self.flat
        weights = np.maximum(prevalence[members], np.finfo(float).tiny)
        return weights / np.repeat(np.add.reduceat(weights, starts[:-1]), np.diff(starts))

    def total(self, values: np.ndarray) -> np.ndarray:
        """[..., C] sums over each claim's members, from [..., K]."""
        if self.are_subpopulations(values.shape[-1]):
            return values
        members, starts = self.flat
        return np.add.reduceat(values[..., members], starts[:-1], axis=-1)

    def mean(self, values: np.ndarray, prevalence: np.ndarray) -> np.ndarray:
        """[..., C] means over each claim's population, from [..., K]."""
        if self.are_subpopulations(len(prevalence)):
            return values
        means = self.total(values * prevalence) / self.total(prevalence)
        return np.where(np.abs(means) <= _CANCELLED * np.abs(values).max(axis=-1, keepdims=True), 0, means)


class Claims(Record):
    """Written by the estimator and its test, and then by whatever gives the verdicts.

    An undecided claim has the estimate 0, an infinite variance, and minus infinity for z.
    """

    estimate: Rows  # [C]
    variance: Rows  # [C]
    z: Rows  # [C] the test of the minimum effect. It need not be the estimate over its standard error.
    lower: Rows  # [C] the 95% interval, at the end
    upper: Rows
    status: Rows  # [C]
    members: Table  # claim c is about the subpopulations members[starts[c] : starts[c + 1]]
    starts: Table


def open_claims(blocks: int, claims: ClaimSet) -> Claims:
    rows = {name: zeros(blocks, len(claims)) for name in ("estimate", "variance", "z", "lower", "upper", "status")}
    rows["variance"][...] = np.inf
    rows["z"][...] = -np.inf
    members, starts = claims.flat
    return Claims(blocks, **rows, members=members, starts=starts)
