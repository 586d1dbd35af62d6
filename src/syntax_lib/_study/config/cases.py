"""From a config's experiments to cases: each combination of a point, a horizon, a design and a lambda."""

import itertools
import os
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from ..._core.designs.design import Design
from ..._core.designs.loading import load_design
from ..._core.metrics.own import load_metric
from ..._core.protocol import Calibration
from ..._core.simulation.calibration import with_trials
from ..._core.simulation.run import Simulation
from ..._core.support.errors import InputError
from ..._core.support.validation import distinct
from ..._readers.yaml_files import Place
from .axes import at_each_threshold, reference_among, threshold_text, variants
from .files import ConfigFiles
from .model import MAX_FOLDER_BYTES, MAX_POINTS, MAX_SHARDS, Config, DesignEntry, Experiment, check_name, fits_a_folder
from .points import Point
from .scenarios import under_main_scenario


class Case(NamedTuple):
    """One row of the summary. `lifted` names the constraints switched off, to show what they cost."""

    experiment: Experiment
    point: Point  # with its own effects, whereas the simulation has those of a scenario if there is one
    simulation: Simulation
    lifted: str | None = None


class CaseReader:
    """Adds each experiment to the config, with its defaults and paths filled in, and its cases to `cases`."""

    def __init__(self, files: ConfigFiles, config: Config, points: dict[str, list[Point]]) -> None:
        self.cases: list[Case] = []
        self.metric_files: dict[str, str] = {}  # the user's, by name
        self._design_sources: dict[str, str] = {}  # a plug-in's path or a built-in name, by the case-folded name
        self._files = files
        self._config = config
        self._points = points
        self._load_design = cache(load_design)

    def add(self, settings: Any, place: Place) -> None:
        for experiment in self._experiments(settings, place):
            if experiment.name.casefold() in (other.name.casefold() for other in self._config.experiments):
                self._files.report((*place, "name"), "two experiments have this name; each needs its own")
            self._config.experiments.append(experiment)
            self._read_metrics(experiment, (*place, "metrics"))
            self._add_cases(experiment, place)

    def _experiments(self, settings: Any, place: Place) -> list[Experiment]:
        """One for each threshold. Only the first gets tables, figures and a protocol, beside the ROC curve of all."""
        each = at_each_threshold(settings)
        if not 0 < len(each) <= MAX_POINTS:
            self._files.report((*place, "threshold"), f"a list should have 1 to {MAX_POINTS} values")
            return []
        by_threshold = {}
        for one in each:
            if experiment := self._files.validate(Experiment, one, place, context=list(self._points)):
                by_threshold[threshold_text(experiment.threshold)] = experiment
        experiments = list(by_threshold.values())
        for further in experiments[1:]:
            further._listed_in = further.name
            further.name += f" {threshold_text(further.threshold)}"
            further.protocol = False
            further.export_trial = False
        return experiments

    def _read_metrics(self, experiment: Experiment, place: Place) -> None:
        paths = [os.path.normpath(self._files.locate(name, place)) for name in experiment.metrics or ()]
        experiment.metrics = distinct(paths) or None
        for i, path in enumerate(paths):
            with self._files.reporting((*place, i)):
                name = check_name(load_metric(Path(path)).metric.name)
                if self.metric_files.setdefault(name, path) != path:
                    raise InputError(f"two metrics are called {name!r}; rename one file")

    def _located(self, entry: str | DesignEntry, place: Place) -> str | DesignEntry:
        """With the whole path of its plug-in, if it is one."""
        if isinstance(entry, DesignEntry):
            return entry.model_copy(update={"design": self._located(entry.design, place)})
        return str(self._files.locate(entry, place)) if entry.endswith(".py") else entry

    def _variants(self, entry: str | DesignEntry) -> list[Design]:
        design = self._load_design(_source(entry))
        check_name(design.name)
        if self._design_sources.setdefault(design.name.casefold(), _source(entry)) != _source(entry):
            raise InputError(f"two plug-ins are called {design.name!r}; rename one file")
        found = variants(design, entry)
        for variant in found:
            check_name(variant.label, MAX_FOLDER_BYTES)
            if not fits_a_folder(variant.label):
                raise InputError("its name and parameters are too long for a folder name")
        return found

    def _read_designs(self, experiment: Experiment, place: Place) -> list[Design]:
        """Also finds which of them is the reference."""
        listed_at = (*place, "algorithms")
        reference = self._located(experiment.reference or experiment.algorithms[0], listed_at)
        experiment.reference = reference
        experiment.algorithms = [self._located(entry, listed_at) for entry in experiment.algorithms]
        earlier_mistakes = len(self._files.mistakes)
        by_label: dict[str, Design] = {}
        for i, entry in enumerate(experiment.algorithms):
            with self._files.reporting((*listed_at, i)):
                for variant in self._variants(entry):
                    by_label.setdefault(variant.label, variant)
        designs = list(by_label.values())
        if len(self._files.mistakes) == earlier_mistakes:
            with self._files.reporting((*place, "reference")):
                design = self._load_design(_source(reference))
                experiment._reference_label = reference_among(designs, design, reference).label
        return designs

    def _add_cases(self, experiment: Experiment, place: Place) -> None:
        config = self._config
        points = [point for name in experiment.environments for point in self._points[name]]
        designs = self._read_designs(experiment, place)
        with_lambdas = sum(len(experiment.lambdas) if design.uses_lambda else 1 for design in designs)
        runs = 1 + len(experiment.scenarios or ())
        count = len(self.cases) + len(points) * len(experiment.horizons) * with_lambdas * runs
        if count * len(config.seeds) > MAX_SHARDS:
            problem = f"the sweep is past the limit of {MAX_SHARDS:,} shards; use fewer seeds with more trials"
            self._files.report(place, problem)
            return
        if isinstance(experiment.threshold, Calibration):
            with self._files.reporting((*place, "threshold")):
                experiment.threshold = with_trials(experiment.threshold, len(config.seeds) * config.trials, designs)
        if experiment.protocol is None:
            experiment.protocol = _is_for_a_real_trial(experiment, points)

        environments = {point.label: under_main_scenario(self._files, experiment, point, place) for point in points}
        cases = {}  # by what tells them apart, since a design may ignore lambda, and `auto` may equal another
        for point, horizon, design, lam in itertools.product(points, experiment.horizons, designs, experiment.lambdas):
            with self._files.reporting(place, f"in {point.label!r}, "):
                simulation = Simulation(
                    environments[point.label], design, horizon, lam, config.checkpoint_every, experiment.threshold
                ).checked()
                cases[point.label, horizon, design.label, simulation.lam] = Case(experiment, point, simulation)
        self.cases += cases.values()
        for case in cases.values():
            if experiment.protocol and case.simulation.horizon == max(experiment.horizons):
                self.cases += _without_constraints(case)


def _source(entry: str | DesignEntry) -> str:
    return entry if isinstance(entry, str) else entry.design


def _is_for_a_real_trial(experiment: Experiment, points: list[Point]) -> bool:
    has_tables = any(point.environment.population for point in points)
    asks_for_a_plan = bool(experiment.target_tpr or experiment.scenarios)
    return has_tables or isinstance(experiment.threshold, Calibration) or asks_for_a_plan


def _without_constraints(case: Case) -> Iterator[Case]:
    """The case without each of its constraints in turn, and then without all of them."""
    environment = case.simulation.environment
    constraints = environment.constraints()
    groups = {name: [name] for name in constraints}
    if len(constraints) > 1:
        groups["all"] = constraints
    for name, group in groups.items():
        simulation = replace(case.simulation, environment=environment.without(*group))
        if case.experiment.scenarios and simulation.uses_horizon:  # only its end is read
            simulation = replace(simulation, checkpoint_every=simulation.horizon)
        yield case._replace(simulation=simulation, lifted=name)
