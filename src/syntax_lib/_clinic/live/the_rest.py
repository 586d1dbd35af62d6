"""What the rest of a confirmed population contributes, since one subgroup can carry the whole."""

from collections.abc import Sequence

import numpy as np

from ..._core.fits.sample_numpy import Estimate
from ..._core.model.claims import ClaimSet
from ..._core.support.errors import first_few
from ..._core.support.remarks import Remarks
from .population_fit import PopulationFit
from .population_results import Rest
from .significance import upper_tail
from .strata import Strata, interval_fields

_BEYOND_CHANCE = 1.645  # standard errors: a test of interaction at a two-sided 10%
IN_WORDS = (
    "Each row is a confirmed population without one of its subgroups, which did better than the rest. The subgroup "
    "may carry the whole if the rest show less than half of the whole's benefit, fall short of it by more than "
    f"{_BEYOND_CHANCE} standard errors, and would not pass a test of their own. These rows were picked by their "
    "results, and are corrected neither for that nor for any interim look."
)


def rest_of_confirmed(
    strata: Strata, claims: ClaimSet, confirmed: Sequence[bool], level: float, remarks: Remarks
) -> list[Rest]:
    """The subgroups are the other claims and the factors' levels. Warns of those that may carry a population."""
    members = claims.marks(strata.sample.size)
    fit = PopulationFit(strata, members)
    subgroups = _subgroups(strata, claims.labels, members)
    rows = []
    for c in np.flatnonzero(confirmed):
        inner = {name: marks for name, marks in subgroups.items() if _is_proper_part(marks, members[c])}
        of_claim = _rest_of(strata, fit, claims.labels[c], members[c], inner, level)
        if carriers := first_few(row.without for row in of_claim if row.carried):
            remarks.warn(
                f"a benefit is shown in {claims.labels[c]}, but a subgroup may carry it: {carriers}. The rest show "
                "less than half of the benefit, and would not pass a test of their own; report them beside the verdict"
            )
        rows += of_claim
    return rows


def _subgroups(strata: Strata, labels: Sequence[str], members: np.ndarray) -> dict[str, np.ndarray]:
    """Each set once, under its first name."""
    named = list(zip(labels, members, strict=True))
    for factor in strata.factors:
        named += zip((f"{factor.name}={level}" for level in factor.levels), factor.members, strict=True)
    first: dict[bytes, tuple[str, np.ndarray]] = {}
    for name, marks in named:
        first.setdefault(marks.tobytes(), (name, marks))
    return dict(first.values())


def _is_proper_part(part: np.ndarray, whole: np.ndarray) -> bool:
    return not (part & ~whole).any() and bool((whole & ~part).any())


def _rest_of(
    strata: Strata, fit: PopulationFit, label: str, whole: np.ndarray, inner: dict[str, np.ndarray], level: float
) -> list[Rest]:
    """Those of the least benefit come first."""
    if not inner:
        return []
    settings = strata.trial.settings

    def benefit(estimate: Estimate) -> float:
        return float(settings.sign * estimate.value - settings.minimum_effect)

    others = whole & ~np.array(list(inner.values()))
    found = fit.fitted(np.vstack([whole, others]))
    of_whole, *of_others = found.estimates
    rows = []
    for name, marks, estimate, z in zip(inner, others, of_others, found.z[1:], strict=True):
        if of_whole is None or estimate is None or benefit(estimate) >= benefit(of_whole):
            continue
        # The rest are part of the whole, so the variance of their difference is about the difference of theirs.
        chance = np.sqrt(max(estimate.std_error**2 - of_whole.std_error**2, 0))
        is_far_behind = benefit(of_whole) - benefit(estimate) > max(benefit(of_whole) / 2, _BEYOND_CHANCE * chance)
        row = Rest(
            population=label,
            **strata.count_fields(marks),
            **interval_fields(estimate),
            without=name,
            carried=bool(is_far_behind and upper_tail(z) > level),
        )
        rows.append(row)
    return sorted(rows, key=lambda row: settings.sign * (row.estimate or 0))
