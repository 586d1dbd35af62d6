"""The error rates that a design can be asked to control."""

import numpy as np

CONTROLS = {
    "false_positive_rate": "pooled false-positive rate",
    "worst_subpopulation": "worst subpopulation's false-positive rate",
    "family_wise": "family-wise error rate",
}


def control_in_words(control: str, claim_noun: str) -> str:
    return CONTROLS[control].replace("subpopulation", claim_noun)


def draws_behind(control: str, trials: int, claims: int) -> int:
    """How many chances of an error a rate is the share of. The pooled one counts each claim of each trial."""
    return trials * claims if control == "false_positive_rate" else trials


def worst_of(rates: np.ndarray, times_null: np.ndarray) -> int:
    """The claim with the highest rate. One that was seldom null has too noisy a rate to be called that."""
    return int(np.where(times_null >= times_null.max() / 4, rates, -1).argmax())
