"""The one trial loop."""

from typing import NamedTuple

import numpy as np

from .designs import AT_RANDOM, EXTERNAL, Method, choose, evaluate, is_selected
from .jit import entry, inlined
from .lanes import Rows, block_of, splat, sqrt, where
from .patients import Conduct, Records, Truth, draw_for, examine, screen
from .state import TREATED, State, record_outcome, record_pre
from .workspace import Fit, Work

# The stages of one patient's turn. A simulation runs them all in one call. A plug-in acts between them,
# and a real trial brings its own records in place of EXAMINE.
LOOK, CHOOSE, EXAMINE, ENTER, ESTIMATE, SCORE = (1 << stage for stage in range(6))
EVERY_STAGE = LOOK | CHOOSE | EXAMINE | ENTER | ESTIMATE | SCORE
TALLIES = ("tp", "fp", "treated", "undecided", "screened", "invalid")

_is_selected = inlined(is_selected)


class Batch(NamedTuple):
    truth: Truth
    seen: State  # what recruiters know; the same arrays as `complete` unless data arrive late
    complete: State  # what an analysis would know after waiting for everyone enrolled
    fit: Fit
    records: Records
    screened: Rows  # [1]
    tallies: Rows  # [checkpoint, len(TALLIES)]
    scores: Rows  # [checkpoint or 0, K] estimate / standard error


class Schedule(NamedTuple):
    checkpoints: np.ndarray  # numbers of patients
    checkpoint_after: np.ndarray  # [horizon] the checkpoint that follows each patient, or -1
    thresholds: np.ndarray  # [checkpoint]


@inlined
def _enter_pre(state: State, records: Records, slot: int) -> None:
    record_pre(state, records.subpopulation[slot], records.arm[slot], records.values[slot], records.has_pre[slot])


@inlined
def _enter_outcome(state: State, records: Records, slot: int, work: Work) -> None:
    i, arm = records.subpopulation[slot], records.arm[slot]
    record_outcome(state, i, arm, records.values[slot], records.has_outcome[slot], work.vector)


@inlined
def _score(trials: Batch, checkpoint: int, threshold: float) -> None:
    tp = fp = treated = undecided = invalid = splat(0)
    for i in range(len(trials.fit.estimate)):
        estimate, std_error = trials.fit.estimate[i], sqrt(trials.fit.variance[i])
        selected = where(_is_selected(estimate, std_error, threshold), 1, 0)
        tp += where(trials.truth.effect[i] > 0, selected, 0)
        fp += where(trials.truth.effect[i] > 0, 0, selected)
        treated += trials.complete.allocated[i, TREATED]
        undecided += where(std_error == np.inf, 1, 0)
        invalid += where((abs(estimate) < np.inf) & (std_error > 0), 0, 1)
        if len(trials.scores):
            trials.scores[checkpoint, i] = where(std_error == np.inf, -np.inf, estimate / std_error)
    for column, value in enumerate((tp, fp, treated, undecided, trials.screened[0], invalid)):
        trials.tallies[checkpoint, column] = value


@entry
def advance(
    batch: Batch,
    scratch: Work,
    method: Method,
    conduct: Conduct,
    schedule: Schedule,
    first: int,
    last: int,
    stages: int,
) -> None:
    """Run the given stages for patients first .. last - 1 of every trial in the batch."""
    work = block_of(scratch, 0)
    late = conduct.batch_size > 1 or conduct.delay > 0
    pending = conduct.pending
    restricted = conduct.candidates > 0
    for cap in conduct.caps:
        restricted |= cap < np.inf
    for block in range(len(batch.screened)):
        trials = block_of(batch, block)
        truth, seen, complete, fit, records = trials.truth, trials.seen, trials.complete, trials.fit, trials.records
        depth, evaluated = len(records.arm), np.bool_(False)  # a literal would compile `choose` twice
        for patient in range(first, last):
            slot = patient % depth
            if stages & LOOK:
                if late and patient % conduct.batch_size == 0:
                    for enrolled in range(max(patient - conduct.batch_size, 0), patient):
                        _enter_pre(seen, records, enrolled % depth)
                    due = patient - conduct.delay
                    for enrolled in range(max(due - conduct.batch_size, 0), due):
                        _enter_outcome(seen, records, enrolled % depth, work)
                if restricted:
                    screen(seen.allocated, truth.trial, conduct, patient, fit.available, trials.screened)
                if method.rule == EXTERNAL:
                    evaluate(seen, method, pending, fit, work)

            if stages & CHOOSE:
                draw = splat(0)
                if method.rule == AT_RANDOM:
                    draw = draw_for(conduct.rule_key, truth.trial, patient)
                choose(seen, method, patient, pending, evaluated, draw, fit, work)
                arm = fit.choice[1]
                if conduct.arm_floor > 0:
                    draw = draw_for(conduct.arm_key, truth.trial, patient)
                    arm = where(draw < conduct.arm_floor, 1 - arm, arm)
                records.subpopulation[slot], records.arm[slot] = fit.choice[0], arm

            if stages & EXAMINE:
                examine(truth, conduct, patient, complete.allocated, records, slot)

            if stages & ENTER:
                complete.allocated[records.subpopulation[slot], records.arm[slot]] += 1  # `seen` shares this array
                _enter_pre(complete, records, slot)
                _enter_outcome(complete, records, slot, work)

            checkpoint = schedule.checkpoint_after[patient]
            evaluated = (checkpoint >= 0) & (stages == EVERY_STAGE) & (not pending)
            if checkpoint >= 0 and stages & ESTIMATE:
                evaluate(complete, method, np.bool_(False), fit, work)  # a literal would compile it twice
            if checkpoint >= 0 and stages & SCORE:
                _score(trials, checkpoint, schedule.thresholds[checkpoint])
