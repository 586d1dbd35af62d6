"""Censored times that are not final, because the log was cut while their patients were in follow-up."""

import numpy as np

from ..._core.support.remarks import Remarks
from .departures import PAST_FOLLOW_UP
from .live_trial import LiveTrial

_ROUNDING = 1e-9
_TOO_MANY_LOSSES = 0.01  # the chance of so many in a row


def still_followed(trial: LiveTrial) -> int:
    """How many censored times seem to end at a data cut, so that a later log will have others in their place.

    A short time is a loss to follow-up if a later patient has been followed to the end. The short times after the last
    such patient count, unless the rate of earlier losses explains them.
    """
    log = trial.patients
    if trial.is_ledger or not trial.settings.outcome.is_censored or log.event is None:
        return 0  # a ledger settles each time once, by its own clock
    if trial.settings.is_event_driven:
        return 0  # its looks are meant to be data cuts
    times = log.outcome[trial.has_outcome & ~log.event]
    is_full = times >= _end_of_follow_up(trial, times) * (1 - _ROUNDING)
    if not is_full.any():
        return len(times)
    earlier = np.flatnonzero(is_full)[-1] + 1
    latest = int(len(times) - earlier)
    lost_share = 1 - is_full[:earlier].mean()
    return latest if lost_share**latest < _TOO_MANY_LOSSES else 0


def _end_of_follow_up(trial: LiveTrial, censored_times: np.ndarray) -> float:
    """The planned one if the log keeps to it, or else a longest time that several patients share, or else infinity."""
    longest = trial.patients.outcome[trial.has_outcome].max(initial=0)
    planned = trial.settings.follow_up
    if planned and longest <= PAST_FOLLOW_UP * planned:
        return planned
    return longest if (censored_times == longest).sum() > 1 else np.inf


def check_follow_up(trial: LiveTrial, is_final: bool, remarks: Remarks) -> None:
    """A time that is censored at today's date would count now, and would change later."""
    if trial.settings.is_event_driven:
        return
    log = trial.patients
    follow_up = trial.settings.follow_up
    advice = "leave the outcome of a patient who is still in follow-up empty"
    if count := still_followed(trial):
        remarks.warn(
            f"{count:,} times seem to be censored at a data cut, and not at the end of a fixed follow-up. A later cut "
            f"may give other verdicts, and each cut adds errors; {advice}"
        )
    elif not is_final and trial.settings.outcome.is_censored and log.event is not None and follow_up:
        early = (~log.event & (log.outcome < follow_up * (1 - _ROUNDING))).sum()
        if early:
            remarks.warn(
                f"{early:,} times are censored before the planned follow-up of {follow_up:g}, and count as final; "
                f"{advice}"
            )
