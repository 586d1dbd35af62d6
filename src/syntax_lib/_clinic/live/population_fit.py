"""The effects of overlapping populations in one real trial, by the estimator of `enrichment`.

That needs a few patients in each arm of each subpopulation. Where they are tiny, and no prevalences say how to weight
them, each population's patients are pooled instead, and adjusted for the factors.
"""

from typing import NamedTuple

import numpy as np

from ..._core.fits.adjusted_log_rank_numpy import log_rank_scores, stratified_z, unconditional_effect
from ..._core.fits.cox_numpy import CommonCox
from ..._core.fits.harm_numpy import scores_of_times
from ..._core.fits.least_squares_numpy import GroupFit
from ..._core.fits.populations import Arms, Effects, stratified_log_rank, weighted_means
from ..._core.fits.sample_numpy import Estimate, Sample, group_means, within
from .strata import FEWEST_IN_A_STRATUM, Strata


class Fitted(NamedTuple):
    """For C populations."""

    estimates: list[Estimate | None]  # treated minus control
    z: np.ndarray  # of a benefit beyond the minimum effect; minus infinity without a test
    correlation: np.ndarray  # [C, C] of the z's


class PopulationFit:
    """`claimed` is [C, K], and marks the members of the populations that decide whether all are pooled."""

    def __init__(self, strata: Strata, claimed: np.ndarray) -> None:
        self._strata = strata
        self._settings = settings = strata.trial.settings
        # Pooling moves a hazard ratio toward 1, so it would test another margin than that of the subpopulations.
        must_stratify = strata.trial.has_prevalences or (settings.outcome.is_censored and settings.minimum_effect != 0)
        self.is_pooled = not must_stratify and any(map(strata.is_pooled, claimed))

    @property
    def by_prevalence(self) -> bool:
        return not self._settings.outcome.is_censored

    def fitted(self, members: np.ndarray) -> Fitted:
        """`members` is [C, K]."""
        strata = self._strata
        members = members & (strata.prevalence > 0)
        shared = (members * strata.prevalence) @ members.T
        estimates: list[Estimate | None] = [None] * len(members)
        z = np.full(len(members), -np.inf)
        correlation = _as_correlation(shared)  # which those without a test keep
        tried = np.flatnonzero([self._varies(marks) for marks in members])
        if not len(tried):
            return Fitted(estimates, z, correlation)
        if self._settings.outcome.is_censored:
            found = (self._pooled_times if self.is_pooled else self._stratified_times)(members[tried])
        else:
            found = (self._pooled_means if self.is_pooled else self._weighted_means)(members[tried])
        for c, estimate in zip(tried, found.estimates, strict=True):
            estimates[c] = estimate
        z[tried] = found.z
        is_tested = np.isfinite(found.z)
        correlation[np.ix_(tried[is_tested], tried[is_tested])] = found.correlation[np.ix_(is_tested, is_tested)]
        return Fitted(estimates, z, correlation)

    def _varies(self, members: np.ndarray) -> bool:
        """Whether it has both arms, and outcomes that differ. Adjustment would make equal ones seem to."""
        sample = self._strata.sample
        rows = members[sample.subpopulation]
        if not self._strata.counts[members].any(axis=0).all():
            return False
        outcome = self._settings.outcome
        if outcome.is_binary and self._settings.minimum_effect < 0:  # equal rates of 0 speak for non-inferiority
            return True
        return bool(sample.event[rows].any() if outcome.is_censored else np.ptp(sample.outcome[rows]))

    def _from_effects(self, effects: Effects) -> Fitted:
        estimates = []
        for benefit, variance in zip(effects.estimate[0], effects.variance[0], strict=True):
            value = float(self._settings.as_effect(benefit))
            estimates.append(Estimate(value, np.sqrt(variance)) if np.isfinite(variance) else None)
        return Fitted(
            estimates, np.where(np.isfinite(effects.variance[0]), effects.z[0], -np.inf), effects.correlation[0]
        )

    def _residuals(self, groups: np.ndarray, covariates: np.ndarray) -> tuple[np.ndarray, float]:
        """[N] the oriented outcomes, less what slopes within these groups predict; and the factor on a variance."""
        outcome = self._settings.sign * self._strata.sample.outcome
        fit = GroupFit(groups, covariates, outcome)
        residuals = outcome - (covariates - covariates[:1]) @ fit.whitening @ fit.slopes
        return residuals - residuals[0], (1 + len(fit.slopes) / max(fit.df, 1)) ** 2

    def _responses(self, cells: np.ndarray, outcome: np.ndarray, size: int) -> np.ndarray | None:
        """[1, size, 2] counts of the better outcome, if it is binary."""
        if not self._settings.outcome.is_binary:
            return None
        better = 1 - outcome if self._settings.lower_is_better else outcome
        return np.bincount(cells, better, 2 * size).reshape(1, size, 2)

    def _compared(
        self, arms: Arms, members: np.ndarray, prevalence: np.ndarray, inflation: float, responses: np.ndarray | None
    ) -> Fitted:
        margin = self._settings.minimum_effect
        return self._from_effects(weighted_means(arms, members, prevalence, margin, np.array([inflation]), responses))

    def _weighted_means(self, members: np.ndarray) -> Fitted:
        sample = self._strata.sample
        residuals, inflation = self._residuals(sample.cells, sample.covariates)
        arms = _arms(sample.cells, residuals, sample.size)
        responses = self._responses(sample.cells, sample.outcome, sample.size)
        return self._compared(arms, members, self._strata.prevalence, inflation, responses)

    def _pooled_means(self, members: np.ndarray) -> Fitted:
        """Each population is one stratum. Their correlation comes from the patients whom they share."""
        sample = self._strata.sample
        as_one = self._strata.adjusted(_unstratified(sample), sample.subpopulation)
        residuals, inflation = self._residuals(sample.arm, as_one.covariates)
        population, patient = np.nonzero(members[:, sample.subpopulation])
        cells = 2 * population + sample.arm[patient]
        arms = _arms(cells, residuals[patient], len(members))
        responses = self._responses(cells, sample.outcome[patient], len(members))
        found = self._compared(arms, np.eye(len(members), dtype=bool), np.ones(len(members)), inflation, responses)
        parts = np.zeros((len(members), len(residuals)))
        parts[population, patient] = (residuals[patient] - arms.mean.flat[cells]) / arms.patients.flat[cells]
        return found._replace(correlation=_as_correlation(parts @ parts.T))

    def _unadjusted(self) -> Sample:
        sample = self._strata.sample
        return sample._replace(covariates=sample.covariates[:, :0])

    @property
    def _lean(self) -> float:
        """As `stratified_log_rank` takes it. A log need not state its allocation ratio."""
        settings = self._settings
        is_stated = "allocation_ratio" in settings.model_fields_set
        return float(
            settings.sign * (1 - 2 * (settings.treated_share if is_stated else self._strata.sample.arm.mean()))
        )

    def _stratified_times(self, members: np.ndarray) -> Fitted:
        """The estimate is Cox's, or Peto's where that is infinite."""
        sample = self._unadjusted()
        sign = self._settings.sign
        margin = sign * self._settings.minimum_effect
        scores = scores_of_times(sample, margin) if margin else log_rank_scores(sample, 0.0)[1]
        effects = stratified_log_rank(sign * scores.score[None], scores.variance[None], members, self._lean)
        found = self._from_effects(effects)
        for c in np.flatnonzero(np.isfinite(found.z)):
            found.estimates[c] = (
                CommonCox(sample.among(members[c, sample.subpopulation])).estimate or found.estimates[c]
            )
        return found

    def _pooled_times(self, members: np.ndarray) -> Fitted:
        sample = self._unadjusted()
        estimates = []
        z = np.zeros(len(members))
        information = np.zeros(len(members))
        parts = np.zeros((len(members), len(sample.arm)))
        for c, rows in enumerate(members[:, sample.subpopulation]):
            own = self._strata.adjusted(
                _unstratified(sample.among(rows)), sample.subpopulation[rows], for_log_rank=True
            )
            estimates.append(unconditional_effect(own)[0])
            z[c] = self._settings.sign * stratified_z(own, 0.0)
            derived, scores = log_rank_scores(own, 0.0)
            information[c] = scores.variance[0]
            parts[c, rows] = GroupFit(own.arm, own.covariates, derived).residuals
        score = np.nan_to_num(z) * np.sqrt(information)
        found = self._from_effects(stratified_log_rank(score[None], information[None], np.eye(len(z)), self._lean))
        estimates = [own or by_peto for own, by_peto in zip(estimates, found.estimates, strict=True)]
        return Fitted(estimates, found.z, _as_correlation(parts @ parts.T))

    def in_words(self) -> str:
        strata = self._strata
        outcome = self._settings.outcome
        if self.is_pooled:
            adjusted = "the factors" if outcome.is_censored else "the factors and any baseline values"
            test = "the covariate-adjusted log-rank test" if outcome.is_censored else "the difference between its arms"
            return (
                f"Some population's subgroups average fewer than {FEWEST_IN_A_STRATUM} patients, so each "
                f"population is taken as one group, and judged by {test}, with adjustment for {adjusted}. That "
                "assumes that every subgroup had the same chance of treatment."
            )
        if outcome.is_censored:
            return (
                "A population has the log-rank test and the Cox estimate, both stratified by subgroup and "
                "without adjustment. They weight the subgroups by their events."
            )
        return (
            "A population's estimate is the mean of its subgroups' differences between the arms, weighted "
            f"{strata.prevalence_in_words}, and adjusted for any baseline values. Variances are not pooled."
        )


def _unstratified(sample: Sample) -> Sample:
    return sample._replace(subpopulation=np.zeros_like(sample.subpopulation), size=1)


def _arms(cells: np.ndarray, values: np.ndarray, size: int) -> Arms:
    counts = np.bincount(cells, minlength=2 * size)
    means = group_means(cells, values[:, None], 2 * size)
    squares = np.bincount(cells, within(cells, values[:, None])[:, 0] ** 2, 2 * size)
    return Arms(*(part.reshape(1, size, 2) for part in (counts, means, squares)))


def _as_correlation(covariance: np.ndarray) -> np.ndarray:
    """One without a variance is taken as independent of the others."""
    sds = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), np.inf))
    correlation = covariance / np.outer(sds, sds)
    np.fill_diagonal(correlation, 1)
    return np.asarray(correlation)
