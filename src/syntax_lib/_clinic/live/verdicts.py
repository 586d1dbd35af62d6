"""Which claims are selected, and what error rate that controls."""

from enum import Enum, auto
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ..._core.designs.betting.null import null_in_words
from ..._core.designs.prepared import prepare
from ..._core.model.claims import BENEFIT, FUTILE, HARM, OPEN, TIE
from ..._core.model.patient import CONTROL, TREATED
from ..._core.protocol import Protocol
from ..._core.support.errors import InputError
from ..._core.support.remarks import Remarks
from .guarantee import proviso
from .live_trial import LiveTrial
from .outcomes import analysis_for
from .replay import Replay
from .results import Counts, Verdict
from .wording import claim_noun, percent

_RATES = {
    "false_positive_rate": "the share of false positives among subgroups that do not benefit",
    "worst_subpopulation": "each subgroup's chance of a false positive",
    "family_wise": "the chance of any false positive",
}
_IF_MODEL_IS_RIGHT = "but only if the adjusted model is right"


class RuleKind(Enum):
    DESIGN = auto()  # it gives its own verdicts
    TEST = auto()  # a p-value against a level
    CALIBRATED_THRESHOLD = auto()  # on z, from a planning run
    THRESHOLD = auto()  # on z, as given


class Rule(NamedTuple):
    """How verdicts are reached."""

    kind: RuleKind
    statement: str  # of the error rate that it controls
    threshold: float | None = None
    is_controlled: bool = True


def rule_of(trial: LiveTrial, protocol: Protocol, untestable: str | None, is_exact: bool, remarks: Remarks) -> Rule:
    settings = trial.settings
    if parameter := trial.design.calibrated_parameter:
        return _rule_of_parameter(trial, parameter.name, protocol)
    control = protocol.control
    if control == "false_positive_rate" and not settings.calibrated_patients:
        control = "worst_subpopulation"  # only a calibration can pool the subpopulations
    rate = _RATES[control].replace("subgroup", claim_noun(settings))
    level = percent(protocol.level)
    if trial.design.decides:
        return _rule_of_design(trial, rate, level, is_exact)
    if settings.threshold is None and settings.calibrated_patients:
        target = f"hold {rate} to {level}" if settings.asks_for_level else "control an error rate"
        statement = f"The threshold was calibrated to {target} in simulated trials."
        return Rule(RuleKind.CALIBRATED_THRESHOLD, statement, _calibrated_threshold(trial, remarks))
    needs_its_model = prepare(trial.design, protocol).test_caveat is not None
    if not settings.asks_for_level:
        return _rule_of_threshold(settings.threshold or 0.0, rate, claim_noun(settings), untestable, needs_its_model)
    if untestable:
        designs = "enrichment" if trial.has_populations else "ancova or conventional"
        raise InputError(
            f"there is no valid test at a stated level, since {untestable}. Give a threshold, or calibrate one in "
            f"a planning run; or, if recruitment did not depend on outcomes, use {designs}"
        )
    how = "with Holm's adjustment" if control == "family_wise" else "with no adjustment for their number"
    condition = _IF_MODEL_IS_RIGHT if needs_its_model else analysis_for(settings.outcome).tests_hold
    return Rule(RuleKind.TEST, f"One-sided tests, {how}, hold {rate} to {level}, {condition}.")


def _rule_of_design(trial: LiveTrial, rate: str, level: str, is_exact: bool) -> Rule:
    if is_exact:
        guarantee = f"The design guarantees that {rate} is at most {level}{proviso(trial)}."
        return Rule(RuleKind.DESIGN, f"{guarantee} This is under the null {null_in_words(trial.settings)}.")
    aim = f"The design aims to hold {rate} to {level}"
    if trial.design.combines_stages:
        family = f"over all looks and all {len(trial.tested)} {claim_noun(trial.settings)}s, whichever of them benefit"
        return Rule(RuleKind.DESIGN, f"{aim}, {family}. That rests on normal approximations in every stage.")
    if trial.design.is_exact:
        statement = f"{aim}, but this log does not guarantee it; see the warnings."
        return Rule(RuleKind.DESIGN, statement, is_controlled=False)
    return Rule(RuleKind.DESIGN, f"{aim}. That rests on its model, and is approximate.")


