"""A real trial's design in a few sentences."""

from collections.abc import Iterator
from pathlib import PurePath

from ..._core.support.errors import first_few, listing
from ..._core.support.validation import keyword
from ..live.population_tables import members_table
from ..live.results import Analysis
from ..live.strata import factors_of
from ..live.wording import better_direction, claim_noun, percent
from ..planning.vocabulary import power_in_words
from .sections import Section, as_table

_MOST_NAMED = 12


def design_section(analysis: Analysis) -> Section:
    paragraphs = [" ".join(_question(analysis)), " ".join(_plan(analysis))]
    if not analysis.findings.members:
        return Section("Design", paragraphs)
    note = "The prevalences were fixed with the design, and define the populations. The counts are of all enrolled."
    return Section("Design", paragraphs, as_table(members_table(analysis)), [note])


def is_as_planned(analysis: Analysis) -> bool:
    """Whether the design that analyses the trial is that of its design file."""
    settings = analysis.trial_settings
    return bool(settings.design_file) and "algorithm" not in settings.departures and not analysis.options.simplex


def _time(analysis: Analysis, value: float) -> str:
    return f"{value:g} {analysis.names.time_unit or 'units of time'}"


def _question(analysis: Analysis) -> Iterator[str]:
    trial = analysis.workings.trial
    control, treated = analysis.names.arms
    text = f"The trial compares two arms, {treated} and {control}"
    if trial.size > 1:
        text += f", in {trial.size:,} subgroups"
    if factors := [factor.name for factor in factors_of(trial.population)]:
        text += f" by {listing(factors)}"
    yield f"{text}."
    if analysis.populations or trial.has_populations:
        named = first_few(analysis.columns["population"], _MOST_NAMED, "; ")
        yield f"The verdicts are about these populations, each a set of subgroups: {named}."
    yield _endpoint(analysis)


def _endpoint(analysis: Analysis) -> str:
    settings = analysis.trial_settings
    names = analysis.names
    kind = "continuous"
    better = f"{better_direction(settings)} value"
    timed = "assessed"
    if settings.outcome.is_binary:
        kind = "binary"
        better = f"{better_direction(settings)} rate"
    elif settings.outcome.is_censored:
        kind = "a time to an event"
        better = f"{better_direction(settings)} hazard"
        timed = "censored"
    text = f"The endpoint is {kind}" if names.endpoint == "outcome" else f"The endpoint, {names.endpoint}, is {kind}"
    if names.units:
        text += f" and in {names.units}"
    if settings.follow_up:
        text += f". It is {timed} {_time(analysis, settings.follow_up)} after enrolment"
    column = analysis.findings.data.outcome
    if keyword(column) not in ("outcome", keyword(names.endpoint)):
        text += f". It was read from the column “{column}”"
    return f"{text}. A {better} is better."


def _plan(analysis: Analysis) -> Iterator[str]:
    settings = analysis.trial_settings
    design = analysis.workings.trial.design
    if is_as_planned(analysis):
        yield f"The design is “{design.plain_title}”."
        yield from _randomisation(analysis)
    elif settings.design_file:
        planned = PurePath(settings.design_file.algorithm).name
        yield f"The trial was planned with the design “{planned}”, but this analysis is by another method."
        return
    else:
        yield (
            "No design file was given, so this report cannot say how the trial was planned, recruited or randomised."
        )
        if analysis.workings.strata.is_adaptive:
            yield f"It is analysed as a trial of the design “{design.plain_title}”."
    yield from _size(analysis)
    if design.decides:
        yield from _looks(analysis)


def _randomisation(analysis: Analysis) -> Iterator[str]:
    design = analysis.workings.trial.design
    protocol = analysis.workings.replay.protocol
    ratio = f"in a ratio of {protocol.allocation_ratio:.3g}:1, treated to control"
    if protocol.blocks:
        sizes = listing(sorted(protocol.blocks.sizes), "or")
        yield f"It randomises {ratio}, in permuted blocks of {sizes} within each subgroup."
    elif design.is_randomised or design.draws_cells:
        yield f"It draws each patient's arm at random, {ratio}."
    elif protocol.arm_floor:
        yield f"It chooses each patient's arm, and gives the other one a chance of {percent(protocol.arm_floor)}."
    else:
        yield "It assigns each patient's arm by its own rule, which the appendix describes."


def _size(analysis: Analysis) -> Iterator[str]:
    settings = analysis.trial_settings
    if settings.horizon:
        may_stop = analysis.workings.trial.design.decides or settings.final_events or settings.max_duration
        yield f"The planned sample size is {'at most ' if may_stop else ''}{settings.horizon:,} patients."
    if settings.final_events:
        yield f"The final analysis is at {settings.final_events:,} events."
    if settings.max_duration:
        yield f"The trial may last at most {_time(analysis, settings.max_duration)}."
    if not settings.departures:
        yield from _simulated_power(analysis)


def _simulated_power(analysis: Analysis) -> Iterator[str]:
    expected = analysis.trial_settings.expected
    noun = claim_noun(analysis.trial_settings)
    if "target" in expected and "target_power" in expected:
        target = expected["target"]
        power = f"power {power_in_words(target['claim'], noun)} was {expected['target_power']:.1%}"
        yield f"In the plan's scenario “{target['scenario']}”, its simulated {power}."
    elif "tpr" in expected:
        yield f"Its simulated power {power_in_words(None, noun)}, was {expected['tpr']:.1%}."


def _looks(analysis: Analysis) -> Iterator[str]:
    settings = analysis.trial_settings
    looks = analysis.workings.replay.prepared.looks
    if looks == []:
        yield "It has no interim look."
        return
    when = "after every outcome"
    if looks:
        sizes = [f"{look:,}" for look in looks]
        listed = listing(sizes) if len(sizes) <= _MOST_NAMED else f"{', '.join(sizes[:3])} and so on up to {sizes[-1]}"
        when = f"at {listed} events" if settings.is_event_driven else f"once {listed} patients' outcomes are in"
    action = "close" if analysis.workings.trial.design.closes else "decide on"
    yield f"It looks at the data {when}, and may then {action} a {claim_noun(settings)}."
    if settings.committee and looks:
        yield "A look takes effect once the committee has decided."
