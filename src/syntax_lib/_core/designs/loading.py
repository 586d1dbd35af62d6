"""A design by name, from a file or from an object, with its declarations and parameters checked."""

import inspect
import math
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..estimators import ESTIMATORS, public_estimators
from ..lanes.jit import Kernel
from ..outcomes import OUTCOME_TYPES
from ..plugins.plugin import Plugin
from ..support.errors import InputError, suggest
from ..support.validation import keyword, plain
from . import BUILT_IN
from .calibrated_parameter import read_calibrated_parameter
from .design import PROTOCOL_FUNCTIONS, TRIAL_FUNCTIONS, Design
from .enriching.plugin import as_enrichment
from .short_form import as_full_form

_FUNCTIONS = PROTOCOL_FUNCTIONS | TRIAL_FUNCTIONS


def load_design(entry: Any, axes: tuple[str, ...] = ()) -> Design:
    """`entry` is a built-in name, a .py file, an object, or a mapping of one as `design`, with `parameters`."""
    parameters: Any = {}
    if isinstance(entry, Mapping):
        if "design" not in entry or set(entry) - {"design", "parameters"}:
            raise InputError("an algorithm given as a mapping has the key design, and at most parameters besides")
        parameters = entry.get("parameters") or {}
        entry = entry["design"]
    if isinstance(entry, str | os.PathLike) and not str(entry).endswith(".py"):
        name = builtin_name(str(entry))
        design = _read(name, BUILT_IN[name], plugin=None, built_in=name)
    else:
        design = _from_plugin(Plugin(entry))
    return replace(with_parameters(design, parameters), axes=axes)


def builtin_name(name: str) -> str:
    if keyword(name) not in BUILT_IN:
        raise InputError(f"unknown algorithm {name!r}; {suggest(keyword(name), BUILT_IN)}")
    return str(keyword(name))


def _read(name: str, source: Any, plugin: Plugin | None, built_in: str | None = None) -> Design:
    """What `source` defines, and the defaults for the rest."""

    def declared(key: str, default: Any) -> Any:
        return getattr(source, key, default)

    functions: dict[str, Any] = {key: declared(key, None) for key in _FUNCTIONS}
    functions = {key: function if callable(function) else None for key, function in functions.items()}
    allocates = functions["allocate"] is not None
    decides = functions["decide"] is not None
    estimates = functions["estimate"] is not None
    estimator_name = declared("ESTIMATOR", None) or (None if estimates else "naive")
    is_synthetic = estimator_name is not None and ESTIMATORS[estimator_name].is_synthetic
    is_randomised = bool(declared("RANDOMISED", False))
    # Our estimators know a rate's variance; a design's own may not.
    outcomes = declared("OUTCOMES", ("continuous",) if estimates else ("continuous", "binary"))
    return Design(
        name=name,
        plugin=plugin,
        built_in=built_in,
        is_short_form=plugin is not None and not built_in and source is not plugin.module,
        docstring=source.__doc__ or "",
        **functions,
        plain_title=declared("TITLE", name),
        defaults=declared("PARAMETERS", {}),
        estimator_name=estimator_name,
        outcomes=(outcomes,) if isinstance(outcomes, str) else tuple(outcomes),
        uses_lambda=is_synthetic or bool(declared("USES_LAMBDA", False)),
        uses_horizon=bool(declared("USES_HORIZON", decides or functions["setup"] is not None)),
        is_randomised=is_randomised,
        warm_start=allocates and not is_randomised and bool(declared("WARM_START", True)),
        keeps_ratio=bool(declared("KEEPS_RATIO", is_randomised or not allocates)),
        closes=decides and bool(declared("CLOSES", True)),
        reads_estimates=_readers_of_estimates(declared("READS_ESTIMATES", True)),
        separates=bool(declared("SEPARATE_VARIANCES", False)),
        uses_blocks=not is_randomised and bool(declared("BLOCKS", not allocates)),
        checks_indices=bool(declared("CHECKED", not built_in)),
        calibrated_parameter=read_calibrated_parameter(plugin) if plugin and not built_in else None,
        is_exact=plugin is None and bool(declared("EXACT", False)),
        draws_cells=bool(declared("DRAWS", False)),
        uses_events=bool(built_in and declared("EVENTS", not allocates)),
        may_bind=not built_in or bool(declared("BINDING", True)),
        combines_stages=bool(built_in and declared("COMBINES_STAGES", False)),
    )


