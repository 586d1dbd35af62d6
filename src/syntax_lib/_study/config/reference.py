"""The config's schema and reference, from its model.

`python -m syntax_lib._study.config.reference config` writes both.
"""

import sys
from collections.abc import Iterable, Sequence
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
from ..._core.protocol import Blocks, Calibration, Interim
from ..._core.support.validation import Model
from ..._readers.environments.entry import EnvironmentEntry, History, Panel
from ..._readers.yaml_files import MAX_CONFIG_BYTES
from ..scenarios import Effect, Target
from ..storage import write_json, write_text
from .model import MAX_POINTS, MAX_SEEDS, MAX_SHARDS, Config, DesignEntry, Experiment, Figures

_SECTIONS: dict[str, type[Model]] = {
    "Top level": Config,
    "The size of `figures`": Figures,
    "An experiment": Experiment,
    "A design with parameters": DesignEntry,
    "A scenario": Effect,
    "A `target`": Target,
    "A calibrated `threshold`": Calibration,
    "An environment": EnvironmentEntry,
    "`interim` looks": Interim,
    "`blocks`": Blocks,
    "A `panel`": Panel,
    "A `history`": History,
}
_INTRODUCTION = (
    "# Config reference\n\n"
    "`python -m syntax_lib._study.config.reference config` generates this page and `schema.json` "
    "from the config model.\n"
    "[Sweeps](../docs/sweeps.md) shows how to use the keys. A single value stands for a list of one, and a list "
    "on any environment setting is a further axis of the sweep.\n"
)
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


def _key_rows(model: type[Model]) -> list[list[str]]:
    rules = model.model_json_schema()["properties"]
    rows = []
    for key, field in model.model_fields.items():
        meaning = " ".join(str(field.description).split())
        if "enum" in rules[key]:
            choices = ", ".join(f"`{word}`" for word in rules[key]["enum"])
            meaning += f" One of {choices}."
        rows.append([f"`{key}`", _default(field), meaning])
    return rows


def _section(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return f"## {title}\n\n" + "".join(f"| {' | '.join(cells)} |\n" for cells in lines)


def reference() -> str:
    keys = [_section(title, ["Key", "Default", "Meaning"], _key_rows(model)) for title, model in _SECTIONS.items()]
    environments = [[f"`{name}`", _pairs(settings) or "The defaults"] for name, settings in PAPER_ENVIRONMENTS.items()]
    designs = [
        [f"`{design.name}`", design.description, _pairs(design.parameters)] for design in map(load_design, BUILT_IN)
    ]
    limits = [[what, f"{limit:,}"] for what, limit in _LIMITS.items()]
    sections = [
        _INTRODUCTION,
        *keys,
        _section("Built-in environments", ["Name", "Settings"], environments),
        _section("Built-in designs", ["Name", "What it does", "Parameters"], designs),
        _section("Limits", ["What", "At most"], limits),
    ]
    return "\n".join(sections)


if __name__ == "__main__":
    write_json(Path(sys.argv[1], "schema.json"), schema())
    write_text(Path(sys.argv[1], "README.md"), reference())
