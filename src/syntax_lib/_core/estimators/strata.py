"""Summarises each subpopulation's own arms, for a design that combines them into populations."""

from ..fits import cell_scatter, means, risk_sets, strata
from ..fits.method import Method
from .estimator import Estimator

# A real trial's reports print these descriptions, so they use the clinic's words.
_WEIGHTED = (
    "A population's effect is estimated by the mean of its subgroups' differences between the arms, weighted by "
    "prevalence, and adjusted by common slopes on the patient's baseline values. A subgroup with an empty "
    "arm is left out, and the test takes its effect to lie one SD of the others' effects below their mean."
)


def _for_means(description: str) -> Method:
    return Method(
        strata.fit_slopes,
        description,
        workspace=cell_scatter.adjusted_workspace,
        observe=cell_scatter.record_cell_scatter,
        test=means.wald_test,
        rough_estimate=strata.keep_estimates,
    )


ESTIMATOR = Estimator(
    methods={
        "continuous": _for_means(f"{_WEIGHTED} It is tested by Welch's t, with the variance of each arm of each."),
        "binary": _for_means(
            f"{_WEIGHTED} Its test takes the larger of two variances: that from each arm's own rates, and that "
            "under the null."
        ),
        "time_to_event": Method(
            strata.score_times,
            "A population is tested by the log-rank test, stratified by subgroup and without adjustment. That "
            "weights the subgroups by their events, so its null is that none of them benefits: a confirmation "
            "does not show that the population benefits on average.",
            workspace=strata.times_workspace,
            observe=risk_sets.record_time,
            test=means.wald_test,
            rough_estimate=strata.keep_estimates,
        ),
    },
    adjusts=True,
    serves_populations=True,
    is_private=True,
)
