"""What became of each patient, from screening to the analysis: the numbers of a CONSORT flow diagram."""

from collections.abc import Collection
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from .measurements import in_order
from .results import Analysis


class Fate(StrEnum):
    """Each randomised patient has one. The values are a diagram's words."""

    ANALYSED = "Analysed"
    IN_FOLLOW_UP = "Outcome still awaited"
    HELD_BACK = "Outcome recorded, and held back for a later analysis"
    BEFORE_CUT = "Waiting for the next data cut"
    WITHDRAWN = "Withdrew"
    OVERDUE = "Outcome not recorded in time"
    WITHDRAWN_OR_OVERDUE = "Withdrawn or overdue"  # a log does not tell them apart
    BLANK = "No outcome in the file"
    AFTER_CUT = "Enrolled after the last data cut"
    PAST_SAMPLE_SIZE = "Enrolled after the planned sample size was reached"


TO_COME = (Fate.IN_FOLLOW_UP, Fate.HELD_BACK, Fate.BEFORE_CUT)
MISSING = (Fate.WITHDRAWN, Fate.OVERDUE, Fate.WITHDRAWN_OR_OVERDUE, Fate.BLANK)
TOO_LATE = (Fate.AFTER_CUT, Fate.PAST_SAMPLE_SIZE)  # these are the last in the order of enrolment


class TrialFlow(NamedTuple):
    """The arrays have all who were randomised to the two arms, in their order of enrolment."""

    excluded: dict[str, int]  # before that, by reason
    arm: np.ndarray
    fate: np.ndarray
    dates: np.ndarray | None  # of enrolment, as datetime64, if they are known
    censored_on_withdrawal: np.ndarray  # whether a patient's time to an event ends so

    def has(self, fates: Collection[Fate]) -> np.ndarray:
        return np.isin(self.fate, list(fates))

    def by_arm(self, among: np.ndarray) -> list[int]:
        return list(map(int, np.bincount(self.arm[among], minlength=2)))


def flow_of(analysis: Analysis) -> TrialFlow:
    trial = analysis.workings.trial
    log = in_order(trial.whole_log)
    fates = np.full(len(log.ids), Fate.PAST_SAMPLE_SIZE, dtype=object)
    fates[: len(trial.patients.ids)] = _fates_of_counted(analysis)
    in_file = log.flow
    excluded = {
        "Not randomised": in_file.not_randomised,
        "In another arm": in_file.other_arms,
        "In no subgroup": in_file.no_subpopulation,
    }
    dates = None
    if log.enrolled is not None and log.enrolled_are_dates:
        dates = np.floor(log.enrolled).astype("datetime64[D]")
    return TrialFlow(
        excluded={reason: count for reason, count in excluded.items() if count},
        arm=log.arm,
        fate=fates,
        dates=dates,
        censored_on_withdrawal=np.zeros(len(fates), dtype=bool),  # a log does not say why a time is censored
    )


def _fates_of_counted(analysis: Analysis) -> np.ndarray:
    trial = analysis.workings.trial
    replay = analysis.workings.replay
    if trial.cuts and not trial.has_ended:
        if_pending = Fate.BEFORE_CUT
    elif trial.is_ledger or (trial.design.is_sequential and not replay.is_final):
        if_pending = Fate.IN_FOLLOW_UP
    else:
        if_pending = Fate.BLANK
    fates = np.full(len(trial.patients.ids), if_pending, dtype=object)
    fates[trial.patients.withdrawn] = Fate.WITHDRAWN_OR_OVERDUE
    fates[trial.has_outcome] = Fate.ANALYSED
    fates[replay.seen.held_back] = Fate.HELD_BACK
    if trial.cuts and trial.cuts.final:
        fates[len(trial.cuts.final.outcome) :] = Fate.AFTER_CUT
    return fates
