"""The config's schema and reference, from its model.

`python -m syntax_lib._study.config.reference config` writes both.
"""

import sys
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from pydantic.fields import FieldInfo

from ..._core.designs import BUILT_IN
from ..._core.designs.loading import load_design
from ..._core.environments.settings import PAPER_ENVIRONMENTS
from ..._core.model.limits import (
    MAX_CHECKPOINTS,
    MAX_FEATURES,
    MAX_HORIZON,
    MAX_PERIODS,
    MAX_SUBPOPULATIONS,
    MAX_TRIALS,
)
from ..._core.protocol import Blocks, Calibration, Conduct, Interim
from ..._core.support.validation import Model
from ..._readers.environments.entry import EnvironmentEntry, History, Panel
from ..._readers.yaml_files import MAX_CONFIG_BYTES
from ..scenarios import Effect, Target
from ..storage import write_json, write_text
from .model import MAX_POINTS, MAX_SEEDS, MAX_SHARDS, Config, DesignEntry, Experiment, Figures

_INTRODUCTION = """# Config reference

`python -m syntax_lib._study.config.reference config` generates this page and `schema.json`.
[Sweeps](../docs/researchers/sweeps.md) shows how to use the keys, and the [glossary](../docs/glossary.md) defines the
terms. A single value stands for a list of one, and the paths of inputs start from the config file. A key such as
`interim.at` is written `interim: {at: ...}`.
"""
# The keys that hold a small mapping, whose own keys follow them in the table after this prefix.
_NESTED: dict[str, tuple[str, type[Model]]] = {
    "figures": ("figures.", Figures),
    "algorithms": ("algorithms.", DesignEntry),
    "threshold": ("threshold.", Calibration),
    "scenarios": ("scenarios.NAME.", Effect),
    "target": ("target.", Target),
    "interim": ("interim.", Interim),
    "blocks": ("blocks.", Blocks),
}
_ABOUT_LAYOUTS = "With `sheet`, `where` and `missing`, these describe a `history`, or the patients of a real trial."
_OF_ANY_TABLE = ("file", "sheet", "where", "missing")  # the keys that a history and a panel share
_OTHER_AXES = {("Experiment", "threshold"), ("Calibration", "level")}  # beside every setting of an environment
_LIMITS = {
    "Subpopulations": MAX_SUBPOPULATIONS,
    "Periods": MAX_PERIODS,
    "Features, and factors": MAX_FEATURES,
    "Horizon": MAX_HORIZON,
    "Points on a curve": MAX_CHECKPOINTS,
    "Trials for each seed": MAX_TRIALS,
    "Seeds": MAX_SEEDS,
    "Combinations of one environment's or one design's lists": MAX_POINTS,
    "Shards": MAX_SHARDS,
    "Bytes in a config file": MAX_CONFIG_BYTES,
}


def schema() -> dict[str, Any]:
    """For editors. An axis may be a list, and a list may be its single item."""
    whole = Config.model_json_schema()
    for model, definition in whole["$defs"].items():
        rules = definition["properties"]
        for key, rule in rules.items():
            is_axis = model == "EnvironmentEntry" or (model, key) in _OTHER_AXES
            other_form = {"type": "array", "items": rule} if is_axis else rule.get("items")
            if other_form:
                rules[key] = {"description": rule.get("description", ""), "anyOf": [rule, other_form]}
    return whole


def _as_yaml(value: Any) -> str:
    if value is None:
        return "null"
    if isinstance(value, list):
        return f"[{', '.join(map(_as_yaml, value))}]"
    return f"{value:g}" if isinstance(value, float) else str(value).lower()


def _pairs(settings: dict[str, Any]) -> str:
    return ", ".join(f"`{key}: {_as_yaml(value)}`" for key, value in settings.items())


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    if field.default_factory or field.default in (None, [], {}):
        return ""
    return f"`{_as_yaml(field.default)}`"


def _key_rows(model: type[Model], keys: Iterable[str], prefix: str = "") -> Iterator[list[str]]:
    rules = model.model_json_schema()["properties"]
    for key in keys:
        field = model.model_fields[key]
        meaning = " ".join(str(field.description).split())
        if "enum" in rules[key]:
            choices = ", ".join(f"`{word}`" for word in rules[key]["enum"])
            meaning += f" One of {choices}."
        yield [f"`{prefix}{key}`", _default(field), meaning]
        if key in _NESTED:
            inner_prefix, inner = _NESTED[key]
            yield from _key_rows(inner, inner.model_fields, inner_prefix)


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(cells)} |\n" for cells in lines)


def _keys(model: type[Model], only: Collection[str] = (), without: Collection[str] = ()) -> str:
    keys = [key for key in only or model.model_fields if key not in without]
    return _table(["Key", "Default", "Meaning"], _key_rows(model, keys))


def reference() -> str:
    environments = [[f"`{name}`", _pairs(settings) or "The defaults"] for name, settings in PAPER_ENVIRONMENTS.items()]
    designs = [
        [f"`{design.name}`", design.description, _pairs(design.parameters)] for design in map(load_design, BUILT_IN)
    ]
    limits = [[what, f"{limit:,}"] for what, limit in _LIMITS.items()]
    sections = {
        "## Top level": _keys(Config),
        "## An experiment": _keys(Experiment),
        "## An environment": "A list on any of these keys but `populations` is an axis of the sweep.\n",
        "### The trial": _keys(EnvironmentEntry, only=Conduct.model_fields),
        "### The world": _keys(EnvironmentEntry, without=Conduct.model_fields),
        "### A history or a panel": _keys(History, only=_OF_ANY_TABLE),
        "### A layout": f"{_ABOUT_LAYOUTS}\n\n{_keys(History, without=_OF_ANY_TABLE)}",
        "### A panel": _keys(Panel, without=_OF_ANY_TABLE),
        "## Built-in environments": _table(["Name", "Settings"], environments),
        "## Built-in designs": _table(["Name", "What it does", "Parameters"], designs),
        "## Limits": _table(["What", "At most"], limits),
    }
    return "\n".join([_INTRODUCTION, *(f"{heading}\n\n{body}" for heading, body in sections.items())])


if __name__ == "__main__":
    write_json(Path(sys.argv[1], "schema.json"), schema())
    write_text(Path(sys.argv[1], "README.md"), reference())
