"""One trial in plain NumPy, slow and obvious. It imports nothing from the library, and judges the engine.

Every statistic is computed afresh from the list of patients, and every estimator by dense linear algebra.
"""

import hashlib
import itertools
import math
from types import SimpleNamespace

import numpy as np
from scipy import linalg, optimize, special, stats

WORD, STEP = 2**64, 0x9E3779B97F4A7C15


def mix(bits):
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9 % WORD
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EB % WORD
    return bits ^ bits >> 31


def uniforms(seed, purpose, trial, patient):
    """SplitMix64, from a start that these four fix."""
    stream = int.from_bytes(hashlib.sha256(f"{seed}/{purpose}".encode()).digest()[:8], "little")
    for branch in (trial, patient):
        stream = mix((stream + branch * STEP) % WORD)
    while True:
        stream = (stream + STEP) % WORD
        yield ((mix(stream) >> 12) + 0.5) / 2**52


def first_best(values):
    values = np.ravel(values)
    return int(np.argmax(values >= values.max() - 1e-9 * abs(values.max())))


class Knowledge:
    """What is known of the patients, when so many have pre-treatment values and so many have settled."""

    def __init__(self, settings, patients, measured, settled):
        self.x, self.margin, (k, _), periods = settings.features, settings.margin, settings.features.shape, 3
        # The covariance that each term gives the effects, and each subpopulation's share of each claim.
        self.terms = getattr(settings, "terms", None) or [0.35**2 / 2 * np.outer(z, z) for z in stats.zscore(self.x).T]
        self.shares = getattr(settings, "shares", np.eye(k))
        self.allocated, self.measured, self.observed = np.zeros((3, k, 2))
        pre, cells = [[] for _ in range(k)], {}
        for n, (i, arm, values) in enumerate(patients):
            self.allocated[i, arm] += 1
            if n < measured:
                self.measured[i, arm] += 1
                pre[i].append(values[:-1])
            if n < settled and not math.isnan(values[-1]):
                self.observed[i, arm] += 1
                cells.setdefault((i, arm), []).append(values)
        self.pre = np.array([np.mean(rows, axis=0) if rows else np.zeros(periods - 1) for rows in pre])
        self.means, within = np.zeros((k, 2, periods)), [np.zeros((0, periods))]
        for cell, rows in cells.items():
            self.means[cell] = np.mean(rows, axis=0)
            within.append(rows - self.means[cell])
        self.within, self.df = np.concatenate(within), self.observed.sum() - len(cells)
        self.decided, self.noise = self.observed.all(axis=1), settings.sigma and settings.sigma**2
        if not self.noise:  # the pre-treatment values make up the first 20 degrees of freedom
            pre_df = sum((periods - 1) * (len(rows) - 1) for rows in pre if rows)
            pre_squares = sum(((rows - np.mean(rows, axis=0)) ** 2).sum() for rows in pre if rows)
            borrowed = max(20 - self.df, 0) * (pre_df > 0)
            squares = (self.within[:, -1] ** 2).sum() + borrowed * pre_squares / max(pre_df, 1)
            self.noise = squares / max(self.df + borrowed, 1) or np.inf
        self.difference = self.means[:, 1, -1] - self.means[:, 0, -1] - self.margin

    def only_decided(self, estimate, variance):
        return np.where(self.decided, estimate, 0), np.where(self.decided, variance, np.inf)

    def naive(self, counts):
        return self.only_decided(self.difference, self.noise * (1 / counts).sum(axis=1))

    def slopes(self):
        """Those of the outcome on a patient's own pre-treatment values, the rank, and both sums of squares."""
        x, y = self.within[:, :-1], self.within[:, -1]
        slopes, _, rank, _ = np.linalg.lstsq(x, y, rcond=1e-6) if len(y) else (np.zeros(2), 0, 0, 0)
        return slopes, rank, ((y - x @ slopes) ** 2).sum(), y @ y

    def ancova(self, counts):
        slopes, rank, residual, total = self.slopes()
        if self.df <= 3 * rank or not total:
            return self.naive(counts)
        x, gap = self.within[:, :-1], self.means[:, 1, :-1] - self.means[:, 0, :-1]
        factor = (1 / counts).sum(axis=1) + np.einsum("is,st,it->i", gap, np.linalg.pinv(x.T @ x), gap)
        unexplained = residual / (self.df - rank) / (total / self.df)
        return self.only_decided(self.difference - gap @ slopes, self.noise * unexplained * factor)

    def synthetic(self, counts, patients, lam):
        """The paper's program for each subpopulation, by its Lagrange conditions. Variances are over sigma^2."""
        donors = np.flatnonzero(self.observed[:, 0])
        match = np.column_stack([np.ones(len(self.x)), self.x, self.pre])[donors]
        n0, n, estimate, variance = counts[donors, 0], patients[donors], *np.zeros((2, len(counts)))
        system = np.block([[np.diag(1 / n0 + lam / n), match], [match.T, np.zeros((match.shape[1],) * 2)]])
        inverse = np.linalg.pinv(system, rcond=1e-13)
        for own, i in zip(np.eye(len(donors)), donors, strict=True):
            beta = (inverse @ np.concatenate([lam * own / n, match.T @ own]))[: len(donors)]
            estimate[i] = self.means[i, 1, -1] - self.margin - beta @ self.means[donors, 0, -1]
            variance[i] = 1 / counts[i, 1] + (beta**2 / n0).sum() + lam * ((beta - own) ** 2 / n).sum()
        return self.only_decided(estimate, variance)


