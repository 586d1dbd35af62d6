"""Permuted blocks of random sizes, within each subpopulation.

The seed fixes each subpopulation's whole list of arms in advance. It is drawn as it is needed, from the counts so far.
"""

import numpy as np

from ..lanes.jit import inlined
from ..lanes.lanes import Lanes, Rows, Table, any_lane, floor, maximum, minimum, splat, where, zeros
from ..lanes.random import branches, key, skip, uniforms
from ..lanes.records import Record
from ..model.patient import CONTROL, TREATED
from ..model.statistics import both_arms
from ..model.trial import Trial
from ..protocol import Protocol


class BlockLists(Record):
    sizes: Table  # empty in a trial without blocks
    drawn: Rows  # [K] the places in the blocks that have been begun
    key: np.uint64


def block_lists(protocol: Protocol, blocks: int, seed: int | str) -> BlockLists:
    """`blocks` counts those of 16 trials, as everywhere."""
    return BlockLists(
        blocks,
        sizes=np.array(protocol.blocks.sizes if protocol.blocks else [], dtype=float),
        drawn=zeros(blocks, protocol.subpopulations),
        key=key(seed, "blocks"),
    )


@inlined
def _pick_size(sizes: Table, chance: Lanes) -> Lanes:
    picked = floor(chance * len(sizes))
    size = splat(0)
    for j in range(len(sizes)):
        size = where(picked == j, sizes[j], size)
    return size


@inlined
def next_on_list(trial: Trial, lists: BlockLists, i: Lanes) -> tuple[Lanes, Lanes]:
    """The arm of subpopulation i's next patient, and their chance of treatment given the rest of the block."""
    place = both_arms(trial.allocated, i)
    streams = branches(branches(lists.key, trial.progress.number), i)
    end = lists.drawn[i]
    while any_lane(end <= place):
        size = _pick_size(lists.sizes, uniforms(skip(branches(streams, end), 1))[0])
        end += where(end <= place, size, 0)
    lists.drawn[i] = end
    still_to_treat = floor(trial.treated_share * end + 0.5) - trial.allocated[i, TREATED]
    p = minimum(maximum(still_to_treat / (end - place), 0), 1)  # a real log may have strayed from its list
    coin = uniforms(branches(streams, place))[0]
    return where(coin < p, TREATED, CONTROL), p
