"""The files of a run: those that it reads, and those that each rule writes, by their paths in the results folder."""

import os
import platform
import re
from collections.abc import Sequence
from functools import cached_property
from importlib.metadata import version
from pathlib import Path

from ..._core.support.digests import fingerprint
from ..._core.support.remarks import Kind
from ..._core.support.validation import distinct
from ..._readers.account import account_lines
from ..._version import __version__
from ..config.cases import Case
from ..config.loading import Loaded
from ..config.resolved import resolved_config
from ..plan import Artifact, Provenance
from ..storage import FORMAT_VERSION, write_json, write_text
from ..summary.timings import TIMINGS
from .planner import Planner

SUMMARIES = ("summary.csv", "summary.parquet", "curves.parquet", "subpopulations.parquet", "constraint_costs.parquet")
RESOLVED_CONFIG = "config.resolved.yaml"
PROVENANCE = "provenance.json"
_LIBRARIES = ("snakemake", "numpy", "numba", "pyarrow", "scipy", "cvxpy", "matplotlib", "pydantic")


def _replaced_effects(case: Case) -> list[str]:
    """A note, if the environment has effects that its user may expect to count."""
    environment = case.point.environment
    has_column = environment.population and environment.population.effect is not None
    if case.experiment.scenarios and (environment.settings.effect_mean or has_column):
        return [f"the scenarios of {case.experiment.name!r} replace the effects of {case.point.base!r}"]
    return []


class Sweep:
    def __init__(self, loaded: Loaded, configs: Sequence[Path] = (), has_overrides: bool = False) -> None:
        """`configs` are the user's config files, and `has_overrides` says if the command line gave values too."""
        self.config = loaded.config
        self.points = loaded.points
        self.cases = loaded.cases
        self.results = Path(os.path.normpath(os.path.expanduser(self.config.results))).as_posix()
        self._configs = list(configs)
        self._has_overrides = has_overrides

        self._planner = Planner(self.config, self.cases)
        self.shards = self._planner.shards
        self.calibrations = self._planner.calibrations
        self.assessments = self._planner.assessments
        self.designs = self._planner.designs
        self.places = list(self._planner.places.taken)
        self.plan = self._planner.plan
        self.fingerprint = fingerprint(self.plan.model_dump(mode="json"))
        self.plan_file = f".plans/{self.fingerprint}.json"

    @cached_property
    def inputs(self) -> list[Path]:
        """Every file of the user's that the sweep reads."""
        environments = [point.environment for points in self.points.values() for point in points]
        plugins = [environment.plugin for environment in environments]
        plugins += [case.simulation.design.plugin for case in self.cases]
        plugins += [own.plugin for own in self._planner.metrics.values()]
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
        for folder, design in self.designs.items():
            if plugin := design.case.simulation.design.plugin:
                copies.update(plugin.copies(folder))
        return copies

    @cached_property
    def design_files(self) -> list[str]:
        files = []
        for folder, design in self.designs.items():
            case = design.case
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

    @cached_property
    def captions(self) -> dict[str, str]:
        """Those of Snakemake's report, by file."""
        return {self.caption_file(artifact): artifact.caption for artifact in self.plan.artifacts}

    def write_plan(self, folder: Path) -> None:
        """Also write the provenance and the captions."""
        versions = {"syntax": __version__, "python": platform.python_version()}
        versions |= {library: version(library) for library in _LIBRARIES}
        provenance = Provenance(
            format=FORMAT_VERSION, source_digest=self._planner.shard_source, plan=self.fingerprint, versions=versions
        )
        if RESOLVED_CONFIG in self.provenance_files:
            write_text(folder / RESOLVED_CONFIG, resolved_config(self.plan, self.points, self._configs))
        write_json(folder / PROVENANCE, provenance.model_dump())
        for file, caption in self.captions.items():  # escaped, since Snakemake reads it as a reStructuredText template
            write_text(folder / file, re.sub(r"[^\w\s]|_", r"\\\g<0>", caption))
        stored = self.plan.model_copy(update={"provenance": provenance})
        write_json(folder / self.plan_file, stored.model_dump(mode="json"))
