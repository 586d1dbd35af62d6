"""Gives a plug-in that defines `restrict(look, parameters)` the form of `enrichment`, with that as its rule."""

import inspect
from types import SimpleNamespace
from typing import Any

import numpy as np

from ...plugins.plugin import Plugin
from ...protocol import Protocol
from .. import enrichment
from ..looking import checked_spending
from .rules import Look

_OF_OUR_RULE = {"keep_within": None, "futility": None}


def as_enrichment(plugin: Plugin) -> SimpleNamespace:
    try:
        inspect.signature(plugin.module.restrict).bind("look", "parameters")
    except TypeError:
        raise plugin.error("restrict() must take (look, parameters)") from None

    def with_our_rule_off(parameters: Any) -> SimpleNamespace:
        return SimpleNamespace(**vars(parameters) | _OF_OUR_RULE)

    def setup(protocol: Protocol, parameters: Any) -> dict[str, Any]:
        checked_spending(parameters)  # `looks: auto` goes by our own rule's parameters, so it is refused here

        def rule(look: Look) -> np.ndarray:
            returned = plugin.call("restrict", look, parameters)
            shape = look.is_open.shape[1:] if np.ndim(returned) == 1 else look.is_open.shape
            is_kept = plugin.array("what restrict() returns", returned, shape)
            if not np.isin(is_kept, (0, 1)).all():
                raise plugin.error("restrict() must return True or False for each population")
            return is_kept > 0

        return enrichment.setup(protocol, with_our_rule_off(parameters)) | {"rule": rule}

    def rules(protocol: Protocol, parameters: Any) -> list[str]:
        restricting = f"After an interim look, {plugin.name} says which populations to recruit from."
        return enrichment.rules(protocol, parameters, f"{restricting} {enrichment.DROPPING}")

    defaults = {"looks": 2, "spending": enrichment.PARAMETERS["spending"]}
    own = {
        "__doc__": plugin.module.__doc__ or enrichment.__doc__,
        "TITLE": getattr(plugin.module, "TITLE", plugin.name),
        "PARAMETERS": defaults | getattr(plugin.module, "PARAMETERS", {}),
        "setup": setup,
        "rules": rules,
    }
    return SimpleNamespace(**vars(enrichment) | own)
