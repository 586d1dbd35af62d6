"""SYNTAX+ for a calibrated threshold: it recruits where a benefit is nearly shown, and soon leaves the rest."""

from statistics import NormalDist
from typing import Any

from ..protocol import Protocol
from ..support.validation import keyword
from . import syntax_plus

TITLE = "SYNTAX+ strict"
ESTIMATOR = "posterior"
PARAMETERS = {"aim": 1.2}  # standard errors above the minimum effect, or "auto"
USES_HORIZON = False

_SHARE_OF_Z = 0.73  # power peaks near this share of the level's normal quantile, which is 1.2 at 5%
_NEAR = 0.35  # a default aim that is further than this from the fitting one gets a warning

allocate = syntax_plus.allocate


def _following_the_level(protocol: Protocol) -> float:
    level = protocol.level / (protocol.subpopulations if protocol.control == "family_wise" else 1)
    return -_SHARE_OF_Z * NormalDist().inv_cdf(min(max(level, 1e-15), 1 - 1e-15)) + 0.0


def setup(protocol: Protocol, parameters: Any) -> dict[str, Any]:
    if keyword(parameters.aim) == "auto":
        return {"aim": _following_the_level(protocol)}
    if not isinstance(parameters.aim, float):
        raise ValueError(f"aim should be a number or auto, not {parameters.aim!r}")
    return {"aim": parameters.aim}


def rules(protocol: Protocol, parameters: Any) -> list[str]:
    return [syntax_plus.recruiting(protocol, setup(protocol, parameters)["aim"])]


def caveats(protocol: Protocol, parameters: Any) -> list[str]:
    fitting = _following_the_level(protocol)
    if parameters.aim != PARAMETERS["aim"] or abs(parameters.aim - fitting) <= _NEAR:
        return []
    return [
        f"syntax_plus_strict aims at z = 1.2, which is a poor choice for this threshold. "
        f"With the parameter aim: auto it would aim at {fitting:.1f}."
    ]
