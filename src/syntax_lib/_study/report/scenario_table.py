"""The table of scenarios: what each design does, unchanged, under each truth.

Its CSV file has a row for each claim. For reading, the scenarios stand side by side.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._readers import csv_text
from ..plan import PlannedEnvironment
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
    "any_in_part": "Any is selected that benefits only in part",
}
_CLOSINGS = ("benefit", "futility", "harm")
_NO_BENEFIT = "It does not benefit there, so this is its type I error."
_MEASURE = Column("Measure", "measure")
_FIRST_COLUMNS = ("scenario", "algorithm", "patients", "claim", "probability", "probability_se", "benefits")
_OF_POPULATIONS = ("effect", "share_benefiting", "dropped", "dropped_se")
_KEYS = ("environment", "horizon", "lambda")
_SIZE_COLUMNS = [f"{name}{ending}" for name in SIZES for ending in ("", "_se", "_p90")]


def _benefits(found: Characteristics) -> np.ndarray:
    """[claim] the share of the trials in which it does. With random baselines, a risk difference can vary."""
    return np.asarray(1 - found.chances["null"].value)


def _over_claims(found: Characteristics) -> Iterator[tuple[str, Chance]]:
    for name in filter(found.chances.__contains__, _OVER_CLAIMS):
        is_undefined = name in ("any", "all", "any_in_part") and not _benefits(found).any()
        yield name, Chance(math.nan, math.nan) if is_undefined else found.chances[name]


def _claim_rows(found: Characteristics, claims: list[str]) -> Iterator[Row]:
    selected = found.chances["selected"]
    for i, claim in enumerate(claims):
        row = {"claim": claim, "probability": selected.value[i], "probability_se": selected.se[i]}
        row["benefits"] = _benefits(found)[i]
        if found.effects is not None:
            dropped = found.chances["dropped"]
            values = (found.effects[i], found.chances["helped"].value[i], dropped.value[i], dropped.se[i])
            row |= zip(_OF_POPULATIONS, values, strict=True)
        for look in range(len(found.looks)):
            row |= {f"look_{look + 1}_{name}": found.chances[name].value[i, look] for name in _CLOSINGS}
        yield row
    for name, chance in _over_claims(found):
        label = f"{name}_of_them" if name in claims else name  # a population may well be called `all`
        yield {"claim": label, "probability": chance.value, "probability_se": chance.se}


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
        claims = results.environment(case).claims
        for name, found in results.scenarios(case).items():
            shared = {key: case[key] for key in ("algorithm", *_KEYS, "design_warnings")}
            shared |= {"scenario": name, "patients": found.patients} | _of_trial(found)
            rows += [shared | row for row in _claim_rows(found, claims)]
            most_looks = max(most_looks, len(found.looks))
    at_looks = [f"look_{look + 1}_{name}" for look in range(most_looks) for name in ("at", *_CLOSINGS, "end")]
    columns = [*_FIRST_COLUMNS, *_KEYS, *_SIZE_COLUMNS, "final_events", *at_looks, "design_warnings"]
    if any("dropped" in row for row in rows):
        columns += _OF_POPULATIONS
    return csv_text(columns, ([_csv_value(row.get(column)) for column in columns] for row in rows))


def _cell(value: float, se: float = math.nan, scale: int = 100) -> str | None:
    if math.isnan(value):
        return None
    return f"{scale * value:.1f}" if math.isnan(se) else f"{scale * value:.1f} ({scale * se:.1f})"


def _mean_closings(found: Characteristics, look: int) -> Iterator[tuple[str, str | None]]:
    """Over the subpopulations that benefit, and over the others."""
    benefits = _benefits(found) > 0.5
    at_look = {name: found.chances[name].value[:, look] for name in _CLOSINGS}
    closings = {"benefit": at_look["benefit"], "futility or harm": at_look["futility"] + at_look["harm"]}
    for who, is_among in {"those that benefit": benefits, "the others": ~benefits}.items():
        for reason, shares in closings.items():
            yield f"closed for {reason}: of {who}", _cell(shares[is_among].mean() if is_among.any() else math.nan)


def _at_looks(found: Characteristics, noun: str) -> Iterator[tuple[str, str | None]]:
    for look, count in enumerate(found.looks):
        title = f"At {count} {'events' if found.final_events else 'outcomes'}"
        if found.effects is None:  # populations are too unlike for a mean over them
            yield from ((f"{title}, {closing}", cell) for closing, cell in _mean_closings(found, look))
        end = found.chances["end"]
        yield f"{title}, the last {noun} closes", _cell(end.value[look], end.se[look])


def _note_on_truth(found: Characteristics, claim: int) -> str | None:
    if not _benefits(found)[claim]:
        return _NO_BENEFIT
    if found.effects is None or (helped := found.chances["helped"].value[claim]) == 1:
        return None
    return f"Only a subgroup benefits there, which is {100 * helped:.3g}% of this population."


def _cells(
    found: Characteristics, environment: PlannedEnvironment, time_units: str | None, has_drops: bool
) -> Iterator[tuple[str, str | None]]:
    """One scenario's column, with the title of each row. The claims come first."""
    for claim, value, se in zip(environment.claims, *found.chances["selected"], strict=True):
        yield f"{claim} is selected", _cell(value, se)
    for name, chance in _over_claims(found):
        yield _OVER_CLAIMS[name], _cell(*chance)
    if has_drops:
        for claim, value, se in zip(environment.claims, *found.chances["dropped"], strict=True):
            yield f"{claim} is dropped at a look", _cell(value, se)
    yield from _at_looks(found, environment.claim_noun)
    duration = f"Duration in {time_units}" if time_units else "Duration"
    for name, title in zip(SIZES, ("Patients enrolled", "Patients screened", duration), strict=True):
        if name in found.sizes:
            yield f"{title}, mean", _cell(found.sizes[name], found.sizes[f"{name}_se"], scale=1)
            yield f"{title}, 90th percentile", _cell(found.sizes[f"{name}_p90"], scale=1)


def of_design(results: Results, case: Row) -> Table:
    """For one row of the summary."""
    experiment = results.experiments[case["experiment"]]
    environment = results.environment(case)
    by_name = results.scenarios(case)
    has_drops = any(found.effects is not None and found.chances["dropped"].value.any() for found in by_name.values())
    columns = [_MEASURE]
    rows: dict[int, Row] = {}
    for name, found in by_name.items():
        key = f"scenario {name}"
        columns.append(Column(name, key, "s"))
        for i, (title, cell) in enumerate(_cells(found, environment, experiment.time_units, has_drops)):
            note = _note_on_truth(found, i) if i < len(environment.claims) else None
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
