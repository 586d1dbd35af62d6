"""Reading a file of patients."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from functools import partial
from itertools import compress
from typing import TypeVar

import numpy as np

from .._core.support.errors import first_few
from .._core.support.remarks import Kind, Remarks
from .arms import NO_ARM, OTHER_ARM, read_arms
from .covariates import Covariate, read_covariate
from .descriptors import Descriptors
from .enrolment import order_doubts, read_moments, read_probabilities
from .events import check_censored_have_times, check_times_are_no_dates, read_durations, read_events
from .factors import has_subpopulation
from .guesses import layout_advice
from .headers import read_table
from .layout import Layout, LayoutSource, load_layout
from .measurements import WITHDRAWN, read_measurement, warn_of_far_values, warn_of_hidden_zeros
from .messages import TableError
from .missing_codes import MissingCodes
from .numerals import MISSING, MISSING_BUT_NONE
from .other_names import OtherNames
from .patient_log import FileWords, Flow, Patients
from .population import NoPatients, Population, crossed_population, look_up_rows
from .reshaping import make_one_row_each, patient_ids
from .roles import Roles, required_columns
from .rows import select
from .sources import Source
from .table import Table
from .text import categories

T = TypeVar("T")


def read_patients(
    source: Source,
    population: Population | None = None,
    layout: LayoutSource = None,
    *,
    optional: Collection[str] = ("patient",),
    unread: Collection[str] = (),
    is_whole_trial: bool = True,
    other_names: OtherNames | None = None,
) -> Patients:
    """Read a log of patients, and make its population if none is given.

    `optional` says which of patient, subpopulation, arm and outcome may be absent, unless the layout names them.
    Those in `unread` are taken as absent in any case. The patients are then numbered, in one subpopulation, all
    controls, or all pending. The subpopulation may also be absent if the population does not have several.
    """
    layout = load_layout(layout)
    remarks = Remarks()
    other_names = (other_names or OtherNames()).left_open_by(layout)
    layouts = other_names.layouts(layout)
    column_sets = [required_columns(each, optional, unread) for each in layouts]
    if population is None or len(population.labels) == 1:
        optional = [*optional, "subpopulation"]
        column_sets += [required_columns(each, optional, unread) for each in layouts]
    advise = partial(layout_advice, layout)
    table = read_table(source, "patients", column_sets, remarks, layout.patient or "patient", advise, layout.sheet)
    if table is None:
        if population is None:
            raise NoPatients(f"{source}: the patient log is empty")
        return _nobody(population)

    layout = other_names.found_in(table, layout)
    rows_in_file = len(table.rows)
    select(table, layout.where)
    filtered = rows_in_file - len(table.rows)
    roles = Roles(table, layout, optional, unread)
    read = [*roles.used, *map(table.column, [*layout.where, *layout.pending])]
    table.refuse_repeated_names(read)
    table.note_ignored(read)
    unread_like = roles.unread_like(read)
    if "subpopulation" in unread_like and population is None:
        table.warn(
            f"all patients are taken as one population, but column {unread_like['subpopulation']!r} may hold "
            "subgroups. If it does, give it as `subpopulation`"
        )
    descriptors = Descriptors(table, roles.used, is_stacked=bool(layout.where or layout.visit))
    codes = make_one_row_each(table, roles, layout)

    arm_of_all, arm_names = _arms(table, roles, layout, controls_suffice="arm" in optional)
    in_trial = arm_of_all < OTHER_ARM
    table.keep(in_trial)
    arm = arm_of_all[in_trial]
    if population is None:
        classified = has_subpopulation(table, roles.factors, codes.of)
        table.keep(classified)
        arm = arm[classified]
        population, subpopulation = crossed_population(table, roles.factors)
    else:
        subpopulation = look_up_rows(population, table, roles.factors)
    flow = Flow(
        rows=rows_in_file,
        filtered=filtered,
        patients=len(arm_of_all),
        not_randomised=int((arm_of_all == NO_ARM).sum()),
        other_arms=int((arm_of_all == OTHER_ARM).sum()),
        no_subpopulation=int(in_trial.sum()) - len(arm),
    )

    row_ids = patient_ids(table, roles)
    pre, outcome, withdrawn = _measurements(table, roles, layout, codes, descriptors, row_ids)
    pending = np.isnan(outcome) & ~withdrawn
    covariates, covariate_values = _covariates(table, roles, layout, codes, row_ids)
    event = _events(table, roles, layout, codes, outcome, pending, is_whole_trial)
    read_extra = partial(_read_extra, table, roles, layout)
    position = read_extra("position", partial(read_moments, table))
    enrolled = read_extra("enrolled", partial(read_moments, table))
    p_treatment = read_extra("p_treatment", partial(read_probabilities, table, arm if arm_names else None))

    ids, rank = categories(row_ids)
    order = np.argsort(rank)
    patients = Patients(
        population=population,
        ids=tuple(ids),
        subpopulation=subpopulation[order],
        arm=arm[order],
        pre=pre[order],
        outcome=outcome[order],
        withdrawn=withdrawn[order],
        rows=np.array(table.rows, dtype=np.int64)[order],
        event=None if event is None else event[order],
        position=position.values[order] if position else None,
        order_doubts=order_doubts(position.values[order], position.are_dates, ids) if position else (),
        enrolled=enrolled.values[order] if enrolled else None,
        enrolled_are_dates=bool(enrolled and enrolled.are_dates),
        p_treatment=None if p_treatment is None else p_treatment[order],
        covariate_values=covariate_values[order] if covariates else None,
        covariates=covariates,
        outcome_name=roles.name(roles.column["outcome"]) if "outcome" in roles.column else "outcome",
        pre_names=tuple(map(roles.name, roles.pre)),
        arm_names=arm_names,
        unread_like=unread_like,
        words=_words(table, roles, layout, outcome, pending, event, has_groups="subpopulation" not in unread),
        flow=flow,
        remarks=remarks,
    )
    _note_missing_values(table, patients)
    return patients


def _nobody(population: Population) -> Patients:
    remarks = Remarks()
    remarks.note("the patient log is empty")
    return Patients(
        population=population,
        ids=(),
        subpopulation=np.empty(0, dtype=np.int64),
        arm=np.empty(0, dtype=np.int64),
        pre=np.empty((0, 0)),
        outcome=np.empty(0),
        withdrawn=np.empty(0, dtype=bool),
        rows=np.empty(0, dtype=np.int64),
        remarks=remarks,
    )


def _arms(
    table: Table, roles: Roles, layout: Layout, controls_suffice: bool
) -> tuple[np.ndarray, tuple[str, str] | None]:
    """Each row's arm, and the names of the two. Without a column of arms, all are controls."""
    column = roles.column.get("arm")
    if column is None:
        return np.zeros(len(table.rows), dtype=np.int64), None
    arm, names = read_arms(table, column, layout, controls_suffice)
    waiting = arm == NO_ARM
    if waiting.any():
        if "outcome" in roles.column:
            has_outcome = ~table.matches(roles.column["outcome"], [*MISSING, *WITHDRAWN])
            _check_outcomes_without_arm(table, column, layout, waiting & has_outcome)
        table.note(f"patients who have no arm yet are left out: {waiting.sum():,} (rows {table.first_rows(waiting)})")
    return arm, names


