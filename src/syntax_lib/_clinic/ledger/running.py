"""A built-in design that keeps up with a ledger, so that its next choice costs no replay from the first patient.

It must choose as `recruit` does on `as_the_design_sees_it`. A user's own `allocate` or `decide` cannot run so: it
may read or keep anything.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._core.designs.design import Design
from ..._core.designs.prepared import Prepared, prepare
from ..._core.engine.loop import at_once
from ..._core.engine.recruitment import assign_cell
from ..._core.engine.trials import Trials
from ..._core.lanes.jit import kernel
from ..._core.lanes.lanes import LANES, Laned
from ..._core.lanes.records import Record, counter
from ..._core.lanes.stages import Stage, Step, call, perform
from ..._core.model.patient import ARMS, PATIENT_FIELDS, Patient
from ..live.live_trial import LiveTrial
from ..live.measurements import filled_from_all
from ..live.replay import open_subpopulations
from ..live.seen import seen_by
from .logs import as_the_design_sees_it, statuses_after_cuts
from .records import Covariates, Enrolled
from .state import State

_FIELD = {name: i for i, name in enumerate(PATIENT_FIELDS)}


class Choice(NamedTuple):
    """The design's answer for one place. It has no subpopulation if the design takes none of those available."""

    open: Collection[str]
    subpopulation: str | None = None
    arm: str | None = None
    p_treatment: float | None = None
    shows_harm: bool = False


@kernel
def _load(feed: Record, recruit: Patient) -> None:
    for field in range(len(recruit.whole)):
        recruit.whole[field] = feed.rows[feed.patient, field]


@kernel
def _perform_for_each(task: Record) -> None:
    for n in range(task.count):
        task.patient = task.patients[n]
        perform(task.stage, 0, 1)


def _arrays_in(record: Record) -> Iterator[np.ndarray]:
    for value in record._values.values():
        if isinstance(value, Record):
            yield from _arrays_in(value)
        elif isinstance(value, Laned):
            yield value


class _Stepped(Trials):
    """The trial loop's stages, built once, and run for any patients in any order."""

    def __init__(self, trial: LiveTrial, prepared: Prepared, seed: str, places: int) -> None:
        super().__init__(
            prepared,
            at_once(places),
            seed=seed,
            numbers=np.zeros(LANES),
            features=trial.population.features[trial.taking_part][None],
            lam=trial.settings.given_lambda if trial.design.uses_lambda else 0.0,
            checkpoints=[places],
            logged=0,
        )
        self.rows = np.zeros((places, self.recruit.whole.shape[1]))
        self.covariates = self.rows[:, len(PATIENT_FIELDS) : -prepared.protocol.periods]
        self.values = self.rows[:, -prepared.protocol.periods :]
        load = Step(_load, (Record(1, rows=self.rows, patient=self.seen.patient), self.recruit))
        told = self._steps([], (), asks=False, estimates=False)
        asked = self._steps([], (), asks=True, estimates=False)
        assign = Step(assign_cell, (self.seen, self.recruiting, self.recruit))
        self._stages = {
            "measure": Stage(1, [load, *told["measure"]]),
            "settle": Stage(1, [load, *told["settle"]]),
            "enrol and settle": Stage(1, [load, *told["enrol"], *told["measure"], *told["settle"]]),
            "decide": Stage(1, told["decide"]),
            "choose": Stage(1, [*asked["screen"], *asked["review"], *asked["allocate"], assign]),
        }
        self._patients = np.zeros(places, dtype=np.int64)
        self._count = counter()
        shared = {"patients": self._patients, "count": self._count, "patient": self.seen.patient}
        self._tasks = {name: Record(1, stage=stage.table, **shared) for name, stage in self._stages.items()}
        records = [self.seen, self._review.workspace]
        self._at_start = [(array, array.copy()) for record in records for array in _arrays_in(record)]

    def describe(self, patients: int | slice, **fields: object) -> None:
        for name, values in fields.items():
            self.rows[patients, _FIELD[name]] = values

    def take(self, stage: str, patients: list[int] | np.ndarray) -> None:
        self._patients[: len(patients)] = patients
        self._count[...] = len(patients)
        with self._blaming_the_design():
            call(_perform_for_each, self._tasks[stage])

    def forget(self) -> None:
        """For a design that has no memory of its own."""
        for array, at_start in self._at_start:
            array[...] = at_start

    def choose(self, allocated: np.ndarray, limits: np.ndarray) -> np.ndarray:
        """The next patient's fields. The counts are put back, since outcomes meet those of their own time."""
        progress = self.seen.progress
        kept = [(array, array.copy()) for array in _arrays_in(progress)]
        progress.allocated[...] = allocated[..., None]
        self.recruiting.caps[...] = limits
        self.take("choose", [allocated.sum()])
        for array, before in kept:
            array[...] = before
        return np.asarray(self.recruit.whole[0, :, 0])


