"""A group-sequential ANCOVA in each subpopulation, with alpha spending. At each look, subpopulations close for
benefit or futility, and the later patients go to those that stay open.

Each boundary is computed from the information that the subpopulation really has. How much that is depends only on
the other subpopulations' results, so moving patients does not disturb its test.
"""

from typing import Any, NamedTuple

import numpy as np

from ..fits.sample_numpy import ROUNDING
from ..fits.student import as_normal
from ..lanes.jit import kernel
from ..lanes.lanes import Lanes, minimum, splat, where
from ..lanes.records import Record
from ..model.claims import BENEFIT, FUTILE, OPEN
from ..model.statistics import both_arms
from ..model.trial import NOBODY, Trial
from ..protocol import Protocol
from ..support.validation import keyword
from .choosing import within_one_patient
from .looking import checked_spending, schedule_in_words, spending_in_words
from .looking import looks as looks
from .memory import per_trial
from .spending import NODES, Running, special, spent

TITLE = "Group sequential"
ESTIMATOR = "ancova"
OUTCOMES = ("continuous", "binary", "time_to_event")
PARAMETERS = {"looks": 5, "spending": "obrien_fleming", "futility": "auto", "binding": True}
WARM_START = False
KEEPS_RATIO = True
SEPARATE_VARIANCES = True
BLOCKS = True
EVENTS = True
READS_ESTIMATES = ("decide",)

_LEAST_HOPE = 0.04  # for `futility: auto`; power is flat from half of this to twice
_FEWEST_DF = 20  # for a pooled sigma at an interim look
_FEWEST_IN_AN_ARM = 4  # for Welch's t there, whose far tail is too thin with fewer
_MODELS = {
    "continuous": "the normal model, with one variance for all subpopulations",
    "binary": "the normal approximation to a difference in rates, which needs enough events",
    "time_to_event": "a Cox model being right, and on a normal approximation that needs enough events",
}


class Tested(NamedTuple):
    """How each claim was tested at the latest look, for a real trial's report. All are NaN for one that was not."""

    z: np.ndarray
    df: np.ndarray  # of the t that z was made from
    information: np.ndarray
    fraction: np.ndarray
    level: np.ndarray
    spent: np.ndarray
    futility: np.ndarray
    efficacy: np.ndarray


def setup(protocol: Protocol, parameters: Any) -> dict[str, Any]:
    spending = checked_spending(parameters)
    futility = keyword(parameters.futility)
    k = protocol.subpopulations
    if futility not in (None, "auto") and type(futility) not in (int, float):
        raise ValueError("futility should be auto, null, or the z below which a subpopulation closes")
    return {
        "spending": spending,
        "futility": futility,
        "protocol": protocol,
        "information": per_trial(k),  # at the subpopulation's last look
        "spent": per_trial(k),  # of the level
        "z": per_trial(k, NODES),
        "mass": per_trial(k, NODES, fill=1 / NODES),  # these two are the fields of `Running`
        "tested": per_trial(len(Tested._fields), k),
    }


@kernel
def allocate(trial: Trial, own: Record) -> tuple[Lanes, Lanes]:
    """The smallest available subpopulation."""
    fewest = splat(np.inf)
    chosen = splat(NOBODY)
    for i in range(len(trial.available)):
        patients = where(trial.available[i] > 0, both_arms(trial.allocated, i), np.inf)
        chosen = where(patients < fewest, i, chosen)
        fewest = minimum(fewest, patients)
    return within_one_patient(trial, chosen)


def decide(trial: Any, own: Any) -> None:
    """One look. Each array has an entry for each test: one open claim of one trial, with enough data to be tested."""
    protocol = own.protocol
    is_open = (trial.status == OPEN) & (trial.progress.at_look[:, None] > 0)
    df = degrees_of_freedom(trial, protocol)
    is_due = _has_enough_for_a_look(trial, protocol, df) | bool(trial.final)
    tests = np.nonzero(is_open & np.isfinite(trial.z) & is_due)
    of_trial = tests[0]
    z, test_df = statistic(trial, protocol, tests, df)
    if protocol.uses_welch:
        test_df = np.minimum(test_df, own.workspace.df[tests])
    information = information_of(trial, protocol, tests)
    correlation = np.sqrt(own.information[tests] / information)  # with z at the test's last look
    fraction = _information_fraction(trial, protocol, of_trial)
    running = Running(own.z[tests], own.mass[tests])
    spent_before = own.spent[tests]
    is_real = not trial.progress.number.any()  # it fills its batch with copies of trial 0
    if is_real:
        own.tested[...] = np.nan

    while True:
        level = _level(trial, protocol)[of_trial]
        futile_below = futility_bound(own.futility, level, fraction, is_open.sum(axis=1)[of_trial])
        spent_now = np.maximum(spent(own.spending, level, fraction), spent_before)
        # Most tests share their whole history with many others, so each kind is computed once.
        kinds, kind_of = _distinct(correlation, fraction, spent_before, level, futile_below, *running.summary())
        bounds = running.only(kinds).boundary(correlation[kinds], (spent_now - spent_before)[kinds])
        is_left = trial.status[tests] == OPEN
        if is_real:
            tested = Tested(z, test_df, information, fraction, level, spent_now, futile_below, bounds[kind_of])
            own.tested[of_trial[is_left], :, tests[1][is_left]] = np.column_stack(tested)[is_left]
        is_confirmed = (z > bounds[kind_of]) & is_left
        trial.status[tests] = np.where(is_confirmed, BENEFIT, trial.status[tests])
        if not (is_confirmed.any() and protocol.control == "family_wise"):  # then the others' levels rise
            break
    if trial.final:
        return

    is_futile = (z < futile_below) & (trial.status[tests] == OPEN)
    trial.status[tests] = np.where(is_futile, FUTILE, trial.status[tests])
    lower = futile_below[kinds] if own.binding else np.full(len(kinds), -np.inf)
    own.z[tests], own.mass[tests] = running.only(kinds).after(correlation[kinds], lower, bounds).only(kind_of)
    own.information[tests] = information
    own.spent[tests] = spent_now
    if protocol.uses_welch:
        _close_small_and_hopeless(trial, own, is_open, is_open & ~is_due & (df[:, None] >= _FEWEST_DF))


