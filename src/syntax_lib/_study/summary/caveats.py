"""What a reader has to know beside an error rate, wherever it is shown."""

from collections.abc import Sequence
from typing import NamedTuple

from ..._core.protocol import Calibration
from ..._core.simulation.records import Checks, Outlook
from ..plan import PlannedSettings


def failed_scenarios(sizes: Sequence[Checks]) -> set[str]:
    """From one design's checks at each size."""
    return {check.scenario for size in sizes for check in size.validation if check.exceeds}


def failure_caveat(sizes: Sequence[Checks]) -> str | None:
    """How many checks a design failed, and the worst failure at the smallest size that has one."""
    for size in reversed(sizes):
        if size.failed_checks:
            return f"It failed {len(failed_scenarios(sizes))} of {len(size.validation)} checks. {size.failed_checks[0]}"
    return None


_LIMITS = {"max_duration": "max_duration", "cap": "the caps"}


def limits_in_words(outlook: Outlook) -> str:
    return " and ".join(_LIMITS[name] for name in outlook.limits)


def outlook_in_words(outlook: Outlook, power_name: str) -> str:
    """For a design that misses its target at the horizon."""
    if outlook.patients:
        events = f" and {outlook.events:,} events" if outlook.events else ""
        return (
            f"About {outlook.patients:,} patients{events} would do. That is an estimate, from longer trials that were "
            "neither calibrated nor checked, so run again with room for somewhat more."
        )
    text = f"With up to {outlook.longest:,} patients, the {power_name} reaches only {100 * outlook.power:.0f}%."
    if outlook.limits:
        text += f" It is held back by {limits_in_words(outlook)}, so more patients will not reach the target."
    if outlook.patients_without:
        text += f" With no such limit, an estimated {outlook.patients_without:,} patients would do."
    return text


class _Redrawn(NamedTuple):
    reason: str  # why the subpopulations are not the same in every simulated trial
    meaning: str  # what a subpopulation's rate then is


_WITHOUT_IDENTITY = _Redrawn("As the subpopulations are redrawn and have no identity", "the pooled rate")


def _redrawn(settings: PlannedSettings) -> _Redrawn | None:
    if settings.panel or settings.history:
        return None
    if settings.plugin:
        return _Redrawn("If the plug-in redraws the subpopulations", "an average over its worlds")
    if isinstance(settings.subpopulations, int) and not settings.populations:
        return _WITHOUT_IDENTITY
    if settings.baseline_scale == 0:  # as with a table's own rates or medians
        return None
    return _Redrawn("As the baselines are redrawn", "an average over worlds")


def is_worst_fpr_noise(settings: PlannedSettings, one_seed: bool) -> bool:
    """Whether the subpopulations have no identity, so that the worst FPR says nothing that the pooled one does not."""
    return _redrawn(settings) == _WITHOUT_IDENTITY and worst_fpr_caveat(settings, one_seed) is not None


def worst_fpr_caveat(settings: PlannedSettings, one_seed: bool) -> str | None:
    redrawn = _redrawn(settings)
    has_one_world = one_seed and settings.redraw == "seed"
    if has_one_world or not redrawn:
        return None
    return (
        f"{redrawn.reason}, each one's FPR is {redrawn.meaning}, and the worst is raised by Monte Carlo noise. "
        "It is not the worst FPR of any one world."
    )


def worst_control_caveat(settings: PlannedSettings, threshold: float | Calibration) -> str | None:
    """For an experiment that calibrates its threshold on the worst subpopulation."""
    redrawn = _redrawn(settings)
    controls_worst = isinstance(threshold, Calibration) and threshold.control == "worst_subpopulation"
    if not controls_worst or not redrawn:
        return None
    noun = "population" if settings.populations else "subpopulation"
    return (
        f"{redrawn.reason}, the threshold for the worst {noun} controls only {redrawn.meaning}. "
        f"In any one world, a {noun}'s FPR can be well above the level."
    )
