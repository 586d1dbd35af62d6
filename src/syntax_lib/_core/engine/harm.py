"""The protocol's rule that closes subpopulations for harm. It reads settled patients only."""

from ..fits.harm import HarmScores
from ..lanes.jit import inlined, kernel
from ..lanes.lanes import Lanes, Mask, Rows, splat, sqrt, where
from ..lanes.records import Record
from ..model.claims import BENEFIT, HARM, OPEN
from ..model.trial import Trial


class HarmRule(Record):
    evidence: HarmScores
    harmed: Rows  # [K] 1 once stopped for harm
    is_left: Rows  # [K] 1 if it is part of a claim that goes on
    earlier: Rows  # [C] the status before the design's last decision
    threshold: float


@inlined
def _is_clear(score: Lanes, variance: Lanes, threshold: float) -> Mask:
    return (variance > 0) & (-score > threshold * sqrt(variance))


@inlined
def _close_harmed(trial: Trial, rule: HarmRule) -> None:
    """A claim closes with any of its members, or it would go on recruiting them."""
    claims = trial.claims
    for claim in range(len(claims.status)):
        harmed = splat(0)
        for place in range(claims.starts[claim], claims.starts[claim + 1]):
            harmed += rule.harmed[claims.members[place]]
        had_verdict = (rule.earlier[claim] != OPEN) & (rule.earlier[claim] != HARM)
        claims.status[claim] = where((harmed > 0) & ~had_verdict, HARM, claims.status[claim])


@kernel
def stop_for_harm(trial: Trial, rule: HarmRule) -> None:
    """Close each claim that shows harm, and then all that are left if they show it together.

    That is for good, whatever the design says later. A verdict of an earlier look stands.
    """
    evidence = rule.evidence
    claims = trial.claims
    for i in range(len(rule.is_left)):
        rule.is_left[i] = 0
    for claim in range(len(claims.status)):
        score = variance = splat(0)
        for place in range(claims.starts[claim], claims.starts[claim + 1]):
            score += evidence.score[claims.members[place]]
            variance += evidence.variance[claims.members[place]]
        was_open = (trial.progress.at_look > 0) & (rule.earlier[claim] == OPEN)
        is_harmed = was_open & _is_clear(score, variance, rule.threshold)
        for place in range(claims.starts[claim], claims.starts[claim + 1]):
            i = claims.members[place]
            rule.harmed[i] = where(is_harmed, 1, rule.harmed[i])
            rule.is_left[i] = where(was_open & (claims.status[claim] != BENEFIT), 1, rule.is_left[i])
    score_of_rest = variance_of_rest = splat(0)
    for i in range(len(rule.is_left)):
        is_left = rule.is_left[i] > rule.harmed[i]
        score_of_rest += where(is_left, evidence.score[i], 0)
        variance_of_rest += where(is_left, evidence.variance[i], 0)
    rest_is_harmed = _is_clear(score_of_rest, variance_of_rest, rule.threshold)
    for i in range(len(rule.is_left)):
        rule.harmed[i] = where(rest_is_harmed & (rule.is_left[i] > 0), 1, rule.harmed[i])
    _close_harmed(trial, rule)
