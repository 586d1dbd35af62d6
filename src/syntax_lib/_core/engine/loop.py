"""The order of events in a trial. What happens at each is a stage: a list of steps that `Trials` puts together."""

from typing import NamedTuple

import numpy as np

from ..designs.prepared import Prepared
from ..lanes.jit import kernel
from ..lanes.lanes import Table
from ..lanes.records import Record
from ..lanes.stages import perform


class Arrivals(NamedTuple):
    """[patients + 1]: how many earlier patients' data the design has when each patient is recruited, and at the end."""

    measured: np.ndarray  # pre-treatment values
    settled: np.ndarray  # outcomes, or the news that there is none

    @property
    def lag(self) -> int:
        """The most patients who ever wait for their outcome."""
        return int((np.arange(len(self.settled)) - self.settled).max())


def at_once(patients: int) -> Arrivals:
    return Arrivals(np.arange(patients + 1), np.arange(patients + 1))


def at_looks(settled: np.ndarray, looks: list[int] | None) -> np.ndarray:
    """Outcomes are held back until the look that they count for."""
    return settled if looks is None else np.array([0, *looks])[np.searchsorted(looks, settled, side="right")]


def planned_arrivals(prepared: Prepared, patients: int) -> Arrivals:
    design = prepared.design
    protocol = prepared.protocol
    if protocol.is_event_driven:
        return at_once(patients)  # those of a data cut
    if not design.is_sequential and not design.allocate:
        return at_once(patients)  # nothing adapts, so nothing needs to wait
    measured = np.arange(patients + 1) // protocol.batch_size * protocol.batch_size
    settled = at_looks(np.maximum(measured - protocol.delay, 0), protocol.interim_looks)
    if design.is_sequential:
        measured[-1] = settled[-1] = patients
    return Arrivals(measured, settled)


class Run(Record):
    # The stages, in the order of events.
    screen: Table  # who is available
    review: Table  # the estimates that the design recruits by
    allocate: Table  # the design's choice
    enrol: Table  # the arm is drawn, and the world or the log gives the patient's values
    measure: Table  # an earlier patient's pre-treatment values reach the design
    settle: Table  # their outcome does
    decide: Table  # the design's verdicts
    analyse: Table  # a checkpoint
    # When they happen.
    first: int
    last: int
    asked_from: int  # before this patient, the warm start chooses
    measured: Table  # these two are the `Arrivals`
    settled: Table
    decides_after: Table  # [patient] 1 if a look follows their outcome
    checkpoint_after: Table  # [patient] the checkpoint that follows their enrolment, or -1
    analysis_is_review: bool  # whether a checkpoint leaves the very estimates that `review` would
    blocks: int
    together: int  # the blocks that each step runs on before the next step does
    places: int  # in the ring of waiting patients
    # Counters that the steps read.
    patient: int
    slot: int  # in that ring
    checkpoint: int


@kernel
def advance(run: Run) -> None:
    """Take every trial through patients first .. last - 1.

    One block runs to its end while it is in the processor's cache, unless a Python step needs all blocks at once.
    """
    for start in range(0, run.blocks, run.together):
        end = start + run.together
        estimated = False
        for patient in range(run.first, run.last):
            run.patient = patient
            perform(run.screen, start, end)
            if patient >= run.asked_from:
                if not estimated:
                    perform(run.review, start, end)
                perform(run.allocate, start, end)
            run.slot = patient % run.places
            perform(run.enrol, start, end)

            for earlier in range(run.measured[patient], run.measured[patient + 1]):
                run.slot = earlier % run.places
                perform(run.measure, start, end)
            for earlier in range(run.settled[patient], run.settled[patient + 1]):
                run.slot = earlier % run.places
                perform(run.settle, start, end)
                if run.decides_after[earlier]:
                    perform(run.decide, start, end)

            estimated = False
            if run.checkpoint_after[patient] >= 0:
                run.checkpoint = run.checkpoint_after[patient]
                perform(run.analyse, start, end)
                estimated = run.analysis_is_review
