"""A scenario: one fixed truth under which a design is run, and what counts as a success there."""

from typing import Literal, NamedTuple

import numpy as np

Goal = int | Literal["any", "all"]  # one claim by its position; or any, or all, of those that truly benefit


class Scenario(NamedTuple):
    effects: tuple[float, ...]  # of each subpopulation, on the scale of `effect_mean`
    goal: Goal | None = None  # that the trial is sized for


def meets(goal: Goal, selected: np.ndarray, benefits: np.ndarray) -> np.ndarray:
    """[...] from [..., claim]. A false claim neither meets a goal nor spoils it."""
    found = selected & benefits
    if goal == "any":
        return np.asarray(found.any(axis=-1))
    if goal == "all":
        return np.asarray(found.any(axis=-1) & (found == benefits).all(axis=-1))
    return np.asarray(found[..., goal])
