"""The conditional power of the claims that `group_sequential` has left open."""

import numpy as np

from ..._core.designs.group_sequential import Tested, futility_bound
from ..._core.designs.spending import special
from ..._core.model.claims import BENEFIT, OPEN
from ..._core.model.patient import CONTROL
from ..._core.support.errors import InputError
from ..._core.support.remarks import Remarks
from .live_trial import LiveTrial
from .repeated import Course, conditional_power
from .replay import Replay

_LEAST_GROWTH = 1e-9


def planned_effects(trial: LiveTrial) -> np.ndarray:
    """[claim] in the plan's scenario, or else its mean effect: in means, log odds or log hazards. NaN if no benefit."""
    assumed = trial.settings.assumed
    labels = [trial.claims.labels[i] for i in trial.taking_part]
    try:
        effects = np.array([assumed.get("effects", {}).get(c, assumed.get("effect_mean")) for c in labels], dtype=float)
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            "under `assumed` in the design file, effect_mean should be a number, and effects a number for each label"
        ) from None
    return np.where(trial.settings.sign * effects > 0, effects, np.nan)


def conditional_powers(
    trial: LiveTrial, replay: Replay, tested: Tested, course: Course, remarks: Remarks
) -> np.ndarray:
    """[2, claim] under the current trend and under the planned effect, from the latest look. NaN where it has none."""
    latest = replay.looks[-1]
    z = tested.z[:, -1]
    powers = np.full((2, len(z)), np.nan)
    claims = np.flatnonzero((latest.trial.status == OPEN) & np.isfinite(z))
    if latest.is_final or not len(claims):
        return powers
    growth, fractions = _later_looks(trial, replay)
    later = _later_course(replay, tested.information[:, -1:] * growth, fractions)
    whole = Course(*map(np.hstack, zip(course, later, strict=True)))
    if not replay.prepared.own["binding"]:
        whole = whole.without_futility()
    efficacy = whole.boundaries(replay.prepared.own["spending"])[:, -len(growth) :]
    drifts = np.array([z, _planned_benefit(trial, replay) / np.sqrt(latest.trial.variance)])

    is_capped = latest.trial.observed.sum(axis=1) * growth[-1] > trial.caps[trial.taking_part]
    if replay.protocol.is_event_driven:  # events go on without new patients
        is_capped[:] = False
    if names := trial.names(trial.taking_part[claims[is_capped[claims]]]):
        remarks.note(f"no conditional power is given where a cap would come before the end of the trial: {names}")
    for c in claims[~is_capped[claims]]:
        for kind in np.flatnonzero(np.isfinite(drifts[:, c])):
            powers[kind, c] = conditional_power(z[c], drifts[kind, c], growth, later.binding_futility[c], efficacy[c])
    return powers


def _later_looks(trial: LiveTrial, replay: Replay) -> tuple[np.ndarray, np.ndarray]:
    """[later look] an open claim's information over today's, and the fraction, if no more claims close."""
    protocol = replay.protocol
    latest = replay.looks[-1]
    planned = np.array([*(replay.prepared.looks or [])[latest.number :], protocol.final_look])
    if protocol.is_event_driven:
        growth = planned / latest.trial.events.sum()
        fractions = planned / protocol.final_look
    else:
        settled = int(latest.trial.settled)
        is_open = latest.trial.status == OPEN
        outcomes = latest.trial.observed.sum(axis=1)
        # Patients who were enrolled before their subpopulation closed still take up places.
        is_spent = ~trial.in_table(is_open)[trial.patients.subpopulation]
        places = planned - settled - np.array([is_spent[settled:end].sum() for end in planned])
        completion = outcomes.sum() / settled
        in_open = outcomes[is_open].sum() + completion * places
        growth = in_open / outcomes[is_open].sum()
        fractions = in_open / (in_open + completion * (protocol.horizon - planned))
    return np.maximum(growth, 1 + _LEAST_GROWTH * np.arange(1, len(growth) + 1)), fractions


def _later_course(replay: Replay, information: np.ndarray, fractions: np.ndarray) -> Course:
    """With the futility bounds that the design would follow, whether or not they bind."""
    protocol = replay.protocol
    status = replay.looks[-1].trial.status
    shared_by = (status != BENEFIT).sum() if protocol.control == "family_wise" else 1
    levels = np.full(len(fractions), protocol.level / shared_by)
    futility = futility_bound(replay.prepared.own["futility"], levels, fractions, (status == OPEN).sum())
    return Course(*np.broadcast_arrays(information, fractions, levels, futility))


def _planned_benefit(trial: LiveTrial, replay: Replay) -> np.ndarray:
    """[claim] beyond the minimum effect. Log odds become a risk difference at the claim's observed control rate."""
    settings = trial.settings
    means = replay.looks[-1].trial.cell_means
    benefit = settings.sign * planned_effects(trial)
    if settings.outcome.is_binary:
        control = means[:, CONTROL]
        benefit = special().expit(special().logit(control) + benefit) - control
    return np.asarray(benefit * settings.assumed.get("adherence", 1) - settings.minimum_effect)
