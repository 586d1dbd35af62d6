"""The jobs that simulate. Each writes one file: a shard, a calibration or an assessment."""

import time
from dataclasses import replace
from pathlib import Path

from ..._core.lanes.machine_code import compiling_seconds
from ..._core.simulation.calibration import calibrate, calibration_target, thresholds_on_z
from ..._core.simulation.records import Calibrated
from ..._core.simulation.success import scored_batches
from ..._core.support.errors import InputError
from ..._core.support.validation import distinct
from ..assessment import assess
from ..assessment_record import Assessment
from ..config.cases import Case
from ..records import is_whole_record, write_record
from ..shard_writer import write_shard
from ..summary.power import PowerCurve
from ..summary.reading import read_assessment, read_calibration, read_runs
from ..summary.shards import stored_fingerprint
from ..summary.timings import note_time
from ..superseded import take_back
from .planner import PlannedAssessment, calibration_file, checks_partial_nulls
from .sweep import Sweep


def _simulating_seconds() -> float:
    return time.thread_time() - compiling_seconds()


class Jobs:
    """A job goes by the `name` of its file, which is a path within the results `folder`."""

    def __init__(self, sweep: Sweep, folder: Path) -> None:
        self.sweep = sweep
        self.folder = folder
        sized = [name for name, shard in sweep.shards.items() if shard.assessment]
        others = [name for name, shard in sweep.shards.items() if not shard.assessment]
        self.names = dict.fromkeys([*sweep.calibrations, *others, *sweep.assessments, *sized])  # each after its inputs

    def inputs(self, name: str) -> list[str]:
        """The files that it rests on."""
        if name not in self.names:
            raise InputError(f"{self.folder / name} is not part of this sweep. `--summary` lists the files that are.")
        if shard := self.sweep.shards.get(name):
            return list(filter(None, [shard.calibration, shard.assessment]))
        if name in self.sweep.calibrations:
            return []
        planned = self.sweep.assessments[name]
        files = [calibration_file(planned.case)]
        for run in planned.runs:
            files += [*run.shards, run.calibration]
        return distinct(filter(None, files))

    def fingerprint(self, name: str) -> str:
        shard = self.sweep.shards.get(name)
        return shard.fingerprint if shard else Path(name).stem

    def is_done(self, name: str, *, whole: bool = False) -> bool:
        """Whether its file is there, with the right settings. Only with `whole` is all of a shard checked."""
        if name in self.sweep.shards:
            return stored_fingerprint(self.folder / name, whole=whole) == self.fingerprint(name)
        return is_whole_record(self.folder / name)

    def run(self, name: str) -> None:
        if take_back(self.folder / name, self.fingerprint(name), self.folder):
            return
        if name in self.sweep.shards:
            self._simulate(name)
        elif name in self.sweep.calibrations:
            self._calibrate(name)
        else:
            self._assess(name)

    def _simulate(self, name: str) -> None:
        shard = self.sweep.shards[name]
        trials = self.sweep.config.trials
        simulation = shard.case.simulation
        if shard.assessment:
            size = self.assessment(shard.assessment).sizes[-1]
            simulation = simulation.resized(size.horizon)
            thresholds = size.thresholds
        else:
            thresholds = thresholds_on_z(simulation, read_calibration(shard.calibration, self.folder))
        if shard.is_for_scenario:  # only the end is read
            simulation = replace(simulation, checkpoint_every=simulation.horizon)
            thresholds = [*thresholds[: len(simulation.checkpoints) - 1], thresholds[-1]]
        batches = scored_batches(simulation, shard.seed, trials, thresholds)
        settings = shard.settings | {"seed": shard.seed}
        start = _simulating_seconds()
        write_shard(self.folder / name, batches, settings, shard.metrics, simulation.environment.scenario)
        note_time(self.folder, name, shard.fingerprint, trials, _simulating_seconds() - start)

    def _calibrate(self, name: str) -> None:
        case = self.sweep.calibrations[name]
        target = calibration_target(case.simulation)
        assert target is not None
        found = calibrate(case.simulation, target, checks_partial_nulls(case))
        record = {"settings": case.simulation.identity, "target": target.model_dump(), **found.model_dump()}
        write_record(self.folder / name, record)

    def _assess(self, name: str) -> None:
        planned = self.sweep.assessments[name]
        config = self.sweep.config
        case = planned.case
        found = assess(
            case.simulation,
            self.calibration(case),
            self._power_curve(planned),
            case.experiment.target_value,
            config.seeds,
            config.trials,
            planned.is_described,
        )
        write_record(self.folder / name, found.model_dump())

    def _power_curve(self, planned: PlannedAssessment) -> PowerCurve | None:
        """The one that the summary will show. None if there is no target."""
        if not planned.runs:
            return None
        simulation = planned.case.simulation
        runs = read_runs(planned.runs, simulation.environment.settings.redraw == "seed", self.folder)
        return PowerCurve(runs, simulation.uses_horizon)

    def assessment(self, name: str) -> Assessment:
        return read_assessment(name, self.folder)

    def calibration(self, case: Case) -> Calibrated | None:
        return read_calibration(calibration_file(case), self.folder)

    def thresholds(self, case: Case) -> list[float]:
        return thresholds_on_z(case.simulation, self.calibration(case))
