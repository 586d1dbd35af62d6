"""What both `next` and `analyze` say about how a trial was run."""

from ..._core.model.claims import FUTILE
from ..._core.support.remarks import Kind, Remarks
from .departures import check_log
from .follow_up import check_follow_up
from .guarantee import doubts_about_guarantee, doubts_about_order
from .live_trial import LiveTrial
from .replay import Replay
from .settings import RATES_IN_DOUBT


def check_conduct(trial: LiveTrial, replay: Replay, remarks: Remarks) -> bool:
    """Returns whether the design is exact, and the log keeps its guarantee."""
    settings = trial.settings
    design = trial.design
    for check in settings.failed_checks:
        remarks.warn(f"a check failed when the design was planned. {check}")
    for warning in settings.warnings:
        remarks.warn(warning)
    if caveat := replay.prepared.test_caveat:
        remarks.warn(caveat)
    if trial.patients.covariates and not design.adjusts:
        remarks.note(design.covariates_note)
    _note_held_back(trial, replay, remarks)
    _note_events(trial, replay, remarks)
    if settings.design_file:
        check_log(trial, replay, settings.design_file, remarks)
    if settings.horizon and trial.logged > settings.horizon:
        effect = "so the later ones are left out" if trial.logged > replay.logged else RATES_IN_DOUBT
        remarks.warn(
            f"the log has {trial.logged:,} patients, past the planned {settings.horizon:,}, {effect}", Kind.DEPARTURE
        )
    if not design.is_sequential:
        return False
    check_follow_up(trial, replay.is_final, remarks)
    futile = trial.tested[replay.result.status[0] == FUTILE]
    if settings.committee and design.can_be_overruled and len(futile) and not trial.is_ledger:
        remarks.warn(
            f"a log cannot say whether the committee overruled the futility of {trial.claim_names(futile)}. If it did, "
            "take the verdicts from `syntax trial report`"
        )
    if not design.is_exact:
        for doubt in doubts_about_order(trial.patients):
            remarks.warn(doubt)
        return False
    doubts = doubts_about_guarantee(trial, replay.is_final)
    for doubt in doubts:
        remarks.warn(f"the error rate is not guaranteed: {doubt}")
    return design.decides and not doubts


def _note_events(trial: LiveTrial, replay: Replay, remarks: Remarks) -> None:
    final_events = trial.settings.final_events
    if not final_events or trial.whole_log.event is None or trial.has_ended:
        return
    events = trial.whole_log.event.sum()
    if trial.cuts:
        looks = replay.prepared.looks or []
        done = len(trial.cuts.interim)
        shown = f"the results are those of the look at {looks[done - 1]:,}" if done else "there has been no look"
        remarks.note(f"events so far: {events:,}; {shown}, and the next is at {[*looks, final_events][done]:,}")
    elif events < final_events:
        remarks.note(f"the analysis was planned for {final_events:,} events, and the log has {events:,}")


def _note_held_back(trial: LiveTrial, replay: Replay, remarks: Remarks) -> None:
    seen = replay.seen
    if not seen.held_back.any():
        return
    looks = replay.protocol.interim_looks
    if looks is not None:
        coming = [look for look in looks if look > seen.arrived]
        until = f"the look at {coming[0]:,} outcomes" if coming else "the end of the trial"
        remarks.note(f"outcomes that are held back until {until}: {seen.held_back.sum():,}")
    behind = seen.held_back[seen.arrived :].sum()
    if not (trial.design.is_sequential and behind):
        return
    patient = trial.patients.ids[seen.arrived]
    waiting = f"outcomes count in the order of enrolment, so {behind:,} wait behind patient {patient!r}, who is pending"
    if trial.is_ledger:  # its `status` asks for outcomes when they are due
        remarks.note(waiting)
    else:
        remarks.warn(f"{waiting}; enter that outcome, or `withdrawn` or `overdue` if it will not come")
