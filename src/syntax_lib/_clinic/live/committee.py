"""The tables and sentences that show a committee why, which the terminal and the page share."""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

from ..._core.model.patient import ARMS, CONTROL
from .results import Analysis, ArmResult, LookResult, Monitoring
from .wording import (
    claim_noun,
    effect_style,
    number,
    repeated_p_text,
    repeated_title,
    stake_text,
    summary,
    tested_at_looks,
)

_DECISIONS = {"open": "continue", "benefit": "selected"}  # any other status is its own word
_SCALES_OF_PLAN = {"continuous": "difference in means", "binary": "log odds ratio", "time_to_event": "log hazard ratio"}
_BOUNDARY_HEADER = ("fraction", "alpha\nspent", "futility\nboundary", "z", "efficacy\nboundary")
STAKES_IN_WORDS = (
    "Each subpopulation starts with a stake equal to the level, and bets it on its patients' arms, one patient at a "
    "time. It is selected when its stake reaches its goal, and closes when its stake is lost.",
    "The verdict goes by the stake alone, so a subpopulation can be many standard errors to the good and not be "
    "selected. The bets are sized to last the whole trial, so even the best outcome wins little. The stake also "
    "depends on the order of the outcomes: a bad start shrinks every later bet, and a lost stake stays lost, whatever "
    "the estimate does afterwards. Outcomes that are held back until a look are not bet on before it.",
)


class TextTable(NamedTuple):
    header: Sequence[str]  # of up to two lines each
    rows: Sequence[Sequence[str]]
    words: Sequence[int] = (0,)  # the columns that are not numbers


def _fixed(value: float | None, style: str = "z.2f") -> str:
    return "-" if value is None else format(value, style)


def _chance(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:.0%}".replace("100%", ">99%") if value >= 0.005 else "<1%"


def _has_any(powers: list[float | None]) -> bool:
    return any(power is not None for power in powers)


def _word(analysis: Analysis) -> str:
    return claim_noun(analysis.trial_settings)


def _look_name(look: LookResult) -> str:
    return f"{look.look} (final)" if look.final else str(look.look)


def _boundary_cells(look: LookResult) -> list[str]:
    return [
        _fixed(look.fraction),
        _fixed(look.alpha_spent, ".2g"),
        *(_fixed(z, "z.3f") for z in (look.futility_boundary, look.z, look.efficacy_boundary)),
    ]


def _without_blank_columns(table: TextTable, titles: Collection[str]) -> TextTable:
    """Of those with these titles."""
    header = table.header
    kept = [i for i, title in enumerate(header) if title not in titles or any(row[i] != "-" for row in table.rows)]
    rows = [[row[i] for i in kept] for row in table.rows]
    return TextTable([header[i] for i in kept], rows, [kept.index(i) for i in table.words])


def _for_design(table: TextTable, monitoring: Monitoring) -> TextTable:
    """A step-down has no information, and may have no bound for futility."""
    return _without_blank_columns(table, ("information", "futility\nboundary")) if monitoring.p_values else table


def standing_table(analysis: Analysis, monitoring: Monitoring) -> TextTable:
    """Each claim at the last look that tested it, and the conditional power of those that are open."""
    powers = {}
    if _has_any(monitoring.power_by_trend):
        powers["conditional\npower, trend"] = list(map(_chance, monitoring.power_by_trend))
    if _has_any(monitoring.power_by_plan):
        powers["conditional\npower, plan"] = list(map(_chance, monitoring.power_by_plan))
        powers["planned\neffect"] = list(map(number, monitoring.planned_effects))
    rows = []
    for c, look in enumerate(monitoring.standing):
        if look:
            chances = [column[c] for column in powers.values()]
            rows.append([look.subpopulation, _look_name(look), *_boundary_cells(look), *chances])
    return _for_design(TextTable([_word(analysis), "look", *_BOUNDARY_HEADER, *powers], rows), monitoring)


def power_sentence(analysis: Analysis, monitoring: Monitoring) -> list[str]:
    """Empty if no claim has a conditional power."""
    if not _has_any(monitoring.power_by_trend):
        return []
    settings = analysis.trial_settings
    effects = "the trend so far"
    if _has_any(monitoring.power_by_plan):
        effects += f", or the planned {_SCALES_OF_PLAN[settings.outcome_type]}"
    share = "events" if settings.is_event_driven else "open subpopulations' patients"
    return [
        f"Conditional power is the chance of being selected at a later look, if the true effect is {effects}. It "
        f"assumes that the trial reaches its planned size, and that the subpopulation keeps its share of the {share}."
    ]


