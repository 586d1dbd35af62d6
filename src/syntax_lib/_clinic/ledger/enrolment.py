"""Who of those who come is enrolled, and who is turned away."""

from collections import defaultdict, deque
from collections.abc import Collection, Sequence
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._core.model.patient import ARMS
from ..._core.support.errors import InputError, first_few
from ..._core.support.remarks import Kind
from ..._readers import LayoutSource, Source
from ..live.answer import Answer
from .covariates import checked_covariates, covariates_in, parse_covariates
from .ids import LookAlikes, exported_ids, stored_ids
from .ledger import Ledger, held
from .places import Place, Places, next_place
from .records import Covariates, Enrolled, Pre, Refusal, covariates_text, id_key, pre_text
from .site_files import read_candidates
from .state import State
from .terms import Terms
from .values import agree, baseline_in_words, checked_pre, checked_text, none_for_nan, parse_pre
from .wording import listed

_ALARM = "ask the monitoring committee to read `syntax trial report` before anyone else is treated"
_FILL_IN = "If they were measured before treatment, add them with `syntax trial record` and a --reason"


class Candidate(NamedTuple):
    id: str
    subpopulation: str
    pre: Pre
    covariates: Covariates


class _Reply(NamedTuple):
    """To a candidate. Its fields are the columns of the answer."""

    patient: str
    subpopulation: str
    enrolled: bool
    position: int | None = None
    arm: str | None = None
    p_treatment: float | None = None
    reason: str | None = None


class _WatchedPlaces:
    """One command's places, with a watch for harm.

    Only a replay from the first patient looks for harm, and `Places` is much quicker. So a place is replayed only if
    the design may know more there than at an earlier one: at the start, and when a new batch lets outcomes in.
    """

    def __init__(self, ledger: Ledger, room: int) -> None:
        self._ledger = ledger
        self._later = Places(ledger.state, ledger.seed, room)
        self._is_first = True
        self._replayed: set[bool] = set()  # for each replay that filled a place, whether a batch was open

    def next(self, among: list[str] | None) -> Place:
        state = self._ledger.state
        is_in_batch = bool(state.in_open_batch)
        if not self._is_first:
            place = self._later.next(among)
            if place.subpopulation is None or is_in_batch in self._replayed:
                return place
        self._is_first = False
        place = next_place(state, self._ledger.seed, among)
        if place.subpopulation:
            self._replayed.add(is_in_batch)
        return place


def _label(terms: Terms, subpopulation: str | None) -> str:
    labels = terms.population.labels
    if subpopulation is not None:
        return terms.label(subpopulation)
    if len(labels) > 1:
        raise InputError(f"give the patient's --subpopulation; choose from {first_few(labels, 25)}")
    return labels[0]


def enrol_one(
    folder: Path,
    patient: str,
    subpopulation: str | None = None,
    pre: str | None = None,
    *,
    covariates: Sequence[str] = (),
    checked: bool = False,
    today: date | None = None,
) -> Answer:
    name = checked_text(patient, "a patient's id")
    values = parse_pre(pre)
    with held(folder, checked=checked, today=today) as ledger:
        terms = ledger.terms
        return enrol(
            ledger, [Candidate(name, _label(terms, subpopulation), values, parse_covariates(terms, covariates))]
        )


def enrol_file(
    folder: Path, source: Source, layout: LayoutSource = None, *, checked: bool = False, today: date | None = None
) -> Answer:
    with held(folder, checked=checked, today=today) as ledger:
        file = read_candidates(ledger, source, layout)
        covariates = covariates_in(ledger.terms, file)
        position = file.rows if file.position is None else file.position
        candidates = []
        for i in np.lexsort([file.rows, position]):
            name = checked_text(file.ids[i], "a patient's id")
            label = file.population.labels[file.subpopulation[i]]
            candidates.append(Candidate(name, label, none_for_nan(file.pre[i]), covariates[i]))
        return enrol(ledger, candidates)


def enrol(ledger: Ledger, candidates: Sequence[Candidate]) -> Answer:
    """A row for each candidate. Those who have their answer already get it again."""
    state = ledger.state
    ids = stored_ids(state, [candidate.id for candidate in candidates])
    candidates = [candidate._replace(id=name) for candidate, name in zip(candidates, ids, strict=True)]
    waiting = _without_an_answer(state, candidates)
    repeated = [candidate.id for candidate in candidates if id_key(candidate.id) in state.by_id]
    if repeated:
        ledger.remarks.note(
            f"enrolled before, and unchanged: {len(repeated):,} ({first_few(repeated)})", Kind.IN_ANSWER
        )
    _doubt_look_alikes(ledger, waiting)
    before = len(state.patients)
    group_size = ledger.terms.settings.candidates
    if group_size is None:
        _recruit_freely(ledger, waiting)
    else:
        _screen(ledger, waiting, group_size)
    _doubt_unreadable_ids(ledger, before)
    lacking = [patient.id for patient in state.patients[before:] if None in patient.pre]
    if lacking:
        ledger.remarks.warn(f"enrolled without all their pre-treatment values: {first_few(lacking)}. {_FILL_IN}")
    lacking = [patient.id for patient in state.patients[before:] if None in patient.covariates.values()]
    if lacking:
        ledger.remarks.warn(f"enrolled without all their covariates: {first_few(lacking)}. {_FILL_IN}")
    replies = [_reply(state, candidate) for candidate in candidates]
    columns = {name: [getattr(reply, name) for reply in replies] for name in _Reply._fields}
    lead = _for_one(state, replies[0], bool(repeated)) if len(replies) == 1 else _for_many(replies, repeated)
    return ledger.answer(columns, lead)


