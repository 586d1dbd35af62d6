"""Boundaries that spend the level on the largest of G correlated z's, over several looks.

At look j, z is a weighted sum of the stages' independent normal vectors. The chance that some z first passes c then is

    G * P(one z > c) * E[no z passed an earlier boundary / the number that pass c now | one of them, at random, does].

That mean lies between 0 and 1 however rare the event, so a few thousand draws give it closely (Owen, Maximov and
Chertkov 2019, Importance sampling the union of rare events, Electronic Journal of Statistics 13). The draws are the
same in every call, so a boundary depends on its arguments alone.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...fits.largest_z_numpy import roots_of
from ...lanes.random import Random
from ..spending import special

_STEPS_TO_ONE = 50  # correlations are rounded down to these, which errs on the safe side and lets trials share work
_ROUGH_DRAWS = 512
_DRAWS = 8192
_ROUGH_ERROR = 0.05  # a z that is further than this from a rough boundary needs no better one
_CONVERGED = 0.02  # each step is a small fraction of the last
_MOST_ITERATIONS = 30
_LEAST_LEVEL = 1e-30


@dataclass(frozen=True)
class Schedule:
    """For each look up to the present one."""

    fractions: tuple[float, ...]  # of the planned trial, which fix the stages' weights
    spent: tuple[float, ...]  # of the level, in all

    def up_to(self, look: int) -> "Schedule":
        return Schedule(self.fractions[: look + 1], self.spent[: look + 1])

    @property
    def increments(self) -> np.ndarray:
        return np.maximum(np.diff(self.spent, prepend=0), _LEAST_LEVEL)


def boundaries(correlations: np.ndarray, schedule: Schedule, draws: int = _DRAWS) -> tuple[float, ...]:
    """One for each look. `correlations` is [look, G, G], and has those within each stage."""
    steps = np.floor(correlations * _STEPS_TO_ONE + 1e-9).astype(np.int8)
    return _boundaries(steps.tobytes(), correlations.shape[1], schedule, draws)


def passes(z: float, correlations: np.ndarray, schedule: Schedule) -> bool:
    """Whether the largest z is above the latest boundary."""
    rough = boundaries(correlations, schedule, _ROUGH_DRAWS)[-1]
    return z > (rough if abs(z - rough) > _ROUGH_ERROR else boundaries(correlations, schedule)[-1])


@lru_cache(maxsize=32)
def _noise(draws: int, looks: int, size: int) -> np.ndarray:
    """[look, G, draw]. A look's draws are the same however many follow it."""
    random = Random("boundaries", np.arange(draws))
    return np.stack([random.normal(f"stage {look}", size).T for look in range(looks)]).copy()


@lru_cache(maxsize=16_384)
def _boundaries(steps: bytes, size: int, schedule: Schedule, draws: int) -> tuple[float, ...]:
    looks = len(schedule.fractions)
    fractions = np.array(schedule.fractions)[:, None, None]
    roots = roots_of(np.frombuffer(steps, np.int8).reshape(looks, size, size) / _STEPS_TO_ONE)
    roots *= np.sqrt(np.diff(fractions, axis=0, prepend=0))
    each = -(-draws // size)
    z = roots @ _noise(each * size, looks, size)
    for look in range(1, looks):
        z[look] += z[look - 1]
    z /= np.sqrt(fractions)
    covariances = np.cumsum(roots @ roots.swapaxes(1, 2), axis=0) / np.sqrt(fractions)
    found: list[float] = []
    for look, increment in enumerate(schedule.increments):
        links = covariances[: look + 1] / np.sqrt(fractions[look])
        found.append(_next_boundary(z[: look + 1].reshape(look + 1, size, size, each), links, found, increment))
    return tuple(found)


def _next_boundary(z: np.ndarray, links: np.ndarray, earlier: list[float], increment: float) -> float:
    """`z` is [look, G, G, draw]: a set of draws for each population that is made to pass.

    `links` [look, G, G] are the correlations of every z with that population's latest.
    """
    ndtr = special().ndtr
    ndtri = special().ndtri
    size, each = z.shape[2:]
    pull = links[..., None]
    rest = z - pull * z[-1, np.arange(size), np.arange(size)]
    quantiles = (np.arange(each) + 0.5) / each
    boundary = -ndtri(increment / size)
    for _ in range(_MOST_ITERATIONS):
        paths = rest - pull * ndtri(quantiles * ndtr(-boundary))
        is_first = (paths[:-1].max(axis=1) <= np.reshape(earlier, (-1, 1, 1))).all(axis=0)
        passing = np.maximum((paths[-1] > boundary).sum(axis=0), 1)
        share = max((is_first / passing).mean(), 1 / is_first.size)
        step = -ndtri(min(increment / (size * share), 0.5)) - boundary
        boundary += step
        if abs(step) < _CONVERGED:
            break
    return float(boundary)
