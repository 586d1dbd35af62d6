"""The summaries of a finished run, as tables and figures look them up.

A row is one of summary.parquet, and also has its design's title under `design`.
"""

from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.parquet as pq

from ..._core.metrics import BUILT_IN
from ..._core.metrics.metric import Metric
from ..._core.simulation.records import Outlook
from ..assessment_record import CheckedSize, DescribedSize
from ..plan import CASE_KEYS, Artifact, Plan, PlannedCase, PlannedEnvironment
from ..storage import Row, read_json
from ..summary.reading import checks_of, read_assessment
from ..summary.scenarios import Characteristics, read_scenario
from .catalogue import paper_cases
from .names import Names
from .rows import grouped

_DERIVED = {  # by the summary, which has no file for them
    "error": Metric("error", "Error", percent=True, better="lower"),
    "target_power": Metric("target_power", "Power", percent=True, better="higher"),
}
_Key = tuple[Any, ...]  # a case's values of CASE_KEYS


def _key(row: Row) -> _Key:
    return tuple(row[key] for key in CASE_KEYS)


class Results:
    def __init__(self, plan_file: str | Path) -> None:
        self.plan = Plan.model_validate(read_json(plan_file))
        self.folder = Path(plan_file).parents[1]
        self.experiments = {experiment.name: experiment for experiment in self.plan.config.experiments}
        self.names = Names(self.plan)
        self._cases = {case.key: case for case in self.plan.cases if not case.lifted}
        self._paper_cases = paper_cases(self.plan)
        self._checks: dict[_Key, list[CheckedSize]] = {}
        self._scenarios: dict[_Key, dict[str, Characteristics]] = {}

    def artifacts(self, rule: str) -> list[Artifact]:
        return [artifact for artifact in self.plan.artifacts if artifact.rule == rule]

    def rows(self, experiment: str, **where: Any) -> list[Row]:
        rows = (row for row in self._summary.values() if row["experiment"] == experiment)
        return [row for row in rows if all(row[key] == value for key, value in where.items())]

    def final_rows(self, experiment: str, **where: Any) -> list[Row]:
        """At the experiment's largest horizon."""
        return self.rows(experiment, horizon=max(self.experiments[experiment].horizons), **where)

    def threshold_rows(self, experiment: str, **where: Any) -> list[Row]:
        """The rows at each threshold of the experiment's list, with those of one case together."""
        by_threshold = [self.rows(name, **where) for name in self.plan.threshold_lists[experiment]]
        by_case = zip(*by_threshold, strict=True)
        return [row for rows in by_case for row in rows]

    def row(self, case: PlannedCase) -> Row:
        return self._summary[case.key]

    def paper_row(self, environment: str, horizon: int, algorithm: str) -> Row:
        """Its title leaves out the lambda, which is the oracle's."""
        row = self.row(self._paper_cases[environment, horizon, algorithm])
        return row | {"design": self.names.design(algorithm)}

    def metric(self, name: str) -> Metric:
        return self._labelled(_DERIVED.get(name) or BUILT_IN[name])

    def own_metrics(self, experiment: str) -> list[Metric]:
        return [self._labelled(metric) for metric in self.plan.metrics[experiment]]

    def _labelled(self, metric: Metric) -> Metric:
        return replace(metric, title=self.names.of(metric.name, metric.title))

    def case(self, row: Row) -> PlannedCase:
        return self._cases[_key(row)]

    def environment(self, row: Row) -> PlannedEnvironment:
        return self.plan.environments[row["environment"]]

    def checks(self, row: Row) -> list[CheckedSize]:
        """At its horizon, and then at its sample size."""
        key = _key(row)
        if key not in self._checks:
            self._checks[key] = checks_of(self._cases[key], self.folder)
        return self._checks[key]

    def described(self, row: Row) -> DescribedSize | None:
        """The design at its sample size, or at the largest horizon if it has none. None without a protocol."""
        sizes = self.checks(row)
        return sizes[-1] if sizes and isinstance(sizes[-1], DescribedSize) else None

    def outlook(self, row: Row) -> Outlook | None:
        assessment = self.case(row).assessment
        return read_assessment(assessment, self.folder).outlook if assessment else None

    def scenarios(self, row: Row) -> dict[str, Characteristics]:
        key = _key(row)
        if key not in self._scenarios:
            clustered = self.environment(row).settings.redraw == "seed"
            planned = self._cases[key].scenarios
            self._scenarios[key] = {one.name: read_scenario(one, clustered, self.folder) for one in planned}
        return self._scenarios[key]

    def failed_checks(self, row: Row) -> list[str]:
        """Those at the smaller size come first."""
        return [sentence for size in reversed(self.checks(row)) for sentence in size.failed_checks]

    def curve(self, row: Row) -> dict[str, np.ndarray]:
        """Each column of curves.parquet, over the checkpoints."""
        points = self._curves[_key(row)]
        names = [name for name in points[0] if name not in CASE_KEYS]
        curve = {name: np.array([point[name] for point in points], dtype=float) for name in names}
        return curve | {"degrees_of_freedom": np.full(len(points), row["degrees_of_freedom"])}

    def lifted(self, row: Row) -> list[Row]:
        """The same case with constraints switched off."""
        return self._lifted.get(_key(row), [])

    @cached_property
    def _summary(self) -> dict[_Key, Row]:
        return {_key(row): row for row in self._titled("summary")}

    @cached_property
    def _curves(self) -> dict[_Key, list[Row]]:
        return grouped(self._read("curves"), _key)

    @cached_property
    def _lifted(self) -> dict[_Key, list[Row]]:
        return grouped(self._titled("constraint_costs"), _key)

    def _titled(self, name: str) -> list[Row]:
        return [row | {"design": self.names.design(row["algorithm"], row["lambda"])} for row in self._read(name)]

    def _read(self, name: str) -> list[Row]:
        with (self.folder / f"{name}.parquet").open("rb") as file:
            return list(pq.ParquetFile(file).read(use_threads=False).to_pylist())
