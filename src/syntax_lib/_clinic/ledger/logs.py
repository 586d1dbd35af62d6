"""The patient logs that a ledger stands for: the one that counts, the corrected one, and the one the design sees."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._core.model.patient import ARMS
from ..._core.support.remarks import Remarks
from ..._readers import Covariate, Patients
from ..live.cuts import Cut, cuts_by_date
from ..live.live_trial import LiveTrial
from ..live.replay import Replay
from .ids import exported_ids
from .records import PENDING, Covariates, DataCut, Enrolled, Pre, Result
from .state import State


class LogRow(NamedTuple):
    """A patient, with the values that one of the logs has for them."""

    patient: Enrolled
    pre: Pre
    covariates: Covariates
    result: Result
    overdue: bool


class _GoingOn(LiveTrial):
    """Whatever its verdicts, it has no final analysis until the ledger says so."""

    def for_analysis(self, final: bool) -> LiveTrial:
        return self

    def replay(self, room: int = 0, seed: int | str = 0, final: bool = False, asks: bool = False) -> Replay:
        return super().replay(room, seed, final=False, asks=asks)


def _row(state: State, patient: Enrolled, is_shown: bool) -> LogRow:
    if is_shown:
        return LogRow(patient, patient.pre, patient.covariates, state.censored(patient.result), patient.overdue)
    return LogRow(patient, patient.pre, patient.covariates, PENDING, overdue=False)


def _corrected_row(patient: Enrolled, result: Result, overdue: bool = False) -> LogRow:
    return LogRow(patient, patient.latest_pre, patient.latest_covariates, result, overdue)


def counted(state: State) -> list[LogRow]:
    """The log that verdicts rest on. A sequential design's times to an event are held back until they are settled."""
    terms = state.terms
    if terms.settings.is_event_driven and state.finished:
        return at_latest_cut(state)
    if terms.settings.is_event_driven:  # the design goes by the cuts, and these serve the watch for harm
        return [_row(state, patient, is_shown=True) for patient in state.patients]
    shown = state.settled if terms.is_censored and terms.design.is_sequential else within_awaited_look(state)
    return [_row(state, patient, patient.position <= shown) for patient in state.patients]


def at_latest_cut(state: State, is_corrected: bool = False) -> list[LogRow]:
    """Those who were enrolled after its date are pending, and are left out once the trial is finished."""
    results = _results_at(state, state.cuts[-1], is_corrected) if state.cuts else []
    rows = []
    for patient, result in zip(state.patients, results, strict=False):
        if is_corrected:
            rows.append(_corrected_row(patient, result, overdue=result == PENDING))
        else:
            rows.append(LogRow(patient, patient.pre, patient.covariates, result, overdue=result == PENDING))
    later = [] if state.finished else state.patients[len(rows) :]
    return rows + [_row(state, patient, is_shown=False) for patient in later]


def _results_at(state: State, cut: DataCut, is_corrected: bool) -> list[Result]:
    if not is_corrected:
        return cut.results
    return [state.on_date(patient, patient.latest, cut.date) for patient in state.patients[: len(cut.results)]]


def _cuts_of(state: State, cuts: Sequence[DataCut], is_corrected: bool = False) -> list[Cut] | None:
    """As `LiveTrial` takes them."""
    if not state.terms.settings.is_event_driven:
        return None
    by_cut = [_results_at(state, cut, is_corrected) for cut in cuts]
    return [Cut(_outcomes(results), _events(results)) for results in by_cut]


def _outcomes(results: Sequence[Result]) -> np.ndarray:
    return np.array([result.outcome for result in results], dtype=float)


def _events(results: Sequence[Result]) -> np.ndarray:
    return np.array([bool(result.event) for result in results], dtype=bool)


def within_awaited_look(state: State) -> int:
    """The first patients, whose outcomes cannot take the design past a look that awaits the committee."""
    looks = state.terms.interim_looks
    if not state.awaited_look or state.terms.settings.is_event_driven:
        return len(state.patients)
    if looks is None:
        return state.settled
    return next((look - 1 for look in looks if look > state.settled), len(state.patients))


def corrected(state: State) -> list[LogRow]:
    """With every correction and late value."""
    if state.terms.settings.is_event_driven:
        return [_corrected_row(patient, state.censored(patient.latest)) for patient in state.patients]
    rows = []
    for row in counted(state):
        patient = row.patient
        if row.result == PENDING and not row.overdue and patient.position > state.settled:
            rows.append(_corrected_row(patient, PENDING))
        else:
            result = state.censored(patient.latest)
            rows.append(_corrected_row(patient, result, overdue=result == PENDING))
    return rows


def _covariates(state: State, rows: Sequence[LogRow]) -> tuple[tuple[Covariate, ...], np.ndarray | None]:
    """As the reader gives them."""
    covariates = []
    columns = []
    for planned in state.terms.settings.covariates:
        column = [row.covariates[planned.name] for row in rows]
        levels = None
        if planned.levels is not None:
            levels = tuple(state.levels[planned.name].values())
            positions: dict[object, float] = {level: i for i, level in enumerate(levels)}
            column = list(map(positions.get, column))
        covariates.append(Covariate(planned.name, levels))
        columns.append(np.array(column, dtype=float))
    return tuple(covariates), np.column_stack(columns) if columns else None


