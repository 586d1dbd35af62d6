"""Outcomes, withdrawals and corrections."""

from collections.abc import Sequence
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from ..._core.model.patient import ARMS
from ..._core.support.errors import InputError, first_few, suggest
from ..._core.support.validation import distinct
from ..._readers import LayoutSource, Patients, Source
from ..._readers.outliers import far_values
from ..live.answer import Answer, one_row
from ..live.departures import PAST_FOLLOW_UP
from .covariates import covariates_in, parse_covariates
from .ids import LookAlikes, stored_ids
from .ledger import Ledger, held
from .records import PENDING, Enrolled, Result, Value, id_key
from .site_files import read_results, read_site_file
from .state import State
from .terms import Terms
from .updates import OldValues, SiteReport, Update, accepted_updates, in_words
from .values import baseline_in_words, checked_text, none_for_nan, parse_outcome, parse_pre, result_in_words
from .wording import listed, number_of

_FAR_PAST_FOLLOW_UP = 2  # times the planned one, which no late visit explains
_DATE_ROUNDING = timedelta(days=1)  # sites count whole days, in their own time zone


def record_one(
    folder: Path,
    patient: str,
    outcome: str | None = None,
    *,
    event: bool | None = None,
    withdrawn: bool = False,
    pre: str | None = None,
    covariates: Sequence[str] = (),
    reason: str | None = None,
    checked: bool = False,
    today: date | None = None,
) -> Answer:
    with held(folder, checked=checked, today=today) as ledger:
        enrolled = _find(ledger.state, patient)
        result = None
        if outcome is not None or event is not None or withdrawn:
            result = Result(None if outcome is None else parse_outcome(ledger.terms, outcome), event, withdrawn)
        elif pre is None and not covariates:
            raise InputError("give --outcome, --withdrawn, --pre or --covariate")
        report = SiteReport(enrolled, result, parse_pre(pre), parse_covariates(ledger.terms, covariates))
        return record(ledger, [report], reason)


def _find(state: State, patient: str) -> Enrolled:
    (name,) = stored_ids(state, [checked_text(patient, "a patient's id")])
    key = id_key(name)
    if key in state.by_id:
        return state.by_id[key]
    if key in state.turned_away:
        hint = "they were turned away"
    elif alike := LookAlikes(other.id for other in state.patients).of(patient):
        hint = f"did you mean {alike[0]!r}?"
    elif state.patients:
        hint = suggest(patient, [other.id for other in state.patients])
    else:
        hint = "nobody is yet"
    raise InputError(f"{patient!r} is not enrolled; {hint}")


def record_file(
    folder: Path,
    source: Source,
    layout: LayoutSource = None,
    reason: str | None = None,
    *,
    checked: bool = False,
    old_values: OldValues = None,
    today: date | None = None,
) -> Answer:
    with held(folder, checked=checked, today=today) as ledger:
        file = read_results(ledger, source, layout)
        patients = _patients_in(ledger, file)
        _compare_allocations(ledger, patients, source, layout)
        reports = _reports_in(ledger, patients, file, source)
        if file.event is not None and not ledger.terms.is_censored:
            ledger.remarks.warn(
                "the file has a column of events, but this trial's outcome is no time to an event; check the file"
            )
        earlier = len(ledger.state.touched)
        answer = record(ledger, reports, reason, from_file=True, old_values=old_values)
        _doubt_ids(ledger, patients, changed=set(ledger.state.touched[earlier:]))
        return answer


def _patients_in(ledger: Ledger, file: Patients) -> dict[str, Enrolled]:
    """By the file's ids. One that is not enrolled stands for its only look-alike, if the file lacks that one."""
    state = ledger.state
    keys = dict(zip(file.ids, map(id_key, stored_ids(state, file.ids)), strict=True))
    found = {name: state.by_id[key] for name, key in keys.items() if key in state.by_id}
    taken = {patient.id for patient in found.values()}
    look_alikes = LookAlikes(patient.id for patient in state.patients)
    for name in file.ids:
        if name in found or id_key(name) in state.turned_away:
            continue
        others = look_alikes.of(name)
        if len(others) == 1 and others[0] not in taken:
            found[name] = state.by_id[id_key(others[0])]
            taken.add(others[0])
    return found


