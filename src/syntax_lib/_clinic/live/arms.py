"""Each arm's own results, in each claim and in all: what a committee reads before any test."""

from dataclasses import replace

import numpy as np

from ..._core.model.claims import ClaimSet
from ..._core.model.patient import ARMS
from .kaplan_meier import Curve, kaplan_meier
from .live_trial import LiveTrial
from .replay import Replay
from .results import ArmResult


def arms_of(trial: LiveTrial, replay: Replay, claims: ClaimSet) -> tuple[list[ArmResult], list[Curve]]:
    """From the outcomes that the design has been shown. There are curves only for a time to an event."""
    log = trial.patients
    outcome = trial.settings.outcome
    is_analysed = trial.has_outcome & ~replay.seen.held_back
    is_event = np.zeros(len(log.ids), dtype=bool) if log.event is None else log.event
    members_by_label = zip(claims.labels, claims.members, strict=True)
    groups: list[tuple[str | None, np.ndarray]] = [
        *((label, np.isin(log.subpopulation, members)) for label, members in members_by_label),
        (None, np.ones(len(log.ids), dtype=bool)),
    ]
    results = []
    curves = []
    for label, in_group in groups:
        for arm, name in enumerate(ARMS):
            in_cell = in_group & (log.arm == arm)
            values = log.outcome[in_cell & is_analysed]
            others = (int(marks[in_cell].sum()) for marks in (log.pending, replay.seen.held_back, log.withdrawn))
            result = ArmResult(label, name, len(values), *others)
            if outcome.is_censored:
                events = is_event[in_cell & is_analysed]
                curves.append(kaplan_meier(values, events))
                median, lower, upper = curves[-1].median()
                result = replace(
                    result, events=int(events.sum()), median=median, median_lower=lower, median_upper=upper
                )
            elif outcome.is_binary:
                result = replace(result, events=int(values.sum()), rate=float(values.mean()) if len(values) else None)
            elif len(values):
                result = replace(
                    result, mean=float(values.mean()), sd=float(values.std(ddof=1)) if result.n > 1 else None
                )
            results.append(result)
    return results, curves
