"""The terms that the first entry locks: design, subpopulations, deadlines, and the hashes of the seed and files."""

import hashlib
from collections.abc import Collection
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from ..._core.designs.design import Design
from ..._core.designs.loading import load_design
from ..._core.model.claims import ClaimSet
from ..._core.support.errors import InputError, suggest
from ..._core.support.validation import validated
from ..._readers import Population
from ..._readers.text import normalise
from ..live.design_file import DAYS
from ..live.estimands import claims_in
from ..live.names import Names, names_of
from ..live.settings import TrialSettings


class Opening(NamedTuple):
    """The body of the first entry."""

    settings: dict[str, Any]  # as in the folder's design file
    subpopulations: dict[str, Any]  # from `stored_population`
    follow_up_days: float | None
    deadline_days: float | None
    files: dict[str, str]  # the hash of each file that the folder keeps
    seed_hash: str
    fills_each_gap: bool = False  # as in `LiveTrial`; format 2 lacks it
    looks: list[int] | None = None  # the design's interim ones, if a committee or events need them


def sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def stored_population(population: Population) -> dict[str, Any]:
    prevalence = population.prevalence
    caps = None
    if population.cap is not None:
        caps = [cap if cap < np.inf else None for cap in population.cap.tolist()]
    return {
        "labels": population.labels,
        "feature_names": population.feature_names,
        "features": population.features.tolist(),
        "prevalence": None if prevalence is None else prevalence.tolist(),
        "cap": caps,
        "closed": population.closed.tolist(),
        **({"factors": population.factors} if population.factors else {}),
    }


def _population(stored: dict[str, Any]) -> Population:
    caps = None
    if stored["cap"]:
        caps = np.array([np.inf if cap is None else cap for cap in stored["cap"]], dtype=float)
    return Population(
        labels=tuple(stored["labels"]),
        features=np.array(stored["features"], dtype=float),
        feature_names=tuple(stored["feature_names"]),
        prevalence=np.array(stored["prevalence"], dtype=float) if stored["prevalence"] else None,
        cap=caps,
        effect=None,
        closed=np.array(stored["closed"], dtype=bool),
        means=None,
        times=(),
        factors=stored.get("factors", {}),
    )


def _check_unchanged(file: Path, digest: str) -> None:
    advice = "restore it from a copy of the folder"
    try:
        content = file.read_bytes()
    except OSError as error:
        raise InputError(f"{file} cannot be read ({error.strerror}); {advice}") from None
    if sha256(content) != digest:
        raise InputError(f"{file} has changed since the trial was opened; {advice}")


def _duration(days: float | None) -> timedelta | None:
    return timedelta(days) if days else None


@dataclass(frozen=True)
class Terms:
    settings: TrialSettings
    design: Design
    population: Population
    subpopulations_file: Path
    follow_up: timedelta | None  # from enrolment until the outcome is due
    deadline: timedelta | None  # and until it counts as missing
    fills_each_gap: bool
    looks: list[int]  # as in `Opening`, in outcomes or events

    @classmethod
    def locked(cls, opening: Opening, folder: Path) -> Self:
        """The folder's files are checked first, so that a changed plug-in never runs."""
        for name, digest in opening.files.items():
            _check_unchanged(folder / name, digest)
        stated = opening.settings
        if stated["algorithm"].endswith(".py"):
            stated = stated | {"algorithm": str(folder / stated["algorithm"])}
        settings = validated(TrialSettings, stated)
        return cls(
            settings=settings,
            design=load_design({"design": settings.algorithm, "parameters": settings.parameters}),
            population=_population(opening.subpopulations),
            subpopulations_file=folder / next(name for name in opening.files if name.startswith("subpopulations")),
            follow_up=_duration(opening.follow_up_days),
            deadline=_duration(opening.deadline_days),
            fills_each_gap=opening.fills_each_gap,
            looks=opening.looks or [],
        )

    @property
    def names(self) -> Names:
        return names_of(self.settings)

    @property
    def is_censored(self) -> bool:
        """Whether the outcome is the time to an event."""
        return self.settings.outcome.is_censored

    @property
    def unit(self) -> timedelta:
        """Of the design's times."""
        return timedelta(DAYS[self.settings.time_unit or "days"])

    @property
    def goes_by_clock(self) -> bool:
        return bool(self.deadline or self.follow_up or self.settings.max_duration or self.settings.is_event_driven)

    @property
    def patient_deadline(self) -> timedelta | None:
        """Under events it is each cut that has a deadline, and nobody is overdue."""
        return None if self.settings.is_event_driven else self.deadline

    @property
    def censoring_time(self) -> float:
        if self.is_censored and self.settings.follow_up:
            return self.settings.follow_up
        return np.inf

    @cached_property
    def interim_looks(self) -> list[int] | None:
        """None also without a horizon, where they have no end."""
        settings = self.settings
        return settings.interim.looks(settings.horizon) if settings.interim and settings.horizon else None

    @property
    def has_committee(self) -> bool:
        """Whether there are looks that wait for its decision."""
        return self.settings.committee and bool(self.looks)

    @cached_property
    def recruited_from(self) -> set[str]:
        """The subpopulations that are not closed from the start."""
        caps = self.population.limits(self.settings.cap)
        return {label for label, cap in zip(self.population.labels, caps, strict=True) if cap > 0}

    @cached_property
    def claims(self) -> ClaimSet:
        """What the verdicts are about."""
        return claims_in(self.settings, self.population)

    @property
    def futility_word(self) -> str:
        return "dropping" if self.settings.populations else "futility"

    def left_open(self, closed: Collection[str]) -> set[str]:
        """The subpopulations that the design recruits from, once these claims have their verdicts."""
        if not self.design.closes:
            return set(self.population.labels)
        claims = zip(self.claims.labels, self.claims.members, strict=True)
        return {self.population.labels[i] for label, members in claims if label not in closed for i in members}

    def populations_with(self, subpopulation: str) -> list[str]:
        if not self.settings.populations:
            return []
        position = self.population.index(subpopulation)
        claims = zip(self.claims.labels, self.claims.members, strict=True)
        return [label for label, members in claims if position in members]

    @property
    def has_blocks(self) -> bool:
        return self.settings.has_blocks_for(self.design)

    @property
    def draws_cells(self) -> bool:
        """Whether the design draws the subpopulation and the arm together, with equal chances."""
        return self.design.plugin is None and self.design.draws_cells

    def label(self, written: str) -> str:
        """A subpopulation's label as the table has it, from how a user writes it."""
        return self.population.labels[self.population.index(written)]

    def claim_label(self, written: str) -> str:
        """Likewise for what a verdict is about."""
        if not self.settings.populations:
            return self.label(written)
        labels = self.claims.labels
        if written in labels:
            return written
        alike = [label for label in labels if normalise(label) == normalise(written)]
        if len(alike) != 1:
            raise InputError(f"{written!r} is not one of this trial's populations; {suggest(written, labels)}")
        return alike[0]
