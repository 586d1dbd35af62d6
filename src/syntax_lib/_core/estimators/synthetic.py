"""The paper's estimator. syntax_lib/paper.py has it in plain NumPy, and fits/synthetic.py has the fast form."""

from ..fits.method import Method
from ..fits.synthetic import synthetic
from ..fits.synthetic_update import update_synthetic, updating_workspace
from .estimator import Estimator

_DESCRIPTION = (
    "A subpopulation's treated patients are compared with a synthetic control. That is the weighted mean of all "
    "subpopulations' controls that matches its features and pre-treatment means, and has the least variance plus "
    "lambda times a penalty for borrowing."
)

ESTIMATOR = Estimator(
    methods={
        "continuous": Method(synthetic, _DESCRIPTION, update=Method(update_synthetic, "", updating_workspace)),
        "binary": Method(synthetic, _DESCRIPTION),
    },
    borrows=True,
    is_synthetic=True,
    why_no_p_values="synthetic controls borrow from other subgroups",
)