def positive(estimate, slack):
    return (estimate + math.sqrt(estimate**2 + slack)) / 2


class Posterior:
    """The model of syntax_plus as one Gaussian over baselines and effects, in units of sigma."""

    def __init__(self, known):
        self.known, k = known, len(known.x)
        slopes, rank, residual, total = known.slopes()
        shrink, self.noise = 0, 1
        if known.df > rank + 4 and residual < total:
            chance = residual * rank / (known.df - rank - 2)
            shrink = max(1 - 1.5 * chance / (total - residual), 0)
            self.noise = 1 - shrink * max(1 - (residual + 3 * chance) / total, 0)
        outcome = known.means[..., -1] - shrink * (known.means[..., :-1] - known.pre[:, None]) @ slopes
        self.outcome = (outcome - [0, known.margin]) / known.noise**0.5

        contrast = np.diff(self.outcome)[known.decided, 0]
        variance, self.spread = self.noise * (1 / known.observed[known.decided]).sum(axis=1), 1
        for _ in range(2):
            weight = 1 / (variance + self.spread)
            mean, information = np.average(contrast, weights=weight), weight @ weight
            self.centre = mean * max(1 - 3 / (weight.sum() * mean**2), 0)
            self.spread = positive(weight**2 @ (contrast**2 - variance) / information, 8 / information)

        x = known.x - known.x.mean(axis=0)
        self.explained = k * x @ np.linalg.pinv(x) + 0.08 * known.pre @ known.pre.T / known.noise
        # One scoring step of restricted maximum likelihood for the misfit, from 0.1.
        used, shape = known.observed.any(axis=1), self.shape(known.measured)
        precision = np.where(known.observed > 0, 1 / (self.noise / known.observed + [0, self.spread]), 0)
        reading = ((precision * (self.outcome - [0, self.centre])).sum(axis=1) / precision.sum(axis=1))[used]
        alone, shape = (1 / precision.sum(axis=1) + 0.1 * shape)[used], shape[used]
        p = self.flat_in_the_mean(self.explained[used][:, used] + np.diag(alone))
        information = 1 + shape**2 @ (np.diag(p) / alone)
        self.misfit = positive(0.1 + shape @ ((p @ reading) ** 2 - np.diag(p)) / information, 0.4 / information)

    @staticmethod
    def shape(counts):
        return 0.1 + 1 / np.maximum(counts.sum(axis=1), 1)

    @staticmethod
    def flat_in_the_mean(covariance):
        precision = np.linalg.inv(covariance)
        return precision - np.outer(precision.sum(axis=0), precision.sum(axis=0)) / precision.sum()

    def joint(self, counts, pre_counts, own=None):
        """The mean and covariance of (baselines, effects). The effect `own` has the prior that it is reported under."""
        k = len(counts)
        spread, centre = np.full(k, self.spread), np.full(k, self.centre)
        if own is not None:
            spread[own], centre[own] = max(self.spread, 1), 0
        precision = np.diag(np.concatenate([np.zeros(k), 1 / spread]))
        precision[:k, :k] = self.flat_in_the_mean(self.explained + self.misfit * np.diag(self.shape(pre_counts)))
        self.cells = np.array([np.concatenate([row, arm * row]) for row in np.eye(k) for arm in (0, 1)])
        weighted = self.cells.T * (counts * (self.known.observed > 0)).ravel() / self.noise
        covariance = np.linalg.inv(precision + weighted @ self.cells)
        return covariance @ (weighted @ self.outcome.ravel() + np.append(np.zeros(k), centre / spread)), covariance

    def reported(self, counts, pre_counts):
        k = len(counts)
        fits = [self.joint(counts, pre_counts, i) for i in range(k)]
        estimate, variance = np.array([(mean[k + i], cov[k + i, k + i]) for i, (mean, cov) in enumerate(fits)]).T
        return self.known.only_decided(estimate * self.known.noise**0.5, variance * self.known.noise)

    def priorities(self, estimate, variance, aim):
        known, k = self.known, len(estimate)
        covariance = self.joint(known.allocated, known.allocated)[1]
        learnt = np.diag(covariance)[k:]
        distance = estimate * known.noise**0.5 / variance - aim * (known.noise / variance) ** 0.5
        focus = np.where(known.decided, (1 + 0.9 / 16 * distance**2 * learnt) ** -16 / learnt**1.5, 0)
        outcome_variance = np.diag(self.cells @ covariance @ self.cells.T).reshape(k, 2)
        # The design takes an undecided subpopulation's baseline for known, in this one place.
        unknown_effect = 1 / (1 / self.spread + known.allocated[:, 1] * (known.observed[:, 1] > 0) / self.noise)
        outcome_variance = np.where(known.decided[:, None], outcome_variance, np.outer(unknown_effect, [0, 1]))
        drops = ((self.cells @ covariance)[:, k:] ** 2 @ focus).reshape(k, 2) / (outcome_variance + self.noise)
        return drops * known.measured.any(axis=1)[:, None]