def _check_outcomes_without_arm(table: Table, column: str, layout: Layout, lacking: np.ndarray) -> None:
    if not (layout.control and layout.treatment):
        problem = "is no arm, yet the patient has an outcome; fill it in, or name both `control` and `treatment`"
        table.refuse_where(lacking, column, f"{problem} to leave all other rows out")
    unexplained = lacking & table.matches(column, MISSING_BUT_NONE)  # unlike a screen failure
    if unexplained.any():
        rows = table.first_rows(unexplained)
        table.warn(f"patients with an outcome but no arm are left out: {unexplained.sum():,} (rows {rows})")


def _measurements(
    table: Table, roles: Roles, layout: Layout, codes: MissingCodes, descriptors: Descriptors, ids: Sequence[str]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The pre-treatment values, the outcomes, and who has withdrawn."""
    outcome = roles.column.get("outcome")
    values = np.full((len(ids), len(roles.pre) + 1), np.nan)
    withdrawn = np.zeros(len(ids), dtype=bool)
    for period, key in enumerate([*roles.pre, outcome]):
        if key is None:
            continue
        has_withdrawn = table.matches(key, WITHDRAWN)
        table.blank(key, has_withdrawn)
        if key == outcome:
            withdrawn = has_withdrawn
        # `response` is about the column of events if there is one, and else about the outcome at any visit.
        measures_outcome = key == outcome or (key in roles.visits and outcome in roles.visits)
        response = layout.response if measures_outcome and not layout.event else None
        own_codes = codes.of(roles.column["value"] if key in roles.visits else key)
        if key == outcome and "start" in roles.column:
            column = read_durations(table, roles.column["start"], key, own_codes)
        else:
            column = read_measurement(table, key, own_codes, response)
        values[:, period] = column
        warn_of_far_values(table, key, column, ids)
        warn_of_hidden_zeros(table, key, column, ~has_withdrawn)
        descriptors.check(key, ~np.isnan(column), is_outcome=key == outcome)
    if outcome and not layout.pending:
        descriptors.check_box(outcome, unticked=values[:, -1] == 0)
    return values[:, :-1], values[:, -1], withdrawn


def _covariates(
    table: Table, roles: Roles, layout: Layout, codes: MissingCodes, ids: Sequence[str]
) -> tuple[tuple[Covariate, ...], np.ndarray]:
    categorical = [table.find(name) for name in layout.names_for("categorical")]
    covariates = []
    values = np.empty((len(ids), len(roles.covariates)))
    for j, key in enumerate(roles.covariates):
        if key in categorical:
            table.drop_point_zero(key)
        covariate, values[:, j] = read_covariate(table, key, roles.name(key), ids, codes.of(key), key in categorical)
        covariates.append(covariate)
    return tuple(covariates), values


def _events(
    table: Table, roles: Roles, layout: Layout, codes: MissingCodes, times: np.ndarray, pending: np.ndarray, whole: bool
) -> np.ndarray | None:
    """Whether each time is that of an event. None without a column that says so."""
    outcome = roles.column.get("outcome")

    def read(column: str) -> np.ndarray:
        return read_events(table, column, layout, codes.of(column), outcome, times)

    event = _read_extra(table, roles, layout, "censored" if layout.censored else "event", read)
    if event is None:
        return None
    if outcome:
        check_censored_have_times(table, outcome, event, pending, whole)
        check_times_are_no_dates(table, outcome, times)
    return (event == 1) & ~np.isnan(times)


def _words(
    table: Table,
    roles: Roles,
    layout: Layout,
    outcome: np.ndarray,
    pending: np.ndarray,
    event: np.ndarray | None,
    has_groups: bool,
) -> FileWords:
    def cells(column: str | None, among: np.ndarray | None) -> Counter[str]:
        if column is None or among is None:
            return Counter()
        return Counter(map(str, compress(table.cells[column], among)))

    outcome_column = roles.column.get("outcome")
    event_column = roles.column.get("censored") or roles.column.get("event")
    return FileWords(
        file=table.file,
        sheet=table.sheet,
        factors=tuple(map(roles.name, roles.factors)) if has_groups else None,
        arm=table.names.get(roles.column.get("arm", ""), ""),
        event=table.names.get(event_column or "", ""),
        ones=tuple(sorted(cells(outcome_column, outcome == 1) or layout.response or ())),
        events=tuple(sorted(cells(event_column, event))),
        pending=tuple(sorted(cells(outcome_column, pending).items())),
    )


def _read_extra(table: Table, roles: Roles, layout: Layout, role: str, read: Callable[[str], T]) -> T | None:
    """A column that the layout does not name may have the name by chance, so it cannot spoil the log."""
    column = roles.column.get(role)
    if column is None:
        return None
    try:
        return read(column)
    except TableError as error:
        if layout.names_for(role):
            raise
        cause = f"{error.within}: {error.problem}"
        table.note(f"column {table.names[column]!r} is ignored, since in {cause}", Kind.IGNORED_COLUMN)
        return None


def _note_missing_values(table: Table, patients: Patients) -> None:
    for lacking, what, kind in [
        (patients.pending, "with a pending outcome", Kind.PENDING_OUTCOMES),
        (patients.withdrawn, "withdrawn", Kind.GENERAL),
        (np.isnan(patients.pre).any(axis=1), "with a missing pre value", Kind.GENERAL),
    ]:
        if lacking.any():
            listed = first_few(compress(patients.ids, lacking))
            table.note(f"patients {what}: {lacking.sum():,} of {len(patients.ids):,} ({listed})", kind)
