"""A batch of trials, simulated or real: its records, and the stages that the loop runs on them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from ..designs.prepared import Prepared
from ..fits.harm import HarmScores
from ..lanes.lanes import LANES, by_trial, zeros, zeros_like
from ..lanes.records import Record, counter
from ..lanes.stages import KernelError, Stage, Step, call, compile_ahead
from ..model.claims import ClaimSet, open_claims
from ..model.patient import PATIENT_FIELDS, empty_patient
from ..model.statistics import record_pre
from ..model.trial import Sizes
from . import recruitment, verdicts
from .binding import Binding
from .estimation import Estimation
from .harm import HarmRule, stop_for_harm
from .loop import Arrivals, Run, advance
from .start import new_trial, with_own_statistics, with_own_verdicts
from .views import TrialView


class Trials:
    """`seen` is what the design knows while it recruits, and `analysed` what its verdicts rest on.

    They differ when data arrive late and the design has no say in its verdicts: then every checkpoint waits for
    all who are enrolled.
    """

    def __init__(
        self,
        prepared: Prepared,
        arrivals: Arrivals,
        *,
        seed: int | str,
        numbers: np.ndarray,  # of the trials, which fill whole blocks
        features: np.ndarray,  # [trial or 1, K, D]
        lam: np.ndarray | float | None,  # None to estimate it
        checkpoints: Sequence[int],  # numbers of patients; the last is the end, which `conclude` analyses
        thresholds: float | Sequence[float] = 0.0,
        logged: int | None = None,  # for a real trial, the patients in its log
        keep: int = 0,  # the latest patients to keep, for `log`
        checked: bool = False,  # check every index of a compiled design, whatever it declares
    ) -> None:
        self.prepared = prepared
        self.design = design = prepared.design
        self.protocol = protocol = prepared.protocol
        self.blocks = blocks = len(numbers) // LANES
        self.checkpoints = np.array(checkpoints)
        self.thresholds = np.zeros(len(checkpoints)) + thresholds
        self._arrivals = arrivals
        self._is_real = logged is not None
        self._is_late = arrivals.lag > 0
        self._has_calendar = protocol.places_in_time < np.inf
        self._may_lack_outcomes = self._is_late or self._is_real or self._has_calendar or protocol.mean_dropout > 0
        self._analysis_waits = self._is_late and not design.is_sequential

        self.seen = new_trial(prepared, seed, numbers, features, 0.0 if lam is None else lam)
        self._given_lam = self.seen.lam.copy()
        self._given_noise_variance = self.seen.noise_variance.copy()
        self.analysed = self.seen if design.decides else with_own_verdicts(self.seen)
        if self._analysis_waits:
            self.analysed = with_own_statistics(self.analysed, features, protocol)
        self.view = partial(
            TrialView,
            features=np.broadcast_to(features, (len(numbers), *features.shape[1:])),
            seed=seed,
            borrows=bool(design.estimator and design.estimator.borrows),
        )

        self._sizes = Sizes(
            blocks=blocks,
            subpopulations=protocol.subpopulations,
            variables=protocol.variables,
            regressors=features.shape[2] + protocol.periods,
            patients=len(arrivals.settled) - 1,  # not the horizon, since a real trial may overrun
            sign=protocol.sign,
            features=features,
            factors=protocol.factors,
            prevalence=protocol.prevalence,
            claims=protocol.claims,
        )
        method = prepared.method or protocol.outcome.bookkeeping
        workspace = method.workspace(self._sizes) if method else Record(blocks)
        self.binding = Binding(prepared, blocks, workspace, self.view, checked or design.checks_indices)
        self._review = Estimation(prepared, method, self.binding, lam is None, self.seen, workspace)
        self._analysis = replace(self._review, trial=self.analysed)
        if method and self._analysis_waits:
            self._analysis = replace(self._analysis, workspace=method.workspace(self._sizes))

        # The patient being enrolled, the one whose values are arriving, and those in between.
        new_patient = partial(empty_patient, blocks, protocol.periods, protocol.covariate_columns)
        self.recruit = new_patient()
        self._arriving = new_patient() if self._is_late else self.recruit
        places = max(keep, arrivals.lag + 1 if self._is_late else 0)
        self._waiting = Record(blocks, patients=zeros(blocks, places, self.recruit.whole.shape[1]), slot=counter())

        self.recruiting = recruitment.rules_for(prepared, blocks, seed, logged)
        status = self.seen.status
        available = self.seen.available
        self.deciding = verdicts.Deciding(
            blocks,
            thresholds=self.thresholds,
            checkpoint=counter(),
            status=zeros_like(status),
            looks=zeros(blocks),
            closed_at=zeros_like(status),
            overruled=np.zeros((len(prepared.looks or ()), len(protocol.claims)), np.int64),
        )
        self.after_look: list[Step] = []  # for one who watches
        self._harm = HarmRule(
            blocks,
            evidence=HarmScores(blocks, score=zeros_like(available), variance=zeros_like(available)),
            harmed=zeros_like(available),
            is_left=zeros_like(available),
            earlier=self.deciding.status,
            threshold=float(protocol.harm_threshold or 0),
        )

    def run(
        self,
        first: int,
        last: int,
        world: list[Step],
        score: Sequence[Step] = (),
        asks: bool = True,
        estimates: bool = False,
    ) -> None:
        """Take patients first .. last - 1 through the trial.

        `world` fills in `recruit`, and `score` follows each checkpoint before the end. A real trial need not ask
        the design to allocate the patients who are in its log already. `estimates` asks for them at every checkpoint.
        """
        steps = self._steps(world, score, asks, estimates)
        compile_ahead(step for stage in steps.values() for step in stage)
        stages = {name: Stage(self.blocks, stage) for name, stage in steps.items()}
        patients = self._sizes.patients
        checkpoint_after = np.full(patients, -1)
        checkpoint_after[self.checkpoints[:-1] - 1] = np.arange(len(self.checkpoints) - 1)
        is_same_fit = self.protocol.outcome.has_sigma and not (self._may_lack_outcomes or self.design.estimate)
        if self._review.method and self._review.method.for_recruiting:
            is_same_fit = False
        run = Run(
            1,
            **{name: stage.table for name, stage in stages.items()},
            **self._arrivals._asdict(),
            blocks=self.blocks,
            together=self.blocks if any(stage.in_python for stage in stages.values()) else 1,
            first=first,
            last=last,
            asked_from=self._asked_from(),
            places=max(self._waiting.patients.shape[1], 1),
            decides_after=self._decides_after(),
            checkpoint_after=checkpoint_after,
            analysis_is_review=is_same_fit,
            patient=self.seen.patient,
            slot=self._waiting.slot,
            checkpoint=self.deciding.checkpoint,
        )
        with self._blaming_the_design():
            call(advance, run)

    def _decides_after(self) -> np.ndarray:
        positions = np.arange(1, self._sizes.patients + 1)
        if self.protocol.is_event_driven:  # then `look` is called, at a data cut
            return np.zeros_like(positions)
        if self.prepared.looks is None:
            return np.ones_like(positions)
        return np.isin(positions, self.prepared.looks).astype(np.int64)

    def go_on_from(self, earlier: "Trials") -> None:
        """For a new data cut, which has its own statistics: take over the verdicts and the design's memory."""
        self.binding.share_memory_with(earlier.binding)
        self.seen.status[...] = earlier.seen.status
        self.deciding = earlier.deciding
        self._harm = earlier._harm

    def look(self, is_due: np.ndarray | bool = True) -> None:
        """An interim look at a data cut, in the trials [block, lane] in which it is due."""
        self._arriving.present[...] = is_due
        with self._blaming_the_design():
            Stage(self.blocks, self._look()).run()

    def conclude(self, score: Sequence[Step] = (), final: bool = True, intervals: bool = True) -> None:
        """The analysis after the last patient. Unless the trial is `final`, the design gets no last decision."""
        analysed = self.analysed
        steps = [*self._analysis.test(), *self._selection()]
        if final:
            steps += self._decision()
        steps.append(self._analysis.intervals())
        if intervals:
            steps += self.binding.steps("intervals", analysed)
        self.seen.final[...] = final
        self.deciding.checkpoint[...] = len(self.checkpoints) - 1
        with self._blaming_the_design():
            Stage(self.blocks, [*steps, *score]).run()
        self.seen.final[...] = 0
        self.binding.check_constants()
        if not (np.isfinite(analysed.estimate).all() and (analysed.variance > 0).all()):
            raise self.design.error("gave a non-finite estimate; check the scales of the outcomes and sigma")
        if not (analysed.lower <= analysed.upper).all():
            raise self.design.error("intervals() must write lower ends below upper ones, and infinity in place of NaN")

    def overrule(self, look: int, claim: int) -> None:
        """Keep the claim open if this look, counted from 1, would close it for futility."""
        self.deciding.overruled[look - 1, claim] = 1

    def refit_without_design(self) -> None:
        """Replace the analysed estimates by the estimator's own, at the lambda and sigma that the trial was given."""
        self.analysed.lam[...] = self._given_lam
        self.analysed.noise_variance[...] = self._given_noise_variance
        Stage(self.blocks, self._analysis.fit()).run()

    def analysis_of(self, claims: ClaimSet) -> Estimation:
        """Of other claims, on the same data. Its steps leave this trial's own claims as they are."""
        method = self._analysis.method
        assert method is not None
        assert not self._analysis.estimates_lambda, "that fit writes a row for each subpopulation"
        trial = self.analysed.with_parts(claims=open_claims(self.blocks, claims))
        return replace(self._analysis, trial=trial, workspace=method.workspace(self._sizes._replace(claims=claims)))

    @property
    def kept(self) -> np.ndarray:
        """[block, place, field, lane] the ring of the latest patients."""
        return self._waiting.patients

    def log(self, first: int, last: int) -> dict[str, np.ndarray]:
        """[trial, patient] for each field of these patients, who must be among those kept."""
        whole = by_trial(self.kept[:, np.arange(first, last) % self.kept.shape[1]])
        fields = {name: whole[..., i] for i, name in enumerate(PATIENT_FIELDS)}
        return fields | {"values": whole[..., -self.protocol.periods :]}

    def _steps(self, world: list[Step], score: Sequence[Step], asks: bool, estimates: bool) -> dict[str, list[Step]]:
        """The stages of `advance`."""
        patient = self._arriving
        review = self._review
        analysis = self._analysis
        allocate = self._allocation() if asks else []
        is_reviewed = bool(allocate) and "allocate" in self.design.reads_estimates
        if is_reviewed and (update := self._update()):
            review = replace(review, update=update)
            analysis = replace(analysis, update=update)
        if review.method and review.method.for_recruiting:
            review = replace(review, method=replace(review.method, estimate=review.method.for_recruiting))
        assign = [Step(recruitment.assign_cell, (self.seen, self.recruiting, self.recruit))] if asks else []
        fetch = [Step(recruitment.fetch, (self._waiting, patient))] if self._is_late else []
        test = analysis.test() if estimates else analysis.test_quickly()
        return {
            "screen": self._screening() if asks else [],
            "review": review.estimate(self._may_lack_outcomes) if is_reviewed else [],
            "allocate": allocate,
            "enrol": [*assign, *world, *self._enrolment()],
            "measure": [*fetch, Step(record_pre, (self.seen.statistics, patient))],
            "settle": [*fetch, *self.binding.steps("observe", self.seen, patient), *review.record(patient)],
            "decide": self._look(),
            "analyse": [*test, *self._selection(), *score],
        }

    def _update(self) -> Step | None:
        """The refit after one more patient, where each changes just one row. A NumPy design would gain nothing."""
        method = self._review.method
        if not (method and method.update) or self._may_lack_outcomes or self._review.estimates_lambda:
            return None
        if not self.design.is_compiled or self.design.is_sequential:
            return None
        return Step(method.update.estimate, (self.seen, method.update.workspace(self._sizes), self._arriving))

    @property
    def _restricts(self) -> bool:
        """Whether anything but a cap can make a subpopulation unavailable."""
        return bool(self.recruiting.candidates or self.design.closes or self._is_real)

    def _asked_from(self) -> int:
        """The design is not asked while the warm start is sure to choose for it."""
        is_sure = self.recruiting.warm_start and not self._restricts and self.recruiting.caps.min() >= 2
        return 2 * self.protocol.subpopulations if is_sure or self.design.is_short_form else 0

    def _screening(self) -> list[Step]:
        steps = []
        if self.design.closes:
            steps.append(Step(recruitment.keep_early_status, (self.seen, self.recruiting)))
        if self._restricts or np.isfinite(self.recruiting.caps).any():
            steps.append(Step(recruitment.mark_available, (self.seen, self.recruiting)))
        if self.recruiting.candidates:
            steps.append(Step(recruitment.screen_candidates, (self.seen, self.recruiting)))
        if self._has_calendar:
            steps.append(Step(recruitment.stop_at_calendar_limit, (self.seen, self.recruiting)))
        return steps

    def _allocation(self) -> list[Step]:
        steps = self.binding.steps("allocate", self.seen, result=self.recruiting.choice)
        if steps and not self.design.built_in:
            steps.append(Step(recruitment.check_choice, (self.seen, self.recruiting)))
        return steps

    def _enrolment(self) -> list[Step]:
        steps = [Step(recruitment.admit, (self.seen.progress, self.recruit))]
        if self._waiting.patients.shape[1]:
            steps.append(Step(recruitment.store, (self._waiting, self.recruit)))
        if self._analysis_waits:
            steps.append(Step(record_pre, (self.analysed.statistics, self.recruit)))
            steps += self._analysis.record(self.recruit)
        return steps

    def _look(self) -> list[Step]:
        steps = self._decision()
        if steps and "decide" in self.design.reads_estimates:
            # The built-in designs that test times to an event read only z. A real trial's looks are reported.
            is_z_enough = not (self.design.plugin or self._is_real)
            return [*(self._review.test_alone() if is_z_enough else self._review.test()), *steps]
        return steps

    def _decision(self) -> list[Step]:
        """The verdicts of a design that gives its own."""
        if not self.design.decides:
            return []
        steps = [Step(verdicts.begin_look, (self.seen, self._arriving)), *self.binding.steps("decide", self.seen)]
        if self.protocol.harm_threshold and self.design.closes:
            steps.append(self._review.score_harm(self._harm.evidence))
            steps.append(Step(stop_for_harm, (self.seen, self._harm)))
        if self.prepared.looks is not None:
            steps.append(Step(verdicts.record_look, (self.seen, self.deciding)))
        return [*steps, Step(verdicts.accept_status, (self.seen, self.deciding)), *self.after_look]

    def _selection(self) -> list[Step]:
        """The verdicts of any other design."""
        if self.design.decides:
            return []
        return [Step(verdicts.select_by_threshold, (self.analysed.claims, self.deciding))]

    @contextmanager
    def _blaming_the_design(self) -> Iterator[None]:
        try:
            yield
        except KernelError as error:
            is_in_users_code = error.file is not None and "/syntax_lib/" not in error.file.replace("\\", "/")
            place = f"line {error.line}: " if is_in_users_code else ""
            raise self.design.error(f"{place}{error}") from error
