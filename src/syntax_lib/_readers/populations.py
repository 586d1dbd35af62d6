"""The populations that a trial makes claims about. Each is a set of its subpopulations, and they may overlap."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Discriminator, Field, Tag, ValidationError, WithJsonSchema

from .._core.model.claims import ClaimSet
from .._core.support.errors import InputError
from .._core.support.validation import Model, Word, describe, keyword, validated
from .text import categories
from .where import Where, chosen_by, levels_for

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
PopulationsSource = str | os.PathLike[str] | Mapping[str, Any]


def by_factor(labels: Sequence[str], factors: Factors) -> dict[str, Where]:
    """Everyone, and each level of each factor that has several."""
    named: dict[str, Where] = {EVERYONE: {}}
    for factor, level_of in factors.items():
        levels, _ = categories(levels_for(labels, level_of))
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


class _Argument(Model):
    populations: Populations


def read_claims(source: PopulationsSource, labels: Sequence[str], factors: Factors) -> ClaimSet:
    """From `by_factor`, a mapping, or a YAML file of one. The file may have it under the key `populations`."""
    if isinstance(source, str) and keyword(source) == "by_factor":
        source = by_factor(labels, factors)
        if len(source) == 1:
            raise InputError(
                "populations: by_factor needs a factor with several levels. Name the factors' columns as the "
                "`subpopulation`, or give a table of subpopulations that has them as text"
            )
    if not isinstance(source, str | os.PathLike):
        return claims_of(validated(_Argument, {"populations": source}).populations, labels, factors)
    if not os.path.exists(source):
        raise InputError(f"populations: {os.fspath(source)!r} is neither by_factor nor a file")
    populations = _from_file(Path(source))
    try:
        return claims_of(populations, labels, factors)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _from_file(path: Path) -> Populations:
    from .yaml_files import Layers  # only those who have such a file wait for the YAML parser

    file = Layers()
    file.add_file(path)
    has_key = list(file.data) == ["populations"]
    try:
        argument = _Argument.model_validate(file.data if has_key else {"populations": file.data})
    except ValidationError as error:
        for place, cause in describe(error, _Argument):
            file.report(place if has_key else place[1:], cause)
    if file.mistakes:
        raise InputError("\n".join(file.mistakes))
    return argument.populations
