"""`syntax next` and `syntax analyze`."""

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from .._errors import InputError

if TYPE_CHECKING:
    from .._live.trial import Answer

_FILE = click.Path(path_type=Path)
_PICTURES = (".png", ".pdf", ".svg")
_SHARED = [
    click.option("--subpopulations", type=_FILE, required=True, help="The table of subpopulations and their features."),
    click.option("--patients", type=_FILE, required=True, help="The patient log."),
    click.option("--design", type=_FILE, help="A planning run's design.json. It replaces the defaults below."),
    click.option("--algorithm", help="A built-in design, or a .py plug-in. Default: syntax_plus."),
    click.option("--lambda", "lam", metavar="NUMBER", help="For the paper's synthetic designs. Default: estimated."),
    click.option("--sigma", metavar="NUMBER", help="The SD of one measurement. Default: estimated."),
    click.option("--lower-is-better/--higher-is-better", default=None, help="Default: higher is better."),
    click.option("--minimum-effect", metavar="NUMBER", help="The smallest improvement that counts. Default: 0."),
    click.option(
        "--threshold", metavar="NUMBER", help="Standard errors past the minimum effect to select. Default: 0."
    ),
    click.option(
        "--format", "form", type=click.Choice(["table", "csv", "json"], case_sensitive=False), default="table"
    ),
]


def _shared_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(_SHARED):
        command = option(command)
    return command


def _readable(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.4g}" if abs(value) < 1e4 else f"{value:.0f}"
    return "-" if value is None else str(value)


def _print(answer: "Answer", form: str, headers: dict[str, str]) -> None:
    from .._files import csv_text

    settings = answer.settings
    used = (
        f"{key} {_readable(value)}" + (f" ({settings[f'{key}_source']})" if f"{key}_source" in settings else "")
        for key, value in settings.items()
        if not key.endswith("_source")
    )
    remarks = [f"Note: {note}" for note in answer.notes] + [f"Warning: {warning}" for warning in answer.warnings]
    click.echo("\n".join([f"Using {', '.join(used)}", *remarks]), err=True)
    if form == "csv":
        text = csv_text(list(answer.columns), zip(*answer.columns.values(), strict=True))
    elif form == "json":
        text = json.dumps(answer.remarks | {"rows": answer.rows}, indent=1, ensure_ascii=False, allow_nan=False) + "\n"
    else:
        from tabulate import tabulate

        cells = [[_readable(row[key]) for key in headers] for row in answer.rows]
        sides = ["left" if isinstance(answer.columns[key][0], str) else "right" for key in headers]
        text = tabulate(cells, list(headers.values()), disable_numparse=True, colalign=sides) + "\n"
    click.echo(text.encode(), nl=False)


@click.command("next")
@_shared_options
@click.option("--count", default="1", metavar="N", help="Allocate a batch of this many patients.")
@click.option("--available", multiple=True, metavar="LABELS", help="Recruit only from these. Repeat it, or use commas.")
@click.option("--cap", metavar="N", help="The most patients from one subpopulation, besides the table's caps.")
@click.option("--arm-floor", metavar="P", help="Randomise: each arm has at least this probability, up to 0.5.")
@click.option("--seed", metavar="N", help="Makes the draw reproducible. Default: a new one, which is printed.")
@click.option("--show-estimates", is_flag=True, help="Add the current estimates. Recruiters should not see them.")
def next_patients(
    form: str, count: str, available: tuple[str, ...], seed: str | None, show_estimates: bool, **options: Any
) -> None:
    """Say whom to recruit next, and to which arm."""
    from .._live.recruitment import recruit
    from .._live.trial import LiveTrial

    answer = recruit(LiveTrial(**options), show_estimates, count=count, available=list(available) or None, seed=seed)
    _print(answer, form, {key: key for key in answer.columns})


@click.command()
@_shared_options
@click.option("--weights", default="unconstrained", help="simplex: non-negative weights, as a sensitivity analysis.")
@click.option("--forest-plot", type=_FILE, help="Write a forest plot to this .png, .pdf or .svg file.")
@click.option("--weights-plot", type=_FILE, help="Likewise, a picture of the weights.")
def analyze(form: str, weights: str, forest_plot: Path | None, weights_plot: Path | None, **options: Any) -> None:
    """Give each subpopulation's estimate and verdict."""
    from .._live.analysis import examine
    from .._live.trial import LiveTrial

    taken = [os.path.realpath(options[key]) for key in ("subpopulations", "patients", "design") if options[key]]
    for picture in filter(None, (forest_plot, weights_plot)):
        if os.path.realpath(picture) in taken:
            raise InputError(f"{picture} is an input or the other picture; choose another name")
        if picture.suffix.lower() not in _PICTURES:
            raise InputError(f"{picture}: a picture's name must end in {', '.join(_PICTURES)}")
        taken.append(os.path.realpath(picture))
    answer, matrix = examine(LiveTrial(**options), weights)
    if forest_plot or weights_plot:
        from .._report import drawing, trial_figures

        with drawing.styled():
            if forest_plot:
                drawing.save(trial_figures.forest(answer.rows, answer.settings), [forest_plot])
            if weights_plot:
                drawing.save(trial_figures.weights(answer.columns["subpopulation"], matrix), [weights_plot])
    kind = "posterior\n" if answer.columns["estimate_type"][0] == "posterior" else ""
    headers = {
        "subpopulation": "subpopulation",
        **{f"n_{name}": name for name in ("control", "treated", "pending")},
        "estimate": f"{kind}estimate",
        "std_error": f"{kind}SE",
        "lower": "95%\nfrom",
        "upper": "95%\nto",
        "verdict": "verdict",
        "naive_estimate": "naive\nestimate",
        "donors": "main donors (weight)",
    }
    _print(answer, form, headers)
