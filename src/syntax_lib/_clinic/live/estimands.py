"""What a real trial's claims are about: the populations of its design file, and the prevalences that weight them."""

import numpy as np

from ..._core.model.claims import ClaimSet
from ..._core.support.errors import InputError, first_few
from ..._core.support.remarks import Remarks
from ..._readers import Population
from ..._readers.populations import claims_of
from .design_file import DesignFile

_SAME_PREVALENCE = 1e-3  # relatively


def claims_in(settings: DesignFile, table: Population) -> ClaimSet:
    """Their members are positions in the table."""
    if settings.populations is None:
        return ClaimSet.one_for_each(table.labels)
    return claims_of(settings.populations, table.labels, table.factors)


def by_label(claims: ClaimSet, labels: tuple[str, ...]) -> dict[str, dict[str, list[str]]]:
    """As `populations` that need no factors."""
    members = ([labels[i] for i in positions] for positions in claims.members)
    return {name: {"subpopulation": listed} for name, listed in zip(claims.labels, members, strict=True)}


def weights_of(
    settings: DesignFile, table: Population, has_table: bool, claims: ClaimSet, remarks: Remarks
) -> np.ndarray:
    """[K] the design file's prevalences, or else the table's. They define the effects, so nothing stands in."""
    of_table = table.prevalence if has_table else None
    planned = {table.index(group.label): group.prevalence for group in settings.subpopulations}
    if all(share is None for share in planned.values()):
        if of_table is None:
            raise InputError(
                "a population's effect is the mean of its subgroups' effects, weighted by prevalence. Give the "
                "table of subgroups a column `prevalence`; the log's own shares cannot stand in for it"
            )
        weights = of_table
    else:
        if unknown := first_few(table.labels[i] for i in np.unique(claims.flat[0]) if planned.get(i) is None):
            raise InputError(f"the design file has no prevalence for {unknown}, which its populations need")
        weights = np.array([planned.get(i) or 0.0 for i in range(len(table.labels))])
        if of_table is not None and not _are_proportional(weights[list(planned)], of_table[list(planned)]):
            remarks.warn("the table's prevalences are not the design file's, which define the effects and are used")
    if (weights < 0).any():
        raise InputError(f"subgroup {table.labels[weights.argmin()]!r} has a negative prevalence")
    if not (shares := claims.total(weights)).all():
        raise InputError(f"population {claims.labels[shares.argmin()]!r} has a prevalence of 0")
    return np.asarray(weights / weights.sum())


def _are_proportional(one: np.ndarray, other: np.ndarray) -> bool:
    return np.allclose(one * other.sum(), other * one.sum(), rtol=_SAME_PREVALENCE, atol=0)
