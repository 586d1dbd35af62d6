"""The top of a trial's report: the answer, and for a committee the look and what the design recommends."""

from ..._core.model.claims import BENEFIT, FUTILE, OPEN
from ..._core.support.errors import first_few
from ..._core.support.remarks import Kind
from ..live import forward
from ..live.adaptations import adaptations_of, reasons_of
from ..live.committee import TextTable, claim_heading, effect_name, power_sentence
from ..live.population_tables import EffectTexts
from ..live.results import Analysis, ClaimResult, status_word
from ..live.wording import headline, overall_sentence
from .effect_columns import effect_column, interval_name
from .sections import FromLedger, Section, as_table

_MOST_WITH_EFFECTS = 8
_MOST_NAMED = 30


def answer(analysis: Analysis) -> Section:
    """Its title is the answer in one sentence."""
    findings = analysis.findings
    meaning = f"{findings.hypothesis} {findings.error_control}" if findings.controlled else findings.hypothesis
    if findings.next_step and analysis.counts.analysed.any():  # a pilot
        title, *paragraphs = forward.in_words(analysis, findings.next_step)
        return Section(title, [*paragraphs, meaning])
    effects, interval = _effects_of_benefit(analysis)
    paragraphs = []
    table = None
    if len(effects) > _MOST_WITH_EFFECTS:
        paragraphs.append(f"They are: {first_few(effects, _MOST_NAMED, '; ')}")
    elif effects:
        header = [claim_heading(analysis), f"{effect_name(analysis)} ({interval})"]
        table = as_table(TextTable(header, list(effects.items())))
    paragraphs += [f"The {note}." for note in analysis.remarks.of_kind(Kind.SELECTION_BIAS).notes]
    if findings.overall.estimate is not None:
        paragraphs.append(overall_sentence(analysis))
    return Section(f"{headline(analysis)}.", [*paragraphs, meaning], table)


def _effects_of_benefit(analysis: Analysis) -> tuple[dict[str, str], str]:
    """By label, the effect of each claim whose benefit is shown, and what kind of interval that has."""
    if tests := analysis.populations:
        texts = EffectTexts(analysis, tests.rows)
        return {row.population: texts.raw(row) for row in tests.rows if row.selected}, "95% interval"
    pairs = zip(analysis.claims, effect_column(analysis).cells, strict=True)
    return {claim.label: effect for claim, effect in pairs if claim.status == BENEFIT}, interval_name(analysis)


def which_look(analysis: Analysis, ledger: FromLedger | None) -> str:
    """For an interim report."""
    workings = analysis.workings
    planned = workings.replay.prepared.looks
    if not workings.trial.design.decides:
        return "The design gives its verdicts only at the end, so those below are provisional and decide nothing."
    if planned is None:
        return "The design reviews the trial after every outcome, so it has no numbered looks."
    if not planned:
        return "The design has no interim look."
    unit = "events" if analysis.trial_settings.is_event_driven else "patients' outcomes"
    made = len([look for look in adaptations_of(analysis) if not look.is_final])
    if not made:
        return f"There has been no interim look yet. The first is at {planned[0]:,} {unit}."
    look = f"interim look {made} of {len(planned)}, at {planned[made - 1]:,} {unit}"
    text = f"This is {look}." if ledger and ledger.awaited_look else f"The latest look was {look}."
    if analysis.findings.stopped:
        return text
    return f"{text} The next is at {planned[made]:,}." if made < len(planned) else f"{text} The next analysis is final."


def recommendations(analysis: Analysis, ledger: FromLedger | None) -> Section | None:
    """For an interim report. None if the verdicts that it shows are not the design's own."""
    if analysis.populations or not analysis.workings.trial.design.decides:
        return None
    title = "What the design recommends"
    if not (analysis.counts.analysed.any() or (ledger and ledger.awaited_look)):
        return Section(title, ["It has seen no outcome yet, so it recommends no change."])
    monitoring = analysis.monitoring
    reasons = zip(analysis.claims, reasons_of(analysis), strict=True)
    rows = [[claim.label, _action(analysis, claim, ledger), reason] for claim, reason in reasons]
    table = as_table(TextTable([claim_heading(analysis), "recommendation", "why"], rows, words=(0, 1, 2)))
    notes = power_sentence(analysis, monitoring) if monitoring else []
    if ledger and ledger.awaited_look:
        return Section(f"Look {ledger.awaited_look} awaits the committee", ledger.advice, table, notes)
    return Section(title, table=table, notes=notes)


def _action(analysis: Analysis, claim: ClaimResult, ledger: FromLedger | None) -> str:
    if claim.decision == OPEN:
        if ledger and claim.label in ledger.closed_by_hand:
            return "None: it was closed by hand"
        has_stopped = analysis.findings.stopped or (ledger and ledger.has_stopped)
        return "Await the last outcomes" if has_stopped else "Continue"
    verdict = "benefit shown" if claim.decision == BENEFIT else status_word(claim.decision, analysis.trial_settings)
    if not analysis.workings.trial.design.closes:
        return f"Continue: {verdict}"
    is_new = claim.label in analysis.recommended
    if claim.decision == FUTILE and analysis.trial_settings.populations:
        return "Drop now" if is_new else "Keep dropped"
    return f"Close now: {verdict}" if is_new else f"Keep closed: {verdict}"
