"""An assessment, as the files in `checks/` hold it: what was found about one design in one environment."""

from typing import Any, Self

from pydantic import BaseModel

from .._core.simulation.records import Calibrated, Checks, Outlook, StressTest
from .storage import Row

Columns = dict[str, list[Any]]  # a table, with None for each number that is not finite


class ConfirmatorySize(BaseModel):
    """The trial that would confirm a selected claim, going by like selections in the simulated trials."""

    label: str
    selections: int
    estimate: float  # of the benefit
    truth: float  # the mean true benefit
    benefits: float  # the share that truly benefit
    naive_patients: int | None  # were the estimate the truth
    naive_chance: float | None  # of success with so many
    patients: int | None  # None if no size has the chance that is aimed at


class Forwarded(BaseModel):
    """The simulated pilots that took this population forward."""

    label: str
    share: float  # of all the pilots
    estimate: float  # the mean expected benefit
    truth: float  # the mean true one
    sized: float  # the share of them in which some size has the chance of success that is aimed at
    patients: int | None  # the median of those sizes
    chance: float | None  # their real chance of success


class ExampleTrial(BaseModel):
    """One simulated trial, as the tables that `simulate` gives for each `detail`."""

    patients: Columns
    estimates: Columns
    subpopulations: Columns


class Boundary(BaseModel):
    """What the largest z of `enrichment` must pass at one analysis, if the populations have the planned correlation."""

    at: int  # outcomes, or events
    spent: float  # of the level, by then
    of_all: float  # while no population is confirmed
    of_last: float  # once all but one are


class CheckedSize(Checks):
    """The design with so many patients: its thresholds, and the checks of its error rate."""

    horizon: int
    thresholds: list[float]  # for each checkpoint
    threshold_se: float | None  # of the last, if it was calibrated
    parameter: str | None = None  # the design's calibrated one, if the thresholds are its value and not on z
    caveats: list[str] = []  # of the calibration

    @classmethod
    def at_calibration(cls, calibration: Calibrated, checks: Checks) -> Self:
        return cls(
            **dict(checks),
            horizon=calibration.patients[-1],
            thresholds=calibration.thresholds,
            threshold_se=calibration.threshold_se[-1],
            parameter=calibration.parameter,
            caveats=calibration.caveats,
        )


class DescribedSize(CheckedSize):
    """With the operating characteristics, and all else that a protocol shows."""

    summary: Row  # named as the summary's columns
    subpopulations: Columns  # named as the columns of subpopulations.parquet
    confirmatory: list[ConfirmatorySize] = []  # empty if too few claims were selected
    forward: list[Forwarded] = []  # empty unless the design takes a population forward
    example: ExampleTrial
    rules: list[str]
    design_caveats: list[str] = []  # at this size, where those of its case are at the horizon
    parameters: Row = {}  # of a built-in design. A plug-in's may mean anything.
    looks: list[int] | None  # the numbers of outcomes, or events, at which it decides before the end; None for all
    final_events: int | None = None
    boundaries: list[Boundary] = []
    stress_tests: list[StressTest] = []  # none if it promises no level


class Assessment(BaseModel):
    sample_size: float | None  # None if there is no target, or the design does not reach it
    outlook: Outlook | None = None  # if it does not reach its target
    # At the horizon, and then at the sample size if that is smaller. Only the last is described, and only if the
    # horizon is the experiment's longest.
    sizes: list[DescribedSize | CheckedSize]
