"""The end of a real pilot's report: the population to take forward, and the trial that would confirm it."""

import numpy as np

from ..._core.fits.means import Z95
from ..._core.model.claims import ClaimSet
from ..._study.forward import CHANCES, LEVEL, SELECTED, named_populations, take_forward, takes_forward
from .live_trial import LiveTrial
from .population_results import ConfirmatoryTrial, NextStep, TakenForward
from .replay import Replay
from .results import Analysis
from .significance import upper_tail
from .wording import effect_style, percent


def next_step(trial: LiveTrial, replay: Replay, named: ClaimSet | None, threshold: float) -> NextStep | None:
    """None for a design that is no pilot. `named` are the populations that the user asks about, if any."""
    if not takes_forward(trial.design):
        return None
    labels = tuple(trial.population.labels[i] for i in trial.taking_part)
    if named is not None:
        candidates = trial.for_design(named)
    elif trial.has_populations:
        candidates = replay.protocol.claims
    else:
        candidates = named_populations(labels, trial.population.factors)
    is_closed = named is not None or trial.has_populations
    found = take_forward(replay.trials, candidates, is_closed, threshold)[0]
    if found is None:
        return NextStep(None, [])
    ends = found.benefit + Z95 * found.sd * np.array([0, -1, 1])
    estimate, *interval = trial.settings.as_effect(ends).tolist()
    taken = TakenForward(
        population=found.label,
        subpopulations=[labels[i] for i in np.flatnonzero(found.shares)],
        prevalence=float(replay.protocol.prevalence[found.shares > 0].sum()),
        weighted_by=_weighted_by(trial),
        estimate=estimate,
        std_error=found.sd,
        lower=min(interval),
        upper=max(interval),
        chance_of_benefit=float(upper_tail(np.array(-found.benefit / found.sd))),
    )
    return NextStep(taken, [ConfirmatoryTrial(chance, found.patients(chance), LEVEL) for chance in CHANCES])


def _weighted_by(trial: LiveTrial) -> str:
    if trial.has_prevalences:
        return "prevalence"
    return "equal shares" if trial.has_table else "patients"


def in_words(analysis: Analysis, step: NextStep) -> list[str]:
    """Paragraphs, for the terminal and the page."""
    taken = step.population
    if taken is None:
        return ["No population is taken forward, since none was found to exceed the minimum effect."]
    style = effect_style([taken.std_error])
    name = f"{SELECTED} ({'; '.join(taken.subpopulations)})" if taken.population == SELECTED else taken.population
    weights = f"weighted by {taken.weighted_by}"
    if taken.weighted_by != "prevalence":
        weights += ", for want of a table with prevalences"
    sizes = [
        f"{trial.patients:,} patients give {percent(trial.chance)}" for trial in step.confirmatory if trial.patients
    ]
    if beyond := [percent(trial.chance) for trial in step.confirmatory if not trial.patients]:
        sizes.append(f"no size gives {' or '.join(beyond)}")
    units = f" {analysis.names.units}" if analysis.names.units else ""
    benefits = "over 99%" if taken.chance_of_benefit > 0.99 else f"{taken.chance_of_benefit:.0%}"
    return [
        f"Take forward: {name}. That is {taken.prevalence:.0%} of all, with subgroups {weights}.",
        f"Its expected {analysis.findings.scale} is {taken.estimate:{style}}{units} (95% interval "
        f"{taken.lower:{style}} to {taken.upper:{style}}). The chance that it exceeds the minimum effect is "
        f"{benefits}, and no trial has a better chance of success than that.",
        f"Chance of success of a confirmatory trial: {'; '.join(sizes)}.",
        "That trial recruits from this population alone, in two equal arms, with the same minimum effect, adjustment "
        f"and planned dropout, and tests at a one-sided {percent(LEVEL)}. Its chance is the power, averaged over the "
        "posterior. That holds on average over effects like the prior's, and is too high where no effect is clearly "
        "beyond the minimum.",
    ]
