"""The simulated world's side of a trial: who turns up, and what is measured on them."""

import math
from typing import NamedTuple

import numpy as np

from .jit import inlined, kernel
from .lanes import LANES, Lanes, Rows, where, word_in
from .random import branches, fill_normal, student, uniform, uniforms
from .state import both_arms


class Records(NamedTuple):
    """Patients in a ring, by their number modulo its depth."""

    subpopulation: Rows  # [depth]
    arm: Rows
    has_pre: Rows
    has_outcome: Rows
    values: Rows  # [depth, T]


class Truth(NamedTuple):
    """What no design sees, on the benefit scale."""

    trial: Rows  # [1]
    baseline: Rows  # [K, T]
    effect: Rows  # [K]
    noise_sd: Rows  # [K]


class Conduct(NamedTuple):
    """How the trials of a run are conducted."""

    patient_key: np.uint64
    screening_key: np.uint64
    rule_key: np.uint64
    arm_key: np.uint64
    mixing: np.ndarray  # [T, T] Cholesky factor of the within-patient correlation; empty if there is none
    noise_df: float
    drift: float  # per patient
    dropout: float
    batch_size: int
    delay: int
    pending: bool  # whether some allocated patients may lack an outcome
    candidates: int  # screened for each place; 0 if every subpopulation is always at hand
    prevalence: np.ndarray  # [K]
    caps: np.ndarray  # [K]
    arm_floor: float


@inlined
def draw_for(key: np.uint64, trials: Rows, patient: int) -> Lanes:
    """One uniform value for this place in each trial."""
    return uniforms(branches(branches(key, trials[0]), patient))[0]


@inlined
def examine(truth: Truth, conduct: Conduct, patient: int, allocated: Rows, records: Records, slot: int) -> None:
    """Measure a newly allocated patient. Every design meets the same n-th patient in a cell."""
    i, arm, record = records.subpopulation[slot], records.arm[slot], records.values[slot]
    periods, number = len(record), 2 * (allocated[i, arm] * len(allocated) + i) + arm
    chance, streams = uniforms(branches(branches(conduct.patient_key, truth.trial[0]), number))
    records.has_pre[slot], records.has_outcome[slot] = 1, where(chance > conduct.dropout, 1, 0)
    if conduct.noise_df == np.inf:
        fill_normal(record, streams)
    else:
        for lane in range(LANES):
            stream = word_in(streams, lane)
            for t in range(periods):
                record[t, lane], stream = student(stream, conduct.noise_df)
    for t in range(len(conduct.mixing) - 1, -1, -1):
        record[t] *= conduct.mixing[t, t]
        for s in range(t):
            record[t] += conduct.mixing[t, s] * record[s]
    noise_sd = truth.noise_sd[i]
    for t in range(periods):
        record[t] = truth.baseline[i, t] + conduct.drift * patient + noise_sd * record[t]
    record[periods - 1] += arm * truth.effect[i]


@kernel
def _by_prevalence(prevalence: np.ndarray, among: Rows, lane: int, only_open: bool, position: float) -> int:
    found = 0
    for i in range(len(prevalence)):
        if prevalence[i] > 0 and (among[i, lane] > 0 or not only_open):
            found, position = i, position - prevalence[i]
            if position < 0:
                break
    return found


@kernel
def screen(allocated: Rows, trials: Rows, conduct: Conduct, patient: int, available: Rows, screened: Rows) -> None:
    """Mark the subpopulations that are below their cap and have a candidate for this place."""
    for i in range(len(available)):
        available[i] = where(both_arms(allocated, i) < conduct.caps[i], 1, 0)
    if conduct.candidates == 0:
        return
    present, streams = 2.0, branches(branches(conduct.screening_key, trials[0]), patient)
    for lane in range(LANES):
        stream, someone = word_in(streams, lane), False
        for _ in range(conduct.candidates):
            u, stream = uniform(stream)
            i = _by_prevalence(conduct.prevalence, available, lane, False, u)
            if available[i, lane] > 0:
                available[i, lane], someone = present, True
        screened[0, lane] += conduct.candidates
        if not someone:  # screening goes on until the first eligible patient: a geometric wait
            eligible = 0.0
            for i in range(len(available)):
                eligible += available[i, lane] * conduct.prevalence[i]
            u, stream = uniform(stream)
            available[_by_prevalence(conduct.prevalence, available, lane, True, u * eligible), lane] = present
            screened[0, lane] += np.ceil(math.log(uniform(stream)[0]) / math.log1p(-min(eligible, 1 - 1e-16)))
    for i in range(len(available)):
        available[i] = where(available[i] == present, 1, 0)
