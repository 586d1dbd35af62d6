"""The names under which a trial's files may have the columns that its plan names."""

from ..._core.support.remarks import Remarks
from ..._core.support.validation import distinct
from ..._readers import Layout, Patients
from ..._readers.columns import column_key, find_column
from ..._readers.other_names import OtherNames
from .design_file import DesignFile


def planned_outcome_names(design: DesignFile) -> list[str]:
    """Its column in the plan's history, and the endpoint's name."""
    names = [design.columns and design.columns.outcome, design.names and design.names.endpoint]
    return list(distinct(name for name in names if name and name != "outcome"))


def planned_columns(design: DesignFile, has_subgroups: bool) -> OtherNames:
    """A file of a trial that `has_subgroups` needs a column for them, so another name can do no harm."""
    choices = [["subgroup"], list(design.factors)] if has_subgroups else []
    return OtherNames(
        subpopulation=[names for names in choices if names],
        outcome=planned_outcome_names(design),
        pre=design.columns.pre if design.columns else (),
    )


def check_coding(design: DesignFile, layout: Layout, log: Patients, remarks: Remarks) -> None:
    """The design file keeps a binary column's name, but not which of its values the plan counted as 1."""
    is_standard = find_column("outcome", [column_key(log.outcome_name)])
    if design.outcome.is_binary and not (is_standard or layout.outcome or layout.response):
        remarks.warn(
            f"in column {log.outcome_name!r}, 1 or yes counts as 1. Check that the plan counted the same, and say so "
            "with `response` in a layout"
        )
