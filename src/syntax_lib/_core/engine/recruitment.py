"""The engine's part in recruiting: who is available, the warm start, and the draw of the arm."""

import math

import numpy as np

from ..designs.prepared import Prepared
from ..lanes.jit import inlined, kernel
from ..lanes.lanes import (
    LANES,
    Lanes,
    Mask,
    Rows,
    Table,
    any_lane,
    floor,
    in_lane,
    maximum,
    minimum,
    splat,
    where,
    word_in,
    zeros,
)
from ..lanes.random import branches, key, uniform, uniforms
from ..lanes.records import Record
from ..model.claims import OPEN, early_places
from ..model.patient import CONTROL, TREATED, Patient
from ..model.statistics import both_arms
from ..model.trial import NOBODY, Progress, Trial
from .blocks import BlockLists, block_lists, next_on_list

_TURN = 1000  # the allocation ratio counts to three decimals
_HAS_CANDIDATE = 2.0  # marks an available subpopulation during screening


class Recruiting(Record):
    caps: Table  # [K]
    prevalence: Table  # [K]
    candidates: int  # screened for each place
    screened: Rows  # [1]
    most_screened: float  # in the time that the calendar leaves
    early_places: int
    early_status: Rows  # [C] at the last of those that the trial sought to fill, if a verdict ends recruitment
    closes: bool  # whether a verdict ends recruitment
    hides_arms: bool  # whether the choice of a subpopulation must not follow from the arms so far
    lists: BlockLists
    warm_start: bool
    arm_floor: float
    logged: int  # the patients who are known to have come, whatever the design says
    choice: Rows  # [2] the design's subpopulation, and its probability of treatment
    screening_key: np.uint64
    arm_key: np.uint64


def rules_for(prepared: Prepared, blocks: int, seed: int | str, logged: int | None) -> Recruiting:
    """`logged` is the number of patients in a real trial's log. Such a trial screens no simulated candidates."""
    design = prepared.design
    protocol = prepared.protocol
    choice = zeros(blocks, 2)
    choice[:, 0] = NOBODY
    return Recruiting(
        blocks,
        caps=np.array(protocol.caps, dtype=float),
        prevalence=np.array(protocol.prevalence, dtype=float),
        candidates=(protocol.candidates or 0) if logged is None else 0,
        screened=zeros(blocks, 1),
        most_screened=np.floor(protocol.places_in_time * (protocol.candidates or 1)) if logged is None else np.inf,
        early_places=early_places(protocol.horizon),
        early_status=zeros(blocks, len(protocol.claims)),
        closes=design.closes,
        hides_arms=design.is_randomised or protocol.blocks is not None,
        lists=block_lists(protocol, blocks, seed),
        warm_start=design.warm_start and not protocol.blocks,
        arm_floor=0.0 if design.is_randomised else float(protocol.arm_floor),
        logged=logged or 0,
        choice=choice,
        screening_key=key(seed, "screening"),
        arm_key=key(seed, "arm"),
    )


@kernel
def keep_early_status(trial: Trial, rules: Recruiting) -> None:
    if trial.patient < rules.early_places:
        for claim in range(len(trial.status)):
            rules.early_status[claim] = where(trial.stop == 0, trial.status[claim], rules.early_status[claim])


@kernel
def mark_available(trial: Trial, rules: Recruiting) -> None:
    """Those that are part of an open claim, and below their cap. A trial stops when nobody is."""
    claims = trial.claims
    available = trial.available
    for i in range(len(available)):
        available[i] = 0 if rules.closes else 1
    for claim in range(len(claims.status)):
        for place in range(claims.starts[claim], claims.starts[claim + 1]):
            i = claims.members[place]
            available[i] = where(claims.status[claim] == OPEN, 1, available[i])
    anyone = splat(0)
    for i in range(len(available)):
        has_room = both_arms(trial.allocated, i) < rules.caps[i]
        available[i] = where(has_room & (trial.stop == 0), available[i], 0)
        anyone += available[i]
    if trial.patient >= rules.logged:
        trial.stop = anyone == 0


