"""What the entries say, up to one of them. It never depends on the clock, or on running the design.

These are the kinds of entry, and the keys of their bodies:

open       The fields of `terms.Opening`.
enrol      patient, position, subpopulation, pre, any covariates by name, arm, p_treatment, and the subpopulations that
           the design chose `among` (null for all).
turn_away  The fields of `records.Refusal`.
record     patient, position, outcome, event, withdrawn.
correct    The same, or pre or covariates in place of the last three, with a reason.
overdue    patient, position. Their outcome has missed its deadline, and counts as missing.
settle     The position `through` which patients are settled.
close      subpopulation (null for all), reason.
finish     reason.
look       The command `through` which it was taken, and the verdicts then. A dropped population is futile there.
decide     look, the claims `continued`, reason, and then the claims `closed` and the verdicts.
cut        look (null for the final one), its date, and the positions whose follow-up is `stale`.
time_up    Nothing: max_duration has ended recruitment.

A sequential design settles a patient once they and all before them have an outcome, have withdrawn or are overdue, and
any interim look that they wait for has come. So the order of the imports never changes a verdict. A time to an event
is settled when the follow-up has ended, never at the event, and is censored then. Other designs settle all patients
when the trial is finished. Whatever is recorded later counts only in the sensitivity analysis.
"""

from collections.abc import Sequence
from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np

from ..._core.model.claims import OPEN, STATUSES
from ..._core.model.patient import ARMS
from ..._readers.text import normalise_code
from ..live.cuts import time_until
from ..live.seen import latest_look
from .records import (
    PENDING,
    Change,
    Covariates,
    DataCut,
    Decision,
    Enrolled,
    Pre,
    Refusal,
    Result,
    StoredVerdict,
    id_key,
)
from .terms import Terms

ROUNDING = 1e-9  # of a date, in the trial's unit of time


