"""An example design: recruit where the 95% interval reaches furthest past zero on its shorter side."""

import numpy as np

ESTIMATOR = "synthetic"


def recruit(state, estimate, variance):
    """Arrays are [trial, subpopulation]. Return each trial's subpopulation and arm."""
    doubt = 1.96 * np.sqrt(variance) - np.abs(estimate)
    subpopulation = np.where(state.available, doubt, -np.inf).argmax(axis=1)
    controls, treated = state.allocated[np.arange(len(doubt)), subpopulation].T
    return subpopulation, treated < controls
