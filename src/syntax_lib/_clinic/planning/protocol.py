"""The planning report: one self-contained page for each experiment that asks for it."""

import shlex
from pathlib import Path
from typing import NamedTuple

from ..._core.designs.betting.null import null_in_words
from ..._core.simulation.error_rates import control_in_words
from ..._core.support.validation import distinct
from ..._study import confirmatory, forward
from ..._study.assessment_record import DescribedSize
from ..._study.plan import PlannedEnvironment, PlannedExperiment
from ..._study.report import scenario_table, sweep_figures
from ..._study.report.drawing import styled
from ..._study.report.pages import embedded, render
from ..._study.report.results import Results
from ..._study.report.sweep_tables import calibration_caveat
from ..._study.report.table import Table, text_table
from ..._study.storage import Row, write_text
from . import population_tables, protocol_figures, protocol_tables
from .forward_table import forward_table
from .protocol_words import TrialWords
from .recommendation import Recommendation, design_file, lost_looks, recommend
from .stress_tests import stress_tests

_TEMPLATE = Path(__file__).with_name("protocol.html")
_DPI = 120


class _Design(NamedTuple):
    """All that the page says about one design, at its planned size."""

    title: str
    description: str | None
    size: DescribedSize
    file: str
    rules: list[str]
    caveats: list[str]
    failed: list[str]
    level: float | None
    control: str | None  # the error rate that it keeps at that level, in words
    boundaries: Table | None
    checks: Table
    power: Table
    spread: Table
    scenarios: Table | None
    forward: Table | None


class _Pictures(NamedTuple):
    power: str | None  # None if no subpopulation benefits
    errors: str | None  # None if no design keeps a level
    example: str


class _Section(NamedTuple):
    """All that the page says about one environment."""

    label: str
    environment: PlannedEnvironment
    words: TrialWords
    populations: Table | None
    choice: Recommendation
    warnings: list[str]
    design: _Design  # the choice
    others: list[_Design]
    has_shorter: bool  # whether a power curve rests on shorter trials
    overview: Table
    stress_tests: tuple[str, Table] | None
    exact_null: str | None  # if an exact design is among those compared
    history: Table | None
    estimation: Table
    example: Table
    confirmatory: Table | None
    costs: Table
    pictures: _Pictures


def _design(results: Results, words: TrialWords, row: Row) -> _Design:
    size = protocol_tables.at_planned_size(results, row)
    traits = results.plan.designs[row["algorithm"]]
    history = results.environment(row).history_summary
    noun = results.environment(row).claim_noun
    return _Design(
        title=row["design"],
        description=words.description(row["algorithm"], traits),
        size=size,
        file=design_file(results, row),
        rules=words.rules(traits, row["lambda"], size),
        caveats=[*results.case(row).caveats, *lost_looks(results, row)],
        forward=forward_table(size, results.environment(row).settings),
        failed=results.failed_checks(row),
        level=row["error_level"],
        control=row["error_control"] and control_in_words(row["error_control"], noun),
        boundaries=population_tables.boundaries(size),
        checks=protocol_tables.checks(size, noun),
        power=protocol_tables.power(size, history.doubts if history else {}, noun),
        spread=protocol_tables.spread(size, results.experiments[row["experiment"]].time_units),
        scenarios=scenario_table.of_design(results, row) if results.case(row).scenarios else None,
    )


def _warnings(results: Results, rows: list[Row], environment: PlannedEnvironment) -> list[str]:
    of_designs = [f"{row['design']}: {row['design_warnings']}" for row in rows if row["design_warnings"]]
    caveats = distinct(calibration_caveat(results, row) for row in rows)
    return [*of_designs, *filter(None, caveats), *environment.warnings]


def _pictures(results: Results, experiment: str, label: str, rows: list[Row], chosen: _Design) -> _Pictures:
    with_level = [row for row in rows if row["error_level"] is not None]
    environment = results.plan.environments[label]
    has_power = any(row["tpr"] is not None for row in rows)
    with styled():
        return _Pictures(
            power=embedded(sweep_figures.power(results, experiment, [label]), _DPI) if has_power else None,
            errors=embedded(protocol_figures.error_rates(results, with_level), _DPI) if with_level else None,
            example=embedded(protocol_figures.example_trial(chosen.size.example, environment, chosen.title), _DPI),
        )


def _section(results: Results, experiment: PlannedExperiment, label: str) -> _Section:
    environment = results.plan.environments[label]
    rows = results.final_rows(experiment.name, environment=label)
    words = TrialWords(experiment, environment, [results.plan.designs[row["algorithm"]] for row in rows])
    choice = recommend(results, experiment.name, label)
    chosen = _design(results, words, choice.row)
    has_exact = any(row["algorithm"] == "syntax_exact" for row in rows)
    history = environment.history_summary
    return _Section(
        label=results.names.environment(label),
        environment=environment,
        words=words,
        populations=population_tables.populations(results, choice.row),
        choice=choice,
        warnings=_warnings(results, rows, environment),
        design=chosen,
        others=[_design(results, words, row) for row in rows if row is not choice.row],
        has_shorter=any(results.case(row).uses_horizon for row in rows),
        overview=protocol_tables.overview(results, rows, experiment),
        stress_tests=stress_tests(results, rows),
        exact_null=null_in_words(environment.settings) if has_exact else None,
        history=text_table(history.header, history.rows) if history else None,
        estimation=protocol_tables.estimation(results, rows),
        example=protocol_tables.example(chosen.size, environment.claim_noun),
        confirmatory=protocol_tables.confirmatory(chosen.size, environment),
        costs=protocol_tables.costs(results, rows, experiment),
        pictures=_pictures(results, experiment.name, label, rows, chosen),
    )


def _resolved_config(results: Results) -> str:
    """Its path for a shell. That is never absolute, since the page is passed on."""
    folder = Path(results.plan.config.results)
    shown = folder.name if folder.is_absolute() else folder.as_posix()
    return shlex.quote(f"{shown}/config.resolved.yaml")


def _page(results: Results, experiment: PlannedExperiment) -> str:
    rows = results.rows(experiment.name)
    return render(
        _TEMPLATE,
        experiment=experiment,
        claim=results.plan.claim_noun(experiment.name),
        sections=[_section(results, experiment, label) for label in distinct(row["environment"] for row in rows)],
        trials=rows[0]["trials"],
        uses_oracle=any(row["lambda"] == "oracle" for row in rows),
        confirmatory_level=forward.LEVEL,
        confirmatory_chance=confirmatory.CHANCE,
        config=results.plan.config,
        config_file=_resolved_config(results),
        provenance=results.plan.provenance,
    )


def write_protocols(results: Results) -> None:
    for artifact in results.artifacts("protocols"):
        experiment = results.experiments[artifact.subject.experiment]
        write_text(results.folder / artifact.files[0], _page(results, experiment))
