"""A batch of trials before its first patient."""

import numpy as np

from ..designs.prepared import Prepared
from ..fits.regression import empty_regression, whiten
from ..lanes.lanes import LANES, to_lanes, zeros, zeros_like
from ..lanes.random import key
from ..lanes.records import counter
from ..model.claims import open_claims
from ..model.statistics import Statistics, empty_statistics
from ..model.trial import Precision, Progress, Scratch, Trial
from ..protocol import Protocol


def new_trial(
    prepared: Prepared, seed: int | str, numbers: np.ndarray, features: np.ndarray, lam: np.ndarray | float
) -> Trial:
    protocol = prepared.protocol
    estimator = prepared.design.estimator
    blocks = len(numbers) // LANES
    k = protocol.subpopulations
    statistics = _new_statistics(blocks, features, protocol)
    progress = Progress(
        blocks,
        allocated=zeros(blocks, k, 2),
        available=zeros(blocks, k),
        stop=zeros(blocks),
        patient=counter(),
        final=counter(),
        at_look=zeros(blocks),
        number=to_lanes(numbers),
        key=key(seed, "rule"),
    )
    progress.available[...] = 1
    precision = Precision(
        blocks,
        noise_variance=to_lanes(np.full(len(numbers), protocol.sigma**2 if protocol.sigma else np.inf)),
        lam=to_lanes(np.broadcast_to(lam, len(numbers))),
        worth=zeros(blocks, k if protocol.outcome.is_binary else 0, 2),
        counts=statistics.observed,
        pre_counts=statistics.measured,
        counts_pending=False,
    )
    scratch = Scratch(
        blocks,
        regression=empty_regression(blocks, k, statistics.regressors.shape[1]),
        is_synthetic=bool(estimator and estimator.is_synthetic),
        priority=zeros(blocks, k, 2),
    )
    constants = Trial(blocks, margin=float(protocol.minimum_effect), treated_share=protocol.treated_share)
    claims = open_claims(blocks, protocol.claims)
    return constants.with_parts(
        progress=progress, statistics=statistics, precision=precision, claims=claims, scratch=scratch
    )


def with_own_verdicts(trial: Trial) -> Trial:
    """So that the verdicts at a checkpoint do not reach the design."""
    return trial.with_parts(claims=trial.claims._replace(status=zeros_like(trial.status)))


def with_own_statistics(trial: Trial, features: np.ndarray, protocol: Protocol) -> Trial:
    """So that a checkpoint can count the values that have not reached the design."""
    statistics = _new_statistics(trial._blocks, features, protocol)
    precision = trial.precision._replace(counts=statistics.observed, pre_counts=statistics.measured)
    return trial.with_parts(statistics=statistics, precision=precision)


def _new_statistics(blocks: int, features: np.ndarray, protocol: Protocol) -> Statistics:
    is_shared = len(features) == 1
    whitened = whiten(features)[..., None] if is_shared else to_lanes(whiten(features))
    return empty_statistics(blocks, whitened, protocol.periods, protocol.covariate_columns)
