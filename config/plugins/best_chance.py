"""Enrichment that goes on with the population that has the largest z, and any within `lead` of it."""

import numpy as np

PARAMETERS = {"lead": 0.5}


def restrict(look, parameters):
    z = np.where(look.is_open, look.z, -np.inf)
    return z >= z.max(axis=1, keepdims=True) - parameters.lead
