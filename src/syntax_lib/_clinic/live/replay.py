"""A real trial's patients, passed through the trial loop as a batch of one."""

from collections.abc import Collection, Sequence
from functools import partial
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from ..._core.designs.prepared import Prepared
from ..._core.engine.blocks import next_on_list
from ..._core.engine.loop import Arrivals, at_once
from ..._core.engine.trials import Trials
from ..._core.lanes.jit import kernel
from ..._core.lanes.lanes import LANES, by_trial, minimum, splat, where, zeros
from ..._core.lanes.records import Record
from ..._core.lanes.stages import Step
from ..._core.model.claims import OPEN
from ..._core.model.patient import Patient
from ..._core.model.trial import Trial
from .answer import finite_or_none
from .cuts import Cut
from .seen import arrivals_of, seen_by


class Log(NamedTuple):
    """One row for each patient, in the order of enrolment. Values are oriented, and 0 where missing."""

    subpopulation: np.ndarray
    arm: np.ndarray
    p_treatment: np.ndarray
    has_pre: np.ndarray
    has_outcome: np.ndarray
    event: np.ndarray
    values: np.ndarray  # [N, T]
    pending: np.ndarray  # True while the outcome may still arrive
    covariates: np.ndarray = np.empty((0, 0))  # [N, C]

    def at(self, cut: Cut) -> "Log":
        first = Log(*(column[: len(cut.outcome)] for column in self))
        values = np.column_stack([first.values[:, :-1], np.nan_to_num(cut.outcome)])
        return first._replace(values=values, has_outcome=~np.isnan(cut.outcome), event=cut.event)


class Look(NamedTuple):
    """Copies of what the trial and its design held just after a look."""

    number: int  # from 1
    is_final: bool
    trial: SimpleNamespace  # with the fields in `_KEPT_AT_LOOKS`
    own: dict[str, np.ndarray]


_KEPT_AT_LOOKS = (
    *("allocated", "observed", "events", "settled", "cell_means", "squares"),
    *("estimate", "variance", "z", "status"),
)


@kernel
def _from_log(log: Record, recruit: Patient) -> None:
    n = log.patient
    recruit.subpopulation = log.subpopulation[n]
    recruit.arm = log.arm[n]
    recruit.p_treatment = log.p_treatment[n]
    recruit.present = 1
    recruit.has_pre = log.has_pre[n]
    recruit.has_outcome = log.has_outcome[n]
    recruit.event = log.event[n]
    for c in range(len(recruit.covariates)):
        recruit.covariates[c] = log.covariates[n, c]
    for t in range(len(recruit.values)):
        recruit.values[t] = log.values[n, t]


@kernel
def _count_open(trial: Trial, tally: Record) -> None:
    for i in range(len(trial.status)):
        tally.open[i] += where(trial.status[i] == OPEN, 1, 0)


@kernel
def _count_followed(log: Record, recruit: Patient, tally: Record) -> None:
    tally.followed += where(recruit.subpopulation == log.subpopulation[log.patient], 1, 0)


@kernel
def _compare_with_list(trial: Trial, recruit: Patient, tally: Record) -> None:
    arm, _ = next_on_list(trial, tally.lists, recruit.subpopulation)
    tally.on_list = where(arm == recruit.arm, tally.on_list, minimum(tally.on_list, splat(trial.patient)))


@kernel
def _unmeasured(recruit: Patient) -> None:
    recruit.has_pre = recruit.has_outcome = 0


def open_subpopulations(prepared: Prepared, status: np.ndarray) -> np.ndarray:
    """[K] from each claim's status. One stays open as long as an open claim has it."""
    protocol = prepared.protocol
    return protocol.claims.largest(status == OPEN, protocol.subpopulations) | (not prepared.design.closes)


