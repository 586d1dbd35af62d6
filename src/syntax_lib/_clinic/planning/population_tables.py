"""The tables that the planning report has only for `populations`."""

from statistics import NormalDist

from ..._study.assessment_record import DescribedSize
from ..._study.plan import PlannedEnvironment
from ..._study.report.results import Results
from ..._study.report.table import Column, Table, percent
from ..._study.scenarios import where_in_words
from ..._study.storage import Row


def _members(environment: PlannedEnvironment, name: str, members: list[str]) -> str:
    """As the user chose them. A population of `by_factor` is named FACTOR=LEVEL."""
    if len(members) == len(environment.labels):
        return "all"
    written = environment.settings.populations
    return where_in_words(written[name]) if isinstance(written, dict) else name.replace("=", " is ", 1)


def populations(results: Results, row: Row) -> Table | None:
    """With their true effects, if there are scenarios."""
    environment = results.environment(row)
    if not environment.populations:
        return None
    rows: list[Row] = []
    for name, population in environment.populations.items():
        members = _members(environment, name, population.members)
        rows.append({"name": name, "members": members, "count": len(population.members), "share": population.share})
    columns = [
        Column("Population", "name"),
        Column("Its subpopulations", "members"),
        Column("Number", "count", "d"),
        percent("Prevalence %", "share", ".3g", spread=""),
    ]
    for scenario, found in results.scenarios(row).items():
        if found.effects is not None:
            columns.append(Column(scenario, f"effect {scenario}", ".3g").under("True effect"))
            for shown, effect in zip(rows, found.effects, strict=True):
                shown[f"effect {scenario}"] = effect
    return Table(columns, rows)


def boundaries(size: DescribedSize) -> Table | None:
    if not size.boundaries:
        return None
    rows = [
        look.model_dump() | {"look": number, "p_value": NormalDist().cdf(-look.of_all)}
        for number, look in enumerate(size.boundaries, 1)
    ]
    of_all = "While none is confirmed"
    columns = [
        Column("Analysis", "look", "d"),
        Column("Events" if size.final_events else "Outcomes", "at", "d"),
        percent("Level spent so far, %", "spent", ".3g", spread=""),
        Column("Boundary on z", "of_all", ".2f").under(of_all),
        Column("Nominal one-sided p", "p_value", ".2g").under(of_all),
        Column("Boundary for the last one left", "of_last", ".2f"),
    ]
    return Table(columns, rows)