def _doubt_ids(ledger: Ledger, patients: dict[str, Enrolled], changed: set[int]) -> None:
    """Of the rows that change anything, those whose id is not the patient's own, or may be that of an absent one."""
    look_alikes = LookAlikes(patient.id for patient in ledger.state.patients)
    in_file = {patient.id for patient in patients.values()}
    doubts = []
    for name, patient in patients.items():
        if patient.position - 1 not in changed:
            continue
        others = look_alikes.of(name)
        absent = [other for other in others if other not in in_file]
        goes = f"{name!r} ({patient.latest}) would go to {patient.id!r}"
        if patient.id in others:
            doubts.append(goes)
        elif absent and not name.startswith("0"):  # a zero in front shows that the id was kept as text
            doubts.append(f"{goes}, and not to {absent[0]!r}")
    if doubts:
        ledger.doubts.append(f"a spreadsheet may have changed the file's ids: {listed(doubts, '; ')}")


def _reports_in(ledger: Ledger, patients: dict[str, Enrolled], file: Patients, source: Source) -> list[SiteReport]:
    state = ledger.state
    reports = []
    left_out = []
    covariates = covariates_in(ledger.terms, file)
    for i, (name, outcome) in enumerate(zip(file.ids, none_for_nan(file.outcome), strict=True)):
        event = None
        if ledger.terms.is_censored and file.event is not None and outcome is not None:
            event = bool(file.event[i])
        result = Result(outcome, event, bool(file.withdrawn[i]))
        if patient := patients.get(name):
            is_silent = result == PENDING or (patient.overdue and outcome is None)
            reports.append(SiteReport(patient, None if is_silent else result, none_for_nan(file.pre[i]), covariates[i]))
        elif outcome is None or id_key(name) in state.turned_away:
            left_out.append(name)
        else:
            raise InputError(
                f"{source}, row {file.rows[i]}: {name!r} has an outcome, but is not enrolled. Correct the id, or "
                "leave the row out with a layout's `where`. Nothing was recorded"
            )
    if left_out:
        ledger.remarks.note(f"not enrolled, and left out: {len(left_out):,} ({first_few(left_out)})")
    return reports


def _compare_allocations(ledger: Ledger, patients: dict[str, Enrolled], source: Source, layout: LayoutSource) -> None:
    """The file need not have arms or subpopulations that can be read. If it does, they may show a mix-up."""
    population = ledger.terms.population
    for role, word, names in [("arm", "arm", ARMS), ("subpopulation", "subgroup", population.labels)]:
        other = "subpopulation" if role == "arm" else "arm"
        try:
            file = read_site_file(ledger.terms, source, layout, unread=(other, "outcome", "pre", "covariates"))
        except InputError:
            continue
        differing = []
        for name, value in zip(file.ids, getattr(file, role), strict=True):
            patient = patients.get(name)
            if patient and getattr(patient, role) != value:
                differing.append(f"{name!r} in {names[value]}")
        if differing:
            ledger.remarks.warn(
                f"the file has {first_few(differing)}, unlike the ledger, where a patient's {word} never "
                "changes. Check that the ids are right, and what the site did"
            )


def record(
    ledger: Ledger,
    reports: Sequence[SiteReport],
    reason: str | None,
    from_file: bool = False,
    old_values: OldValues = None,
) -> Answer:
    """All of an import goes in before anything settles, and in the order of enrolment, whatever that of its rows."""
    state = ledger.state
    if reason is not None:
        reason = checked_text(reason, "a reason")
    updates = accepted_updates(ledger, reports, reason, from_file, old_values)
    earlier_changes = len(state.changes)
    for update in updates:
        _add_entry(ledger, update, reason)
    too_late = [change for change in state.changes[earlier_changes:] if not change.counts]
    if too_late:
        ids = first_few(distinct(state.patients[change.position - 1].id for change in too_late))
        fate = "kept for the sensitivity analysis alone, since the patient was settled or past the deadline"
        if ledger.terms.settings.is_event_driven:
            fate = "too late for a data cut, which stays as it was made"
        ledger.remarks.warn(f"{fate}: {ids}. The next report shows whether a verdict would differ")
    if ledger.terms.settings.outcome.has_sigma:
        _doubt_far_values(ledger, updates)
    _doubt_long_times(ledger, updates)
    if ledger.terms.settings.is_event_driven:
        _doubt_future_times(ledger, updates)
    ledger.catch_up()
    corrections = [update for update in updates if update.is_correction]
    if corrections and from_file:
        ledger.remarks.note(f"corrected: {in_words(corrections)}")
    unchanged = len(reports) - len({update.patient.position for update in updates})
    counts = one_row(recorded=len(updates) - len(corrections), corrected=len(corrections), unchanged=unchanged)
    if from_file:
        new = number_of(len(updates) - len(corrections), "new result")
        lead = [f"Recorded {new} and {number_of(len(corrections), 'correction')}. Patients unchanged: {unchanged:,}."]
    else:
        lead = [_in_a_sentence(ledger.terms, update) for update in updates]
    return ledger.answer(counts, lead or ["Nothing has changed: the ledger has these values already."])


