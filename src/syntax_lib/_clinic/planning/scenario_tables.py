"""What one design does under each scenario: in brief, and at its looks."""

import math
from collections.abc import Iterator

import numpy as np

from ..._core.support.validation import distinct, listed
from ..._study.report import scenario_table
from ..._study.report.scenario_table import Line, side_by_side
from ..._study.report.sweep_tables import duration_title
from ..._study.report.table import Column, Table, percent
from ..._study.summary.scenarios import SIZES, Chance, Characteristics
from .protocol_tables import claim_rows
from .sized_design import SizedDesign

_MOST_CLAIMS = 12  # that get a row each


def _under_assumed_effects(design: SizedDesign) -> Characteristics:
    """For a plan without scenarios. A claim's chance is its power, unless it never benefits."""
    summary = {name: math.nan if value is None else value for name, value in design.size.summary.items()}
    claims = claim_rows(design.size)
    rates = ["fpr" if claim["power"] is None else "power" for claim in claims]
    selected = [[claim[rate], claim[f"{rate}_se"]] for claim, rate in zip(claims, rates, strict=True)]
    chances = {
        "selected": Chance(*np.array(selected, dtype=float).T),
        "null": Chance(np.array([claim["null_share"] for claim in claims]), math.nan),
        "any_false": Chance(summary["family_wise_error"], summary["family_wise_error_se"]),
    }
    sizes = {key: value for key, value in summary.items() if key.startswith(SIZES) and not math.isnan(value)}
    return Characteristics(design.size.horizon, [], design.size.final_events, chances, sizes, None)


def _range(chances: np.ndarray) -> str | None:
    return f"{100 * chances.min():.1f} to {100 * chances.max():.1f}" if len(chances) else None


def _claim_lines(design: SizedDesign, found: Characteristics) -> Iterator[Line]:
    """Of many claims, only the target's has a line of its own."""
    claims = design.environment.claims
    lines = scenario_table.claim_lines(found, claims)
    if len(claims) <= _MOST_CLAIMS:
        yield from lines
        return
    target = design.experiment.target
    yield from (line for claim, line in zip(claims, lines, strict=True) if target and claim == target.claim)
    selected = found.chances["selected"].value
    benefits = scenario_table.benefits(found) > 0
    yield Line(f"Power, range over the {design.noun}s that benefit", _range(selected[benefits]))
    yield Line("Type I error, range over the others", _range(selected[~benefits]))


def _size_lines(design: SizedDesign, found: Characteristics, screens: bool) -> Iterator[Line]:
    yield Line("Patients enrolled, mean", f"{found.sizes['enrolled']:,.0f}")
    if screens:
        yield Line("Patients screened, mean", f"{found.sizes['screened']:,.0f}")
    if "duration" in found.sizes:
        title = duration_title(design.experiment.time_units)
        yield Line(f"{title}, mean", f"{found.sizes['duration']:.1f}")
        yield Line(f"{title}, 90th percentile", f"{found.sizes['duration_p90']:.1f}")


def _effects_in_words(design: SizedDesign) -> str:
    scenarios = design.experiment.scenarios
    if not scenarios:
        if not design.environment.settings.effect_sd:
            return f"Where a {design.noun} benefits, its chance is its power."
        return (
            f"The effects are random, so a {design.noun}'s power is over the trials in which it benefits. The average "
            "power counts each trial once, however many benefit in it, and need not be the mean of these."
        )
    text = scenario_table.scenarios_in_words(design.experiment)
    outcome = design.environment.settings.outcome
    if outcome.has_sigma:
        units = design.experiment.units
        return f"{text} Effects are treatment minus control{f', in {units}' if units else ''}."
    ratio = "hazard ratio" if outcome.is_censored else "odds ratio"
    effects = distinct(part.effect for parts in scenarios.values() for part in listed(parts) if part.effect)
    ratios = "".join(f", and {effect:g} is a ratio of {np.exp(effect):.3g}" for effect in effects)
    return f"{text} Effects are log {ratio}s of treatment to control{ratios}."


def in_brief(design: SizedDesign) -> Table:
    """The power of each claim, any false claim, the size and the duration."""
    by_name = design.scenarios or {"Assumed effects": _under_assumed_effects(design)}
    screens = any(round(found.sizes["screened"]) > round(found.sizes["enrolled"]) for found in by_name.values())
    overall = ("any", "all", "any_false", "any_in_part") if len(design.environment.claims) > 1 else ()

    def lines(found: Characteristics) -> Iterator[Line]:
        yield from _claim_lines(design, found)
        yield from scenario_table.overall_lines(found, overall)
        yield from _size_lines(design, found, screens)

    return side_by_side(by_name, lines, "Chances in % (Monte Carlo SE)")._replace(remarks=(_effects_in_words(design),))


def at_looks(design: SizedDesign) -> Table | None:
    """The chances of stopping. None without scenarios, or without looks."""
    table = _populations_at_looks(design) if design.environment.populations else _subgroups_at_looks(design)
    return table if table.rows else None


def _populations_at_looks(design: SizedDesign) -> Table:
    has_drops = scenario_table.has_drops(design.scenarios)
    claims = design.environment.claims
    return side_by_side(design.scenarios, lambda found: scenario_table.look_lines(found, claims, has_drops), "")


def _subgroups_at_looks(design: SizedDesign) -> Table:
    rows = []
    closings = {}
    for scenario, found in design.scenarios.items():
        for look, count in enumerate(found.looks):
            row = {"scenario": scenario, "at": count, "end": found.chances["end"].value[look]}
            for who, reason, chance in scenario_table.mean_closings(found, look):
                key = f"{who}, {reason}"
                row[key] = chance
                closings[key] = percent(reason.capitalize(), key, ".1f", spread="").under(f"A {who}")
            rows.append(row)
    columns = [
        Column("Scenario", "scenario"),
        Column("Events" if design.size.final_events else "Outcomes", "at", "d"),
        *closings.values(),
        percent("The whole trial", "end", ".1f", spread=""),
    ]
    return Table(columns, rows)
