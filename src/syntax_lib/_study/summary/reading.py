"""Reading the shards, calibrations and assessments that a plan names."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from ..._core.metrics.metric import Metric
from ..._core.simulation.records import Calibrated, Checks
from ..._core.support.errors import InputError
from ..assessment_record import Assessment, CheckedSize
from ..plan import Plan, PlannedCase, PlannedRun
from ..storage import read_json
from ..superseded import set_aside
from ..workers import in_parallel
from .accumulator import Accumulator
from .power import Run
from .shards import DamagedShardError, Shard, stored_fingerprint

_MOST_LISTED = 20


def read_calibration(name: str | None, results: Path) -> Calibrated | None:
    """A run without a calibration has None for its name."""
    if name is None:
        return None
    return Calibrated.model_validate(read_json(results / name))


def read_assessment(name: str, results: Path) -> Assessment:
    return Assessment.model_validate(read_json(results / name))


def checks_of(case: PlannedCase, results: Path) -> list[CheckedSize]:
    """At its horizon, and then at its sample size. Without an assessment, only a calibration makes checks."""
    if case.assessment:
        return read_assessment(case.assessment, results).sizes
    calibration = read_calibration(case.calibration, results)
    if calibration is None:
        return []
    checks = Checks(validation=calibration.validation, failed_checks=calibration.failed_checks)
    return [CheckedSize.at_calibration(calibration, checks)]


def _shards_of(run: PlannedRun) -> tuple[tuple[str, str], ...]:
    return tuple(zip(run.shards, run.fingerprints, strict=True))


def open_shards(run: PlannedRun, results: Path) -> Iterator[Shard]:
    for path, expected in _shards_of(run):
        yield Shard(results / path, expected)


@contextmanager
def setting_aside_unfit(runs: Iterable[PlannedRun], results: Path) -> Iterator[None]:
    """Surrounds the reading of these runs' shards, so that the next run rebuilds one that is damaged or outdated."""
    try:
        yield
    except DamagedShardError as error:
        wanted = {results / path: expected for run in runs for path, expected in _shards_of(run)}
        unfit = [path for path, expected in wanted.items() if stored_fingerprint(path, whole=True) != expected]
        for path in unfit:
            set_aside(path, results)
        listed = "".join(f"\n  {path}" for path in unfit[:_MOST_LISTED])
        raise InputError(
            f"{error}\nNothing was summarised. Run again to rebuild these shards; "
            f"with a storage plug-in, add `--forcerun shard`:{listed}"
        ) from None


class _Source(NamedTuple):
    """What one accumulator reads. Experiments that share a case have equal sources, so it is read once."""

    shards: tuple[tuple[str, str], ...]  # the path and the fingerprint, for each seed
    metrics: tuple[Metric, ...]  # the user's
    clustered: bool


def _read_paired(reference: _Source, sources: Iterable[_Source], results: Path) -> dict[_Source, Accumulator]:
    """The sums of the reference, and those of each source with its trials paired with the reference's."""
    reference_sums = Accumulator(reference.clustered, reference.metrics)
    others = {source: Accumulator(source.clustered, source.metrics) for source in sources if source != reference}
    for position, (path, expected) in enumerate(reference.shards):
        paired = reference_sums.add_shard(Shard(results / path, expected))
        for source, sums in others.items():
            path, expected = source.shards[position]
            sums.add_shard(Shard(results / path, expected), paired)
    return {reference: reference_sums} | others


def read_runs(runs: Sequence[PlannedRun], clustered: bool, results: Path) -> list[Run]:
    """Each by itself, with no reference."""
    found = []
    with setting_aside_unfit(runs, results):
        for run in runs:
            sums = Accumulator(clustered)
            for shard in open_shards(run, results):
                sums.add_shard(shard)
            found.append(Run(sums, read_calibration(run.calibration, results)))
    return found


class ReadCase(NamedTuple):
    case: PlannedCase
    reference: PlannedCase
    runs: list[Run]  # from the shortest trial to the case's own


def _sources(plan: Plan, case: PlannedCase) -> list[_Source]:
    """One for each of its runs. Only its own has the user's metrics."""
    clustered = plan.environments[case.environment].settings.redraw == "seed"
    shorter = [_Source(_shards_of(run), (), clustered) for run in case.shorter]
    return [*shorter, _Source(_shards_of(case), tuple(plan.metrics[case.experiment]), clustered)]


def _with_references(plan: Plan) -> Iterator[tuple[PlannedCase, PlannedCase]]:
    """Each case and its reference. The cases that share one come together."""
    groups = defaultdict(list)
    for case in plan.cases:
        groups[case.experiment, case.environment, case.horizon, case.lifted].append(case)
    for cases in groups.values():
        reference = next(case for case in cases if case.is_reference)
        for case in cases:
            yield case, reference


def read_cases(plan: Plan, results: Path, threads: int) -> Iterator[ReadCase]:
    """One worker reads all that is paired with one reference, so no sum depends on timing."""
    by_reference: dict[_Source, list[_Source]] = defaultdict(list)
    for case, reference in _with_references(plan):
        by_reference[_sources(plan, reference)[-1]] += _sources(plan, case)

    def read(reference: _Source) -> dict[_Source, Accumulator]:
        return _read_paired(reference, by_reference[reference], results)

    with setting_aside_unfit((run for case in plan.cases for run in case.runs), results):
        sums = dict(zip(by_reference, in_parallel(read, list(by_reference), threads), strict=True))

    for case, reference in _with_references(plan):
        paired = sums[_sources(plan, reference)[-1]]
        sources = zip(_sources(plan, case), case.runs, strict=True)
        runs = [Run(paired[source], read_calibration(run.calibration, results)) for source, run in sources]
        yield ReadCase(case, reference, runs)
