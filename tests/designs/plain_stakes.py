"""The stakes of syntax_exact for one trial's log, in plain NumPy. It shares no code with the library.

It keeps every settled patient, and works each quantity out afresh from them. betting/policy.py has the method.
"""

import math

import numpy as np

OPEN, BENEFIT, FUTILE = range(3)


def least_squares(x, y):
    """The slopes, the rank and the residual sum of squares."""
    slopes, _, rank, _ = np.linalg.lstsq(x, y, rcond=1e-6)
    return slopes, rank, np.sum((y - x @ slopes) ** 2)


class Forecast:
    """The next outcome: a synthetic control, the subpopulation's own patients, and the patient's earlier values."""

    def __init__(self, features, periods, prior_variance):
        k = len(features)
        self.k = k
        self.prior_variance = prior_variance
        self.features = np.linalg.qr(features - features.mean(axis=0))[0]
        self.groups = np.empty(0, int)
        self.arms = np.empty(0, int)
        self.values = np.empty((0, periods))
        self.origin = None
        self.slopes = np.zeros(periods - 1)
        self.coefficients = np.zeros(periods - 1)
        self.intercepts = np.zeros(k)
        self.uncertainties = np.ones(k)
        self.misfit = 0.3
        self.noise_variance = math.inf
        self.unadjusted_variance = 0.0

    def from_origin(self, values):
        self.origin = values if self.origin is None else self.origin
        return values - self.origin

    def learn(self, i, arm, values):
        self.groups, self.arms = np.append(self.groups, i), np.append(self.arms, arm)
        self.values = np.vstack([self.values, values])

    def adjusted(self, values):
        return values[..., -1] - values[..., :-1] @ self.slopes

    def cell(self, i, arm):
        return self.values[(self.groups == i) & (self.arms == arm)]

    def pre_means(self, i, *newcomers):
        rows = np.vstack([self.values[self.groups == i], *newcomers])
        return rows[:, :-1].mean(axis=0) if len(rows) else np.zeros(len(self.slopes))

    def within_cells(self, subpopulations):
        """The patients' values less their cell's means, and the degrees of freedom."""
        cells = [rows for i in subpopulations for arm in (0, 1) if len(rows := self.cell(i, arm))]
        centred = np.vstack([self.values[:0], *(rows - rows.mean(axis=0) for rows in cells)])
        return centred, len(centred) - len(cells)

    def reading(self, i):
        """The baseline by the subpopulation's own patients, and its precision. The treated count for less."""
        controls = self.adjusted(self.cell(i, 0))
        treated = self.adjusted(self.cell(i, 1))
        trust = 1 / (1 + self.prior_variance * len(treated))
        precision = len(controls) + trust * len(treated)
        return (controls.sum() + trust * treated.sum()) / (precision or 1), precision

    def refit(self):
        total_variances = self.values.var(axis=0, ddof=1) if len(self.values) > 1 else np.zeros(self.values.shape[1])
        self._fit_slopes(total_variances[-1])
        if self.noise_variance < math.inf:
            self._fit_synthetic_controls(total_variances)

    def _fit_slopes(self, total_variance):
        centred, df = self.within_cells(range(self.k))
        squares = np.sum(centred[:, -1] ** 2)
        slopes, rank, residual = least_squares(centred[:, :-1], centred[:, -1])
        evidence = squares - residual - 2 * residual * rank / max(df - rank - 2, 1)
        shrink = evidence / (squares - residual) if df > rank + 4 and evidence > 0 else 0
        self.slopes = shrink * slopes
        left = squares - shrink * evidence
        guess = min(total_variance, 4 * left / df) if left > 0 else total_variance
        self.noise_variance = (left + 4 * guess) / (df + 4) if guess > 0 else math.inf
        self.unadjusted_variance = squares / max(df, 1)

    def _fit_synthetic_controls(self, total_variances):
        k, d = self.features.shape
        m = len(self.slopes)
        readings, precisions = np.array([self.reading(i) for i in range(k)]).T
        pre_means = np.array([self.pre_means(i) for i in range(k)])
        misfits = self.misfit * (0.1 + 1 / np.maximum(np.bincount(self.groups, minlength=k), 1))
        weights = precisions / (1 + precisions * misfits)
        a = np.column_stack([np.ones(k), self.features, pre_means])
        ridge = np.concatenate([[0], np.full(d, d / k), m * total_variances[:-1]])
        ridge *= self.noise_variance / (0.4 * total_variances[-1])
        inverse = np.linalg.pinv(a.T * weights @ a + np.diag(ridge), hermitian=True)
        theta = inverse @ a.T @ (weights * readings)
        residuals = readings - a @ theta
        leverages = np.diag(a @ inverse @ a.T)
        from_others = np.maximum(1 - weights * leverages, 1e-6)
        self.coefficients = theta[1 + d :]
        self.intercepts = readings - residuals / from_others - pre_means @ self.coefficients  # each left out in turn
        self.uncertainties = leverages / from_others
        squares = 0.15 + self.misfit * np.sum(misfits * (weights * residuals) ** 2) / self.noise_variance
        self.misfit = squares / (0.5 + np.sum(misfits * weights * from_others))

    def outlook(self, i, *newcomers):
        """The expected control outcome, the weight behind it, the treated share of that, the SD, and the effect."""
        synthetic = self.intercepts[i] + self.coefficients @ self.pre_means(i, *newcomers)
        controls, treated = (self.adjusted(self.cell(i, arm)) - synthetic for arm in (0, 1))
        n = len(controls) + len(treated)
        centred, df = self.within_cells([i])
        own = np.sum(centred[:, -1] ** 2) / self.unadjusted_variance if self.unadjusted_variance > 0 else df
        sd = math.sqrt(self.noise_variance * (12 + own) / (12 + df))
        doubt = self.misfit * (0.1 + 1 / max(n + len(newcomers), 1)) + self.uncertainties[i]
        reading, precision = self.reading(i)
        if precision:
            doubt += max(((reading - synthetic) / sd) ** 2 - 4 * (doubt + 1 / precision), 0)
        weight = n + 1 / doubt
        excess = controls.sum() + treated.sum()
        pull = len(treated) / weight
        variance = 1 / (1 / self.prior_variance + len(treated) * (1 - pull))
        effect = variance * (treated.sum() - pull * excess) / sd, variance
        return synthetic + excess / weight, weight, pull, sd, effect


