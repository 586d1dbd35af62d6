"""Checks the chain, and that each entry is what the design and the rules give after those before it."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from tqdm import tqdm

from ..._core.model.claims import STATUSES
from ..._core.support.errors import InputError
from ..live.answer import Answer, one_row
from . import store
from .chain import check_fingerprint
from .committee import decision
from .covariates import checked_covariates
from .data_cuts import cut_by_hand, due_cut
from .ledger import Reader, damaged, is_past_deadline, ready_to_settle, runs_out_of_time
from .looks import analysis_of
from .places import Place, Places, next_place
from .records import Result, id_key
from .standing import as_stored
from .state import State
from .updates import follows
from .values import check_result, checked_pre
from .wording import number_of


def _wrong_enrolment(state: State, seed: str, places: Places, now: datetime, body: dict[str, Any]) -> str | None:
    if id_key(body["patient"]) in state.by_id or body["position"] != len(state.patients) + 1:
        return "it repeats a patient or a position, or skips one"
    due = due_cut(state, now)
    if ready_to_settle(state, now) != state.settled or (due and due.is_ready(now)):
        return "outcomes were kept from the design"
    if runs_out_of_time(state, now):
        return "it is too late for the trial's max_duration"
    _check_pre(state, body)
    _check_covariates(state, body)
    among = body["among"] if state.terms.settings.candidates else None
    if _wrong_place(places.next(among), body) is None:
        return None
    return _wrong_place(next_place(state, seed, among), body)  # as `enrol` works it out, to the last digit


def _check_pre(state: State, body: dict[str, Any]) -> None:
    if checked_pre(state, body["patient"], body["pre"]) != body["pre"]:
        raise ValueError("the pre-treatment values are left out")


def _check_covariates(state: State, body: dict[str, Any]) -> None:
    given = body.get("covariates", {})
    if list(checked_covariates(state, body["patient"], given)) != list(given):
        raise ValueError("the covariates are not the trial's")


def _wrong_place(place: Place, body: dict[str, Any]) -> str | None:
    if (place.subpopulation, place.arm) != (body["subpopulation"], body["arm"]):
        return f"the design and the seed do not give patient {body['patient']!r} that subgroup and arm"
    is_close = abs(body["p_treatment"] - place.p_treatment) < 1e-9  # another processor may round otherwise
    return None if is_close else f"the design does not give patient {body['patient']!r} that probability"


def _wrong_record(state: State, now: datetime, kind: str, body: dict[str, Any]) -> str | None:
    position = body["position"]
    if not 0 < position <= len(state.patients) or state.patients[position - 1].id != body["patient"]:
        return f"patient {body['patient']!r} is not at position {position}"
    patient = state.patients[position - 1]
    if is_past_deadline(state.terms, patient, now) != (kind == "overdue"):
        return f"it does not fit the deadline of patient {patient.id!r}"
    if "pre" in body:
        _check_pre(state, body)
    elif "covariates" in body:
        _check_covariates(state, body)
    elif kind != "overdue":
        check_result(state.terms, patient.id, Result.of_entry(body))
    is_news = kind == "record" and follows(patient.latest, Result.of_entry(body))
    return None if kind == "overdue" or is_news or body.get("reason") else "it changes a value without a reason"


def _right_verdicts(state: State, seed: str) -> list[list[str]]:
    """Earlier releases showed the design's own statuses, and so called futile whatever it had given up."""
    analysis = analysis_of(state, seed)
    return [as_stored(analysis), [STATUSES[claim.decision] for claim in analysis.claims]]


def _wrong_cut(state: State, now: datetime, body: dict[str, Any]) -> str | None:
    due = due_cut(state, now)
    is_due = due is not None and due.is_ready(now) and body == due.body
    if is_due or body == cut_by_hand(state, now).body:
        return None
    return "that is not the data cut that the events and the follow-up give"


def _wrong_decision(state: State, seed: str, body: dict[str, Any]) -> str | None:
    try:
        continued = [state.terms.claim_label(label) for label in body["continued"]]
        is_right = body == decision(state, seed, continued, body["reason"]).body
    except InputError as error:
        return f"the committee could not decide so ({error})"
    return None if is_right else "the closings are not those that the look and the decision give"


def _problem(state: State, seed: str, places: Places, now: datetime, kind: str, body: dict[str, Any]) -> str | None:
    if kind == "enrol":
        return _wrong_enrolment(state, seed, places, now, body)
    if kind in ("record", "correct", "overdue"):
        return _wrong_record(state, now, kind, body)
    if kind == "settle" and body["through"] != ready_to_settle(state, now):
        return "those are not the patients who were ready to settle"
    if kind == "cut":
        return _wrong_cut(state, now, body)
    if kind == "time_up" and not runs_out_of_time(state, now):
        return "the trial's max_duration still left time"
    if kind == "decide":
        return _wrong_decision(state, seed, body)
    if kind == "finish" and state.awaited_look:
        return "it finishes the trial while a look awaits the committee"
    if kind == "look" and body["verdicts"] not in _right_verdicts(state, seed):
        return "the verdicts that were shown are not those that the design gives"
    return None


def verify(folder: Path, fingerprints: Sequence[str] = (), replay: bool = True) -> Answer:
    """Raises `InputError` at the first entry that is wrong."""
    with store.transaction(folder, writes=False) as stored:
        reader = Reader(folder, stored)
    entries = reader.entries
    vouched_for = max((check_fingerprint(entries, fingerprint) for fingerprint in fingerprints), default=0)
    _check_entries(reader, replay)
    if not vouched_for:
        reader.remarks.note("a chain that was rewritten or cut off shows only against a --fingerprint")
    elif vouched_for < len(entries):
        reader.remarks.note(
            f"a chain that was rewritten or cut off after entry {vouched_for} shows only against a later --fingerprint"
        )
    patients = len(reader.state.patients)
    lead = [f"The ledger is intact, up to entry {len(entries):,}. It has {number_of(patients, 'patient')}."]
    lead.append("Every allocation and verdict was worked out again." if replay else "Nothing was replayed.")
    if vouched_for:
        lead.append(f"The fingerprints that you gave agree with it, up to entry {vouched_for:,}.")
    return reader.answer(one_row(result="intact", entries=len(entries), patients=patients, replayed=replay), lead)


def _check_entries(reader: Reader, replay: bool) -> None:
    out_of_time = []
    places = Places(reader.state, reader.seed, room=sum(entry.kind == b"enrol" for entry in reader.entries))
    with (
        reader.blaming_the_entry(),
        tqdm(total=len(reader.entries) - 1, unit="entry", leave=False, disable=None) as bar,
    ):
        latest = datetime.fromisoformat(reader.entries[0].time.decode())
        for time, kind, body in reader.unread():
            now = datetime.fromisoformat(time)
            problem = _problem(reader.state, reader.seed, places, now, kind, body) if replay else None
            if problem:
                versions = reader.other_versions
                doubt = f" (a change of version may explain it: {versions})" if versions else ""
                raise damaged(reader.folder, f"entry {reader.number} does not replay, since {problem}{doubt}")
            if now < latest:
                out_of_time.append(reader.number)
            latest = now
            bar.update()
    if out_of_time:
        reader.remarks.warn(
            f"the clock went back before entry {out_of_time[0]}; find out why, since deadlines go by it"
        )
