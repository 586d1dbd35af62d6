"""Gives a plug-in in the short form, with `recruit(state, estimate, variance)`, the form of every other design."""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..estimators import public_estimators
from ..lanes.random import Random
from ..model.patient import TREATED
from ..plugins.plugin import Plugin


@dataclass(frozen=True)
class TrialState:
    """A batch of n trials with K subpopulations. The last axis of size 2 is [control, treated]."""

    features: np.ndarray  # [n, K, D]
    allocated: np.ndarray  # [n, K, 2] patients assigned
    measured: np.ndarray  # [n, K, 2] of those, with pre-treatment values
    observed: np.ndarray  # [n, K, 2] of those, with an outcome
    pre_means: np.ndarray  # [n, K, T - 1]
    outcome_means: np.ndarray  # [n, K, 2]; higher is better, and the minimum effect is taken off
    available: np.ndarray  # [n, K] True where the next patient may come from
    sigma: np.ndarray  # [n]
    lam: np.ndarray  # [n]
    random: Random  # new numbers for each patient


def as_state(trial: Any) -> TrialState:
    copied = ("allocated", "measured", "observed", "pre_means", "available", "lam")
    outcome_means = trial.cell_means.copy()
    outcome_means[..., TREATED] -= np.where(trial.observed[..., TREATED] > 0, trial.margin, 0)
    return TrialState(
        **{name: getattr(trial, name).copy() for name in copied},
        features=trial.features,
        outcome_means=outcome_means,
        sigma=np.sqrt(trial.noise_variance),
        random=trial.random,
    )


def as_full_form(plugin: Plugin) -> SimpleNamespace:
    estimator = getattr(plugin.module, "ESTIMATOR", None)
    if (estimator is None) != plugin.defines("estimate") or estimator not in (None, *public_estimators()):
        names = ", ".join(public_estimators())
        raise plugin.error(f"needs either a function estimate(), or ESTIMATOR set to one of {names}")

    def estimate(trial: Any, own: Any) -> None:
        decided = (trial.observed > 0).all(axis=2) & np.isfinite(trial.noise_variance)[:, None]
        estimate, variance = plugin.pair("estimate", as_state(trial))
        estimate = plugin.array("the estimate from estimate()", estimate, decided.shape, decided)
        variance = plugin.array("the variance from estimate()", variance, decided.shape, decided)
        if (variance[decided] <= 0).any():
            raise plugin.error("the variance from estimate() must be above 0")
        trial.estimate = np.where(decided, estimate, 0)
        trial.variance = np.where(decided, variance, np.inf)

    def allocate(trial: Any, own: Any) -> tuple[np.ndarray, np.ndarray]:
        n, k = trial.available.shape
        subpopulation, arm = plugin.pair("recruit", as_state(trial), trial.estimate, trial.variance)
        subpopulation = _checked_index(plugin, "subpopulation", subpopulation, n, k)
        arm = _checked_index(plugin, "arm", arm, n, 2)
        if not trial.available[np.arange(n), subpopulation].all():
            raise plugin.error("recruit() chose a subpopulation that is not available; see state.available")
        return subpopulation, arm

    declared = {key: getattr(plugin.module, key) for key in ("OUTCOMES", "USES_LAMBDA") if hasattr(plugin.module, key)}
    return SimpleNamespace(
        **declared,
        __doc__=plugin.module.__doc__,
        ESTIMATOR=estimator,
        estimate=None if estimator else estimate,
        allocate=allocate,
    )


def _checked_index(plugin: Plugin, what: str, returned: Any, trials: int, size: int) -> np.ndarray:
    index = plugin.array(f"the {what} from recruit()", returned, (trials,))
    is_wrong = (index < 0) | (index >= size) | (index % 1 != 0)
    if is_wrong.any():
        raise plugin.error(f"recruit() chose {what} {index[is_wrong][0]:g}, which is out of range 0 to {size - 1}")
    return index.astype(int)