def _readers_of_estimates(declared: Any) -> tuple[str, ...]:
    """From a truth value, or from the names."""
    both = ("allocate", "decide")
    if isinstance(declared, tuple | list | str):
        return tuple(name for name in both if name in declared)
    return both if declared else ()


def _from_plugin(plugin: Plugin) -> Design:
    if plugin.path and keyword(plugin.name) in BUILT_IN:
        raise plugin.error("has the name of a built-in design; rename the file")
    outcomes = getattr(plugin.module, "OUTCOMES", "continuous")
    if not (isinstance(outcomes, tuple | list | set) and outcomes):
        outcomes = [outcomes]
    for outcome in outcomes:
        if outcome not in list(OUTCOME_TYPES):  # a list, since a wrong entry need not be hashable
            raise plugin.error(f"has {outcome!r} in OUTCOMES; {suggest(str(outcome), OUTCOME_TYPES)}")
    if plugin.defines("recruit"):
        return _read(plugin.name, as_full_form(plugin), plugin)
    if not isinstance(getattr(plugin.module, "PARAMETERS", {}), dict):
        raise plugin.error("PARAMETERS must be a dict of names and defaults")
    if not (plugin.defines("allocate") or plugin.defines("decide")):
        if plugin.defines("restrict"):
            return _read(plugin.name, as_enrichment(plugin), plugin, built_in="enrichment")
        raise plugin.error("has no function recruit(), allocate() or decide(), so it is no design")
    estimator = getattr(plugin.module, "ESTIMATOR", None)
    if estimator and estimator not in public_estimators():
        raise plugin.error(f"has an unknown ESTIMATOR; {suggest(str(estimator), public_estimators())}")
    pools = estimator and not ESTIMATORS[estimator].separate_methods and not plugin.defines("estimate")
    if pools and getattr(plugin.module, "SEPARATE_VARIANCES", False):
        raise plugin.error(f"sets SEPARATE_VARIANCES, but the {estimator} estimator pools them; use naive or ancova")
    for name in filter(plugin.defines, _FUNCTIONS):
        _check_function(plugin, name)
    return _read(plugin.name, plugin.module, plugin)


def _check_function(plugin: Plugin, name: str) -> None:
    function = getattr(plugin.module, name)
    try:
        inspect.signature(function).bind(*_FUNCTIONS[name])
    except TypeError:
        raise plugin.error(f"{name}() must take ({', '.join(_FUNCTIONS[name])})") from None
    if isinstance(function, Kernel) and name in PROTOCOL_FUNCTIONS:
        raise plugin.error(f"{name}() runs once, in Python, so it cannot be @compiled")


def with_parameters(design: Design, given: Any) -> Design:
    if not isinstance(given, Mapping):
        raise design.error("parameters should be a mapping of names to values")
    checked = {name: _checked_parameter(design, name, written) for name, written in given.items()}
    return replace(design, parameters=design.defaults | checked, given=tuple(checked))


def _checked_parameter(design: Design, name: str, written: Any) -> Any:
    if name not in design.defaults:
        known = suggest(str(name), design.defaults) if design.defaults else "it declares none in PARAMETERS"
        raise design.error(f"has no parameter {name!r}; {known}")
    value = as_parameter(written)
    default = design.defaults[name]
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if not isinstance(value, int | float | str | None) or (isinstance(value, float) and not math.isfinite(value)):
        raise design.error(f"parameter {name} should be one finite number, word or truth value, not {written!r}")
    if isinstance(default, bool) and not isinstance(value, bool):
        raise design.error(f"parameter {name} should be true or false, not {written!r}")
    # Only a `setup` can make sense of a word in place of a number.
    if type(default) in (int, float) and not is_number and not design.setup:
        raise design.error(f"parameter {name} should be a number, not {written!r}")
    return float(value or 0) if is_number and isinstance(default, float) else value


def as_parameter(value: Any) -> Any:
    """A number, a truth value or None, if it reads as one."""
    value = plain(value.item() if isinstance(value, np.generic) else value)
    return None if isinstance(value, str) and keyword(value) in ("null", "none") else value
