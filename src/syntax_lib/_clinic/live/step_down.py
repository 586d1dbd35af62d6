"""The looks of `enrichment`, and p-values that allow for them. All come from asking its own step-down again."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np

from ..._core.designs.enriching.boundaries import Schedule
from ..._core.designs.enrichment import step_down
from ..._core.designs.spending import special, spent
from ..._core.model.claims import BENEFIT, HARM, OPEN
from ..._core.support.remarks import Remarks
from ..._core.support.validation import keyword
from .live_trial import LiveTrial
from .repeated import LEAST_P, bisect
from .replay import Look, Replay
from .results import LookResult, Monitoring, status_word
from .wording import claim_noun, percent

_MOST_LEVEL = 0.999
_HALVINGS = 16  # which leave less error in a p-value than the boundaries' own draws do
_BOUNDARIES = (-1.0, 13.0)  # none lies outside
_NOTABLE_SHARE = 0.1  # of a population's prevalence


class _Test:
    """The step-down of one look, which can be repeated at another level or for other populations."""

    def __init__(self, replay: Replay, look: Look) -> None:
        self.look = look
        self._fractions = replay.prepared.own["schedule"].fractions
        self._spending = keyword(replay.prepared.own["spending"])
        # A final analysis that comes early takes the place of the last one.
        self._index = len(self._fractions) - 1 if look.is_final else look.number - 1
        self._correlations = look.own["correlations"][None, : self._index + 1]
        self.z = look.own["statistic"][self._index]

    def schedule(self, level: float) -> Schedule:
        levels = spent(self._spending, np.array(level), np.array(self._fractions))
        return Schedule(self._fractions, tuple(levels.tolist())).up_to(self._index)

    def confirms(self, z: np.ndarray, remaining: np.ndarray, level: float) -> np.ndarray:
        z = np.where(remaining, z, -np.inf)
        return step_down(z[None], remaining[None], self._correlations, self.schedule(level))[0]

    def boundaries(self, remaining: np.ndarray, level: float) -> np.ndarray:
        """[C] that of the step which confirmed each. All others have the one at which the step-down ended."""
        left = remaining.copy()
        is_confirmed = self.confirms(self.z, left, level)
        found = np.full(len(left), np.nan)
        for claim in np.argsort(-self.z, kind="stable"):
            if np.isinf(self.z[claim]):
                break
            found[left] = self.boundary(left, level)
            if not is_confirmed[claim]:
                break
            left[claim] = False
        return found

    def boundary(self, left: np.ndarray, level: float) -> float:
        is_first = np.arange(len(left)) == left.argmax()

        def falls_short(z: np.ndarray) -> np.ndarray:
            return np.asarray(~self.confirms(np.where(is_first, z, -np.inf), left, level).any())

        low, high = np.array(_BOUNDARIES)
        return float(bisect(falls_short, low, high))


def lowest_boundary(replay: Replay, look: Look, claim: int) -> float:
    """The z above which this look confirms a claim, once it has confirmed all the others that it can without it."""
    test = _Test(replay, look)
    level = replay.protocol.level
    left = np.ones(len(test.z), dtype=bool)
    if look.number > 1:
        left = replay.looks[look.number - 2].trial.status != BENEFIT
    without_it = np.where(np.arange(len(left)) == claim, -np.inf, test.z)
    return test.boundary(left & ~test.confirms(without_it, left, level), level)


def step_down_monitoring(trial: LiveTrial, replay: Replay, remarks: Remarks) -> Monitoring:
    tests = [_Test(replay, look) for look in replay.looks]
    looks: list[list[LookResult]] = [[] for _ in trial.claims.labels]
    for c, result in _look_results(trial, replay, tests):
        looks[trial.tested[c]].append(result)
    _check_stages(trial, replay, tests, remarks)
    p_value, p_adjusted = (trial.by_claim(found, np.nan) for found in _p_values(replay, tests))
    unknown: list[float | None] = [None] * len(looks)
    return Monitoring(
        by_claim=looks,
        power_by_trend=unknown,
        power_by_plan=unknown,
        planned_effects=unknown,
        confidence=None,
        methods=_methods(trial, replay),
        p_values=(p_value, p_adjusted),
    )


def _look_results(trial: LiveTrial, replay: Replay, tests: list[_Test]) -> Iterator[tuple[int, LookResult]]:
    """Each claim that the design sees, at each look for which it was open."""
    protocol = replay.protocol
    claims = protocol.claims
    before = np.full(len(claims), OPEN)
    for test in tests:
        look = test.look
        schedule = test.schedule(protocol.level)
        boundaries = test.boundaries(before != BENEFIT, protocol.level)
        observed = claims.total(look.trial.observed.T).astype(int)
        events = claims.total(look.trial.events.sum(axis=1))
        for c in np.flatnonzero(before == OPEN):
            status = status_word(int(look.trial.status[c]), trial.settings)
            n_control, n_treated = observed[:, c].tolist()
            n_events = int(events[c]) if protocol.outcome.is_censored else None
            result = LookResult(claims.labels[c], look.number, look.is_final, status, n_control, n_treated, n_events)
            if np.isfinite(test.z[c]):
                result = replace(
                    result,
                    fraction=schedule.fractions[-1],
                    level=protocol.level,
                    alpha_spent=schedule.spent[-1],
                    z=float(test.z[c]),
                    futility_boundary=None if look.is_final else _futility(trial),
                    efficacy_boundary=float(boundaries[c]),
                    estimate=float(protocol.as_effect(look.trial.estimate[c])),
                )
            yield int(c), result
        before = look.trial.status


def _futility(trial: LiveTrial) -> float | None:
    """A plug-in's parameter of that name may mean anything."""
    futility = None if trial.design.plugin else trial.design.parameters["futility"]
    return None if futility is None else float(futility)


