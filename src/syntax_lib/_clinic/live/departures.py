"""Where a real trial departs from the simulated trials behind its design file."""

import math
from collections.abc import Iterator

import numpy as np

from ..._core.fits.regression import leverages
from ..._core.support.remarks import Kind, Remarks
from .covariates import departure_from_plan
from .design_file import DesignFile
from .live_trial import LiveTrial
from .measurements import in_order
from .replay import Replay
from .settings import RATES_IN_DOUBT

UNLIKE_COINS = 4  # standard errors; they are looked at for every patient, so chance must reach this rarely
PAST_FOLLOW_UP = 1.1  # times the planned one; last visits are seldom on the day
_DROPOUT_SLACK = 0.02
_FEWEST_CHOICES = 30
_CHOICES_CHECKED = 400


def check_log(trial: LiveTrial, replay: Replay, file: DesignFile, remarks: Remarks) -> None:
    periods = trial.values.shape[1]
    if trial.patients.ids and file.periods and file.periods != periods:
        remarks.warn(
            f"pre-treatment values: the design was planned with {file.periods - 1}, and the log has {periods - 1}. "
            "Name their columns with --pre",
            Kind.DEPARTURE,
        )
    if other_covariates := departure_from_plan(trial):
        remarks.warn(f"{other_covariates}, {RATES_IN_DOUBT}", Kind.DEPARTURE)
    for departure in (*_other_subpopulations(trial), *_other_pace(trial, file, replay), *_other_ratio(trial, file)):
        remarks.warn(f"{departure}, {RATES_IN_DOUBT}", Kind.DEPARTURE)


def check_request(trial: LiveTrial, count: int, at_hand: np.ndarray, remarks: Remarks) -> None:
    """For a call of `next`. `at_hand` has an entry for each open subpopulation."""
    horizon = trial.settings.horizon
    file = trial.settings.design_file
    if horizon and trial.logged <= horizon < trial.logged + count and not trial.design.decides:
        remarks.warn(f"this goes past the planned {horizon} patients; enrol them only if the plan was amended")
    if file is None:
        return
    other_batches = f"the design was simulated with batches of {file.batch_size}, not {count}"
    if count > file.batch_size:
        remarks.warn(f"{other_batches}, {RATES_IN_DOUBT}")
    elif count < file.batch_size:
        remarks.note(other_batches)
    choices = int(at_hand.sum())
    is_restricted = choices < (trial.caps[trial.taking_part] > 0).sum() and not at_hand.all()
    if file.candidates is None and is_restricted:
        remarks.warn(
            f"the design was planned to recruit from any subgroup, not from {choices} that are at hand; "
            "if that is usual, as with walk-in patients, plan with `candidates`"
        )
    elif file.candidates is not None and choices > file.candidates * count:
        remarks.warn(
            f"the design was planned with `candidates: {file.candidates}`, but is choosing among {choices} "
            "subgroups; name those that have a patient at hand as available"
        )


def check_choices(trial: LiveTrial, remarks: Remarks) -> None:
    """If the design was simulated with a free choice, warn when the first patients were not those that it asks for."""
    file = trial.settings.design_file
    design = trial.design
    log = in_order(trial.patients, _CHOICES_CHECKED)
    is_free = file is not None and file.candidates is None and file.algorithm == trial.settings.algorithm
    is_repeatable = log.position is not None and not design.plugin and not design.draws_cells and not trial.cuts
    if is_free and is_repeatable and len(log.ids) >= _FEWEST_CHOICES:
        followed = trial.with_changes(patients=log).replay(asks=True).followed
        if 2 * followed < len(log.ids):
            remarks.warn(
                f"only {followed} of the first {len(log.ids)} patients came from the subgroup that the design "
                f"would have chosen, as happens with walk-in patients or other batches and delays, {RATES_IN_DOUBT}",
                Kind.DEPARTURE,
            )


def unsimulated(trial: LiveTrial) -> np.ndarray:
    """The subpopulations that take part, though the design file lists only others."""
    return np.setdiff1d(trial.taking_part, trial.simulated or trial.taking_part)


def _other_subpopulations(trial: LiveTrial) -> Iterator[str]:
    groups = trial.settings.subpopulations
    if not groups:
        return
    if (trial.caps[trial.simulated] > [group.cap or np.inf for group in groups]).any():
        yield "some caps are looser than planned"
    found = leverages(trial.population.features[trial.simulated])
    if not np.allclose(found, [group.leverage for group in groups], atol=1e-4):
        yield "the features differ from those planned"
    others = unsimulated(trial)
    if len(others):
        yield f"the log has patients from {trial.names(others)}, which the plan leaves out"


def _other_pace(trial: LiveTrial, file: DesignFile, replay: Replay) -> Iterator[str]:
    """Dropout, delay, and recruitment after a verdict."""
    log = trial.patients
    n = len(log.ids)
    withdrawn = int(log.withdrawn.sum())
    dropout = file.mean_dropout
    most_dropouts = n * (dropout + _DROPOUT_SLACK) + 3 * math.sqrt(n * dropout * (1 - dropout)) + 1
    if withdrawn > most_dropouts:
        yield f"{withdrawn / n:.0%} of the patients have withdrawn, against a planned {dropout:.0%}"

    pending = int(log.pending.sum())
    most_in_follow_up = 1.5 * file.delay + file.batch_size  # real delays vary
    most_pending = most_in_follow_up
    if not trial.design.is_sequential:  # only a sequential design needs its dropouts to be marked as such
        most_pending += max(most_dropouts - withdrawn, 0)
    if pending > most_pending and not file.is_event_driven:
        yield (
            f"{pending:,} outcomes are pending, against a planned delay of {file.delay:,} patients and a dropout of "
            f"{dropout:.0%}"
        )

    if file.outcome.is_censored and file.follow_up:
        longer = (log.outcome > PAST_FOLLOW_UP * file.follow_up).sum()
        if longer:
            yield f"{longer:,} times go past the planned follow-up of {file.follow_up:g}"
    if trial.design.closes and not (file.is_event_driven or file.committee):
        closed_at = trial.in_table(replay.open_for)[log.subpopulation]
        late = np.arange(n) >= closed_at + most_in_follow_up - 1
        if late.any():
            names = trial.names(np.unique(log.subpopulation[late]))
            yield f"patients joined {names} after the outcomes that close them were due ({late.sum():,} in all)"


def _other_ratio(trial: LiveTrial, file: DesignFile) -> Iterator[str]:
    design = trial.design
    if not design.keeps_ratio:
        return
    log = trial.patients
    n = len(log.ids)
    share = file.treated_share
    treated = int(log.arm.sum())
    slack = UNLIKE_COINS * math.sqrt(n * share * (1 - share))
    if not design.is_randomised:
        slack += trial.size  # each subpopulation may be out by a patient
    if abs(treated - n * share) > slack:
        yield f"{treated / n:.0%} of the patients are treated, against a planned {share:.0%}"
    elif design.is_exact and log.p_treatment is not None and (abs(log.p_treatment - share) > 0.01).any():
        yield f"some patients' p_treatment is not the planned {share:.3g}"
