"""A yardstick: SYNTAX as the paper states it, with one dense linear system for each quadratic program."""

import numpy as np

from syntax_lib._core.environments.environment import Environment
from syntax_lib._core.environments.settings import EnvironmentSettings


def programs(match: np.ndarray, counts: np.ndarray, own: np.ndarray, lam: float) -> tuple[np.ndarray, np.ndarray]:
    """Weights and bounds for a stack of programs. `own` marks each one's target."""
    k, p = match.shape
    penalty = lam / counts.sum(axis=2)
    system = np.zeros((len(own), k + p, k + p))
    system[:, range(k), range(k)], system[:, :k, k:], system[:, k:, :k] = penalty + 1 / counts[..., 0], match, match.T
    beta = np.linalg.solve(system, np.hstack([penalty * own, own @ match])[..., None])[:, :k, 0]
    return beta, (own / counts[..., 1] + beta**2 / counts[..., 0] + penalty * (beta - own) ** 2).sum(axis=1)


def trial(number: int, horizon: int = 400) -> np.ndarray:
    world, random = Environment(EnvironmentSettings()).draw(0, np.array([number])), np.random.default_rng(number)
    assert world.oracle_lambda
    (k, periods), lam = world.baseline[0].shape, world.oracle_lambda()[0]
    counts, sums, identity = np.zeros((k, 2)), np.zeros((k, 2, periods)), np.eye(k)
    additions = np.eye(2 * k).reshape(-1, k, 2)
    for patient in range(horizon + 1):
        arm, i = divmod(patient, k)
        if patient >= 2 * k:
            pre_means, means = sums[..., :-1].sum(axis=1) / counts.sum(axis=1)[:, None], sums[..., -1] / counts
            match = np.column_stack([np.ones(k), world.features[0], pre_means])
            beta, bound = programs(match, np.tile(counts, (k, 1, 1)), identity, lam)
            estimate = means[:, 1] - beta @ means[:, 0]
            target = identity[[np.argmin(estimate**2 / bound)] * (2 * k)]
            i, arm = divmod(int(programs(match, counts + additions, target, lam)[1].argmin()), 2)
        counts[i, arm] += 1
        sums[i, arm] += world.baseline[0, i] + random.normal(size=periods)
        sums[i, arm, -1] += arm * world.effect[0, i]
    return estimate
