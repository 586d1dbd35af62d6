"""A command's hold on a trial: the checked entries, what they say, and the entries that time adds."""

import getpass
import json
import os
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

from ..._core.model.claims import OPEN
from ..._core.support.errors import InputError, first_few
from ..._core.support.remarks import Remarks
from ..._readers.text import tidy
from ..._version import __version__
from ..live.answer import Answer, Setting
from ..live.seen import count_in_order, latest_look
from . import store
from .chain import Entry, first_break, linked
from .clock import dated_ahead, is_today, jump, time_of
from .covariates import check_room_for_levels, doubts_about_levels
from .data_cuts import due_cut
from .logs import statuses_after_cuts
from .records import Enrolled
from .state import ROUNDING, State
from .terms import Opening, Terms, sha256
from .wording import listed

_MALFORMED = (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError)


def clock() -> datetime:
    return datetime.now(UTC).replace(microsecond=0)


def _user() -> str:
    """The account itself where the system has one, since `getuser` believes the environment."""
    with suppress(ImportError, KeyError):
        import pwd

        return pwd.getpwuid(os.getuid()).pw_name
    with suppress(OSError, KeyError):
        return getpass.getuser()
    return f"user {os.getuid()}"


def new_entry(earlier: Sequence[Entry], now: datetime, kind: str, body: dict[str, Any]) -> Entry:
    text = json.dumps(body, separators=(",", ":"), allow_nan=False)
    user = tidy(_user().encode(errors="replace").decode())
    return linked(earlier, now.isoformat(), user, __version__, kind, text)


def damaged(folder: Path, problem: str) -> InputError:
    return InputError(f"{folder / store.FILE}: {problem}. Keep this folder as it is, and go on from an intact copy")


