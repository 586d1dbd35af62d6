"""One design of a plan, at the size with which it would be run."""

from dataclasses import dataclass
from functools import cached_property

from ..._core.simulation.records import StressTest
from ..._study.assessment_record import DescribedSize
from ..._study.plan import DesignTraits, PlannedEnvironment, PlannedExperiment
from ..._study.report.results import Results
from ..._study.storage import Row
from ..._study.summary.scenarios import Chance, Characteristics
from .vocabulary import in_clinic_words, level_in_words, power_in_words


@dataclass(frozen=True, eq=False)
class SizedDesign:
    """At its sample size, or at the largest horizon if it has none."""

    results: Results
    row: Row  # of the summary, which is at that horizon

    @cached_property
    def title(self) -> str:
        """It names a lambda only where the experiment compares several."""
        lambdas = {row["lambda"] for row in self.results.rows(self.experiment.name, algorithm=self.row["algorithm"])}
        return str(self.row["design"]) if len(lambdas) > 1 else self.results.names.design(self.row["algorithm"])

    @property
    def size(self) -> DescribedSize:
        size = self.results.described(self.row)
        assert size is not None
        return size

    @property
    def experiment(self) -> PlannedExperiment:
        return self.results.experiments[self.row["experiment"]]

    @property
    def environment(self) -> PlannedEnvironment:
        return self.results.environment(self.row)

    @property
    def environment_name(self) -> str:
        return self.results.names.environment(self.row["environment"])

    @property
    def traits(self) -> DesignTraits:
        return self.results.plan.designs[self.row["algorithm"]]

    @property
    def scenarios(self) -> dict[str, Characteristics]:
        return self.results.scenarios(self.row)

    @property
    def noun(self) -> str:
        """For what its claims are about."""
        return in_clinic_words(self.environment.claim_noun)

    @property
    def power(self) -> float | None:
        power: float | None = self.size.summary[self.experiment.power_column]
        return power

    @property
    def has_failed(self) -> bool:
        return bool(self.results.failed_checks(self.row))

    @property
    def spends_level(self) -> bool:
        """Whether it has a boundary for each of its looks."""
        return bool(self.size.boundaries) or "spending" in self.size.parameters

    @property
    def needs_oracle(self) -> bool:
        return bool(self.row["lambda"] == "oracle")

    @property
    def file(self) -> str:
        """Its design file, within the results folder."""
        case = self.results.case(self.row)
        file = case.sized_design if self.row["sample_size"] else case.design
        assert file is not None
        return file

    @property
    def size_words(self) -> str:
        events = f" and {self.size.final_events:,} events" if self.size.final_events else ""
        return f"{self.size.horizon:,} patients{events}"

    @property
    def level_words(self) -> str | None:
        """None if it keeps no level."""
        level = self.row["error_level"]
        return None if level is None else level_in_words(self.row["error_control"], level, self.noun)

    @property
    def power_words(self) -> str:
        target = self.experiment.target
        words = power_in_words(target.claim if target else None, self.noun)
        scenario = self.experiment.main_scenario
        return f"{words}, in the scenario “{scenario}”" if scenario else words

    def stressed_rate(self, test: StressTest) -> Chance | None:
        """The worst subpopulation's rate is the largest of many noisy ones, so the pooled rate stands in for it."""
        if test.rates is None:
            return None
        rate = "family_wise" if self.row["error_control"] == "family_wise" else "false_positive_rate"
        return Chance(test.rates.rate(rate), test.rates.se(rate))