def _for_one(state: State, reply: _Reply, is_repeated: bool) -> list[str]:
    if not reply.enrolled:
        return [f"Patient {reply.patient} is not enrolled: {reply.reason}."]
    allocation = f"Patient {reply.patient} is allocated to the {reply.arm} arm."
    if is_repeated:
        allocation = f"Patient {reply.patient} was enrolled before, and stays in the {reply.arm} arm."
    patient = state.by_id[id_key(reply.patient)]
    facts = [
        f"Subgroup {reply.subpopulation}",
        *baseline_in_words(state.terms, patient.latest_pre),
        *baseline_in_words(state.terms, patient.latest_covariates),
        f"position {reply.position}",
        f"chance of treatment {reply.p_treatment:.4g}",
    ]
    return [allocation, f"{'; '.join(facts)}."]


def _for_many(replies: Sequence[_Reply], repeated: Sequence[str]) -> list[str]:
    refused = sum(not reply.enrolled for reply in replies)
    new = len(replies) - refused - len(repeated)
    sentences = [f"Enrolled {new:,} of the file's {len(replies):,} patients."]
    if repeated:
        sentences.append(f"Enrolled before, and unchanged: {len(repeated):,} ({first_few(repeated)}).")
    if refused:
        sentences.append(f"Turned away: {refused:,}.")
    return [" ".join(sentences)]


def _without_an_answer(state: State, candidates: Sequence[Candidate]) -> list[Candidate]:
    if len({id_key(candidate.id) for candidate in candidates}) < len(candidates):
        raise InputError("two ids differ only by a final .0, so they would be one patient")
    waiting = []
    for given in candidates:
        candidate = given._replace(covariates=checked_covariates(state, given.id, given.covariates))
        key = id_key(candidate.id)
        refusal = state.turned_away.get(key)
        if key in state.by_id:
            _check_same_person(state, state.by_id[key], candidate)
        elif refusal is None or not refusal.for_good:
            waiting.append(candidate._replace(pre=checked_pre(state, candidate.id, candidate.pre)))
    return waiting


def _doubt_look_alikes(ledger: Ledger, waiting: Sequence[Candidate]) -> None:
    state = ledger.state
    passed_over = [refusal.patient for refusal in state.turned_away.values() if refusal.for_good]
    known = LookAlikes([*(patient.id for patient in state.patients), *passed_over])
    pairs = []
    for candidate in waiting:
        if others := known.of(candidate.id):
            pairs.append(f"{candidate.id!r} beside {first_few(map(repr, others), 3, ' and ')}")
        known.add(candidate.id)
    if pairs:
        ledger.doubts.append(
            f"a spreadsheet may have changed these ids, and each would be taken as a new person: {listed(pairs, '; ')}"
        )


def _doubt_unreadable_ids(ledger: Ledger, before: int) -> None:
    ids = [patient.id for patient in ledger.state.patients]
    pairs = list(zip(ids, exported_ids(ids), strict=True))[before:]
    if renamed := [f"{name!r} as {exported!r}" for name, exported in pairs if name != exported]:
        ledger.doubts.append(
            "in a patient file these ids would read as a total, a header, an error or another patient, so files "
            f"would have to give {listed(renamed)}"
        )


def _check_same_person(state: State, enrolled: Enrolled, candidate: Candidate) -> None:
    label = state.terms.population.labels[enrolled.subpopulation]
    if label != candidate.subpopulation:
        raise InputError(
            f"patient {enrolled.id!r} was enrolled in {label!r}, not {candidate.subpopulation!r}, and stays there. "
            "If this is another person, give them another id"
        )
    earlier = [old for old in enrolled.replaced if isinstance(old, list)]
    if candidate.pre and not any(_compatible(pre, candidate.pre) for pre in [enrolled.latest_pre, *earlier]):
        raise InputError(
            f"patient {enrolled.id!r} was enrolled with the pre-treatment values {pre_text(enrolled.latest_pre)}, not "
            f"{pre_text(candidate.pre)}. Correct them with `syntax trial record`, or give another person another id"
        )
    known = [enrolled.latest_covariates, *(old for old in enrolled.replaced if isinstance(old, dict))]
    if not any(_compatible(covariates.values(), candidate.covariates.values()) for covariates in known):
        raise InputError(
            f"patient {enrolled.id!r} was enrolled with {covariates_text(enrolled.latest_covariates)}, not "
            f"{covariates_text(candidate.covariates)}. Correct that with `syntax trial record`, or give another "
            "person another id"
        )


