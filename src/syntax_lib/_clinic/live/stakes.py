"""Where each stake of `syntax_exact` stands, and why its claim has the verdict that it has."""

from statistics import NormalDist

import numpy as np

from ..._core.lanes.lanes import by_trial
from ..._core.model.claims import BENEFIT, FUTILE, HARM
from .answer import finite_or_none
from .live_trial import LiveTrial
from .replay import Replay
from .results import ClaimResult, Counts, Stake


def stakes_of(
    trial: LiveTrial, replay: Replay, claims: list[ClaimResult], counts: Counts, z: np.ndarray
) -> list[Stake] | None:
    if trial.design.plugin or trial.design.name != "syntax_exact":
        return None
    record = replay.trials.binding.own.stakes
    values = trial.in_table(by_trial(record.stake)[0], np.nan)
    goals = 1 + np.maximum(by_trial(record.shortfall)[0] - np.maximum(1 - values, 0), 0)
    ordinary_cut = -NormalDist().inv_cdf(replay.protocol.level)
    stakes = []
    for c, claim in enumerate(claims):
        if np.isnan(values[c]):
            stakes.append(Stake(None, None, "It takes no part in the trial.", is_surprising=False))
            continue
        reason = _reason(claim.decision, goals[c] / max(values[c], 1e-300), counts.waiting[c].sum(), replay.is_final)
        is_surprising = bool(claim.decision != BENEFIT and z[c] > ordinary_cut)
        if is_surprising:
            reason = f"Its estimate is {z[c]:.1f} standard errors to the good, but only the stake decides. {reason}"
        # Family-wise, a goal moves with the other stakes, so today's is not the one that was reached.
        has_moved = claim.decision == BENEFIT and record.is_family_wise
        stakes.append(Stake(float(values[c]), None if has_moved else finite_or_none(goals[c]), reason, is_surprising))
    return stakes


def _reason(decision: int, growth_needed: float, waiting: int, is_final: bool) -> str:
    if decision == BENEFIT:
        return "Its stake reached its goal."
    if decision == HARM:
        return "It was closed for harm, whatever its stake."
    if decision == FUTILE:
        return "Its stake was lost, and no later outcome can win it back."
    if is_final:
        return "The trial ended before its stake reached its goal."
    factor = f"{growth_needed:,.0f}" if growth_needed >= 10 else f"{np.ceil(100 * growth_needed) / 100:g}"
    reason = f"Its stake has yet to grow by a factor of {factor}."
    if waiting:
        reason += f" Outcomes that are known but held back, and so in neither its stake nor its estimate: {waiting:,}."
    return reason
