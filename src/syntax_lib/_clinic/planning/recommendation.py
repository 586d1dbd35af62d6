"""Which design the planning report recommends. One that failed a check of its error rate never is."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from ..._core.support.validation import distinct
from ..._study.assessment_record import DescribedSize
from ..._study.plan import PlannedExperiment
from ..._study.report import scenario_table
from ..._study.report.results import Results
from ..._study.report.sweep_tables import needed
from ..._study.storage import Row, slug
from ..._study.summary.caveats import outlook_in_words
from .protocol_tables import at_planned_size
from .recruitment_words import listing
from .stress_tests import stress_tests

_NOTABLY_LONGER = 1.05


class Recommendation(NamedTuple):
    row: Row  # the recommended design, or else the one that the report describes in its place
    is_made: bool
    sentence: str
    file: str  # the row's design file, within the results folder


def design_file(results: Results, row: Row) -> str:
    """At its sample size, or at the horizon if it has none."""
    case = results.case(row)
    file = case.sized_design if row["sample_size"] else case.design
    assert file is not None
    return file


def lost_looks(results: Results, row: Row) -> list[str]:
    """A warning, if the sample size ends the trial before looks that the config asks for."""
    size = at_planned_size(results, row)
    interim = results.environment(row).settings.interim
    if not (interim and interim.at and results.plan.designs[row["algorithm"]].decides):
        return []
    lost = [look for look in interim.looks(row["horizon"]) if look >= size.horizon]
    if not lost:
        return []
    left = f"looks only at {listing(size.looks)}" if size.looks else "has no interim look"
    return [f"With {size.horizon} patients it never reaches {listing(lost)} outcomes, so it {left}."]


def _is_by_error(rows: list[Row], target: float | None) -> bool:
    """Without a level or a target, both kinds of wrong verdict count alike."""
    return not target and all(row["error_level"] is None and row["error"] is not None for row in rows)


def _rank(row: Row, by_error: bool, power: str) -> tuple[float, float]:
    """The fewest patients for the target come first, and then the best rate."""
    patients = row["sample_size"] or math.inf
    if by_error:
        return patients, row["error"]
    return patients, -(row[power] or 0)


def _refusal(results: Results, usable: list[Row], passed: list[Row], experiment: PlannedExperiment) -> str | None:
    """Why no design is recommended, if none is."""
    if not usable:
        return "Each design needs the oracle lambda, which no real trial has."
    if usable[0]["tpr"] is None:
        return f"No {results.environment(usable[0]).claim_noun} benefits in this environment, so power is undefined."
    if not passed:
        reason = "Each design with a level failed a check of its error rate."
        has_exact = any(row["algorithm"] == "syntax_exact" for row in usable)
        if not (has_exact or results.environment(usable[0]).populations):
            reason += " Add syntax_exact, which needs no model to test a null about distributions."
        return reason
    best = passed[0]
    outlook = results.outlook(best)
    if outlook is None:
        return None
    cause = "The target is out of reach" if outlook.limits else f"The largest horizon, {best['horizon']}, is too small"
    return (
        f"{cause}. Of the designs that failed no check, {best['design']} comes nearest to the target, with a "
        f"{experiment.power_name} of {100 * best[experiment.power_column]:.1f}%. "
        f"{outlook_in_words(outlook, experiment.power_name)}"
    )


def _and_events(size: DescribedSize) -> str:
    return f" and {size.final_events} events" if size.final_events else ""


def _merit(results: Results, best: Row, experiment: PlannedExperiment, by_error: bool) -> str:
    if experiment.target_value:
        events = _and_events(at_planned_size(results, best))
        target = experiment.target_words(results.environment(best).claim_noun)
        return f"with {needed(best, 'sample_size')} patients{events} for {target}"
    if by_error:
        return f"with the lowest error at {best['horizon']} patients, {100 * best['error']:.1f}%"
    return f"with a TPR of {100 * best['tpr']:.1f}% at {best['horizon']} patients"


def _time(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _on_time(results: Results, best: Row, experiment: PlannedExperiment) -> Iterator[str]:
    """The fewest patients can take the longest, when the places pass to rare subpopulations."""
    sizes = at_planned_size(results, best).summary
    units = experiment.time_units or "units of time"
    if round(sizes["screened"]) > round(sizes["enrolled"]):
        yield f"On average it screens {sizes['screened']:.0f} patients to enrol {sizes['enrolled']:.0f}."
    if sizes["duration"] is None:
        return
    mean = _time(sizes["duration"])
    yield f"It takes {mean} {units} on average, and 90% of trials end by {_time(sizes['duration_p90'])}."
    durations = {name: found.sizes["duration"] for name, found in results.scenarios(best).items()}
    longest = max(durations, key=durations.__getitem__, default=None)
    if longest and durations[longest] > _NOTABLY_LONGER * sizes["duration"]:
        yield f"In the scenario “{longest}” the average is {_time(durations[longest])}."


def _on_faster_rival(results: Results, best: Row, passed: list[Row], experiment: PlannedExperiment) -> Iterator[str]:
    """Of those that reach the target too."""

    def duration(row: Row) -> float:
        return at_planned_size(results, row).summary["duration"] or 0.0

    fastest = min((row for row in passed if row["sample_size"]), key=duration, default=best)
    if duration(best) > _NOTABLY_LONGER * duration(fastest):
        yield (
            f"{fastest['design']} needs {fastest['sample_size']:.0f} patients, but takes only "
            f"{_time(duration(fastest))} {experiment.time_units or 'units of time'}."
        )


def _on_checks(results: Results, best: Row, rivals: list[Row]) -> str:
    checks = len(results.checks(best)[-1].validation)
    text = f"It passed all {checks} checks of its error rate." if checks else "Its threshold controls no error rate."
    ahead = [row["design"] for row in rivals[: rivals.index(best)]]
    if ahead:
        text += f" {', '.join(ahead)} would do better, but failed a check."
    return text


def recommend(results: Results, experiment: str, environment: str) -> Recommendation:
    planned = results.experiments[experiment]
    rows = results.final_rows(experiment, environment=environment)
    by_error = _is_by_error(rows, planned.target_value)
    rows.sort(key=lambda row: _rank(row, by_error, planned.power_column))
    usable = [row for row in rows if row["lambda"] != "oracle"]
    # A design that keeps no level would win on power against those that do.
    rivals = [row for row in usable if row["error_level"] is not None] or usable
    passed = [row for row in rivals if not results.failed_checks(row)]
    best = (passed or rivals or rows)[0]
    file = design_file(results, best)
    if refusal := _refusal(results, usable, passed, planned):
        return Recommendation(best, False, f"No design is recommended. {refusal}", file)
    sentences = [
        f"Recommended: {best['design']}, {_merit(results, best, planned, by_error)}.",
        *_on_time(results, best, planned),
        *lost_looks(results, best),
        _on_checks(results, best, rivals),
        *_on_faster_rival(results, best, passed, planned),
    ]
    return Recommendation(best, True, " ".join(sentences), file)


def _scenarios(results: Results, row: Row) -> str:
    file = results.folder / "tables" / slug(row["experiment"]) / "scenarios.html"
    size = at_planned_size(results, row)
    caption = (
        f"{row['design']} with at most {size.horizon} patients{_and_events(size)}, under each scenario. Chances are in "
        f"percent. All designs are in {file}."
    )
    return f"{caption}\n\n{scenario_table.of_design(results, row).text()}"


def recommendations(results: Results) -> list[str]:
    """For the terminal: one for each environment of each planning report."""
    lines = []
    for artifact in results.artifacts("protocols"):
        experiment = artifact.subject.experiment
        for environment in distinct(row["environment"] for row in results.rows(experiment)):
            choice = recommend(results, experiment, environment)
            line = f"{experiment}, {results.names.environment(environment)}. {choice.sentence}"
            if choice.is_made:
                line += f"\n  Its design file is {results.folder / choice.file}"
            if results.case(choice.row).scenarios:
                line += f"\n\n{_scenarios(results, choice.row)}"
            if stress := stress_tests(results, results.final_rows(experiment, environment=environment)):
                caption, table = stress
                line += f"\n\n{caption}\n\n{table.text()}\n"
            lines.append(line)
    return lines