class State:
    def __init__(self, terms: Terms) -> None:
        self.terms = terms
        self.patients: list[Enrolled] = []
        self.turned_away: dict[str, Refusal] = {}  # the latest, by the key of the id
        self.changes: list[Change] = []
        self.closed: set[str] = set()  # by hand
        self.recruitment_closed = False
        self.is_out_of_time = False  # whether max_duration has ended recruitment
        self.finished = False
        self.given_up = 0  # outcomes that were awaited when it was finished
        self.settled = 0  # the first patients, whose values stand. Under events, only their baseline values do.
        self.batch_began = 0  # the entry that enrolled the latest batch's first patient
        self.released_before_batch = 0
        self.seen_at_places: list[int] = []  # that number, as each patient was enrolled
        self.allocated = np.zeros((len(terms.population.labels), 2), dtype=np.int64)
        self.touched: list[int] = []  # for each entry about a patient, their index
        self.overdue_at: dict[int, Enrolled] = {}  # by entry
        self.verdicts: dict[str, StoredVerdict] = {}  # those that are for good, by claim
        self.decisions: list[Decision] = []  # one for each look
        self.reported_look: int | None = None  # the one that awaited the committee at the latest report
        self.cuts: list[DataCut] = []
        self.event_news: list[datetime] = []  # under events, when their recorded number reached 1, 2 and so on
        self.last_look_at: datetime | None = None  # when the latest cut or decision was made
        # For each covariate with categories, every one that was planned or given, by how it is compared.
        self.levels = {
            covariate.name: {normalise_code(level): level for level in covariate.levels}
            for covariate in terms.settings.covariates
            if covariate.levels is not None
        }
        self._has_final_verdicts = False
        self._undecided = terms.left_open(())  # the subpopulations that the stored verdicts leave open
        self._undecided_before_batch = self._undecided
        self._positions = {label: i for i, label in enumerate(terms.population.labels)}

    @cached_property
    def by_id(self) -> dict[str, Enrolled]:
        return {id_key(patient.id): patient for patient in self.patients}

    @property
    def pre_count(self) -> int | None:
        """How many pre-treatment values a patient has. Where the design file does not say, the first patient does."""
        periods = self.terms.settings.periods
        if periods:
            return periods - 1
        return len(self.patients[0].pre) if self.patients else None

    @property
    def covariate_widths(self) -> dict[str, int]:
        """The most slopes that each covariate may need so far, with one for its gaps."""
        return {
            covariate.name: max(len(self.levels[covariate.name]), 1) if covariate.name in self.levels else 2
            for covariate in self.terms.settings.covariates
        }

    @property
    def awaited(self) -> list[Enrolled]:
        return [patient for patient in self.patients[self._with_final_results :] if patient.complete_since is None]

    @property
    def _with_final_results(self) -> int:
        """The first patients, for whom no news counts any more."""
        return 0 if self.terms.settings.is_event_driven and not self.finished else self.settled

    def date_of(self, time: datetime) -> float:
        """In the trial's unit, from the first enrolment."""
        return (time - self.patients[0].enrolled_at) / self.terms.unit

    def time_of(self, date: float) -> datetime:
        return self.patients[0].enrolled_at + date * self.terms.unit

    def on_date(self, patient: Enrolled, result: Result, date: float) -> Result:
        """With the follow-up to that date alone."""
        entry = self.date_of(patient.enrolled_at)
        result = self.censored(result)
        if result.outcome is None or entry + result.outcome <= date:
            return result
        return Result(float(time_until(date, entry)), event=False)

    @property
    def changes_left_out(self) -> int:
        return sum(not change.counts for change in self.changes)

    @property
    def in_open_batch(self) -> int:
        """How many patients the next one's batch has already. A batch is allocated on what was known when it began."""
        return len(self.patients) % self.terms.settings.batch_size

    @property
    def known_before(self) -> float:
        """The first entry that the next allocation may not use."""
        return self.batch_began if self.in_open_batch else np.inf

    @property
    def undecided_look(self) -> int | None:
        """The size of the next look that needs the committee. There is none once its decisions leave nothing open."""
        terms = self.terms
        if not terms.has_committee or self.finished or len(self.decisions) == len(terms.looks):
            return None
        if self.decisions and terms.design.closes and self._has_closed_all(self.decisions[-1]):
            return None
        return terms.looks[len(self.decisions)]

    def _has_closed_all(self, decision: Decision) -> bool:
        return self.terms.recruited_from.isdisjoint(self.terms.left_open(set(decision.closed)))

    @property
    def awaited_look(self) -> int | None:
        """The number, from 1, of the look that is frozen and has yet to take effect."""
        size = self.undecided_look
        if size is None:
            return None
        is_frozen = self.settled >= size
        if self.terms.settings.is_event_driven:
            is_frozen = len(self.interim_cuts) > len(self.decisions)
        return len(self.decisions) + 1 if is_frozen else None

    @property
    def interim_cuts(self) -> list[DataCut]:
        return [cut for cut in self.cuts if cut.look]

    @property
    def released_cuts(self) -> list[DataCut]:
        """Those that have taken effect."""
        return self.interim_cuts[:-1] if self.awaited_look else self.interim_cuts

    @property
    def released(self) -> int:
        """The settled patients whose outcomes may bear on recruitment."""
        if self.terms.settings.is_event_driven:
            return len(self.released_cuts[-1].results) if self.released_cuts else 0
        if self.awaited_look:
            return latest_look(self.settled - 1, self.terms.interim_looks)
        return self.settled

    @property
    def released_for_next_place(self) -> int:
        return self.released_before_batch if self.in_open_batch else self.released

    def overruled(self, continued: Sequence[str] = ()) -> list[tuple[int, int]]:
        """As in `LiveTrial`, if the awaited look were to continue these claims."""
        by_look = [*(decision.continued for decision in self.decisions), continued]
        position = self.terms.claims.labels.index
        return [(look, position(label)) for look, labels in enumerate(by_look, 1) for label in labels]

    @property
    def undecided_for_next_place(self) -> set[str]:
        return self._undecided_before_batch if self.in_open_batch else self._undecided

    def apply(self, number: int, time: str, kind: str, body: dict[str, Any]) -> None:
        if kind == "enrol":
            self._enrol(number, time, body)
        elif kind in ("record", "correct"):
            patient = self.patients[body["position"] - 1]
            self.touched.append(patient.position - 1)
            if "pre" in body:
                self._record_pre(number, patient, body["pre"], body.get("reason"))
            elif "covariates" in body:
                self._record_covariates(number, patient, body["covariates"], body.get("reason"))
            else:
                before = patient.result
                self._record_result(number, patient, Result.of_entry(body), body.get("reason"))
                self._count_events(time, before, patient.result)
        elif kind == "cut":
            self._cut(number, body)
            self.last_look_at = datetime.fromisoformat(time)
        elif kind == "time_up":
            self.is_out_of_time = True
        elif kind == "settle":
            self.settled = body["through"]
        elif kind == "overdue":
            patient = self.patients[body["position"] - 1]
            patient.give_up(number)
            self.touched.append(patient.position - 1)
            self.overdue_at[number] = patient
        elif kind == "turn_away":
            self.turned_away[id_key(body["patient"])] = Refusal(**body)
        elif kind == "close" and body["subpopulation"] is not None:
            self.closed.add(body["subpopulation"])
        elif kind == "close":
            self.recruitment_closed = True
        elif kind == "finish":
            self._finish(number)
        elif kind == "look" and self.awaited_look:  # its verdicts are only recommended
            if body["through"] == "report":
                self.reported_look = self.awaited_look
        elif kind == "look":
            self._keep_verdicts(number, body["verdicts"])
        elif kind == "decide":
            self.decisions.append(Decision(number, body["continued"], body["closed"]))
            self.last_look_at = datetime.fromisoformat(time)
            self._keep_verdicts(number, body["verdicts"])
        else:
            raise ValueError(f"no entry is of the kind {kind!r}")

    def _keep_verdicts(self, number: int, shown: list[str]) -> None:
        """Before the end, only a verdict that closes its claim is for good. A user's `decide` may take one back."""
        design = self.terms.design
        closes_for_good = design.decides and design.closes and design.built_in is not None
        statuses = dict(zip(self.terms.claims.labels, map(STATUSES.index, shown), strict=True))
        if self.finished and not self._has_final_verdicts:
            self.verdicts = {label: StoredVerdict(status, number) for label, status in statuses.items()}
            self._has_final_verdicts = True
        for label, status in statuses.items():
            if closes_for_good and status != OPEN:
                self.verdicts.setdefault(label, StoredVerdict(status, number))
        self._undecided = self.terms.left_open(self.verdicts)

    def _count_events(self, time: str, before: Result, after: Result) -> None:
        if not self.terms.settings.is_event_driven:
            return
        had_event = self.censored(before).event
        has_event = self.censored(after).event
        if has_event and not had_event:
            self.event_news.append(datetime.fromisoformat(time))
        elif had_event and not has_event:
            self.event_news.pop()

    def _cut(self, number: int, body: dict[str, Any]) -> None:
        date = body["date"]
        while self.settled < len(self.patients) and self.date_of(self.patients[self.settled].enrolled_at) <= date:
            self.settled += 1
        results = [self.on_date(patient, patient.result, date) for patient in self.patients[: self.settled]]
        self.cuts.append(DataCut(number, body["look"], date, results, body["stale"]))

    def _finish(self, number: int) -> None:
        if not self.terms.settings.is_event_driven:  # its last cut has censored them
            self.given_up = len(self.awaited)
            for patient in self.awaited:
                patient.give_up(number)
        self.recruitment_closed = True
        self.finished = True
        self.settled = len(self.patients)

    def _enrol(self, number: int, time: str, body: dict[str, Any]) -> None:
        earlier = len(self.patients)
        if not self.in_open_batch:
            self._undecided_before_batch = self._undecided
            self.batch_began = number
            self.released_before_batch = self.released
        covariates = self._with_known_levels(body.get("covariates", {}))
        patient = Enrolled(
            id=body["patient"],
            position=earlier + 1,
            time=time,
            subpopulation=self._positions[body["subpopulation"]],
            arm=ARMS.index(body["arm"]),
            p_treatment=body["p_treatment"],
            pre=body["pre"],
            latest_pre=body["pre"],
            covariates=covariates,
            latest_covariates=covariates,
        )
        self.patients.append(patient)
        self.allocated[patient.subpopulation, patient.arm] += 1
        self.touched.append(earlier)
        self.seen_at_places.append(self.released_before_batch)
        if "by_id" in self.__dict__:  # most commands never need it, and it is slow to build
            self.by_id[id_key(patient.id)] = patient

    def _record_pre(self, number: int, patient: Enrolled, pre: Pre, reason: str | None) -> None:
        counts = patient.position > self.settled
        self.changes.append(Change(number, patient.position, patient.latest_pre, pre, reason, counts))
        patient.replaced.append(patient.latest_pre)
        patient.latest_pre = pre
        if counts:
            patient.pre = pre

    def _record_covariates(self, number: int, patient: Enrolled, given: Covariates, reason: str | None) -> None:
        covariates = self._with_known_levels(given)
        counts = patient.position > self.settled
        self.changes.append(Change(number, patient.position, patient.latest_covariates, covariates, reason, counts))
        patient.replaced.append(patient.latest_covariates)
        patient.latest_covariates = covariates
        if counts:
            patient.covariates = covariates

    def _with_known_levels(self, covariates: Covariates) -> Covariates:
        """A new category becomes known, under this spelling."""
        return {
            name: self.levels[name].setdefault(normalise_code(value), value) if isinstance(value, str) else value
            for name, value in covariates.items()
        }

    def _record_result(self, number: int, patient: Enrolled, result: Result, reason: str | None) -> None:
        counts = patient.position > self._with_final_results and not patient.overdue
        if self.terms.settings.is_event_driven:
            is_left_out = self._misses_a_cut(patient, result)
            is_late_news = is_left_out
        else:
            is_left_out = not counts
            is_late_news = is_left_out and self.censored(result) != self.censored(patient.latest)
        if reason or is_late_news:
            self.changes.append(Change(number, patient.position, patient.latest, result, reason, not is_left_out))
        if patient.latest != PENDING:
            patient.replaced.append(patient.latest)
        patient.latest = result
        if not counts:
            return
        patient.result = result
        if not self._is_complete(result):
            patient.complete_since = None
        elif patient.complete_since is None:
            patient.complete_since = number

    def _misses_a_cut(self, patient: Enrolled, result: Result) -> bool:
        """Whether this news would have changed one."""
        for cut in self.cuts:
            if patient.position > len(cut.results):
                continue
            old, new = (self.on_date(patient, each, cut.date) for each in (patient.latest, result))
            if old.event != new.event or abs((old.outcome or 0) - (new.outcome or 0)) > ROUNDING:
                return True
        return False

    def _is_complete(self, result: Result) -> bool:
        """A censored time short of the follow-up says only how far the patient has come."""
        if result.outcome is None or result.withdrawn:
            return result.withdrawn
        return result.event is not False or result.outcome >= self.terms.censoring_time

    def censored(self, result: Result) -> Result:
        """As the analysis takes it: nothing after the end of follow-up counts."""
        if result.event is None or result.outcome is None or result.outcome <= self.terms.censoring_time:
            return result
        return Result(self.terms.censoring_time, False, result.withdrawn)