def for_analysis(state: State, is_corrected: bool = False, continued: Sequence[str] = ()) -> LiveTrial:
    """`continued` is as in `State.overruled`. Corrections leave the dates of the data cuts as they were."""
    if is_corrected and state.terms.settings.is_event_driven and state.finished:
        rows = at_latest_cut(state, is_corrected)
    else:
        rows = corrected(state) if is_corrected else counted(state)
    return _live_trial(state, rows, _cuts_of(state, state.interim_cuts, is_corrected), continued)


def _live_trial(
    state: State, rows: Sequence[LogRow], cuts: list[Cut] | None, continued: Sequence[str] = ()
) -> LiveTrial:
    patients = [row.patient for row in rows]
    results = [row.result for row in rows]
    n = len(rows)
    outcome = _outcomes(results)
    covariates, covariate_values = _covariates(state, rows)
    log = Patients(
        population=state.terms.population,
        ids=tuple(patient.id for patient in patients),
        subpopulation=np.array([patient.subpopulation for patient in patients], dtype=np.int64),
        arm=np.array([patient.arm for patient in patients], dtype=np.int64),
        pre=np.array([row.pre for row in rows], dtype=float).reshape(n, state.pre_count or 0),
        outcome=outcome,
        withdrawn=np.isnan(outcome) & np.array([row.overdue or row.result.withdrawn for row in rows], dtype=bool),
        rows=np.arange(1, n + 1),
        event=_events(results) if state.terms.is_censored else None,
        position=np.arange(1.0, n + 1),
        p_treatment=np.array([patient.p_treatment for patient in patients], dtype=float),
        covariates=covariates,
        covariate_values=covariate_values,
    )
    goes_on = state.awaited_look or (state.terms.settings.is_event_driven and not state.finished)
    return (_GoingOn if goes_on else LiveTrial)(
        state.terms.settings,
        log,
        is_ledger=True,
        given_up=state.given_up,
        seen_at_places=state.seen_at_places,
        fills_each_gap=state.terms.fills_each_gap,
        overruled=state.overruled(continued),
        cuts=cuts,
    )


def as_the_design_sees_it(state: State) -> LiveTrial:
    """For its next allocation. A batch is allocated on what was known when it began."""
    patients = state.patients
    if state.terms.settings.is_event_driven:
        rows = counted(state)
    elif state.terms.design.is_sequential:
        released = state.released_for_next_place
        rows = [_row(state, patient, patient.position <= released) for patient in patients]
    else:
        began = state.known_before
        rows = [_row(state, patient, (patient.complete_since or np.inf) < began) for patient in patients]
    trial = _live_trial(state, rows, _cuts_of(state, state.released_cuts))
    trial.has_pre[len(patients) - state.in_open_batch :] = False
    return trial


def statuses_after_cuts(state: State, seed: str) -> np.ndarray:
    """Of each claim that the design sees, as the looks that have taken effect leave them."""
    return np.asarray(as_the_design_sees_it(state).replay(room=1, seed=seed).result.status[0])


def shows_its_cuts(state: State, rows: Sequence[LogRow]) -> bool:
    """Whether the dates in this log give the interim looks that were made, as `analyze` would find them."""
    made = _cuts_of(state, state.interim_cuts) or []
    dates = np.array([state.date_of(row.patient.enrolled_at) for row in rows])
    log = replace(_live_trial(state, rows, made).whole_log, enrolled=dates)
    found = cuts_by_date(log, state.terms.settings, state.terms.looks, Remarks()).interim
    return len(found) == len(made) and all(map(_is_same_cut, found, made))


def _is_same_cut(one: Cut, other: Cut) -> bool:
    return np.array_equal(one.event, other.event) and np.allclose(one.outcome, other.outcome, equal_nan=True)


def columns(state: State, rows: Sequence[LogRow]) -> dict[str, list[Any]]:
    """As `analyze` reads them."""
    terms = state.terms
    patients = [row.patient for row in rows]
    table: dict[str, list[Any]] = {
        "patient": exported_ids([patient.id for patient in patients]),
        "position": [patient.position for patient in patients],
        "subpopulation": [terms.population.labels[patient.subpopulation] for patient in patients],
        "arm": [ARMS[patient.arm] for patient in patients],
        "p_treatment": [patient.p_treatment for patient in patients],
        **{f"pre_{t + 1}": [row.pre[t] for row in rows] for t in range(state.pre_count or 0)},
        **{name: [row.covariates[name] for row in rows] for name in state.covariate_widths},
        "outcome": list(map(_outcome_cell, rows)),
    }
    if terms.is_censored:
        table["event"] = [None if row.result.event is None else int(row.result.event) for row in rows]
    table["enrolled_at"] = [patient.time for patient in patients]
    table["deadline"] = [None] * len(patients)
    if terms.patient_deadline:
        table["deadline"] = [(patient.enrolled_at + terms.patient_deadline).isoformat() for patient in patients]
    return table


def _outcome_cell(row: LogRow) -> float | str | None:
    if row.result.outcome is not None:
        return row.result.outcome
    if row.result.withdrawn:
        return "withdrawn"
    return "overdue" if row.overdue else None
