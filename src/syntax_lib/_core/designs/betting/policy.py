"""How much to bet, and whom to recruit.

The patients who are left are shared out among the open subpopulations, by their chance of being confirmed and by how
far they have to go. Each then bets as the most powerful test with its share would. Backward induction for one
subpopulation, with a price on each patient, gives bets of nearly this form.

Let w be a stake as a share of its goal, and c its chance of getting there with three equal shares of patients.

- The patients are shared out in proportion to c (1 - w)^2, with fewer where the effect looks large. The shares allow
  for caps, screening, and the patients whom the plan expects to be pending.
- With N patients to come, the bet is phi(Phi^-1(w)) x / sqrt(p (1 - p) (N - 3)) of the goal, where x is the outcome's
  distance from its forecast in SDs. The last three patients play the stake out.
- The next patient comes from the available subpopulation with the highest c, weighted toward those whose effect is
  least known, and away from those with many outcomes pending.
"""

import numpy as np

from ...lanes.jit import inlined, kernel
from ...lanes.lanes import Lanes, Rows, Table, exp, maximum, minimum, splat, sqrt, where
from ...lanes.records import Record
from ...model.claims import OPEN, TIE
from ...model.patient import Patient
from ...model.statistics import both_arms
from ...model.trial import NOBODY, Trial
from ...protocol import Protocol
from ..memory import Part, part, per_trial
from .forecast import Forecast, Outlook, baseline, effect, outlook, standard_error
from .stakes import Stakes, goal

# Power is flat around each of these.
_AIM = 2.0  # the effect bet on, in standard errors of equal allocation
_FORESIGHT = 3.0  # a chance of being confirmed is that within this many equal shares of patients
_LAST_BETS = 3.0  # patients kept for playing a stake out, since one bet can only double it
_OUTLIER = 2.5  # SDs from the forecast, beyond which an outcome earns no larger bet
_QUICKER = 0.05  # how far a large effect lowers the need for patients
_QUANTILE_SCALE = 5.376  # of Tukey's approximation to the normal quantile, which needs only square roots


class Policy(Record):
    # From the protocol.
    horizon: int
    equal_share: float  # the horizon over K
    coin_variance: float  # p (1 - p) for the planned share of treated patients
    retention: float  # the chance of an outcome
    aim: float
    outlier: float
    enrolled: Table  # [horizon] how many patients the protocol has enrolled by the time that each one is settled
    caps: Table  # [K]
    at_hand: Table  # [K] the chance that a subpopulation has a candidate for a place
    # For the trial as a whole.
    share: Lanes  # the patients of an open subpopulation: between the planned number and what is left for it
    curiosity: Lanes  # the weight of an effect's variance in its priority; it falls over the trial
    supply: Lanes  # patients for each unit of need
    # For each subpopulation.
    settled: Rows  # with or without an outcome
    need: Rows  # for further patients, relative to the others
    pending_share: Rows  # of the pending patients, as expected: a bet may not depend on who really is pending
    priority: Rows  # in recruitment
    enough_pending: Rows  # as many pending patients as would probably settle it


def _planned_enrolment(protocol: Protocol) -> np.ndarray:
    shown_at = np.arange(1, protocol.horizon + 1)  # the outcomes that have arrived when each one is shown
    if (looks := protocol.interim_looks) is not None:
        shown_at = np.array([*looks, protocol.horizon])[np.searchsorted(looks, shown_at)]
    batches = np.ceil((shown_at + protocol.delay) / protocol.batch_size).astype(int)
    return np.minimum(batches * protocol.batch_size, protocol.horizon)


def memory(protocol: Protocol) -> Part:
    k = protocol.subpopulations
    share = protocol.horizon / k
    return part(
        horizon=protocol.horizon,
        equal_share=share,
        coin_variance=protocol.treated_share * (1 - protocol.treated_share),
        retention=1 - protocol.mean_dropout,
        aim=_AIM * standard_error(protocol),
        outlier=_OUTLIER if protocol.outcome.has_sigma else np.inf,  # a rare event is no outlier
        enrolled=_planned_enrolment(protocol),
        caps=protocol.caps,
        at_hand=1 - (1 - protocol.prevalence) ** protocol.candidates if protocol.candidates else np.ones(k),
        share=per_trial(fill=share),
        curiosity=per_trial(),
        supply=per_trial(fill=1.0),
        settled=per_trial(k),
        need=per_trial(k),
        pending_share=per_trial(k),
        priority=per_trial(k, fill=1.0),
        enough_pending=per_trial(k, fill=share),
    )


@inlined
def learn(policy: Policy, patient: Patient) -> None:
    policy.settled[patient.subpopulation] += patient.present


@inlined
def _eighth_root(x: Lanes) -> Lanes:
    return sqrt(sqrt(sqrt(x)))


@inlined
def _rough_normal_quantile(share: Lanes) -> Lanes:
    return _QUANTILE_SCALE * (_eighth_root(share) - _eighth_root(1 - share))


@inlined
def _rough_density_at_quantile(share: Lanes) -> Lanes:
    """One over the slope of `_rough_normal_quantile`."""
    return 8 / _QUANTILE_SCALE / (_eighth_root(share) / share + _eighth_root(1 - share) / (1 - share))