class Hierarchy(Posterior):
    """The model of syntax_hierarchical as a mixture of Gaussians over baselines and effects, for up to three terms."""

    RESIDUALS = ((0.03, 0.15, 0), (0.2, 0.02, 0), (0.5, 0.1, 0.99), (1, 0.7, 0.99), (3, 0.03, 0.99))

    def priors(self, residuals):
        """Each one's chance, and the effects' covariance."""
        k, terms = len(self.known.x), self.known.terms
        for sd, chance, alone in residuals:
            if alone:
                yield chance * alone, sd**2 * np.eye(k)
            for has in itertools.product([0, 1], repeat=len(terms)):
                yield chance * (1 - alone) / 2 ** len(terms), 0.5**2 + np.tensordot(has, terms, 1) + sd**2 * np.eye(k)

    def baselines(self, pre_counts):
        return self.explained + self.misfit * np.diag(self.shape(pre_counts))

    def mixture(self, residuals, counts, pre_counts):
        """The mean and covariance of (baselines, effects). The priors are weighed by the outcomes that have come."""
        known, k, y = self.known, len(counts), self.outcome.ravel()
        self.cells = np.array([np.concatenate([row, arm * row]) for row in np.eye(k) for arm in (0, 1)])
        seen, weights, means, squares = known.observed.ravel() > 0, [], [], []
        for chance, effects in self.priors(residuals):
            prior = linalg.block_diag(self.baselines(known.measured), effects)
            spread = self.cells[seen] @ prior @ self.cells[seen].T + np.diag(self.noise / known.observed.ravel()[seen])
            misfit = y[seen] @ self.flat_in_the_mean(spread) @ y[seen]
            weights.append(np.log(chance**2 / np.linalg.inv(spread).sum()) - np.linalg.slogdet(spread)[1] - misfit)
            precision = linalg.block_diag(self.flat_in_the_mean(self.baselines(pre_counts)), np.linalg.inv(effects))
            weighted = self.cells.T * counts.ravel() * seen / self.noise
            covariance = np.linalg.inv(precision + weighted @ self.cells)
            means.append(covariance @ weighted @ y)
            squares.append(covariance + np.outer(means[-1], means[-1]))
        weights = special.softmax(np.array(weights) / 2)
        mean = weights @ means
        return mean, np.tensordot(weights, squares, 1) - np.outer(mean, mean)

    def reported(self, counts, pre_counts):
        known, k = self.known, len(counts)
        mean, covariance = self.mixture(self.RESIDUALS, counts, pre_counts)
        variance = np.diag(known.shares @ covariance[k:, k:] @ known.shares.T)
        decided = known.shares @ known.decided > 0
        return decided * (known.shares @ mean[k:]) * known.noise**0.5, np.where(decided, variance * known.noise, np.inf)

    def priorities(self):
        known, k, residuals = self.known, len(self.known.x), [(self.spread**0.5, 1, 0)]
        mean = known.shares @ self.mixture(residuals, known.observed, known.measured)[0][k:]
        covariance = self.mixture(residuals, known.allocated, known.allocated)[1]
        variance = np.diag(known.shares @ covariance[k:, k:] @ known.shares.T)
        focus = (known.shares @ known.decided > 0) * np.exp(-0.9 * mean**2 / variance) / variance**1.5
        drops = (self.cells @ covariance[:, k:] @ known.shares.T) ** 2 @ focus
        drops /= np.diag(self.cells @ covariance @ self.cells.T) + self.noise
        return drops.reshape(k, 2) * known.decided[:, None]


