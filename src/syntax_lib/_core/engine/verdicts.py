"""The engine's part in deciding: the threshold on z, and checks on what a design wrote."""

from typing import Any

import numpy as np

from ..lanes.jit import kernel
from ..lanes.lanes import Lanes, Rows, Table, any_lane, floor, in_lane, splat, where
from ..lanes.records import Record
from ..model.claims import BENEFIT, FUTILE, HARM, OPEN, TIE, Claims
from ..model.patient import Patient
from ..model.trial import Trial, has_both_arms


class Deciding(Record):
    thresholds: Table  # [checkpoint]
    checkpoint: Any
    status: Rows  # [C] as it was before the design's last decision
    looks: Lanes  # the interim ones so far. This and the next two serve only a design with a list of looks.
    closed_at: Rows  # [C] the one that gave each verdict, from 1; or 0
    overruled: Table  # [look from 0, C] 1 where a committee does not follow a closing for futility


@kernel
def select_by_threshold(claims: Claims, deciding: Deciding) -> None:
    threshold = deciding.thresholds[deciding.checkpoint]
    for claim in range(len(claims.status)):
        claims.status[claim] = where(claims.z[claim] > threshold + TIE, BENEFIT, OPEN)


@kernel
def begin_look(trial: Trial, patient: Patient) -> None:
    """A look follows a patient's outcome, so a trial that stopped before that patient has none."""
    trial.progress.at_look = patient.present + trial.final > 0


@kernel
def record_look(trial: Trial, deciding: Deciding) -> None:
    if trial.final:
        return
    at_look = trial.progress.at_look > 0
    look = int(in_lane(deciding.looks, 0))  # only a real trial, whose lanes are all alike, is overruled
    deciding.looks += trial.progress.at_look
    for claim in range(len(trial.status)):
        if look < len(deciding.overruled) and deciding.overruled[look, claim]:
            trial.status[claim] = where(trial.status[claim] == FUTILE, OPEN, trial.status[claim])
        has_closed = at_look & (deciding.status[claim] == OPEN) & (trial.status[claim] != OPEN)
        deciding.closed_at[claim] = where(has_closed, deciding.looks, deciding.closed_at[claim])


@kernel
def accept_status(trial: Trial, deciding: Deciding) -> None:
    """A trial that has stopped keeps its verdicts until the final call, as a real one with no more patients would."""
    is_deciding = trial.progress.at_look > 0
    wrong = splat(0)
    for claim in range(len(trial.status)):
        status = where(is_deciding, trial.status[claim], deciding.status[claim])
        deciding.status[claim] = trial.status[claim] = status
        wrong += where((status >= OPEN) & (status <= HARM) & (status == floor(status)), 0, 1)
    if any_lane(wrong > 0):
        raise ValueError("decide() wrote a status that is none of OPEN, BENEFIT, FUTILE and HARM")


@kernel
def accept_estimates(trial: Trial) -> None:
    """Without an arm or without sigma, 0 / 0 means undecided. Anywhere else it is a mistake."""
    claims = trial.claims
    for claim in range(len(claims.estimate)):
        has_data = trial.noise_variance < np.inf
        for place in range(claims.starts[claim], claims.starts[claim + 1]):
            has_data &= has_both_arms(trial, claims.members[place])
        is_usable = (abs(claims.estimate[claim]) < np.inf) & (claims.variance[claim] > 0)
        if any_lane(has_data & ~is_usable):
            raise ValueError("estimate() must write finite estimates, and variances above 0")
        claims.estimate[claim] = where(is_usable, claims.estimate[claim], 0)
        claims.variance[claim] = where(is_usable, claims.variance[claim], np.inf)
