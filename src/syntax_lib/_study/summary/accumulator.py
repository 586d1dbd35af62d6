"""The running sums of one case, and the numbers that they give.

A metric is the ratio of two sums over trials. Its numerator is kept under its own name, and its denominator under the
name in `_denominators`. The reference's values in the same trials are kept beside them, for paired differences.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._core.metrics import BUILT_IN
from ..._core.metrics.distribution import Distribution, percentiles, rounded
from ..._core.metrics.metric import IMPLIED, TOTALS, Metric
from ..storage import Row
from .claim_sums import NO_PERCENTILES, ClaimSums
from .moments import Moments, Rate
from .shards import Shard

Arrays = dict[str, np.ndarray]
_REFERENCE = "reference "  # before the name of a quantity
TARGET_POWER = "target_power"  # the chance of a scenario's goal, in the cases that have one
_RATES = ("fpr", "tpr")
_CURVES = (*_RATES, "treated_share", "false_discovery_rate")  # followed through every checkpoint
# The further metrics of a format 1 summary, in its order. All others come after its columns, so that none moves.
_FIRST_METRICS = (
    "family_wise_error",
    "false_discovery_rate",
    "benefit_share",
    "bias",
    "selected_bias",
    "coverage",
    "undecided",
    "screened",
    "rmse",
)


class Spread:
    """The SD and percentiles of one value for each trial."""

    def __init__(self) -> None:
        self._distribution = Distribution()
        self._sums = np.zeros(3)  # the count, and the sum and squares of the distances from the origin
        self._origin: float | None = None  # the first value, so that the squares keep their digits

    def add(self, values: np.ndarray) -> None:
        if not len(values):
            return
        if self._origin is None:
            self._origin = values[0]
        distances = values - self._origin
        self._sums += [len(values), distances.sum(), (distances**2).sum()]
        self._distribution.add(values if values.dtype.kind == "i" else rounded(values, 4))

    def columns(self) -> dict[str, float]:
        count, total, squares = self._sums
        if not count:
            return {"spread": np.nan} | NO_PERCENTILES
        sd = np.sqrt(max(squares / count - (total / count) ** 2, 0))
        return {"spread": sd} | percentiles(*self._distribution.merged())


class Accumulator:
    """One case, paired trial by trial with its reference. With `clustered`, a seed's trials share one world."""

    def __init__(self, clustered: bool, own: Sequence[Metric] = ()) -> None:
        """`own` are the user's metrics, beside the built-in ones."""
        self.patients = np.empty(0)  # the checkpoints
        self.claims = ClaimSums(clustered)
        self._own = [metric.name for metric in own]
        self._metrics = BUILT_IN | {metric.name: metric for metric in own}
        self._curves = Moments(clustered)
        self._finals = Moments(clustered)  # of the metrics that are measured only at the horizon
        self._denominators: dict[str, str] = {}
        self._missing: set[str] = set()  # the metrics that some shard is too old to hold, or its environment lacks
        self._has_goal = False
        self._spreads: dict[str, Spread] = defaultdict(Spread)

    def add_shard(self, shard: Shard, reference: Arrays | None = None) -> Arrays:
        """As `add_trials`, for all the trials of a shard."""
        self.claims.add_seed(shard.settings["trials"], shard.record["subpopulations"], shard.record.get("sizes"))
        wanted = set(TOTALS).union(["success"], *(metric.columns for metric in self._metrics.values()))
        parts = []
        start = 0
        for columns in shard.groups([name for name in shard.columns if name in wanted]):
            end = start + columns["tp"].shape[1]
            same_trials = {name: values[start:end] for name, values in reference.items()} if reference else None
            parts.append(self.add_trials(shard.settings["seed"], shard.checkpoints, columns, same_trials))
            start = end
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def add_trials(self, seed: int, patients: np.ndarray, columns: Arrays, reference: Arrays | None = None) -> Arrays:
        """Add a shard's columns, as [checkpoint, trial].

        Returns what another case needs as its `reference`, to be paired with these trials. A case without one is its
        own reference.
        """
        self.patients = patients
        with_enrolled = {"enrolled": patients[:, None]} | columns  # format 1 lacks it, and had no design that stops
        curves = self._quantities(_CURVES, with_enrolled)
        if "success" in columns:
            self._has_goal = True
            curves[TARGET_POWER] = columns["success"]
        finals = self._quantities([name for name in self._metrics if name not in _CURVES], _at_horizon(columns))

        # Designs meet the same worlds, so the FPR and TPR have the same denominators in each.
        paired = {name: curves[name][-1].copy() for name in _RATES}
        for metric in self._own:
            for name in (metric, self._denominators[metric]):
                paired[name] = finals[name][-1].copy()
        for name in paired:
            quantities = curves if name in _RATES else finals
            quantities[_REFERENCE + name] = (reference or paired)[name]
        self._curves.add(seed, curves)
        self._finals.add(seed, finals)
        return paired

    def _quantities(self, names: Sequence[str], columns: Arrays) -> dict[str, Any]:
        """The numerators and denominators of these metrics."""
        quantities: dict[str, Any] = {"trials": 1}
        for name, metric in self._metrics.items():
            if name not in names:
                continue
            top, bottom = self._parts(metric, columns)
            quantities[name] = top
            if bottom is None:
                self._denominators[name] = "trials"
            else:
                self._denominators[name] = f"{name} denominator"
                quantities[self._denominators[name]] = bottom
            if metric.spread and name not in self._missing:
                self._spreads[name].add(top.ravel() if bottom is None else top[bottom > 0] / bottom[bottom > 0])
        return quantities

    def _parts(self, metric: Metric, columns: Arrays) -> tuple[np.ndarray, np.ndarray | None]:
        """The numerator, and the denominator if there is one. Zeros stand in for the columns of a missing metric."""
        needed = metric.columns or metric.inputs
        if not all(name in columns for name in needed):
            self._missing.add(metric.name)
            columns = dict.fromkeys(needed, np.zeros_like(columns["tp"]))
        if metric.columns:
            top, bottom = metric.columns
            return columns[top], columns[bottom]
        return metric.parts(columns)

    def _curve(self, name: str, prefix: str = "") -> Rate:
        return self._curves.rate(prefix + name, self._denominators[name])

    def _final(self, name: str, prefix: str = "") -> Rate:
        rate = self._finals.rate(prefix + name, prefix + self._denominators[name])
        return rate.root() if self._metrics[name].root else rate

    def _rates(self, prefix: str = "") -> dict[str, Rate]:
        """The FPR, the TPR, and the error, which is the mean of the FPR and 1 - TPR."""
        fpr = self._curve("fpr", prefix)
        tpr = self._curve("tpr", prefix)
        gap = fpr - tpr
        return {"fpr": fpr, "tpr": tpr, "error": Rate((fpr.value + 1 - tpr.value) / 2, gap.gradient / 2, gap.draws)}

    @property
    def degrees_of_freedom(self) -> int:
        """Of the standard errors: one less than the trials, or than the seeds that have both rates."""
        return min(rate.draws for rate in self._rates().values() if rate.draws) - 1

    def curves(self) -> Arrays:
        """The columns of curves.parquet, with a value for each checkpoint."""
        rates = self._rates() | {name: self._curve(name) for name in _CURVES if name not in _RATES}
        columns = {}
        for name, rate in rates.items():
            columns[name] = rate.value
            if name in _CURVES:
                columns[f"{name}_sd"] = self._curves.sd_over_seeds(name, self._denominators[name])
            columns[f"{name}_se"] = self._curves.se(rate)
        return columns

    def goal_curves(self) -> Arrays:
        """The further columns of a case that has a goal."""
        if not self._has_goal:
            return {}
        rate = self._curves.rate(TARGET_POWER)
        return {TARGET_POWER: rate.value, f"{TARGET_POWER}_se": self._curves.se(rate)}

    def goal_rates(self) -> Row:
        return {name: values[-1] for name, values in self.goal_curves().items()}

    def error_gap(self) -> Arrays:
        """The error at each checkpoint, less the reference's at its horizon."""
        gap = self._rates()["error"] - self._rates(_REFERENCE)["error"]
        return {"gap": gap.value, "se": self._curves.se(gap)}

    def rates(self) -> Row:
        """The summary's columns on the rates at the horizon, and on their differences from the reference's."""
        trials = int(self._curves.total("trials")[-1])
        row: Row = {"trials": trials}
        for name, values in self.curves().items():
            if not name.startswith("false_discovery_rate"):  # its columns are among the first metrics
                row[name] = values[-1]
        for name in _RATES:
            row[f"{name}_left_out"] = trials - int(self._curves.total(self._denominators[name])[-1])
        reference = self._rates(_REFERENCE)
        for name, rate in self._rates().items():
            row |= _with_se(f"{name}_difference", rate - reference[name], self._curves)
        return row

    def first_metrics(self) -> Row:
        row: Row = {}
        for name in _FIRST_METRICS:
            row |= self._metric(name)
        return row

    def later_metrics(self) -> Row:
        row: Row = {"degrees_of_freedom": self.degrees_of_freedom}
        for name in self._metrics:
            if name not in (*_CURVES, *_FIRST_METRICS):
                row |= self._metric(name)
        return row

    def _metric(self, name: str) -> Row:
        if name in _CURVES:
            return _with_se(name, self._curve(name), self._curves)
        row = _with_se(name, self._final(name), self._finals)
        if name in self._own:
            row |= _with_se(f"{name}_difference", self._final(name) - self._final(name, _REFERENCE), self._finals)
        if self._metrics[name].spread:
            row |= {f"{name}_{key}": value for key, value in self._spreads[name].columns().items()}
        return dict.fromkeys(row, np.nan) if name in self._missing else row


def _at_horizon(columns: Arrays) -> Arrays:
    """The last checkpoint of the columns that are not null there, and the denominators that follow from them."""
    final = {name: values[-1:] for name, values in columns.items() if not np.isnan(values[-1, 0])}
    return final | {name: implied(final) for name, implied in IMPLIED.items()}


def _with_se(name: str, rate: Rate, moments: Moments) -> Row:
    return {name: rate.value[-1], f"{name}_se": moments.se(rate)[-1]}
