"""Simulated trials that are driven by events. A look is a data cut, on the date of an event.

Those dates differ from trial to trial, while a batch moves in step. So all patients are recruited first, as if nothing
more would close, and each cut takes those who had come by its date. After a look that closes something, the later ones
are recruited again. Any from before a trial's own look come back as they were, since their random numbers are keyed.
"""

from collections.abc import Callable

import numpy as np

from ..engine.loop import Arrivals
from ..engine.recruitment import Recruiting
from ..engine.trials import Trials
from ..lanes.jit import inlined, kernel
from ..lanes.lanes import Lanes, Rows, floor, splat, where, zeros, zeros_like
from ..lanes.records import Record
from ..lanes.stages import Stage, Step
from ..model.claims import FUTILE, OPEN
from ..model.patient import PATIENT_FIELDS, Patient
from ..model.trial import Trial
from ..protocol import Protocol

_SUBPOPULATION = PATIENT_FIELDS.index("subpopulation")
_ARM = PATIENT_FIELDS.index("arm")
_PRESENT = PATIENT_FIELDS.index("present")
_EVENT = PATIENT_FIELDS.index("event")
_NEVER = np.inf


class Calendar(Record):
    """Time 0 is when screening begins."""

    entry: Rows  # [H] the date of each enrolment
    closed_from: Rows  # [C] the first place for which a claim is closed
    date: Lanes  # of the latest cut
    screening_rate: float


@inlined
def _close_for(trial: Trial, calendar: Calendar, place: int) -> None:
    for claim in range(len(trial.status)):
        trial.status[claim] = where(calendar.closed_from[claim] <= place, FUTILE, OPEN)


@kernel
def _enter(trial: Trial, calendar: Calendar, rules: Recruiting) -> None:
    screened = rules.screened[0] if rules.candidates else splat(trial.patient + 1)
    calendar.entry[trial.patient] = screened / calendar.screening_rate
    _close_for(trial, calendar, trial.patient + 1)


@kernel
def _rewind(trial: Trial, calendar: Calendar, recruited: Record) -> None:
    """To just before the `first` patient who is to be recruited again."""
    for place in range(recruited.first, len(calendar.entry)):
        patient = recruited.patients[place]
        trial.allocated[patient[_SUBPOPULATION], patient[_ARM]] -= patient[_PRESENT]
    rules = recruited.rules
    rules.screened[0] = floor(calendar.entry[recruited.first - 1] * calendar.screening_rate + 0.5)
    for i in range(len(rules.lists.drawn)):
        rules.lists.drawn[i] = 0
    trial.stop = 0
    _close_for(trial, calendar, recruited.first)


@kernel
def _as_known_at_cut(calendar: Calendar, recruited: Record, recruit: Patient) -> None:
    for field in range(len(recruit.whole)):
        recruit.whole[field] = recruited.patients[recruited.patient, field]
    entry = calendar.entry[recruited.patient]
    has_ended = entry + recruit.outcome <= calendar.date
    recruit.present = where(entry <= calendar.date, recruit.present, 0)
    recruit.event = where(has_ended, recruit.event, 0)
    recruit.outcome = where(has_ended, recruit.outcome, calendar.date - entry)


class EventDriven:
    """One batch. Its arrays are [block, ..., lane]."""

    def __init__(
        self,
        protocol: Protocol,
        blocks: int,
        new_trials: Callable[[Arrivals], Trials],
        world: Callable[[Trials], list[Step]],  # the steps that measure each new patient of these trials
    ) -> None:
        self._protocol = protocol
        self._new_trials = new_trials
        self.calendar = Calendar(
            blocks,
            entry=zeros(blocks, protocol.horizon),
            closed_from=zeros(blocks, len(protocol.claims)),
            date=zeros(blocks),
            screening_rate=float((protocol.accrual_rate or 0) * (protocol.candidates or 1)),
        )
        self.calendar.closed_from[...] = _NEVER
        nothing = np.zeros(protocol.horizon + 1, np.int64)
        self._recruiter = recruiter = new_trials(Arrivals(nothing, nothing))
        self._arrival = [*world(recruiter), Step(_enter, (recruiter.seen, self.calendar, recruiter.recruiting))]
        self._recruit(first=0)

    def _recruit(self, first: int) -> None:
        horizon = self._protocol.horizon
        recruiter = self._recruiter
        if first:
            recruited = Record(recruiter.blocks, patients=recruiter.kept, rules=recruiter.recruiting, first=first)
            Stage(recruiter.blocks, [Step(_rewind, (recruiter.seen, self.calendar, recruited))]).run()
        recruiter.run(first, horizon, self._arrival)
        patients = recruiter.kept[:, :horizon]
        self._present = patients[:, :, _PRESENT] > 0
        last_news = np.where(self._present, self.calendar.entry + patients[:, :, -1], 0)
        self._event_dates = np.sort(np.where(patients[:, :, _EVENT] > 0, last_news, _NEVER), axis=1)
        # A trial that cannot reach its events ends when nobody is left to follow.
        self._end = np.minimum(self._event_dates[:, self._protocol.final_look - 1], last_news.max(axis=1))
        self._end = np.minimum(self._end, self._protocol.max_duration or _NEVER)

    def _cut(self, earlier: Trials | None) -> Trials:
        horizon = self._protocol.horizon
        # No fit of times reads the pre-treatment means, so the values arrive only with the outcome.
        trials = self._new_trials(Arrivals(measured=np.zeros(horizon + 1, np.int64), settled=np.arange(horizon + 1)))
        if earlier:
            trials.go_on_from(earlier)
        recruited = Record(trials.blocks, patients=self._recruiter.kept, patient=trials.seen.patient)
        as_known = Step(_as_known_at_cut, (self.calendar, recruited, trials.recruit))
        has_come = self._present & (self.calendar.entry <= self.calendar.date[:, None])
        trials.run(0, int(has_come.any(axis=(0, 2)).sum()), [as_known], asks=False)
        return trials

    def up_to_final_analysis(self) -> Trials:
        """The trials at their last cut, ready to be concluded."""
        calendar = self.calendar
        design = self._recruiter.design
        looks = self._recruiter.prepared.looks if design.decides else None
        status = zeros_like(calendar.closed_from)
        is_running = np.ones(calendar.date.shape, dtype=bool)
        trials = None
        for events in looks or ():
            date = self._event_dates[:, events - 1]
            is_due = is_running & (date < self._end)
            calendar.date[is_due] = date[is_due]
            trials = self._cut(trials)
            trials.look(is_due)
            has_closed = trials.seen.status != status
            status = trials.seen.status
            is_running = (status == OPEN).any(axis=1)
            enrolled = trials.seen.allocated.sum(axis=(1, 2))
            calendar.closed_from[...] = np.where(has_closed, enrolled[:, None], calendar.closed_from)
            first = enrolled[has_closed.any(axis=1) & is_running].min(initial=self._protocol.horizon)
            if first < self._protocol.horizon:
                self._recruit(int(first))
        calendar.date[is_running] = self._end[is_running]
        trials = self._cut(trials)
        trials.recruiting.early_status[...] = status
        screened_in_time = np.floor(calendar.date * calendar.screening_rate)
        trials.recruiting.screened[:, 0] = np.minimum(self._recruiter.recruiting.screened[:, 0], screened_in_time)
        return trials
