"""The table of scenarios: what each design does, unchanged, under each truth.

Its CSV file has a row for each claim. For reading, the scenarios stand side by side.
"""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._readers import csv_text
from ..plan import PlannedExperiment
from ..scenarios import scenario_in_words
from ..storage import Row
from ..summary.scenarios import SIZES, Chance, Characteristics
from .results import Results
from .sweep_tables import DESIGN, ENVIRONMENT, duration_title
from .table import Column, Table, noted

_OVER_CLAIMS = {
    "any": "Power for at least one that benefits",
    "all": "Power for all that benefit",
    "any_false": "Any false claim (family-wise error)",
    "any_selected": "Any claim at all",
    "any_in_part": "Any claim where only a part benefits",
}
_CLOSINGS = ("benefit", "futility", "harm")
_NO_BENEFIT = "It does not benefit there, so this is its type I error."
_FIRST_COLUMNS = ("scenario", "algorithm", "patients", "claim", "probability", "probability_se", "benefits")
_OF_POPULATIONS = ("effect", "share_benefiting", "dropped", "dropped_se")
_KEYS = ("environment", "horizon", "lambda")
_SIZE_COLUMNS = [f"{name}{ending}" for name in SIZES for ending in ("", "_se", "_p90")]


class Line(NamedTuple):
    """One scenario's cell in a row of the table."""

    title: str
    cell: str | None
    note: str | None = None


def benefits(found: Characteristics) -> np.ndarray:
    """[claim] the share of the trials in which it does. With random baselines, a risk difference can vary."""
    return np.asarray(1 - found.chances["null"].value)


def _over_claims(found: Characteristics) -> Iterator[tuple[str, Chance]]:
    for name in filter(found.chances.__contains__, _OVER_CLAIMS):
        is_undefined = name in ("any", "all", "any_in_part") and not benefits(found).any()
        yield name, Chance(math.nan, math.nan) if is_undefined else found.chances[name]


def _claim_rows(found: Characteristics, claims: list[str]) -> Iterator[Row]:
    selected = found.chances["selected"]
    for i, claim in enumerate(claims):
        row = {"claim": claim, "probability": selected.value[i], "probability_se": selected.se[i]}
        row["benefits"] = benefits(found)[i]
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


def mean_closings(found: Characteristics, look: int) -> Iterator[tuple[str, str, float]]:
    """Who stops, why, and the chance: a mean over the subpopulations that benefit, or over the others."""
    does_benefit = benefits(found) > 0.5
    at_look = {name: found.chances[name].value[:, look] for name in _CLOSINGS}
    closings = {"efficacy": at_look["benefit"], "futility or harm": at_look["futility"] + at_look["harm"]}
    for who, is_among in {"subgroup with benefit": does_benefit, "subgroup without benefit": ~does_benefit}.items():
        for reason, shares in closings.items():
            yield who, reason, shares[is_among].mean() if is_among.any() else math.nan


def has_drops(by_name: Mapping[str, Characteristics]) -> bool:
    return any(found.effects is not None and found.chances["dropped"].value.any() for found in by_name.values())


def look_lines(found: Characteristics, claims: Sequence[str], with_drops: bool) -> Iterator[Line]:
    if with_drops:
        for claim, value, se in zip(claims, *found.chances["dropped"], strict=True):
            yield Line(f"{claim} is dropped, or closed for harm", _cell(value, se))
    for look, count in enumerate(found.looks):
        title = f"At {count} {'events' if found.final_events else 'outcomes'}"
        if found.effects is None:  # populations are too unlike for a mean over them
            for who, reason, chance in mean_closings(found, look):
                yield Line(f"{title}, a {who} stops for {reason}", _cell(chance))
        end = found.chances["end"]
        yield Line(f"{title}, the whole trial stops", _cell(end.value[look], end.se[look]))


def _note_on_truth(found: Characteristics, claim: int) -> str | None:
    if not benefits(found)[claim]:
        return _NO_BENEFIT
    if found.effects is None or (helped := found.chances["helped"].value[claim]) == 1:
        return None
    return f"Only {100 * helped:.3g}% of this population benefits there."


def claim_lines(found: Characteristics, claims: Sequence[str]) -> Iterator[Line]:
    for i, (value, se) in enumerate(zip(*found.chances["selected"], strict=True)):
        yield Line(f"Benefit shown in {claims[i]}", _cell(value, se), _note_on_truth(found, i))


def overall_lines(found: Characteristics, names: Collection[str] = _OVER_CLAIMS) -> Iterator[Line]:
    return (Line(_OVER_CLAIMS[name], _cell(*chance)) for name, chance in _over_claims(found) if name in names)


def _size_lines(found: Characteristics, time_units: str | None) -> Iterator[Line]:
    for name, title in zip(SIZES, ("Patients enrolled", "Patients screened", duration_title(time_units)), strict=True):
        if name in found.sizes:
            yield Line(f"{title}, mean", _cell(found.sizes[name], found.sizes[f"{name}_se"], scale=1))
            yield Line(f"{title}, 90th percentile", _cell(found.sizes[f"{name}_p90"], scale=1))


def side_by_side(
    by_name: Mapping[str, Characteristics], lines: Callable[[Characteristics], Iterable[Line]], heading: str
) -> Table:
    """With a column for each scenario. `lines` gives the same titles for all."""
    columns = [Column(heading, "measure")]
    rows: dict[int, Row] = {}
    for name, found in by_name.items():
        key = f"scenario {name}"
        columns.append(Column(name, key, "s"))
        for i, line in enumerate(lines(found)):
            row = rows.get(i, {}) | {"measure": line.title, "patients": found.patients, key: line.cell}
            rows[i] = noted(row, key, line.note)
    return Table(columns, list(rows.values()))


def scenarios_in_words(experiment: PlannedExperiment) -> str:
    return " ".join(f"“{name}” has {scenario_in_words(parts)}." for name, parts in (experiment.scenarios or {}).items())


def _of_design(results: Results, case: Row) -> Table:
    """For one row of the summary."""
    experiment = results.experiments[case["experiment"]]
    claims = results.environment(case).claims
    by_name = results.scenarios(case)

    def lines(found: Characteristics) -> Iterator[Line]:
        yield from claim_lines(found, claims)
        yield from overall_lines(found)
        yield from look_lines(found, claims, has_drops(by_name))
        yield from _size_lines(found, experiment.time_units)

    return side_by_side(by_name, lines, "Measure")._replace(remarks=(scenarios_in_words(experiment),))


def scenarios(results: Results, experiment: str) -> Table:
    rows = []
    for case in results.rows(experiment):
        table = _of_design(results, case)
        keys = {key: case[key] for key in ("environment", "design", "design_warnings")}
        rows += [noted(keys | row, "design", case["design_warnings"]) for row in table.rows]
    return table._replace(columns=[ENVIRONMENT, DESIGN, Column("Patients", "patients", "d"), *table.columns], rows=rows)
