"""Where a real log departs from the noise that the standard errors assume."""

import math

import numpy as np

from ..._core.support.remarks import Remarks
from .live_trial import LiveTrial
from .replay import Replay

_FEW_DF = 20
_NOTABLE_CORRELATION = 0.2
_SIGMA_MISMATCH = 1.25
_FEW_EVENTS = 5
_FEW_FOR_WELCH = 5  # outcomes in an arm


def _within_cell_df(replay: Replay) -> int:
    return int(np.maximum(replay.result.observed[0] - 1, 0).sum())


def check_sigma(trial: LiveTrial, replay: Replay, remarks: Remarks) -> None:
    """Warn of a sigma that is unknown, poorly estimated, or not what the log suggests."""
    sigma = replay.sigma
    df = _within_cell_df(replay)
    squares = replay.result.statistics.scatter[0, -1, -1]
    if sigma is None:
        remarks.warn("the log does not tell the SD, so nothing is decided; give it as --sigma, or recruit further")
    elif trial.settings.given_sigma is None and df < _FEW_DF:
        remarks.warn(
            f"the outcomes give the SD only {df} degrees of freedom, so intervals may be too narrow; if you know it, "
            "give it as --sigma"
        )
    elif df >= _FEW_DF and squares > 0:
        suggested = math.sqrt(squares / df)
        if abs(math.log(suggested / sigma)) > max(math.log(_SIGMA_MISMATCH), 3 / math.sqrt(2 * df)):
            remarks.warn(
                f"sigma is given as {sigma:.4g}, but the log suggests {suggested:.4g}; check its units, or estimate it"
            )


def patient_correlation(replay: Replay) -> float | None:
    """The mean correlation of a patient's pre-treatment values with their outcome, within the cells."""
    periods = replay.protocol.periods
    scatter = replay.result.statistics.scatter[0, -periods:, -periods:]
    spread = np.sqrt(np.diag(scatter))
    varying = spread[:-1] > 0
    if _within_cell_df(replay) < 3 or not varying.any() or spread[-1] == 0:
        return None
    return float(np.mean(scatter[-1, :-1][varying] / spread[:-1][varying]) / spread[-1])


def check_correlation(trial: LiveTrial, replay: Replay, simplex: bool, remarks: Remarks) -> None:
    """An estimator that does not adjust for it loses precision, and one that borrows also misjudges its errors."""
    estimator = trial.design.estimator
    correlation = patient_correlation(replay)
    if correlation is None or estimator is None or estimator.adjusts:
        return
    if abs(correlation) > max(_NOTABLE_CORRELATION, 2 / math.sqrt(_within_cell_df(replay))):
        found = f"a patient's pre-treatment values and outcome have a correlation of {correlation:.2f}"
        if estimator.borrows or simplex:
            remarks.warn(f"{found}, but these standard errors assume none; syntax_plus and ancova adjust for it")
        else:
            remarks.note(f"{found}; syntax_plus and ancova would use that to narrow the intervals")


def check_events(
    trial: LiveTrial, analysed: np.ndarray, events: np.ndarray, is_tested: np.ndarray, remarks: Remarks
) -> None:
    """Warn of p-values for rates or hazards that rest on few events. The counts are [C, 2]."""
    patients = analysed.sum(axis=1)
    rarer = events.sum(axis=1)
    what = "events"
    if trial.settings.outcome.is_binary:
        rarer = np.minimum(rarer, patients - rarer)
        what = "events or non-events"
    few = (rarer * analysed.min(axis=1) < _FEW_EVENTS * patients) & is_tested
    if few.any():
        names = trial.claim_names(np.flatnonzero(few))
        remarks.warn(
            f"an arm expects fewer than {_FEW_EVENTS} {what} in {names}; p-values there may be too small, so do not "
            "rely on one that is near the level"
        )


def check_small_arms(trial: LiveTrial, analysed: np.ndarray, is_decided: np.ndarray, remarks: Remarks) -> None:
    """Say where Welch's test has too few patients to be made, or to keep its level. The counts are [K, 2]."""
    smaller_arm = analysed.min(axis=1)
    if (untested := ~is_decided & (smaller_arm > 0)).any():
        remarks.note(
            "Welch's test needs three outcomes in each arm, and some that differ, so there is none in "
            + trial.names(np.flatnonzero(untested))
        )
    if (few := is_decided & (smaller_arm < _FEW_FOR_WELCH)).any():
        remarks.warn(
            f"an arm has fewer than {_FEW_FOR_WELCH} outcomes in {trial.names(np.flatnonzero(few))}; small p-values "
            "there, and that of interaction, may be too small, so do not rely on one that is near the level"
        )
