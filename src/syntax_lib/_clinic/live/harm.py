"""Signs that the treatment harms: an effect below 0, or below a negative minimum effect."""

import numpy as np

from ..._core.model.claims import HARM
from ..._core.support.remarks import Kind, Remarks
from .live_trial import LiveTrial
from .measurements import sample_of
from .outcomes import analysis_for
from .replay import Replay
from .significance import upper_tail
from .wording import better_direction

_CLEAR_HARM = 0.001  # one-sided, as in Haybittle and Peto's rule; the subpopulations share it
_MOST_NAMED = 10

CLEAR_HARM_MESSAGE = (
    "clear harm: treated patients do worse than controls {places}, taking {better} as better. "
    "Tell those who monitor the trial's safety before anyone else is treated"
)


def harm_warnings(trial: LiveTrial, replay: Replay) -> Remarks:
    """These go before all other warnings."""
    settings = trial.settings
    remarks = Remarks()
    if places := _places_of_clear_harm(trial):
        better = analysis_for(settings.outcome).better.format(direction=better_direction(settings))
        remarks.warn(CLEAR_HARM_MESSAGE.format(places=" and ".join(places), better=better), Kind.CLEAR_HARM)
    closed = trial.tested[replay.result.status[0] == HARM]
    if trial.design.decides and len(closed):
        names = trial.claim_names(closed, _MOST_NAMED)
        remarks.warn(f"the design has closed for harm: {names}. Tell those who monitor the trial's safety")
    return remarks


def _places_of_clear_harm(trial: LiveTrial) -> list[str]:
    """This goes by every outcome in the log, whether or not the design has been shown it."""
    settings = trial.settings
    sample = sample_of(trial.whole_log, trial.fills_each_gap)
    if not sample.has_a_comparison:
        return []
    scores = analysis_for(settings.outcome).harm_scores(sample, settings.sign * min(settings.minimum_effect, 0))
    # Each subpopulation, and then the whole trial.
    score = np.append(scores.score, scores.score.sum())
    variance = np.append(scores.variance, scores.variance.sum())
    level = np.append(np.full(trial.size, _CLEAR_HARM / trial.size), _CLEAR_HARM)
    harm = -settings.sign * score / np.sqrt(np.where(variance > 1e-300, variance, np.inf))
    if not (upper_tail(harm) < level).any():  # which spares most calls the import that Student's t needs
        return []
    is_clear = upper_tail(harm, scores.df) < level
    places = []
    if is_clear[-1]:
        places.append("in the trial as a whole")
    if is_clear[:-1].any() and trial.size > 1:
        places.append(f"in {trial.names(np.flatnonzero(is_clear[:-1]), _MOST_NAMED)}")
    return places
