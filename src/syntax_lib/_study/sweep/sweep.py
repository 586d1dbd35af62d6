"""The files of a run, and its plan.

Each shard has a fingerprint of all that it depends on, which its footer repeats. Calibrations, assessments and the
plan itself have theirs for a name. Every path here is relative to the results folder.
"""

import math
import os
import platform
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from ..._core.designs.design import Design
from ..._core.environments.environment import Environment
from ..._core.environments.settings import PAPER_ENVIRONMENTS
from ..._core.metrics.metric import Metric
from ..._core.metrics.own import load_metric
from ..._core.protocol import Calibration
from ..._core.simulation.calibration import calibration_target
from ..._core.simulation.horizons import halved_trials, shorter_trials
from ..._core.support.digests import digest, fingerprint
from ..._core.support.remarks import Kind
from ..._core.support.validation import distinct
from ..._readers.account import account_lines
from ..._version import __version__
from .. import assessment
from ..config.axes import threshold_text
from ..config.cases import Case
from ..config.loading import Loaded
from ..config.points import Point
from ..config.resolved import resolved_config
from ..plan import (
    Artifact,
    DesignTraits,
    Plan,
    PlannedCase,
    PlannedConfig,
    PlannedEnvironment,
    PlannedPopulation,
    PlannedRun,
    PlannedScenario,
    Provenance,
)
from ..report.catalogue import artifacts
from ..scenarios import under_scenario
from ..storage import FORMAT_VERSION, partition, slug, write_json, write_text
from ..summary.timings import TIMINGS
from .sources import shard_source_digest, source_files

SUMMARIES = ("summary.csv", "summary.parquet", "curves.parquet", "subpopulations.parquet", "constraint_costs.parquet")
RESOLVED_CONFIG = "config.resolved.yaml"
PROVENANCE = "provenance.json"
STORES = ("shards", "thresholds", "constraints", "horizons", "scenarios")  # the folders that hold shards
_MOST_AUDITED = 16
_LIBRARIES = ("snakemake", "numpy", "numba", "pyarrow", "scipy", "cvxpy", "matplotlib", "pydantic")


class Place(NamedTuple):
    """Where the shards of one run lie. These are the wildcards of the rule `shard`, but for the seed."""

    store: str
    environment: str
    horizon: int | str  # "sized" if it is the sample size, which is not known yet
    algorithm: str
    lam: str
    name: str

    def shard(self, seed: int) -> str:
        case = f"environment={self.environment}/horizon={self.horizon}/algorithm={self.algorithm}/lambda={self.lam}"
        return f"{self.store}/{case}/seed={seed}/{self.name}.parquet"


class PlannedShard(NamedTuple):
    case: Case
    settings: dict[str, Any]  # all that it depends on, but for the seed
    seed: int
    fingerprint: str  # of the settings and the seed
    calibration: str | None
    metrics: list[Metric]  # the user's
    is_for_scenario: bool = False  # whether it serves the table of scenarios
    assessment: str | None = None  # that gives it the sample size and its thresholds, in place of the case's own


class PlannedAssessment(NamedTuple):
    case: Case
    runs: list[PlannedRun]  # that its sample size comes from; none if it has no target
    is_described: bool


def lambda_text(lam: float | str | None) -> str | None:
    """A number keeps its decimal point, so that no reader takes the partition for integers."""
    return None if lam is None else str(lam)


def checks_partial_nulls(case: Case) -> bool:
    """Whether its calibration does. An assessment has those checks and more, and nothing shows those of the others."""
    return not (case.experiment.protocol or case.lifted or case.simulation.is_rung)


def audited(cases: list[Case]) -> list[Case]:
    """The cases that the audit looks at: one for each environment and lambda, and not too many."""
    chosen: dict[tuple[str, Any], Case] = {}
    for case in filter(_can_be_audited, cases):
        key = case.point.label, case.simulation.lam
        if key not in chosen or not case.simulation.design.plugin:  # only ours are audited as they ran
            chosen[key] = case
    step = max(math.ceil(len(chosen) / _MOST_AUDITED), 1)
    return list(chosen.values())[::step]


def _can_be_audited(case: Case) -> bool:
    """The paper's program and propositions are about synthetic controls, and assume one sigma."""
    estimator = case.simulation.design.estimator
    is_synthetic = estimator is not None and estimator.is_synthetic
    return is_synthetic and case.point.environment.settings.outcome.has_sigma and not case.lifted


