"""From a config's cases to the plan, and to the shards, calibrations, assessments and designs that it names.

Each shard has a fingerprint of all that it depends on, which its footer repeats. Calibrations and assessments have
theirs for a name. Every path here is relative to the results folder.
"""

import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from ..._core.metrics.metric import Metric
from ..._core.metrics.own import load_metric
from ..._core.protocol import Calibration
from ..._core.simulation.calibration import calibration_target
from ..._core.simulation.horizons import halved_trials, shorter_trials
from ..._core.support.digests import digest, fingerprint
from ..._core.support.validation import distinct
from ..._version import __version__
from .. import assessment
from ..config.cases import Case
from ..config.model import Config
from ..plan import (
    Plan,
    PlannedCase,
    PlannedConfig,
    PlannedRun,
    PlannedScenario,
)
from ..report.catalogue import artifacts
from ..scenarios import under_scenario
from ..storage import slug
from .audited import audited
from .descriptions import planned_environment, traits_of
from .places import Place, Places, lambda_text
from .sources import shard_source_digest, source_files


@dataclass(frozen=True)
class PlannedShard:
    case: Case
    settings: dict[str, Any]  # all that it depends on, but for the seed
    seed: int
    calibration: str | None
    metrics: Sequence[Metric] = ()  # the user's
    is_for_scenario: bool = False  # whether it serves the table of scenarios
    assessment: str | None = None  # that gives it the sample size and its thresholds, in place of the case's own

    @cached_property
    def fingerprint(self) -> str:
        return fingerprint(self.settings | {"seed": self.seed})


class PlannedAssessment(NamedTuple):
    case: Case
    runs: list[PlannedRun]  # that its sample size comes from; none if it has no target
    is_described: bool


class PlannedDesign(NamedTuple):
    case: Case
    assessment: str | None
    is_sized: bool  # whether it has its sample size, and not the case's horizon


def checks_partial_nulls(case: Case) -> bool:
    """Whether its calibration does. An assessment has those checks and more, and nothing shows those of the others."""
    return not (case.experiment.protocol or case.lifted or case.simulation.is_rung)


def calibration_file(case: Case) -> str | None:
    target = calibration_target(case.simulation)
    if target is None:
        return None
    identity = [case.simulation.identity, target.model_dump(), checks_partial_nulls(case)]
    return f"calibration/{fingerprint(identity)}.json"


def _combination(case: Case) -> tuple[Any, ...]:
    """What the cases of different experiments must have in common to share a shard."""
    return case.point.label, case.simulation.horizon, case.simulation.design.label, case.simulation.lam, case.lifted


class Planner:
    def __init__(self, config: Config, cases: list[Case]) -> None:
        self._config = config
        self._cases = cases
        self.shard_source = shard_source_digest()
        self._assessment_source = digest(source_files(assessment.__name__))
        self._audited = {id(case) for case in audited(cases)}

        # A shard holds the metrics of all the experiments that share it, so that it is simulated once.
        self._metric_files: dict[tuple[Any, ...], set[str]] = defaultdict(set)
        for case in cases:
            self._metric_files[_combination(case)].update(case.experiment.metrics or ())
        files = distinct(file for experiment in config.experiments for file in experiment.metrics or ())
        self.metrics = {file: load_metric(Path(file)) for file in files}

        # Making the plan fills these in. Their keys are paths.
        self.shards: dict[str, PlannedShard] = {}
        self.calibrations: dict[str, Case] = {}
        self.assessments: dict[str, PlannedAssessment] = {}
        self.designs: dict[str, PlannedDesign] = {}
        self.places = Places()
        self.plan = self._make_plan()

    def _make_plan(self) -> Plan:
        points = {case.point.label: case.point for case in self._cases}
        designs = {case.simulation.design.label: case.simulation.design for case in self._cases}
        metrics = {}
        threshold_lists: dict[str, list[str]] = {}
        for experiment in self._config.experiments:
            own = [self.metrics[file].metric for file in experiment.metrics or ()]
            metrics[experiment.name] = [Metric(**metric.described()) for metric in own]
            if first := experiment._listed_in:
                threshold_lists.setdefault(first, [first]).append(experiment.name)
        plan = Plan(
            version=__version__,
            config=PlannedConfig.model_validate(self._config.model_dump(mode="json", exclude={"environments"})),
            environments={label: planned_environment(point) for label, point in points.items()},
            cases=[self._add_case(case) for case in self._cases],
            designs={label: traits_of(design) for label, design in designs.items()},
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
        calibration = calibration_file(case)
        if calibration:
            self.calibrations[calibration] = case
        own = [self.metrics[file] for file in sorted(self._metric_files[_combination(case)], key=os.path.basename)]
        settings = self._settings(case, calibration)
        if own:
            settings["metrics"] = {metric.name: plugin.digest for metric, plugin in own}
        metrics = [metric for metric, _ in own]
        shards = [PlannedShard(case, settings, seed, calibration, metrics) for seed in self._config.seeds]
        return self._add_shards(self.places.of_case(case, settings), shards)

    def _add_scenario(self, case: Case, name: str, sized_by: str | None) -> PlannedScenario:
        """Name the shards of the case's very trial under another truth. `sized_by` is the case's assessment."""
        assert case.experiment.scenarios
        calibration = calibration_file(case)
        environment = under_scenario(case.point.environment, case.experiment.scenarios[name])
        case = case._replace(simulation=replace(case.simulation, environment=environment))
        settings = self._settings(case, calibration) | {"sized_by": sized_by}
        shards = [
            PlannedShard(case, settings, seed, calibration, is_for_scenario=True, assessment=sized_by)
            for seed in self._config.seeds
        ]
        run = self._add_shards(self.places.of_scenario(case, name, settings, is_sized=bool(sized_by)), shards)
        assert environment.scenario
        return PlannedScenario(**dict(run), name=name, effects=list(environment.scenario.effects))

    def _settings(self, case: Case, calibration: str | None) -> dict[str, Any]:
        settings = case.simulation.identity | {"source": self.shard_source, "trials": self._config.trials}
        threshold = case.experiment.threshold
        if isinstance(threshold, Calibration):
            settings["threshold"] = threshold.model_dump() | {"calibration": Path(calibration or "").stem}
        else:
            settings["threshold"] = threshold + 0.0  # so that -0.0 names the same shard as 0.0
        return settings

    def _add_shards(self, place: Place, shards: list[PlannedShard]) -> PlannedRun:
        """They differ only in their seeds."""
        paths = [place.shard(shard.seed) for shard in shards]
        self.shards.update(zip(paths, shards, strict=True))
        fingerprints = [shard.fingerprint for shard in shards]
        return PlannedRun(shards=paths, fingerprints=fingerprints, calibration=shards[0].calibration)

    def _add_assessment(self, planned: PlannedAssessment) -> str:
        case = planned.case
        targets = case.experiment.model_dump(mode="json", include={"threshold", "target_tpr", "target"})
        trials = [self._config.seeds, self._config.trials, [run.fingerprints[0] for run in planned.runs]]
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
        self.designs[folder] = PlannedDesign(case, assessment_file, is_sized)
        return f"{folder}/design.json"
