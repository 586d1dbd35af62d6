"""How far the missing outcomes would have to differ to change a verdict: a tipping-point analysis.

The main analysis takes a missing outcome to be like the known ones of its arm and subpopulation. If it differs from
those by some shift, the arm's mean moves by the shift times the share that is missing. The tipping point is the shift
that uses up the claim's leeway. This is a pattern-mixture model, in which the standard error is held as it was.

A shifted rate is kept between 0 and 1. For a time to an event, the shift multiplies the hazard during the follow-up
that was lost, and each arm's hazard is taken as constant.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._core.fits.sample_numpy import Sample
from ..._core.model.claims import BENEFIT
from ..._core.model.patient import CONTROL, TREATED
from .cuts import as_at
from .leeway import Leeway, TestedClaim, Workings, tested_claims
from .live_trial import LiveTrial
from .repeated import bisect
from .results import Analysis

_HALVINGS = 60
_MOST_LOG_RATIO = 20.0  # at which every lost patient has the event at once, or none ever does
_ROUNDING = 1e-9


class Arm(NamedTuple):
    patients: int
    missing: int  # outcomes, or ends of follow-up
    moved_by: Callable[[float], float]  # the change in its mean or log hazard that a shift makes
    widest_shift: float  # beyond which it moves no further
    rate_of_missing: Callable[[float], float] | None = None  # after a shift, for a binary outcome


class TippingPoint(NamedTuple):
    """Shifts are on the scale of the effect, so those of hazards are logarithms. None where no shift would do."""

    claim: TestedClaim
    arms: list[Arm]
    treated_alone: float | None
    control_alone: float | None
    both: float | None  # of the treated, while the controls shift as far the other way


def tipping_points(analysis: Analysis) -> list[TippingPoint]:
    """For each tested claim that has missing outcomes."""
    leeway = Leeway(analysis)
    points = []
    for claim in tested_claims(analysis):
        arms = _arms(analysis, claim)
        if not any(arm.missing for arm in arms):
            continue
        direction = analysis.trial_settings.sign * (-1 if claim.status == BENEFIT else 1)  # in which the effect moves
        shift = partial(_shift, arms, leeway.of(claim), direction)
        point = TippingPoint(
            claim,
            arms,
            treated_alone=shift({TREATED: 1}),
            control_alone=shift({CONTROL: -1}),
            both=shift({TREATED: 1, CONTROL: -1}),
        )
        points.append(point)
    return points


def _shift(arms: list[Arm], leeway: float, direction: float, signs: dict[int, int]) -> float | None:
    """That of the first arm in `signs`, which says how each shifted arm counts in the effect."""

    def falls_short(size: np.ndarray) -> np.ndarray:
        moved = sum(abs(arms[arm].moved_by(sign * direction * float(size))) for arm, sign in signs.items())
        return np.asarray(moved < leeway)

    widest = np.array(min(arms[TREATED].widest_shift, 1e9 * leeway))
    if np.isinf(leeway) or not any(arms[arm].missing for arm in signs) or falls_short(widest):
        return None
    return next(iter(signs.values())) * direction * float(bisect(falls_short, np.array(0.0), widest, _HALVINGS))


def _arms(analysis: Analysis, claim: TestedClaim) -> list[Arm]:
    workings = analysis.workings
    outcome = workings.trial.settings.outcome
    everyone = _patients_at(workings, claim.look.look if claim.look else None, analysis.is_interim)
    is_member = claim.weights[everyone.subpopulation] > 0
    rows = [is_member & (everyone.arm == arm) for arm in (CONTROL, TREATED)]
    if outcome.is_censored:
        lost = _lost_time(workings, everyone)
        return [_arm_of_times(everyone.among(is_in), lost[is_in]) for is_in in rows]
    return [_arm_of_means(everyone.among(is_in), claim.weights, outcome.is_binary) for is_in in rows]


def _patients_at(workings: Workings, look: int | None, is_interim: bool) -> Sample:
    """Those whom the verdict rests on, with NaN for a missing outcome."""
    trial = workings.trial
    replay = workings.replay
    log = trial.patients
    count = replay.seen.settled
    if trial.cuts:
        is_interim = look is not None and not replay.looks[look - 1].is_final
        cut = trial.cuts.interim[look - 1] if look and is_interim else trial.cuts.final
        if cut:
            log = as_at(log, cut)
            count = len(cut.outcome)
    elif look:
        count = int(replay.looks[look - 1].trial.settled)
    event = np.zeros(len(log.ids), dtype=bool) if log.event is None else log.event
    sample = Sample(log.subpopulation, log.arm, log.pre[:, :0], log.outcome, event, trial.size)
    is_counted = np.arange(len(log.ids)) < count
    if is_interim and not trial.cuts:  # an outcome that may still come is not missing
        is_counted &= ~log.pending
    return sample.among(is_counted)


def _arm_of_means(arm: Sample, weights: np.ndarray, is_rate: bool) -> Arm:
    is_missing = np.isnan(arm.outcome)
    patients = arm.by_cell().sum(axis=1)
    missing = arm.by_cell(is_missing).sum(axis=1)
    weights = np.where(patients > missing, weights, 0)  # as in the estimate
    shares = weights / (weights.sum() or 1) * missing / np.maximum(patients, 1)
    rates = arm.by_cell(np.nan_to_num(arm.outcome)).sum(axis=1) / np.maximum(patients - missing, 1)

    counts = len(is_missing), int(is_missing.sum())
    if not is_rate:
        return Arm(*counts, lambda shift: float(shares.sum() * shift), np.inf)

    def rate_of_missing(shift: float) -> float:
        return float(shares @ np.clip(rates + shift, 0, 1) / (shares.sum() or 1))

    def moved_by(shift: float) -> float:
        return float(shares.sum() * (rate_of_missing(shift) - rate_of_missing(0)))

    return Arm(*counts, moved_by, 1, rate_of_missing)


def knows_possible_follow_up(trial: LiveTrial) -> bool:
    """If not, everyone could have been followed as long as anyone was."""
    log = trial.patients
    return bool(trial.settings.follow_up) or log.position is not None or log.enrolled is not None


def _lost_time(workings: Workings, patients: Sample) -> np.ndarray:
    """[N] for which a patient without an event was not followed, though they could have been.

    Without a fixed follow-up, that is at least as long as anyone who came later.
    """
    settings = workings.trial.settings
    times = np.nan_to_num(patients.outcome)
    if settings.follow_up and not settings.is_event_driven:
        possible = np.full(len(times), settings.follow_up)
    elif not knows_possible_follow_up(workings.trial):
        possible = np.full(len(times), times.max(initial=0))
    else:
        possible = np.maximum.accumulate(times[::-1])[::-1]
    is_lost = ~patients.event & (times < possible * (1 - _ROUNDING))
    return np.where(is_lost, possible - times, 0)


def _arm_of_times(arm: Sample, lost: np.ndarray) -> Arm:
    events = arm.event.sum()
    time_at_risk = np.nansum(arm.outcome)

    def moved_by(shift: float) -> float:
        if not (events and time_at_risk):
            return 0.0
        hazard_while_lost = np.exp(shift) * events / time_at_risk
        more_events = -np.expm1(-hazard_while_lost * lost).sum()
        more_time = more_events / hazard_while_lost
        return float(np.log1p(more_events / events) - np.log1p(more_time / time_at_risk))

    return Arm(len(lost), int(np.count_nonzero(lost)), moved_by, _MOST_LOG_RATIO)
