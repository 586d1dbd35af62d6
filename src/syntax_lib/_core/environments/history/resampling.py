"""What the three outcome types share: drawing a row, and saying what was taken from the data."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from ...lanes.jit import inlined
from ...lanes.lanes import Lanes, Table, Words, floor
from ...lanes.random import uniforms
from ...lanes.records import Record
from ...lanes.stages import Step
from ...model.patient import Patient
from ...support.errors import first_few
from ..patients import Truth
from ..settings import EnvironmentSettings
from ..world import World
from .sample import Sample

NEAR = 1.0  # standard errors; the other rows move a thin subpopulation's rate or hazard no further from its own


class Pool(Record):
    """Subpopulation i draws from `count[i]` rows, from `first[i]` on."""

    rows: Table  # [R, T] as the user wrote them
    source: Table  # [R] the sample's row that each one was made from
    covariates: Table  # [N, C] of the sample's rows
    first: Table  # [K]
    count: Table  # [K]
    sign: float


@inlined
def draw_row(pool: Pool, recruit: Patient, streams: Words) -> tuple[Lanes, Words]:
    """The patient gets the row's covariates as they are. Their values are for the caller to make."""
    i = recruit.subpopulation
    chance, streams = uniforms(streams)
    row = pool.first[i] + floor(chance * pool.count[i])
    recruit.row = pool.source[row]
    for c in range(len(recruit.covariates)):
        recruit.covariates[c] = pool.covariates[recruit.row, c]
    return row, streams


def as_text(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.4g}"


def moment_as_text(deviations: np.ndarray, *columns: int) -> str:
    """The mean product of these columns in standard units: a correlation or a skew. Blank where there is none."""
    chosen = deviations[:, columns]
    if len(chosen) < 3 or not np.ptp(chosen, axis=0).all():
        return ""
    return f"{(chosen / np.sqrt((chosen**2).mean(axis=0))).prod(axis=1).mean():z.2f}"


class Resampling(ABC):
    """Each subpopulation draws from its own rows. One with too few is thin, and draws from the rows of all."""

    THIN: ClassVar[str]  # why a subpopulation is thin, if it has enough rows
    REMEDY: ClassVar[str]
    noise_sd = 1.0  # the scale on which calibration sizes effects

    def __init__(
        self, sample: Sample, thin: np.ndarray, rows: np.ndarray, source: np.ndarray, level: np.ndarray
    ) -> None:
        """`rows` are the sample's, and then those for the thin. `source` is the position of each in the sample.

        `level` is each subpopulation's outcome on the scale on which effects add.
        """
        self.sample = sample
        self.thin = thin
        self._baseline = np.column_stack([sample.means[:, :-1], level])
        self._spread = np.ones(len(thin))
        own = len(sample.values)
        self._tables = {
            "rows": rows,
            "source": source.astype(float),
            "covariates": sample.covariates.columns if sample.covariates else np.empty((own, 0)),
            "first": np.where(thin, own, sample.counts.cumsum() - sample.counts).astype(float),
            "count": np.where(thin, len(rows) - own, sample.counts).astype(float),
        }

    @abstractmethod
    def patients(self, settings: EnvironmentSettings, world: World, truth: Truth, recruit: Patient) -> list[Step]:
        """The steps that measure each new patient."""

    @abstractmethod
    def _statistics(self, rows: np.ndarray, i: int | None) -> dict[str, str]:
        """Of subpopulation i's rows, or of all."""

    @abstractmethod
    def _doubt(self, i: int) -> str:
        """What a thin subpopulation is simulated with, and what else its rows allow."""

    def world(self, settings: EnvironmentSettings, features: np.ndarray, effect: np.ndarray) -> World:
        n = len(effect)
        return World(features[None], np.tile(self._baseline, (n, 1, 1)), effect, np.tile(self._spread, (n, 1)), None)

    def _correlation(self, rows: np.ndarray) -> dict[str, str]:
        """Within subpopulations, between the outcome and the last value before it."""
        return {
            f"Correlation with {name}": moment_as_text(self.sample.deviations[rows], -2, -1)
            for name in self.sample.names[-2:-1]
        }

    def notes(self) -> list[str]:
        *pre, outcome = map(repr, self.sample.names)
        before = f"{first_few(pre, 10)} before treatment" if pre else "no pre-treatment value"
        note = f"{self.sample.account}. Each has {before}, and {outcome} as the outcome"
        if self.sample.covariates:
            note += f". The covariates are {self.sample.covariates.in_words}"
        return [note]

    def warnings(self) -> list[str]:
        sample = self.sample
        thin = np.flatnonzero(self.thin)
        if not len(thin):
            return sample.warnings()
        named = first_few((f"{sample.labels[i]!r} ({sample.counts[i]})" for i in thin), 20)
        also = f", or {self.THIN}" if (sample.counts[thin] >= sample.fewest).any() else ""
        return [
            *sample.warnings(),
            f"subgroups with fewer than {sample.fewest} usable rows (`fewest_rows`){also}: {named}. "
            f"{self.REMEDY}. Their power is a rough guess",
        ]

    def summary(self) -> dict[str, Any]:
        """What was taken from the data, as text for a report."""
        sample = self.sample

        def line(label: str, patients: int, rows: np.ndarray, i: int | None) -> dict[str, str]:
            counts = {"Subgroup": label, "Patients": f"{patients:,}", "Rows used": f"{len(rows):,}"}
            source = ""
            if i is not None:
                source = "all rows" if self.thin[i] else "own rows"
            return counts | self._statistics(rows, i) | {"Drawn from": source}

        lines = [line(label, sample.patients[i], sample.parts[i], i) for i, label in enumerate(sample.labels)]
        lines.append(line("Pooled", sample.patients.sum(), np.arange(len(sample.values)), None))
        method = "Simulated patients are drawn from these rows within their subgroup, and the effect is added."
        if sample.covariates:
            method += f" Each has their row's covariates, with any gaps: {sample.covariates.in_words}."
        if self.thin.any():
            method += f" Some subgroups cannot stand for themselves. {self.REMEDY}."
        return {
            "paragraphs": [f"{sample.account}.", method],
            "header": list(lines[0]),
            "rows": [list(cells.values()) for cells in lines],
            "doubts": {
                sample.labels[i]: f"This power is a rough guess, from {sample.counts[i]} of the history's rows. "
                f"{self._doubt(i)}."
                for i in np.flatnonzero(self.thin).tolist()
            },
        }


def rows_added(sample: Sample, thin: np.ndarray) -> np.ndarray:
    """[K] how many typical rows of the whole file are added to a subpopulation that has too few of its own."""
    return np.where(thin, np.maximum(sample.fewest - sample.counts, 1), 0)