class Running(ABC):
    def __init__(self, state: State, seed: str, room: int) -> None:
        """`room` is the most patients who may yet be enrolled."""
        self._state = state
        self._seed = seed
        self._places = len(state.patients) + room
        self._start()

    def _start(self) -> None:
        self.trial = trial = as_the_design_sees_it(self._state)
        self._labels = [trial.population.labels[i] for i in trial.taking_part]
        self._index = np.searchsorted(trial.taking_part, np.arange(trial.size))
        protocol = trial.protocol(self._places - len(self._state.patients))
        self._prepared = prepare(trial.design, protocol.model_copy(update={"covariate_columns": self._columns()}))
        self._engine = _Stepped(trial, self._prepared, self._seed, self._places)

    def _columns(self) -> int:
        """Of covariates. One that stays 0 changes nothing."""
        design = self._state.terms.design
        return sum(self._state.covariate_widths.values()) if design.is_sequential and design.adjusts else 0

    @abstractmethod
    def _catch_up(self) -> None:
        """Give the design what it may know now."""

    def _values_of(self, patient: Enrolled) -> tuple[np.ndarray, bool]:
        """Oriented, with NaN where missing, and whether the outcome is the time of an event."""
        result = self._state.censored(patient.result)
        values = np.array([[*patient.pre, result.outcome]], dtype=float)
        return self.trial.settings.orient(values)[0], bool(result.event)

    def _describe(self, n: int, patient: Enrolled, **fields: object) -> None:
        allocation = {"subpopulation": self._index[patient.subpopulation], "arm": patient.arm}
        self._engine.describe(n, present=1, p_treatment=patient.p_treatment, **allocation, **fields)

    def choose(self, available: Collection[str]) -> Choice:
        self._catch_up()
        design = self.trial.design
        seen = self._engine.seen
        allocated = self._state.allocated[self.trial.taking_part]
        enrolled = allocated.sum(axis=1)
        caps = self.trial.caps[self.trial.taking_part]
        is_open = open_subpopulations(self._prepared, np.asarray(seen.status[0, :, 0]))
        has_stopped = seen.stop[0, 0] or not (is_open & (enrolled < self._prepared.protocol.caps)).any()
        if design.decides and has_stopped:
            return Choice([])
        left_open = [self._labels[i] for i in np.flatnonzero(is_open & (enrolled < caps))]
        limits = np.where([label in available for label in self._labels], caps, 0)
        recruit = dict(zip(PATIENT_FIELDS, self._engine.choose(allocated, limits), strict=False))
        if not recruit["present"]:
            return Choice(left_open)
        label = self._labels[int(recruit["subpopulation"])]
        return Choice(left_open, label, ARMS[int(recruit["arm"])], float(recruit["p_treatment"].round(15)))


