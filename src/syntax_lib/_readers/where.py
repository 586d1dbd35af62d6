"""Choosing subpopulations by the levels of their factors, or by their labels."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, WithJsonSchema

from .._core.support.errors import InputError, suggest
from .._core.support.validation import Several, distinct, keyword
from .text import normalise, normalise_code

_LABEL = "subpopulation"  # every subpopulation has this factor


def _as_mapping(where: Any) -> Any:
    return where if isinstance(where, Mapping) else {_LABEL: where}


# The levels that are wanted, by factor. Labels may stand alone.
Where = Annotated[
    dict[str, Several[str]], BeforeValidator(_as_mapping), WithJsonSchema({"type": ["object", "array", "string"]})
]


def levels_for(labels: Sequence[str], level_of: Mapping[str, str]) -> list[str]:
    """One factor's level for each label. The factor may spell the labels otherwise, and have more of them."""
    by_label = {normalise(label): level for label, level in level_of.items()}
    return [by_label[normalise(label)] for label in labels]


def chosen_by(where: Where, labels: Sequence[str], factors: Mapping[str, Mapping[str, str]]) -> np.ndarray:
    """Marks the subpopulations that have a wanted level of every factor named. `factors` is a population's."""
    factors = {**factors, _LABEL: dict(zip(labels, labels, strict=True))}
    names = {keyword(normalise(name)): name for name in factors}
    is_chosen = np.ones(len(labels), dtype=bool)
    for given, wanted in where.items():
        name = names.get(keyword(normalise(given)))
        if name is None:
            raise InputError(f"{given!r} is no factor, which is a key or a column of text; {suggest(given, factors)}")
        is_chosen &= _has_level(name, levels_for(labels, factors[name]), wanted)
    if not is_chosen.any():
        raise InputError("no subpopulation has these levels together")
    return is_chosen


def _has_level(factor: str, levels: list[str], wanted: list[str]) -> np.ndarray:
    codes = list(map(normalise_code, levels))
    for level in wanted:
        if normalise_code(level) not in codes:
            problem = f"{level!r} is no known {factor}" if factor == _LABEL else f"{level!r} is no level of {factor}"
            raise InputError(f"{problem}; {suggest(level, distinct(levels))}")
    return np.isin(codes, list(map(normalise_code, wanted)))
