"""Recruitment rules for a trial of walk-ins, in which a design chooses the arm but not the patient."""

from ..fits.method import Function
from ..protocol import Protocol

SMALLER_ARM = "Each patient goes to the arm of their subpopulation that is further below its share."
SMALLER_VARIANCE = (
    "Each patient goes to the arm that lowers the variance of their own subpopulation's estimate more. "
    "Until that has an estimate, its arms take turns."
)
EITHER_ARM = "Each patient's arm is drawn at random, with equal chances."


def with_walk_ins(rule: str) -> Function:
    """A design's `rules`. Where it can choose its patients they are empty, so that its docstring stands."""
    return lambda protocol, parameters: [rule] if protocol.has_walk_ins else []


def by_criterion(protocol: Protocol, criterion: str) -> str:
    """The rule of a design that maximises something over the cells. `criterion` ends the sentence."""
    if protocol.has_walk_ins:
        return f"Each patient goes to the arm that gives the larger value of {criterion}"
    return (
        f"The next patient goes to the available cell that gives the largest value of {criterion} The design does not "
        "limit one subpopulation's share of the patients, unless a cap is set."
    )
