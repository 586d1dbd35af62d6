"""What an analysis adds when the design file's claims are about populations."""

from dataclasses import replace
from itertools import compress

import numpy as np

from ..._core.model.claims import BENEFIT
from .live_trial import LiveTrial
from .replay import Replay
from .results import Analysis, Member
from .shrinkage import Shrinkage
from .strata import Strata
from .the_rest import rest_of_confirmed

_SHRUNKEN = ("shrunken_estimate", "shrunken_lower", "shrunken_upper")


def add_populations(analysis: Analysis, replay: Replay, strata: Strata, shrinkage: Shrinkage) -> None:
    trial = strata.trial
    if not analysis.is_posterior:
        shrunken = [shrinkage.fields(marks, by_prevalence=True) for marks in trial.claims.marks(trial.size)]
        analysis.columns |= {name: [row.get(name) for row in shrunken] for name in _SHRUNKEN}
    rest = []
    confirmed = [claim.status == BENEFIT for claim in analysis.claims]
    if trial.design.decides and any(confirmed):
        rest = rest_of_confirmed(strata, trial.claims, confirmed, replay.protocol.level, analysis.remarks)
    analysis.findings = replace(analysis.findings, rest=rest, members=_members(trial, replay, strata.prevalence))


def _members(trial: LiveTrial, replay: Replay, prevalence: np.ndarray) -> list[Member]:
    marks = trial.claims.marks(trial.size)
    enrolled = trial.by_cell(np.ones(len(trial.cells), dtype=bool)).tolist()
    is_open = trial.in_table(replay.is_open)
    return [
        Member(
            subpopulation=trial.population.labels[i],
            prevalence=float(prevalence[i]),
            populations=list(compress(trial.claims.labels, marks[:, i])),
            n_control=enrolled[i][0],
            n_treated=enrolled[i][1],
            open=bool(is_open[i]),
        )
        for i in trial.taking_part
    ]
