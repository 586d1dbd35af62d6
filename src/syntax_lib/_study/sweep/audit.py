"""cvxpy judges the fast estimator on states of the sweep's own trials, and both propositions are simulated."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._core.designs.loading import load_design
from ..._core.designs.short_form import as_state
from ..._core.engine.trials import Trials
from ..._core.environments.settings import EnvironmentSettings
from ..._core.model.patient import CONTROL, TREATED
from ..._core.simulation.nulls import with_settings
from ..._core.simulation.run import Simulation
from ..._core.support.errors import InputError
from ..config.cases import Case
from ..report.results import Results
from ..report.sweep_tables import DESIGN, ENVIRONMENT
from ..report.table import Column, Table
from ..report.tables import save_table
from ..storage import Row
from .audited import audited
from .places import lambda_text
from .program import Program

TOLERANCE = 1e-6  # in standard errors for an estimate, and relative for a variance
_SOLVED_TRIALS = 2
_SOLVED_SUBPOPULATIONS = 12
_WORLDS = 10
_FEWEST_TRIALS = 100
_MOST_TRIALS = 1000
_MOST_ENVIRONMENTS = 4
_PATIENTS_IN_A_CELL = 4

_AGREEMENT_COLUMNS = [
    ENVIRONMENT,
    DESIGN,
    Column("Programs", "programs", "d"),
    Column("Largest gap in the estimate (standard errors)", "estimate", ".1e"),
    Column("Largest relative gap in V", "variance", ".1e"),
    Column("Largest V / naive variance", "ratio", ".6f"),
]
_PROPOSITION_COLUMNS = [
    ENVIRONMENT,
    Column("Mean absolute bias (SDs)", "bias", ".3f", "se"),
    Column("Expected by chance", "chance", ".3f"),
    Column("Worst bias (SDs)", "worst_bias", ".2f"),
    Column("MSE / V", "to_bound", ".3f", "se"),
    Column("MSE / naive MSE", "to_naive", ".3f", "se"),
]


class _Gap(NamedTuple):
    """Between the fast estimator and cvxpy, for one subpopulation."""

    estimate: float  # in standard errors
    variance: float  # relative
    ratio: float  # of the fast estimator's V to the naive variance, which it must not exceed


def _gaps(fit: Any, trial: int) -> Iterator[_Gap]:
    """Solve the programs of some subpopulations, in one trial of a batch's view."""
    state = as_state(fit)
    counts = state.observed[trial]
    noise = state.sigma[trial] ** 2
    if noise == np.inf:  # the trial stopped before sigma could be estimated
        return
    means = state.outcome_means[trial]
    means = means - np.median(means[:, CONTROL])  # the solver's error must not be multiplied by a shift
    match = np.hstack([state.features[trial], state.pre_means[trial]])
    program = Program(match, counts[:, CONTROL], state.measured[trial].sum(axis=1), state.lam[trial])
    decided = np.flatnonzero((counts > 0).all(axis=1))
    for i in np.random.default_rng(trial).permutation(decided)[:_SOLVED_SUBPOPULATIONS]:
        beta, bound = program.solve(i)
        estimate = means[i, TREATED] - beta @ means[:, CONTROL]
        variance = noise * (bound + 1 / counts[i, TREATED])
        naive_variance = noise * (1 / counts[i]).sum()
        yield _Gap(
            estimate=abs(fit.estimate[trial, i] - estimate) / variance**0.5,
            variance=abs(fit.variance[trial, i] / variance - 1),
            ratio=fit.variance[trial, i] / naive_variance,
        )


def _audited_trials(simulation: Simulation, seed: int) -> Iterator[Trials]:
    """A few trials that end at the horizon, and a few that end just after the warm start."""
    (finished,) = simulation.batches(seed, _SOLVED_TRIALS)
    yield finished.trials
    early = 3 * simulation.environment.size
    if early >= simulation.horizon:
        return
    try:
        (finished,) = replace(simulation, horizon=early).batches(seed, _SOLVED_TRIALS)
    except InputError:
        if simulation.design.plugin:  # it need not serve a horizon that nobody asked for
            return
        raise
    yield finished.trials


