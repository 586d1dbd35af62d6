"""The plan of a sweep: all that its summaries, tables and figures need to know. It is stored in `.plans/`.

Every value was checked when the config was loaded, so these models only say what the plan holds.
A file's path is relative to the results folder.
"""

from typing import Annotated, Any, NamedTuple

from pydantic import BaseModel, ConfigDict, Field, PlainSerializer

from .._core.environments.settings import EnvironmentSettings
from .._core.metrics.metric import Metric
from .._core.protocol import Calibration
from .._readers.environments.entry import History, Panel
from .report.sizes import FONT_SIZE
from .scenarios import Effects, Target, main_scenario, target_in_words

CASE_KEYS = ("experiment", "environment", "horizon", "algorithm", "lambda")  # the columns that tell cases apart
_SUFFIXES = {"tables": ("html", "md", "csv", "tex"), "figures": ("png", "pdf"), "protocols": ("html",)}


class _Part(BaseModel):
    model_config = ConfigDict(extra="forbid", validate_by_name=True, serialize_by_alias=True)


class PlannedExperiment(_Part):
    """A config's `Experiment`, with its defaults filled in. Each threshold of a list has its own."""

    name: str
    environments: list[str]
    horizons: list[int]
    algorithms: list[str | dict[str, Any]]
    lambdas: list[float | str]
    threshold: float | Calibration
    reference: str | dict[str, Any] | None
    target_tpr: float | None
    scenarios: dict[str, Effects] | None = None
    target: Target | None = None
    metrics: list[str] | None
    protocol: bool | None
    endpoint: str | None
    units: str | None
    time_units: str | None
    export_trial: bool

    @property
    def main_scenario(self) -> str | None:
        return main_scenario(self.scenarios, self.target) if self.scenarios else None

    @property
    def target_value(self) -> float | None:
        return self.target.power if self.target else self.target_tpr

    @property
    def power_column(self) -> str:
        """The summary's column that a target is about."""
        return "target_power" if self.target else "tpr"

    @property
    def power_name(self) -> str:
        return "power" if self.target else "TPR"

    def target_words(self, claim_noun: str) -> str:
        return target_in_words(self.target, self.target_tpr, claim_noun)


class FigureFormat(_Part):
    width: float | None = None
    font_size: float = FONT_SIZE


class PlannedConfig(_Part):
    """A `Config` without its environments."""

    results: str
    seeds: list[int]
    trials: int
    checkpoint_every: int
    labels: dict[str, str]
    math_labels: bool = False
    colours: dict[str, str]
    figures: FigureFormat = FigureFormat()
    paper_rows: list[str] | None = None
    experiments: list[PlannedExperiment]


class PlannedSettings(EnvironmentSettings):
    """The dump of an `EnvironmentEntry`, which that class would refuse for its keys without effect."""

    subpopulations: int | str = 25  # type: ignore[assignment]
    panel: Panel | None = None
    history: History | None = None
    populations: str | dict[str, dict[str, list[str]]] | None = None
    plugin: str | None = None
    # A history gives these two, and is not bound by a config's limits.
    periods: int = 5
    noise_sd: float = 1.0


class HistorySummary(_Part):
    """What the simulation takes from a history, as text: some paragraphs and a table."""

    paragraphs: list[str]
    header: list[str]
    rows: list[list[str]]
    doubts: dict[str, str] = {}  # about the power of each thin subpopulation, by its label


class PlannedPopulation(_Part):
    members: list[str]  # the labels of its subpopulations
    share: float  # its prevalence


class PlannedEnvironment(_Part):
    """An environment at one value of each of its axes."""

    base: str  # its name in the config
    axes: dict[str, Any]
    built_in: bool
    settings: PlannedSettings
    relevant: list[str]  # the settings that have an effect
    labels: list[str]  # of its subpopulations
    populations: dict[str, PlannedPopulation] = {}  # by name; empty if its claims are about subpopulations
    history_summary: HistorySummary | None
    covariates: list[str] = []  # of its history
    notes: list[str]  # how its tables were read
    left_out: list[str] = []  # the notes on what was left out of them
    warnings: list[str]
    has_effects: bool  # whether its table of subpopulations gives their effects
    has_control_levels: bool = False  # or their rates or medians under control

    @property
    def claims(self) -> list[str]:
        return list(self.populations) or self.labels

    @property
    def claim_noun(self) -> str:
        return "population" if self.populations else "subpopulation"


