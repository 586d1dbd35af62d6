"""Each claim's effect as columns of text, for the forest plot, the table of a report, and the terminal."""

from typing import NamedTuple

from ..._core.model.patient import CONTROL, TREATED
from ..live.committee import effect_name, effect_text
from ..live.results import Analysis, Monitoring
from ..live.wording import (
    adjusted_p_heading,
    capitalised,
    effect_style,
    leading_claims,
    number,
    p_text,
    repeated_inference,
    repeated_p_text,
    repeated_title,
    steps_down,
)

_LONGEST_ARM = 24


class TextColumn(NamedTuple):
    heading: str  # of up to two lines
    cells: list[str]  # one for each claim
    overall: str = ""


def shortened(label: str, longest: int = 50) -> str:
    return label if len(label) <= longest else label[: longest - 3] + "..."


def short_arm_names(analysis: Analysis) -> list[str]:
    return [shortened(name, _LONGEST_ARM) for name in analysis.names.arms]


def style_of_effects(analysis: Analysis) -> str:
    return effect_style(claim.std_error for claim in analysis.claims)


def interval_name(analysis: Analysis) -> str:
    if repeated := repeated_inference(analysis):
        return f"{repeated_title(repeated)} interval"
    if analysis.is_posterior:
        return "posterior 95% interval"
    return "exact 95% interval" if analysis.has_exact_intervals else "approximate 95% interval"


def effect_column(analysis: Analysis) -> TextColumn:
    style = style_of_effects(analysis)
    effects = [*leading_claims(analysis), analysis.findings.overall]
    *cells, overall = (effect_text(analysis, style, each.estimate, each.lower, each.upper) for each in effects)
    return TextColumn(f"{capitalised(effect_name(analysis))}\n({interval_name(analysis)})", cells, overall)


def effect_columns(analysis: Analysis) -> list[TextColumn]:
    """The counts, the effect, and any p-values."""
    if repeated := repeated_inference(analysis):
        return _at_looks(analysis, repeated)
    columns = [_counts(analysis, CONTROL), _counts(analysis, TREATED), effect_column(analysis)]
    if any(claim.p_value is not None for claim in analysis.claims):
        p_values = [p_text(claim.p_value) for claim in analysis.claims]
        adjusted = [p_text(claim.p_adjusted) for claim in analysis.claims]
        heading = "Repeated\np" if steps_down(analysis) else "One-sided\np"
        columns.append(TextColumn(heading, p_values, p_text(analysis.findings.overall.p_value)))
        columns.append(TextColumn(adjusted_p_heading(analysis).capitalize(), adjusted))
    return columns


def _at_looks(analysis: Analysis, monitoring: Monitoring) -> list[TextColumn]:
    control, treated = short_arm_names(analysis)
    looks = monitoring.standing
    return [
        TextColumn("Look", [number(look and look.look) for look in looks]),
        TextColumn(f"{control}\nn", [number(look and look.n_control) for look in looks]),
        TextColumn(f"{treated}\nn", [number(look and look.n_treated) for look in looks]),
        effect_column(analysis),
        TextColumn("Repeated\np", [repeated_p_text(look.p_repeated if look else None) for look in looks]),
    ]


def _counts(analysis: Analysis, arm: int) -> TextColumn:
    name = short_arm_names(analysis)[arm]
    *of_claims, everyone = analysis.findings.arms[arm::2]
    if everyone.events is None:
        return TextColumn(f"{name}\nn", [f"{result.n:,}" for result in of_claims], f"{everyone.n:,}")
    cells = [f"{result.events}/{result.n}" for result in of_claims]
    return TextColumn(f"{name}\nevents/n", cells, f"{everyone.events}/{everyone.n}")
