"""The populations that a trial makes claims about. Each is a set of its subpopulations, and they may overlap."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Discriminator, Field, Tag, WithJsonSchema

from .._core.model.claims import ClaimSet
from .._core.support.errors import InputError
from .._core.support.validation import Word
from .text import categories, normalise
from .where import Where, chosen_by

EVERYONE = "everyone"
Factors = Mapping[str, Mapping[str, str]]  # as a `Population` has them


def _blank_is_everyone(where: Any) -> Any:
    return {} if where is None else where


_Named = Annotated[dict[str, Annotated[Where, BeforeValidator(_blank_is_everyone)]], Field(min_length=1)]
# The tags are blank, since pydantic would show them in the place of an error.
Populations = Annotated[
    Annotated[Word[Literal["by_factor"]], Tag("")] | Annotated[_Named, Tag(" ")],
    Discriminator(lambda value: "" if isinstance(value, str) else " "),
    WithJsonSchema({"type": ["string", "object"]}),
]


def by_factor(labels: Sequence[str], factors: Factors) -> dict[str, Where]:
    """Everyone, and each level of each factor that has several."""
    named: dict[str, Where] = {EVERYONE: {}}
    for factor, level_of in factors.items():
        by_label = {normalise(label): level for label, level in level_of.items()}
        levels, _ = categories([by_label[normalise(label)] for label in labels])
        if len(levels) > 1:
            named |= {f"{factor}={level}": {factor: [level]} for level in levels}
    return named


def claims_of(populations: Populations, labels: Sequence[str], factors: Factors) -> ClaimSet:
    if isinstance(populations, str):
        populations = by_factor(labels, factors)
        if len(populations) == 1:
            raise InputError(
                "populations: by_factor needs a table of subpopulations with columns of text, or a history"
            )
    members = []
    for name, where in populations.items():
        if not name.strip() or not name.isprintable():
            raise InputError(f"populations: {name!r} should be a name on one line")
        try:
            members.append(tuple(np.flatnonzero(chosen_by(where, labels, factors)).tolist()))
        except InputError as error:
            raise InputError(f"population {name!r}: {error}") from None
    return ClaimSet(tuple(populations), tuple(members))