def _combination(case: Case) -> tuple[Any, ...]:
    """What the cases of different experiments must have in common to share a shard."""
    return case.point.label, case.simulation.horizon, case.simulation.design.label, case.simulation.lam, case.lifted


def _planned_populations(environment: Environment) -> dict[str, PlannedPopulation]:
    claims = environment.own_claims
    if claims is None:
        return {}
    shares = claims.total(environment.prevalence)
    return {
        name: PlannedPopulation(members=[environment.labels[i] for i in members], share=share)
        for name, members, share in zip(claims.labels, claims.members, shares, strict=True)
    }


def _planned_environment(point: Point) -> PlannedEnvironment:
    environment = point.environment
    fields = {
        "base": point.base,
        "axes": point.axes,
        "built_in": point.label in PAPER_ENVIRONMENTS,
        "settings": environment.settings.model_dump(mode="json"),
        "relevant": environment.settings.relevant_keys(),
        "labels": environment.labels,
        "populations": _planned_populations(environment),
        "history_summary": environment.history_summary,
        "covariates": list(environment.covariates.levels) if environment.covariates else [],
        "notes": environment.remarks.notes,
        "left_out": environment.remarks.of_kind(Kind.LEFT_OUT, Kind.GAPS).notes,
        "warnings": point.warnings,
        "has_effects": bool(environment.population and environment.population.effect is not None),
        "has_control_levels": environment.control_levels is not None,
    }
    return PlannedEnvironment.model_validate(fields)


def _replaced_effects(case: Case) -> list[str]:
    """A note, if the environment has effects that its user may expect to count."""
    environment = case.point.environment
    has_column = environment.population and environment.population.effect is not None
    if case.experiment.scenarios and (environment.settings.effect_mean or has_column):
        return [f"the scenarios of {case.experiment.name!r} replace the effects of {case.point.base!r}"]
    return []


def _traits(design: Design) -> DesignTraits:
    return DesignTraits(
        title=design.title,
        description=design.description,
        decides=design.decides,
        closes=design.closes,
        uses_horizon=design.uses_horizon,
        is_randomised=design.is_randomised,
        warm_start=design.warm_start,
        estimator=design.estimator_name,
        allocates=design.allocate is not None,
        separates=design.separates,
        uses_blocks=design.uses_blocks,
        is_family_wise=design.is_family_wise,
        axes={name: design.parameters[name] for name in design.axes},
    )


