"""The warnings of a plan. Each is said once, with the designs and the environments that it concerns."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ..._core.support.errors import listing
from ..._core.support.validation import distinct
from ..._study.report.rows import grouped
from ..._study.report.sweep_tables import calibration_caveat
from ..._study.summary.caveats import failure_caveat
from .recommendation import Recommendation
from .sized_design import SizedDesign
from .vocabulary import in_clinic_words


class PlanWarnings(NamedTuple):
    of_choice: list[str]  # about an environment, or the design that is described
    of_others: list[str]  # about other designs alone, or about smaller horizons


class _Found(NamedTuple):
    text: str
    environment: str
    design: str | None  # None if it is about the environment
    is_of_choice: bool


def _lost_looks(design: SizedDesign) -> Iterator[str]:
    """The sample size may end the trial before looks that the config asks for."""
    size = design.size
    interim = design.environment.settings.interim
    if not (interim and interim.at and design.traits.decides):
        return
    if lost := [look for look in interim.looks(design.row["horizon"]) if look >= size.horizon]:
        left = f"looks only at {listing(size.looks)}" if size.looks else "has no interim look"
        yield f"With {size.horizon} patients it never reaches {listing(lost)} outcomes, so it {left}."


def _of_design(design: SizedDesign) -> Iterator[str]:
    if failure := failure_caveat(design.results.checks(design.row)):
        yield failure
    if design.needs_oracle:
        yield "How much it borrows is set from hidden truth, which no real trial has. Set `lambdas: estimated`."
    if not design.level_words:
        yield "Its threshold controls no type I error, so its verdicts are exploratory."
    yield from design.size.design_caveats
    yield from design.size.caveats
    if caveat := calibration_caveat(design.results, design.row):
        yield caveat
    yield from _lost_looks(design)


def _of_environment(choice: Recommendation) -> Iterator[_Found]:
    name = choice.design.environment_name
    for text in choice.design.environment.warnings:
        yield _Found(text, name, None, is_of_choice=True)
    for design in choice.compared:
        for text in _of_design(design):
            yield _Found(text, name, design.title, design is choice.design)
        # Each smaller horizon has a design file too.
        case = {key: design.row[key] for key in ("environment", "algorithm", "lambda")}
        for row in design.results.rows(design.experiment.name, **case):
            if row is not design.row and (failure := failure_caveat(design.results.checks(row))):
                yield _Found(failure, name, design.title, is_of_choice=False)


def _in_words(found: list[_Found], environments: int) -> str:
    concerned = []
    if designs := distinct(each.design for each in found if each.design):
        concerned.append(listing(designs))
    names = distinct(f"“{each.environment}”" for each in found)
    if len(names) < environments:
        concerned.append(listing(names))
    sentence = f"{in_clinic_words(found[0].text).removesuffix('.')}."
    return f"{' in '.join(concerned)}: {sentence}" if concerned else sentence


def _said_together(found: list[_Found]) -> Iterable[list[_Found]]:
    """Designs share a warning only if they have it in the same environments."""

    def scope(warning: _Found) -> tuple[str, ...]:
        same = (other for other in found if (other.text, other.design) == (warning.text, warning.design))
        return warning.text, *(other.environment for other in same)

    return grouped(found, scope).values()


def plan_warnings(choices: list[Recommendation]) -> PlanWarnings:
    warnings = PlanWarnings([], [])
    for found in _said_together([each for choice in choices for each in _of_environment(choice)]):
        among = warnings.of_choice if any(each.is_of_choice for each in found) else warnings.of_others
        among.append(_in_words(found, len(choices)))
    return warnings
