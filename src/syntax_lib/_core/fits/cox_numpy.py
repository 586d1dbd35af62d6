"""Cox models of one real trial, with a baseline hazard for each subpopulation and Efron's rule for ties.

These give the effect that is common to all subpopulations, whereas the kernel in cox.py gives each one's own, and
holds it finite where only one arm has events.

Cox (1972), Journal of the Royal Statistical Society B 34, 187-220.
Efron (1977), Journal of the American Statistical Association 72, 557-565.
"""

from typing import NamedTuple

import numpy as np

from .risk_sets import NO_INFORMATION
from .sample_numpy import CONVERGED, MOST_STEPS, NO_TEST, ChiSquared, Estimate, Sample, whitening, within

_DIVERGED = 1e3  # a standard error of a log hazard ratio
_LONGEST_STEP = 5


class Likelihood(NamedTuple):
    """The log partial likelihood at some coefficients."""

    value: float
    gradient: np.ndarray
    information: np.ndarray


class Stratum:
    """One subpopulation's patients, latest time first, so that running sums are over those at risk."""

    def __init__(self, time: np.ndarray, event: np.ndarray, regressors: np.ndarray) -> None:
        order = np.lexsort([event, -time])  # events come last among equal times
        time = time[order]
        self.x = regressors[order]
        self.events = np.flatnonzero(event[order])
        # Of d tied events, which stand from `start` to `end`, the j-th sees everyone at risk but j / d of each.
        _, first, tie, tied = np.unique(-time[self.events], return_index=True, return_inverse=True, return_counts=True)
        self.start = self.events[first][tie]
        self.end = (self.events[first] + tied)[tie]
        self.gone = (np.arange(len(tie)) - first[tie]) / tied[tie]

    def _sum_at_risk(self, values: np.ndarray) -> np.ndarray:
        """[m, event] from [m, N]."""
        sums = np.pad(values.cumsum(axis=1), [(0, 0), (1, 0)])
        return (1 - self.gone) * sums[:, self.end] + self.gone * sums[:, self.start]

    def _cumulative_hazard(self, total_risk: np.ndarray) -> np.ndarray:
        """[N] the baseline hazard that each patient has been exposed to."""
        ends = np.concatenate([self.end, self.start])
        increments = np.concatenate([1 - self.gone, self.gone]) / np.tile(total_risk, 2)
        return np.bincount(ends, increments, len(self.x) + 1)[::-1].cumsum()[::-1][1:]

    def likelihood(self, coefficients: np.ndarray) -> Likelihood:
        x = self.x
        log_risk = x @ coefficients
        log_risk = np.maximum(log_risk - log_risk.max(), -600)  # so that no risk overflows or vanishes
        risk = np.exp(log_risk)
        total_risk = self._sum_at_risk(risk[None])[0]
        means = self._sum_at_risk(x.T * risk) / total_risk
        expected_events = risk * self._cumulative_hazard(total_risk)
        return Likelihood(
            value=log_risk[self.events].sum() - np.log(total_risk).sum(),
            gradient=x[self.events].sum(axis=0) - expected_events @ x,
            information=(x.T * expected_events) @ x - means @ means.T,
        )


def strata_of(sample: Sample, regressors: np.ndarray) -> dict[int, Stratum]:
    """For each subpopulation that has an event."""
    order = np.argsort(sample.subpopulation, kind="stable")
    strata = {}
    for rows in np.split(order, np.flatnonzero(np.diff(sample.subpopulation[order])) + 1):
        if sample.event[rows].any():
            strata[sample.subpopulation[rows[0]]] = Stratum(sample.outcome[rows], sample.event[rows], regressors[rows])
    return strata


def _maximise(strata: list[Stratum], effects: np.ndarray) -> tuple[np.ndarray, Likelihood]:
    """Newton's method. Stratum s has coefficient number `effects[s]` for its arm, and all share the later ones."""
    shared = effects.max() + np.arange(1, strata[0].x.shape[1])
    size = effects.max() + 1 + len(shared)

    def likelihood(coefficients: np.ndarray) -> Likelihood:
        value = 0.0
        gradient = np.zeros(size)
        information = 1e-12 * np.eye(size)
        for stratum, effect in zip(strata, effects, strict=True):
            own = np.append(effect, shared)
            part = stratum.likelihood(coefficients[own])
            value += part.value
            gradient[own] += part.gradient
            information[np.ix_(own, own)] += part.information
        return Likelihood(value, gradient, information)

    coefficients = np.zeros(size)
    best = likelihood(coefficients)
    for _ in range(MOST_STEPS):
        step = np.linalg.solve(best.information, best.gradient)
        if step @ best.gradient < CONVERGED:
            return coefficients + step, best
        step *= _LONGEST_STEP / max(np.abs(step).max(), _LONGEST_STEP)
        tried = likelihood(coefficients + step)
        while not tried.value >= best.value - CONVERGED * abs(best.value):  # so that NaN is refused too
            step /= 2
            tried = likelihood(coefficients + step)
        coefficients = coefficients + step
        best = tried
    return coefficients, best


class CommonCox:
    """The model with one log hazard ratio for all subpopulations."""

    def __init__(self, sample: Sample) -> None:
        centred = within(sample.subpopulation, sample.covariates)
        regressors = np.column_stack([sample.arm, centred @ whitening(centred) * np.sqrt(len(centred))])
        self._strata = strata_of(sample, regressors)
        strata = list(self._strata.values())
        no_effect = np.zeros(regressors.shape[1])
        self._informative = [
            i for i, stratum in self._strata.items() if stratum.likelihood(no_effect).information[0, 0] > NO_INFORMATION
        ]
        self.estimate: Estimate | None = None
        if not self._informative:
            return
        coefficients, self._best = _maximise(strata, np.zeros(len(strata), dtype=int))
        self.log_risk = regressors @ coefficients  # [N]
        std_error = float(np.sqrt(np.abs(np.linalg.inv(self._best.information)[0, 0])))
        if std_error < _DIVERGED:
            self.estimate = Estimate(float(coefficients[0]), std_error)

    def heterogeneity(self, groups: np.ndarray) -> ChiSquared:
        """The likelihood-ratio test against a hazard ratio for each group of subpopulations. `groups` is [K]."""
        compared = len(np.unique(groups[self._informative]))
        if compared < 2:
            return NO_TEST
        _, effects = np.unique(groups[list(self._strata)], return_inverse=True)
        _, separate = _maximise(list(self._strata.values()), effects)
        return ChiSquared(2 * (separate.value - self._best.value), compared - 1)


def stratified_cox(sample: Sample) -> tuple[Estimate | None, ChiSquared]:
    """The common log hazard ratio, and the likelihood-ratio test that it is common."""
    model = CommonCox(sample)
    return model.estimate, model.heterogeneity(np.arange(sample.size))
