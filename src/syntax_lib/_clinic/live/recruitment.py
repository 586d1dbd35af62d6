"""Whom to recruit next.

A draw depends on the seed and the patient's position alone. Each patient of a batch counts the earlier ones as pending,
and with `interim` looks the design sees only the outcomes up to the latest one.

So the first n rows of a trial that `export_trial` wrote give the simulator's next recruit. That needs its seed where
arms are drawn, its batches as the count, and blanks for outcomes that had not arrived. Who was available is not in it.
"""

import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field

from ..._core.model.limits import Seed
from ..._core.model.patient import ARMS
from ..._core.support.errors import InputError, first_few
from ..._core.support.remarks import Kind, Remarks
from ..._core.support.validation import Model, Several, Whole, distinct, validated
from ..._readers import LayoutSource, Source
from .answer import Answer, Setting, finite_or_none
from .conduct import check_conduct
from .departures import check_request
from .design_file import PathLike
from .harm import harm_warnings
from .live_trial import LiveTrial
from .names import names_of
from .reading import trial_of_call
from .replay import Replay
from .settings import Algorithm

if TYPE_CHECKING:
    import pyarrow as pa

MAX_COUNT = 10_000


class _Request(Model):
    count: Annotated[Whole, Field(ge=1, le=MAX_COUNT)] = 1
    available: Several[str] | None = None
    seed: Seed | None = None


@dataclass(frozen=True)
class Recruiting:
    """The findings of `next`, as they are before its patients join."""

    stopped: str | None  # why recruitment has ended
    open: list[str]  # the subpopulations that can take a patient


def next_patients(
    subpopulations: Source | None = None,
    patients: Source | None = None,
    *,
    layout: LayoutSource = None,
    count: int = 1,
    available: Sequence[str] | None = None,
    algorithm: Algorithm | None = None,
    design: PathLike | None = None,
    outcome_type: str | None = None,
    horizon: int | None = None,
    allocation_ratio: float | None = None,
    lam: float | str | None = None,
    sigma: float | str | None = None,
    lower_is_better: bool | None = None,
    minimum_effect: float | None = None,
    threshold: float | Mapping[str, Any] | None = None,
    level: float | None = None,
    control: str | None = None,
    cap: int | None = None,
    arm_floor: float | None = None,
    seed: int | None = None,
    show_estimates: bool = False,
) -> "pa.Table":
    """Say whom to recruit next, and to which arm.

    Parameters
    ----------
    subpopulations, patients, layout
        As in `analyze`. The log has everyone who is enrolled so far, with an empty outcome while it is pending.
    count : int
        How many patients to allocate together.
    available : list of str, optional
        The subpopulations that have a patient at hand. Default: all.
    algorithm, design, outcome_type, horizon, allocation_ratio
        As in `analyze`. Give the same at every call; a design file makes sure of that.
    lam, sigma, lower_is_better, minimum_effect, threshold, level, control
        Likewise.
    cap : int, optional
        The most patients from one subpopulation, besides the caps in their table.
    arm_floor : float, optional
        Randomise, so that each arm has at least this probability, up to 0.5. Default: 0.
    seed : int, optional
        Makes a random draw reproducible. Default: a new one, which is reported in the metadata. With blocks it is
        required, must be the same at every call, and is not reported.
    show_estimates : bool
        Add each chosen subpopulation's `estimate` and `std_error`. Recruiters should not see them.

    Returns
    -------
    pyarrow.Table
        A row for each patient, with `position`, `subpopulation` and `arm`, and with `p_control` and `p_treatment` if
        the arm is drawn by a coin. There are fewer than `count` rows, or none, if the design stops the trial. The
        metadata has the settings used, and all notes and warnings, as JSON under "syntax".

    Raises
    ------
    InputError
        If a table or a setting is wrong, or if caps, closures and availability leave too few places.

    Examples
    --------
    >>> import pyarrow as pa
    >>> from syntax_lib import next_patients
    >>> log = pa.table({
    ...     "subpopulation": ["men", "men", "women"],
    ...     "arm": ["control", "treatment", "control"],
    ...     "outcome": [4.2, 5.1, 3.8],
    ... })
    >>> next_patients(log, algorithm="conventional").to_pylist()
    [{'position': 4, 'subpopulation': 'women', 'arm': 'treatment'}]
    """
    trial = trial_of_call(locals())
    return recruit(trial, show_estimates, count=count, available=_as_labels(available), seed=seed).to_arrow()


def _as_labels(available: Any) -> list[str] | None:
    if available is None:
        return None
    return [str(available)] if np.isscalar(available) else [str(label) for label in available]


