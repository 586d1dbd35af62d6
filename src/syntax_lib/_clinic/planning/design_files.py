"""What a planning run hands to a real trial: the design, its subpopulations and, on request, a simulated log."""

import os
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..._core.environments.environment import Environment
from ..._core.fits.regression import leverages
from ..._core.protocol import Calibration, Conduct
from ..._core.simulation.run import Simulation
from ..._core.support.atomic import atomic
from ..._core.support.validation import keyword
from ..._readers import csv_text
from ..._readers.control_columns import CONTROL_COLUMNS
from ..._readers.environments.loading import LoadedEnvironment
from ..._study import details
from ..._study.assessment_record import Assessment, DescribedSize
from ..._study.config.loading import Case
from ..._study.storage import FORMAT_VERSION, write_json, write_text
from ..._study.sweep.jobs import Jobs
from ..._version import __version__
from ..live import wording
from ..live.design_file import (
    DAYS,
    DESIGN_FILE,
    OUTCOME_SHAPE,
    SUBPOPULATIONS_FILE,
    Columns,
    DesignFile,
    PlannedCovariate,
    PlannedNames,
    SimulatedSubpopulation,
)
from ..live.estimands import by_label

_OWN_KEYS = {*Conduct.model_fields, "cap", "periods"}  # of an environment, which a design file has too


def _caps(environment: Environment) -> list[int | None]:
    return [int(cap) if cap < np.inf else None for cap in environment.caps]


def _write_csv(path: Path, columns: Mapping[str, Any]) -> None:
    write_text(path, csv_text(list(columns), zip(*columns.values(), strict=True)))


def _control_columns(environment: Environment) -> dict[str, list[float]]:
    columns = {name: getattr(environment.population, name, None) for name in CONTROL_COLUMNS}
    return {name: values.tolist() for name, values in columns.items() if values is not None}


def _write_subpopulations(path: Path, environment: Environment, features: np.ndarray) -> None:
    given = environment.population.feature_names if environment.population else [""] * features.shape[1]
    # Numbered and without brackets, so that no name reads back as another, or as a reserved one.
    names = [keyword(f"x{d + 1} {name}".translate(str.maketrans("", "", "()[]="))) for d, name in enumerate(given)]
    columns = {
        "subpopulation": environment.labels,
        **dict(zip(names, features.T, strict=True)),
        "cap": _caps(environment),
    }
    if environment.population and environment.population.prevalence is not None:
        columns["prevalence"] = environment.prevalence
    _write_csv(path, columns | _control_columns(environment))


def _write_log(path: Path, simulation: Simulation, seed: int) -> float:
    """Write the seed's first trial, and return its lambda."""
    (finished,) = simulation.batches(seed, 1, keep=["patients"])
    environment = simulation.environment
    log = details.patients(finished, environment.labels, environment.covariates).drop_columns("trial").to_pydict()
    positions = log["patient"]
    p_treatment = log.pop("p_treatment")
    log["patient"] = [f"sim-{position}" for position in positions]
    # Such a trial waits for a blank outcome, and its analysis rests on the order and the coins.
    if simulation.design.is_sequential or simulation.environment.settings.interim:
        log["outcome"] = ["withdrawn" if outcome is None else outcome for outcome in log["outcome"]]
        log |= {"position": positions, "p_treatment": p_treatment}
    _write_csv(path, log)
    return float(finished.read(finished.trials.analysed.lam)[0])


def _assumed(environment: LoadedEnvironment) -> dict[str, Any]:
    """The simulated world, with files by name alone."""
    settings = environment.settings
    keys = set(settings.relevant_keys()) - _OWN_KEYS - {"assumed_sd", "populations"}
    if settings.outcome.has_sigma:
        keys.add("noise_sd")
    assumed: dict[str, Any] = {}
    for key, value in settings.model_dump(mode="json", include=keys).items():
        setting = getattr(settings, key)
        file = getattr(setting, "file", setting)
        if isinstance(file, Path):
            assumed[key] = file.name
        elif value is not None:
            assumed[key] = value
    if environment.scenario:
        assumed = {key: value for key, value in assumed.items() if not key.startswith("effect_")}
        assumed["effects"] = dict(zip(environment.labels, environment.scenario.effects, strict=True))
    if environment.outcome_shape:
        assumed[OUTCOME_SHAPE] = environment.outcome_shape
    return assumed | _control_columns(environment)


def _columns(environment: Environment) -> Columns | None:
    if environment.history is None:
        return None
    *pre, outcome = environment.history.sample.names
    return Columns(pre=pre, outcome=outcome)


def _names(case: Case, environment: LoadedEnvironment) -> PlannedNames | None:
    experiment = case.experiment
    panel = environment.settings.panel
    endpoint = experiment.endpoint or (panel.outcome if panel else None)
    names = PlannedNames(endpoint=endpoint, units=experiment.units, time_units=experiment.time_units)
    return None if names == PlannedNames() else names


def _covariates(simulation: Simulation) -> list[PlannedCovariate] | None:
    covariates = simulation.environment.covariates
    if not (covariates and simulation.design.adjusts):
        return None
    return [PlannedCovariate(name=name, levels=levels) for name, levels in covariates.levels.items()]


