"""What a site's report would change, and which of those changes would only bring back an old value."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from ..._core.support.errors import InputError
from .covariates import checked_covariates
from .ledger import Ledger
from .records import PENDING, Covariates, Enrolled, Pre, Result, Value, covariates_text, pre_text
from .values import agree, check_result, checked_pre
from .wording import listed

OldValues = Literal["skip", "restore"] | None


class SiteReport(NamedTuple):
    """What a site says of one patient. It is silent on whatever is None."""

    patient: Enrolled
    result: Result | None
    pre: Pre
    covariates: Covariates


class Update(NamedTuple):
    patient: Enrolled
    old: Value
    new: Value
    is_correction: bool

    def __str__(self) -> str:
        patient = repr(self.patient.id)
        if isinstance(self.old, list) and isinstance(self.new, list):
            return f"the pre-treatment values of {patient} from {pre_text(self.old)} to {pre_text(self.new)}"
        if isinstance(self.old, dict) and isinstance(self.new, dict):
            return f"the covariates of {patient} from {covariates_text(self.old)} to {covariates_text(self.new)}"
        return f"{patient} from {self.old} to {self.new}"


def _same(one: Value, other: Value) -> bool:
    if isinstance(one, Result) and isinstance(other, Result):
        return agree(one.outcome, other.outcome) and (one.event, one.withdrawn) == (other.event, other.withdrawn)
    return type(one) is type(other) and all(agree(*pair) for pair in zip(_parts(one), _parts(other), strict=True))


def _parts(baseline: Value) -> list[Any]:
    return list(baseline.values() if isinstance(baseline, dict) else baseline)


def follows(old: Result, new: Result) -> bool:
    """Whether `new` is news of a patient who was still being followed, and contradicts nothing."""
    was_in_follow_up = old.event is False and not old.withdrawn
    if was_in_follow_up and old.outcome is not None and new.outcome is not None:
        return new.outcome > old.outcome or (agree(new.outcome, old.outcome) and not new.event)
    return old == PENDING


def _updates(ledger: Ledger, report: SiteReport) -> list[Update]:
    patient = report.patient
    new = report.result
    old = patient.latest
    updates = []
    given = checked_pre(ledger.state, patient.id, report.pre)
    pre = [was if now is None else now for was, now in zip(patient.latest_pre, given, strict=True)]
    if not _same(patient.latest_pre, pre):  # even a gap is filled in by someone who knows the arm
        updates.append(Update(patient, patient.latest_pre, pre, is_correction=True))
    stated = checked_covariates(ledger.state, patient.id, report.covariates)
    covariates = patient.latest_covariates | {name: value for name, value in stated.items() if value is not None}
    if not _same(patient.latest_covariates, covariates):
        updates.append(Update(patient, patient.latest_covariates, covariates, is_correction=True))
    if new is not None:
        check_result(ledger.terms, patient.id, new)
        if old.event is False and new == Result(withdrawn=True):  # the time so far still counts
            new = old._replace(withdrawn=True)
        if old.withdrawn and _same(old, new._replace(withdrawn=True)) and new != PENDING:  # it stays withdrawn
            new = old
        if not _same(old, new):
            updates.append(Update(patient, old, new, is_correction=not follows(old, new)))
    return updates


def _predates(update: Update) -> bool:
    """Whether a file merely has a patient at an earlier point of their follow-up."""
    if not (isinstance(update.old, Result) and isinstance(update.new, Result)):
        return False
    return update.is_correction and follows(update.new, update.old)


def _without_old_values(update: Update) -> Update | None:
    """What is left of an update without the values that the patient has had before."""
    replaced = update.patient.replaced
    if isinstance(update.old, Result) and isinstance(update.new, Result):
        results = [old for old in replaced if isinstance(old, Result)]
        withdraws_again = update.new.withdrawn and not update.old.withdrawn and any(old.withdrawn for old in results)
        return None if withdraws_again or any(_same(old, update.new) for old in results) else update
    earlier = [_parts(old) for old in replaced if type(old) is type(update.new)]
    parts = _parts(update.new)
    for t, stored in enumerate(_parts(update.old)):
        if any(agree(old[t], parts[t]) for old in earlier):
            parts[t] = stored
    news = dict(zip(update.new, parts, strict=True)) if isinstance(update.new, dict) else parts
    if _same(news, update.new):
        return update
    return None if _same(news, update.old) else update._replace(new=news)


def accepted_updates(
    ledger: Ledger, reports: Sequence[SiteReport], reason: str | None, from_file: bool, old_values: OldValues
) -> list[Update]:
    """In the order of enrolment. A value that is typed for one patient is meant, even if they have had it before."""
    updates = []
    skipped = []
    returning = []
    for report in sorted(reports, key=lambda report: report.patient.position):
        for update in _updates(ledger, report):
            news = _without_old_values(update) if from_file else update
            if from_file and _predates(update):
                skipped.append(update)
            elif news is update:
                updates.append(update)
            elif old_values == "restore":
                updates.append(update._replace(is_correction=True))
            else:
                returning.append(update)
                if news:
                    updates.append(news)
    # Without a reason a file corrects nothing, so only a value that would pass as news raises the question.
    must_ask = old_values is None and (reason is not None or not all(update.is_correction for update in returning))
    _check_asked_for(returning if must_ask else [], [update for update in updates if update.is_correction], reason)
    skipped += returning
    if skipped:
        ledger.remarks.warn(
            f"the file has values that later ones have replaced, so it does not change {in_words(skipped)}. "
            "Ask the site to correct its file"
        )
    return updates


def in_words(updates: Sequence[Update]) -> str:
    return listed([str(update) for update in updates], "; ")


def _check_asked_for(returning: Sequence[Update], corrections: Sequence[Update], reason: str | None) -> None:
    problems = []
    if returning:
        problems.append(
            f"the file has values that were corrected or taken back, and would change {in_words(returning)}. To import "
            "the rest, add --old-values skip; to bring them back, add --old-values restore and a --reason"
        )
    if corrections and reason is None:
        problems.append(f"this would change {in_words(corrections)}. A correction needs --reason")
    if problems:
        raise InputError(f"{'. Also, '.join(problems)}. Nothing was recorded")
