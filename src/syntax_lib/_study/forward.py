"""Where a pilot ends: the population to take forward, and the size of the trial that is to confirm it.

The chance of success is the power, averaged over a normal distribution with the posterior's mean and variance.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from .._core.designs.design import Design
from .._core.engine.trials import Trials
from .._core.lanes.lanes import by_trial, to_lanes
from .._core.lanes.stages import Stage
from .._core.model.claims import ClaimSet
from .._core.model.limits import MAX_HORIZON
from .._core.protocol import Protocol
from .._readers.populations import Factors, by_factor, claims_of

LEVEL = 0.025  # of a confirmatory trial
CHANCES = (0.5, 0.8, 0.9)
SELECTED = "the selected subpopulations"
_ENOUGH_GAIN = 0.8  # of the selected subpopulations', for a population with a name to stand in for them

_NORMAL = NormalDist()
CRITICAL_Z = -_NORMAL.inv_cdf(LEVEL)


class Forward(NamedTuple):
    """What one pilot takes forward."""

    label: str
    shares: np.ndarray  # [K] of each subpopulation in the population
    benefit: float  # the posterior mean, beyond the minimum effect
    sd: float
    patient_variance: float  # N times the variance of a confirmatory trial's estimate from N patients
    spent: int  # patients' worth of information that goes on estimating sigma and the slopes

    def power(self, patients: int, benefit: float) -> float:
        return _NORMAL.cdf(benefit * math.sqrt((patients - self.spent) / self.patient_variance) - CRITICAL_Z)

    def patients(self, chance: float) -> int | None:
        """In two equal arms. None if no size has this chance, which is at least a half.

        With t = 1 / (the trial's standard error), it solves (benefit t - z) / sqrt(1 + sd^2 t^2) = quantile.
        """
        quantile = _NORMAL.inv_cdf(chance)
        room = self.benefit**2 - (quantile * self.sd) ** 2
        if room <= 0:
            return None
        t = (self.benefit * CRITICAL_Z + quantile * math.sqrt(room + (CRITICAL_Z * self.sd) ** 2)) / room
        patients = t * t * self.patient_variance + self.spent
        return 2 * math.ceil(patients / 2) if patients <= MAX_HORIZON else None


def takes_forward(design: Design) -> bool:
    """Whether it has a posterior for any population."""
    return bool(design.estimator and design.estimator.is_posterior and design.estimator.serves_populations)


def named_populations(labels: tuple[str, ...], factors: Factors) -> ClaimSet:
    return claims_of(by_factor(labels, factors), labels, factors)


def _patient_variances(trials: Trials, left: np.ndarray) -> np.ndarray:
    """[trial, K] as in `Forward`. `left` is the share of the outcome's variance that adjustment leaves."""
    trial = trials.analysed
    protocol = trials.protocol
    worth = by_trial(trial.precision.worth) if protocol.outcome.is_binary else np.ones((1, protocol.subpopulations, 2))
    by_arm = 2 / (worth * (1 - np.array(protocol.dropouts)))
    return (by_trial(trial.noise_variance) * left)[:, None] * by_arm.sum(axis=2)


def take_forward(trials: Trials, named: ClaimSet, is_closed: bool, threshold: float) -> list[Forward | None]:
    """For each of some concluded trials, the population with the largest gain: prevalence times expected benefit.

    It is among those `named` whose z passes the threshold. Unless that list `is_closed`, the selected subpopulations
    together take its place if it falls well short of them.
    """
    protocol = trials.protocol
    k = protocol.subpopulations
    threshold = max(threshold, 0)
    z = by_trial(trials.analysed.z)
    is_selected = np.zeros((len(z), k), dtype=bool) if is_closed else z > threshold
    own_shares = _as_shares(is_selected | ~is_selected.any(axis=1, keepdims=True), protocol)  # its SD must not be 0
    claims = ClaimSet((*named.labels, SELECTED), (*named.members, tuple(range(k))))
    analysis = trials.analysis_of(claims)
    analysis.workspace.shares[:, -k:] = to_lanes(own_shares)
    Stage(trials.blocks, analysis.fit()).run()

    benefit = by_trial(analysis.trial.estimate)
    sd = np.sqrt(by_trial(analysis.trial.variance))
    marks = claims.marks(k)[:-1]
    gains = np.where(benefit / sd > threshold, benefit, 0)[:, :-1] * (marks @ protocol.prevalence)
    own_gains = benefit[:, -1] * (is_selected @ protocol.prevalence)
    variances = _patient_variances(trials, by_trial(analysis.workspace.plain.noise))
    found: list[Forward | None] = []
    for n, gain in enumerate(gains.max(axis=1, initial=0)):
        if not (gain if is_closed else own_gains[n]) > 0:
            found.append(None)
            continue
        is_named = gain >= _ENOUGH_GAIN * own_gains[n]
        claim = gains[n].argmax() if is_named else -1
        shares = _as_shares(marks[claim], protocol) if is_named else own_shares[n]
        label = claims.labels[claim]
        variance = float(shares @ variances[n])
        found.append(
            Forward(label, shares, float(benefit[n, claim]), float(sd[n, claim]), variance, protocol.variables + 1)
        )
    return found


def _as_shares(marks: np.ndarray, protocol: Protocol) -> np.ndarray:
    weights = marks * protocol.prevalence
    return np.asarray(weights / np.maximum(weights.sum(axis=-1, keepdims=True), np.finfo(float).tiny))
