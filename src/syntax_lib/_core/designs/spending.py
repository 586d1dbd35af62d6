"""Boundaries of a one-sided group-sequential test, from a spending function (Lan and DeMets 1983).

Under the null, z at one look is `correlation` times z at the one before, plus independent normal noise. So the
density of the tests that are still running can be carried from look to look on quadrature nodes.
"""

import math
from typing import Any, NamedTuple

import numpy as np

NODES = 32
SPENDING = ("obrien_fleming", "pocock")
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(NODES)
# no mass lies outside the first two, and no z passes the last
_LOWEST = -5.0
_HIGHEST = 6.0
_NEVER = 12.0
_MOST_CORRELATION = 0.975  # the nodes cannot resolve a narrower step, and assuming less correlation is conservative


def special() -> Any:
    import scipy.special  # slow to import, and most designs do without it

    return scipy.special


def spent(spending: str, level: np.ndarray, fraction: np.ndarray) -> np.ndarray:
    """How much of the level may be used up by this fraction of the information."""
    if spending == "pocock":
        return level * np.log1p((math.e - 1) * fraction)
    return 2 * special().ndtr(special().ndtri(level / 2) / np.sqrt(fraction))


class Running(NamedTuple):
    """For each of several tests, the chance under the null that it is still running, spread over values of z."""

    z: np.ndarray  # [test, NODES]
    mass: np.ndarray  # [test, NODES]

    @staticmethod
    def at_start(tests: int) -> "Running":
        return Running(np.zeros((tests, NODES)), np.full((tests, NODES), 1 / NODES))

    def only(self, tests: np.ndarray) -> "Running":
        return Running(self.z[tests], self.mass[tests])

    def summary(self) -> list[np.ndarray]:
        """A few numbers for each test, in which tests with different histories differ."""
        return [self.mass.sum(axis=1), self.mass[:, NODES // 2], self.z[:, 0], self.z[:, -1]]

    def _next(self, correlation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and SD of z at the next look."""
        correlation = np.minimum(correlation, _MOST_CORRELATION)[:, None]
        return correlation * self.z, np.sqrt(1 - correlation**2)

    def chance_above(self, correlation: np.ndarray, bound: np.ndarray) -> np.ndarray:
        """That a test runs until the next look, and passes the bound there."""
        mean, sd = self._next(correlation)
        return np.asarray((self.mass * special().ndtr((mean - bound[:, None]) / sd)).sum(axis=1))

    def boundary(self, correlation: np.ndarray, alpha: np.ndarray) -> np.ndarray:
        """The z that is first passed at the next look with chance `alpha`."""
        mean, sd = self._next(correlation)
        # Futility may have left less than alpha to spend. Then a z below 0 is still no benefit.
        alpha = np.clip(alpha, 1e-30, np.maximum((self.mass * special().ndtr(mean / sd)).sum(axis=1), 1e-30))
        bound = np.minimum(-special().ndtri(alpha), _NEVER)
        for _ in range(50):  # Newton's method on the logarithm of the chance, which is concave, from above
            distance = (mean - bound[:, None]) / sd
            chance = (self.mass * special().ndtr(distance)).sum(axis=1) + 1e-300
            slope = (self.mass * _density(distance) / sd).sum(axis=1) + 1e-300
            step = np.clip(np.log(chance / alpha) * chance / slope, -1, 1)
            bound = np.where(np.abs(step) > 1e-9, bound + step, bound)  # so that no test depends on the others
            if np.abs(step).max(initial=0) <= 1e-9:
                break
        return bound

    def after(self, correlation: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> "Running":
        """What is left after a look that stops below `lower` and above `upper`."""
        mean, sd = self._next(correlation)
        upper = np.minimum(upper, _HIGHEST)[:, None]
        half = (upper - np.clip(lower[:, None], _LOWEST, upper)) / 2
        z = upper + half * (_POINTS - 1)
        density = _density((z / sd)[:, :, None] - (mean / sd)[:, None]) @ self.mass[:, :, None]
        return Running(z, density[..., 0] / sd * half * _WEIGHTS)


def _density(z: np.ndarray) -> np.ndarray:
    return np.exp(-0.5 * z * z) / math.sqrt(2 * math.pi)
