"""Scenarios and a target as a user states them, and what they mean in one environment."""

from collections.abc import Mapping
from typing import Annotated

import numpy as np
from pydantic import Discriminator, Field, Tag

from .._core.environments.environment import Environment
from .._core.environments.scenario import Goal, Scenario
from .._core.lanes.lanes import LANES
from .._core.support.errors import InputError, suggest
from .._core.support.validation import Model, Real, keyword, listed
from .._readers.environments.loading import LoadedEnvironment
from .._readers.text import normalise
from .._readers.where import Where

Power = Annotated[Real, Field(gt=0, lt=1)]


class Effect(Model):
    """A scenario is one of these, or a list of them. The effect is 0 elsewhere."""

    effect: Real
    """As `effect_mean`: treated minus control, in means, log odds or log hazards."""
    where: Where = {}
    """Levels by factor, as in `{sex: female, age: [middle, old]}`, or labels. The effect is 0 elsewhere. A scenario
    may be a list of such effects, of which the later holds where two overlap. Default: everywhere."""


# The tags are blank, so that they stay out of the place that a mistake is reported at.
Effects = Annotated[
    Annotated[Effect, Tag("")] | Annotated[list[Effect], Field(min_length=1), Tag(" ")],
    Discriminator(lambda value: " " if isinstance(value, list) else ""),
]


class Target(Model):
    """The chance that the trial is sized for."""

    scenario: str
    """The name of one of `scenarios`."""
    claim: str
    """The name of a subpopulation or population; or `any` or `all` of those that truly benefit in that scenario."""
    power: Power
    """The chance of making that claim, as a fraction."""


def main_scenario(scenarios: Mapping[str, Effects], target: Target | None) -> str:
    """The one under which designs are compared: the target's, or else the first that has an effect."""
    if target:
        return target.scenario
    with_effect = (name for name, parts in scenarios.items() if any(part.effect for part in listed(parts)))
    return next(with_effect, next(iter(scenarios)))


def where_in_words(where: Where) -> str:
    names = {"subpopulation": "the subgroup"}  # the factor that a list of labels stands for
    return " and ".join(f"{names.get(factor, factor)} is {' or '.join(levels)}" for factor, levels in where.items())


def scenario_in_words(scenario: Effects) -> str:
    """From the last of a list, which holds where they overlap, back to the first that leaves nobody out."""
    phrases = []
    elsewhere = 0.0
    for part in reversed(listed(scenario)):
        if not part.where:
            elsewhere = part.effect
            break
        phrases.append(f"{part.effect:zg} where {where_in_words(part.where)}")
    if not phrases:
        return f"an effect of {elsewhere:zg} everywhere"
    return f"an effect of {', otherwise '.join(phrases)}, and {elsewhere:zg} elsewhere"


def target_in_words(target: Target | None, target_tpr: float | None, claim_noun: str) -> str:
    if target is None:
        return f"a TPR of {100 * (target_tpr or 0):g}%"
    claims = {"any": f"at least one {claim_noun} that benefits", "all": f"all the {claim_noun}s that benefit"}
    claim = claims.get(keyword(target.claim), f"“{target.claim}”")
    return f"a power of {100 * target.power:g}% to select {claim} in the scenario “{target.scenario}”"


def under_scenario(environment: LoadedEnvironment, scenario: Effects, claim: str | None = None) -> LoadedEnvironment:
    """With those effects, and with the claim for its goal."""
    effects = np.zeros(environment.size)
    for part in listed(scenario):
        effects[environment.members(part.where)] = part.effect
    truth = Scenario(tuple((effects + 0.0).tolist()))  # the sum turns -0.0 into 0.0
    if claim is not None:
        truth = truth._replace(goal=_goal_in(environment.under(truth), claim))
    return environment.under(truth)


def _goal_in(environment: Environment, claim: str) -> Goal:
    """The environment has the effects of the target's scenario, under which the claim has to be true."""
    labels = environment.claims.labels
    noun = environment.claim_noun
    benefit = environment.benefit(environment.draw(0, np.arange(LANES)))
    benefits = environment.beyond_null(benefit).max(axis=0) > 0
    if not benefits.any():
        better = "below" if environment.settings.lower_is_better else "above"
        raise InputError(
            f"no {noun} benefits in this scenario, so it has no power. A benefit is an effect {better} 0 by "
            "more than any minimum_effect"
        )
    positions = {normalise(label): i for i, label in enumerate(labels)}
    if keyword(claim) in ("any", "all"):
        if keyword(claim) in positions and len(labels) > 1:
            raise InputError(f"{claim!r} is both a keyword and a {noun}'s label; rename that {noun}")
        return "any" if keyword(claim) == "any" else "all"
    position = positions.get(normalise(claim))
    if position is None:
        raise InputError(f"unknown claim {claim!r}; {suggest(claim, ['any', 'all', *labels])}")
    if not benefits[position]:
        raise InputError(f"{labels[position]!r} does not benefit in this scenario, so to select it would be an error")
    return position