def _close_small_and_hopeless(trial: Any, own: Any, was_open: np.ndarray, is_small: np.ndarray) -> None:
    """One that is too small for Welch's test may still close for futility, by the pooled variance.

    That cannot add a false positive, and the boundaries do not count on it.
    """
    tests = np.nonzero(is_small & (trial.observed.min(axis=2) > 0))
    of_trial = tests[0]
    cell_df = np.maximum(own.workspace.cell_df[of_trial], 0)
    pooled = (own.workspace.noise[of_trial] * cell_df).sum(axis=(1, 2)) / cell_df.sum(axis=(1, 2))
    std_error = np.sqrt(pooled * (1 / trial.observed[tests]).sum(axis=1))
    level = _level(trial, own.protocol)[of_trial]
    fraction = _information_fraction(trial, own.protocol, of_trial)
    futile_below = futility_bound(own.futility, level, fraction, was_open.sum(axis=1)[of_trial])
    is_futile = trial.estimate[tests] < std_error * futile_below
    trial.status[tests] = np.where(is_futile, FUTILE, OPEN)


def _distinct(*columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each kind, and each row's kind. Comparing rows as bytes is fastest."""
    rows = np.ascontiguousarray(np.column_stack(columns))
    as_bytes = rows.view(f"V{rows.shape[1] * rows.itemsize}")[:, 0]
    _, firsts, kinds = np.unique(as_bytes, return_index=True, return_inverse=True)
    return firsts, kinds


def degrees_of_freedom(trial: Any, protocol: Protocol) -> np.ndarray:
    """[n] of sigma."""
    if protocol.sigma:
        return np.full(len(trial.z), np.inf)
    within_cells = np.maximum(trial.observed - 1, 0).sum(axis=(1, 2))
    return np.maximum(within_cells - (protocol.periods - 1) - _rank_of_covariates(trial, protocol), 1)


def _rank_of_covariates(trial: Any, protocol: Protocol) -> np.ndarray | int:
    """[n]. A level that nobody has had yet must not count, or a later patient would change this look."""
    columns = protocol.covariate_columns
    if not columns:
        return 0
    scatter = trial.statistics.scatter[:, :columns, :columns]
    lengths = np.sqrt(np.diagonal(scatter, axis1=1, axis2=2))
    scale = 1 / np.where(lengths > 0, lengths, np.inf)
    correlations = scatter * scale[:, :, None] * scale[:, None, :]
    return (np.linalg.eigvalsh(correlations, UPLO="L") > ROUNDING).sum(axis=1)


def _has_enough_for_a_look(trial: Any, protocol: Protocol, df: np.ndarray) -> np.ndarray:
    """[n, K or 1]. An interim look that is skipped keeps its alpha."""
    if protocol.uses_welch:
        return trial.observed.min(axis=2) >= _FEWEST_IN_AN_ARM
    return df[:, None] >= _FEWEST_DF


def statistic(
    trial: Any, protocol: Protocol, tests: tuple[np.ndarray, ...], sigma_df: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each test's z. With an estimated sigma it is made from a t, whose degrees of freedom are returned too."""
    if protocol.uses_welch:
        return _cautious_welch_z(trial, tests)
    z = trial.z[tests]
    if protocol.sigma or not protocol.outcome.has_sigma:
        return z, np.full(len(z), np.inf)
    df = sigma_df[tests[0]]
    return as_normal(z, df), df


def _cautious_welch_z(trial: Any, tests: tuple[np.ndarray, ...]) -> tuple[np.ndarray, np.ndarray]:
    """With no more degrees of freedom than equal variances would give.

    Satterthwaite's are too many just when the smaller arm's variance is too low, and each look would add that error.
    """
    patients = trial.observed[tests]
    df = (1 / patients).sum(axis=1) ** 2 / (1 / (patients**2 * (patients - 1))).sum(axis=1)
    return np.minimum(trial.z[tests], as_normal(trial.estimate[tests] / np.sqrt(trial.variance[tests]), df)), df


def information_of(trial: Any, protocol: Protocol, tests: tuple[np.ndarray, ...]) -> np.ndarray:
    if protocol.is_event_driven:  # Schoenfeld's: only events inform
        return trial.events[tests].sum(axis=1) * protocol.treated_share * (1 - protocol.treated_share)
    by_arm = trial.observed[tests]
    patients = by_arm.sum(axis=1)
    information = by_arm.prod(axis=1) / patients
    if protocol.outcome.is_censored:
        information *= trial.events[tests].sum(axis=1) / patients
    return information


def _information_fraction(trial: Any, protocol: Protocol, of_trial: np.ndarray) -> np.ndarray:
    """The share of its final information that an open subpopulation has, if no more close."""
    if trial.final:
        return np.ones(len(of_trial))
    if protocol.final_events:  # tied events can overshoot, and only the final look may spend all
        return np.minimum(trial.events.sum(axis=(1, 2))[of_trial], protocol.final_events - 1) / protocol.final_events
    outcomes = trial.observed.sum(axis=2)
    in_open = (outcomes * (trial.status == OPEN)).sum(axis=1)[of_trial]
    settled = trial.settled[of_trial]
    to_come = (protocol.horizon - settled) * outcomes.sum(axis=1)[of_trial] / settled
    return in_open / (in_open + to_come)


def _level(trial: Any, protocol: Protocol) -> np.ndarray:
    """[n] for one subpopulation. Family-wise, the confirmed ones hand their share on, as in Holm's procedure."""
    if protocol.control != "family_wise":
        return np.full(len(trial.status), protocol.level)
    return protocol.level / np.maximum((trial.status != BENEFIT).sum(axis=1), 1)


def futility_bound(futility: Any, level: np.ndarray, fraction: np.ndarray, still_open: np.ndarray) -> np.ndarray:
    """The z below which a subpopulation closes."""
    if futility != "auto":
        return np.full(len(level), -np.inf if futility is None else futility)
    # Where the predictive chance of success, under a flat prior, is too low. The last one open frees nobody's patients.
    hope = special().ndtri(_LEAST_HOPE * (1 - 1 / still_open))
    cut = -special().ndtri(level) * np.sqrt(fraction) + hope * np.sqrt(np.maximum(1 - fraction, 1e-12))
    return np.asarray(cut)


def _level_in_words(protocol: Protocol) -> str:
    if protocol.control != "family_wise":
        return f"The one-sided level is {protocol.level:g} in each subpopulation."
    return (
        f"The family-wise level of {protocol.level:g} is shared equally among the subpopulations that are not "
        "yet confirmed, as in Holm's procedure."
    )


def _futility_in_words(parameters: Any) -> str:
    futility = keyword(parameters.futility)
    if futility is None:
        return "No subpopulation closes for futility."
    condition = f"its z is below {futility}"
    if futility == "auto":
        condition = (
            f"its predictive chance of success, under a flat prior, is below {100 * _LEAST_HOPE:g}% times "
            "(1 - 1 / the number of open subpopulations)"
        )
    binds = "binds: the boundaries count on it" if parameters.binding else "does not bind"
    return f"At an interim look a subpopulation closes for futility if {condition}. This rule {binds}."


def _model_in_words(protocol: Protocol) -> str:
    if protocol.uses_welch:
        return (
            "the normal model, with a variance for each arm of each subpopulation. Its degrees of freedom are at "
            "most those that equal variances would give. While an arm has fewer than "
            f"{_FEWEST_IN_AN_ARM} outcomes, an interim look cannot confirm its subpopulation, which keeps its level "
            "for later. It may close for futility then, by a z with the pooled variance"
        )
    if protocol.separate_variances and protocol.outcome.is_censored:
        return "a normal approximation, which needs enough events"
    return _MODELS[protocol.outcome_type]


def rules(protocol: Protocol, parameters: Any) -> list[str]:
    """The design in words, for a protocol."""
    shape = spending_in_words(parameters)
    choice = "Each patient comes from the available subpopulation with the fewest patients."
    fraction = "the information that an open subpopulation has, as a share of what it would reach if no more closed"
    if protocol.is_event_driven:
        fraction = f"the whole trial's events, as a share of the final {protocol.final_events}"
    return [
        *([] if protocol.has_walk_ins else [choice]),
        *schedule_in_words(protocol, parameters),
        f"{_level_in_words(protocol)} It is spent by {shape} function of {fraction}. A subpopulation is confirmed, and "
        "closes, when its z passes the boundary that this gives for its own sample sizes.",
        _futility_in_words(parameters),
        f"The test rests on {_model_in_words(protocol)}.",
        "Each subpopulation gets a repeated p-value, and a two-sided repeated confidence interval at "
        f"{100 * (1 - 2 * protocol.level):g}%. Both allow for the looks, and agree with its verdict. All three stand "
        "on the data at the look that decided, and no later outcome of a patient then in follow-up changes them. The "
        "estimate with those outcomes is given too, with a warning if they would have reversed the verdict. No "
        "estimate is corrected for stopping.",
    ]