class _Sequential(Running):
    """Takes each patient once, when they are settled. Of the later ones it reads only the numbers in each cell."""

    def _start(self) -> None:
        super()._start()
        self._taken = 0
        self._looks = None if self._prepared.looks is None else set(self._prepared.looks)
        # Of the pre-treatment values in each subpopulation, and last in all.
        self._sums = np.zeros((self.trial.size + 1, self._state.pre_count or 0))
        self._counts = np.zeros_like(self._sums)
        self._distinct: dict[str, list[Any]] = {name: [] for name in self._state.covariate_widths}

    def _catch_up(self) -> None:
        if self._columns() != self._engine.covariates.shape[1]:  # a new category has come
            self._start()
        for look, claim in self._state.overruled():
            self._engine.overrule(look, int(np.searchsorted(self.trial.tested, claim)))
        for n in range(self._taken, self._state.released_for_next_place):
            patient = self._state.patients[n]
            values, event = self._values_of(patient)
            has_pre = not patient.pre or any(value is not None for value in patient.pre)
            self._describe(n, patient, has_pre=has_pre, has_outcome=not np.isnan(values[-1]), event=event)
            self._engine.values[n, :-1] = self._filled(values[:-1], patient.subpopulation)
            self._engine.values[n, -1] = 0 if np.isnan(values[-1]) else values[-1]
            if self._engine.covariates.size:
                self._engine.covariates[n] = self._as_columns(patient.covariates)
            self._engine.take("enrol and settle", [n])
            if self._looks is None or n + 1 in self._looks:
                self._engine.take("decide", [n])
            self._taken = n + 1

    def _as_columns(self, covariates: Covariates) -> np.ndarray:
        """`columns_in_order`, for one more patient."""
        blocks = []
        for name, width in self._state.covariate_widths.items():
            value = covariates[name]
            distinct = self._distinct[name]
            block = np.zeros(width)
            if value is None:
                block[-1] = 1
            elif isinstance(value, str):
                if value not in distinct:
                    distinct.append(value)
                block[: len(distinct) - 1] = [level == value for level in distinct[1:]]
            else:
                if not distinct:  # numbers are measured from the first one
                    distinct.append(value)
                block[0] = value - distinct[0]
            blocks.append(block)
        return np.concatenate(blocks)

    def _filled(self, pre: np.ndarray, subpopulation: int) -> np.ndarray:
        """`filled_from_earlier`, for one more patient."""
        known = ~np.isnan(pre)
        values = np.where(known, pre, 0)
        stand_ins = np.full(len(pre), values.sum() / max(known.sum(), 1))
        for group in (-1, subpopulation):
            self._sums[group] += values
            self._counts[group] += known
            np.divide(self._sums[group], self._counts[group], out=stand_ins, where=self._counts[group] > 0)
        return np.where(known, pre, stand_ins)