class Sweep:
    def __init__(self, loaded: Loaded, configs: Sequence[Path] = (), has_overrides: bool = False) -> None:
        """`configs` are the user's config files, and `has_overrides` says if the command line gave values too."""
        self.config = loaded.config
        self.points = loaded.points
        self.cases = loaded.cases
        self.results = Path(os.path.normpath(os.path.expanduser(self.config.results))).as_posix()
        self._configs = list(configs)
        self._has_overrides = has_overrides

        self._shard_source = shard_source_digest()
        self._assessment_source = digest(source_files(assessment.__name__))
        self._audited = {id(case) for case in audited(self.cases)}
        # A shard holds the metrics of all the experiments that share it, so that it is simulated once.
        self._metric_files: dict[tuple[Any, ...], set[str]] = defaultdict(set)
        for case in self.cases:
            self._metric_files[_combination(case)].update(case.experiment.metrics or ())
        files = distinct(file for experiment in self.config.experiments for file in experiment.metrics or ())
        self._metrics = {file: load_metric(Path(file)) for file in files}

        # Making the plan fills these in. Their keys are paths, unless they say otherwise.
        self.shards: dict[str, PlannedShard] = {}
        self.calibrations: dict[str, Case] = {}
        self.assessments: dict[str, PlannedAssessment] = {}
        self.designs: dict[str, Case] = {}  # by folder
        self.assessment_of: dict[str, str] = {}  # by a design's folder
        self.sized: set[str] = set()  # the folders of designs at their sample size
        self.places: dict[Place, dict[str, Any]] = {}  # with the settings of the shards there
        self.plan = self._make_plan()
        self.fingerprint = fingerprint(self.plan.model_dump(mode="json"))
        self.plan_file = f".plans/{self.fingerprint}.json"

    @cached_property
    def inputs(self) -> list[Path]:
        """Every file of the user's that the sweep reads."""
        environments = [point.environment for points in self.points.values() for point in points]
        plugins = [environment.plugin for environment in environments]
        plugins += [case.simulation.design.plugin for case in self.cases]
        plugins += [own.plugin for own in self._metrics.values()]
        files = list(self._configs)
        for plugin in filter(None, plugins):
            files += plugin.files
        for environment in environments:
            settings = environment.settings
            files += [path for path in (settings.subpopulations, settings.plugin) if isinstance(path, Path)]
            files += [table.file for table in (settings.panel, settings.history) if table]
        return distinct(files)

    @cached_property
    def warnings(self) -> list[str]:
        return distinct(warning for case in self.cases for warning in case.point.warnings)

    @cached_property
    def accounts(self) -> list[str]:
        """What was read from each history."""
        each = distinct(tuple(account_lines(case.point.environment.remarks)) for case in self.cases)
        return [line for account in each for line in account]

    @cached_property
    def notes(self) -> list[str]:
        """How each table was read, and which settings a design does not follow."""
        remarks = (case.point.environment.remarks.without(Kind.READING) for case in self.cases)
        of_tables = [note for each in remarks for note in each.notes]
        of_cases = [note for case in self.cases for note in (*case.simulation.notes, *_replaced_effects(case))]
        return distinct([*of_tables, *of_cases])

    def artifacts(self, rule: str) -> list[Artifact]:
        return [artifact for artifact in self.plan.artifacts if artifact.rule == rule]

    @cached_property
    def plugin_copies(self) -> dict[str, Path]:
        """A trial outlasts the project that planned it, so each design's folder gets its plug-in."""
        copies = {}
        for folder, case in self.designs.items():
            if plugin := case.simulation.design.plugin:
                copies.update(plugin.copies(folder))
        return copies

    @cached_property
    def design_files(self) -> list[str]:
        files = []
        for folder, case in self.designs.items():
            files.append(f"{folder}/design.json")
            if case.experiment.export_trial or case.point.environment.population:
                files.append(f"{folder}/subpopulations.csv")
            if case.experiment.export_trial:
                files.append(f"{folder}/patients.csv")
        return [*files, *self.plugin_copies]

    @cached_property
    def provenance_files(self) -> list[str]:
        """A run from the resolved config alone is described by it already, and must not write to its own input."""
        configs = [file.resolve() for file in self._configs]
        if configs == [Path(self.results, RESOLVED_CONFIG).resolve()] and not self._has_overrides:
            return [PROVENANCE]
        return [RESOLVED_CONFIG, PROVENANCE]

    @cached_property
    def plan_files(self) -> list[str]:
        return [self.plan_file, *self.provenance_files, *self.captions]

    @cached_property
    def outputs_by_rule(self) -> dict[str, list[str]]:
        """What each rule writes that does not simulate."""
        files = {"plan": self.plan_files, "summary": [*SUMMARIES, TIMINGS], "designs": self.design_files}
        for rule in ("tables", "figures", "protocols", "audit"):
            files[rule] = [file for artifact in self.artifacts(rule) for file in artifact.files]
        return files

    @cached_property
    def outputs(self) -> list[str]:
        """Those that are meant for the user."""
        files = (file for files in self.outputs_by_rule.values() for file in files)
        return [file for file in files if not file.startswith(".")]

    @cached_property
    def summarised(self) -> list[str]:
        """Those that need every shard."""
        return [file for rule in ("summary", "tables", "figures", "protocols") for file in self.outputs_by_rule[rule]]

    @property
    def records(self) -> list[str]:
        return [*self.calibrations, *self.assessments]

    def caption_file(self, artifact: Artifact) -> str:
        return f".captions/{fingerprint(artifact.caption)}.rst"

    def calibration_file(self, case: Case) -> str | None:
        target = calibration_target(case.simulation)
        if target is None:
            return None
        identity = [case.simulation.identity, target.model_dump(), checks_partial_nulls(case)]
        return f"calibration/{fingerprint(identity)}.json"

    @cached_property
    def captions(self) -> dict[str, str]:
        """Those of Snakemake's report, by file."""
        return {self.caption_file(artifact): artifact.caption for artifact in self.plan.artifacts}

    def write_plan(self, folder: Path) -> None:
        """Also write the provenance and the captions."""
        versions = {"syntax": __version__, "python": platform.python_version()}
        versions |= {library: version(library) for library in _LIBRARIES}
        provenance = Provenance(
            format=FORMAT_VERSION, source_digest=self._shard_source, plan=self.fingerprint, versions=versions
        )
        if RESOLVED_CONFIG in self.provenance_files:
            write_text(folder / RESOLVED_CONFIG, resolved_config(self.plan, self.points, self._configs))
        write_json(folder / PROVENANCE, provenance.model_dump())
        for file, caption in self.captions.items():  # escaped, since Snakemake reads it as a reStructuredText template
            write_text(folder / file, re.sub(r"[^\w\s]|_", r"\\\g<0>", caption))
        stored = self.plan.model_copy(update={"provenance": provenance})
        write_json(folder / self.plan_file, stored.model_dump(mode="json"))

    def _make_plan(self) -> Plan:
        points = {case.point.label: case.point for case in self.cases}
        designs = {case.simulation.design.label: case.simulation.design for case in self.cases}
        metrics = {}
        threshold_lists: dict[str, list[str]] = {}
        for experiment in self.config.experiments:
            own = [self._metrics[file].metric for file in experiment.metrics or ()]
            metrics[experiment.name] = [Metric(**metric.described()) for metric in own]
            if first := experiment._listed_in:
                threshold_lists.setdefault(first, [first]).append(experiment.name)
        plan = Plan(
            version=__version__,
            config=PlannedConfig.model_validate(self.config.model_dump(mode="json", exclude={"environments"})),
            environments={label: _planned_environment(point) for label, point in points.items()},
            cases=[self._add_case(case) for case in self.cases],
            designs={label: _traits(design) for label, design in designs.items()},
            metrics=metrics,
            threshold_lists=threshold_lists,
        )
        plan.artifacts = artifacts(plan)
        return plan

    def _add_case(self, case: Case) -> PlannedCase:
        experiment = case.experiment
        simulation = case.simulation
        shorter = []
        if simulation.uses_horizon:  # otherwise its own checkpoints stand for shorter trials
            is_rough = case.lifted and experiment.scenarios  # it sizes no trial that anyone will run
            trials = halved_trials(simulation) if is_rough else shorter_trials(simulation, experiment.horizons)
            shorter = [self._add_run(case._replace(simulation=trial)) for trial in trials]
        own = self._add_run(case)

        is_longest = simulation.horizon == max(experiment.horizons)
        is_sized = is_longest and experiment.target_value is not None
        assessment_file = None
        design_file = None
        sized_design_file = None
        if experiment.protocol and not case.lifted:
            runs = [*shorter, own] if is_sized else []
            assessment_file = self._add_assessment(PlannedAssessment(case, runs, is_described=is_longest))
        if (experiment.protocol or experiment.export_trial) and not case.lifted:
            design_file = self._add_design(case, assessment_file, is_sized=False)
        if assessment_file and is_sized:
            sized_design_file = self._add_design(case, assessment_file, is_sized=True)

        scenarios = []
        if not (case.lifted or experiment._listed_in):
            sized_by = assessment_file if is_sized else None
            scenarios = [self._add_scenario(case, name, sized_by) for name in experiment.scenarios or ()]

        promise = simulation.promise or {}
        return PlannedCase(
            experiment=experiment.name,
            environment=case.point.label,
            horizon=simulation.horizon,
            algorithm=simulation.design.label,
            lam=lambda_text(simulation.lam),
            lifted=case.lifted,
            is_reference=simulation.design.label == experiment._reference_label,
            audited=id(case) in self._audited,
            control=promise.get("control"),
            level=promise.get("level"),
            shards=own.shards,
            fingerprints=own.fingerprints,
            calibration=own.calibration,
            uses_horizon=simulation.uses_horizon,
            shorter=shorter,
            scenarios=scenarios,
            assessment=assessment_file,
            caveats=simulation.caveats,
            design=design_file,
            sized_design=sized_design_file,
        )

    def _add_run(self, case: Case) -> PlannedRun:
        """Name a case's shards and its calibration."""
        calibration = self.calibration_file(case)
        if calibration:
            self.calibrations[calibration] = case
        own = [self._metrics[file] for file in sorted(self._metric_files[_combination(case)], key=os.path.basename)]
        settings = self._settings(case, calibration)
        if own:
            settings["metrics"] = {metric.name: plugin.digest for metric, plugin in own}
        shard = PlannedShard(case, settings, 0, "", calibration, [metric for metric, _ in own])
        return self._add_shards(self._place(case, settings), shard)

    def _add_scenario(self, case: Case, name: str, sized_by: str | None) -> PlannedScenario:
        """Name the shards of the case's very trial under another truth. `sized_by` is the case's assessment."""
        assert case.experiment.scenarios
        calibration = self.calibration_file(case)
        environment = under_scenario(case.point.environment, case.experiment.scenarios[name])
        case = case._replace(simulation=replace(case.simulation, environment=environment))
        settings = self._settings(case, calibration) | {"sized_by": sized_by}
        place = self._usual_place(case)._replace(store="scenarios", name=f"trials-{partition(name)}")
        if sized_by:
            place = place._replace(horizon="sized")
        shard = PlannedShard(case, settings, 0, "", calibration, [], is_for_scenario=True, assessment=sized_by)
        run = self._add_shards(self._first_free([place], settings), shard)
        assert environment.scenario
        return PlannedScenario(**dict(run), name=name, effects=list(environment.scenario.effects))

    def _settings(self, case: Case, calibration: str | None) -> dict[str, Any]:
        settings = case.simulation.identity | {"source": self._shard_source, "trials": self.config.trials}
        threshold = case.experiment.threshold
        if isinstance(threshold, Calibration):
            settings["threshold"] = threshold.model_dump() | {"calibration": Path(calibration or "").stem}
        else:
            settings["threshold"] = threshold + 0.0  # so that -0.0 names the same shard as 0.0
        return settings

    def _add_shards(self, place: Place, shard: PlannedShard) -> PlannedRun:
        """One like this for each seed."""
        run = PlannedRun(shards=[], fingerprints=[], calibration=shard.calibration)
        for seed in self.config.seeds:
            path = place.shard(seed)
            shard = shard._replace(seed=seed, fingerprint=fingerprint(shard.settings | {"seed": seed}))
            self.shards[path] = shard
            run.shards.append(path)
            run.fingerprints.append(shard.fingerprint)
        return run

    @staticmethod
    def _usual_place(case: Case) -> Place:
        simulation = case.simulation
        return Place(
            store="shards",
            environment=partition(case.point.label),
            horizon=simulation.horizon,
            algorithm=partition(simulation.design.label),
            lam=lambda_text(simulation.lam) or "none",
            name="trials",
        )

    def _place(self, case: Case, settings: dict[str, Any]) -> Place:
        """shards/ holds each partition at its first threshold alone, so that grouping by folder never mixes two."""
        usual = self._usual_place(case)
        name = "trials-" + threshold_text(case.experiment.threshold).replace("=", "-")
        if case.lifted:
            places = [usual._replace(store="constraints", name=f"{name}-without-{case.lifted}")]
        elif case.simulation.is_rung:
            places = [usual._replace(store="horizons", name=name)]
        else:
            places = [usual, usual._replace(store="thresholds", name=name)]
        return self._first_free(places, settings)

    def _first_free(self, places: list[Place], settings: dict[str, Any]) -> Place:
        """The first place that no other settings have taken. After these comes one that is named after the settings."""
        last = places[-1]
        places = [*places, last._replace(name=f"{last.name}-{fingerprint(settings)}")]
        return next(place for place in places if self.places.setdefault(place, settings) == settings)

    def _add_assessment(self, planned: PlannedAssessment) -> str:
        case = planned.case
        targets = case.experiment.model_dump(mode="json", include={"threshold", "target_tpr", "target"})
        trials = [self.config.seeds, self.config.trials, [run.fingerprints[0] for run in planned.runs]]
        identity = [case.simulation.identity, targets, trials, planned.is_described, self._assessment_source]
        file = f"checks/{fingerprint(identity)}.json"
        self.assessments[file] = planned
        return file

    def _add_design(self, case: Case, assessment_file: str | None, is_sized: bool) -> str:
        simulation = case.simulation
        name = f"{slug(simulation.design.label)}-{'sized' if is_sized else simulation.horizon}"
        if simulation.lam is not None:
            name += f"-{lambda_text(simulation.lam)}"
        folder = f"designs/{slug(case.experiment.name)}/{slug(case.point.label)}/{name}"
        self.designs[folder] = case
        if assessment_file:
            self.assessment_of[folder] = assessment_file
        if is_sized:
            self.sized.add(folder)
        return f"{folder}/design.json"