def quantile(share):
    """Tukey's approximation to the normal one."""
    return 5.376 * (share ** (1 / 8) - (1 - share) ** (1 / 8))


def density_at_quantile(share):
    return 1 / (5.376 / 8 * (share ** (-7 / 8) + (1 - share) ** (-7 / 8)))


class Bettor:
    def __init__(self, protocol, features):
        k = protocol.subpopulations
        p = protocol.treated_share
        self.protocol = protocol
        self.coin_variance = p * (1 - p)
        self.standard_error = math.sqrt(k / (protocol.horizon * self.coin_variance))
        self.forecast = Forecast(features, protocol.periods, (3 * self.standard_error) ** 2)
        self.stakes = np.full(k, protocol.level)
        self.verdicts = np.full(k, OPEN)
        self.settled, self.needs, self.pending_shares = np.zeros((3, k))
        self.at_hand = 1 - (1 - protocol.prevalence) ** protocol.candidates if protocol.candidates else np.ones(k)
        self.supply = 1.0
        self.share = None
        self.known = []  # the subpopulation, outcome and event of each patient with an outcome

    def goal(self, i):
        if self.protocol.control != "family_wise":
            return 1
        return 1 + np.maximum(1 - np.delete(self.stakes, i), 0).sum()

    def progress(self, i):
        return np.clip(self.stakes[i] / self.goal(i), 1e-100, 1 - 1e-15)

    def review(self, i):
        mean, variance = self.forecast.outlook(i)[-1]
        information = 3 * self.share * self.coin_variance
        z = max(
            (quantile(self.progress(i)) + mean * math.sqrt(information)) / math.sqrt(1 + variance * information), -8
        )
        chance = 1 / (1 + math.exp(-1.6 * z - 0.07 * z**3)) if self.verdicts[i] == OPEN else 0
        self.needs[i] = chance * (1 - self.progress(i)) ** 2 / (1 + 0.05 * max(mean, 0) ** 2 * information)

    def review_all(self, position):
        k = self.protocol.subpopulations
        horizon = self.protocol.horizon
        self.share = math.sqrt(horizon / k * (horizon - position) / max((self.verdicts == OPEN).sum(), 1))
        for i in range(k):
            self.review(i)

    def enrolled_when_settled(self, position):
        if position < 0:
            return 0
        protocol = self.protocol
        shown_at = position + 1
        if protocol.interim_looks is not None:
            shown_at = min(look for look in [*protocol.interim_looks, protocol.horizon] if look >= shown_at)
        batches = math.ceil((shown_at + protocol.delay) / protocol.batch_size)
        return min(batches * protocol.batch_size, protocol.horizon)

    def patients_to_come(self, i, position):
        needs = np.where(self.verdicts == OPEN, self.needs, 0)
        enrolled = self.enrolled_when_settled(position)
        pending = enrolled - position - 1
        if pending:
            spread = np.sqrt(needs) * self.at_hand
            new = (enrolled - self.enrolled_when_settled(position - 1)) / (pending + 1)
            self.pending_shares += new * (spread / (spread.sum() + 1e-300) - self.pending_shares)
        room = self.protocol.caps - self.settled
        demand = np.minimum(self.supply * needs * self.at_hand, np.maximum(room, 0)).sum() + 1e-100
        self.supply = min(self.supply * max(self.protocol.horizon - position - pending, 1) / demand, 1e100)
        patients = pending * self.pending_shares[i] + self.supply * self.needs[i] * self.at_hand[i]
        return (1 - self.protocol.dropout) * min(patients, room[i])

    def as_number(self, outcome, event, arm):
        if self.protocol.outcome_type != "time_to_event":
            return outcome - self.protocol.minimum_effect * arm
        exposure = sum(time for _, time, _ in self.known)
        hazard = sum(event for *_, event in self.known) / exposure if exposure else 0
        return self.protocol.sign * (event - hazard * outcome)

    def is_informed(self, i):
        own = [patient for patient in self.known if patient[0] == i]
        if self.protocol.outcome_type == "binary":
            return {outcome for _, outcome, _ in own} == {0, 1}
        return self.protocol.outcome_type == "continuous" or any(event for *_, event in own)

    def winnings(self, i, arm, p, outcome, values, to_come):
        expected, weight, pull, sd, _ = self.forecast.outlook(i, values)
        if sd == math.inf or self.verdicts[i] != OPEN or not self.is_informed(i):
            return 0
        stake = self.stakes[i]
        goal = self.goal(i)
        margin = self.protocol.minimum_effect
        steepness = goal * density_at_quantile(self.progress(i)) / math.sqrt(p * (1 - p) * max(to_come - 3, 0.05))
        limit = 2.5 if self.protocol.outcome_type == "continuous" else math.inf

        def bet_on(adjusted):
            surprise = np.clip((adjusted - expected) / sd + 2 * self.standard_error * (pull - p), -limit, limit)
            return steepness * surprise * (weight / (weight + 1)) ** 2

        adjusted = self.forecast.adjusted(values)
        if self.protocol.outcome_type == "binary" and margin:
            if_zero = adjusted - outcome + margin * (arm - p)
            bets = min(bet_on(if_zero), 0), max(bet_on(if_zero + 1), 0)
            fee = p * (1 - p) * (bets[1] - bets[0]) * margin
            gains = np.outer([-p, 1 - p], bets) - fee  # by arm and outcome
            size = stake / -gains.min() if -gains.min() > stake else 1
            smallest_win = min(gains[0, 0], gains[1, 1])
            if size * smallest_win > goal - stake:
                size = (goal - stake) / smallest_win
            return size * gains[arm, int(outcome)]
        bet = bet_on(adjusted)
        gains = np.array([-p, 1 - p]) * (1 if bet > 0 else -1)  # by arm, for each unit of the bet
        most = stake / -gains.min()
        to_finish = (goal - stake) / gains.max()
        size = to_finish if to_finish < min(most, 1.5 * abs(bet)) else min(abs(bet), most)
        return size * gains[arm]

    def judge(self):
        for i in np.flatnonzero(self.verdicts == OPEN):
            if self.stakes[i] >= (1 - 1e-12) * self.goal(i):
                self.verdicts[i] = BENEFIT
            elif self.stakes[i] < 1e-4 * self.protocol.level:
                self.verdicts[i] = FUTILE


def play(protocol, features, log):
    """The stakes [patient, K] after each patient, and the verdicts. `log` has their oriented values, in order."""
    bettor = Bettor(protocol, features)
    path = []
    next_refit = 2
    bettor.review_all(0)
    for position, (i, arm, p, has_outcome, event, values) in enumerate(log):
        to_come = bettor.patients_to_come(i, position)
        if has_outcome:
            outcome = values[-1]
            values = bettor.forecast.from_origin(np.append(values[:-1], bettor.as_number(outcome, event, arm)))
            bettor.stakes[i] = max(bettor.stakes[i] + bettor.winnings(i, arm, p, outcome, values, to_come), 0)
            bettor.judge()
            bettor.forecast.learn(i, arm, values)
            bettor.known.append((i, outcome, event))
        bettor.settled[i] += 1
        if position + 1 >= next_refit:
            next_refit = 1.2 * (position + 1)
            bettor.forecast.refit()
            bettor.review_all(position)
        else:
            bettor.review(i)
        path.append(bettor.stakes.copy())
    return np.array(path), bettor.verdicts