class Replay:
    """The trial after all logged patients, analysed, and ready for `room` more.

    In a `final` analysis pending outcomes count as missing, and the design makes its last decision. With `asks`,
    the design is asked whom it would have recruited at each place, and `followed` counts how often that was done.
    `cuts` are the interim looks of a trial that is driven by events, and `overruled` is as in `Trials.overrule`.
    """

    def __init__(
        self,
        prepared: Prepared,
        log: Log,
        features: np.ndarray,
        lam: float | None,
        *,
        room: int = 0,
        seed: int | str = 0,
        final: bool = False,
        asks: bool = False,
        overruled: Collection[tuple[int, int]] = (),
        cuts: Sequence[Cut] = (),
    ) -> None:
        design = prepared.design
        self.logged = len(log.arm)
        self.prepared = prepared
        self.protocol = prepared.protocol
        self.is_final = final
        self.seen = seen_by(prepared, log.pending, log.has_outcome, recruits=room > 0, final=final)
        if not design.is_sequential:  # the loop settles all its patients, so those held back count as dropouts
            log = log._replace(has_outcome=np.where(self.seen.held_back, 0, log.has_outcome))
        # A user's `allocate` may remember what it saw, so it sees the trial again, at the planned pace.
        if design.allocate and not (design.built_in or design.is_short_form):
            asks = True
        arrivals = arrivals_of(prepared, self.seen, room, as_planned=asks)
        self._new_trials = partial(
            Trials,
            prepared,
            seed=seed,
            numbers=np.zeros(LANES),
            features=features[None],
            lam=lam,
            logged=self.logged,
            keep=room,
        )
        self._overruled = overruled
        self._keeps_looks = not room and prepared.looks is not None
        self.looks: list[Look] = []
        earlier = None
        for cut in cuts:
            self._begin(at_once(len(cut.outcome)), earlier)
            self._run(log.at(cut), asks=False)
            self.trials.look()
            earlier = self.trials
        self._begin(arrivals, earlier)
        tally = self._run(log, asks)
        self.on_list = int(by_trial(tally.on_list)[0])  # the first patients, whose arms are those of the seed's blocks
        self.followed = int(by_trial(tally.followed)[0])
        # [K] for how many places the outcomes so far left each one open
        self.open_for = self.protocol.claims.largest(by_trial(tally.open)[0], self.protocol.subpopulations)
        self.closed_on = arrivals.settled[self.open_for.astype(int)]  # [K] how many outcomes it took to close each
        self.trials.conclude(final=final, intervals=not room)
        # The view copies a field when it is first read, so read it before recruiting.
        self.result = self.trials.view(self.trials.analysed)
        self.sigma = finite_or_none(np.sqrt(self.result.noise_variance[0]))  # None while the log does not tell it
        self.is_open = open_subpopulations(prepared, self.result.status[0])
        self.stopped = self._why_stopped() if design.decides else None

    def _begin(self, arrivals: Arrivals, earlier: Trials | None) -> None:
        self.trials = self._new_trials(arrivals, checkpoints=[len(arrivals.settled) - 1])
        if earlier:
            self.trials.go_on_from(earlier)
        for look, claim in self._overruled:
            self.trials.overrule(look, claim)
        if self._keeps_looks:
            self.trials.after_look.append(Step(self._keep_look))

    def _keep_look(self) -> None:
        view = self.trials.view(self.trials.seen)
        fields = SimpleNamespace(**{name: getattr(view, name)[0] for name in _KEPT_AT_LOOKS})
        own = {name: values[0] for name, values in self.trials.binding.memory.items()}
        self.looks.append(Look(len(self.looks) + 1, bool(view.final), fields, own))

    def _run(self, log: Log, asks: bool) -> Record:
        trials = self.trials
        columns = {name: np.ascontiguousarray(column, dtype=float) for name, column in log._asdict().items()}
        logged = Record(1, **columns, patient=trials.seen.patient)
        tally = Record(
            1,
            open=zeros(1, len(self.protocol.claims)),
            followed=zeros(1),
            on_list=zeros(1),
            lists=trials.recruiting.lists,
        )
        tally.on_list[...] = self.logged
        steps = []
        if asks:
            steps.append(Step(_count_followed, (logged, trials.recruit, tally)))
        steps.append(Step(_from_log, (logged, trials.recruit)))
        if self.protocol.blocks:
            steps.append(Step(_compare_with_list, (trials.seen, trials.recruit, tally)))
        if trials.design.closes:
            steps.append(Step(_count_open, (trials.seen, tally)))
        trials.run(0, len(log.arm), steps, asks=asks)
        return tally

    def _why_stopped(self) -> str | None:
        has_room = self.result.allocated[0].sum(axis=1) < self.protocol.caps
        if self.trials.design.uses_horizon and self.logged >= self.protocol.horizon:
            return f"it has its {self.protocol.horizon:,} patients"
        if not self.is_open.any():
            claim = "subgroup" if self.protocol.has_a_claim_for_each_subpopulation else "population"
            return f"every {claim} has its verdict"
        if not (self.is_open & has_room).any():
            return "every open subgroup has reached its cap"
        return "the design has ended it" if self.result.stop[0] else None

    def recruit(self, count: int, limits: np.ndarray) -> dict[str, np.ndarray]:
        """The next patients' fields; fewer than `count` if the trial stops. `limits` replace the caps."""
        trials = self.trials
        trials.recruiting.caps[...] = limits
        trials.run(self.logged, self.logged + count, [Step(_unmeasured, (trials.recruit,))])
        log = trials.log(self.logged, self.logged + count)
        return {name: values[0, log["present"][0] > 0] for name, values in log.items()}
