"""A batch of trials, simulated or real: its arrays, and the calls into the trial loop."""

from collections.abc import Sequence

import numpy as np

from .._core.designs import EXTERNAL
from .._core.lanes import LANES, by_trial, to_lanes, zeros
from .._core.loop import ESTIMATE, EVERY_STAGE, LOOK, TALLIES, Batch, Schedule, advance
from .._core.patients import Conduct, Records, Truth
from .._core.random import Random
from .._core.regression import whiten
from .._core.state import State, empty_state
from .._core.workspace import empty_fit, empty_work
from .design import Design, TrialState, plugin_estimate, plugin_recruit


def schedule(horizon: int, checkpoints: Sequence[int], thresholds: float | Sequence[float] = 0.0) -> Schedule:
    after = np.full(horizon, -1)
    after[np.asarray(checkpoints, dtype=int) - 1] = np.arange(len(checkpoints))
    return Schedule(np.array(checkpoints), after, np.zeros(len(checkpoints)) + thresholds)


class Trials:
    """`numbers` fill whole blocks. A sigma or lambda of None is estimated. The last `keep` records are kept."""

    def __init__(
        self,
        design: Design,
        conduct: Conduct,
        plan: Schedule,
        *,
        seed: int | str,
        numbers: np.ndarray,
        features: np.ndarray,
        periods: int,
        sigma: float | None,
        lam: np.ndarray | float | None,
        keep: int = 1,
        keep_scores: bool = False,
    ) -> None:
        self.design, self.conduct, self.schedule = design, conduct, plan
        self.method = design.method._replace(estimates_lambda=lam is None)
        self._seed, self._numbers = seed, numbers
        self._features = np.broadcast_to(features, (len(numbers), *features.shape[1:]))
        blocks, (_, k, d), checkpoints = len(numbers) // LANES, features.shape, len(plan.thresholds)

        whitened = to_lanes(whiten(features)) if len(features) > 1 else whiten(features)[..., None]
        seen = complete = empty_state(blocks, whitened, periods)
        complete.sigma[...] = sigma or 0
        complete.lam[...] = to_lanes(np.zeros((len(numbers), 1)) + np.reshape(0 if lam is None else lam, (-1, 1)))
        if conduct.batch_size > 1 or conduct.delay > 0:
            shared = {name: getattr(complete, name) for name in ("sigma", "lam", "allocated")}
            seen = empty_state(blocks, whitened, periods)._replace(**shared)
            keep = max(keep, min(conduct.batch_size + conduct.delay, len(plan.checkpoint_after)))
        self.work = empty_work(k, periods, d)
        self.batch = Batch(
            Truth(to_lanes(numbers[:, None]), zeros(blocks, k, periods), zeros(blocks, k), zeros(blocks, k)),
            seen,
            complete,
            empty_fit(blocks, k),
            Records(*(zeros(blocks, keep, *shape) for shape in [(), (), (), (), (periods,)])),
            screened=zeros(blocks, 1),
            tallies=zeros(blocks, checkpoints, len(TALLIES)),
            scores=zeros(blocks, checkpoints * keep_scores, k),
        )
        self.batch.fit.available[...] = 1

    def run(self, first: int, last: int, stages: int = EVERY_STAGE) -> None:
        """Take patients first .. last - 1 through the given stages."""
        plugin, fit = self.design.plugin, self.batch.fit
        if plugin is None or not stages & (LOOK | ESTIMATE):
            return self._advance(first, last, stages)
        for patient in range(first, last):
            if stages & LOOK:
                self._advance(patient, patient + 1, LOOK)
                fit.choice[:, 0] = -1  # during the warm start, the loop takes the cells in turn
                if patient >= 2 * len(self.conduct.caps):
                    state = self._consult(self.batch.seen, patient)
                    choice = plugin_recruit(plugin, state, by_trial(fit.estimate), by_trial(fit.variance))
                    fit.choice[...] = to_lanes(choice)
            self._advance(patient, patient + 1, stages & (2 * ESTIMATE - 1) & ~LOOK)
            if stages & ESTIMATE and self.schedule.checkpoint_after[patient] >= 0:
                self._consult(self.batch.complete, patient)
                self._advance(patient, patient + 1, stages & ~(2 * ESTIMATE - 1))

    def _advance(self, first: int, last: int, stages: int) -> None:
        advance(self.batch, self.work, self.method, self.conduct, self.schedule, first, last, stages)

    def _consult(self, state: State, patient: int) -> TrialState:
        """The state for a plug-in, with the fit filled in by its own estimator if it has one."""
        fit, view = self.batch.fit, self.view(state, patient)
        if self.design.plugin and self.method.estimator == EXTERNAL:
            fit.estimate[...], fit.variance[...] = map(to_lanes, plugin_estimate(self.design.plugin, view))
        return view

    def view(self, state: State, patient: int) -> TrialState:
        fit, (_, k, d) = self.batch.fit, self._features.shape
        return TrialState(
            features=self._features,
            allocated=by_trial(state.allocated),
            measured=by_trial(state.measured),
            observed=by_trial(state.observed),
            pre_means=by_trial(state.regressors[:, 1 + d :, :k]).swapaxes(1, 2),
            outcome_means=by_trial(state.means[:, -1]),
            available=by_trial(fit.available) > 0,
            sigma=np.sqrt(by_trial(fit.noise_variance)[:, 0]),
            lam=by_trial(fit.lam)[:, 0],
            random=Random(f"{self._seed}/design/{patient}", self._numbers),
        )
