"""Each population's effect, from all patients so far or from those since the last look."""

from typing import Any

import numpy as np

from ...fits.populations import Arms, Effects, stratified_log_rank, weighted_means
from ...protocol import Protocol
from ..memory import PerTrial, per_trial


def memory(protocol: Protocol) -> dict[str, PerTrial]:
    """The sums at the last look."""
    k = protocol.subpopulations
    if protocol.outcome.is_censored:
        return {"earlier_score": per_trial(k), "earlier_information": per_trial(k)}
    variables = protocol.variables
    return {
        "earlier_patients": per_trial(k, 2),
        "earlier_means": per_trial(variables, k, 2),
        "earlier_scatter": per_trial(k, 2, variables * (variables + 1) // 2),
    }


def _residuals(own: Any, patients: np.ndarray, means: np.ndarray, scatter: np.ndarray) -> Arms:
    """The outcomes, less what the present slopes predict. `scatter` holds lower triangles, packed by rows."""
    work = own.workspace
    coefficients = np.where(work.inflation[:, None] > 0, -work.swept[:, -1], 0)
    coefficients[:, -1] = 1
    rows, columns = np.tril_indices(coefficients.shape[1])
    products = coefficients[:, rows] * coefficients[:, columns] * np.where(rows == columns, 1, 2)
    squares = np.einsum("nkap,np->nka", scatter, products)
    return Arms(patients, np.einsum("nvka,nv->nka", means, coefficients), np.maximum(squares, 0))


def _so_far(trial: Any, own: Any) -> Arms:
    return _residuals(own, trial.observed, trial.statistics.variable_means, own.workspace.cell_scatter)


def _totals(patients: np.ndarray, means: np.ndarray) -> np.ndarray:
    """[n, K, 2] of the outcomes."""
    return np.asarray(patients * means[:, -1])


def _of_means(arms: Arms, totals: np.ndarray, own: Any) -> Effects:
    protocol = own.protocol
    responses = np.round(totals) if protocol.outcome.is_binary else None
    # Once for the degrees of freedom that the slopes take, and once for their own errors.
    inflation = np.maximum(own.workspace.inflation, 1) ** 2
    members = protocol.claims.marks(protocol.subpopulations)
    return weighted_means(arms, members, protocol.prevalence, protocol.minimum_effect, inflation, responses)


def _of_times(score: np.ndarray, information: np.ndarray, protocol: Protocol) -> Effects:
    lean = protocol.sign * (1 - 2 * protocol.treated_share)
    return stratified_log_rank(score, information, protocol.claims.marks(protocol.subpopulations), lean)


def of_all_patients(trial: Any, own: Any) -> Effects:
    protocol = own.protocol
    if protocol.outcome.is_censored:
        return _of_times(own.workspace.score, own.workspace.information, protocol)
    return _of_means(_so_far(trial, own), _totals(trial.observed, trial.statistics.variable_means), own)


def close_stage(trial: Any, own: Any, at_look: np.ndarray) -> Effects:
    """Of the stage that ends now. A time's is the growth of the log-rank score, which is independent of its past."""
    protocol = own.protocol
    work = own.workspace
    if protocol.outcome.is_censored:
        stage = _of_times(work.score - own.earlier_score, work.information - own.earlier_information, protocol)
        own.earlier_score[at_look] = work.score[at_look]
        own.earlier_information[at_look] = work.information[at_look]
        return stage
    earlier = _residuals(own, own.earlier_patients, own.earlier_means, own.earlier_scatter)
    totals = _totals(trial.observed, trial.statistics.variable_means) - _totals(own.earlier_patients, own.earlier_means)
    stage = _of_means(_so_far(trial, own).since(earlier), totals, own)
    own.earlier_patients[at_look] = trial.observed[at_look]
    own.earlier_means[at_look] = trial.statistics.variable_means[at_look]
    own.earlier_scatter[at_look] = work.cell_scatter[at_look]
    return stage
