"""Which cases the audit looks at. The plan needs them too, and must not wait for the audit's solver to load."""

import math
from typing import Any

from ..config.cases import Case

_MOST_AUDITED = 16


def audited(cases: list[Case]) -> list[Case]:
    """One case for each environment and lambda, and not too many."""
    chosen: dict[tuple[str, Any], Case] = {}
    for case in filter(_can_be_audited, cases):
        key = case.point.label, case.simulation.lam
        if key not in chosen or not case.simulation.design.plugin:  # only ours are audited as they ran
            chosen[key] = case
    step = max(math.ceil(len(chosen) / _MOST_AUDITED), 1)
    return list(chosen.values())[::step]


def _can_be_audited(case: Case) -> bool:
    """The paper's program and propositions are about synthetic controls, and assume one sigma."""
    estimator = case.simulation.design.estimator
    is_synthetic = estimator is not None and estimator.is_synthetic
    return is_synthetic and case.point.environment.settings.outcome.has_sigma and not case.lifted