class Reader:
    """Checks the chain, and takes the state through its entries."""

    def __init__(self, folder: Path, stored: store.Stored) -> None:
        if problem := first_break(stored.entries, stored.head):
            raise damaged(folder, problem)
        self.folder = folder
        self.entries = stored.entries
        self.number = 1  # of the latest entry that has been read
        with self.blaming_the_entry():
            opening = Opening(**json.loads(self.entries[0].body))
            if sha256(stored.seed) != opening.seed_hash:
                raise damaged(folder, "the seed is not the one that entry 1 locked")
            self.seed = stored.seed.decode()
            self.terms = Terms.locked(opening, folder)
        self.state = State(self.terms)
        self.remarks = Remarks()
        if warning := self.other_versions:
            self.remarks.warn(f"{warning}. `syntax trial verify` shows whether this one gives the same trial")

    @contextmanager
    def blaming_the_entry(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except _MALFORMED as error:
            raise damaged(self.folder, f"entry {self.number} is not as this program writes it ({error!r})") from None

    def unread(self) -> Iterator[tuple[str, str, dict[str, Any]]]:
        """Each entry's time, kind and body. The state takes it in when the next one is asked for."""
        decode = json.JSONDecoder().raw_decode
        for entry in self.entries[self.number :]:
            self.number += 1
            fields = entry.time.decode(), entry.kind.decode(), decode(entry.body.decode())[0]
            yield fields
            self.state.apply(self.number, *fields)

    @property
    def other_versions(self) -> str | None:
        """In words, if any other version of the program has written an entry."""
        first_entries: dict[bytes, bytes] = {}
        for entry in self.entries:
            first_entries.setdefault(entry.version, entry.number)
        if set(first_entries) == {__version__.encode()}:
            return None
        used = ", ".join(f"{version.decode()} from entry {n.decode()}" for version, n in first_entries.items())
        return f"this is version {__version__} of the program; the ledger was written by {used}"

    def answer(self, columns: dict[str, list[Any]], lead: Sequence[str] = ()) -> Answer:
        return Answer(columns, [Setting("fingerprint", self.entries[-1].fingerprint)], self.remarks, lead=lead)


def is_past_deadline(terms: Terms, patient: Enrolled, now: datetime) -> bool:
    if patient.complete_since is not None or terms.patient_deadline is None:
        return False
    return now > patient.enrolled_at + terms.patient_deadline


def runs_out_of_time(state: State, now: datetime) -> bool:
    """Whether a new patient's outcome would come after max_duration, and the ledger has yet to say so."""
    settings = state.terms.settings
    if not settings.max_duration or not state.patients or state.is_out_of_time or state.finished:
        return False
    has_ended = state.recruitment_closed or len(state.patients) == settings.horizon
    if has_ended and not settings.is_event_driven:  # under events, follow-up ends then too
        return False
    return state.date_of(now) + settings.time_to_outcome > settings.max_duration + ROUNDING


def has_ended_at_cut(state: State, seed: str) -> bool:
    """Whether it was the final one, or a look that has taken effect and leaves nothing open."""
    if not state.cuts or state.finished or state.awaited_look:
        return False
    return state.cuts[-1].look is None or OPEN not in statuses_after_cuts(state, seed)


def is_pending(terms: Terms, patient: Enrolled, now: datetime) -> bool:
    if patient.complete_since is None:
        return True
    # The moment of an event must not decide when the design learns of it.
    return bool(terms.is_censored and terms.follow_up and now < patient.enrolled_at + terms.follow_up)


def ready_to_settle(state: State, now: datetime) -> int:
    """How many patients a sequential design may see, by the rules in live/seen.py. No other design settles any."""
    terms = state.terms
    if not terms.design.is_sequential or terms.settings.is_event_driven:
        return state.settled
    patients = state.patients
    interim = terms.settings.interim
    looks = terms.interim_looks
    if interim and looks is None:
        looks = interim.looks(len(patients) + 1)
    if looks is not None:  # the last patient before the next look spares most calls a search through the others
        passed = bisect_right(looks, state.settled)
        if passed == len(looks) or looks[passed] > len(patients):
            return state.settled
        if is_pending(terms, patients[looks[passed] - 1], now):
            return state.settled
    unsettled = range(state.settled, len(patients))
    arrived = state.settled + count_in_order(is_pending(terms, patients[n], now) for n in unsettled)
    ready = max(latest_look(arrived, looks), state.settled)
    return min(ready, state.undecided_look or ready)  # the next look depends on the decision


class Ledger(Reader):
    """With all entries read, and ready for more."""

    def __init__(self, folder: Path, stored: store.Stored, checked: bool = False) -> None:
        super().__init__(folder, stored)
        self.checked = checked  # whether the user vouches for what looks like a slip
        with self.blaming_the_entry():
            for _ in self.unread():
                pass
            latest = time_of(self.entries[-1])
        self.now = clock()
        self.last_stored = self.entries[-1]  # before this command
        self._was_finished = self.state.finished
        self._stored_patients = len(self.state.patients)
        self._stored_settled = self.state.settled
        self._stored_cuts = len(self.state.cuts)
        self._was_out_of_time = self.state.is_out_of_time
        self._stored_levels = {name: len(levels) for name, levels in self.state.levels.items()}
        self._made_overdue: list[Enrolled] = []
        self.doubts: list[str] = []  # what looks like a slip, and is stored only if the user has checked it
        if self.now < latest:
            self.remarks.warn(f"the clock says {self.now}, which is before the last entry's time of {latest}; check it")
            for warning in dated_ahead(self.state, self.entries, self.now):
                self.remarks.warn(warning)

    def add(self, kind: str, **body: Any) -> None:
        self.entries.append(new_entry(self.entries, self.now, kind, body))
        self.number += 1
        self.state.apply(self.number, self.now.isoformat(), kind, body)
        if "covariates" in body:
            check_room_for_levels(self.state)

    def catch_up(self) -> None:
        """Write down what the time, and the entries so far, imply."""
        late = [patient for patient in self.state.awaited if is_past_deadline(self.terms, patient, self.now)]
        for patient in late:
            self.add("overdue", patient=patient.id, position=patient.position)
        self._made_overdue += late
        if late:
            names = first_few(patient.id for patient in late)
            self.remarks.warn(
                f"outcomes that have missed their deadline, and no longer count: {len(late)} ({names}). Record them "
                "all the same, for the sensitivity analysis"
            )
        ready = ready_to_settle(self.state, self.now)
        if ready > self.state.settled:
            self.add("settle", through=ready)
        if runs_out_of_time(self.state, self.now):
            self.add("time_up")
        while (due := due_cut(self.state, self.now)) and due.is_ready(self.now):
            self.add("cut", **due.body)
            if due.wanted:
                names = first_few(patient.id for patient in due.wanted)
                self.remarks.warn(
                    f"follow-up that has missed the deadline of a data cut: {len(due.wanted)} ({names}). Record it all "
                    "the same"
                )
            self.finish_if_ended_at_cut()

    def finish_if_ended_at_cut(self) -> None:
        if has_ended_at_cut(self.state, self.seed):
            self.add("finish", reason=None)

    @property
    def _runs_out_of_time(self) -> bool:
        return self.state.is_out_of_time and not self._was_out_of_time

    @property
    def _cuts_without_news(self) -> bool:
        return any(cut.stale for cut in self.state.cuts[self._stored_cuts :])

    @property
    def clock_jump(self) -> str | None:
        if self._was_finished:
            return None
        gives_up = bool(self._made_overdue) or self._cuts_without_news or self._runs_out_of_time
        return jump(self.terms, self.last_stored, self.now, gives_up)

    def _effects_of_time(self) -> str:
        """What this command stores by the clock."""
        effects = []
        if self._made_overdue:
            effects.append(f"make overdue for good {listed([repr(patient.id) for patient in self._made_overdue])}")
        if self._runs_out_of_time:
            effects.append("end recruitment for good, at the trial's max_duration")
        if self._cuts_without_news:
            effects.append("cut the data without the follow-up that is still wanted")
        if self.state.settled > self._stored_settled:
            effects.append(f"settle the patients at positions {self._stored_settled + 1} to {self.state.settled}")
        if enrolled := self.state.patients[self._stored_patients :]:
            effects.append(f"date the enrolment of {listed([repr(patient.id) for patient in enrolled])}")
        return ", and ".join(effects) or "date its entries, against which later commands check the clock"

    def stop_at_slips(self, today: date | None) -> None:
        """All are named at once, so that no flag passes one that the user has not seen."""
        self.doubts += doubts_about_levels(self.state, self._stored_levels)
        problems = []
        if self.doubts and not self.checked:
            problems.append(f"{'. Also, '.join(self.doubts)}. Correct a slip now, or add --checked if it is right")
        if today and not is_today(today, self.now):
            problems.append(f"--today is {today}, but the clock says {self.now:%Y-%m-%d} UTC. Correct the wrong one")
        elif not today and self.entries[-1] != self.last_stored and self.clock_jump:
            problems.append(
                f"{self.clock_jump}. By that clock, this command would {self._effects_of_time()}. Set the clock, or if "
                "it is right, confirm it with today's date as --today YYYY-MM-DD"
            )
        if problems:
            raise InputError(f"{'. Also, '.join(problems)}. Nothing was recorded")
        for doubt in self.doubts:
            self.remarks.note(f"passed as checked: {doubt}")


@contextmanager
def held(folder: Path, writes: bool = True, *, checked: bool = False, today: date | None = None) -> Iterator[Ledger]:
    """Nothing is stored if the block fails, and nothing may be shown before it has ended."""
    with store.transaction(folder, writes) as stored:
        ledger = Ledger(folder, stored, checked)
        ledger.catch_up()
        yield ledger
        if writes:
            ledger.stop_at_slips(today)
        elif ledger.clock_jump:
            ledger.remarks.warn(f"{ledger.clock_jump}; check it, since the deadlines here go by it")
