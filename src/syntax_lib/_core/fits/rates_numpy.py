"""The variance of a difference in rates under a null, as in rates.py. The last axis is [control, treated]."""

import numpy as np

from ..model.patient import CONTROL, TREATED


def null_variance(n: np.ndarray, rates: np.ndarray, difference: np.ndarray | float) -> np.ndarray:
    """At the likeliest rates that differ by so much, in the closed form of Farrington and Manning (1990)."""
    control = rates[..., CONTROL]
    treated = rates[..., TREATED]
    ratio = n[..., CONTROL] / n[..., TREATED]
    a = 1 + ratio
    b = -(a + treated + ratio * control + difference * (ratio + 2)) / (3 * a)
    c = (difference**2 + difference * (2 * treated + a) + treated + ratio * control) / a
    d = -treated * difference * (1 + difference) / a
    u = np.sqrt(np.maximum(b**2 - c / 3, 1e-30))
    angle = np.arccos(np.clip((b**3 - b * c / 2 + d / 2) / u**3, -1, 1))
    p1 = np.clip(2 * u * np.cos((np.pi + angle) / 3) - b, 0, 1)
    p0 = np.clip(p1 - difference, 0, 1)
    return np.asarray(p1 * (1 - p1) / n[..., TREATED] + p0 * (1 - p0) / n[..., CONTROL])
