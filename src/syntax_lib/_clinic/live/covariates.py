"""What is said of a real trial's covariates: which count, which cannot, and whether they are those of the plan."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..._core.fits.cox import EVENTS_PER_SLOPE
from ..._core.fits.means import DF_PER_SLOPE
from ..._core.fits.sample_numpy import Sample, rank_within
from ..._core.support.errors import first_few
from ..._core.support.remarks import Remarks
from ..._core.support.validation import keyword
from ..._readers import Covariate, Layout
from .design_file import PlannedCovariate
from .live_trial import LiveTrial
from .measurements import covariate_blocks, has_too_many_slopes, sample_of

# For each slope of a logistic model. With half as many, its likelihood-ratio test rejects too often.
_RARER_OUTCOMES_PER_SLOPE = 10


def with_covariates(layout: Layout, planned: Sequence[PlannedCovariate]) -> Layout:
    names = [covariate.name for covariate in planned]
    categorical = [covariate.name for covariate in planned if covariate.levels is not None]
    return layout.model_copy(update={"covariates": names, "categorical": categorical})


def departure_from_plan(trial: LiveTrial) -> str | None:
    """For a design that adjusts, and has a design file."""
    file = trial.settings.design_file
    log = trial.patients
    if file is None or not trial.design.adjusts or not log.ids:
        return None
    planned = {keyword(covariate.name): covariate for covariate in file.covariates}
    given = {keyword(covariate.name): covariate for covariate in log.covariates}
    if absent := [covariate for name, covariate in planned.items() if name not in given]:
        return f"the plan adjusted for the covariates {_names(absent)}, which are absent here (--covariates)"
    if added := [covariate for name, covariate in given.items() if name not in planned]:
        return f"the design file does not list {_names(added)} under `covariates`"
    for covariate, values in zip(log.covariates, _values(trial), strict=True):
        was_number = planned[keyword(covariate.name)].levels is None
        if was_number != (covariate.levels is None) and not np.isnan(values).all():
            kinds = "a number, and is read as categories" if was_number else "categories, and is read as a number"
            return f"the covariate {covariate.name!r} was planned as {kinds} (--categorical)"
    return None


def _names(covariates: Sequence[Covariate | PlannedCovariate]) -> str:
    return ", ".join(repr(covariate.name) for covariate in covariates)


def _values(trial: LiveTrial) -> list[np.ndarray]:
    """[N] for each covariate."""
    values = trial.patients.covariate_values
    return [] if values is None else list(values.T)


def check_covariates(
    trial: LiveTrial, held_back: np.ndarray, has_overall: bool, is_model_free: bool, remarks: Remarks
) -> list[str]:
    """Returns the names of those that the analysis adjusts for."""
    log = replace(trial.patients, outcome=np.where(held_back, np.nan, trial.patients.outcome))
    analysed = ~np.isnan(log.outcome)
    if not (log.covariates and analysed.any()):
        return []
    blocks = [block[analysed] for block in covariate_blocks(log)]
    plain = sample_of(replace(log, covariates=(), covariate_values=None), trial.fills_each_gap)
    whole = plain._replace(covariates=np.column_stack([plain.covariates, *blocks]))
    if has_too_many_slopes(whole, trial.settings.outcome, is_model_free):
        remarks.warn(_too_many(trial, whole))
        return []
    used = list(_with_slopes(log.covariates, blocks, plain, remarks))
    if not (trial.design.adjusts or has_overall):
        return []
    for covariate, values in zip(log.covariates, _values(trial), strict=True):
        if covariate.name in used:
            _note_gaps_and_lone_levels(covariate, values[analysed], remarks)
    if used and not trial.design.adjusts:
        remarks.note("the covariates enter the overall results alone")
    return used


def _too_many(trial: LiveTrial, sample: Sample) -> str:
    need = f"more than {DF_PER_SLOPE} outcomes, beyond one in each arm of each subgroup"
    have = f"{len(sample.arm):,} outcomes"
    if trial.settings.outcome.is_censored:
        need = f"more than {EVENTS_PER_SLOPE} events, and for the log-rank test {DF_PER_SLOPE} patients in each arm"
        have += f" with {sample.event.sum():,} events"
    return (
        f"the covariates and pre-treatment values need {rank_within(sample.cells, sample.covariates)} slopes, which "
        f"is too many for {have}, so the regression models adjust for none of them. Each slope needs {need}; leave "
        "some covariates out, or merge levels"
    )


def _with_slopes(
    covariates: Sequence[Covariate], blocks: Sequence[np.ndarray], plain: Sample, remarks: Remarks
) -> Iterator[str]:
    """Those that add a slope to the pre-treatment values and the earlier covariates."""
    columns = plain.covariates
    for covariate, block in zip(covariates, blocks, strict=True):
        wider = np.column_stack([columns, block])
        name = repr(covariate.name)
        if rank_within(plain.cells, wider) > rank_within(plain.cells, columns):
            yield covariate.name
        elif not rank_within(np.zeros_like(plain.arm), block):
            remarks.note(f"the covariate {name} adds nothing, since it is the same for every patient")
        elif not rank_within(plain.subpopulation, block):
            remarks.note(f"the covariate {name} adds nothing, since it is the same within each subgroup")
        elif rank_within(plain.cells, block):
            remarks.note(f"the covariate {name} adds nothing, since the other baseline values determine it")
        if rank_within(plain.subpopulation, block) > rank_within(plain.cells, block):
            remarks.warn(
                f"the covariate {name}, or a level or the gaps of it, sets the arms of a subgroup wholly apart, "
                "so the effect there cannot be adjusted for it. A covariate must be known before the arm is drawn"
            )
        columns = wider


def _note_gaps_and_lone_levels(covariate: Covariate, values: np.ndarray, remarks: Remarks) -> None:
    is_gap = np.isnan(values)
    if is_gap.any():
        remarks.note(
            f"the covariate {covariate.name!r} is missing for {is_gap.sum():,} of {len(values):,} patients, who are "
            "kept, and marked by an indicator"
        )
    if covariate.levels is None:
        return
    counts = np.bincount(values[~is_gap].astype(int))
    if lone := first_few(repr(covariate.levels[level]) for level in np.flatnonzero(counts == 1)):
        remarks.note(
            f"levels of {covariate.name!r} that have one patient each, who then tells little or nothing of the "
            f"effect: {lone}"
        )


def is_too_wide_for_logistic(trial: LiveTrial, sample: Sample) -> bool:
    """Whether the covariates leave a binary outcome no valid test of interaction."""
    if not (trial.settings.outcome.is_binary and trial.patients.covariates):
        return False
    rarer = min(sample.outcome.sum(), (1 - sample.outcome).sum())
    return bool(rarer < _RARER_OUTCOMES_PER_SLOPE * rank_within(sample.cells, sample.covariates))