# The estimator, whom the design is after, and how it picks the cell.
DESIGNS = {
    "conventional": ("naive", None, "in turn"),
    "ancova": ("ancova", None, "in turn"),
    "synthetic_study": ("synthetic", None, "in turn"),
    "conventional_random": ("naive", None, "at random"),
    "synthetic_study_random": ("synthetic", None, "at random"),
    "thresholding_bandits": ("naive", "doubt", "smaller arm"),
    "lsa_naive": ("naive", "lsa", "smaller arm"),
    "syntax": ("synthetic", "doubt", "help"),
    "lsa_synthetic": ("synthetic", "lsa", "help"),
    "synthetic_design": ("synthetic", "variance", "help"),
    "synthetic_design_minmax": ("synthetic", "doubt", "min-max"),
    "syntax_plus": ("posterior", "doubt", 0.0),
    "syntax_plus_strict": ("posterior", "doubt", 1.2),
    "syntax_hierarchical": ("hierarchical", "doubt", "mixture"),
    "group_sequential": ("ancova", None, "balanced"),
}


def fit(known, estimator, lam, pending=False):
    counts, pre_counts = (known.allocated, known.allocated) if pending else (known.observed, known.measured)
    if estimator == "synthetic":
        estimate, variance = known.synthetic(counts, pre_counts.sum(axis=1), lam)
        return estimate, variance * known.noise
    if estimator == "posterior":
        return Posterior(known).reported(counts, pre_counts)
    if estimator == "hierarchical":
        return Hierarchy(known).reported(counts, pre_counts)
    return getattr(known, estimator)(counts)


def by_rule(design, known, lam, available, draw):
    """The design's cell and probability of treatment, or None."""
    (estimator, index, rule), counts = DESIGNS[design], known.allocated
    if rule == "balanced":
        i = first_best(np.where(available, -counts.sum(axis=1), -np.inf))
        return i, (1 + np.sign(counts[i, 0] - counts[i, 1])) / 2
    if rule == "at random":
        place, arm = divmod(int(draw * 2 * available.sum()), 2)
        return np.flatnonzero(available)[place], arm
    if rule == "in turn" or not (known.decided & available).any() or known.noise == np.inf:
        return None
    if rule == "mixture":
        return divmod(first_best(np.where(available[:, None], Hierarchy(known).priorities(), -np.inf)), 2)
    estimate, variance = fit(known, estimator, lam)[0], fit(known, estimator, lam, pending=True)[1]
    doubt = -1 - estimate**2 / variance
    value = {"doubt": doubt, "lsa": doubt + np.log(variance / 2 / known.noise), "variance": variance}[index]
    target = first_best(np.where(known.decided & available, value, -np.inf))
    if rule == "smaller arm":
        return target, int(counts[target, 1] < counts[target, 0])
    if estimator == "posterior":
        priority = Posterior(known).priorities(estimate, variance, rule)
    else:
        more = [counts + one for one in np.eye(counts.size).reshape(-1, *counts.shape)]
        after = np.array([known.synthetic(c, c.sum(axis=1), lam)[1] for c in more])
        drop = variance[target] / known.noise - after[:, target]
        drop[abs(drop) < 1e-13] = 0
        priority = (drop if rule == "help" else -after[:, known.decided].max(axis=1)).reshape(-1, 2)
    return divmod(first_best(np.where(available[:, None], priority, -np.inf)), 2)


