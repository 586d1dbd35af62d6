"""Whether a design keeps its error rate in each of the worlds of nulls.py.

A `stream` is added to the name of every seed, so that the same check can be repeated on other trials.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from ..lanes.lanes import LANES
from .error_rates import control_in_words, worst_of
from .nulls import ALL_NULL, Null, harder_nulls, no_benefit, partial_nulls, with_settings
from .records import Check, CheckRates, Checks
from .run import Simulation
from .scoring import Finished

_FALSE_ALARM = 0.01  # the chance that a design which just keeps its level fails any check of one list
_EXPECTED_ERRORS = 50  # a check on too few trials to expect so many would pass nearly anything
_MOST_TRIALS_FOR_ERRORS = 5000


def _batches(simulation: Simulation, null: Null, seed: str, trials: int, threshold: float) -> Iterator[Finished]:
    drift = simulation.environment.settings.drift + null.drift
    stressed = with_settings(simulation, redraw="seed" if null.is_fixed else "trial", drift=drift)
    stressed = replace(stressed, checkpoint_every=simulation.horizon)  # only the end is read
    return stressed.batches(seed, trials, threshold, excess=null.excess, noise=null.noise, alteration=null.alteration)


def applies(simulation: Simulation, null: Null, threshold: float) -> bool:
    """Some environments have no sigma to scale, or draw their patients in a way that no drift reaches."""
    if null.is_fixed or null.is_planned or null.excess is not no_benefit:
        return True
    plain = next(_batches(simulation, ALL_NULL, "probe", LANES, threshold))
    stressed = next(_batches(simulation, null, "probe", LANES, threshold))
    return not np.array_equal(plain.rows["estimate"], stressed.rows["estimate"])


def fresh_rates(simulation: Simulation, null: Null, trials: int, threshold: float, stream: str) -> CheckRates | None:
    """As `null_rates`, on trials that nothing else uses."""
    return null_rates(simulation, null, trials, threshold, f"validation/{null.name}{stream}")


def null_rates(simulation: Simulation, null: Null, trials: int, threshold: float, seed: str) -> CheckRates | None:
    """The three error rates at the horizon. None if no claim is ever null."""
    claims = simulation.environment.claims
    times_null = np.zeros(len(claims))
    times_wrong = np.zeros(len(claims))
    trials_with_null = 0
    trials_with_error = 0
    share_sum = 0.0  # over trials, of the share of null claims that were selected
    share_squares = 0.0
    for finished in _batches(simulation, null, seed, trials, threshold):
        selected = finished.rows["selected"]
        is_null = finished.beyond_null == 0  # not the harmed, which are seldom selected and would flatter the rate
        is_wrong = selected & is_null
        has_null = is_null.any(axis=1)
        share = is_wrong[has_null].sum(axis=1) / is_null[has_null].sum(axis=1)
        times_null += is_null.sum(axis=0)
        times_wrong += is_wrong.sum(axis=0)
        trials_with_null += has_null.sum()
        trials_with_error += (selected & (finished.beyond_null <= 0)).any(axis=1).sum()
        share_sum += share.sum()
        share_squares += (share**2).sum()
    if not trials_with_null:
        return None

    pooled = share_sum / trials_with_null
    share_variance = max(share_squares / trials_with_null - pooled**2, 0)
    family_wise = trials_with_error / trials
    by_claim = times_wrong / np.maximum(times_null, 1)
    worst = worst_of(by_claim, times_null)
    return CheckRates(
        scenario=null.name,
        where=null.where,
        is_planned=null.is_planned,
        is_fixed=null.is_fixed,
        trials=trials,
        false_positive_rate=pooled,
        false_positive_rate_se=math.sqrt(share_variance / trials_with_null),
        worst_subpopulation=by_claim[worst],
        worst_subpopulation_se=_binomial_se(by_claim[worst], times_null[worst]),
        worst_label=claims.labels[worst],
        family_wise=family_wise,
        family_wise_se=_binomial_se(family_wise, trials),
    )


def _binomial_se(rate: float, trials: float) -> float:
    return math.sqrt(rate * (1 - rate) / trials)


def compare_with_level(
    simulation: Simulation, found: Sequence[CheckRates], control: str, level: float, level_se: float
) -> Checks:
    """Find the rates that exceed the level by more than chance.

    `level_se` is how far a calibrated threshold's own Monte Carlo error moves the controlled rate.
    """

    def limit(rates: CheckRates, measure: str) -> float:
        comparisons = len(found)
        if measure == "worst_subpopulation":
            comparisons *= len(simulation.environment.claims)
        noise = rates.se(measure)
        if measure == control:
            noise = math.hypot(noise, level_se)
        return level + NormalDist().inv_cdf(1 - _FALSE_ALARM / comparisons) * noise

    checks = []
    failures = []
    for rates in found:
        measures = [control]
        if rates.is_planned and control != "worst_subpopulation":  # a pooled rate can hide one bad subpopulation
            measures.append("worst_subpopulation")
        exceeds = [measure for measure in measures if rates.rate(measure) > limit(rates, measure)]
        checks.append(Check(**rates.model_dump(), exceeds=exceeds, limit=limit(rates, control)))
        for measure in exceeds:
            name = control_in_words(measure, simulation.environment.claim_noun)
            sentence = (
                f"At {simulation.horizon} patients, the {name} is {100 * rates.rate(measure):.1f}% "
                f"(standard error {100 * rates.se(measure):.1f}), above the level of {100 * level:.3g}%, "
                f"when {rates.where}."
            )
            failures.append((-rates.rate(measure), sentence))
    return Checks(validation=checks, failed_checks=[sentence for _, sentence in sorted(failures)])


def _trials_for_each_check(trials: int, level: float) -> int:
    for_errors = math.ceil(_EXPECTED_ERRORS / max(level, 1e-12))
    affordable = max(trials, _MOST_TRIALS_FOR_ERRORS)
    return max(trials // 3, min(for_errors, affordable))


def run_checks(simulation: Simulation, trials: int, threshold: float, level_se: float, stream: str = "") -> Checks:
    """All the checks, if the simulation promises a level. `trials` is what a calibration would use."""
    promise = simulation.promise
    if not promise:
        return Checks()
    trials = _trials_for_each_check(trials, promise["level"])
    found = []
    not_applicable = []
    for null in (ALL_NULL, *partial_nulls(simulation), *harder_nulls(simulation)):
        rates = None
        if applies(simulation, null, threshold):
            rates = fresh_rates(simulation, null, trials, threshold, stream)
        if rates:
            found.append(rates)
        else:
            not_applicable.append(null.name)
    checks = compare_with_level(simulation, found, promise["control"], promise["level"], level_se)
    checks.not_applicable = not_applicable
    return checks