class PlannedRun(_Part):
    """The trials of one design at one horizon."""

    shards: list[str]  # one for each seed
    fingerprints: list[str]  # of the settings that each must hold
    calibration: str | None


class PlannedScenario(PlannedRun):
    """The trials of one design under one scenario: at its sample size if it has one, and else at its horizon."""

    name: str
    effects: list[float]  # of each subpopulation


class PlannedCase(PlannedRun):
    """One row of the summary, or of the costs of constraints."""

    experiment: str
    environment: str
    horizon: int
    algorithm: str
    lam: str | None = Field(validation_alias="lambda", serialization_alias="lambda")
    lifted: str | None  # the constraints that are switched off, to show what they cost
    is_reference: bool
    audited: bool
    control: str | None  # the error rate that its verdicts are meant to keep, if any
    level: float | None
    uses_horizon: bool = False  # whether its checkpoints do not stand for shorter trials
    shorter: list[PlannedRun]  # which then give its power curve
    scenarios: list[PlannedScenario] = []
    assessment: str | None
    caveats: list[str]  # what the design says against its use here
    design: str | None  # its design file at the horizon
    sized_design: str | None  # and at its sample size

    @property
    def key(self) -> tuple[Any, ...]:
        """Its values of CASE_KEYS."""
        return self.experiment, self.environment, self.horizon, self.algorithm, self.lam

    @property
    def runs(self) -> list[PlannedRun]:
        """From the shortest trial to the case's own."""
        return [*self.shorter, self]


class DesignTraits(_Part):
    """What a `Design` declares, for those who report on it without loading its code."""

    title: str
    description: str
    decides: bool
    closes: bool
    uses_horizon: bool
    is_randomised: bool
    warm_start: bool
    estimator: str | None
    allocates: bool
    separates: bool = False
    uses_blocks: bool = False
    is_family_wise: bool = False
    axes: dict[str, Any] = {}  # the value of each parameter that the config gives as a list


class Subject(_Part):
    """What a table, figure or page shows. Each kind sets the fields that it needs."""

    experiment: str = ""
    environments: list[str] = []
    base: str = ""  # an environment of the config,
    axis: str = ""  # and one of its axes; or without a base, a parameter of designs
    measures: list[str] = []
    designs: list[str] = []
    lambda_experiment: str | None = None  # the one that sweeps lambda as the paper does, if any


class Artifact(NamedTuple):
    """A table, a figure or a page."""

    rule: str  # of the workflow, which writes it
    name: str
    caption: str
    maker: str  # which kind it is. `make_table` and `make_figure` lead from each to its function.
    subject: Subject
    section: str = "The paper"  # of Snakemake's report

    @property
    def files(self) -> list[str]:
        """The first is the one to show in a browser."""
        folder = "tables" if self.rule == "audit" else self.rule
        return [f"{folder}/{self.name}.{suffix}" for suffix in _SUFFIXES[folder]]


class Provenance(_Part):
    format: int
    source_digest: str
    plan: str  # its fingerprint
    versions: dict[str, str]


class Plan(_Part):
    version: str
    config: PlannedConfig
    environments: dict[str, PlannedEnvironment]  # by label
    cases: list[PlannedCase]
    designs: dict[str, DesignTraits]  # by label, which is a case's `algorithm`
    metrics: dict[str, list[Annotated[Metric, PlainSerializer(Metric.described)]]]  # the user's, by experiment
    threshold_lists: dict[str, list[str]]  # the experiment at each threshold of a list, by the first one's name
    artifacts: list[Artifact] = []
    provenance: Provenance | None = None  # added when the plan is stored, so that it is no part of its fingerprint

    def claim_noun(self, experiment: str) -> str:
        """For all of its environments. A subpopulation is a population too."""
        environments = (self.environments[case.environment] for case in self.cases if case.experiment == experiment)
        return "population" if any(environment.populations for environment in environments) else "subpopulation"

    @property
    def written_experiments(self) -> list[PlannedExperiment]:
        """As the user wrote them: without those that stand for the further thresholds of a list."""
        further = {name for names in self.threshold_lists.values() for name in names[1:]}
        return [experiment for experiment in self.config.experiments if experiment.name not in further]
