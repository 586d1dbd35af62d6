"""Which subpopulations of a real trial were closed early for futility, and which were given up only at the end."""

import numpy as np

from ..._core.engine.loop import planned_arrivals
from ..._core.model.claims import FUTILE, as_reported, early_places
from ..._core.support.remarks import Remarks
from .live_trial import LiveTrial
from .replay import Replay


def reported_statuses(trial: LiveTrial, replay: Replay, status: np.ndarray, remarks: Remarks) -> np.ndarray:
    """[C]. A ledger knows how many outcomes the design had seen at each place. For a log, the plan stands in."""
    # At a data cut, a closing is early whoever is still to come. A population that is dropped is just that.
    if trial.cuts or trial.has_populations or not (status == FUTILE).any():
        return status
    closed_early = trial.in_table(_closed_early(trial, replay))
    reported = as_reported(status, closed_early)
    if names := trial.names(np.flatnonzero(reported != status)):
        remarks.note(
            f"given up only at the end of their recruitment (its last tenth, or at a cap), and so not called futile in "
            f"the verdict: {names}"
        )
    return reported


def _closed_early(trial: LiveTrial, replay: Replay) -> np.ndarray:
    has_room = replay.result.allocated[0].sum(axis=1) < replay.protocol.caps
    closed_early = has_room & trial.design.closes
    is_cut_short = replay.is_final and not replay.stopped
    size = replay.logged if is_cut_short else trial.settings.horizon
    if not size or replay.logged < early_places(size):
        return closed_early
    last = early_places(size) - 1
    seen = trial.seen_at_places or planned_arrivals(replay.trials.prepared, replay.logged).settled
    closed_early &= replay.closed_on <= seen[last]
    # Whatever the plan says, one that has a later patient was not closed.
    return closed_early & ~np.isin(trial.taking_part, trial.patients.subpopulation[last:])
