"""Repeated p-values and conditional power of group-sequential tests, from the boundaries' own recursion.

Jennison and Turnbull (2000), Group Sequential Methods with Applications to Clinical Trials, chapters 9 and 10.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from ..._core.designs.spending import Running, special, spent

# Below the first, the quadrature would lose the tests that run above z = 6. Past the second, no boundary is above 0.
LEAST_P = 1e-6
MOST_P = 0.5
_HALVINGS = 26


class Course(NamedTuple):
    """[test, look] what each test's boundaries depend on. The information is NaN at a look that did not test it."""

    information: np.ndarray
    fraction: np.ndarray  # at which the spending function is read
    level: np.ndarray
    binding_futility: np.ndarray  # minus infinity where the boundaries count on none

    def only(self, tests: np.ndarray) -> Self:
        return type(self)(*(field[tests] for field in self))

    def up_to(self, tests: np.ndarray, looks: np.ndarray) -> Self:
        """A row for each of these tests, which ends at its look."""
        course = self.only(tests)
        course.information[np.arange(self.level.shape[1]) > looks[:, None]] = np.nan
        return course

    def without_futility(self) -> Self:
        return self._replace(binding_futility=np.full_like(self.level, -np.inf))

    def boundaries(self, spending: str) -> np.ndarray:
        """[test, look] the z above which a benefit is confirmed, as the design's `decide` finds it."""
        tests = len(self.level)
        running = Running.at_start(tests)
        last_information = np.zeros(tests)
        spent_before = np.zeros(tests)
        bounds = np.full_like(self.level, np.nan)
        for look, information in enumerate(self.information.T):
            due = np.isfinite(information)
            correlation = np.sqrt(last_information[due] / information[due])
            spent_now = np.maximum(spent(spending, self.level[due, look], self.fraction[due, look]), spent_before[due])
            before = running.only(due)
            bounds[due, look] = before.boundary(correlation, spent_now - spent_before[due])
            after = before.after(correlation, self.binding_futility[due, look], bounds[due, look])
            running.z[due] = after.z
            running.mass[due] = after.mass
            last_information[due] = information[due]
            spent_before[due] = spent_now
        return bounds


def bisect(
    is_below_root: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray, halvings: int = _HALVINGS
) -> np.ndarray:
    for _ in range(halvings):
        middle = (low + high) / 2
        is_below = is_below_root(middle)
        low = np.where(is_below, middle, low)
        high = np.where(is_below, high, middle)
    return np.asarray((low + high) / 2)


def repeated_p_values(course: Course, z: np.ndarray, efficacy: np.ndarray, spending: str, level: float) -> np.ndarray:
    """[test, look] the least level of the trial at which z would have passed that look's boundary; 1 if none would.

    The futility bounds stay where they were, and so does each test's share of the level. The search keeps to the
    side of `level` that the `efficacy` boundary gave, so no rounding can set a p-value against a verdict.
    """
    tests, looks = np.nonzero(np.isfinite(course.information))
    courses = course.up_to(tests, looks)
    reached = z[tests, looks]
    ndtr = special().ndtr
    ndtri = special().ndtri

    def falls_short(normal_level: np.ndarray) -> np.ndarray:
        scaled = courses._replace(level=courses.level * ndtr(normal_level)[:, None] / level)
        return np.asarray(reached <= scaled.boundaries(spending)[np.arange(len(tests)), looks])

    has_passed = reached > efficacy[tests, looks]
    low = ndtri(np.where(has_passed, min(LEAST_P, level / 2), level))
    high = ndtri(np.where(has_passed, level, MOST_P))
    p_values = np.full_like(z, np.nan)
    p_values[tests, looks] = np.where(falls_short(high) & ~has_passed, 1, ndtr(bisect(falls_short, low, high)))
    return p_values


def after_holm(p_values: np.ndarray, levels: np.ndarray, has_passed: np.ndarray) -> np.ndarray:
    """[test, look]. A test that took over another's share of the level can have no smaller p-value than that one.

    Each confirmation raises the others' level, so a test confirmed at a lower level came first.
    """
    came_first = levels[has_passed] < levels[..., None]
    return np.asarray(np.maximum(p_values, (came_first * p_values[has_passed]).max(axis=-1, initial=0)))


def conditional_power(z: float, drift: float, growth: np.ndarray, futility: np.ndarray, efficacy: np.ndarray) -> float:
    """The chance of passing an efficacy boundary at a later look, before falling below a futility bound.

    `drift` is the mean of today's z under the effect that is assumed, and `growth` is each later look's information
    over today's. The data still to come are a group-sequential test of their own, with shifted boundaries.
    """
    added = growth - 1
    correlations = np.sqrt(np.append(0, added[:-1]) / added)
    lower, upper = (np.array([futility, efficacy]) * np.sqrt(growth) - z - drift * added) / np.sqrt(added)
    running = Running.at_start(1)
    power = 0.0
    for look in np.arange(len(added))[:, None]:
        power += running.chance_above(correlations[look], upper[look])[0]
        running = running.after(correlations[look], lower[look], upper[look])
    return min(float(power), 1.0)
