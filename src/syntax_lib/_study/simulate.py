"""The library's entry point for simulation, and the reading of the arguments that the others share with it."""

import json
from collections.abc import Mapping
from os import PathLike
from typing import Any

import pyarrow as pa

from .._core.designs.loading import load_design
from .._core.environments.settings import PAPER_ENVIRONMENTS
from .._core.model.limits import Horizon, Lambda, PatientCount, Seed, TrialCount
from .._core.protocol import Calibration, Threshold
from .._core.simulation.calibration import calibrate_if_needed, thresholds_on_z, with_trials
from .._core.simulation.run import Simulation
from .._core.support.errors import InputError, suggest
from .._core.support.remarks import Remark, Remarks
from .._core.support.validation import Model, keyword, validated
from .._readers.environments.entry import EnvironmentEntry
from .._readers.environments.loading import LoadedEnvironment, load_environment
from .answers import as_warnings, log_remarks
from .details import DETAILS
from .scenarios import Effects, under_scenario
from .shard_writer import as_table, score


class Arguments(Model):
    environment: EnvironmentEntry
    horizon: Horizon
    trials: TrialCount = 1000
    seed: Seed = 0
    lam: Lambda = "auto"
    threshold: Threshold = 0.0
    checkpoint_every: PatientCount = 10
    scenario: Effects | None = None
    claim: str | None = None


def _is_object(value: Any) -> bool:
    return not isinstance(value, str | PathLike | None)


def _environment_settings(environment: Any) -> tuple[Any, object]:
    """The settings as a config would hold them, and the object that was given in place of a file, if any."""
    if isinstance(environment, str):
        if keyword(environment) not in PAPER_ENVIRONMENTS:
            raise InputError(f"unknown environment {environment!r}; {suggest(environment, PAPER_ENVIRONMENTS)}")
        environment = PAPER_ENVIRONMENTS[keyword(environment)]
    elif hasattr(environment, "draw"):
        environment = {"plugin": environment}
    if not isinstance(environment, Mapping):
        return environment, None  # which validation refuses

    settings = dict(environment)
    source = None
    if _is_object(settings.get("plugin")):
        source = settings["plugin"]
        settings["plugin"] = "an object"
    history = settings.get("history")
    if history is not None:
        history = dict(history) if isinstance(history, Mapping) else {"file": history}
        if _is_object(history.get("file")):
            source = history["file"]
            history["file"] = "the patients data frame"
        settings["history"] = history
    return settings, source


def read_arguments(environment: Any, algorithm: Any, **arguments: Any) -> tuple[Simulation, Arguments]:
    """The simulation that a call asks for, and its validated arguments. It may not yet be able to run."""
    settings, source = _environment_settings(environment)
    if isinstance(arguments.get("threshold"), Mapping):
        arguments["threshold"] = dict(arguments["threshold"])
    given = validated(Arguments, {"environment": settings, **arguments})
    loaded = load_environment(given.environment, source=source)
    if given.scenario:
        loaded = under_scenario(loaded, given.scenario, given.claim)
    elif given.claim is not None:
        raise InputError("a claim needs a scenario, in which it is true")
    loaded.check_has_effects()
    design = load_design(algorithm)
    threshold = given.threshold
    if isinstance(threshold, Calibration):
        threshold = with_trials(threshold, given.trials, [design])
    return Simulation(loaded, design, given.horizon, given.lam, given.checkpoint_every, threshold), given


def remarks_on(simulation: Simulation) -> Remarks:
    """How the environment's files were read, and what the design says against its use there."""
    assert isinstance(simulation.environment, LoadedEnvironment)
    notes = map(Remark, simulation.notes)
    return Remarks([*simulation.environment.remarks, *notes, *as_warnings(simulation.caveats)])


def prepare(environment: Any, algorithm: Any, **arguments: Any) -> tuple[Simulation, Arguments]:
    """Read the arguments, make sure that the simulation can run, and log the remarks on it."""
    simulation, given = read_arguments(environment, algorithm, **arguments)
    simulation = simulation.checked()
    log_remarks(remarks_on(simulation))
    return simulation, given


def calibrated_thresholds(simulation: Simulation) -> list[float]:
    """Calibrate if the simulation asks for it, and log what the calibration warns of."""
    calibration = calibrate_if_needed(simulation)
    if calibration:
        log_remarks(as_warnings([*calibration.caveats, *calibration.failed_checks]))
    return thresholds_on_z(simulation, calibration)


