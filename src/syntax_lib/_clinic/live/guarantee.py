"""What an exact design's guarantee needs of a real trial, as far as its log can show it."""

from collections.abc import Iterator

from ..._core.designs.betting.null import doubt_about_margin
from ..._core.fits.shape_numpy import awkward_shape
from ..._core.support.validation import keyword
from ..._readers import Patients
from .coins import doubt_about_coins
from .covariates import departure_from_plan
from .departures import unsimulated
from .design_file import OUTCOME_SHAPE, DesignFile
from .dropout import dropout_of, is_unequal
from .follow_up import still_followed
from .live_trial import LiveTrial
from .measurements import pre_names
from .planned_columns import planned_outcome_names

# Neither the bets nor the verdicts of a sequential design depend on these settings.
_RECRUITING_ONLY = ("cap", "arm_floor")


def doubts_about_guarantee(trial: LiveTrial, is_final: bool) -> list[str]:
    doubts = [*doubts_about_order(trial.patients), *_doubts_about_settings(trial), *_doubts_about_columns(trial)]
    if doubt := departure_from_plan(trial):  # other covariates give other bets too
        doubts.append(doubt)
    if doubt := doubt_about_coins(trial):
        doubts.append(doubt)
    return [*doubts, *_doubts_about_outcomes(trial, is_final)]


def doubts_about_order(log: Patients) -> list[str]:
    if log.position is not None or not log.ids:
        return [f"the order of enrolment is in doubt, as {doubt}" for doubt in log.order_doubts]
    basis = "ids" if log.enrolled is None else "times of enrolment"
    return [f"the log has no column `position`, so the order of enrolment is guessed from the patients' {basis}"]


def _doubts_about_settings(trial: LiveTrial) -> list[str]:
    doubts = []
    if not trial.has_table and not trial.simulated:
        doubts.append("the subgroups come from the log and may change as it grows; give their table")
    if len(unsimulated(trial)):
        doubts.append("the log has subgroups that the plan leaves out")
    if changed := [key for key in trial.settings.departures if key not in _RECRUITING_ONLY]:
        doubts.append(f"the settings are not those fixed in the design file ({', '.join(changed)})")
    return doubts


def _doubts_about_outcomes(trial: LiveTrial, is_final: bool) -> Iterator[str]:
    log = trial.patients
    if is_unequal(dropout_of(log, counts_pending=is_final)):
        yield "outcomes are missing more often in one arm than in the other"
    pending = log.pending.sum() + trial.given_up
    if is_final and pending:
        yield f"the trial was ended with outcomes pending ({pending:,}), and which are late may depend on the arm"
    if still_followed(trial):
        yield "some times seem to be censored at a data cut, and each bet must be settled once"
    if trial.settings.outcome.has_sigma and trial.settings.minimum_effect:
        known = trial.has_outcome
        shape = awkward_shape(log.outcome[known], log.subpopulation[known], log.arm[known])
        if shape := shape or trial.settings.assumed.get(OUTCOME_SHAPE):
            yield doubt_about_margin(shape)


def _columns_used(log: Patients) -> list[str]:
    return [*pre_names(log), log.outcome_name]


def _other_columns(log: Patients, design: DesignFile) -> list[str]:
    """Those that have neither a planned name, nor the standard one for their place, which needs no choosing."""
    allowed = [[f"pre_{t + 1}"] for t in range(log.pre.shape[1])]
    for names, planned in zip(allowed, design.columns.pre if design.columns else (), strict=False):
        names.append(planned)
    allowed.append(["outcome", *planned_outcome_names(design)])
    pairs = zip(_columns_used(log), allowed, strict=True)
    return [name for name, names in pairs if keyword(name) not in map(keyword, names)]


def _doubts_about_columns(trial: LiveTrial) -> Iterator[str]:
    """Each choice of columns gives other bets, and so another chance."""
    log = trial.patients
    planned = trial.settings.columns
    periods = trial.settings.periods or (planned and len(planned.pre) + 1)
    if not (log.ids and periods):
        return
    if log.pre.shape[1] != periods - 1:
        yield f"the design file fixes {periods - 1} pre-treatment values, and the log has {log.pre.shape[1]}"
    elif planned and _other_columns(log, trial.settings):
        yield (
            f"the design file fixes the columns {', '.join(map(repr, [*planned.pre, planned.outcome]))}, and these are "
            f"{', '.join(map(repr, _columns_used(log)))}. If they are the same measurements under other names, write "
            "their names under `columns` in the design file"
        )


def proviso(trial: LiveTrial) -> str:
    """What the guarantee needs, and no design file vouches for. It is the end of a sentence, or empty."""
    unvouched = [] if trial.settings.design_file else ["the settings"]
    if not trial.settings.columns and _other_columns(trial.patients, trial.settings):
        unvouched.append("the outcome and pre-treatment columns")
    if trial.patients.covariates and not trial.settings.design_file:
        unvouched.append("the covariates")
    return f", provided that {' and '.join(unvouched)} were fixed before the first patient" if unvouched else ""
