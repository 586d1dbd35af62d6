"""A verdict that the ledger holds stands, whatever a later version of the program makes of the same patients.

Those are the verdicts of the first look at a finished trial, and those with which a built-in design or a plug-in's
`restrict` has closed a claim. Estimates and intervals are not stored, so they are always the replay's.
"""

from dataclasses import replace

from ..._core.model.claims import BENEFIT, FUTILE, HARM, OPEN, STATUSES
from ..live.results import Analysis, Verdict, status_word
from ..live.wording import verdict_words
from .state import State
from .wording import listed

_VERDICTS = {OPEN: Verdict.NOT_SELECTED, BENEFIT: Verdict.SELECTED, FUTILE: Verdict.FUTILE, HARM: Verdict.HARM}


def as_stored(analysis: Analysis) -> list[str]:
    """The statuses, for an entry. A population that is dropped is futile there."""
    return [STATUSES[claim.status] for claim in analysis.claims]


def uphold_verdicts(state: State, analysis: Analysis) -> str | None:
    """Put the stored verdicts in place of any that differ. Returns what differed, in words."""
    differences = []
    for c, claim in enumerate(analysis.claims):
        stored = state.verdicts.get(claim.label)
        # Earlier releases called futile whatever the design had given up, which is its `decision`.
        if stored is None or stored.status in (claim.status, claim.decision):
            continue
        verdict = _VERDICTS[stored.status]
        if verdict is Verdict.FUTILE and analysis.trial_settings.populations:
            verdict = Verdict.DROPPED
        differences.append(
            f"{claim.label} is “{verdict_words(verdict)}” by entry {stored.entry}, and "
            f"“{verdict_words(claim.verdict)}” in the replay"
        )
        analysis.claims[c] = replace(claim, status=stored.status, decision=stored.status, verdict=verdict)
        analysis.columns["status"][c] = status_word(stored.status, analysis.trial_settings)
        analysis.columns["selected"][c] = stored.status == BENEFIT
        analysis.columns["verdict"][c] = verdict.value
    return listed(differences, "; ") or None
