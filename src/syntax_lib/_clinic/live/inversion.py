"""The effect against which a look's test would have given a stated z. These are the ends of a repeated interval."""

from typing import NamedTuple

import numpy as np

from ..._core.designs.spending import special
from ..._core.fits.rates_numpy import null_variance
from ..._core.model.claims import TIE
from ..._core.model.patient import CONTROL, TREATED
from ..._core.protocol import Protocol
from .repeated import bisect


class Tests(NamedTuple):
    """[test, look] for the benefit beyond the minimum effect, and [test, look, arm] for the last three."""

    estimate: np.ndarray
    variance: np.ndarray
    z: np.ndarray
    df: np.ndarray  # of the t that z was made from; infinite if there is none
    information: np.ndarray
    observed: np.ndarray
    events: np.ndarray
    means: np.ndarray


def repeated_intervals(
    tests: Tests, protocol: Protocol, efficacy: np.ndarray, binding_futility: np.ndarray, unbound_efficacy: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """[test, look] the lower and upper ends.

    Boundaries that count on futility are too low for any test that would not stop there. So an effect is ruled out
    from below only if its own z would have cleared every earlier futility bound. From above, nothing stops a test,
    and the boundaries are those without futility.
    """
    lower = _effect_beyond(tests, protocol, efficacy, tests.z > efficacy)
    binds = np.isfinite(binding_futility) & np.isfinite(tests.z)
    clears = _effect_beyond(tests, protocol, np.where(binds, binding_futility, 0), tests.z >= binding_futility)
    clears_so_far = np.minimum.accumulate(np.where(binds, clears, np.inf), axis=1)
    lower[:, 1:] = np.minimum(lower[:, 1:], clears_so_far[:, :-1])
    upper = _effect_at(tests, protocol, -unbound_efficacy)
    if protocol.outcome.is_censored:  # without an event in one arm, the likelihood rises for ever
        helps, harms = (TREATED, CONTROL) if protocol.lower_is_better else (CONTROL, TREATED)
        upper[tests.events[..., helps] == 0] = np.inf
        lower[(tests.events[..., harms] == 0) & (lower <= 0)] = -np.inf
    return lower, upper


def _effect_beyond(tests: Tests, protocol: Protocol, bound: np.ndarray, passes: np.ndarray) -> np.ndarray:
    """It is above 0 just where z `passes` the bound.

    A log-rank z is not the estimate over its error. Where that puts Wald's end on the wrong side, the end comes from
    z itself, with Schoenfeld's standard error if that is smaller.
    """
    effect = _effect_at(tests, protocol, bound)
    from_z = (tests.z - bound) * np.sqrt(np.minimum(tests.variance, 1 / tests.information))
    effect = np.where((effect > 0) == passes, effect, from_z)
    return np.where(passes, np.maximum(effect, TIE * np.sqrt(tests.variance)), effect)


def _effect_at(tests: Tests, protocol: Protocol, z: np.ndarray) -> np.ndarray:
    if protocol.outcome.is_binary:
        return _risk_difference_at(tests, protocol.minimum_effect, z) - protocol.minimum_effect
    t = -np.sign(z) * special().stdtrit(tests.df, special().ndtr(-np.abs(z)))
    return np.asarray(tests.estimate - np.where(np.isinf(tests.df), z, t) * np.sqrt(tests.variance))


def _risk_difference_at(tests: Tests, margin: float, z: np.ndarray) -> np.ndarray:
    """By the score test of `fits/rates.py`, whose null variance shrinks as adjustment shrank the estimate's."""
    n = tests.observed
    rates = tests.means
    plain = np.where((rates > 0) & (rates < 1), rates * (1 - rates) / n, (n + 1) / (n + 2) ** 3).sum(axis=-1)

    def is_below_root(difference: np.ndarray) -> np.ndarray:
        variance = null_variance(n, rates, difference) * tests.variance / plain
        return np.asarray(tests.estimate + margin - difference > z * np.sqrt(variance))

    return bisect(is_below_root, np.full_like(z, -1), np.full_like(z, 1))
