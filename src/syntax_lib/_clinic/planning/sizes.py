"""The library's entry points for planning: a threshold with its checks, and a sample size."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain
from types import MappingProxyType
from typing import Any

import pyarrow as pa

from ..._core.simulation.calibration import calibrate_if_needed, thresholds_on_z
from ..._core.simulation.horizons import for_power_curve, shorter_trials
from ..._core.simulation.outlook import outlook
from ..._core.simulation.records import Checks
from ..._core.simulation.run import Simulation
from ..._core.support.errors import InputError
from ..._core.support.validation import Model, validated
from ..._study.answers import answer_table, as_json, as_warnings, log_remarks
from ..._study.assessment import at_sample_size, check_size, simulated_sums
from ..._study.scenarios import Power
from ..._study.simulate import check_detail, prepare, read_arguments, remarks_on
from ..._study.storage import Row
from ..._study.summary.caveats import outlook_in_words
from ..._study.summary.power import PowerCurve, Run

_IN_EACH_SUBPOPULATION = MappingProxyType({"control": "worst_subpopulation", "level": 0.05})
_DEFAULT_HORIZON = 10_000


class _Target(Model):
    target_tpr: Power


def _table(
    values: Mapping[str, Any] | list[Row], simulation: Simulation, checks: Checks, warnings: Sequence[str]
) -> pa.Table:
    warnings = [*warnings, *checks.failed_checks]
    metadata = {
        "algorithm": simulation.design.label,
        **(simulation.promise or {}),
        "checks": [check.model_dump() for check in checks.validation],
        "failed_checks": checks.failed_checks,
        "warnings": [*remarks_on(simulation).warnings, *warnings],  # the first were logged before the work began
    }
    if parameter := simulation.calibrated_parameter:
        metadata["calibrated_parameter"] = parameter.name
    return answer_table(as_json(values), metadata, as_warnings(warnings))


def _check_rows(checks: Checks) -> list[Row]:
    hidden = {"is_planned", "is_fixed", "exceeds"}
    return [check.model_dump(exclude=hidden) | {"passed": not check.exceeds} for check in checks.validation]


def _stream(seed: int) -> str:
    """Seed 0 gives the workflow's own calibration and checks."""
    return f"/{seed}" if seed else ""


def calibrate(
    environment: Any,
    algorithm: Any,
    horizon: int = 400,
    trials: int = 4000,
    seed: int = 0,
    lam: float | str = "auto",
    *,
    threshold: Mapping[str, Any] = _IN_EACH_SUBPOPULATION,
    checkpoint_every: int = 10,
    detail: str | None = None,
) -> pa.Table:
    """Find the threshold on z that keeps an error rate, and check it in worlds made to break it.

    A design that gives its own verdicts has no such threshold. If it declares a CALIBRATED_PARAMETER, the value of
    that is found in its place. Otherwise it is only checked.

    Parameters
    ----------
    environment, algorithm, horizon, lam, checkpoint_every
        As for `simulate`.
    trials : int
        How many trials to calibrate on. It is raised to 100 / level, unless `threshold` has `trials` of its own.
    seed : int
        Seed 0 gives the workflow's own calibration and checks, for the same number of trials.
    threshold : mapping
        `control` is "worst_subpopulation", "false_positive_rate" or "family_wise", and `level` is that rate as a
        fraction. The default is 5% in each subpopulation.
    detail : {None, "checks"}
        With "checks", there is a row for each check at the horizon: its `scenario`, its three error rates with their
        standard errors, and whether it `passed`.

    Returns
    -------
    pyarrow.Table
        Without `detail`, a row for each checkpoint, with `patients`, `threshold` and `threshold_se`. A failed check is
        logged as a warning, and listed under `failed_checks` in the JSON that the metadata holds under `syntax`.
        A calibrated parameter has one row, for the horizon, and that JSON names it under `calibrated_parameter`.

    Raises
    ------
    InputError
        As for `simulate`, if `threshold` is not a mapping, and if no value in a parameter's range keeps the level.

    Examples
    --------
    A one-sided z-test at 5% has the threshold 1.645.

    >>> from syntax_lib import calibrate
    >>> pooled = {"control": "false_positive_rate", "level": 0.05}
    >>> rows = calibrate({"subpopulations": 4}, "conventional", horizon=40, trials=2000, threshold=pooled)
    >>> last = rows.to_pylist()[-1]
    >>> last["patients"], 1.55 < last["threshold"] < 1.75
    (40, True)
    """
    check_detail(detail, "checks")
    if not isinstance(threshold, Mapping):
        raise InputError("threshold should be a mapping of control and level, which say what to calibrate for")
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
    calibration = calibrate_if_needed(simulation, _stream(given.seed))
    checks = check_size(simulation, calibration, given.trials, _stream(given.seed))
    if detail:
        return _table(_check_rows(checks), simulation, checks, checks.caveats)
    if calibration is None or calibration.parameter:
        value = checks.thresholds[-1] if calibration else None
        row = {"patients": simulation.horizon, "threshold": value, "threshold_se": checks.threshold_se}
        return _table([row], simulation, checks, checks.caveats)
    columns = {
        "patients": calibration.patients,
        "threshold": calibration.thresholds,
        "threshold_se": calibration.threshold_se,
    }
    return _table(columns, simulation, checks, checks.caveats)