@inlined
def _rough_normal_cdf(z: Lanes) -> Lanes:
    z = maximum(z, -8)
    return 1 / (1 + exp(-z * (1.6 + 0.07 * z * z)))


@inlined
def _progress(stakes: Stakes, stake: Lanes) -> Lanes:
    """The stake as a share of its goal."""
    return minimum(maximum(stake / goal(stakes, stake), 1e-100), 1 - 1e-15)


@kernel
def review(policy: Policy, stakes: Stakes, forecast: Forecast, i: Lanes) -> None:
    """Work out a subpopulation's need and priority, from its chance of being confirmed."""
    mean, variance = effect(forecast, outlook(forecast, i, 0.0))
    progress = _progress(stakes, stakes.stake[i])
    information = _FORESIGHT * policy.share * policy.coin_variance
    z = (_rough_normal_quantile(progress) + mean * sqrt(information)) / sqrt(1 + variance * information)
    chance = where(stakes.verdict[i] == OPEN, _rough_normal_cdf(z), 0)
    strength = maximum(mean, 0) * maximum(mean, 0) * information
    policy.need[i] = chance * (1 - progress) * (1 - progress) / (1 + _QUICKER * strength)
    policy.priority[i] = chance * (variance / forecast.prior_variance) ** policy.curiosity
    policy.enough_pending[i] = maximum(policy.share * (1 - progress) * sqrt(chance), 1e-30)


@inlined
def review_all(policy: Policy, stakes: Stakes, forecast: Forecast, position: int) -> None:
    left = max(policy.horizon - position, 1)
    still_open = splat(0)
    for i in range(len(stakes.verdict)):
        still_open += where(stakes.verdict[i] == OPEN, 1, 0)
    policy.share = sqrt(policy.equal_share * left / maximum(still_open, 1))
    policy.curiosity = 0.5 + left / policy.horizon
    for i in range(len(stakes.verdict)):
        review(policy, stakes, forecast, splat(i))


@inlined
def _need(policy: Policy, stakes: Stakes, i: int) -> Lanes:
    return where(stakes.verdict[i] == OPEN, policy.need[i], 0)


@inlined
def _expect_pending(policy: Policy, stakes: Stakes, position: int) -> int:
    """The patients enrolled after this one before it is settled. They are spread more evenly than the needs are."""
    if position >= policy.horizon or policy.enrolled[position] == position + 1:
        return 0
    waiting = policy.enrolled[position] - position
    enrolled_before = policy.enrolled[position - 1] if position else 0
    new_share = (policy.enrolled[position] - enrolled_before) / waiting
    if new_share > 0:
        total = splat(1e-300)
        for i in range(len(policy.need)):
            total += sqrt(_need(policy, stakes, i)) * policy.at_hand[i]
        for i in range(len(policy.need)):
            share_of_new = sqrt(_need(policy, stakes, i)) * policy.at_hand[i] / total
            policy.pending_share[i] += new_share * (share_of_new - policy.pending_share[i])
    return waiting - 1


@kernel
def patients_to_come(policy: Policy, stakes: Stakes, i: Lanes, position: int) -> Lanes:
    """Of subpopulation i, with an outcome. Without caps the supply is exact; with them, each call brings it nearer."""
    pending = _expect_pending(policy, stakes, position)
    demand = splat(1e-100)
    for j in range(len(policy.need)):
        room = maximum(policy.caps[j] - policy.settled[j], 0)
        demand += minimum(policy.supply * _need(policy, stakes, j) * policy.at_hand[j], room)
    policy.supply = minimum(policy.supply * max(policy.horizon - position - pending, 1) / demand, 1e100)
    patients = pending * policy.pending_share[i] + policy.supply * policy.need[i] * policy.at_hand[i]
    return policy.retention * minimum(patients, policy.caps[i] - policy.settled[i])


@inlined
def steepness(stakes: Stakes, stake: Lanes, p: Lanes, patients: Lanes) -> Lanes:
    """The bet for each SD that the outcome lies above its forecast, with so many patients to come."""
    density = _rough_density_at_quantile(_progress(stakes, stake))
    return goal(stakes, stake) * density / sqrt(p * (1 - p) * maximum(patients - _LAST_BETS, 0.05))


@inlined
def surprise(policy: Policy, seen: Outlook, outcome: Lanes, p: Lanes) -> Lanes:
    """How many SDs an adjusted outcome lies above its forecast, were the effect the one bet on.

    It is discounted while the baseline is uncertain, since later patients will make better bets.
    """
    expected, pull = baseline(seen)
    certainty = seen.weight / (seen.weight + 1)
    distance = (outcome - expected) / seen.sd + policy.aim * (pull - p)
    return minimum(maximum(distance, -policy.outlier), policy.outlier) * certainty * certainty


@inlined
def next_subpopulation(policy: Policy, trial: Trial) -> Lanes:
    """The highest priority, after a discount for pending patients. They are counted over both arms."""
    best = splat(-1)
    chosen = splat(NOBODY)
    for i in range(len(policy.priority)):
        enough = policy.enough_pending[i]
        discount = enough / (enough + both_arms(trial.allocated, i) - policy.settled[i])
        value = policy.priority[i] * (discount * discount) * (discount * discount)
        is_better = (value * (1 - TIE) > best) & (trial.available[i] > 0)
        best = where(is_better, value, best)
        chosen = where(is_better, i, chosen)
    return chosen
