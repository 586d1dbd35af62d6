"""The simulation report: one self-contained page for each experiment that asks for it."""

import shlex
from pathlib import Path
from typing import NamedTuple

from ..._core.support.errors import listing
from ..._study import confirmatory, forward
from ..._study.report.pages import render
from ..._study.report.results import Results
from ..._study.storage import slug, write_text
from ..live import wording
from . import protocol_figures, protocol_tables, scenario_tables
from .boundary_table import boundaries
from .plan_warnings import plan_warnings
from .protocol_words import TrialWords
from .recommendation import recommendations
from .sized_design import SizedDesign

_TEMPLATE = Path(__file__).with_name("protocol.html")


class _Rules(NamedTuple):
    """Of one design."""

    description: str | None  # None also if the page has already given it
    earlier: list[int]  # the numbers of those that the page has already stated
    new: dict[int, str]


def _numbered_rules(designs: list[SizedDesign]) -> dict[SizedDesign, _Rules]:
    """A rule that designs share is stated once, for the first of them."""
    numbers: dict[str, int] = {}
    by_design: dict[SizedDesign, _Rules] = {}
    for design in designs:
        words = TrialWords(design)
        is_described = words.description() in (rules.description for rules in by_design.values())
        rules = _Rules(None if is_described else words.description(), [], {})
        for text in words.rules():
            if text in numbers:
                rules.earlier.append(numbers[text])
            else:
                numbers[text] = len(numbers) + 1
                rules.new[numbers[text]] = text
        by_design[design] = rules
    return by_design


def _resolved_config(results: Results) -> str:
    """Its path for a shell. That is never absolute, since the page is passed on."""
    folder = Path(results.plan.config.results)
    shown = folder.name if folder.is_absolute() else folder.as_posix()
    return shlex.quote(f"{shown}/config.resolved.yaml")


def _page(results: Results, experiment: str) -> str:
    choices = recommendations(results, experiment)
    chosen = [choice.design for choice in choices]
    others = [design for choice in choices for design in choice.others]
    return render(
        _TEMPLATE,
        experiment=results.experiments[experiment],
        choices=choices,
        warnings=plan_warnings(choices),
        rules=_numbered_rules([*chosen, *others]),
        tables_folder=f"tables/{slug(experiment)}",
        confirmatory_level=forward.LEVEL,
        confirmatory_chance=confirmatory.CHANCE,
        config=results.plan.config,
        config_file=_resolved_config(results),
        provenance=results.plan.provenance,
        # What the template calls for a design:
        words=TrialWords,
        tables=protocol_tables,
        scenarios=scenario_tables,
        figures=protocol_figures,
        boundaries=boundaries,
        in_percent=wording.percent,
        listing=listing,
    )


def write_protocols(results: Results) -> None:
    for artifact in results.artifacts("protocols"):
        write_text(results.folder / artifact.files[0], _page(results, artifact.subject.experiment))
