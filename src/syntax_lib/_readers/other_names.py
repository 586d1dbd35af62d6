"""Columns that a trial's plan has named, which serve where a file lacks the standard ones."""

from collections.abc import Sequence
from typing import NamedTuple

from .columns import column_key, find_column
from .layout import Layout
from .roles import numbered_pre_columns
from .table import Table

_ROLES = ("patient", "subpopulation", "arm", "pre", "covariates", "outcome", "start", "event", "censored", "enrolled")


class OtherNames(NamedTuple):
    """Each choice of columns is tried in turn. A layout's own names and the standard ones come first."""

    subpopulation: Sequence[Sequence[str]] = ()
    outcome: Sequence[str] = ()
    pre: Sequence[str] = ()
    needs_all_pre: bool = False  # whether a file with only some is refused. If not, none is read.

    def left_open_by(self, layout: Layout) -> "OtherNames":
        """Without the roles that the layout fills, and the columns that it gives to any."""
        if layout.visit:  # a row is then no patient, so the plan's names do not describe it
            return OtherNames()
        taken = {column_key(name) for role in _ROLES if role != "subpopulation" for name in layout.names_for(role)}
        has_own_pre = layout.pre is not None or any(column_key(name) in taken for name in self.pre)
        return self._replace(
            subpopulation=() if layout.subpopulation else self.subpopulation,
            outcome=() if layout.outcome else [name for name in self.outcome if column_key(name) not in taken],
            pre=() if has_own_pre else self.pre,
        )

    def layouts(self, layout: Layout) -> list[Layout]:
        """Those whose columns a header may have, with the given one first."""
        return [
            layout.model_copy(update={"subpopulation": factors, "outcome": outcome})
            for factors in [layout.subpopulation, *map(list, self.subpopulation)]
            for outcome in [layout.outcome, *self.outcome]
        ]

    def found_in(self, table: Table, layout: Layout) -> Layout:
        def has(*names: str) -> bool:
            return all(find_column(name, table.cells) for name in names)

        found: dict[str, object] = {}
        if not has("subpopulation"):
            found["subpopulation"] = next((list(names) for names in self.subpopulation if has(*names)), None)
        if not has("outcome"):
            found["outcome"] = next(filter(has, self.outcome), None)
        if any(map(has, self.pre)) and not numbered_pre_columns(table):
            absent = [name for name in self.pre if not has(name)]
            if absent and self.needs_all_pre:
                raise table.header_error(f"the plan's pre-treatment column {absent[0]!r} is absent; add it, even empty")
            if not absent:
                found["pre"] = list(self.pre)
        return layout.model_copy(update={role: names for role, names in found.items() if names})
