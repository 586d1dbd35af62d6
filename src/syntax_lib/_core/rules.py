"""Recruitment rules. Each fills `priority` for the cells, or names a cell outright."""

import numpy as np

from .jit import inlined, kernel
from .lanes import Lanes, Mask, Rows, floor, log, maximum, minimum, splat, where
from .state import CONTROL, TREATED
from .synthetic import look_ahead
from .workspace import Fit, Work

# Values this close, relatively, are tied: rounding must not choose a patient.
TIE = 1e-9
NOBODY = -1.0
NEAREST_ZERO, FEWEST_ERRORS, LARGEST_VARIANCE = range(3)


@inlined
def _beats(value: Lanes, best: Lanes) -> Mask:
    return value - TIE * abs(value) > best


@inlined
def in_turn(allocated: Rows, available: Rows, observed: Rows, waiting_up_to: float) -> tuple[Lanes, Lanes]:
    """The available cell with the fewest patients: controls first, then the lowest index.

    If `waiting_up_to` is finite, only cells with no outcome and at most that many patients count.
    """
    k, first, any_cell = len(allocated), splat(np.inf), splat(waiting_up_to) == np.inf
    for i in range(k):
        control, treated = allocated[i, CONTROL], allocated[i, TREATED]
        control = where(any_cell | (observed[i, CONTROL] == 0) & (control <= waiting_up_to), 2 * control, np.inf)
        treated = where(any_cell | (observed[i, TREATED] == 0) & (treated <= waiting_up_to), 2 * treated + 1, np.inf)
        first = minimum(first, where(available[i] > 0, minimum(control, treated) * k + i, np.inf))
    half_rounds = floor((first + 0.5) / k)
    found = first < np.inf
    return where(found, first - half_rounds * k, NOBODY), where(found, half_rounds - 2 * floor(half_rounds / 2), 0)


@kernel
def at_random(available: Rows, draw: Lanes) -> tuple[Lanes, Lanes]:
    cells, chosen = splat(0), splat(NOBODY)
    for i in range(len(available)):
        cells += 2 * available[i]
    cell = floor(draw * cells)
    arm = cell - 2 * floor(cell / 2)
    for i in range(len(available)):
        chosen = where(cell >= 0, i, chosen)
        cell -= 2 * available[i]
    return chosen, arm


@kernel
def pick_target(fit: Fit, index: int) -> Lanes:
    """The available, decided subpopulation that the index ranks first."""
    best, target, sigma_squared = splat(-np.inf), splat(NOBODY), fit.noise_variance[0]
    for i in range(len(fit.estimate)):
        estimate, variance = fit.estimate[i], fit.variance[i]
        value = variance
        if index != LARGEST_VARIANCE:
            value = -1 - estimate * estimate / variance  # the 1 gives ties at zero the same slack as others
        if index == FEWEST_ERRORS:
            value += log(variance / (2 * sigma_squared))  # LSA gives up on an effect too near zero to settle
        better = _beats(value, best) & (fit.available[i] > 0) & (variance < np.inf)
        best, target = where(better, value, best), where(better, i, target)
    return target


@inlined
def smaller_arm(allocated: Rows, target: Lanes) -> Lanes:
    i = maximum(target, 0)
    return where(allocated[i, TREATED] < allocated[i, CONTROL], TREATED, CONTROL)


@kernel
def best_cell(priority: Rows, available: Rows) -> tuple[Lanes, Lanes]:
    """Ties go to the lowest index, control first."""
    best, chosen, chosen_arm = splat(-np.inf), splat(NOBODY), splat(CONTROL)
    for i in range(len(available)):
        treat = _beats(priority[i, TREATED], priority[i, CONTROL])
        value = where(treat, priority[i, TREATED], priority[i, CONTROL])
        better = _beats(value, best) & (available[i] > 0)
        best, chosen = where(better, value, best), where(better, i, chosen)
        chosen_arm = where(better, where(treat, TREATED, CONTROL), chosen_arm)
    return chosen, chosen_arm


@kernel
def lower_largest_variance(allocated: Rows, fit: Fit, work: Work) -> None:
    """Prefer the cell after which the largest V is smallest."""
    largest = work.spare
    for j in range(len(allocated)):
        largest[CONTROL, j] = largest[TREATED, j] = 0
    for i in range(len(allocated)):
        look_ahead(allocated, fit.lam[0], splat(i), work)
        variance = fit.variance[i] / fit.noise_variance[0]
        for j in range(len(allocated)):
            for arm in range(2):
                after = where(variance < np.inf, variance - work.priority[j, arm], 0)
                largest[arm, j] = maximum(largest[arm, j], after)
    for j in range(len(allocated)):
        work.priority[j, CONTROL], work.priority[j, TREATED] = -largest[CONTROL, j], -largest[TREATED, j]
