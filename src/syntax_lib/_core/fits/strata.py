"""What each subpopulation contributes to the populations that it is part of. populations.py combines them."""

from ..lanes.jit import kernel
from ..lanes.lanes import where, zeros
from ..lanes.records import Record
from ..model.statistics import outcome_index, within_cell_df
from ..model.trial import Sizes, Trial
from .means import DF_PER_SLOPE, Ancova
from .regression import regress_within_cells
from .risk_sets import log_rank, put_in_order, risk_sets


@kernel
def fit_slopes(trial: Trial, work: Ancova) -> None:
    scatter = trial.statistics.scatter
    last = outcome_index(trial.statistics)
    df = within_cell_df(trial.statistics)
    rank = regress_within_cells(scatter, work.swept)
    work.inflation = where((df > DF_PER_SLOPE * rank) & (scatter[last, last] > 0), df / (df - rank), 0)


def times_workspace(sizes: Sizes) -> Record:
    shape = (sizes.blocks, sizes.subpopulations)
    return risk_sets(sizes)._replace(score=zeros(*shape), information=zeros(*shape))


@kernel
def score_times(trial: Trial, work: Record) -> None:
    put_in_order(trial, work)
    for i in range(len(work.score)):
        work.score[i], work.information[i] = log_rank(trial, work, i, trial.margin)


@kernel
def keep_estimates(trial: Trial, work: Record) -> None:
    """Between looks, those of the last one serve."""