class _Fixed(Running):
    """Goes by sums, which take values in any order. They are made anew when a value that is in them changes."""

    def __init__(self, state: State, seed: str, room: int) -> None:
        super().__init__(state, seed, room)
        self._reads_values = _allocates_by_values(self.trial.design)
        self._values = np.full((self._places, (state.pre_count or 0) + 1), np.nan)
        self._origin = np.full(self._values.shape[1], np.nan)  # a shift changes no such design, and saves digits
        self._subpopulation = np.zeros(self._places, dtype=np.int64)
        self._complete_since = np.full(self._places, np.inf)
        self._has_gaps = False
        self._touches_read = 0
        self._measured = 0  # the first patients, whose pre-treatment values are in the sums
        self._is_summed = np.zeros(self._places, dtype=bool)  # whose outcome is

    def _catch_up(self) -> None:
        state = self._state
        count = len(state.patients)
        touched = sorted(set(state.touched[self._touches_read :]))
        self._touches_read = len(state.touched)
        changes_sums = [self._read(n) for n in touched]
        is_shown = self._shown()
        is_outdated = any(changes_sums) or (self._is_summed[:count] & ~is_shown).any()
        if self._has_gaps:  # their stand-ins move with each new patient
            self._fill_gaps()
        if is_outdated or self._has_gaps:
            self._engine.forget()
            self._measured = 0
            self._is_summed[:] = False
        measured = count - state.in_open_batch
        self._engine.take("measure", np.arange(self._measured, measured))
        self._engine.take("settle", np.flatnonzero(is_shown & ~self._is_summed[:count]))
        self._measured = measured
        self._is_summed[:count] = is_shown

    def _read(self, n: int) -> bool:
        """Take over a patient's values. Returns whether that changes any which are in the sums."""
        patient = self._state.patients[n]
        values, event = self._values_of(patient)
        if not self._reads_values:
            values[:-1] = 0
        elif self.trial.settings.outcome.has_sigma:
            self._origin = np.where(np.isnan(self._origin), values, self._origin)
            values -= self._origin
        changes_pre = n < self._measured and (values[:-1] != self._values[n, :-1]).any()
        self._values[n] = values
        self._subpopulation[n] = patient.subpopulation
        self._complete_since[n] = patient.complete_since or np.inf
        self._describe(n, patient, has_pre=1, has_outcome=1, event=event)
        if self._reads_values:
            self._has_gaps |= None in patient.pre or self._engine.values.shape[1] != len(values)
            if not self._has_gaps:
                self._engine.values[n] = values
        return bool(changes_pre or self._is_summed[n])

    def _shown(self) -> np.ndarray:
        """[N] whose outcome the design has."""
        state = self._state
        count = len(state.patients)
        has_arrived = self._complete_since[:count] < state.known_before
        has_outcome = has_arrived & ~np.isnan(self._values[:count, -1])
        if self._prepared.protocol.interim_looks is None:
            return has_outcome
        return has_outcome & ~seen_by(self._prepared, ~has_arrived, has_outcome, recruits=True, final=False).held_back

    def _fill_gaps(self) -> None:
        patients = self._state.patients
        count = len(patients)
        fills_each_gap = self.trial.fills_each_gap and self.trial.design.adjusts
        filled = filled_from_all(self._values[:count, :-1], self._subpopulation[:count], fills_each_gap)
        if filled.pre.shape[1] + 1 != self._engine.values.shape[1]:  # a column was left out, or has come back
            described = self._engine.rows[:, : len(PATIENT_FIELDS)]
            self._start()
            self._engine.rows[:, : len(PATIENT_FIELDS)] = described
        self._engine.values[:count, :-1] = filled.pre
        self._engine.values[:count, -1] = self._values[:count, -1]
        self._engine.describe(slice(count), has_pre=filled.has_pre)


class _EventDriven(Running):
    """Goes by counts and verdicts alone, so it is replayed only when a look takes effect."""

    def __init__(self, state: State, seed: str, room: int) -> None:
        super().__init__(state, seed, room)
        self._looks = 0

    def _catch_up(self) -> None:
        looks = len(self._state.released_cuts)
        if looks > self._looks:
            self._engine.seen.status[...] = statuses_after_cuts(self._state, self._seed)[:, None]
            self._looks = looks


def _allocates_by_values(design: Design) -> bool:
    return design.allocate is not None and "allocate" in design.reads_estimates


def running_design(state: State, seed: str, room: int) -> Running | None:
    """None if the design needs a replay for each place, or while a first patient may still change its shape."""
    terms = state.terms
    has_cells_to_fill = (terms.population.limits(terms.settings.cap) >= 2).any()
    if not terms.design.built_in or not state.patients or not has_cells_to_fill:
        return None
    if terms.settings.is_event_driven:
        return _EventDriven(state, seed, room)
    if terms.design.is_sequential:
        return _Sequential(state, seed, room)
    if terms.settings.covariates and terms.design.adjusts and _allocates_by_values(terms.design):
        return None  # the columns of its covariates move with each new patient
    return _Fixed(state, seed, room)
