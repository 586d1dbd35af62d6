"""An analysis in words, which the terminal, the plot and the page share."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from ..._core.support.errors import first_few
from .names import names_of
from .outcomes import analysis_for
from .repeated import MOST_P
from .results import Analysis, ClaimResult, Effect, Monitoring, Verdict
from .settings import TrialSettings

_MOST_CLOSED = 30
_NULL_OF_TIMES = (
    "For a time to an event, the null is that none of the population's subgroups benefits. So a population in "
    "which a benefit is shown need not benefit on average."
)
NEGATIVE_MARGIN = (
    "the minimum effect is negative, so it is a non-inferiority margin, and a benefit may be shown for a treatment "
    "that is worse than the control. Check that this is meant"
)
ESTIMATES_RUN_HIGH = "estimates run high where a benefit is shown, and should not size a further trial as they stand"
WHERE_LEVEL_HOLDS = {
    "worst_subpopulation": "in each subgroup",
    "family_wise": "family-wise",
    "false_positive_rate": "on average over the subgroups that do not benefit",
}
_VERDICT_WORDS: dict[str, str] = {
    Verdict.SELECTED: "benefit shown",
    Verdict.NOT_SELECTED: "benefit not shown",
    Verdict.HARM: "benefit not shown: harm",
    Verdict.FUTILE: "benefit not shown: futile",
    Verdict.DROPPED: "benefit not shown: dropped",
    Verdict.NO_SIGMA: "undecided: no SD yet",
}


def number(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.4g}" if abs(value) < 1e4 else f"{value:.0f}"
    return "-" if value is None else str(value)


def p_text(p: float | None) -> str:
    if p is None:
        return "-"
    if p < 1e-4:
        return "<0.0001"
    return f"{p:#.3g}" if p >= 0.01 else f"{p:.4f}"


def repeated_p_text(p: float | None) -> str:
    return f">{MOST_P}" if p and p > MOST_P else p_text(p)


def stake_text(stake: float | None) -> str:
    """Rounded down, so that a stake just short of its goal does not seem to have reached it."""
    return "-" if stake is None else f"{math.floor(stake * 1e4 + 1e-7) / 1e4:.4f}"


def p_equals(p: float | None) -> str:
    return f"p = {p_text(p)}".replace("= <", "< ")


def percent(level: float) -> str:
    return f"{100 * level:.3g}%"


def better_direction(settings: TrialSettings) -> str:
    return "lower" if settings.lower_is_better else "higher"


def claim_noun(settings: TrialSettings) -> str:
    """What a verdict is about, for people. Files for programs have `claim_column`."""
    return "population" if settings.populations else "subgroup"


def row_noun(analysis: Analysis) -> str:
    """As `claim_noun`, but populations that were named only for this analysis count too."""
    return "population" if analysis.populations else claim_noun(analysis.trial_settings)


def capitalised(text: str) -> str:
    """Unlike `str.capitalize`, it leaves the rest alone, so that mmHg and a user's labels keep their case."""
    return text[0].upper() + text[1:]


def verdict_words(verdict: str) -> str:
    """A `Verdict` for people. Files for programs say "selected"."""
    return _VERDICT_WORDS.get(verdict, verdict)


def hypothesis(settings: TrialSettings, outcome_name: str, noun: str) -> str:
    benefit = _benefit(settings, outcome_name, noun)
    return f"{benefit} {_NULL_OF_TIMES}" if settings.outcome.is_censored and noun == "population" else benefit


def _benefit(settings: TrialSettings, outcome_name: str, noun: str) -> str:
    words = analysis_for(settings.outcome)
    names = names_of(settings, outcome_name)
    quantity = words.quantity.format(outcome=names.endpoint_in_prose)
    if settings.outcome.is_binary and settings.names and settings.names.endpoint:  # a name, where a column has codes
        quantity = f"the rate of {names.endpoint}"
    units = f" {names.units}" if names.units else f", {words.units}"
    helps, hurts = ("lowers", "raises") if settings.lower_is_better else ("raises", "lowers")
    margin = settings.minimum_effect
    if margin < 0:
        return (
            f"Non-inferiority: a {noun} counts as benefiting unless treatment {hurts} {quantity} by at least "
            f"{-margin:g}{units}."
        )
    if margin > 0:
        return f"A {noun} benefits if treatment {helps} {quantity} by more than {margin:g}{units}."
    return f"A {noun} benefits if treatment {helps} {quantity}."


def _as_ratio(effect: Effect) -> str:
    """A known effect on a log scale, and its interval, as ratios."""

    def ratio(value: Any) -> float:
        return math.exp(value) if value < 700 else math.inf

    return f"{ratio(effect.estimate):.2f} ({ratio(effect.lower):.2f} to {ratio(effect.upper):.2f})"