def check_detail(detail: str | None, *details: str) -> None:
    if detail is not None and detail not in details:
        raise InputError(f"unknown detail {detail!r}; {suggest(str(detail), details)}")


def simulate(
    environment: Any,
    algorithm: Any,
    horizon: int = 400,
    trials: int = 1000,
    seed: int = 0,
    lam: float | str = "auto",
    *,
    threshold: float | Mapping[str, Any] = 0.0,
    checkpoint_every: int = 10,
    detail: str | None = None,
) -> pa.Table:
    """Simulate trials of one design in one environment.

    Parameters
    ----------
    environment : str, mapping or object
        A built-in name such as "diminishing", a mapping of the settings that a config's environment takes, or an
        object with a `draw` function.
    algorithm : str, path, mapping or object
        The design: a built-in name such as "syntax", the path of a plug-in, or an object with a design's functions.
        A mapping has one of those as `design`, and its `parameters`.
    horizon : int
        The number of patients in a trial, the warm start included.
    trials : int
        How many trials to simulate.
    seed : int
        With the same seed, all designs meet the same worlds and patients.
    lam : float, "auto", "oracle" or "estimated"
        The synthetic control's lambda. "auto" is the oracle where one exists, and else estimated. A design without a
        lambda ignores it.
    threshold : float or mapping
        A subpopulation is selected when its estimate exceeds the minimum effect by more than so many standard errors.
        With a mapping of `control` and `level`, that number is calibrated first. A design that gives its own verdicts
        takes its level from here. If it declares a CALIBRATED_PARAMETER, the mapping calibrates that.
    checkpoint_every : int
        The number of patients between checkpoints. They run from the warm start to the horizon.
    detail : {None, "subpopulations", "populations", "patients", "estimates", "weights"}
        What a row is, in place of a checkpoint: a subpopulation or a population at the end, a patient, an estimate
        at a checkpoint, or the weights of a subpopulation's synthetic control. In an environment with `populations`,
        those have the estimates and verdicts, and a subpopulation has only its true effect and its counts. In any
        other, each subpopulation is a population. Under `final_events`, a patient's `enrolled` is their time of entry.

    Returns
    -------
    pyarrow.Table
        Without `detail`, the rows of a shard: one for each `trial` and number of `patients`. `tp`, `fp`, `tn` and
        `fn` count the true and false verdicts. What is measured only at the horizon is null before it.
        `threshold` is the one on z, or the value of the calibrated parameter.

        With `detail`, `n_control` and `n_treated` count the patients with an outcome, while `n_enrolled` and
        `n_assigned_treatment` count dropouts too. `benefit` and `estimated_benefit` are beyond the minimum effect, and
        higher is better. `np.stack` makes one trial's `weights` into a K x K matrix.

    Raises
    ------
    InputError
        If an argument, a file or a plug-in is wrong, or the design cannot serve the environment.

    Examples
    --------
    >>> from syntax_lib import simulate
    >>> rows = simulate({"subpopulations": 5}, "conventional", horizon=30, trials=2)
    >>> rows["patients"].to_pylist()
    [10, 20, 30, 10, 20, 30]
    >>> rows = simulate({"subpopulations": 3}, "conventional", horizon=30, trials=1, detail="subpopulations")
    >>> rows.select(["subpopulation", "n_enrolled"]).to_pydict()
    {'subpopulation': ['S1', 'S2', 'S3'], 'n_enrolled': [10, 10, 10]}
    """
    check_detail(detail, *DETAILS)
    simulation, given = prepare(
        environment,
        algorithm,
        horizon=horizon,
        trials=trials,
        seed=seed,
        lam=lam,
        threshold=threshold,
        checkpoint_every=checkpoint_every,
    )
    if detail == "weights" and simulation.environment.own_claims:
        raise InputError("a population has no synthetic control, so an environment with `populations` has no weights")
    thresholds = calibrated_thresholds(simulation)
    if detail:
        batches = simulation.batches(given.seed, given.trials, thresholds, keep=[detail])
        return pa.concat_tables(DETAILS[detail](finished, simulation.environment) for finished in batches)
    batches = simulation.batches(given.seed, given.trials, thresholds)
    rows = pa.concat_tables(as_table(finished, score(finished)) for finished in batches)
    noted = {"redraw": simulation.environment.settings.redraw}  # `summarise` cannot always tell it from the rows
    return rows.replace_schema_metadata({"syntax": json.dumps(noted)})