def looks_table(analysis: Analysis, monitoring: Monitoring) -> TextTable:
    style = effect_style(claim.std_error for claim in analysis.claims)
    events = ["events"] if analysis.trial_settings.outcome.is_censored else []
    header = [_word(analysis), "look", "n", *events, "information", *_BOUNDARY_HEADER, "decision"]
    header.append("estimate")
    is_repeated = monitoring.confidence is not None
    if is_repeated:
        header += [f"{repeated_title(monitoring)}\ninterval", "repeated\np"]
    rows = []
    for look in monitoring.looks:
        counts = [str(count) for count in (look.n_control + look.n_treated, look.events) if count is not None]
        decision = "not selected" if look.final and look.status == "open" else _DECISIONS.get(look.status, look.status)
        interval = f"{_fixed(look.repeated_lower, style)} to {_fixed(look.repeated_upper, style)}"
        if look.z is None:
            decision += ", untested"
            interval = "-"
        test = [_fixed(look.information, ".1f"), *_boundary_cells(look), decision]
        inference = [_fixed(look.estimate, style)]
        if is_repeated:
            inference += [interval, repeated_p_text(look.p_repeated)]
        rows.append([look.subpopulation, _look_name(look), *counts, *test, *inference])
    return _for_design(TextTable(header, rows, words=(0, header.index("decision"))), monitoring)


def stakes_table(analysis: Analysis) -> TextTable:
    rows = []
    for claim, stake in zip(analysis.claims, analysis.stakes or (), strict=True):
        rows.append([claim.label, stake_text(stake.value), stake_text(stake.goal), claim.verdict.value, stake.reason])
    return TextTable(["subpopulation", "stake", "goal", "verdict", "why"], rows, words=(0, 3, 4))


def _arm_results(analysis: Analysis, arm: ArmResult) -> dict[str, str]:
    outcome = analysis.trial_settings.outcome
    if outcome.is_censored:
        median, lower, upper = (
            "NR" if t is None else number(t) for t in (arm.median, arm.median_lower, arm.median_upper)
        )
        return {"events": str(arm.events), "median (95%)": f"{median} ({lower} to {upper})" if arm.n else "-"}
    if outcome.is_binary:
        return {"events": str(arm.events), "rate": _fixed(arm.rate, ".1%")}
    everyone = analysis.findings.arms[-2:]
    style = effect_style(result.sd / math.sqrt(10) for result in everyone if result.sd)
    return {"mean": _fixed(arm.mean, style), "SD": _fixed(arm.sd, style)}


def arms_table(analysis: Analysis) -> TextTable:
    arms = analysis.findings.arms
    missing = [kind for kind in ("pending", "waiting", "withdrawn") if any(getattr(arm, kind) for arm in arms)]
    rows = []
    for arm in arms:
        label = (arm.subpopulation or "all patients") if arm.arm == ARMS[CONTROL] else ""
        counts = [str(getattr(arm, kind)) for kind in missing]
        rows.append([label, arm.arm, str(arm.n), *_arm_results(analysis, arm).values(), *counts])
    return TextTable([_word(analysis), "arm", "n", *_arm_results(analysis, arms[0]), *missing], rows, words=(0, 1))


def terminal_lines(analysis: Analysis) -> list[str]:
    """All that stands below the main table."""
    lines = summary(analysis)
    if tested := tested_at_looks(analysis):
        lines += as_lines(standing_table(analysis, tested))
        lines += power_sentence(analysis, tested)
    if analysis.stakes:
        lines.append("A subpopulation is selected when its stake reaches its goal.")
        pairs = zip(analysis.claims, analysis.stakes, strict=True)
        lines += [f"{claim.label} is not selected. {stake.reason}" for claim, stake in pairs if stake.is_surprising]
    if (tested or analysis.stakes or analysis.curves) and analysis.counts.analysed.any() and not analysis.populations:
        lines += as_lines(arms_table(analysis))
    return lines


def as_lines(table: TextTable) -> list[str]:
    from tabulate import tabulate

    sides = ["left" if i in table.words else "right" for i in range(len(table.header))]
    return ["", *tabulate(table.rows, table.header, disable_numparse=True, colalign=sides).split("\n")]
