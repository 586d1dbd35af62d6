"""Assessing one design for a protocol: its thresholds, the checks of its error rate, and how its trials turn out."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from .._core.designs.enriching.boundaries import boundaries
from .._core.designs.enrichment import planned_correlation
from .._core.designs.prepared import Prepared
from .._core.protocol import Calibration
from .._core.simulation.calibration import calibrate_if_needed, thresholds_on_z
from .._core.simulation.checks import run_checks
from .._core.simulation.outlook import outlook
from .._core.simulation.records import Calibrated, Checks
from .._core.simulation.run import Simulation
from .._core.simulation.scoring import Finished
from .._core.simulation.stress import run_stress_tests
from .._core.simulation.success import scored_batches
from . import details
from .answers import as_json
from .assessment_record import Assessment, Boundary, CheckedSize, DescribedSize, ExampleTrial
from .confirmatory import Selections, confirmatory_sizes
from .forward_summary import Forwards
from .shard_writer import ClaimTotals, as_table, score
from .summary.accumulator import Accumulator
from .summary.power import PowerCurve
from .summary.shards import by_checkpoint

_EXAMPLE_CHECKPOINTS = 60


def simulated_sums(
    simulation: Simulation,
    thresholds: list[float],
    seeds: Sequence[int],
    trials: int,
    observe: Callable[[Finished], None] | None = None,
) -> Accumulator:
    """Simulate trials, and take the sums that the summary would take from their shards. `observe` sees each batch."""
    checkpoints = np.array(simulation.checkpoints)
    sums = Accumulator(clustered=simulation.environment.settings.redraw == "seed")
    for seed in seeds:
        totals = ClaimTotals()
        for finished in scored_batches(simulation, seed, trials, thresholds):
            table = as_table(finished, score(finished), simulation.environment.goal)
            sums.add_trials(seed, checkpoints, by_checkpoint(table, len(checkpoints)))
            totals.add(finished)
            if observe:
                observe(finished)
        sums.claims.add_seed(trials, totals.sums(), totals.sizes())
    return sums


def at_sample_size(simulation: Simulation, size: float, stream: str = "") -> tuple[Simulation, Calibrated | None]:
    """The trial of that size, with a calibration of its own."""
    sized = simulation.resized(int(size)).checked()
    return sized, calibrate_if_needed(sized, stream)


def check_size(simulation: Simulation, calibration: Calibrated | None, trials: int, stream: str = "") -> CheckedSize:
    """Check the design's error rate at its horizon. `trials` is the size of the study."""
    if isinstance(simulation.threshold, Calibration):
        trials = simulation.threshold.trials or trials
    thresholds = thresholds_on_z(simulation, calibration)
    level_se = calibration.level_se if calibration else 0.0
    checks = run_checks(simulation, trials, thresholds[-1], level_se, stream)
    if calibration:
        return CheckedSize.at_calibration(calibration, checks)
    return CheckedSize(**dict(checks), horizon=simulation.horizon, thresholds=thresholds, threshold_se=None)


def _example_trial(simulation: Simulation, thresholds: list[float], seed: int) -> ExampleTrial:
    """The first trial of the seed."""
    (finished,) = simulation.batches(seed, 1, thresholds, keep=["patients", "estimates"])
    patients = details.patients(finished, simulation.environment.labels)
    step = math.ceil(len(simulation.checkpoints) / _EXAMPLE_CHECKPOINTS)
    shown = simulation.checkpoints[::-step]  # backwards, so that the horizon is among them
    estimates = details.estimates(finished)
    estimates = estimates.filter(np.isin(estimates["patients"].to_numpy(), shown))
    return ExampleTrial(
        patients=patients.select(["trial", "patient", "subpopulation", "arm"]).to_pydict(),
        estimates=as_json(estimates.to_pydict()),
        subpopulations=as_json(details.verdicts(finished).to_pydict()),
    )


def _planned_boundaries(prepared: Prepared) -> list[Boundary]:
    if not prepared.design.combines_stages:
        return []
    schedule = prepared.own["schedule"]
    sizes = [*(prepared.looks or ()), prepared.protocol.final_look]
    correlations = np.stack([planned_correlation(prepared.protocol)] * len(sizes))
    of_all = boundaries(correlations, schedule)
    of_last = boundaries(correlations[:, :1, :1], schedule)
    return [
        Boundary(at=size, spent=schedule.spent[look], of_all=of_all[look], of_last=of_last[look])
        for look, size in enumerate(sizes)
    ]


def _describe(simulation: Simulation, checked: CheckedSize, seeds: Sequence[int], trials: int) -> DescribedSize:
    selections = Selections()
    forwards = Forwards(simulation.environment)

    def observe(finished: Finished) -> None:
        selections.add(finished)
        forwards.add(finished)

    sums = simulated_sums(simulation, checked.thresholds, seeds, trials, observe)
    labels = simulation.environment.claims.labels
    prepared = simulation.at_threshold(checked.thresholds[-1]).prepared
    example = _example_trial(simulation, checked.thresholds, seeds[0])
    metrics = sums.first_metrics() | sums.later_metrics()
    return DescribedSize(
        **dict(checked),
        summary=as_json(sums.rates() | sums.goal_rates() | metrics | sums.claims.worst(labels)),
        subpopulations=as_json({"subpopulation": labels, **sums.claims.columns()}),
        confirmatory=confirmatory_sizes(simulation, selections, example.subpopulations),
        forward=forwards.summary(),
        example=example,
        rules=prepared.rules,
        design_caveats=simulation.caveats,
        parameters={} if prepared.design.plugin else prepared.design.parameters,
        looks=prepared.looks,
        final_events=prepared.protocol.final_events,
        boundaries=_planned_boundaries(prepared),
        stress_tests=run_stress_tests(simulation, checked, checked.thresholds[-1]),
    )


def _without_checks(simulation: Simulation, calibration: Calibrated | None, sample_size: float) -> CheckedSize:
    caveat = f"This design was checked at its sample size of {sample_size:.0f} patients, and not at this size."
    if calibration:
        size = CheckedSize.at_calibration(calibration, Checks())
    else:
        size = CheckedSize(horizon=simulation.horizon, thresholds=thresholds_on_z(simulation, None), threshold_se=None)
    return size.model_copy(update={"caveats": [*size.caveats, caveat]})


def assess(
    simulation: Simulation,
    calibration: Calibrated | None,
    curve: PowerCurve | None,
    target: float | None,
    seeds: Sequence[int],
    trials: int,
    is_described: bool,
) -> Assessment:
    """Check the design at its horizon and, if that is smaller, at its sample size. The last may be described.

    Where a scenario's goal sets the size, the horizon only bounds the search, and is not checked beside it.
    """
    all_trials = len(seeds) * trials
    sample_size = None
    beyond = None
    if curve and target and not math.isnan(curve.power):
        sample_size = as_json(curve.sample_size(target)["sample_size"])
        if sample_size is None:
            beyond = outlook(simulation, curve.power, target, thresholds_on_z(simulation, calibration)[-1], all_trials)

    sizes = []
    if sample_size is not None and sample_size < simulation.horizon:
        if simulation.environment.goal is None:
            sizes.append(check_size(simulation, calibration, all_trials))
        else:
            sizes.append(_without_checks(simulation, calibration, sample_size))
        simulation, calibration = at_sample_size(simulation, sample_size)
    checked = check_size(simulation, calibration, all_trials)
    sizes.append(_describe(simulation, checked, seeds, trials) if is_described else checked)
    return Assessment(sample_size=sample_size, outlook=beyond, sizes=sizes)