def recruit(trial: LiveTrial, show_estimates: bool = False, *, secret: str | None = None, **arguments: Any) -> Answer:
    """`arguments` are the fields of `_Request`. A `secret` takes the place of the seed, and is not shown."""
    request = validated(_Request, arguments)
    design = trial.design
    if show_estimates and trial.has_populations:
        raise InputError("this trial's estimates are of populations, and not of a patient's subgroup; use analyze")
    remarks = Remarks(trial.remarks)
    seed = request.seed
    has_blocks = trial.settings.has_blocks_for(design)
    if has_blocks and seed is None and secret is None:
        raise InputError(
            "the seed fixes the list of blocks, so give the same one at every call, and keep it from the recruiters; "
            "or let a ledger (`syntax trial`) keep it"
        )
    if seed is None:
        seed = secrets.randbelow(2**31) if _may_draw(trial) else 0
    replay = trial.replay(request.count, seed if secret is None else secret)
    limits = _limits(trial, request.available)[trial.taking_part]

    used = trial.settings_used(replay, remarks)
    if _may_draw(trial) and secret is None and not has_blocks:
        used.append(Setting("seed", seed))
    if trial.settings.arm_floor > 0 and not (design.draws_cells or design.is_randomised or has_blocks):
        used.append(Setting("arm_floor", trial.settings.arm_floor))

    # Recruiting changes the replayed trial, so these are read first.
    estimate = trial.settings.as_effect(replay.result.estimate[0])
    std_error = np.sqrt(replay.result.variance[0])
    findings = Recruiting(replay.stopped, _open_labels(trial, replay))
    count = _count_to_recruit(trial, replay, request.count, limits)

    recruits = replay.recruit(count, limits)
    chosen = recruits["subpopulation"].astype(int)
    columns = _columns(trial, chosen, recruits["arm"].astype(int), recruits["p_treatment"])
    if has_blocks and secret is None:  # the chances would give the block away
        columns = {name: column for name, column in columns.items() if name not in ("p_control", "p_treatment")}
    if has_blocks and replay.on_list < replay.logged:
        remarks.warn(
            f"patient {trial.patients.ids[replay.on_list]!r} is not in the arm that this seed's blocks give. Unless "
            "they were given the wrong arm, the seed or the order of enrolment is not that of the earlier calls"
        )
    if show_estimates:
        columns["estimate"] = [finite_or_none(estimate[i]) if np.isfinite(std_error[i]) else None for i in chosen]
        columns["std_error"] = [finite_or_none(std_error[i]) for i in chosen]

    if replay.stopped:
        remarks.warn(f"the trial has stopped, since {replay.stopped}; recruit nobody more", Kind.IN_ANSWER)
    elif len(chosen) < request.count:
        cause = "the trial is then full" if len(chosen) == count else "no other available subgroup is open"
        remarks.warn(f"the design recruits {len(chosen)} of the {request.count} patients asked for: {cause}")
    elif _waits_for_sigma(trial, replay):
        remarks.note("the log does not yet tell the SD, so the subgroups and arms are taken in turn")
    check_conduct(trial, replay, remarks)
    if not replay.stopped:
        check_request(trial, request.count, limits[replay.is_open] > 0, remarks)
    lead = _in_a_sentence(trial, columns, replay.stopped)
    return Answer(columns, used, Remarks([*harm_warnings(trial, replay), *remarks]), findings, [lead])


def _in_a_sentence(trial: LiveTrial, columns: dict[str, list[Any]], stopped: str | None) -> str:
    labels = columns["subpopulation"]
    if stopped:
        return f"Recruit nobody more: the trial has stopped, since {stopped}."
    if not labels:
        return "Recruit nobody now."
    if len(labels) > 1:
        return f"Recruit these {len(labels):,} patients, from {first_few(distinct(labels))}."
    (arm,) = columns["arm"]
    name = names_of(trial.settings, arms=trial.patients.arm_names).arms[ARMS.index(arm)]
    own_name = "" if name.lower() == arm else f" ({name})"
    return f"Recruit a patient from {labels[0]}, and allocate them to the {arm} arm{own_name}."


def _may_draw(trial: LiveTrial) -> bool:
    design = trial.design
    is_random = design.draws_cells or design.is_randomised or trial.settings.arm_floor > 0
    return is_random or design.is_sequential or design.plugin is not None


def _waits_for_sigma(trial: LiveTrial, replay: Replay) -> bool:
    is_past_warm_start = trial.logged >= 2 * trial.size
    lacks_sigma = trial.settings.outcome.has_sigma and replay.sigma is None
    return lacks_sigma and is_past_warm_start and not trial.design.is_sequential


def _limits(trial: LiveTrial, available: list[str] | None) -> np.ndarray:
    """The most patients that each subpopulation may have after this call."""
    if available is None:
        return trial.caps
    population = trial.population
    at_hand = np.zeros(trial.size, dtype=bool)
    for entry in available:
        labels = [entry] if entry in population else entry.split(",")
        try:
            at_hand[[population.index(label) for label in labels]] = True
        except InputError as error:
            raise InputError(f"available: {error}") from None
    return np.where(at_hand, trial.caps, 0)


def _open_labels(trial: LiveTrial, replay: Replay) -> list[str]:
    if replay.stopped:
        return []
    has_room = replay.result.allocated[0].sum(axis=1) < trial.caps[trial.taking_part]
    return [trial.population.labels[i] for i in trial.taking_part[replay.is_open & has_room]]


def _count_to_recruit(trial: LiveTrial, replay: Replay, asked: int, limits: np.ndarray) -> int:
    count = 0 if replay.stopped else asked
    if trial.design.decides and trial.design.uses_horizon:
        count = min(count, replay.protocol.horizon - replay.logged)
    places = np.maximum(limits - replay.result.allocated[0].sum(axis=1), 0).sum()
    if places < count:
        raise InputError(f"cannot recruit {asked}: caps, closures and availability leave {places:.0f} places")
    return count


def _columns(trial: LiveTrial, chosen: np.ndarray, arms: np.ndarray, p_treatment: np.ndarray) -> dict[str, list[Any]]:
    design = trial.design
    columns: dict[str, list[Any]] = {
        "position": list(range(trial.logged + 1, trial.logged + len(chosen) + 1)),
        "subpopulation": [trial.population.labels[i] for i in trial.taking_part[chosen]],
        "arm": [ARMS[arm] for arm in arms],
    }
    has_coins = design.is_randomised or design.is_sequential or (p_treatment % 1).any()
    if has_coins and not design.draws_cells:
        # Rounded, since 1 - (1 - 0.2) is not 0.2.
        columns["p_control"] = (1 - p_treatment).round(15).tolist()
        columns["p_treatment"] = p_treatment.round(15).tolist()
    return columns