@kernel
def _draw_by_prevalence(prevalence: Table, available: Rows, lane: int, only_available: bool, position: float) -> int:
    """The subpopulation at this position, when their prevalences are laid end to end."""
    found = 0
    for i in range(len(prevalence)):
        if prevalence[i] > 0 and (available[i, lane] > 0 or not only_available):
            found = i
            position -= prevalence[i]
            if position < 0:
                break
    return found


@kernel
def screen_candidates(trial: Trial, rules: Recruiting) -> None:
    """Keep available only the subpopulations that have a candidate for this place."""
    available = trial.available
    streams = branches(branches(rules.screening_key, trial.progress.number), trial.patient)
    for lane in range(LANES):
        if in_lane(trial.stop, lane):
            continue
        stream = word_in(streams, lane)
        has_found = False
        screened = float(rules.candidates)
        for _ in range(rules.candidates):
            u, stream = uniform(stream)
            i = _draw_by_prevalence(rules.prevalence, available, lane, False, u)
            if available[i, lane] > 0:
                available[i, lane] = _HAS_CANDIDATE
                has_found = True
        if not has_found:  # screening goes on until the first eligible patient: a geometric wait
            eligible = 0.0
            for i in range(len(available)):
                eligible += available[i, lane] * rules.prevalence[i]
            u, stream = uniform(stream)
            i = _draw_by_prevalence(rules.prevalence, available, lane, True, u * eligible)
            available[i, lane] = _HAS_CANDIDATE
            u, stream = uniform(stream)
            screened += np.ceil(math.log(u) / math.log1p(-min(eligible, 1 - 1e-16)))
        rules.screened[0, lane] += screened
    for i in range(len(available)):
        available[i] = available[i] == _HAS_CANDIDATE


@kernel
def stop_at_calendar_limit(trial: Trial, rules: Recruiting) -> None:
    """A patient who comes too late for their outcome to be in time is not enrolled."""
    screened = rules.screened[0] if rules.candidates else splat(trial.patient + 1)
    trial.stop = where(screened > rules.most_screened, 1, trial.stop)
    rules.screened[0] = minimum(rules.screened[0], rules.most_screened)


@inlined
def _first_cell(rank: Lanes, k: int) -> tuple[Lanes, Lanes]:
    """The subpopulation and arm of the least rank, or NOBODY if that is infinite.

    A cell's rank is (2 * its place in the queue + its arm) * K + its subpopulation, so one minimum orders by all three.
    """
    turn = floor((rank + 0.5) / k)
    found = rank < np.inf
    return where(found, rank - turn * k, NOBODY), where(found, turn - 2 * floor(turn / 2), 0)


@inlined
def _in_turn(trial: Trial) -> tuple[Lanes, Lanes]:
    """The available cell that is furthest below its share: controls first, then the lowest index."""
    k = len(trial.allocated)
    first = splat(np.inf)
    control_turn = np.floor(_TURN * trial.treated_share / (1 - trial.treated_share) + 0.5)
    for i in range(k):
        turn = minimum(2 * control_turn * trial.allocated[i, CONTROL], 2 * _TURN * trial.allocated[i, TREATED] + 1)
        first = minimum(first, where(trial.available[i] > 0, turn * k + i, np.inf))
    return _first_cell(first, k)


@inlined
def _without_outcome(trial: Trial) -> tuple[Lanes, Lanes]:
    """Likewise among the cells without an outcome, unless they have their equal share already.

    That is the warm start. It also replaces early dropouts, without flooding a cell whose outcomes are merely late.
    """
    k = len(trial.allocated)
    first = splat(np.inf)
    for i in range(k):
        for arm in range(2):
            patients = trial.allocated[i, arm]
            due = (trial.available[i] > 0) & (trial.observed[i, arm] == 0) & (patients <= trial.patient / (2 * k))
            first = minimum(first, where(due, (2 * patients + arm) * k + i, np.inf))
    return _first_cell(first, k)


