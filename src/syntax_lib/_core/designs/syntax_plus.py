"""Recruits to lower the expected number of wrong verdicts. Borrows controls as far as the trial's data allow, and
adjusts for each patient's pre-treatment values. Its estimates are shrunken (posterior).
"""

from typing import Any

from ..lanes.jit import kernel
from ..lanes.lanes import Lanes, where
from ..lanes.records import Record
from ..model.trial import NOBODY, Trial
from ..protocol import Protocol
from .choosing import best_cell, best_subpopulation, nearest_zero
from .expected_errors import expected_error_drops
from .walk_ins import by_criterion

TITLE = "SYNTAX+"
ESTIMATOR = "posterior"
USES_HORIZON = False


def setup(protocol: Protocol, parameters: Any) -> dict[str, Any]:
    return {"aim": 0.0}


def recruiting(protocol: Protocol, aim: float) -> str:
    criterion = (
        f"the sum, over subpopulations, of exp(-0.9 (z - {aim:.3g})²) times the drop in V, divided by V^1.5. V is the "
        "posterior variance of a subpopulation's effect, and z its posterior benefit in posterior SDs."
    )
    return by_criterion(protocol, criterion)


def rules(protocol: Protocol, parameters: Any) -> list[str]:
    return [recruiting(protocol, 0)]


@kernel
def allocate(trial: Trial, own: Record) -> tuple[Lanes, Lanes]:
    i, arm = best_cell(trial, expected_error_drops(trial, own.workspace, own.aim))
    return where(best_subpopulation(trial, own, nearest_zero) == NOBODY, NOBODY, i), arm