def _simulated_subpopulations(environment: Environment, features: np.ndarray) -> list[SimulatedSubpopulation]:
    """Those that were drawn at random stand for no real ones, and are listed only if populations name them."""
    if not (environment.population or environment.own_claims):
        return []
    has_shares = environment.settings.candidates is not None or environment.own_claims is not None
    rows = zip(environment.labels, _caps(environment), leverages(features), environment.prevalence, strict=True)
    return [
        SimulatedSubpopulation(label=label, cap=cap, leverage=leverage, prevalence=share if has_shares else None)
        for label, cap, leverage, share in rows
    ]


def _factors(environment: LoadedEnvironment) -> dict[str, dict[str, str]] | None:
    factors = environment.population.factors if environment.population else {}
    return {name: dict(levels) for name, levels in factors.items()} or None


def _decision(case: Case, thresholds: Sequence[float]) -> dict[str, Any]:
    """The fields of a design file that say how verdicts are reached."""
    simulation = case.simulation
    protocol = simulation.prepared.protocol
    error_rate = {"control": protocol.control, "level": protocol.level}
    if parameter := simulation.calibrated_parameter:
        return error_rate | {"calibrated_parameter": parameter.name}
    if simulation.design.decides:
        return error_rate
    if isinstance(case.experiment.threshold, Calibration):
        return error_rate | {"calibrated_patients": simulation.checkpoints, "calibrated_thresholds": thresholds}
    return {"threshold": thresholds[-1]}


def _time_unit(time_units: str | None) -> str | None:
    """The report's word for it is free text, which a design file can use only if it names a unit."""
    unit = f"{keyword(time_units or '').removesuffix('s')}s"
    return unit if unit in DAYS else None


def _algorithm(simulation: Simulation, folder: Path) -> str:
    plugin = simulation.design.plugin
    if plugin and plugin.path:
        return os.path.relpath(plugin.path.resolve(), folder.resolve())
    return simulation.design.name


def write_design(
    folder: Path,
    case: Case,
    seed: int,
    thresholds: Sequence[float],
    *,
    failed_checks: list[str] | None = None,
    expected: dict[str, Any] | None = None,
    warnings: Sequence[str] = (),
) -> None:
    simulation = case.simulation.at_threshold(thresholds[-1])
    environment = simulation.environment
    assert isinstance(environment, LoadedEnvironment)
    design = simulation.design
    features = environment.draw(seed, np.zeros(1)).features[0]
    lam = simulation.lam
    if environment.population or environment.own_claims or case.experiment.export_trial:
        _write_subpopulations(folder / SUBPOPULATIONS_FILE, environment, features)
    if case.experiment.export_trial:
        lam_of_trial = _write_log(folder / "patients.csv", simulation, seed)
        if lam == "oracle":
            lam = lam_of_trial
    file = DesignFile(
        format=FORMAT_VERSION,
        version=__version__,
        algorithm=_algorithm(simulation, folder),
        plugin_digest=design.plugin.digest if design.plugin else None,
        parameters=design.parameters,
        lam=lam,
        sigma="separate" if simulation.prepared.protocol.separate_variances else environment.sigma or "estimated",
        **environment.settings.model_dump(include=_OWN_KEYS),
        horizon=simulation.horizon,
        time_unit=_time_unit(case.experiment.time_units),
        names=_names(case, environment),
        columns=_columns(environment),
        covariates=_covariates(simulation),
        subpopulations=_simulated_subpopulations(environment, features),
        populations=by_label(environment.claims, environment.labels) if environment.own_claims else None,
        factors=_factors(environment),
        **_decision(case, thresholds),
        assumed=_assumed(environment),
        failed_checks=failed_checks,
        expected=expected,
        warnings=[*simulation.prepared.own_caveats, *warnings],  # an analysis warns of the test that it really uses
    )
    write_json(folder / DESIGN_FILE, file.stated())


def _write_assessed_design(folder: Path, case: Case, seed: int, assessment: Assessment, is_sized: bool) -> None:
    """At the horizon, or at the sample size where there is one. Either file holds the failed checks of both."""
    size = assessment.sizes[-1] if is_sized else assessment.sizes[0]
    experiment = case.experiment
    summary = size.summary if isinstance(size, DescribedSize) else {}
    measures = ("tpr", "target_power", "enrolled", "screened", "duration")
    expected = {key: summary[key] for key in measures if summary.get(key) is not None}
    expected |= experiment.model_dump(include={"target_tpr", "target"}, exclude_none=True)
    warnings = list(size.caveats)
    if is_sized and assessment.sample_size is None:
        power = experiment.target.power if experiment.target else experiment.target_tpr
        assert power is not None
        warnings.append(f"This design does not reach its target, a power of {wording.percent(power)}.")
    write_design(
        folder,
        case._replace(simulation=case.simulation.resized(size.horizon)),
        seed,
        size.thresholds,
        failed_checks=[sentence for checked in reversed(assessment.sizes) for sentence in checked.failed_checks],
        expected=expected,
        warnings=warnings,
    )


def write_designs(jobs: Jobs) -> None:
    sweep = jobs.sweep
    seed = sweep.config.seeds[0]
    for name, (case, assessment_file, is_sized) in sweep.designs.items():
        folder = jobs.folder / name
        if assessment_file:
            _write_assessed_design(folder, case, seed, jobs.assessment(assessment_file), is_sized)
        else:
            calibration = jobs.calibration(case)
            failed_checks = calibration.failed_checks if calibration else []
            caveats = calibration.caveats if calibration else []
            write_design(folder, case, seed, jobs.thresholds(case), failed_checks=failed_checks, warnings=caveats)
    for copy, file in sweep.plugin_copies.items():
        with atomic(jobs.folder / copy) as partial:
            shutil.copyfile(file, partial)
