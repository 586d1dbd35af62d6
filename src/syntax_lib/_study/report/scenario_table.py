"""The table of scenarios: what each design does, unchanged, under each truth.

Its CSV file has a row for each claim. For reading, the scenarios stand side by side.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._readers import csv_text
from ..scenarios import scenario_in_words
from ..storage import Row
from ..summary.scenarios import SIZES, Chance, Characteristics
from .results import Results
from .sweep_tables import DESIGN, ENVIRONMENT
from .table import Column, Table, noted

_OVER_CLAIMS = {
    "any": "Any that benefits is selected",
    "all": "All that benefit are selected",
    "any_false": "Any is selected falsely",
    "any_selected": "Any is selected at all",
}
_CLOSINGS = ("benefit", "futility", "harm")
_NO_BENEFIT = "It does not benefit there, so this is its type I error."
_MEASURE = Column("Measure", "measure")
_FIRST_COLUMNS = ("scenario", "algorithm", "patients", "claim", "probability", "probability_se", "benefits")
_KEYS = ("environment", "horizon", "lambda")
_SIZE_COLUMNS = [f"{name}{ending}" for name in SIZES for ending in ("", "_se", "_p90")]


def _benefits(found: Characteristics) -> np.ndarray:
    """[claim] the share of the trials in which it does. With random baselines, a risk difference can vary."""
    return np.asarray(1 - found.chances["null"].value)


def _over_claims(found: Characteristics, name: str) -> Chance:
    is_undefined = name in ("any", "all") and not _benefits(found).any()
    return Chance(math.nan, math.nan) if is_undefined else found.chances[name]


def _claim_rows(found: Characteristics, claims: list[str]) -> Iterator[Row]:
    selected = found.chances["selected"]
    for i, claim in enumerate(claims):
        row = {"claim": claim, "probability": selected.value[i], "probability_se": selected.se[i]}
        row["benefits"] = _benefits(found)[i]
        for look in range(len(found.looks)):
            row |= {f"look_{look + 1}_{name}": found.chances[name].value[i, look] for name in _CLOSINGS}
        yield row
    for name in _OVER_CLAIMS:
        chance = _over_claims(found, name)
        yield {"claim": name, "probability": chance.value, "probability_se": chance.se}


def _of_trial(found: Characteristics) -> Row:
    row = found.sizes | {"final_events": found.final_events}
    for look, count in enumerate(found.looks):
        row |= {f"look_{look + 1}_at": count, f"look_{look + 1}_end": found.chances["end"].value[look]}
    return row


def _csv_value(value: Any) -> Any:
    if not isinstance(value, float):
        return value
    return None if math.isnan(value) else float(value)


def scenarios_csv(results: Results, experiment: str) -> str:
    rows = []
    most_looks = 0
    for case in results.rows(experiment):
        claims = results.plan.environments[case["environment"]].claims
        for name, found in results.scenarios(case).items():
            shared = {key: case[key] for key in ("algorithm", *_KEYS, "design_warnings")}
            shared |= {"scenario": name, "patients": found.patients} | _of_trial(found)
            rows += [shared | row for row in _claim_rows(found, claims)]
            most_looks = max(most_looks, len(found.looks))
    at_looks = [f"look_{look + 1}_{name}" for look in range(most_looks) for name in ("at", *_CLOSINGS, "end")]
    columns = [*_FIRST_COLUMNS, *_KEYS, *_SIZE_COLUMNS, "final_events", *at_looks, "design_warnings"]
    return csv_text(columns, ([_csv_value(row.get(column)) for column in columns] for row in rows))


def _cell(value: float, se: float = math.nan, scale: int = 100) -> str | None:
    if math.isnan(value):
        return None
    return f"{scale * value:.1f}" if math.isnan(se) else f"{scale * value:.1f} ({scale * se:.1f})"


def _at_looks(found: Characteristics) -> Iterator[tuple[str, str | None]]:
    """The closings are means over the claims that benefit, and over the others."""
    benefits = _benefits(found) > 0.5
    chances = {name: chance.value for name, chance in found.chances.items()}
    for look, count in enumerate(found.looks):
        title = f"At {count} {'events' if found.final_events else 'outcomes'}"
        closings = {
            "benefit": chances["benefit"][:, look],
            "futility or harm": chances["futility"][:, look] + chances["harm"][:, look],
        }
        for who, is_among in {"those that benefit": benefits, "the others": ~benefits}.items():
            for reason, shares in closings.items():
                mean = shares[is_among].mean() if is_among.any() else math.nan
                yield f"{title}, closed for {reason}: of {who}", _cell(mean)
        yield f"{title}, the last subpopulation closes", _cell(chances["end"][look], found.chances["end"].se[look])


def _cells(found: Characteristics, claims: list[str], time_units: str | None) -> Iterator[tuple[str, str | None]]:
    """One scenario's column, with the title of each row. The claims come first."""
    for claim, value, se in zip(claims, *found.chances["selected"], strict=True):
        yield f"{claim} is selected", _cell(value, se)
    for name, title in _OVER_CLAIMS.items():
        yield title, _cell(*_over_claims(found, name))
    yield from _at_looks(found)
    duration = f"Duration in {time_units}" if time_units else "Duration"
    for name, title in zip(SIZES, ("Patients enrolled", "Patients screened", duration), strict=True):
        if name in found.sizes:
            yield f"{title}, mean", _cell(found.sizes[name], found.sizes[f"{name}_se"], scale=1)
            yield f"{title}, 90th percentile", _cell(found.sizes[f"{name}_p90"], scale=1)


def of_design(results: Results, case: Row) -> Table:
    """For one row of the summary."""
    experiment = results.experiments[case["experiment"]]
    claims = results.plan.environments[case["environment"]].claims
    columns = [_MEASURE]
    rows: dict[int, Row] = {}
    for name, found in results.scenarios(case).items():
        key = f"scenario {name}"
        columns.append(Column(name, key, "s"))
        for i, (title, cell) in enumerate(_cells(found, claims, experiment.time_units)):
            note = _NO_BENEFIT if i < len(claims) and not _benefits(found)[i] else None
            rows[i] = noted(rows.get(i, {}) | {"measure": title, "patients": found.patients, key: cell}, key, note)
    in_words = (f"“{name}” has {scenario_in_words(effects)}." for name, effects in (experiment.scenarios or {}).items())
    return Table(columns, list(rows.values()), remarks=(" ".join(in_words),))


def scenarios(results: Results, experiment: str) -> Table:
    rows = []
    for case in results.rows(experiment):
        table = of_design(results, case)
        keys = {key: case[key] for key in ("environment", "design", "design_warnings")}
        rows += [noted(keys | row, "design", case["design_warnings"]) for row in table.rows]
    return table._replace(columns=[ENVIRONMENT, DESIGN, Column("Patients", "patients", "d"), *table.columns], rows=rows)