def in_turn(allocated, eligible):
    cells = [(allocated[i, arm], arm, i) for i, arm in zip(*np.nonzero(eligible), strict=True)]
    return min(cells)[:0:-1] if cells else None


class GroupSequential:
    """Three looks with O'Brien-Fleming-type spending at 5%, and binding futility at z = 0, on a fine grid."""

    GRID = np.linspace(0, 1, 400, endpoint=False) + 1 / 800

    def __init__(self, k):
        self.status, self.spent, self.information = np.full(k, "open", object), np.zeros(k), np.zeros(k)
        self.running = [(np.zeros(1), np.ones(1))] * k

    def look(self, known, settled, settings):
        (estimate, variance), final = known.ancova(known.observed), settled == settings.horizon
        z, is_open, patients = estimate / variance**0.5, self.status == "open", known.observed.sum(axis=1)
        if not settings.sigma:
            if known.df - 2 < 20 and not final:
                return
            z = stats.norm.isf(stats.t.sf(z, known.df - 2))
        have = patients[is_open].sum()
        fraction = have / (have + (settings.horizon - settled) * patients.sum() / settled)
        spent = 2 * stats.norm.sf(stats.norm.isf(0.025) / fraction**0.5)
        for i in np.flatnonzero(is_open & known.decided):
            information = known.observed[i].prod() / patients[i]
            rho, (before, mass) = min((self.information[i] / information) ** 0.5, 0.975), self.running[i]
            step, alpha = stats.norm(rho * before, (1 - rho**2) ** 0.5), spent - self.spent[i]
            bound = optimize.brentq(lambda b: mass @ step.sf(b) - alpha, -5, 20)  # noqa: B023
            self.status[i] = "benefit" if z[i] > bound else "futile" if z[i] < 0 and not final else "open"
            self.running[i] = bound * self.GRID, step.pdf(bound * self.GRID[:, None]) @ mass * bound / len(self.GRID)
            self.spent[i], self.information[i] = spent, information


def run(design, pool, seed, trial, **given):
    """`pool[i, arm]` lists the values of a cell's patients. Returns the patients, estimates, variances and verdicts."""
    settings = SimpleNamespace(**{"batch": 1, "delay": 0, "cap": np.inf, "candidates": 0, "floor": 0} | given)
    (estimator, _, rule), k, patients = DESIGNS[design], len(settings.features), []
    test = GroupSequential(k) if design == "group_sequential" else None
    looks = [round(settings.horizon * n / 3) for n in (1, 2, 3)] if test else []

    def hold_looks(settled):
        while looks and looks[0] <= settled:
            look = looks.pop(0)
            test.look(Knowledge(settings, patients, len(patients), look), look, settings)

    for n in range(settings.horizon):
        measured = n - n % settings.batch
        hold_looks(measured - settings.delay)
        known = Knowledge(settings, patients, measured, measured - settings.delay)
        available = (known.allocated.sum(axis=1) < settings.cap) & (test.status == "open" if test else True)
        if not available.any():
            break
        if settings.candidates:
            draws = uniforms(seed, "screening", trial, n)
            present = available & np.isin(range(k), [int(next(draws) * k) for _ in range(settings.candidates)])
            if not present.any():
                present[np.flatnonzero(available)[int(next(draws) * available.sum())]] = True
            available = present
        empty = available[:, None] & (known.observed == 0) & (known.allocated <= n / (2 * k))
        i, p = (
            (rule not in ("in turn", "balanced") and in_turn(known.allocated, empty))
            or by_rule(design, known, settings.lam, available, next(uniforms(seed, "rule", trial, n)))
            or in_turn(known.allocated, np.column_stack([available, available]))
        )
        arm = int(p > 0.5) ^ (next(uniforms(seed, "arm", trial, n)) < max(min(p, 1 - p), settings.floor))
        patients.append((i, arm, pool[i, arm][int(known.allocated[i, arm])]))
    hold_looks(settings.horizon)
    estimate, variance = fit(Knowledge(settings, patients, len(patients), len(patients)), estimator, settings.lam)
    return patients, estimate, variance, test.status if test else np.where(estimate > 0, "benefit", "open")
