"""What is known of the subpopulations before a trial."""

from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any, Self

import numpy as np


@dataclass(frozen=True)
class Subpopulations:
    """Every array has one row for each label."""

    labels: tuple[str, ...]
    features: np.ndarray  # [K, D]: numbers as they are, and categories as dummies without the first level
    feature_names: tuple[str, ...]
    prevalence: np.ndarray | None  # sums to 1
    cap: np.ndarray | None  # most patients in both arms together; inf for no cap
    effect: np.ndarray | None  # assumed treated minus control
    closed: np.ndarray
    means: np.ndarray | None  # [K, times], in time order
    control_rate: np.ndarray | None = field(default=None, kw_only=True)  # of a binary outcome
    control_median: np.ndarray | None = field(default=None, kw_only=True)  # of a time to event

    @property
    def levels(self) -> np.ndarray:
        """[factor, K] each one's level, from 0. Only a table that was read has factors."""
        return np.empty((0, len(self.labels)), dtype=int)

    def limits(self, cap: int | None = None) -> np.ndarray:
        """The most patients that each can give, under its own cap and this one."""
        caps = np.minimum(np.inf if cap is None else cap, np.inf if self.cap is None else self.cap)
        return np.where(self.closed, 0.0, caps)

    def only(self, kept: np.ndarray) -> Self:
        arrays: dict[str, Any] = {name: a[kept] for name, a in vars(self).items() if isinstance(a, np.ndarray)}
        if self.prevalence is not None:
            arrays["prevalence"] /= arrays["prevalence"].sum() or 1
        return replace(self, labels=tuple(compress(self.labels, kept)), **arrays)
