"""How far a claim's estimated benefit could move before its verdict changed.

Where a verdict compares a statistic with a boundary, that is the distance between the two, on the scale of the effect,
while the other claims stay put. Any other design is replayed with other minimum effects, since a bias in the estimates
acts as a change in the minimum effect would.
"""

import copy
from typing import NamedTuple

import numpy as np

from ..._core.fits.largest_z_numpy import step_down_p_values
from ..._core.model.claims import BENEFIT, FUTILE, HARM, OPEN, ClaimSet
from ..._core.protocol import DEFAULT_LEVEL
from .estimates import Estimates
from .live_trial import LiveTrial
from .population_fit import PopulationFit
from .repeated import bisect
from .replay import Replay
from .results import Analysis, LookResult
from .significance import critical_value, holm
from .step_down import lowest_boundary
from .strata import Strata
from .verdicts import Rule, RuleKind, statuses

_FURTHEST = 8  # standard errors beyond the largest estimate, up to which a design is replayed
_REPLAYS = 9  # for each claim
_HALVINGS = 14  # of the range of a step-down's boundary
_WIDEST_MARGIN = {"continuous": np.inf, "binary": 0.999, "time_to_event": 10}  # that a design accepts


class Workings(NamedTuple):
    """What an analysis was made from."""

    trial: LiveTrial
    replay: Replay
    rule: Rule
    found: Estimates
    strata: Strata
    seed: int | str
    named: ClaimSet | None  # the populations that the user named in `analyze`


class TestedClaim(NamedTuple):
    position: int
    label: str
    status: int
    weights: np.ndarray  # [K] of the subpopulations in its estimate
    look: LookResult | None = None  # that gave its verdict, or the latest


def tested_claims(analysis: Analysis) -> list[TestedClaim]:
    """Without those that were closed for harm, or dropped, which may have been for another's sake."""
    workings = analysis.workings
    trial = workings.trial
    if workings.named and analysis.populations:
        weights = workings.named.marks(trial.size) * workings.strata.prevalence
        return [
            TestedClaim(c, row.population, BENEFIT if row.selected else OPEN, weights[c])
            for c, row in enumerate(analysis.populations.rows)
            if row.p_value is not None
        ]
    weights = trial.claims.marks(trial.size) * (1 if trial.weights is None else trial.weights)
    looks = analysis.monitoring.standing if analysis.monitoring else [None] * len(weights)
    claims = []
    for c, (claim, look) in enumerate(zip(analysis.claims, looks, strict=True)):
        has_test = look is not None if analysis.monitoring else claim.std_error is not None
        is_dropped = claim.status == FUTILE and trial.has_populations
        if has_test and claim.status != HARM and not is_dropped:
            claims.append(TestedClaim(c, claim.label, claim.status, weights[c], look))
    return claims


class Leeway:
    def __init__(self, analysis: Analysis) -> None:
        self._workings = analysis.workings
        self._needs_replays = analysis.workings.rule.kind is RuleKind.DESIGN or analysis.is_posterior
        self._statuses_by_bias: dict[float, np.ndarray] = {}

    def of(self, claim: TestedClaim) -> float:
        """A distance, which is infinite if no replay changed the verdict."""
        if self._workings.named:
            return self._in_step_down(claim.position, self._workings.named)
        if claim.look:
            return self._at_look(claim, claim.look)
        return self._by_replays(claim) if self._needs_replays else self._of_one_test(claim.position)

    def _of_one_test(self, c: int) -> float:
        found = self._workings.found
        protocol = self._workings.replay.protocol
        if (threshold := self._workings.rule.threshold) is not None:
            return abs(found.z[c] - threshold) * found.std_error[c]
        level = protocol.level
        if protocol.control == "family_wise":
            family = len(protocol.claims)
            if_it_failed = found.p_value.copy()
            if_it_failed[c] = 1
            level /= family - np.sum(holm(if_it_failed, family) <= level)
        return abs(found.statistic[c] - critical_value(level, found.df[c])) * found.std_error[c]

    def _at_look(self, claim: TestedClaim, look: LookResult) -> float:
        assert look.z is not None
        trial = self._workings.trial
        replay = self._workings.replay
        kept = replay.looks[look.look - 1]
        place = int(np.searchsorted(trial.tested, claim.position))
        std_error = np.sqrt(kept.trial.variance[place])
        if claim.status == FUTILE and look.futility_boundary is not None:
            return abs(look.z - look.futility_boundary) * std_error
        if look.repeated_lower is None or look.repeated_upper is None:
            return abs(look.z - lowest_boundary(replay, kept, place)) * std_error
        sign = trial.settings.sign
        least_benefit = min(sign * look.repeated_lower, sign * look.repeated_upper)
        return abs(least_benefit - trial.settings.minimum_effect)

    def _in_step_down(self, c: int, claims: ClaimSet) -> float:
        trial = self._workings.trial
        level = trial.settings.level or DEFAULT_LEVEL
        members = claims.marks(trial.size)
        found = PopulationFit(self._workings.strata, members).fitted(members)
        is_claim = np.arange(len(claims)) == c
        left = ~(step_down_p_values(np.where(is_claim, -np.inf, found.z), found.correlation) <= level)

        def falls_short(z: np.ndarray) -> np.ndarray:
            p_values = step_down_p_values(np.where(is_claim[left], z, -np.inf), found.correlation[np.ix_(left, left)])
            return np.asarray(np.nanmin(p_values) > level)

        alone, by_bonferroni = (np.array(critical_value(level / tests)) for tests in (1, left.sum()))
        estimate = found.estimates[c]
        assert estimate is not None
        return abs(found.z[c] - bisect(falls_short, alone, by_bonferroni, _HALVINGS)) * estimate.std_error

    def _by_replays(self, claim: TestedClaim) -> float:
        """All claims search one range, so that they share replays."""
        found = self._workings.found
        settings = self._workings.trial.settings
        is_tested = np.isfinite(found.std_error)
        largest = np.abs(settings.sign * found.estimate - settings.minimum_effect)[is_tested].max()
        furthest = largest + _FURTHEST * np.median(found.std_error[is_tested])
        direction = 1 if claim.status == BENEFIT else -1

        def stands(bias: np.ndarray) -> np.ndarray:
            status = self._statuses_with(direction * float(bias))[claim.position]
            return np.asarray(status != BENEFIT if claim.status == OPEN else status == claim.status)

        return np.inf if stands(furthest) else float(bisect(stands, np.array(0.0), furthest, _REPLAYS))

    def _statuses_with(self, bias: float) -> np.ndarray:
        if bias not in self._statuses_by_bias:
            workings = self._workings
            trial = copy.copy(workings.trial)
            widest = _WIDEST_MARGIN[trial.settings.outcome_type]
            margin = float(np.clip(trial.settings.minimum_effect + bias, -widest, widest))
            trial.settings = trial.settings.model_copy(update={"minimum_effect": margin})
            replay = trial.replay(seed=workings.seed, final=workings.replay.is_final)
            z = trial.by_claim(replay.result.z[0], -np.inf)
            self._statuses_by_bias[bias] = statuses(trial, replay, workings.rule, z, workings.found.p_value)
        return self._statuses_by_bias[bias]
