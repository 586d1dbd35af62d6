"""The committee's decision, with which a look takes effect.

Until then the look is frozen, and nothing that recruiters are told depends on its results. A second look that falls
due waits for its own report and decision, and the trial cannot be finished. A look that finishing brings about, by
giving up on outcomes, follows the design. Continuing a population keeps all its subpopulations open, but only the
populations that are named are tested further. A dropped one keeps its share of the level, so that costs none.
"""

from collections.abc import Collection, Sequence
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

from ..._core.model.claims import BENEFIT, FUTILE, HARM, OPEN
from ..._core.support.errors import InputError
from ..._core.support.remarks import Kind
from ..live.answer import Answer
from ..live.results import Analysis, ClaimResult, status_word
from ..live.wording import verdict_words
from .ledger import held
from .looks import analysis_of
from .standing import as_stored
from .state import State
from .values import checked_text
from .wording import listed

_NOT_FUTILE = {
    OPEN: "the look leaves it open",
    BENEFIT: "its benefit is confirmed, which is not overruled",
    HARM: "it closes for harm, which is not overruled",
}


class _Decision(NamedTuple):
    body: dict[str, Any]  # of its entry
    recommended: list[ClaimResult]  # as the look was reported


def decide(folder: Path, continued: Sequence[str] = (), reason: str | None = None, today: date | None = None) -> Answer:
    """`continued` are the claims that stay open, though the look finds them futile."""
    if reason is not None:
        reason = checked_text(reason, "a reason")
    with held(folder, today=today) as ledger:
        state = ledger.state
        labels = sorted({ledger.terms.claim_label(written) for written in continued})
        body, recommended = decision(state, ledger.seed, labels, reason)
        closing = subpopulations_closed_by(state, body["closed"])
        ledger.add("decide", **body)
        ledger.finish_if_ended_at_cut()
        ledger.catch_up()
    ledger.remarks.note(f"look {body['look']} has taken effect", Kind.IN_ANSWER)
    settings = state.terms.settings
    lead = _in_words(body, recommended)
    if settings.populations:
        ledger.remarks.note(f"subgroups that it closes to recruitment: {listed(closing) or 'none'}", Kind.IN_ANSWER)
        lead.append(f"Subgroups that it closes to recruitment: {listed(closing) or 'none'}.")
    if state.awaited_look:
        ledger.remarks.warn(f"look {state.awaited_look} is due too, and needs its own report and decision")
    columns = {
        settings.claim_column: [claim.label for claim in recommended],
        "recommended": [status_word(claim.decision, settings) for claim in recommended],
        "decision": ["closed" if claim.label in body["closed"] else "continues" for claim in recommended],
    }
    return ledger.answer(columns, lead)


def _in_words(body: dict[str, Any], recommended: Sequence[ClaimResult]) -> list[str]:
    closed = [claim for claim in recommended if claim.label in body["closed"]]
    closings = listed([f"{claim.label} ({verdict_words(claim.verdict)})" for claim in closed])
    sentences = [f"Look {body['look']} has taken effect. It closes {closings or 'nothing'}."]
    if body["continued"]:
        sentences.append(f"Against the design's recommendation, the committee keeps open {listed(body['continued'])}.")
    return sentences


def recommendations(state: State, analysis: Analysis) -> list[ClaimResult]:
    """The claims that the awaited look would close."""
    closed = state.decisions[-1].closed if state.decisions else ()
    return [claim for claim in analysis.claims if claim.decision != OPEN and claim.label not in closed]


def subpopulations_closed_by(state: State, claims: Collection[str]) -> list[str]:
    """Those that no open claim would have any more, if the awaited look closed these."""
    terms = state.terms
    earlier = state.decisions[-1].closed if state.decisions else []
    closing = terms.left_open(earlier) - terms.left_open([*earlier, *claims])
    return [label for label in terms.population.labels if label in closing]


def decision(state: State, seed: str, continued: Sequence[str], reason: str | None) -> _Decision:
    """Raises `InputError` if it may not be taken."""
    _check_is_due(state)
    analysis = analysis_of(state, seed)
    recommended = recommendations(state, analysis)
    if continued:
        _check_may_overrule(state, analysis, continued, reason)
        analysis = analysis_of(state, seed, continued=continued)
    closed = [claim.label for claim in analysis.claims if claim.decision != OPEN]
    body = {
        "look": state.awaited_look,
        "continued": list(continued),
        "reason": reason,
        "closed": closed,
        "verdicts": as_stored(analysis),
    }
    return _Decision(body, recommended)


def _check_is_due(state: State) -> None:
    if not state.terms.has_committee:
        raise InputError(
            "this trial has nothing to decide: that needs `committee: true` in the design file, and a design that "
            "gives its own verdicts at interim looks. To end recruitment, use `syntax trial close`"
        )
    if not state.awaited_look:
        last = (
            f"; look {len(state.decisions)} was decided at entry {state.decisions[-1].entry}" if state.decisions else ""
        )
        raise InputError(f"no look awaits a decision{last}")
    if state.reported_look != state.awaited_look:
        raise InputError(f"the committee has not seen look {state.awaited_look}; run `syntax trial report` first")


def _check_may_overrule(state: State, analysis: Analysis, continued: Collection[str], reason: str | None) -> None:
    design = state.terms.design
    recommended = {claim.label for claim in recommendations(state, analysis)}
    for claim in analysis.claims:
        if claim.label not in continued:
            continue
        if claim.decision != OPEN and claim.label not in recommended:
            raise InputError(f"{claim.label} was closed at an earlier look, and that is for good")
        if claim.decision != FUTILE:
            raise InputError(f"--continue is for futility, and not for {claim.label}: {_NOT_FUTILE[claim.decision]}")
    if not design.can_be_overruled:
        raise InputError(
            f"the futility rule of {design.label} binds: its error rate counts on those closings, and would not hold "
            "if one were overruled. Only enrichment, and group_sequential with `binding: false`, allow --continue"
        )
    if reason is None:
        raise InputError("overruling a closing for futility needs --reason")
