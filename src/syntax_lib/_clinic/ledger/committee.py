"""The committee's decision, with which a look takes effect."""

from collections.abc import Collection, Sequence
from datetime import date
from pathlib import Path
from typing import Any

from ..._core.model.claims import BENEFIT, FUTILE, HARM, OPEN
from ..._core.support.errors import InputError
from ..live.answer import Answer
from ..live.results import Analysis, ClaimResult, status_word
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


def decide(folder: Path, continued: Sequence[str] = (), reason: str | None = None, today: date | None = None) -> Answer:
    """`continued` are the claims that stay open, though the look finds them futile."""
    if reason is not None:
        reason = checked_text(reason, "a reason")
    with held(folder, today=today) as ledger:
        state = ledger.state
        labels = sorted({ledger.terms.claim_label(written) for written in continued})
        body = decision(state, ledger.seed, labels, reason)
        recommended = recommendations(state, analysis_of(state, ledger.seed))
        closing = subpopulations_closed_by(state, body["closed"])
        ledger.add("decide", **body)
        ledger.finish_if_ended_at_cut()
        ledger.catch_up()
    ledger.remarks.note(f"look {body['look']} has taken effect")
    settings = state.terms.settings
    if settings.populations:
        ledger.remarks.note(f"subgroups that it closes to recruitment: {listed(closing) or 'none'}")
    if state.awaited_look:
        ledger.remarks.warn(f"look {state.awaited_look} is due too, and needs its own report and decision")
    columns = {
        settings.claim_column: [claim.label for claim in recommended],
        "recommended": [status_word(claim.decision, settings) for claim in recommended],
        "decision": ["closed" if claim.label in state.decisions[-1].closed else "continues" for claim in recommended],
    }
    return ledger.answer(columns)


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


def decision(state: State, seed: str, continued: Sequence[str], reason: str | None) -> dict[str, Any]:
    """The body of its entry. Raises `InputError` if it may not be taken."""
    _check_is_due(state)
    if continued:
        _check_may_overrule(state, seed, continued, reason)
    analysis = analysis_of(state, seed, continued=continued)
    closed = [claim.label for claim in analysis.claims if claim.decision != OPEN]
    return {
        "look": state.awaited_look,
        "continued": list(continued),
        "reason": reason,
        "closed": closed,
        "verdicts": as_stored(analysis),
    }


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


def _check_may_overrule(state: State, seed: str, continued: Collection[str], reason: str | None) -> None:
    design = state.terms.design
    analysis = analysis_of(state, seed)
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
