"""The share of all benefit beyond the minimum effect that lies in the selected subpopulations."""

import numpy as np

TITLE = "Benefit captured"
PERCENT = True
BETTER = "higher"
COLUMNS = ("benefit_captured", "benefit_possible")


def measure(subpopulation_benefit: np.ndarray, subpopulation_selected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    possible = np.maximum(subpopulation_benefit, 0)
    return possible * subpopulation_selected, possible
