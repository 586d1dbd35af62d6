"""The library's picture of one simulated trial."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from .._core.support.errors import InputError
from . import details
from .report.drawing import save, styled
from .report.simulated_trial import simulated_trial
from .simulate import calibrated_thresholds, prepare

_MOST_POINTS = 100


def plot_trial(
    environment: Any,
    algorithm: Any,
    horizon: int = 400,
    seed: int = 0,
    lam: float | str = "auto",
    *,
    threshold: float | Mapping[str, Any] = 0.0,
    file: str | os.PathLike[str] | None = None,
) -> Figure:
    """Draw the first trial that `simulate` gives for the same arguments.

    Parameters
    ----------
    environment, algorithm, horizon, seed, lam, threshold
        As for `simulate`.
    file : path, optional
        Where to save the figure as well. The name ends in .png, .pdf or .svg.

    Returns
    -------
    matplotlib.figure.Figure
        It shows who was recruited when, and how each estimate moved against the truth.

    Raises
    ------
    InputError
        As for `simulate`, and if `file` has another ending or cannot be written.

    Examples
    --------
    >>> from syntax_lib import plot_trial
    >>> figure = plot_trial({"subpopulations": 3}, "conventional", horizon=30)
    >>> type(figure).__name__
    'Figure'
    """
    if file is not None and Path(file).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{file}: a picture's name must end in .png, .pdf or .svg")
    every = max(horizon // _MOST_POINTS, 1) if isinstance(horizon, int) else 10  # it is not yet validated
    simulation, given = prepare(
        environment, algorithm, horizon=horizon, seed=seed, lam=lam, threshold=threshold, checkpoint_every=every
    )
    thresholds = calibrated_thresholds(simulation)
    (finished,) = simulation.batches(given.seed, 1, thresholds, keep=["patients", "estimates"])
    environment = simulation.environment
    patients = details.patients(finished, environment.labels)
    estimates = details.estimates(finished)
    members = environment.labels if environment.own_claims else ()
    settings = environment.settings
    minimum_effect = settings.sign * settings.minimum_effect
    with styled():
        figure = simulated_trial(patients, estimates, minimum_effect, simulation.design.title, members)
        save(figure, [] if file is None else [Path(file)])
    return figure
