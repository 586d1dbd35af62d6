"""The simulated world's side of a trial: who stays, who takes the treatment, and what is measured on them."""

import math

import numpy as np

from ..lanes.jit import inlined, kernel
from ..lanes.lanes import Lanes, Rows, Table, Words, to_lanes, where, zeros
from ..lanes.random import branches, key, uniforms
from ..lanes.records import Record
from ..model.patient import CONTROL, TREATED, Patient
from ..model.trial import Trial
from .settings import EnvironmentSettings
from .world import World


class Truth(Record):
    """What no design sees, oriented so that higher is better."""

    baseline: Rows  # [K, T]
    effect: Rows  # [K] on a patient who takes the treatment
    noise_sd: Rows  # [K]
    mixing: Table  # [T, T] Cholesky factor of the within-patient correlation; empty if there is none
    noise_df: float
    drift: float  # per patient
    dropout: float
    dropout_treated: float
    adherence: float
    takes: Lanes  # 1 if the present patient takes the treatment
    trial: Lanes
    patient: int
    key: np.uint64


def _mixing(settings: EnvironmentSettings) -> np.ndarray:
    if not settings.patient_correlation:
        return np.eye(0)
    periods = np.arange(settings.periods)
    lag = np.abs(periods[:, None] - periods)
    power = lag if settings.correlation_structure == "ar1" else np.sign(lag)
    return np.ascontiguousarray(np.linalg.cholesky(settings.patient_correlation**power))


def truth_of(settings: EnvironmentSettings, world: World, seed: int | str, trial: Trial) -> Truth:
    return Truth(
        trial._blocks,
        baseline=to_lanes(settings.sign * world.baseline),
        effect=to_lanes(settings.sign * world.effect),
        noise_sd=to_lanes(world.noise_sd),
        mixing=_mixing(settings),
        noise_df=float(settings.noise_df or math.inf),
        drift=settings.sign * settings.drift / 100,
        dropout=float(settings.dropouts[CONTROL]),
        dropout_treated=float(settings.dropouts[TREATED]),
        adherence=float(settings.adherence),
        takes=zeros(trial._blocks),
        trial=trial.progress.number,
        patient=trial.patient,
        key=key(seed, "patients"),
    )


@inlined
def attend(truth: Truth, recruit: Patient) -> Words:
    """Draw whether the patient stays and takes the treatment. Returns their streams, for their values."""
    own = branches(branches(truth.key, truth.trial), recruit.number)
    chance, streams = uniforms(own)
    recruit.has_pre = 1
    recruit.has_outcome = chance > where(recruit.arm > 0, truth.dropout_treated, truth.dropout)
    truth.takes = recruit.arm
    if truth.adherence < 1:
        truth.takes = where(uniforms(branches(own, -1))[0] < truth.adherence, recruit.arm, 0)
    return streams


@inlined
def correlate(truth: Truth, values: Rows) -> None:
    for t in range(len(truth.mixing) - 1, -1, -1):
        values[t] *= truth.mixing[t, t]
        for s in range(t):
            values[t] += truth.mixing[t, s] * values[s]


@kernel
def attend_only(truth: Truth, recruit: Patient) -> None:
    attend(truth, recruit)
