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
    earlier: Rows  # [K] the status before the design's last decision
    threshold: float


@inlined
def _is_clear(score: Lanes, variance: Lanes, threshold: float) -> Mask:
    return (variance > 0) & (-score > threshold * sqrt(variance))


@kernel
def stop_for_harm(trial: Trial, rule: HarmRule) -> None:
    """Close each subpopulation that shows harm, and then all that are left if they show it together.

    That is for good, whatever the design says later. A verdict of an earlier look stands.
    """
    evidence = rule.evidence
    is_deciding = trial.progress.at_look > 0
    score_of_rest = variance_of_rest = splat(0)
    for i in range(len(trial.status)):
        was_open = is_deciding & (rule.earlier[i] == OPEN)
        is_harmed = was_open & _is_clear(evidence.score[i], evidence.variance[i], rule.threshold)
        is_left = was_open & ~is_harmed & (trial.status[i] != BENEFIT)
        rule.harmed[i] = where(is_harmed, 1, rule.harmed[i])
        score_of_rest += where(is_left, evidence.score[i], 0)
        variance_of_rest += where(is_left, evidence.variance[i], 0)
    rest_is_harmed = _is_clear(score_of_rest, variance_of_rest, rule.threshold)
    for i in range(len(trial.status)):
        is_left = (rule.earlier[i] == OPEN) & (trial.status[i] != BENEFIT)
        rule.harmed[i] = where(rest_is_harmed & is_left, 1, rule.harmed[i])
        trial.status[i] = where(rule.harmed[i] > 0, HARM, trial.status[i])
