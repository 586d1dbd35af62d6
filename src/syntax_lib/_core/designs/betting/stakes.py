"""The test: each claim bets its stake on its patients' coins.

A stake starts at the level, and never goes below 0. Without a benefit no bet gains on average, so the stake reaches 1
with a probability of at most the level.

A patient's arm A is 1 with the chance p, and the stake gains (A - p) b(Y). Given the settled patients and this one's
pre-treatment values, that has the mean p (1 - p) (E[b(Y) | treated] - E[b(Y) | control]). Under the null it is at most
0, because b never falls. So the stake is a non-negative supermartingale, and Ville's inequality applies. Recruitment
only chooses whose stake plays next, and does not enter the argument.

Family-wise, claim i needs W_i >= 1 + the sum over the others of max(1 - W_j, 0). If one of m null claims gets there,
their stakes sum to at least m. That sum is such a supermartingale too, and starts at m times the level. The rule is
Holm's procedure for stakes: it starts as Bonferroni's, and each claim that does well lowers the others' goal.
"""

from ...lanes.jit import inlined, kernel
from ...lanes.lanes import Lanes, Rows, maximum, minimum, splat, where
from ...lanes.records import Record
from ...model.claims import BENEFIT, FUTILE, HARM, OPEN
from ...protocol import Protocol
from ..memory import Part, part, per_trial

_ROUNDING = 1e-12  # a stake this near its goal, relatively, has reached it
_LOST = 1e-4  # so small a part of the first stake is given up
# A bet within this factor of reaching the goal is raised to reach it, since falling short costs patients.
_BOLDNESS = 1.5


class Stakes(Record):
    level: float
    is_family_wise: bool
    stake: Rows  # [K]
    verdict: Rows  # [K]
    shortfall: Lanes  # family-wise, how much all the stakes lack to 1; otherwise 0


def memory(protocol: Protocol) -> Part:
    k = protocol.subpopulations
    is_family_wise = protocol.control == "family_wise"
    return part(
        level=float(protocol.level),
        is_family_wise=is_family_wise,
        stake=per_trial(k, fill=protocol.level),
        verdict=per_trial(k, fill=OPEN),
        shortfall=per_trial(fill=k * (1 - protocol.level) if is_family_wise else 0),
    )


@inlined
def goal(stakes: Stakes, stake: Lanes) -> Lanes:
    """The stake that confirms a benefit. Family-wise, it must also make up for every other stake that is below 1."""
    return 1 + maximum(stakes.shortfall - maximum(1 - stake, 0), 0)


@inlined
def gain(bet: Lanes, stake: Lanes, target: Lanes, arm: Lanes, p: Lanes) -> Lanes:
    """(arm - p) times the bet, once that is cut so that neither arm could take the stake below 0 or past the target."""
    lost_share = where(bet > 0, p, 1 - p)  # of the bet, if the wrong arm is drawn
    most_to_lose = stake / lost_share
    to_finish = (target - stake) / (1 - lost_share)
    finishes = (to_finish < most_to_lose) & (_BOLDNESS * abs(bet) > to_finish)
    size = minimum(where(finishes, to_finish, abs(bet)), most_to_lose)
    return (arm - p) * where(bet > 0, 1, -1) * size


@inlined
def gain_on_rates(
    bets: tuple[Lanes, Lanes], is_better: Lanes, margin: float, stake: Lanes, target: Lanes, arm: Lanes, p: Lanes
) -> Lanes:
    """For a margin on a risk difference. `bets` are those for the worse and for the better outcome.

    Such a bet gains p (1 - p) (better - worse) on average for each unit of risk difference, so it pays a fee of that
    much times the margin. Its size is set before the outcome is read.
    """
    worse = minimum(bets[0], 0)
    better = maximum(bets[1], 0)
    fee = p * (1 - p) * (better - worse) * margin
    largest_loss = maximum(p * better, -(1 - p) * worse) + fee
    smallest_win = minimum((1 - p) * better, -p * worse) - fee
    size = where(largest_loss > stake, stake / largest_loss, 1)
    size = where(size * smallest_win > target - stake, (target - stake) / smallest_win, size)
    return size * ((arm - p) * where(is_better > 0, better, worse) - fee)


@inlined
def _judge(stakes: Stakes, i: Lanes) -> None:
    stake = stakes.stake[i]
    verdict = where(stake < _LOST * stakes.level, FUTILE, OPEN)
    verdict = where(stake >= (1 - _ROUNDING) * goal(stakes, stake), BENEFIT, verdict)
    stakes.verdict[i] = where(stakes.verdict[i] == OPEN, verdict, stakes.verdict[i])


@kernel
def settle(stakes: Stakes, i: Lanes, won: Lanes) -> None:
    """Family-wise, one claim's gain lowers the others' goals, and may confirm them."""
    stakes.stake[i] = maximum(stakes.stake[i] + won, 0)
    if not stakes.is_family_wise:
        _judge(stakes, i)
        return
    shortfall = splat(0)
    for j in range(len(stakes.stake)):
        shortfall += maximum(1 - stakes.stake[j], 0)
    stakes.shortfall = shortfall
    for j in range(len(stakes.stake)):
        _judge(stakes, j)


@inlined
def report(stakes: Stakes, status: Rows) -> None:
    """Write the verdicts to the trial's `status`. A claim that the loop has closed for harm stays so."""
    for i in range(len(status)):
        status[i] = stakes.verdict[i] = where(status[i] == HARM, HARM, stakes.verdict[i])
