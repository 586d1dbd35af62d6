"""Writing a run's tables."""

from collections.abc import Callable

from . import paper_tables, sweep_tables
from .catalogue import Artifact
from .results import Results
from .table import Table

MAKERS: dict[str, Callable[..., Table]] = {
    "paper": paper_tables.paper,
    "reproduction": paper_tables.reproduction,
    "claims": paper_tables.claims,
    "plus": paper_tables.plus,
    "rates": sweep_tables.rates,
    "comparison": sweep_tables.comparison,
    "measures": sweep_tables.measures,
    "sample_size": sweep_tables.sample_size,
    "calibration": sweep_tables.calibration,
}
_TERMINAL_ROWS = 30


def _make(results: Results, artifact: Artifact) -> Table:
    return MAKERS[artifact.maker](results, **artifact.arguments)


def write_tables(results: Results) -> None:
    for artifact in results.artifacts("tables"):
        _make(results, artifact).save(results.folder, artifact)


def headline(results: Results) -> str:
    """The run's first table for the terminal, and the one that answers a planner or adds SYNTAX+."""
    first, *others = results.artifacts("tables")
    parts = []
    for artifact in [first, *[other for other in others if other.maker in ("plus", "sample_size")][:1]]:
        table = _make(results, artifact)
        rest = f"\n... and {len(table.rows) - _TERMINAL_ROWS} more rows" * (len(table.rows) > _TERMINAL_ROWS)
        parts.append(f"{artifact.caption}\n\n{Table(table.columns, table.rows[:_TERMINAL_ROWS]).text()}{rest}")
    return "\n\n".join(parts)