def _p_values(replay: Replay, tests: list[_Test]) -> np.ndarray:
    """[2, C] for each claim by itself, and in the family. One that no look has tested has neither."""
    level = replay.protocol.level
    count = len(replay.protocol.claims)

    @cache
    def confirmed(only: int | None, level: float) -> np.ndarray:
        family = np.ones(count, dtype=bool) if only is None else np.arange(count) == only
        left = family.copy()
        for test in tests:
            left &= ~test.confirms(test.z, left, level) | (test.look.trial.status == HARM)
        return np.asarray(family & ~left)

    def is_confirmed(claim: int, only: int | None, level: float) -> bool:
        return bool(confirmed(only, level)[claim])

    p_values = np.full((2, count), np.nan)
    for c in range(count):
        if any(np.isfinite(test.z[c]) for test in tests):
            alone, adjusted = (_least_level(partial(is_confirmed, c, only), level) for only in (c, None))
            p_values[:, c] = min(alone, adjusted), adjusted
    return p_values


def _least_level(is_confirmed: Callable[[float], bool], level: float) -> float:
    """The search keeps to the side of the trial's `level` that its verdict gave, so the two cannot disagree."""
    ends = (min(LEAST_P, level / 2), level) if is_confirmed(level) else (level, _MOST_LEVEL)
    low, high = special().ndtri(ends)

    def falls_short(normal_level: np.ndarray) -> np.ndarray:
        return np.asarray(not is_confirmed(float(special().ndtr(normal_level))))

    return float(special().ndtr(bisect(falls_short, low, high, _HALVINGS)))


def _check_stages(trial: LiveTrial, replay: Replay, tests: list[_Test], remarks: Remarks) -> None:
    """Warn where a stage had too little of an open claim."""
    protocol = replay.protocol
    claims = protocol.claims
    earlier = np.zeros((protocol.subpopulations, 2))
    was_open = np.ones(len(claims), dtype=bool)
    for test in tests:
        look = test.look
        is_tested = np.isfinite(test.z)
        if names := trial.claim_names(trial.tested[was_open & ~is_tested]):
            remarks.warn(f"the stage before look {look.number} had too little data to test {names}")
        lacks_an_arm = (look.trial.observed - earlier).min(axis=1) <= 0
        missing = claims.mean(lacks_an_arm.astype(float), protocol.prevalence)
        names = trial.claim_names(trial.tested[is_tested & (missing > _NOTABLE_SHARE)])
        if names and not protocol.outcome.is_censored:
            remarks.warn(
                f"in the stage before look {look.number}, subgroups with an empty arm make up over "
                f"{percent(_NOTABLE_SHARE)} of {names}. That stage's test has to assume their effects"
            )
        earlier = look.trial.observed
        was_open = look.trial.status == OPEN


def _methods(trial: LiveTrial, replay: Replay) -> list[str]:
    word = claim_noun(trial.settings)
    method = replay.prepared.method
    assert method is not None
    return [
        method.description,
        f"Each stage between two looks gives a {word} a z, and the stages are added with weights that the planned "
        "fractions fix. The largest z meets the boundary that spends the alpha shown on all whose benefit is not "
        "yet shown, dropped ones included. If it passes, the boundary is found anew for the others. The table has the "
        f"boundary that a {word} passed, or else the one that the largest remaining z failed to pass.",
        "The adjusted p-value is the least family-wise level at which these looks would have shown the benefit. The "
        "other is that level if it had been the only one. Both allow for the looks, and may fall at a later one. The "
        "estimates and intervals allow neither for the looks nor for selection, and so confirm nothing.",
    ]
