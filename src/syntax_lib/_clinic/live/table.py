"""An analysis as one table, with a row for each claim."""

from typing import Any

import numpy as np

from ..._core.model.claims import BENEFIT
from ..._core.model.patient import CONTROL, TREATED
from .results import ArmResult, ClaimResult, Counts, Monitoring, Stake, status_word
from .settings import TrialSettings

_DONORS_SHOWN = 3
_LEAST_WEIGHT = 0.005
_FIELDS_OF_LOOK = {
    "look": "look",
    **{f"look_{name}": name for name in ("n_control", "n_treated", "estimate", "z")},
    **{name: name for name in ("futility_boundary", "efficacy_boundary")},
}
_REPEATED_FIELDS = ("repeated_lower", "repeated_upper", "p_repeated")


def _main_donors(weights: np.ndarray, labels: list[str]) -> list[str]:
    sizes = np.round(np.abs(weights), 9)  # so that rounding does not order equal ones
    np.fill_diagonal(sizes, 0)
    donors = []
    for i, row in enumerate(sizes):
        largest = np.argsort(-row, kind="stable")[:_DONORS_SHOWN]
        donors.append("; ".join(f"{labels[j]} ({weights[i, j]:.2f})" for j in largest if row[j] >= _LEAST_WEIGHT))
    return donors


def columns_of(
    settings: TrialSettings,
    claims: list[ClaimResult],
    counts: Counts,
    weights: np.ndarray,
    is_posterior: bool,
    has_exact_intervals: bool,
) -> dict[str, list[Any]]:
    """The counts are by claim."""
    labels = [claim.label for claim in claims]

    def of_claims(*fields: str) -> dict[str, list[Any]]:
        return {field: [getattr(claim, field) for claim in claims] for field in fields}

    columns = {
        settings.claim_column: labels,
        "n_control": counts.analysed[:, CONTROL].tolist(),
        "n_treated": counts.analysed[:, TREATED].tolist(),
        "n_pending": counts.pending.sum(axis=1).tolist(),
        **of_claims("estimate", "std_error", "lower", "upper"),
        "selected": [claim.status == BENEFIT for claim in claims],
        "verdict": [claim.verdict.value for claim in claims],
        "estimate_type": ["posterior" if is_posterior else "frequentist"] * len(claims),
        **of_claims("naive_estimate", "naive_std_error"),
        **({} if settings.populations else {"donors": _main_donors(weights, labels)}),
        "status": [status_word(claim.status, settings) for claim in claims],
        "n_withdrawn": counts.withdrawn.sum(axis=1).tolist(),
        "n_waiting": counts.waiting.sum(axis=1).tolist(),
    }
    if counts.events is not None:
        columns["events_control"] = counts.events[:, CONTROL].tolist()
        columns["events_treated"] = counts.events[:, TREATED].tolist()
    columns["interval_type"] = ["exact" if has_exact_intervals else "approximate"] * len(claims)
    return columns | of_claims("p_value", "p_adjusted", "p_two_sided")


def committee_columns(
    arms_with_medians: list[ArmResult] | None, monitoring: Monitoring | None, stakes: list[Stake] | None
) -> dict[str, list[Any]]:
    """Those that only some outcomes and designs have."""
    columns: dict[str, list[Any]] = {}
    if arms_with_medians:
        of_subpopulations = arms_with_medians[:-2]
        for arm, name in ((CONTROL, "control"), (TREATED, "treated")):
            for end in ("", "_lower", "_upper"):
                columns[f"median_{name}{end}"] = [getattr(cell, f"median{end}") for cell in of_subpopulations[arm::2]]
    if monitoring:
        for name, field in _FIELDS_OF_LOOK.items():
            columns[name] = [look and getattr(look, field) for look in monitoring.standing]
    if monitoring and monitoring.confidence is not None:
        for field in _REPEATED_FIELDS:
            columns[field] = [look and getattr(look, field) for look in monitoring.standing]
        columns["conditional_power"] = monitoring.power_by_trend
        columns["conditional_power_planned"] = monitoring.power_by_plan
        columns["planned_effect"] = monitoring.planned_effects
    if stakes:
        columns["stake"] = [stake.value for stake in stakes]
        columns["stake_goal"] = [stake.goal for stake in stakes]
        columns["stake_reason"] = [stake.reason for stake in stakes]
    return columns
