"""The trial as a whole: the overall effect, and the test of interaction."""

from dataclasses import replace

import numpy as np

from ..._core.fits.sample_numpy import Sample
from ..._core.support.remarks import Remarks
from .answer import finite_or_none
from .outcomes import analysis_for
from .results import OverallEffect
from .settings import TrialSettings
from .significance import chi_squared_tail, half_width, upper_tail

_WHY_NONE = (
    "there is no overall effect, since the design lets the outcomes set each subgroup's size. An average over "
    "its patients would stand for no population, and stopping biases even one with fixed weights"
)


def whole_trial(
    settings: TrialSettings,
    sample: Sample,
    extra_variance: np.ndarray,
    remarks: Remarks,
    *,
    robust: bool,
    is_adaptive: bool,
) -> tuple[OverallEffect, float | None]:
    """The effect, and the p-value of interaction. After adaptive sampling there is neither."""
    n_control, n_treated = sample.by_cell().sum(axis=0).tolist()
    overall = OverallEffect(n_control=n_control, n_treated=n_treated)
    if not sample.has_a_comparison:
        return overall, None
    if is_adaptive:
        remarks.note(_WHY_NONE)
        return overall, None
    models = analysis_for(settings.outcome, robust)
    effect, interaction = models.whole_trial(sample, robust, extra_variance)
    if effect:
        value, std_error, df = effect
        half = half_width(df) * std_error
        beyond_minimum = (settings.sign * value - settings.minimum_effect) / std_error
        from_no_effect = value / std_error
        if models.score_test:
            beyond_minimum = settings.sign * models.score_test(sample, settings.sign * settings.minimum_effect)
            from_no_effect = models.score_test(sample, 0.0)
        overall = replace(
            overall,
            estimate=value,
            std_error=std_error,
            lower=value - half,
            upper=value + half,
            p_value=finite_or_none(float(upper_tail(beyond_minimum, df))),
            p_two_sided=finite_or_none(float(2 * upper_tail(abs(from_no_effect), df))),
        )
    interaction_p = chi_squared_tail(interaction)
    if interaction_p is not None and models.is_too_sparse(sample):
        remarks.note("there is no test of interaction between subgroups, since too many subgroups have few events")
        return overall, None
    return overall, interaction_p
