"""What an estimator declares. The trial loop, `analyze` and the reports know nothing else of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ..fits.method import Method


@dataclass(frozen=True)
class Estimator:
    methods: Mapping[str, Method]  # by the name of each outcome type that it serves
    separate_methods: Mapping[str, Method] = field(default_factory=dict)  # those that differ under `separate`
    adjusts: bool = False  # for a patient's own pre-treatment values, and for any covariates
    borrows: bool = False  # whether the trial's regression gives its weights on other subpopulations' controls
    is_synthetic: bool = False  # whether it is the paper's. That has a lambda and a look-ahead, and cvxpy judges it.
    is_posterior: bool = False  # whether estimates and intervals are shrunken
    serves_populations: bool = False  # whether it copes with claims about several subpopulations
    is_private: bool = False  # whether it is part of one built-in design, so that no plug-in may name it
    # Ends "there are no p-values, since", with {design} for the design's name. None means that it is least squares
    # on a subpopulation's own arms, or its counterpart for rates and times, which `analyze` can test and refit.
    why_no_p_values: str | None = "the estimator of {design} has no test"

    def method(self, outcome_type: str, separate_variances: bool) -> Method:
        if separate_variances and outcome_type in self.separate_methods:
            return self.separate_methods[outcome_type]
        return self.methods[outcome_type]
