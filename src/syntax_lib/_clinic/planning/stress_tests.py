"""The designs' stress tests, for the terminal and for the planning report."""

from ..._core.simulation.records import StressTest
from ..._core.support.validation import distinct
from ..._study.report.results import Results
from ..._study.report.table import Column, Table
from ..._study.storage import Row
from .protocol_tables import at_planned_size

_RATES = {True: "family-wise error rate", False: "pooled FPR"}


def _rate(test: StressTest, control: str) -> str:
    """The worst subpopulation's rate is the largest of many noisy ones, so the pooled rate stands in for it."""
    if test.rates is None:
        return "does not apply"
    measure = "family_wise" if control == "family_wise" else "false_positive_rate"
    return f"{100 * test.rates.rate(measure):.1f} ({100 * test.rates.se(measure):.1f})"


def stress_tests(results: Results, rows: list[Row]) -> tuple[str, Table] | None:
    """A caption and a table, with a row for each design that has a level. None if no design has one."""
    tested = [(row, tests) for row in rows if (tests := at_planned_size(results, row).stress_tests)]
    if not tested:
        return None
    shown = [
        {"design": row["design"], "level": 100 * row["error_level"]}
        | {test.scenario: _rate(test, row["error_control"]) for test in tests}
        for row, tests in tested
    ]
    rates = {row["design"]: _RATES[row["error_control"] == "family_wise"] for row, _ in tested}
    rate, *others = distinct(rates.values())
    if others:
        rate = "rate in the last column,"
        shown = [row | {"rate": rates[row["design"]]} for row in shown]
    _, tests = tested[0]
    worlds = " ".join(f"In “{test.scenario}”, {test.where}." for test in tests)
    caption = (
        f"Stress tests, which bar no design: the {rate} in percent at each planned size, when every mean effect is on "
        f"the boundary. {worlds}"
    )
    columns = [Column("Design", "design"), Column("Level", "level", ".3g")]
    columns += [Column(test.scenario.capitalize(), test.scenario, "s") for test in tests]
    if others:
        columns.append(Column("Rate", "rate"))
    return caption, Table(columns, shown)
