"""Draws cells at random; compares each subpopulation's own arms.

Each patient goes to an available cell, with equal chances.
"""

from .choosing import at_random
from .walk_ins import EITHER_ARM, with_walk_ins

TITLE = "Conventional, random"
ESTIMATOR = "naive"
SEPARATE_VARIANCES = True
OUTCOMES = ("continuous", "binary", "time_to_event")
READS_ESTIMATES = False
DRAWS = True

allocate = at_random
rules = with_walk_ins(EITHER_ARM)
