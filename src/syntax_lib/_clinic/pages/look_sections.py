"""The part of a trial's report about its looks, and what was done at them. Call it inside `drawing.styled()`."""

from collections.abc import Iterator

from ..._core.model.claims import BENEFIT, FUTILE, HARM
from ..._core.support.errors import first_few
from ..._core.support.remarks import Kind
from ..live.adaptations import Adaptation, adaptations_of, closings_of
from ..live.committee import TextTable, looks_table, stakes_table
from ..live.results import Analysis
from ..live.wording import tested_at_looks, verdict_words
from .committee_figures import boundaries
from .result_sections import if_too_many_panels
from .sections import FromLedger, Section, as_picture, as_table

_MOST_NAMED = 40
_STAKES_IN_WORDS = (
    "Each subgroup starts with a stake equal to the level, and bets it on its patients' arms, one patient at a time. "
    "A benefit is shown when its stake reaches its goal, and it closes when its stake is lost.",
    "The verdict goes by the stake alone, so an estimate can be many standard errors to the good without showing a "
    "benefit. The bets are sized to last the whole trial, so even the best outcome wins little. The stake also "
    "depends on the order of the outcomes: a bad start shrinks every later bet, and a lost stake stays lost, whatever "
    "the estimate does afterwards. Outcomes that are held back until a look are not bet on before it.",
)


def looks_sections(analysis: Analysis, ledger: FromLedger | None) -> list[Section]:
    """None for a fixed trial that has no plan to depart from."""
    departures = [_departures(analysis)] if analysis.trial_settings.design_file else []
    if not analysis.workings.trial.design.decides:
        return departures
    subsections = [*_statistics(analysis), *departures]
    title = "Interim looks and adaptations"
    if analysis.workings.replay.prepared.looks is None:
        text = "The design reviewed the trial after every outcome, and gave each verdict as soon as its rule allowed."
        rows = [[claim.label, verdict_words(claim.verdict.value), f"{n:,}"] for n, claim in closings_of(analysis)]
        table = TextTable(["subgroup", "verdict", "patients whose outcomes\nwere in by then"], rows, (0, 1))
        return [Section(title, [text], as_table(table) if rows else None, subsections=subsections)]
    if not (adaptations := adaptations_of(analysis)):
        return [Section(title, ["There has been no look yet."], subsections=subsections)]
    return [Section(title, table=as_table(_history(analysis, adaptations, ledger)), subsections=subsections)]


def _history(analysis: Analysis, adaptations: list[Adaptation], ledger: FromLedger | None) -> TextTable:
    settings = analysis.trial_settings
    columns = {
        "look": ["Final" if look.is_final else str(look.look) for look in adaptations],
        "patients": [f"{look.patients:,}" for look in adaptations],
    }
    if settings.outcome.is_censored:
        columns["events"] = [f"{look.events:,}" for look in adaptations]
    numbers = len(columns)
    columns["result"] = [" ".join(_result(analysis, look, ledger)) for look in adaptations]
    if ledger and (ledger.decisions or ledger.awaited_look):
        decisions = dict(enumerate(ledger.decisions, 1)) | {ledger.awaited_look or 0: "Awaited"}
        columns["committee's decision"] = [decisions.get(look.look, "") for look in adaptations]
    rows = list(zip(*columns.values(), strict=True))
    return TextTable(list(columns), rows, words=[*range(numbers, len(columns))])


def _result(analysis: Analysis, look: Adaptation, ledger: FromLedger | None) -> Iterator[str]:
    has_populations = bool(analysis.trial_settings.populations)
    outcomes = {BENEFIT: "Benefit shown", FUTILE: "Dropped" if has_populations else "Futile", HARM: "Harm"}
    if look.is_final:
        del outcomes[FUTILE]  # nothing is left to give up
    if not outcomes.keys() & look.verdicts.values():
        yield "No benefit shown at this analysis." if look.is_final else "No change."
    for status, words in outcomes.items():
        if labels := first_few((label for label in look.verdicts if look.verdicts[label] == status), _MOST_NAMED, "; "):
            yield f"{words}: {labels}."
    if not look.closed:
        return
    ends = "would end" if ledger and ledger.awaited_look == look.look else "ended"
    if not look.leaves_some_open:
        yield f"All recruitment {ends}."
    elif has_populations:
        yield f"Recruitment {ends} in {first_few(look.closed, _MOST_NAMED, '; ')}."
    else:
        yield f"Recruitment {ends} there."


def _statistics(analysis: Analysis) -> Iterator[Section]:
    if monitoring := tested_at_looks(analysis):
        note = (
            "A higher z speaks for the treatment. The fraction is the point at which the spending function is read, "
            "and the alpha is all that has been spent so far."
        )
        yield Section(
            "Statistics and boundaries",
            table=as_table(looks_table(analysis, monitoring)),
            notes=[note, *if_too_many_panels(analysis)],
            pictures=[as_picture("Each z against its boundaries", figure) for figure in boundaries(monitoring)],
        )
    if analysis.stakes:  # an interim report has given the reasons with its recommendations
        yield Section(
            "Stakes", _STAKES_IN_WORDS, as_table(stakes_table(analysis, with_reasons=not analysis.is_interim))
        )


def _departures(analysis: Analysis) -> Section:
    text = (
        "The trial was compared with its design file, in its settings, subgroups, covariates, size, allocation ratio, "
        "dropout and delay. "
    )
    if analysis.remarks.of_kind(Kind.DEPARTURE).warnings:
        text += "It departs from that plan, as the warnings at the top of this report say."
    else:
        text += "No departure was found."
    return Section("Departures from the plan", [f"{text} The data cannot show other changes to the protocol."])
