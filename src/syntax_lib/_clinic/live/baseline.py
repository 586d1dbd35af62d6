"""The baseline table: what the patients were like at randomisation, by arm or by stage. It has no tests."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .committee import TextTable, mean_and_sd, spread_style
from .results import Analysis
from .strata import MOST_LEVELS, factors_of

_INDENT = "\N{EM SPACE}"


class Characteristic(NamedTuple):
    name: str
    values: np.ndarray  # [N] numbers, or positions among the levels. NaN where missing
    levels: Sequence[str] | None = None


def characteristics_of(analysis: Analysis) -> list[Characteristic]:
    """Of the patients who count, as they were recorded: no gap is filled."""
    trial = analysis.workings.trial
    log = trial.patients
    factors = factors_of(trial.population)
    groups = [Characteristic(factor.name, factor.level_of[log.subpopulation], factor.levels) for factor in factors]
    if trial.size > 1 and not any(len(factor.levels) == trial.size for factor in factors):
        groups.append(Characteristic("Subgroup", log.subpopulation, trial.population.labels))
    found = [group for group in groups if len(group.levels or ()) <= MOST_LEVELS]
    found += [_measured(analysis.names.baseline_value(t), values) for t, values in enumerate(log.pre.T)]
    if log.covariate_values is not None:
        for covariate, values in zip(log.covariates, log.covariate_values.T, strict=True):
            if covariate.levels is None:
                found.append(_measured(covariate.name, values))
            else:
                found.append(Characteristic(covariate.name, values, covariate.levels))
    return found


def _measured(name: str, values: np.ndarray) -> Characteristic:
    """A number that is always 0 or 1 is counted, and not averaged."""
    is_flag = np.isin(values[~np.isnan(values)], (0, 1)).all()
    return Characteristic(name, values, ("0", "1") if is_flag else None)


def baseline_table(characteristics: Sequence[Characteristic], columns: Mapping[str, np.ndarray]) -> TextTable:
    """Each column has a title, and the positions of its patients."""
    header = ["", *(f"(n = {len(patients):,})" for patients in columns.values())]
    rows = []
    for characteristic in characteristics:
        title = characteristic.name if characteristic.levels is None else f"{characteristic.name}, n (%)"
        rows.append([title, *[""] * len(columns)])
        cells = [dict(_summaries(characteristic, patients)) for patients in columns.values()]
        rows += [[_INDENT + label, *(column[label] for column in cells)] for label in cells[0]]
    return TextTable(header, rows, over=["", *columns])


def _summaries(characteristic: Characteristic, patients: np.ndarray) -> Iterator[tuple[str, str]]:
    """The label of each row, and its cell for these patients."""
    values = characteristic.values[patients]
    known = values[~np.isnan(values)]
    if characteristic.levels is not None:
        for position, level in enumerate(characteristic.levels):
            yield level, count_and_share(int((known == position).sum()), len(values))
    else:
        style = spread_style(float(np.nanstd(characteristic.values)))
        mean = known.mean() if len(known) else None
        sd = known.std(ddof=1) if len(known) > 1 else None
        yield "Mean (SD)", mean_and_sd(mean, sd, style)
        yield "Median (quartiles)", _quartiles(known, style)
    if np.isnan(characteristic.values).any():
        yield "Not recorded, n (%)", count_and_share(len(values) - len(known), len(values))


def count_and_share(count: int, total: int) -> str:
    return f"{count:,} ({count / total:.1%})" if total else "-"


def _quartiles(values: np.ndarray, style: str) -> str:
    if not len(values):
        return "-"
    lower, median, upper = np.quantile(values, [0.25, 0.5, 0.75])
    return f"{median:{style}} ({lower:{style}} to {upper:{style}})"
