"""Thresholds that control an error rate, found by simulating trials in which no subpopulation benefits.

A threshold is on z, or else it is the value of the design's calibrated parameter.
"""

import math
from collections.abc import Callable, Iterable
from statistics import NormalDist

import numpy as np

from ..designs.design import Design
from ..environments.scenario import meets
from ..model.claims import TIE
from ..model.limits import MAX_TRIALS
from ..protocol import Calibration
from ..support.errors import InputError
from .checks import compare_with_level, fresh_rates
from .error_rates import draws_behind
from .nulls import ALL_NULL, NO_NULL, no_benefit, partial_nulls, with_settings
from .parameter_search import ParameterSearch
from .records import Calibrated, Checks
from .run import Simulation
from .success import found_shares, scored_batches

# How many null trials are expected above the threshold.
_DEFAULT_TAIL_TRIALS = 100
_FEWEST_TAIL_TRIALS = 10
_LOWEST_THRESHOLD = -100.0  # for checkpoints at which nearly every claim is undecided, and so has z = -infinity
_MOST_TPR_TRIALS = 2000


def with_trials(target: Calibration, simulated: int, designs: Iterable[Design]) -> Calibration:
    """The target with its default number of trials filled in, for a study of `simulated` trials of these designs."""
    fewest = _FEWEST_TAIL_TRIALS / target.level
    if target.trials:
        if fewest > MAX_TRIALS:
            raise _past_the_limit(target.level)
        if target.trials * target.level < _FEWEST_TAIL_TRIALS:
            raise InputError(f"this level needs at least {math.ceil(fewest)} trials")
        return target
    default = _DEFAULT_TAIL_TRIALS / target.level
    if default <= MAX_TRIALS:
        trials = max(min(simulated, MAX_TRIALS), math.ceil(default))
        return target.model_copy(update={"trials": trials})
    if any(design.can_be_calibrated for design in designs):
        raise _past_the_limit(target.level)
    return target  # nothing is calibrated, and the checks go by the size of the study


def _past_the_limit(level: float) -> InputError:
    problem = (
        f"calibrating to a level of {level:g} takes {_DEFAULT_TAIL_TRIALS} / level trials, "
        f"which is past the limit of {MAX_TRIALS:,}; use a level of at least {_DEFAULT_TAIL_TRIALS / MAX_TRIALS:g}"
    )
    fewest = _FEWEST_TAIL_TRIALS / level
    if fewest <= MAX_TRIALS:
        problem += f", or set the threshold's trials to at least {math.ceil(fewest):,}"
    return InputError(problem)


class _Tail:
    """The largest values of each column of a stream, which is all that an upper quantile needs."""

    def __init__(self, keep: int) -> None:
        self._keep = keep
        self._parts: list[np.ndarray] = []

    def add(self, values: np.ndarray) -> None:
        self._parts.append(values)
        if sum(map(len, self._parts)) > 2 * self._keep:
            largest_last = np.partition(np.concatenate(self._parts), -self._keep, axis=0)
            self._parts = [largest_last[-self._keep :].copy()]

    def descending(self) -> np.ndarray:
        return np.sort(np.concatenate(self._parts), axis=0)[::-1]


def _null_statistics(z: np.ndarray, control: str) -> np.ndarray:
    """From z [trial, checkpoint, claim] to [draw, checkpoint, rate]: each rate is the share above the threshold."""
    if control == "false_positive_rate":  # each claim of each trial is a draw
        return z.swapaxes(1, 2).reshape(-1, z.shape[1], 1)
    if control == "family_wise":
        return z.max(axis=2, keepdims=True)
    return z  # each claim has a rate of its own


def _null_quantiles(
    simulation: Simulation, target: Calibration, trials: int, stream: str
) -> Callable[[float], np.ndarray]:
    """A function that gives the threshold at each checkpoint, for a level near the target's."""
    draws = draws_behind(target.control, trials, len(simulation.environment.claims))
    keep = min(math.ceil(1.5 * target.level * draws) + 1, draws)
    tail = _Tail(keep)
    for finished in simulation.batches(f"calibration{stream}", trials, excess=no_benefit, keep=["z"]):
        tail.add(_null_statistics(finished.read(finished.scores.z), target.control))
    ranked = tail.descending()

    def thresholds(level: float) -> np.ndarray:
        rank = np.clip(int(level * (draws + 1)) - 1, 0, keep - 1)
        return np.maximum(ranked[rank].max(axis=1), _LOWEST_THRESHOLD)

    if not simulation.prepared.protocol.uses_welch:
        return thresholds
    # Where the simulated arms are too small to be tested, a real log's may not be. Its z is normal, so that serves.
    tests = len(simulation.environment.claims) if target.control == "family_wise" else 1
    nominal = -NormalDist().inv_cdf(target.level / tests)
    is_untested = thresholds(target.level) <= 0
    return lambda level: np.where(is_untested, nominal, thresholds(level))


