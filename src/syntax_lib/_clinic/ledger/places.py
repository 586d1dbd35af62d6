"""Whom the design wants next, and their arm.

A place's coin depends on the seed and the position alone, so a refusal neither uses nor shows it. With blocks, the seed
fixes each subpopulation's list of arms.
"""

from collections.abc import Callable, Collection
from functools import partial
from typing import NamedTuple

from ..._core.model.patient import ARMS
from ..._core.support.remarks import Kind
from ..live.live_trial import LiveTrial
from ..live.recruitment import recruit
from .logs import as_the_design_sees_it
from .running import Choice, Running, running_design
from .state import State

_STOPPED = "the design recruits no more"  # its reason would unblind the recruiter


class Place(NamedTuple):
    """The next place in the trial, as the design would fill it. Its arm is a secret until it is stored."""

    open: list[str]  # the subpopulations that are recruiting
    ended: str | None = None  # why nobody is recruited any more
    subpopulation: str | None = None
    arm: str | None = None
    p_treatment: float | None = None
    alarming: bool = False  # whether the outcomes show clear harm, and the design does nothing about it


def next_place(state: State, seed: str, among: Collection[str] | None = None) -> Place:
    """`among` are the subpopulations that have a candidate. None lets the design choose freely."""
    if ended := _why_ended(state):
        return Place([], ended)
    trial = as_the_design_sees_it(state)
    return _place(state, trial, partial(_replayed_choice, trial, seed), among)


class Places:
    """`next_place` for many places in turn, as the state grows by at most `room` patients. It raises no alarm."""

    def __init__(self, state: State, seed: str, room: int) -> None:
        self._state = state
        self._seed = seed
        self._room = room
        self._design: Running | None = None

    def next(self, among: Collection[str] | None) -> Place:
        if ended := _why_ended(self._state):
            return Place([], ended)
        self._design = self._design or running_design(self._state, self._seed, self._room)
        if self._design is None:
            return next_place(self._state, self._seed, among)
        return _place(self._state, self._design.trial, self._design.choose, among)


def _why_ended(state: State) -> str | None:
    settings = state.terms.settings
    horizon = settings.horizon
    final_events = settings.final_events
    if state.recruitment_closed:
        return "the trial is finished" if state.finished else "recruitment was closed"
    if horizon and len(state.patients) >= horizon:
        return f"the trial has its {horizon:,} patients"
    if final_events and len(state.event_news) >= final_events:
        return f"the trial has its {final_events:,} events"
    if state.is_out_of_time:
        return f"the trial's max_duration of {settings.max_duration:g} {settings.time_unit} leaves no more time"
    return None


def _replayed_choice(trial: LiveTrial, seed: str, available: list[str]) -> Choice:
    answer = recruit(trial, count=1, available=available, secret=seed)
    if not answer.rows:
        return Choice(answer.findings.open)
    (row,) = answer.rows
    p_treatment = row.get("p_treatment", float(ARMS.index(row["arm"])))
    shows_harm = bool(answer.remarks.of_kind(Kind.CLEAR_HARM).warnings)
    return Choice(answer.findings.open, row["subpopulation"], row["arm"], p_treatment, shows_harm)


def _place(
    state: State, trial: LiveTrial, choose: Callable[[list[str]], Choice], among: Collection[str] | None
) -> Place:
    terms = state.terms
    with_room = _with_room(state, trial)
    if not with_room:
        return Place([], "every subpopulation is full or closed")
    undecided = [label for label in with_room if label in state.undecided_for_next_place]
    if not undecided:
        return Place([], _STOPPED)

    at_hand = [label for label in undecided if among is None or label in among]
    choice = choose(at_hand or undecided)
    left_open = set(choice.open)
    recruiting = [label for label in undecided if label in left_open]
    declines = choice.subpopulation is None and not left_open.isdisjoint(at_hand)
    if not recruiting or declines:
        return Place([], _STOPPED)
    if not at_hand or choice.subpopulation is None:
        return Place(recruiting)
    p_treatment = 0.5 if terms.draws_cells and not terms.has_blocks else choice.p_treatment
    is_alarming = choice.shows_harm and not terms.design.closes
    return Place(recruiting, None, choice.subpopulation, choice.arm, p_treatment, is_alarming)


def _with_room(state: State, trial: LiveTrial) -> list[str]:
    """The subpopulations that are neither full nor closed by hand."""
    has_room = state.allocated.sum(axis=1) < trial.caps
    labels = [trial.population.labels[i] for i in trial.taking_part if has_room[i]]
    return [label for label in labels if label not in state.closed]
