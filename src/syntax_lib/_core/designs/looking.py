"""What the designs with the parameters `looks` and `spending` share."""

from typing import Any

from ..protocol import Protocol
from ..support.errors import listing, suggest
from ..support.validation import keyword
from .spending import SPENDING

_MOST_LOOKS = 20


def checked_spending(parameters: Any) -> str:
    """The name of the spending function, once both parameters are known to be right."""
    if type(parameters.looks) is not int or not 1 <= parameters.looks <= _MOST_LOOKS:
        raise ValueError(f"looks should be a whole number from 1 to {_MOST_LOOKS}, the final analysis included")
    spending = keyword(parameters.spending)
    if spending not in SPENDING:
        raise ValueError(f"unknown spending {parameters.spending!r}; {suggest(str(spending), SPENDING)}")
    return str(spending)


def looks(protocol: Protocol, parameters: Any) -> list[int]:
    if protocol.interim_looks is not None:
        return protocol.interim_looks
    return [round(protocol.final_look * look / parameters.looks) for look in range(1, parameters.looks)]


def spending_in_words(parameters: Any) -> str:
    return "a Pocock-type" if checked_spending(parameters) == "pocock" else "an O'Brien-Fleming-type"


def schedule_in_words(protocol: Protocol, parameters: Any) -> list[str]:
    """How the arms are drawn, unless by blocks, and when the looks are."""
    arm = (
        "The arm is drawn at random, with a probability that keeps the subpopulation within one patient of the "
        "allocation ratio."
    )
    at = looks(protocol, parameters)
    counted = "events" if protocol.is_event_driven else "outcomes"
    when = f"Interim looks take place at {listing(at)} {counted}." if at else "There is no interim look."
    return [when] if protocol.blocks else [arm, when]
