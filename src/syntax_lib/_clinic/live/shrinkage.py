"""Shrunken estimates for sets of subpopulations, under the prior of `syntax_hierarchical`."""

from functools import cached_property
from typing import Any

import numpy as np

from ..._core.fits.hierarchical_numpy import Shrunken, shrink
from ..._core.fits.interaction_numpy import evidence_of_means, evidence_of_times
from ..._core.fits.means import Z95
from .strata import Strata

_MOST_SUBPOPULATIONS = 2000  # the posterior has a covariance for each pair


class Shrinkage:
    """Unless they go `by_prevalence`, subpopulations count as in a raw estimate: by their patients or events."""

    def __init__(self, strata: Strata) -> None:
        self._strata = strata

    @cached_property
    def _posterior(self) -> Shrunken | None:
        strata = self._strata
        size = strata.sample.size
        sample = strata.for_model(np.ones((1, size), dtype=bool))
        if size > _MOST_SUBPOPULATIONS or not sample.has_a_comparison:
            return None
        find = evidence_of_times if strata.trial.settings.outcome.is_censored else evidence_of_means
        evidence = find(sample, strata.sample.subpopulation, size)
        if evidence is None:
            return None
        factors = [factor.level_of for factor in strata.factors]
        return shrink(evidence.estimate, evidence.variance, factors, evidence.sigma)

    def _weights(self, by_prevalence: bool) -> tuple[np.ndarray, str]:
        strata = self._strata
        if by_prevalence:
            return strata.prevalence, strata.prevalence_in_words
        if strata.trial.settings.outcome.is_censored:
            return strata.sample.by_cell(strata.sample.event).sum(axis=1), "by their events"
        return strata.counts.sum(axis=1), "by their patients"

    def fields(self, members: np.ndarray, by_prevalence: bool) -> dict[str, Any]:
        """Those of a `ShrunkenEffect`, for these [K] subpopulations."""
        weights = members * self._weights(by_prevalence)[0]
        if self._posterior is None or not weights.any():
            return {}
        mean, sd = map(float, self._posterior.weighted(weights))
        return {"shrunken_estimate": mean, "shrunken_lower": mean - Z95 * sd, "shrunken_upper": mean + Z95 * sd}

    def in_words(self, by_prevalence: bool) -> str:
        if self._strata.sample.size > _MOST_SUBPOPULATIONS:
            return f"Nothing is shrunken, since there are more than {_MOST_SUBPOPULATIONS:,} subgroups."
        if self._posterior is None:
            return "Nothing is shrunken, since the data give no common effect to start from."
        text = (
            "A shrunken estimate is a posterior mean, under a prior in which effects may follow the factors. It "
            f"weights the subgroups {self._weights(by_prevalence)[1]}. Its interval is no test, and can miss an "
            "effect that one subgroup has alone."
        )
        if self._strata.is_adaptive:
            text += (
                " A posterior needs no correction for adaptive recruitment or stopping, as far as its prior is right."
            )
        return text