def _rule_of_parameter(trial: LiveTrial, name: str, protocol: Protocol) -> Rule:
    subject = f"design's {name} of {trial.design.parameters[name]}"
    if trial.settings.has_calibrated(trial.design, name):
        target = f"hold {_RATES[protocol.control]} to {percent(protocol.level)}"
        return Rule(RuleKind.DESIGN, f"The {subject} was calibrated to {target} in simulated trials.")
    statement = (
        f"No error rate is controlled: the {subject} was not calibrated for these settings. To control one, plan "
        "with that error rate as the threshold, and use the design file as it stands."
    )
    return Rule(RuleKind.DESIGN, statement, is_controlled=False)


def _rule_of_threshold(threshold: float, rate: str, word: str, untestable: str | None, needs_its_model: bool) -> Rule:
    if threshold > 0 and not untestable:
        level = percent(NormalDist().cdf(-threshold))
        proviso = f", {_IF_MODEL_IS_RIGHT}" if needs_its_model else ""
        statement = f"A threshold of {threshold:g} standard errors holds {rate} to about {level}{proviso}."
        return Rule(RuleKind.THRESHOLD, statement, threshold)
    cause = "was not calibrated"
    if threshold == 0:
        cause = f"shows a benefit in about half of the {word}s that have only the minimum effect"
    designs = "enrichment" if word == "population" else "ancova or conventional"
    statement = (
        f"No error rate is controlled: a threshold of {threshold:g} {cause}. To control one, state a level "
        f"(--level 0.025, with {designs}), or use a design file with a calibrated threshold."
    )
    return Rule(RuleKind.THRESHOLD, statement, threshold, is_controlled=False)


def _calibrated_threshold(trial: LiveTrial, remarks: Remarks) -> float:
    settings = trial.settings
    patients = len(trial.patients.ids)
    first = settings.calibrated_patients[0]
    last = settings.calibrated_patients[-1]
    if not first <= patients <= last:
        remarks.warn(
            f"the threshold was calibrated for {first} to {last} patients, and the log has {patients}; plan again "
            "with that sample size before you rely on the type I error"
        )
    elif patients < last:
        remarks.note(f"the threshold is that for one analysis at {patients} patients; repeated looks add errors")
    return float(np.interp(patients, settings.calibrated_patients, settings.calibrated_thresholds))


def statuses(trial: LiveTrial, replay: Replay, rule: Rule, z: np.ndarray, p_values: np.ndarray) -> np.ndarray:
    """[C]. The p-values are adjusted already, if the error rate asks for that."""
    if rule.kind is RuleKind.DESIGN:
        return trial.by_claim(replay.result.status[0], OPEN).astype(int)
    if rule.threshold is None:
        return np.where(p_values <= replay.protocol.level, BENEFIT, OPEN)
    return np.where(z > rule.threshold + TIE, BENEFIT, OPEN)


def verdicts_of(
    trial: LiveTrial, replay: Replay, status: np.ndarray, counts: Counts, z: np.ndarray, pools_sigma: bool
) -> list[Verdict]:
    """[C]. Each claim has the first verdict below that applies to it. The counts are by claim."""
    analysed = counts.analysed.T  # [arm, C]
    applies = {
        Verdict.SELECTED: status == BENEFIT,
        Verdict.NO_OUTCOME: ~analysed.any(axis=0),
        Verdict.NO_CONTROL: analysed[CONTROL] == 0,
        Verdict.NO_TREATED: analysed[TREATED] == 0,
    }
    if counts.events is not None:
        events = counts.events.T
        applies[Verdict.NO_EVENTS] = ~events.any(axis=0)
        if trial.settings.outcome.is_binary:
            applies[Verdict.ONLY_EVENTS] = (events == analysed).all(axis=0)
    if not trial.design.decides:
        applies[Verdict.NO_SIGMA if pools_sigma else Verdict.TOO_LITTLE_DATA] = np.isinf(z)
    applies[Verdict.HARM] = status == HARM
    applies[Verdict.DROPPED if trial.has_populations else Verdict.FUTILE] = status == FUTILE
    if trial.design.decides and not replay.is_final:
        applies[Verdict.STILL_OPEN] = trial.by_claim(replay.result.status[0], OPEN) == OPEN
    return [Verdict(text) for text in np.select(list(applies.values()), list(applies), Verdict.NOT_SELECTED)]