def overall_sentence(analysis: Analysis) -> str:
    overall = analysis.findings.overall
    units = f" {analysis.names.units}" if analysis.names.units else ""
    style = effect_style([overall.std_error])
    text = (
        f"Overall {analysis.findings.scale}: {overall.estimate:{style}}{units} (SE {overall.std_error:{style}}; "
        f"95% interval {overall.lower:{style}} to {overall.upper:{style}})"
    )
    if ratio := analysis_for(analysis.trial_settings.outcome).ratio:
        text += f", a {ratio} of {_as_ratio(overall)}"
    one_sided = p_equals(overall.p_value)
    return f"{text}; one-sided {one_sided}; against no effect, two-sided {p_equals(overall.p_two_sided)}."


def tested_at_looks(analysis: Analysis) -> Monitoring | None:
    return analysis.monitoring if analysis.monitoring and any(analysis.monitoring.standing) else None


def repeated_inference(analysis: Analysis) -> Monitoring | None:
    """None unless some claim has it. Then it is shown in place of the ordinary intervals."""
    monitoring = tested_at_looks(analysis)
    return monitoring if monitoring and monitoring.confidence is not None else None


def repeated_title(monitoring: Monitoring) -> str:
    assert monitoring.confidence is not None
    return f"repeated {percent(monitoring.confidence)}"


def steps_down(analysis: Analysis) -> bool:
    """Whether the p-values are those of the design's own looks."""
    return bool(analysis.monitoring and analysis.monitoring.p_values)


def adjusted_p_heading(analysis: Analysis) -> str:
    return "adjusted\np" if steps_down(analysis) else "Holm's\np"


def leading_claims(analysis: Analysis) -> list[ClaimResult]:
    """With the estimates, intervals and p-values that a reader should go by."""
    repeated = repeated_inference(analysis)
    if not repeated:
        return analysis.claims
    return [
        replace(
            claim,
            estimate=look.estimate if look else None,
            lower=look.repeated_lower if look else None,
            upper=look.repeated_upper if look else None,
            p_value=look.p_repeated if look else None,
        )
        for claim, look in zip(analysis.claims, repeated.standing, strict=True)
    ]


def headline(analysis: Analysis) -> str:
    """The answer in one sentence, without its full stop."""
    if not analysis.counts.analysed.any():
        return "No outcome has been analysed yet"
    claims = len(analysis.rows)
    shown = sum(analysis.columns["selected"])
    finding = "Non-inferiority" if analysis.trial_settings.minimum_effect < 0 else "Benefit"
    sentence = f"{finding} is shown in {shown or 'none'} of {claims:,} {row_noun(analysis)}s"
    if claims == 1:
        sentence = f"{finding} is shown" if shown else f"{finding} is not shown"
    if analysis.is_interim:
        sentence += " so far"
    if shown and not analysis.findings.controlled:
        sentence += ", by a rule that controls no error rate"
    return sentence


def summary(analysis: Analysis, with_overall: bool = True, with_error_control: bool = True) -> list[str]:
    """The sentences that stand below the table."""
    findings = analysis.findings
    lines = []
    if with_overall and findings.overall.estimate is not None:
        lines.append(overall_sentence(analysis))
    if findings.interaction_p is not None:
        lines.append(f"Test that the effect differs between subgroups: {p_equals(findings.interaction_p)}.")
    if findings.data.covariates:
        lines.append(f"Covariates adjusted for: {', '.join(findings.data.covariates)}.")
    lines.append(findings.hypothesis)
    if with_error_control:
        lines.append(findings.error_control)
    if findings.final is not None:
        stopped = f"Recruitment has stopped, since {findings.stopped}. " if findings.stopped else ""
        stage = "This analysis is final." if findings.final else "This is an interim analysis."
        lines.append(stopped + stage)
    closed = first_few((member.subpopulation for member in findings.members if not member.open), _MOST_CLOSED)
    if closed and not (findings.final or findings.stopped):
        lines.append(f"These verdicts leave no open population that needs patients from {closed}.")
    if repeated_inference(analysis):
        lines.append(
            "Repeated intervals and p-values allow for the looks. Like the verdict, they stand on the data at the "
            "subgroup's look. What came later, from patients then in follow-up, counts only in the estimate with "
            "later outcomes."
        )
    elif tested_at_looks(analysis):
        lines.append(
            "The p-values allow for the looks, and stand on their data. A benefit is shown exactly when the "
            "adjusted one is at most the level. The estimates and intervals use all outcomes so far, and allow neither "
            "for the looks nor for selection."
        )
    return lines


def effect_style(std_errors: Iterable[float | None]) -> str:
    """One format for all effects, which gives the smallest standard error two digits."""
    smallest = min(filter(None, std_errors), default=0)
    if not 1e-6 < smallest < 1e9:
        return ".4g"
    decimals = max(0, 1 - math.floor(math.log10(smallest)))
    return f"z.{decimals}f"


def shows_naive_estimates(analysis: Analysis) -> bool:
    """They are shown beside estimates that lean on other subpopulations."""
    return analysis.is_posterior or any(analysis.columns.get("donors", ()))
