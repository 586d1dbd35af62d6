"""Missing outcomes, and whether one arm has more of them."""

import math
from statistics import NormalDist

import numpy as np

from ..._core.model.patient import CONTROL, TREATED
from ..._core.support.remarks import Remarks
from ..._readers import Patients
from .results import ArmFlow, Dropout

_UNEQUAL = 0.01  # a two-sided p-value


def _arm_flow(log: Patients, arm: int) -> ArmFlow:
    is_in = log.arm == arm
    return ArmFlow(int(is_in.sum()), int(log.withdrawn[is_in].sum()), int(log.pending[is_in].sum()))


def _missing(arm: ArmFlow, counts_pending: bool) -> int:
    return arm.withdrawn + arm.pending if counts_pending else arm.withdrawn


def dropout_of(log: Patients, counts_pending: bool) -> Dropout:
    """With `counts_pending`, an outcome that is pending counts as missing."""
    control = _arm_flow(log, CONTROL)
    treatment = _arm_flow(log, TREATED)
    patients = np.array([control.patients, treatment.patients])
    missing = np.array([_missing(control, counts_pending), _missing(treatment, counts_pending)])
    share = missing.sum() / max(patients.sum(), 1)
    if not (patients.all() and 0 < share < 1):
        return Dropout(control, treatment, None)
    inverse_sizes = (1 / patients).sum()
    gap = max(abs(np.diff(missing / patients)[0]) - inverse_sizes / 2, 0)  # with Yates's correction
    z = gap / math.sqrt(share * (1 - share) * inverse_sizes)
    return Dropout(control, treatment, 2 * NormalDist().cdf(-z))


def is_unequal(dropout: Dropout) -> bool:
    return dropout.p_two_sided is not None and dropout.p_two_sided < _UNEQUAL


def check_dropout(log: Patients, counts_pending: bool, remarks: Remarks) -> Dropout:
    dropout = dropout_of(log, counts_pending)

    def missing_in(arm: ArmFlow) -> str:
        return f"{_missing(arm, counts_pending):,} of {arm.patients:,}"

    if is_unequal(dropout):
        remarks.warn(
            f"outcomes are missing for {missing_in(dropout.control)} controls and {missing_in(dropout.treatment)} "
            "treated patients, which differs by more than chance explains; the estimates may be biased, so find out "
            "why they are missing"
        )
    return dropout
