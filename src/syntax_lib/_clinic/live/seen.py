"""Which of a real trial's outcomes its design has seen. The log says what has arrived, where a simulation has a delay.

A sequential design takes outcomes in the order of enrolment, so those behind a pending one wait. With interim looks,
any design goes by the outcomes up to the latest look alone.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..._core.designs.prepared import Prepared
from ..._core.engine.loop import Arrivals, at_looks, at_once, planned_arrivals


class Seen(NamedTuple):
    """A patient has arrived once their outcome is known, or is known to be missing."""

    arrived: int  # the patients who count toward the next look
    settled: int  # the first patients, whom the loop may pass to the design
    held_back: np.ndarray  # [N] whether an outcome is known, and the design is not shown it


def count_in_order(pending: Iterable[bool]) -> int:
    """How many patients come before the first who is pending."""
    count = 0
    for is_pending in pending:
        if is_pending:
            break
        count += 1
    return count


def latest_look(arrived: int, looks: list[int] | None) -> int:
    return int(at_looks(np.array([arrived]), looks)[0])


def seen_by(prepared: Prepared, pending: np.ndarray, has_outcome: np.ndarray, *, recruits: bool, final: bool) -> Seen:
    """A sequential design sees everything in its `final` analysis, and any other whenever it is not recruiting."""
    logged = len(pending)
    is_sequential = prepared.design.is_sequential
    sees_everything = final if is_sequential else not recruits
    if sees_everything or prepared.protocol.is_event_driven:  # which is shown a data cut in the log's place
        return Seen(logged, logged, np.zeros(logged, dtype=bool))
    arrived = np.arange(count_in_order(pending)) if is_sequential else np.flatnonzero(~pending)
    shown = arrived[: latest_look(len(arrived), prepared.protocol.interim_looks)]
    held_back = has_outcome.astype(bool)
    held_back[shown] = False
    return Seen(len(arrived), len(shown) if is_sequential else logged, held_back)


def arrivals_of(prepared: Prepared, seen: Seen, room: int, as_planned: bool) -> Arrivals:
    """The loop's timetable for the logged patients, and for `room` more, during whose allocation nothing arrives."""
    logged = len(seen.held_back)
    paced = planned_arrivals(prepared, logged + room) if as_planned else at_once(logged + room)
    measured = paced.measured.copy()
    settled = np.minimum(paced.settled, seen.settled)
    measured[logged:] = logged
    settled[logged:] = seen.settled
    return Arrivals(measured, settled)