def _tpr_shift(simulation: Simulation, trials: int, lenient: np.ndarray, strict: np.ndarray) -> np.ndarray:
    """Half the difference in TPR between two thresholds, at each checkpoint. With a goal, in the chance of that."""
    goal = simulation.environment.goal
    shift = np.zeros(len(strict))
    trials_with_benefit = 0
    for finished in simulation.batches("slope", trials, keep=["z"]):
        z = finished.read(finished.scores.z)  # [trial, checkpoint, claim]
        benefits = finished.beyond_null > 0
        many = z > lenient[:, None] + TIE
        few = z > strict[:, None] + TIE
        if goal is None:
            gained = (many & ~few & benefits[:, None]).sum(axis=2) / np.maximum(benefits.sum(axis=1, keepdims=True), 1)
        else:
            gained = meets(goal, many, benefits[:, None]) & ~meets(goal, few, benefits[:, None])
        shift += gained.sum(axis=0)
        trials_with_benefit += benefits.any(axis=1).sum()
    return shift / (2 * max(trials_with_benefit, 1))


def _validated(
    simulation: Simulation, target: Calibration, threshold: float, checks_partial_nulls: bool, stream: str
) -> tuple[Checks, float]:
    """The checks of the threshold at the horizon, and the standard error of the rate that it controls."""
    assert target.trials
    all_null = fresh_rates(simulation, ALL_NULL, target.trials, threshold, stream)
    if all_null is None:
        raise InputError(NO_NULL)
    found = [all_null]
    if checks_partial_nulls:
        for null in partial_nulls(simulation):
            if rates := fresh_rates(simulation, null, target.trials // 2, threshold, stream):
                found.append(rates)
    level_se = all_null.se(target.control)
    return compare_with_level(simulation, found, target.control, target.level, level_se), level_se


def _calibrate_z(
    simulation: Simulation, target: Calibration, trials: int, checks_partial_nulls: bool, stream: str
) -> Calibrated:
    thresholds_at = _null_quantiles(simulation, target, trials, stream)
    thresholds = thresholds_at(target.level)
    checks, level_se = _validated(simulation, target, thresholds[-1], checks_partial_nulls, stream)
    lenient = thresholds_at(target.level + level_se)
    strict = thresholds_at(target.level - level_se)
    return Calibrated(
        patients=simulation.checkpoints,
        thresholds=thresholds.tolist(),
        threshold_se=((strict - lenient) / 2).tolist(),
        level_se=level_se,
        tpr_se=_tpr_shift(simulation, min(trials // 4, _MOST_TPR_TRIALS), lenient, strict).tolist(),
        validation=checks.validation,
        failed_checks=checks.failed_checks,
    )


def _tpr(simulation: Simulation, trials: int, value: float) -> np.ndarray:
    """At each checkpoint, with this value of the calibrated parameter. With a goal, it is the chance of that."""
    total = np.zeros(len(simulation.checkpoints))
    trials_with_benefit = 0
    for finished in scored_batches(simulation, "slope", trials, value):
        shares = found_shares(finished, simulation.environment.goal)
        total += shares.sum(axis=0)
        trials_with_benefit += len(shares)
    return total / max(trials_with_benefit, 1)


def _calibrate_parameter(
    simulation: Simulation, target: Calibration, trials: int, checks_partial_nulls: bool, stream: str
) -> Calibrated:
    search = ParameterSearch(simulation, target, trials, stream)
    if not search.keeps_level and not simulation.is_rung:
        raise search.refusal()
    value = search.value()
    checks, level_se = _validated(simulation, target, value, checks_partial_nulls, stream)
    lenient = search.rough_value(target.level + level_se)
    strict = search.rough_value(target.level - level_se)
    tpr_trials = min(trials // 4, _MOST_TPR_TRIALS)
    tpr_gap = _tpr(simulation, tpr_trials, lenient) - _tpr(simulation, tpr_trials, strict)
    checkpoints = simulation.checkpoints
    return Calibrated(
        patients=checkpoints,
        thresholds=[value] * len(checkpoints),
        threshold_se=[abs(strict - lenient) / 2] * len(checkpoints),
        level_se=level_se,
        tpr_se=(np.abs(tpr_gap) / 2).tolist(),
        validation=checks.validation,
        failed_checks=checks.failed_checks,
        parameter=search.parameter.name,
        keeps_level=search.keeps_level,
        caveats=search.caveats(value),
    )


def calibrate(
    simulation: Simulation, target: Calibration, checks_partial_nulls: bool = True, stream: str = ""
) -> Calibrated:
    """Find a threshold for each checkpoint, and check the last one on fresh trials."""
    simulation = with_settings(simulation, redraw="trial")
    assert target.trials, "`with_trials` fills it in"
    method = _calibrate_parameter if simulation.calibrated_parameter else _calibrate_z
    return method(simulation, target, target.trials, checks_partial_nulls, stream)


def calibration_target(simulation: Simulation) -> Calibration | None:
    """None if the threshold is a number, or the design gives its own verdicts and has no parameter to calibrate."""
    if isinstance(simulation.threshold, Calibration) and simulation.design.can_be_calibrated:
        return simulation.threshold
    return None


def calibrate_if_needed(simulation: Simulation, stream: str = "") -> Calibrated | None:
    target = calibration_target(simulation)
    if target is None:
        return None
    return calibrate(simulation, target, checks_partial_nulls=False, stream=stream)


def thresholds_on_z(simulation: Simulation, calibration: Calibrated | None) -> list[float]:
    """One for each checkpoint. Where a parameter is calibrated, its value stands in for them."""
    if calibration:
        return calibration.thresholds
    fixed = 0.0 if isinstance(simulation.threshold, Calibration) else simulation.threshold
    return [fixed] * len(simulation.checkpoints)
