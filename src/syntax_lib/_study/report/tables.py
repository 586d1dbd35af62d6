"""Writing a run's tables, to their files and for the terminal."""

from collections.abc import Callable, Sequence
from pathlib import Path

from ..._core.support.validation import distinct
from ..plan import Artifact
from ..storage import Row, write_text
from . import paper_tables, scenario_table, sweep_tables
from .formulas import converted
from .latex_table import latex
from .pages import render
from .results import Results
from .rows import grouped
from .table import Table, markdown_text, without_note

_OF_EXPERIMENT: dict[str, Callable[[Results, str], Table]] = {
    "rates": sweep_tables.rates,
    "comparison": sweep_tables.comparison,
    "measures": sweep_tables.measures,
    "metrics": sweep_tables.metrics,
    "size": sweep_tables.size,
    "sample_size": sweep_tables.sample_size,
    "scenarios": scenario_table.scenarios,
    "roc": sweep_tables.roc,
    "calibration": sweep_tables.calibration,
}
_ANSWERS = ("plus", "sample_size", "metrics", "roc")  # the tables that answer a question that the config asks
_IN_NO_REPORT = ("metrics", "roc")
_TERMINAL_ROWS = 30
_PAGE = Path(__file__).with_name("table_page.html")


def make_table(results: Results, artifact: Artifact) -> Table:
    subject = artifact.subject
    match artifact.maker:
        case "paper":
            return paper_tables.paper(results, subject.environments)
        case "reproduction":
            return paper_tables.reproduction(results)
        case "claims":
            return paper_tables.claims(results, subject.lambda_experiment)
        case "plus":
            return paper_tables.plus(results, subject.environments)
        case maker:
            return _OF_EXPERIMENT[maker](results, subject.experiment)


def _with_environment_labels(results: Results, table: Table) -> Table:
    def labelled(row: Row) -> Row:
        if "environment" not in row:
            return row
        return row | {"environment": results.names.environment(row["environment"])}

    return table._replace(rows=list(map(labelled, table.rows)))


def save_table(results: Results, artifact: Artifact, table: Table) -> None:
    table = _with_environment_labels(results, table)
    shown = table.for_reading()
    forms = {
        ".html": render(_PAGE, artifact=artifact, table=shown),
        ".md": f"{markdown_text(artifact.caption)}\n\n{shown.markdown()}\n",
        ".csv": table.csv(),
        ".tex": latex(shown, artifact.caption),
    }
    if artifact.maker == "scenarios":
        forms[".csv"] = scenario_table.scenarios_csv(results, artifact.subject.experiment)
    for file in artifact.files:
        write_text(results.folder / file, forms[Path(file).suffix])


def write_tables(results: Results) -> None:
    for artifact in results.artifacts("tables"):
        save_table(results, artifact, make_table(results, artifact))


def headline(results: Results) -> str:
    """For the terminal: the first table, the first that answers a question, and the warnings.

    It leaves out what a simulation report covers, and so may be empty.
    """
    planned = {report.subject.experiment for report in results.artifacts("protocols")}
    tables = results.artifacts("tables")
    unreported = [table for table in tables if table.subject.experiment not in planned]
    others = [table for table in tables if table in unreported[1:] or table.maker in _IN_NO_REPORT]
    answers = [table for table in others if table.maker in _ANSWERS]
    scenarios = [table for table in others if table.maker == "scenarios"]
    shown = [*unreported[:1], *answers[:1], *scenarios[:1]]
    shown.sort(key=lambda artifact: artifact.maker != "sample_size")  # a target's answer leads
    parts = [_in_terminal(results, artifact) for artifact in shown]
    if warnings := _warnings(results, [name for name in results.experiments if name not in planned]):
        parts.append(
            "\n".join(warnings[:_TERMINAL_ROWS]) + _more(len(warnings), "in summary.csv, under design_warnings")
        )
    return converted("\n\n".join(parts))


def _in_terminal(results: Results, artifact: Artifact) -> str:
    table = _with_environment_labels(results, make_table(results, artifact)).for_reading()
    # A design's warnings are listed once, after the tables.
    rows = [without_note(row, "design", row.get("design_warnings")) for row in table.rows[:_TERMINAL_ROWS]]
    return f"{artifact.caption}\n\n{table._replace(rows=rows).text()}{_more(len(table.rows), 'rows')}"


def _warnings(results: Results, experiments: Sequence[str]) -> list[str]:
    warned = [row for name in experiments for row in results.rows(name) if row["design_warnings"]]
    lines = []
    for (design, warning), rows in grouped(warned, lambda row: (row["design"], row["design_warnings"])).items():
        first, *others = distinct(row["environment"] for row in rows)
        place = results.names.environment(first)
        if others:
            place += f" and {len(others)} more"
        lines.append(f"Warning: {design} in {place}: {warning}")
    return lines


def _more(count: int, what: str) -> str:
    if count <= _TERMINAL_ROWS:
        return ""
    return f"\n... and {count - _TERMINAL_ROWS} more {what}"
