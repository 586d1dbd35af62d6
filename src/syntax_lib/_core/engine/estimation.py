"""The steps that take patients into one set of statistics, and estimate and test from it."""

from dataclasses import dataclass

from ..designs.prepared import Prepared
from ..fits.harm import HarmScores
from ..fits.means import normal_intervals
from ..fits.method import Method
from ..fits.rates import weigh_counts
from ..fits.synthetic import estimate_lambda, start_lambda, synthetic
from ..lanes.lanes import zeros_like
from ..lanes.records import Record
from ..lanes.stages import Step
from ..model.patient import Patient
from ..model.statistics import record_outcome
from ..model.trial import Trial
from ..outcomes.outcome import OutcomeType
from .binding import Binding
from .verdicts import accept_estimates


@dataclass(frozen=True)
class Estimation:
    prepared: Prepared
    method: Method | None
    binding: Binding
    estimates_lambda: bool
    trial: Trial
    workspace: Record
    update: Step | None = None  # stands in for the method's full fit

    @property
    def _outcome(self) -> OutcomeType:
        return self.prepared.protocol.outcome

    @property
    def _final_method(self) -> Method | None:
        """None if the design writes estimates of its own, to which the method's test would not apply."""
        design = self.prepared.design
        is_part_of_design = design.estimator and design.estimator.is_private
        return None if design.estimate and not is_part_of_design else self.method

    def record(self, patient: Patient) -> list[Step]:
        steps = [Step(record_outcome, (self.trial.statistics, patient))]
        if self.method and self.method.observe:
            steps.append(Step(self.method.observe, (self.trial, self.workspace, patient)))
        return steps

    def estimate(self, counts_pending: bool = False) -> list[Step]:
        """The estimator's fit, and then the design's own `estimate`."""
        own = self.binding.steps("estimate", self.trial)
        steps = [*self.fit(counts_pending), *own]
        if own and not self._final_method:
            steps.append(Step(accept_estimates, (self.trial,)))
        return steps

    def fit(self, counts_pending: bool = False) -> list[Step]:
        """With `counts_pending`, a second fit gives the variances that will hold once every outcome has arrived."""
        trial = self.trial
        steps = []
        if self._outcome.is_binary or not self.prepared.protocol.sigma:
            steps.append(Step(self._outcome.estimate_noise, (trial,)))
        weighed, weighing = self._weighed(trial)
        steps += weighing
        if self.estimates_lambda:
            pilot_fit = Step(synthetic, (weighed, Record(trial._blocks)))
            steps += [Step(start_lambda, (trial,)), pilot_fit, Step(estimate_lambda, (weighed,))]
        if self.method:
            steps.append(self.update or Step(self.method.estimate, (weighed, self.workspace)))
            if counts_pending and not self._outcome.is_censored:  # nobody knows which times will end in events
                ahead, weighing = self._weighed(_with_pending_counted(trial))
                steps += [*weighing, Step(self.method.estimate, (ahead, self.workspace))]
        return steps

    def _weighed(self, trial: Trial) -> tuple[Trial, list[Step]]:
        """The trial as a fit with one sigma must see it, and the steps that keep it so."""
        if not self._outcome.is_binary:
            return trial, []
        plain = trial.precision
        weighed = plain._replace(counts=zeros_like(plain.counts), pre_counts=zeros_like(plain.pre_counts))
        return trial.with_parts(precision=weighed), [Step(weigh_counts, (plain, weighed))]

    def test(self) -> list[Step]:
        """The estimates, and the test that a verdict rests on."""
        return [*self.estimate(), self._test()]

    def _test(self) -> Step:
        method = self._final_method
        return Step(method.test if method and method.test else self._outcome.wald_test, (self.trial, self.workspace))

    def test_quickly(self) -> list[Step]:
        """For a checkpoint at which nobody reads the estimates."""
        method = self._final_method
        if method and method.rough_estimate and self.prepared.design.decides:
            return [Step(method.rough_estimate, (self.trial, self.workspace))]
        return self.test_alone()

    def test_alone(self) -> list[Step]:
        """With rough estimates, if those are cheaper and give the same test."""
        method = self._final_method
        if method and method.rough_estimate and not method.test_reads_estimates:
            return [Step(method.rough_estimate, (self.trial, self.workspace)), self._test()]
        return self.test()

    def intervals(self) -> Step:
        method = self._final_method
        return Step(method.intervals if method else normal_intervals, (self.trial, self.workspace))

    def score_harm(self, scores: HarmScores) -> Step:
        return Step(self._outcome.score_harm, (self.trial, self.workspace, scores))


def _with_pending_counted(trial: Trial) -> Trial:
    """A fit of this trial writes the real one's variances, and leaves its estimates alone."""
    return trial.with_parts(
        precision=trial.precision._replace(counts=trial.allocated, pre_counts=trial.allocated, counts_pending=True),
        claims=trial.claims._replace(estimate=zeros_like(trial.estimate)),
    )