@inlined
def _fewest_patients(trial: Trial) -> tuple[Lanes, Lanes]:
    """For a randomised trial, which may not read a count by arm."""
    k = len(trial.allocated)
    first = splat(np.inf)
    for i in range(k):
        first = minimum(first, where(trial.available[i] > 0, 2 * both_arms(trial.allocated, i) * k + i, np.inf))
    return _first_cell(first, k)[0], splat(trial.treated_share)


@kernel
def check_choice(trial: Trial, rules: Recruiting) -> None:
    i = rules.choice[0]
    p = rules.choice[1]
    recruits = trial.stop == 0
    if any_lane(recruits & ~((i >= NOBODY) & (i < len(trial.available)) & (i == floor(i)))):
        raise ValueError("allocate() chose a subpopulation that is out of range, or no whole number")
    i = where(recruits, i, NOBODY)
    if any_lane((i != NOBODY) & (trial.available[maximum(i, 0)] == 0)):
        raise ValueError("allocate() chose a subpopulation that is not available; see trial.available")
    if any_lane((i != NOBODY) & ~((p >= 0) & (p <= 1))):
        raise ValueError("allocate() must give an arm (0 or 1) or a probability of treatment")


@inlined
def _chosen_cell(trial: Trial, rules: Recruiting, is_recruiting: Mask) -> tuple[Lanes, Lanes]:
    """The warm start goes before the design's choice. Where neither has one, the cells are taken in turn."""
    i = where(is_recruiting, rules.choice[0], NOBODY)
    p = rules.choice[1]
    if rules.warm_start and any_lane(trial.statistics.filled < 2 * len(trial.allocated)):
        empty, its_arm = _without_outcome(trial)
        p = where(empty == NOBODY, p, its_arm)
        i = where(empty == NOBODY, i, empty)
    if any_lane(is_recruiting & (i == NOBODY)):
        next_up, its_p = _fewest_patients(trial) if rules.hides_arms else _in_turn(trial)
        p = where(i == NOBODY, its_p, p)
        i = where(i == NOBODY, next_up, i)
    return maximum(i, 0), where(is_recruiting, p, 0)


@inlined
def _flip_coin(trial: Trial, rules: Recruiting, p: Lanes) -> tuple[Lanes, Lanes]:
    """The arm, and its chance of being the treatment once the floor is kept."""
    arm = where(p > 0.5, TREATED, CONTROL)
    chance_of_other_arm = maximum(minimum(p, 1 - p), rules.arm_floor)
    p_treatment = where(arm > 0, 1 - chance_of_other_arm, chance_of_other_arm)
    if any_lane(chance_of_other_arm > 0):
        coin, _ = uniforms(branches(branches(rules.arm_key, trial.progress.number), trial.patient))
        arm = where(coin < chance_of_other_arm, 1 - arm, arm)
    return arm, p_treatment


@kernel
def assign_cell(trial: Trial, rules: Recruiting, recruit: Patient) -> None:
    """Give the new patient a subpopulation, and draw their arm."""
    is_recruiting = trial.stop == 0
    i, p = _chosen_cell(trial, rules, is_recruiting)
    if len(rules.lists.sizes):
        arm, p = next_on_list(trial, rules.lists, i)
    else:
        arm, p = _flip_coin(trial, rules, p)
    recruit.p_treatment = p
    recruit.subpopulation = i
    recruit.arm = arm
    recruit.present = is_recruiting
    recruit.number = 2 * (trial.allocated[i, arm] * len(trial.allocated) + i) + arm


@kernel
def admit(progress: Progress, recruit: Patient) -> None:
    progress.allocated[recruit.subpopulation, recruit.arm] += recruit.present
    recruit.has_pre *= recruit.present
    recruit.has_outcome *= recruit.present
    recruit.outcome *= recruit.has_outcome  # no design may see the outcome that a dropout would have had
    recruit.event *= recruit.has_outcome


@kernel
def store(waiting: Record, patient: Patient) -> None:
    for field in range(len(patient.whole)):
        waiting.patients[waiting.slot, field] = patient.whole[field]


@kernel
def fetch(waiting: Record, patient: Patient) -> None:
    for field in range(len(patient.whole)):
        patient.whole[field] = waiting.patients[waiting.slot, field]
