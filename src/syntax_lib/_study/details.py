"""A look inside simulated trials: the tables that `simulate` gives for each `detail`.

Estimates and verdicts belong to claims. Where those are populations, a subpopulation has only its effect and counts.
"""

from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa

from .._core.environments.environment import Environment
from .._core.environments.history.sample import Covariates
from .._core.model.claims import POPULATION_STATUSES, STATUSES, as_reported
from .._core.model.patient import ARMS, CONTROL, TREATED
from .._core.simulation.scoring import Finished
from .._core.support.validation import keyword


def _named(codes: np.ndarray, names: Sequence[str]) -> pa.Array:
    return pa.array(list(names), pa.string()).take(codes.ravel().astype(int))


def _keys(finished: Finished, labels: Sequence[str], repeats: int = 1) -> dict[str, pa.Array]:
    """The first two columns of a table that goes through the labels so many times in each trial."""
    codes = np.tile(np.arange(len(labels)), len(finished.numbers) * repeats)
    return {"trial": np.repeat(finished.numbers, len(labels) * repeats), "subpopulation": _named(codes, labels)}


def _status_words(finished: Finished, status: np.ndarray) -> pa.Array:
    of_subpopulations = finished.trials.protocol.has_a_claim_for_each_subpopulation
    return _named(status, STATUSES if of_subpopulations else POPULATION_STATUSES)


def _keyed_by(table: pa.Table, noun: str) -> pa.Table:
    return table.rename_columns([noun if name == "subpopulation" else name for name in table.column_names])


def verdicts(finished: Finished) -> pa.Table:
    """A row for each trial and claim, at the end. The column `subpopulation` holds the claim's label."""
    columns = {name: values.ravel() for name, values in finished.rows.items()}
    columns["status"] = _status_words(finished, finished.rows["status"])
    return pa.table(_keys(finished, finished.trials.protocol.claims.labels) | columns)


def subpopulations(finished: Finished, environment: Environment) -> pa.Table:
    """A row for each trial and subpopulation, at the end."""
    if not environment.own_claims:
        return verdicts(finished)
    observed = finished.read(finished.trials.analysed.observed, int)
    allocated = finished.read(finished.trials.analysed.allocated, int)
    columns = {
        "effect": environment.settings.as_effect(finished.subpopulation_benefit),
        "n_control": observed[..., CONTROL],
        "n_treated": observed[..., TREATED],
        "n_enrolled": allocated.sum(axis=2),
        "n_assigned_treatment": allocated[..., TREATED],
        "benefit": finished.subpopulation_benefit,
    }
    return pa.table(_keys(finished, environment.labels) | {name: values.ravel() for name, values in columns.items()})


def estimates(finished: Finished) -> pa.Table:
    """A row for each trial, checkpoint and claim."""
    protocol = finished.trials.protocol
    checkpoints = finished.trials.checkpoints
    estimate, variance, status = np.moveaxis(finished.read(finished.scores.path), 2, 0)
    status = as_reported(status, finished.closed_early[:, None])
    columns = {
        "patients": np.broadcast_to(checkpoints[:, None], status.shape).ravel(),
        "effect": np.broadcast_to(finished.rows["effect"][:, None], status.shape).ravel(),
        "estimate": protocol.as_effect(estimate).ravel(),
        "std_error": np.sqrt(variance).ravel(),
        "status": _status_words(finished, status),
    }
    return pa.table(_keys(finished, protocol.claims.labels, len(checkpoints)) | columns)


def weights(finished: Finished, labels: Sequence[str]) -> pa.Table:
    """A row for each trial and subpopulation. The rows of one trial, stacked, are its matrix of weights."""
    matrices = finished.trials.view(finished.trials.analysed).weights()[: len(finished.numbers)]
    rows = pa.FixedSizeListArray.from_arrays(matrices.ravel(), len(labels))
    return pa.table(_keys(finished, labels) | {"weights": rows})


def patients(finished: Finished, labels: Sequence[str], covariates: Covariates | None = None) -> pa.Table:
    """A row for each trial and patient. A dropout's outcome is null, and so is a gap in a covariate."""
    protocol = finished.trials.protocol
    log = finished.trials.log(0, protocol.horizon)
    trial, position = np.nonzero(log["present"][: len(finished.numbers)])
    log = {name: values[trial, position] for name, values in log.items()}
    values = protocol.orient(log["values"])
    is_missing = log["has_outcome"] == 0
    columns = {
        "trial": finished.numbers[trial],
        "patient": position + 1,
        "subpopulation": _named(log["subpopulation"], labels),
        "arm": _named(log["arm"], ARMS),
        "p_treatment": log["p_treatment"],
        **{f"pre_{t}": values[:, t - 1] for t in range(1, protocol.periods)},
        "outcome": pa.array(values[:, -1], mask=is_missing),
    }
    if protocol.outcome.is_censored:
        columns["event"] = pa.array(log["event"].astype(int), mask=is_missing)
    if finished.entry_times is not None:
        columns["enrolled"] = finished.entry_times[trial, position]
    if covariates:
        columns |= _covariates(covariates, log["row"].astype(int), taken={*columns, "position"})
    return pa.table(columns)


def _covariates(covariates: Covariates, rows: np.ndarray, taken: set[str]) -> dict[str, pa.Array]:
    """As the history has them, and under their own names where no other column has those."""
    columns = {}
    for (name, levels), values in zip(covariates.levels.items(), covariates.values[rows].T, strict=True):
        column = pa.array(values, mask=np.isnan(values))
        if levels is not None:
            column = pa.array(levels, pa.string()).take(column.cast(pa.int64()))
        columns[f"covariate_{name}" if keyword(name) in taken else name] = column
    return columns


DETAILS: dict[str, Callable[[Finished, Environment], pa.Table]] = {
    "subpopulations": subpopulations,
    "populations": lambda finished, _: _keyed_by(verdicts(finished), "population"),
    "patients": lambda finished, environment: patients(finished, environment.labels, environment.covariates),
    "estimates": lambda finished, environment: _keyed_by(estimates(finished), environment.claim_noun),
    "weights": lambda finished, environment: weights(finished, environment.labels),
}
