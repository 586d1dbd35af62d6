"""The tables and sentences that show a committee why, which the terminal and the page share."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .outcomes import analysis_for
from .results import Analysis, ArmResult, LookResult, Monitoring
from .wording import (
    effect_style,
    number,
    p_text,
    repeated_p_text,
    repeated_title,
    row_noun,
    stake_text,
)

_DECISIONS = {"open": "continue", "benefit": "benefit shown"}  # any other status is its own word
_SCALES_OF_PLAN = {"continuous": "difference in means", "binary": "log odds ratio", "time_to_event": "log hazard ratio"}
_LARGEST_LOG = 700  # whose exponential is a float
_FUTILITY = "futility\nboundary"
_BOUNDARY_HEADER = ("fraction", "alpha\nspent", _FUTILITY, "z", "efficacy\nboundary")


class TextTable(NamedTuple):
    header: Sequence[str]  # of up to two lines each
    rows: Sequence[Sequence[str]]
    words: Sequence[int] = (0,)  # the columns that are not numbers
    over: Sequence[str] = ()  # a heading over each column, which neighbours may share


def _fixed(value: float | None, style: str = "z.2f") -> str:
    return "-" if value is None else format(value, style)


def chance_text(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:.0%}".replace("100%", ">99%") if value >= 0.005 else "<1%"


def spread_style(sd: float) -> str:
    """The format for summaries of values that have this SD."""
    return effect_style([sd / math.sqrt(10)])


def mean_and_sd(mean: float | None, sd: float | None, style: str) -> str:
    return "-" if mean is None else f"{mean:{style}} ({_fixed(sd, style)})"


def effect_text(analysis: Analysis, style: str, estimate: float | None, *ends: float | None) -> str:
    """With the two ends of its interval, if they are given. A ratio is not shown as its logarithm."""
    if estimate is None:
        return "-"
    values = np.array([estimate, *ends], dtype=float)
    if analysis_for(analysis.trial_settings.outcome).ratio:
        values = np.exp(np.where(values < _LARGEST_LOG, values, np.inf))
        style = ".2f"
    point, *interval = (format(value, style).replace("inf", "∞") for value in values)
    return f"{point} ({' to '.join(interval)})" if interval else point


def effect_name(analysis: Analysis) -> str:
    """As `effect_text` shows it, with any units."""
    name = analysis_for(analysis.trial_settings.outcome).ratio or analysis.findings.scale
    return f"{name}, {analysis.names.units}" if analysis.names.units else name


def _has_any(powers: list[float | None]) -> bool:
    return any(power is not None for power in powers)


def claim_heading(analysis: Analysis) -> str:
    """It names the factors whose levels make up a label."""
    noun = row_noun(analysis)
    factors = analysis.findings.data.subpopulation if noun == "subgroup" else ()
    return " / ".join(factors) or noun


def has_a_claim_about_everyone(analysis: Analysis) -> bool:
    workings = analysis.workings
    claims = workings.named or workings.trial.claims
    return any(len(members) == workings.trial.size for members in claims.members)


def _look_name(look: LookResult) -> str:
    return f"{look.look} (final)" if look.final else str(look.look)


def _boundary_cells(look: LookResult) -> list[str]:
    return [
        _fixed(look.fraction),
        p_text(look.alpha_spent),
        *(_fixed(z, "z.3f") for z in (look.futility_boundary, look.z, look.efficacy_boundary)),
    ]


def _without_blank_futility(table: TextTable) -> TextTable:
    """A design may have no such boundary."""
    header = table.header
    kept = [i for i, title in enumerate(header) if title != _FUTILITY or any(row[i] != "-" for row in table.rows)]
    rows = [[row[i] for i in kept] for row in table.rows]
    return TextTable([header[i] for i in kept], rows, [kept.index(i) for i in table.words])


def standing_table(analysis: Analysis, monitoring: Monitoring) -> TextTable:
    """Each claim at the last look that tested it, and the conditional power of those that are open."""
    powers = {}
    if _has_any(monitoring.power_by_trend):
        powers["conditional\npower, trend"] = list(map(chance_text, monitoring.power_by_trend))
    if _has_any(monitoring.power_by_plan):
        powers["conditional\npower, plan"] = list(map(chance_text, monitoring.power_by_plan))
        powers["planned\neffect"] = list(map(number, monitoring.planned_effects))
    rows = []
    for c, look in enumerate(monitoring.standing):
        if look:
            chances = [column[c] for column in powers.values()]
            rows.append([look.subpopulation, _look_name(look), *_boundary_cells(look), *chances])
    return _without_blank_futility(TextTable([claim_heading(analysis), "look", *_BOUNDARY_HEADER, *powers], rows))


def power_sentence(analysis: Analysis, monitoring: Monitoring) -> list[str]:
    """Empty if no claim has a conditional power."""
    if not _has_any(monitoring.power_by_trend):
        return []
    settings = analysis.trial_settings
    effects = "the trend so far"
    if _has_any(monitoring.power_by_plan):
        effects += f", or the planned {_SCALES_OF_PLAN[settings.outcome_type]}"
    share = "events" if settings.is_event_driven else "open subgroups' patients"
    return [
        f"Conditional power is the chance of showing a benefit at a later look, if the true effect is {effects}. It "
        f"assumes that the trial reaches its planned size, and that the subgroup keeps its share of the {share}."
    ]


def looks_table(analysis: Analysis, monitoring: Monitoring) -> TextTable:
    style = effect_style(claim.std_error for claim in analysis.claims)
    counted = "events/n" if analysis.trial_settings.outcome.is_censored else "n"
    header = [claim_heading(analysis), "look", counted, *_BOUNDARY_HEADER, "decision", effect_name(analysis)]
    is_repeated = monitoring.confidence is not None
    if is_repeated:
        header[-1] += f"\n({repeated_title(monitoring)} interval)"
        header.append("repeated\np")
    rows = []
    for look in monitoring.looks:
        count = "/".join(str(count) for count in (look.events, look.n_control + look.n_treated) if count is not None)
        row = [look.subpopulation, _look_name(look), count, *_boundary_cells(look), _decision(look)]
        if is_repeated:
            row.append(effect_text(analysis, style, look.estimate, look.repeated_lower, look.repeated_upper))
            row.append(repeated_p_text(look.p_repeated))
        else:
            row.append(effect_text(analysis, style, look.estimate))
        rows.append(row)
    return _without_blank_futility(TextTable(header, rows, words=(0, header.index("decision"))))


def _decision(look: LookResult) -> str:
    decision = _DECISIONS.get(look.status, look.status)
    if look.final and look.status in ("open", "futile"):
        decision = "benefit not shown"
    return f"{decision}, untested" if look.z is None else decision


def stakes_table(analysis: Analysis, with_reasons: bool) -> TextTable:
    rows = []
    for claim, stake in zip(analysis.claims, analysis.stakes or (), strict=True):
        rows.append([claim.label, stake_text(stake.value), stake_text(stake.goal), stake.reason])
    header = [claim_heading(analysis), "stake", "goal", "how it ended"]
    return TextTable(header, rows, words=(0, 3)) if with_reasons else TextTable(header[:3], [row[:3] for row in rows])


def _arm_results(analysis: Analysis, arm: ArmResult) -> dict[str, str]:
    """Cells by their headings."""
    outcome = analysis.trial_settings.outcome
    names = analysis.names
    enrolled = arm.n + arm.pending + arm.waiting + arm.withdrawn
    cells = {"analysed": f"{arm.n:,} of {enrolled:,}"}
    if outcome.is_censored:
        times = (arm.median, arm.median_lower, arm.median_upper)
        style = spread_style(max(curve.times.max(initial=0) for curve in analysis.curves) / 3)
        median, lower, upper = ("NR" if time is None else format(time, style) for time in times)
        title = f"median {names.time_unit or 'time'}\n(95% interval)"
        return cells | {"events": str(arm.events), title: f"{median} ({lower} to {upper})" if arm.n else "-"}
    if outcome.is_binary:
        return cells | {"events": str(arm.events), "rate": _fixed(arm.rate, ".1%")}
    style = spread_style(min((result.sd for result in analysis.findings.arms[-2:] if result.sd), default=0))
    return cells | {f"mean (SD), {names.units}" if names.units else "mean (SD)": mean_and_sd(arm.mean, arm.sd, style)}


def arms_table(analysis: Analysis) -> TextTable:
    """A row for each claim, and one for all patients."""
    arms = analysis.findings.arms[:-2] if has_a_claim_about_everyone(analysis) else analysis.findings.arms
    titles = list(_arm_results(analysis, arms[0]))
    rows = []
    for pair in zip(arms[::2], arms[1::2], strict=True):
        cells = [cell for arm in pair for cell in _arm_results(analysis, arm).values()]
        rows.append([pair[0].subpopulation or "All patients", *cells])
    over = ["", *(name for name in analysis.names.arms for _ in titles)]
    return TextTable([claim_heading(analysis), *titles, *titles], rows, over=over)
