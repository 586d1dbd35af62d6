"""Compares a batch of trials with its truth. Only this and the world see the truth."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..engine.trials import Trials
from ..environments.world import World
from ..lanes.jit import kernel
from ..lanes.lanes import Rows, by_trial, splat, to_lanes, where, zeros
from ..lanes.records import Record
from ..lanes.stages import Step
from ..model.claims import BENEFIT, FUTILE, as_reported
from ..model.patient import CONTROL, TREATED
from ..model.statistics import both_arms
from ..model.trial import Trial
from .events import Calendar

_TALLIES = ("tp", "fp", "treated", "undecided", "screened", "enrolled")


class Scores(Record):
    beyond_null: Rows  # [C] above 0 for a claim that is true
    screened: Rows  # [1]
    checkpoint: int
    tallies: Rows  # [checkpoint, len(_TALLIES)]
    z: Rows  # [checkpoint or 0, C]
    path: Rows  # [checkpoint or 0, 3, C] estimate, variance and status


@kernel
def _tally(trial: Trial, scores: Scores) -> None:
    tp = fp = treated = undecided = enrolled = splat(0)
    for claim in range(len(trial.status)):
        selected = where(trial.status[claim] == BENEFIT, 1, 0)
        tp += where(scores.beyond_null[claim] > 0, selected, 0)
        fp += where(scores.beyond_null[claim] > 0, 0, selected)
        undecided += where(trial.variance[claim] == np.inf, 1, 0)
    for i in range(len(trial.allocated)):
        treated += trial.allocated[i, TREATED]
        enrolled += both_arms(trial.allocated, i)
    for column, count in enumerate((tp, fp, treated, undecided, scores.screened[0], enrolled)):
        scores.tallies[scores.checkpoint, column] = count


@kernel
def _keep_z(trial: Trial, scores: Scores) -> None:
    for i in range(len(trial.status)):
        scores.z[scores.checkpoint, i] = trial.z[i]


@kernel
def _keep_path(trial: Trial, scores: Scores) -> None:
    path = scores.path[scores.checkpoint]
    for i in range(len(trial.status)):
        path[0, i] = trial.estimate[i]
        path[1, i] = trial.variance[i]
        path[2, i] = trial.status[i]


def scorer(trials: Trials, beyond_null: np.ndarray, keep_z: bool, keep_path: bool) -> tuple[Scores, list[Step]]:
    blocks = trials.blocks
    checkpoints = len(trials.checkpoints)
    k = beyond_null.shape[1]
    scores = Scores(
        blocks,
        beyond_null=to_lanes(beyond_null),
        screened=trials.recruiting.screened,
        checkpoint=trials.deciding.checkpoint,
        tallies=zeros(blocks, checkpoints, len(_TALLIES)),
        z=zeros(blocks, checkpoints if keep_z else 0, k),
        path=zeros(blocks, checkpoints if keep_path else 0, 3, k),
    )
    kernels = [_tally]
    if keep_z:
        kernels.append(_keep_z)
    if keep_path:
        kernels.append(_keep_path)
    return scores, [Step(step, (trials.analysed, scores)) for step in kernels]


@dataclass
class Finished:
    """A finished batch. The trials past `numbers` only pad its last block."""

    trials: Trials
    world: World
    subpopulation_benefit: np.ndarray  # [trial, K] beyond the minimum effect
    scores: Scores
    numbers: np.ndarray
    has_threshold: bool  # whether the verdicts rest on the trials' `thresholds`
    calendar: Calendar | None = None  # of trials that are driven by events

    def read(self, lanes: np.ndarray, dtype: type | None = None) -> np.ndarray:
        return by_trial(lanes, dtype)[: len(self.numbers)]

    @cached_property
    def beyond_null(self) -> np.ndarray:
        """[trial, claim] as `Environment.beyond_null`. Every error rate and power goes by this."""
        return self.read(self.scores.beyond_null)

    @property
    def statuses(self) -> np.ndarray:
        """[trial, checkpoint, claim], if the path was kept."""
        return self.read(self.scores.path[:, :, -1])

    @property
    def subpopulation_selected(self) -> np.ndarray:
        """[trial, K] whether any selected claim has it."""
        protocol = self.trials.protocol
        if protocol.has_a_claim_for_each_subpopulation:
            return self.rows["selected"]
        return np.asarray(self.rows["selected"] @ protocol.claims.marks(protocol.subpopulations))

    @cached_property
    def curves(self) -> dict[str, np.ndarray]:
        """Counts as [trial, checkpoint]."""
        tallies = self.scores.tallies
        curves = {name: self.read(tallies[:, :, column], np.int64) for column, name in enumerate(_TALLIES)}
        benefits = self.beyond_null > 0
        positives = benefits.sum(axis=1, keepdims=True)
        curves.update(tn=benefits.shape[1] - positives - curves["fp"], fn=positives - curves["tp"])
        return curves if self.trials.protocol.candidates else curves | {"screened": curves["enrolled"]}

    @cached_property
    def closed_early(self) -> np.ndarray:
        """[trial, claim] whether futility kept it from an early place for which it had room."""
        protocol = self.trials.protocol
        has_room = self.read(self.trials.analysed.allocated).sum(axis=2) < protocol.caps
        was_futile = self.read(self.trials.recruiting.early_status) == FUTILE
        return was_futile & (protocol.claims.total(has_room.astype(int)) > 0)

    @cached_property
    def rows(self) -> dict[str, np.ndarray]:
        """[trial, claim] at the end. Effects are treated minus control, and benefits are as in designs."""
        trial = self.trials.analysed
        protocol = self.trials.protocol
        read = self.read
        benefit = protocol.claims.mean(self.subpopulation_benefit, protocol.prevalence)
        estimated = read(trial.estimate)
        status = as_reported(read(trial.status, int), self.closed_early)
        lower = protocol.as_effect(read(trial.lower))
        upper = protocol.as_effect(read(trial.upper))
        if protocol.lower_is_better:
            lower, upper = upper, lower
        observed = protocol.claims.total(read(trial.observed, int).swapaxes(1, 2))
        allocated = protocol.claims.total(read(trial.allocated, int).swapaxes(1, 2))
        return {
            "effect": protocol.as_effect(benefit),
            "selected": status == BENEFIT,
            "status": status,
            "estimate": protocol.as_effect(estimated),
            "std_error": np.sqrt(read(trial.variance)),
            "lower": lower,
            "upper": upper,
            "n_control": observed[:, CONTROL],
            "n_treated": observed[:, TREATED],
            "n_enrolled": allocated[:, CONTROL] + allocated[:, TREATED],
            "n_assigned_treatment": allocated[:, TREATED],
            "benefit": benefit,
            "estimated_benefit": estimated,
        }

    @property
    def duration(self) -> np.ndarray | None:
        """[trial] from the first enrolment to the last outcome. Turning candidates away takes time too."""
        protocol = self.trials.protocol
        if self.calendar:
            return self.read(self.calendar.date)
        if not protocol.accrual_rate:
            return None
        places = self.curves["screened"][:, -1] / (protocol.candidates or 1)
        return places / protocol.accrual_rate + protocol.time_to_outcome

    @property
    def entry_times(self) -> np.ndarray | None:
        """[trial, patient] in trials that are driven by events."""
        return self.read(self.calendar.entry) if self.calendar else None

    @property
    def decided_at(self) -> np.ndarray:
        """[trial, claim] the look that gave its verdict, from 1. The last number stands for the final analysis."""
        closed_at = self.read(self.trials.deciding.closed_at, int)
        return np.where(closed_at > 0, closed_at, len(self.trials.prepared.looks or ()) + 1)
