"""ANCOVA of one real trial by least squares: the common effect, each subpopulation's, and the test that they differ.

`CellModel` is the model of `ancova` in means.py, but its sigma comes from the residuals alone, whereas the kernel's
leans on the pre-treatment values below 20 degrees of freedom.

Robust variances are the HC3 of MacKinnon and White (1985), Journal of Econometrics 29, 305-325.
"""

import numpy as np

from .means import DF_PER_SLOPE
from .sample_numpy import NO_TEST, ROUNDING, ChiSquared, Estimate, Sample, group_means, whitening, within
from .welch import TOO_FEW_DF


class GroupFit:
    """A mean for each group, and common slopes on the covariates if there are enough patients for them."""

    def __init__(self, groups: np.ndarray, covariates: np.ndarray, outcome: np.ndarray) -> None:
        counts = np.bincount(groups)
        centred = within(groups, covariates)
        df = len(groups) - np.count_nonzero(counts)
        self.whitening = whitening(centred)
        if df <= DF_PER_SLOPE * self.whitening.shape[1]:
            self.whitening = self.whitening[:, :0]
        self.basis = centred @ self.whitening
        self.df = df - self.whitening.shape[1]
        outcome = within(groups, outcome[:, None])[:, 0]
        self.slopes = self.basis.T @ outcome
        self.residuals = outcome - self.basis @ self.slopes
        self.negligible = ROUNDING**2 * (outcome @ outcome)  # a sum of squares that rounding could leave
        self.leverage = 1 / counts[groups] + (self.basis**2).sum(axis=1)


def patient_variances(residuals: np.ndarray, leverage: np.ndarray, df: int, robust: bool) -> np.ndarray:
    if robust:
        return (residuals / np.maximum(1 - leverage, 1e-6)) ** 2
    return np.full(len(residuals), residuals @ residuals / max(df, 1))


def common_effect(sample: Sample, robust: bool) -> Estimate | None:
    """The coefficient of the arm, in a model with a mean for each subpopulation."""
    fit = GroupFit(sample.subpopulation, sample.covariates, sample.outcome)
    arm = sample.centred_arm()
    arm -= fit.basis @ (fit.basis.T @ arm)
    information = arm @ arm
    if fit.df < 2 or information < ROUNDING:
        return None
    effect = arm @ fit.residuals / information
    residuals = fit.residuals - effect * arm
    leverage = fit.leverage + arm**2 / information
    variance = arm**2 @ patient_variances(residuals, leverage, fit.df - 1, robust) / information**2
    if variance * information * len(arm) > fit.negligible:
        return Estimate(float(effect), float(np.sqrt(variance)), fit.df - 1)
    return None


class CellModel:
    """Each subpopulation's effect, from a mean for each cell. One that cannot be estimated has an infinite variance.

    An estimate is the gap between its arms' mean outcomes, less the slopes times the gaps between their covariates.
    The estimates' covariance is therefore diag(plain) + C G' + G C', where `plain` is the variance of the first part,
    G holds the covariates' gaps, and C is G Var(slopes) / 2 less the covariance of the first part with the slopes.
    """

    def __init__(self, sample: Sample, robust: bool = False) -> None:
        cells = sample.cells
        counts = sample.by_cell()
        fit = GroupFit(cells, sample.covariates, sample.outcome)
        values = np.column_stack([sample.covariates, sample.outcome])
        cell_means = group_means(cells, values - values[:1], 2 * sample.size).reshape(sample.size, 2, -1)
        gaps = np.diff(cell_means, axis=1)[:, 0]
        self._gaps = gaps[:, :-1] @ fit.whitening
        self._fit = fit
        self.df = fit.df
        self.residuals = fit.residuals
        self.estimate = gaps[:, -1] - self._gaps @ fit.slopes

        noise = patient_variances(fit.residuals, fit.leverage, fit.df, robust)
        weight = (2 * sample.arm - 1) / counts.flat[cells]  # of each patient in the gap between their arms
        self._plain = sample.by_cell(weight**2 * noise).sum(axis=1)
        with_slopes = group_means(sample.subpopulation, fit.basis * (weight * noise)[:, None], sample.size)
        with_slopes = with_slopes * counts.sum(axis=1, keepdims=True)
        self._cross = self._gaps @ (fit.basis.T * noise) @ fit.basis / 2 - with_slopes
        variance = self._plain + 2 * (self._cross * self._gaps).sum(axis=1)
        fewest = 2 if robust else 1  # patients in an arm
        known = (counts >= fewest).all(axis=1) & (self._plain * len(cells) ** 2 > fit.negligible)
        self.variance = np.where(known, variance, np.inf)

    def heterogeneity(self, extra_variance: np.ndarray | float = 0.0) -> ChiSquared:
        """Wald's test that the effects are equal."""
        known = np.isfinite(self.variance)
        if known.sum() < 2:
            return NO_TEST
        shared = self._cross[known] @ self._gaps[known].T
        effects = self.estimate[known] - self.estimate[known].mean()
        covariance = np.diag((self._plain + extra_variance)[known]) + shared + shared.T
        weighted, weights = np.linalg.solve(covariance, np.column_stack([effects, np.ones(len(effects))])).T
        statistic = effects @ weighted - weighted.sum() ** 2 / weights.sum()
        return ChiSquared(float(statistic), len(effects) - 1, self.df)


class WelchModel(CellModel):
    """The same estimates, with a variance for each cell: the model of `ancova` in welch.py, with exact t tests."""

    def __init__(self, sample: Sample) -> None:
        super().__init__(sample)
        counts = sample.by_cell()
        leverage = sample.by_cell((self._fit.basis**2).sum(axis=1))
        self.cell_df = np.maximum(counts - 1 - leverage, 0)
        self.noise = sample.by_cell(self.residuals**2) / np.maximum(self.cell_df, ROUNDING)  # [K, 2]
        parts = self.noise / np.maximum(counts, 1)
        self._plain = parts.sum(axis=1)
        slope_noise = (leverage * self.noise).sum() / max(leverage.sum(), 1)
        self._cross = self._gaps * slope_noise / 2
        known = (self.cell_df > TOO_FEW_DF).all(axis=1) & (self._plain * counts.sum() ** 2 > self._fit.negligible)
        self.variance = np.where(known, self._plain + slope_noise * (self._gaps**2).sum(axis=1), np.inf)
        self.test_df = np.ones(sample.size)  # Satterthwaite's
        self.test_df[known] = self._plain[known] ** 2 / (parts[known] ** 2 / self.cell_df[known]).sum(axis=1)

    def heterogeneity(self, extra_variance: np.ndarray | float = 0.0) -> ChiSquared:
        """With the F distribution of Welch (1951), Biometrika 38, 330-336, which allows for the variances' errors."""
        wald = super().heterogeneity(extra_variance)
        if wald is NO_TEST:
            return wald
        known = np.isfinite(self.variance)
        weights = 1 / self.variance[known]
        doubt = ((1 - weights / weights.sum()) ** 2 / self.test_df[known]).sum() / (len(weights) ** 2 - 1)
        return ChiSquared(wald.statistic / (1 + 2 * (wald.df - 1) * doubt), wald.df, 1 / (3 * doubt))
