"""Which design a plan recommends. One that failed a check of its error rate never is."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from ..._core.support.errors import listing
from ..._core.support.validation import distinct
from ..._study.report.results import Results
from ..._study.summary.caveats import outlook_in_words
from ..live import wording
from .sized_design import SizedDesign

_NOTABLY_LONGER = 1.05
_LOOSE_CHECK = 1.25  # times the level


class Recommendation(NamedTuple):
    """For one environment."""

    design: SizedDesign  # the recommended one, or else the one that the report describes in its place
    compared: list[SizedDesign]  # all, in the config's order
    is_made: bool
    verdict: str
    reasons: str

    @property
    def others(self) -> list[SizedDesign]:
        return [design for design in self.compared if design is not self.design]


def _is_by_error(designs: list[SizedDesign]) -> bool:
    """Without a level or a target, both kinds of wrong verdict count alike."""
    if designs[0].experiment.target_value:
        return False
    return all(design.row["error_level"] is None and design.row["error"] is not None for design in designs)


def _rank(design: SizedDesign, by_error: bool) -> tuple[float, float]:
    """The fewest patients for the target come first, and then the best rate."""
    patients = design.row["sample_size"] or math.inf
    if by_error:
        return patients, design.row["error"]
    return patients, -(design.row[design.experiment.power_column] or 0)


def _refusal(usable: list[SizedDesign], passed: list[SizedDesign]) -> str | None:
    """Why no design is recommended, if none is."""
    if not usable:
        return "Each design needs knowledge that no real trial has."
    if usable[0].power is None:
        return f"No {usable[0].noun} benefits under the assumed effects, so there is no power."
    if not passed:
        reason = "Each design with a level failed a check of its type I error."
        has_exact = any(design.row["algorithm"] == "syntax_exact" for design in usable)
        if not (has_exact or usable[0].environment.populations):
            reason += " Add syntax_exact, which needs no model to test a null about distributions."
        return reason
    best = passed[0]
    outlook = best.results.outlook(best.row)
    if outlook is None:
        return None
    assert best.experiment.target_value
    target = f"The target power of {wording.percent(best.experiment.target_value)}"
    cause = "is out of reach" if outlook.limits else f"needs more than the {best.size.horizon:,} patients in `horizons`"
    return f"{target} {cause}. {outlook_in_words(outlook, 'power')}"


def _on_power(design: SizedDesign) -> Iterator[str]:
    if design.power is not None:
        yield f"It has a power of {100 * design.power:.1f}% {design.power_words}."


def _on_choice(best: SizedDesign, passed: list[SizedDesign], by_error: bool) -> Iterator[str]:
    row = best.row
    if not best.experiment.target_value:
        yield "No target power was set, so this is the largest size that was asked for."
        if len(passed) > 1:
            merit = "lowest mean of the type I and type II errors" if by_error else "highest power"
            yield f"The design was chosen for the {merit} there."
    elif row["sample_size_low"] is not None:
        high = f"{row['sample_size_high']:,.0f}" if row["sample_size_high"] else f"over {row['horizon']:,}"
        yield (
            f"The size for the target of {wording.percent(best.experiment.target_value)} has a 95% Monte Carlo "
            f"interval of {row['sample_size_low']:,.0f} to {high}."
        )


def _on_type_one_error(design: SizedDesign) -> Iterator[str]:
    if not design.level_words:
        return
    yield f"It passed all {len(design.size.validation)} checks that it holds {design.level_words}."
    limit = design.size.validation[0].limit
    if limit > _LOOSE_CHECK * design.row["error_level"]:
        yield f"With this few trials, {100 * limit:.1f}% would pass too, so a final plan should simulate more."
    rates = [found.value for test in design.size.stress_tests if (found := design.stressed_rate(test))]
    if rates:
        yield f"In stress tests, where no design promises its level, the error was up to {100 * max(rates):.1f}%."


def _time(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _on_rivals(best: SizedDesign, rivals: list[SizedDesign], passed: list[SizedDesign]) -> Iterator[str]:
    """The fewest patients can take the longest, when the places pass to rare subpopulations."""

    def duration(design: SizedDesign) -> float:
        return design.size.summary["duration"] or 0.0

    if ahead := rivals[: rivals.index(best)]:
        yield f"{listing(design.title for design in ahead)} would do better, but failed a check."
    fastest = min((design for design in passed if design.row["sample_size"]), key=duration, default=best)
    if duration(best) > _NOTABLY_LONGER * duration(fastest):
        yield (
            f"{fastest.title} needs {fastest.size.horizon:,} patients, but takes {_time(duration(fastest))} "
            f"{best.experiment.time_units or 'units of time'} on average instead of {_time(duration(best))}."
        )


def recommend(results: Results, experiment: str, environment: str) -> Recommendation:
    compared = [SizedDesign(results, row) for row in results.final_rows(experiment, environment=environment)]
    by_error = _is_by_error(compared)
    ranked = sorted(compared, key=lambda design: _rank(design, by_error))
    usable = [design for design in ranked if not design.needs_oracle]
    # A design that keeps no level would win on power against those that do.
    rivals = [design for design in usable if design.level_words] or usable
    passed = [design for design in rivals if not design.has_failed]
    best = (passed or rivals or ranked)[0]
    if refusal := _refusal(usable, passed):
        reasons = [refusal, f"What follows is for {best.title} with {best.size_words}, which comes nearest."]
        return Recommendation(
            best, compared, False, "No design is recommended.", " ".join([*reasons, *_on_power(best)])
        )
    reasons = [
        *_on_power(best),
        *_on_choice(best, passed, by_error),
        *_on_type_one_error(best),
        *_on_rivals(best, rivals, passed),
    ]
    verdict = f"Recommended: {best.title}, with a sample size of {best.size_words}."
    return Recommendation(best, compared, True, verdict, " ".join(reasons))


def recommendations(results: Results, experiment: str) -> list[Recommendation]:
    environments = distinct(row["environment"] for row in results.rows(experiment))
    return [recommend(results, experiment, environment) for environment in environments]