def _compatible(stored: Collection[float | str | None], given: Collection[float | str | None]) -> bool:
    return len(stored) == len(given) and all(None in pair or agree(*pair) for pair in zip(stored, given, strict=True))


def _recruit_freely(ledger: Ledger, waiting: list[Candidate]) -> None:
    """The design never learns who is waiting, so a refusal tells no more than `status` does."""
    places = _WatchedPlaces(ledger, len(waiting))
    queues: defaultdict[str | None, deque[Candidate]] = defaultdict(deque)
    for candidate in waiting:
        queues[candidate.subpopulation].append(candidate)
    for _ in waiting:
        place = places.next(among=None)
        queue = queues[place.subpopulation]
        if _admit(ledger, place, [queue.popleft()] if queue else [], among=None) is None:
            for candidate in waiting:
                if id_key(candidate.id) not in ledger.state.by_id:
                    _turn_away(ledger, candidate, place, f"the design now wants a patient from {place.subpopulation}")
            return


def _screen(ledger: Ledger, waiting: list[Candidate], group_size: int) -> None:
    """Each group competes for one place, as in the simulation, where those who are passed over do not return."""
    left_over = len(waiting) % group_size
    if left_over:
        ledger.remarks.note(
            f"the design was planned to choose among {group_size} candidates for each place, and here has "
            f"{left_over} for the last"
        )
    places = _WatchedPlaces(ledger, len(waiting))
    for start in range(0, len(waiting), group_size):
        group = waiting[start : start + group_size]
        among = sorted({candidate.subpopulation for candidate in group})
        place = places.next(among)
        chosen = _admit(ledger, place, group, among)
        for candidate in group:
            if candidate is not chosen:
                _turn_away(ledger, candidate, place, "another candidate was chosen", for_good=chosen is not None)


def _admit(ledger: Ledger, place: Place, group: list[Candidate], among: list[str] | None) -> Candidate | None:
    chosen = next((candidate for candidate in group if candidate.subpopulation == place.subpopulation), None)
    if place.alarming and not ledger.remarks.of_kind(Kind.CLEAR_HARM).warnings:
        ledger.remarks.warn(_ALARM, Kind.CLEAR_HARM)
    if chosen:
        covariates = {"covariates": chosen.covariates} if chosen.covariates else {}
        ledger.add(
            "enrol",
            patient=chosen.id,
            position=len(ledger.state.patients) + 1,
            subpopulation=chosen.subpopulation,
            pre=chosen.pre,
            **covariates,
            among=among,
            arm=place.arm,
            p_treatment=place.p_treatment,
        )
    return chosen


def _turn_away(ledger: Ledger, candidate: Candidate, place: Place, if_open: str, for_good: bool = False) -> None:
    """`if_open` is the reason to give if the candidate's subpopulation is recruiting."""
    label = candidate.subpopulation
    reason = if_open if label in place.open else f"{label} is closed to recruitment"
    refusal = Refusal(candidate.id, label, place.ended or reason, for_good)
    if ledger.state.turned_away.get(id_key(candidate.id)) != refusal:
        ledger.add("turn_away", **refusal._asdict())


def _reply(state: State, candidate: Candidate) -> _Reply:
    key = id_key(candidate.id)
    if patient := state.by_id.get(key):
        arm = ARMS[patient.arm]
        # The chance given the hidden block would tell where that block ends.
        p_treatment = state.terms.settings.treated_share if state.terms.has_blocks else patient.p_treatment
        return _Reply(patient.id, candidate.subpopulation, True, patient.position, arm, p_treatment)
    refusal = state.turned_away[key]
    return _Reply(refusal.patient, refusal.subpopulation, False, reason=refusal.reason)


def close(folder: Path, subpopulation: str | None, reason: str, today: date | None = None) -> Answer:
    """End recruitment in one subpopulation, or in all. Follow-up goes on."""
    reason = checked_text(reason, "a reason")
    with held(folder, today=today) as ledger:
        state = ledger.state
        label = None if subpopulation is None else ledger.terms.label(subpopulation)
        where = f"in {label}" if label else "in all subgroups"
        if state.recruitment_closed or label in state.closed:
            ledger.remarks.note("it was closed already", Kind.IN_ANSWER)
            lead = f"Recruitment {where} was closed already, so nothing has changed."
        else:
            lead = f"Recruitment {where} is now closed for good. Go on recording the outcomes of those enrolled."
            ledger.add("close", subpopulation=label, reason=reason)
        if label and (warning := cost_of_closing(ledger.terms, label)):
            ledger.remarks.warn(warning)
        return ledger.answer({"closed": [label or "all recruitment"]}, [lead])


def cost_of_closing(terms: Terms, label: str) -> str | None:
    """For a subpopulation that is closed by hand. It does not tell a recruiter which populations are open."""
    populations = terms.populations_with(label)
    if not populations:
        return None
    return (
        f"{label} is closed by hand, but is part of {listed(populations)}. What is found for such a population from "
        f"later patients is no evidence about {label}, and the error rate for the whole of it may not hold"
    )