def _power_curve(simulation: Simulation, target_tpr: float, seed: int, trials: int) -> PowerCurve:
    """Simulate longer and longer trials, until the target is passed by more than Monte Carlo error.

    A sweep finds its sample size from the same kind of curve. It names its shards in advance, so it never stops early.
    """
    runs = []
    for trial in chain(shorter_trials(simulation), [for_power_curve(simulation, simulation.horizon)]):
        calibration = calibrate_if_needed(trial, _stream(seed))
        if calibration and not calibration.keeps_level:
            continue
        sums = simulated_sums(trial, thresholds_on_z(trial, calibration), [seed], trials)
        runs.append(Run(sums, calibration))
        curve = PowerCurve(runs, simulation.uses_horizon)
        if math.isnan(curve.columns["tpr"][-1]):
            noun = simulation.environment.claim_noun
            raise InputError(f"no {noun} benefits in this environment, so it has no true-positive rate")
        if not math.isnan(curve.sample_size(target_tpr)["sample_size_high"]):
            break
    return curve


def sample_size(
    environment: Any,
    algorithm: Any,
    target_tpr: float = 0.8,
    trials: int = 2000,
    seed: int = 0,
    lam: float | str = "auto",
    *,
    threshold: float | Mapping[str, Any] = _IN_EACH_SUBPOPULATION,
    horizon: int = _DEFAULT_HORIZON,
    check: bool = True,
    detail: str | None = None,
    scenario: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
    claim: str | None = None,
) -> pa.Table:
    """Find the fewest patients with which a design reaches a true-positive rate, or a power for one claim.

    Parameters
    ----------
    environment, algorithm, seed, lam
        As for `simulate`.
    target_tpr : float
        The share of the subpopulations with a benefit that should be selected, on average. With `claim`, its power.
    trials : int
        How many trials to simulate at each size that is tried.
    threshold : float or mapping
        As for `simulate`. The default keeps a false-positive rate of 5% in each subpopulation.
    horizon : int
        The most patients to try. An environment's `final_events` and looks at events belong to this size, and shrink
        with the patients. So such an environment needs its `horizon`.
    check : bool
        Whether to run the checks of `calibrate` at the size that is found.
    detail : {None, "checks", "curve"}
        "checks" gives the rows of those checks, and "curve" the rates at each number of patients that was tried.
    scenario : mapping or list of mappings
        Fixed effects in place of the environment's, as in `{"effect": 0.5, "where": {"sex": "female"}}`.
    claim : str
        With `scenario`: the subpopulation or population to select, or "any" or "all" of those that benefit.

    Returns
    -------
    pyarrow.Table
        Without `detail`, one row. `sample_size_low` and `sample_size_high` are the ends of a 95% Monte Carlo interval
        around `sample_size`, and each of the three is null if it lies past `horizon`. `threshold` is the one on z at
        that size, or the value of the calibrated parameter. `checks_passed` is null if no check was run. The metadata
        is as for `calibrate`, and its warnings estimate what would reach a target that `horizon` misses. A trial that
        is driven by events also has `final_events`.

    Raises
    ------
    InputError
        As for `simulate`, and if no subpopulation benefits, or the environment has `redraw: seed`.

    Examples
    --------
    For half an SD, a power of 80% and a one-sided 2.5%, the textbook's formula gives 126 patients.

    >>> from syntax_lib import sample_size
    >>> two_arms = {"subpopulations": 1, "effect_mean": 0.5, "effect_sd": 0}
    >>> (row,) = sample_size(two_arms, "conventional", 0.8, threshold=1.96, check=False).to_pylist()
    >>> 110 < row["sample_size"] < 140
    True
    """
    check_detail(detail, "checks", "curve")
    target_tpr = validated(_Target, {"target_tpr": target_tpr}).target_tpr
    simulation, given = read_arguments(
        environment,
        algorithm,
        horizon=horizon,
        trials=trials,
        seed=seed,
        lam=lam,
        threshold=threshold,
        scenario=scenario,
        claim=claim,
    )
    if given.environment.redraw == "seed":
        raise InputError("with redraw: seed, one seed's trials share one world; find this sample size in the workflow")
    most = int(min(given.horizon, simulation.environment.caps.sum()))
    simulation = replace(simulation.resized(most), checkpoint_every=most).checked()
    log_remarks(remarks_on(simulation))

    curve = _power_curve(simulation, target_tpr, given.seed, given.trials)
    row: Row = {name: None if math.isnan(size) else int(size) for name, size in curve.sample_size(target_tpr).items()}
    row |= {"threshold": None, "checks_passed": None}
    checks = Checks()
    warnings = []
    if given.environment.final_events and given.horizon == _DEFAULT_HORIZON:
        warnings.append(
            f"Each size has {given.environment.final_events} events for every {given.horizon:,} patients, which is the "
            "default horizon. Give as `horizon` the patients that go with final_events."
        )
    if row["sample_size"] is None:
        name = "TPR" if claim is None else "power"
        threshold_there = thresholds_on_z(simulation, curve.calibration)[-1]
        beyond = outlook(simulation, curve.power, target_tpr, threshold_there, given.trials)
        short = f"The {name} at {most} patients is {100 * curve.power:.1f}%, short of the target."
        warnings.append(f"{short} {outlook_in_words(beyond, name)}")
    else:
        simulation, calibration = at_sample_size(simulation, row["sample_size"], _stream(given.seed))
        if calibration:
            warnings += calibration.caveats
        if simulation.has_threshold:
            row["threshold"] = thresholds_on_z(simulation, calibration)[-1]
        if simulation.promise and (check or detail == "checks"):
            checks = check_size(simulation, calibration, given.trials, _stream(given.seed))
            row["checks_passed"] = not checks.failed_checks
    if final_events := simulation.environment.settings.final_events:
        row["final_events"] = row["sample_size"] and final_events

    if detail == "curve":
        return _table(curve.columns, simulation, checks, warnings)
    return _table(_check_rows(checks) if detail else [row], simulation, checks, warnings)