def _agreement(simulation: Simulation, seed: int) -> Row:
    """The largest gaps in those trials."""
    gaps: list[_Gap] = []
    for trials in _audited_trials(simulation, seed):
        if simulation.design.plugin:  # any of its functions may have changed the estimates, lambda or sigma
            trials.refit_without_design()
        fit = trials.view(trials.analysed)
        for trial in range(_SOLVED_TRIALS):
            gaps += _gaps(fit, trial)
    largest = _Gap(*np.max([_Gap(0.0, 0.0, 0.0), *gaps], axis=0))
    passed = largest.estimate <= TOLERANCE and largest.variance <= TOLERANCE and largest.ratio <= 1 + 1e-12
    return {"programs": len(gaps), **largest._asdict(), "passed": passed}


def _errors_in_one_world(study: Simulation, seed: str, trials: int) -> dict[str, float]:
    minimum_effect = study.environment.settings.minimum_effect
    batches = []
    for finished in study.batches(seed, trials):
        rows = finished.rows
        means = finished.read(finished.trials.analysed.cell_means)
        naive = means[..., TREATED] - means[..., CONTROL] - minimum_effect
        batches.append([rows["estimated_benefit"] - rows["benefit"], naive - rows["benefit"], rows["std_error"] ** 2])
    error, naive_error, bound = np.concatenate(batches, axis=1)  # each [trial, subpopulation]
    bias = np.abs(error.mean(axis=0)) / error.std(axis=0)
    mse = (error**2).mean(axis=0)
    return {
        "bias": bias.mean(),
        "worst_bias": bias.max(),
        "to_bound": (mse / bound.mean(axis=0)).mean(),
        "to_naive": mse.sum() / (naive_error**2).mean(axis=0).sum(),
    }


def _propositions(simulation: Simulation, trials: int) -> Row:
    """Each seed keeps one world, since over fresh worlds any bias would cancel by symmetry."""
    environment = with_settings(simulation, redraw="seed").environment.without(*EnvironmentSettings.CONSTRAINTS)
    horizon = 2 * _PATIENTS_IN_A_CELL * environment.size
    study = Simulation(environment, load_design("synthetic_study"), horizon, "oracle", checkpoint_every=horizon)
    worlds = [_errors_in_one_world(study, f"audit/{seed}", trials) for seed in range(_WORLDS)]
    row = {"worst_bias": np.max([world["worst_bias"] for world in worlds]), "chance": (2 / np.pi / trials) ** 0.5}
    for name in ("bias", "to_bound", "to_naive"):
        values = np.array([world[name] for world in worlds])
        row[name] = values.mean()
        row[f"{name}_se"] = values.std(ddof=1) / _WORLDS**0.5
    return row


def _agreement_table(results: Results, cases: list[Case], seed: int) -> Table:
    rows = []
    for case in cases:
        design = results.names.design(case.simulation.design.label, lambda_text(case.simulation.lam))
        rows.append({"environment": case.point.label, "design": design, **_agreement(case.simulation, seed)})
    failed = [row for row in rows if not row["passed"]]
    if failed:
        shown = Table(_AGREEMENT_COLUMNS, failed).text()
        raise InputError(
            f"The audit failed: the fast estimator disagrees with cvxpy. Do not use these results.\n{shown}"
        )
    return Table(_AGREEMENT_COLUMNS, rows)


def _proposition_table(cases: list[Case], trials: int) -> Table:
    trials = int(np.clip(trials, _FEWEST_TRIALS, _MOST_TRIALS))
    with_oracle = [case for case in cases if case.simulation.lam == "oracle"][:_MOST_ENVIRONMENTS]
    rows = [{"environment": case.point.label, **_propositions(case.simulation, trials)} for case in with_oracle]
    return Table(_PROPOSITION_COLUMNS, rows)


def write_audit(results: Results, cases: list[Case]) -> None:
    """Raises `InputError` if the fast estimator disagrees with cvxpy."""
    config = results.plan.config
    cases = audited(cases)
    tables = {
        "agreement": _agreement_table(results, cases, config.seeds[0]),
        "propositions": _proposition_table(cases, config.trials),
    }
    for artifact in results.artifacts("audit"):
        save_table(results, artifact, tables[artifact.maker])