def _in_a_sentence(terms: Terms, update: Update) -> str:
    new = _value_in_words(terms, update.new)
    if update.is_correction:
        old = update.old if isinstance(update.old, Result) else _value_in_words(terms, update.old)
        return f"Corrected for patient {update.patient.id}: {new}, in place of {old}."
    return f"Recorded for patient {update.patient.id}: {new}."


def _value_in_words(terms: Terms, value: Value) -> str:
    if isinstance(value, Result):
        return result_in_words(terms, value)
    return ", ".join(baseline_in_words(terms, value))


def _add_entry(ledger: Ledger, update: Update, reason: str | None) -> None:
    patient = update.patient
    if isinstance(update.new, Result):
        values = update.new._asdict()
    else:
        values = {"pre" if isinstance(update.new, list) else "covariates": update.new}
    if update.is_correction:
        ledger.add("correct", patient=patient.id, position=patient.position, **values, reason=reason)
    else:
        ledger.add("record", patient=patient.id, position=patient.position, **values)


def _doubt_far_values(ledger: Ledger, updates: Sequence[Update]) -> None:
    """Once a sequential design has settled a slip, no correction can undo it, so a warning would come too late."""
    is_far = far_values(np.array([patient.latest.outcome for patient in ledger.state.patients], dtype=float))
    recorded = [update.patient for update in updates if not update.is_correction]
    suspects = [patient for patient in recorded if is_far[patient.position - 1]]
    if not suspects:
        return
    doubt = f"far from all other outcomes: {_outcomes_of(suspects)}"
    if ledger.terms.design.is_sequential and any(not patient.overdue for patient in suspects):
        ledger.doubts.append(f"{doubt}. A value stands once it is settled")
    elif not ledger.checked:
        ledger.remarks.warn(f"{doubt}. If that is a slip, correct it with a --reason")


def _outcomes_of(patients: Sequence[Enrolled]) -> str:
    return listed([f"{patient.latest} ({patient.id!r})" for patient in patients])


def _doubt_future_times(ledger: Ledger, updates: Sequence[Update]) -> None:
    """A time in the wrong unit would misdate a cut, or pass for follow-up that has yet to happen."""
    unit = ledger.terms.unit
    timed = [update.patient for update in updates if isinstance(update.new, Result)]
    latest = ledger.now + max(_DATE_ROUNDING, unit / 10)  # or round months to one decimal
    if ahead := [patient for patient in timed if (patient.latest.outcome or 0) > (latest - patient.enrolled_at) / unit]:
        ledger.doubts.append(
            f"times that are longer than the patient has been in the trial, in {ledger.terms.settings.time_unit}: "
            f"{_outcomes_of(ahead)}"
        )


def _doubt_long_times(ledger: Ledger, updates: Sequence[Update]) -> None:
    """Times in a smaller unit than the design's would be censored, and lose their events. A few late visits pass."""
    limit = ledger.terms.censoring_time
    timed = [update.patient for update in updates if isinstance(update.new, Result) and update.new.outcome is not None]
    long = [patient for patient in timed if (patient.latest.outcome or 0) > PAST_FOLLOW_UP * limit]
    if not long:
        return
    events = sum(bool(patient.latest.event) for patient in long)
    doubt = (
        f"times past the design's follow-up of {limit:g}, which count as censored at {limit:g}: {len(long):,} of "
        f"{len(timed):,}. Events that this loses: {events:,}. Check the unit of {_outcomes_of(long)}"
    )
    is_far = any((patient.latest.outcome or 0) > _FAR_PAST_FOLLOW_UP * limit for patient in long)
    if is_far or len(long) > max(2, len(timed) / 2):
        ledger.doubts.append(doubt)
    else:
        ledger.remarks.warn(doubt)
