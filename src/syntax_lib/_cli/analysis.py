"""`syntax next` and `syntax analyze`."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from .._core.support.errors import InputError
from .answers import format_option, print_answer

if TYPE_CHECKING:
    from .._clinic.live.live_trial import LiveTrial
    from .._clinic.live.results import Analysis

Command = Callable[..., None]

_FILE = click.Path(path_type=Path)
_PICTURES = (".png", ".pdf", ".svg")
_ERROR_RATES = ("worst_subpopulation", "family_wise", "false_positive_rate")
# The keys of a layout that are flags too, with what each takes. A plural may be repeated.
_LAYOUT_FLAGS = {
    "sheet": ("NAME", "The sheet of a workbook, if several have the columns."),
    "patient": ("COLUMN", "The patients' ids."),
    "subpopulation": ("COLUMNS", "Their combinations are the subgroups. Repeat it, or use commas."),
    "arm": ("COLUMN", "The arms."),
    "control": ("VALUES", "The control arm's value. In next and analyze, also the type I error to hold: see --level."),
    "treatment": ("VALUES", "The treated arm's value. Other arms are left out."),
    "pre": ("COLUMNS", "The pre-treatment values, earliest first."),
    "covariates": ("COLUMNS", "Other baseline values to adjust for: numbers or categories."),
    "categorical": ("COLUMNS", "The covariates whose numbers stand for categories."),
    "outcome": ("COLUMN", "The outcome, or the time to an event."),
    "start": ("COLUMN", "The dates or numbers from which a time is counted. --outcome is then its end."),
    "response": ("VALUES", "What counts as 1 in a binary outcome, or as an event."),
    "event": ("COLUMN", "1 for an event, 0 for a censored time."),
    "censored": ("COLUMN", "0 for an event, 1 or more for a censored time."),
    "visit": ("COLUMN", "The visits, if a patient has a row for each."),
    "value": ("COLUMN", "With --visit, the measurements. --pre and --outcome then name visits."),
    "position": ("COLUMN", "The order of enrolment."),
    "enrolled": ("COLUMN", "The times of enrolment."),
    "where": ("PAIRS", "Read only the rows with COLUMN=VALUE."),
    "missing": ("VALUES", "A code for a missing value, or COLUMN=CODE. Repeat it, or use commas."),
    "pending": ("PAIRS", "A row with COLUMN=VALUE has no outcome yet, whatever its cell holds."),
    "frequency": ("COLUMN", "How many patients a row stands for."),
}
_TRIAL_OPTIONS = [
    click.option("--patients", type=_FILE, required=True, help="The patient log."),
    click.option("--subpopulations", type=_FILE, help="The table of subgroups. Default: the design's, or the log's."),
    click.option("--design", type=_FILE, help="A planning run's design.json. It replaces the defaults below."),
    click.option(
        "--algorithm",
        help="A built-in design, or a .py plug-in. Default: syntax_plus; ancova with --level or another outcome type.",
    ),
    click.option("--parameter", multiple=True, metavar="NAME=VALUE", help="A parameter of the design. Repeat it."),
    click.option("--outcome-type", metavar="TYPE", help="continuous (the default), binary or time_to_event."),
    click.option("--horizon", metavar="N", help="The planned sample size, which sequential designs need."),
    click.option("--allocation-ratio", metavar="NUMBER", help="Treated patients for each control. Default: 1."),
    click.option("--lambda", "lam", metavar="NUMBER", help="How little synthetic controls borrow. Default: estimated."),
    click.option(
        "--sigma",
        metavar="NUMBER",
        help="The SD of one measurement; or separate, for each subgroup's own in each arm. Default: estimated.",
    ),
    click.option(
        "--lower-is-better/--higher-is-better", default=None, help="Default: higher is better, or a lower hazard."
    ),
    click.option("--minimum-effect", metavar="NUMBER", help="The smallest improvement that counts. Default: 0."),
    click.option(
        "--threshold", metavar="NUMBER", help="Standard errors past the minimum effect that show a benefit. Default: 0."
    ),
    click.option(
        "--level",
        metavar="NUMBER",
        help="In place of --threshold, a one-sided type I error: in each subgroup, or with --control family_wise.",
    ),
    format_option,
]


def _pairs(flag: str, entries: Iterable[str]) -> dict[str, list[str]]:
    pairs: dict[str, list[str]] = {}
    for entry in entries:
        name, equals, value = entry.partition("=")
        if not equals or not name.strip():
            raise InputError(f"--{flag}: write a name, = and a value (got {entry!r})")
        pairs.setdefault(name.strip(), []).append(value.strip())
    return pairs


def _layout(file: Path | None, flags: dict[str, Any]) -> Any:
    from .._readers import load_layout

    for key, (takes, _) in _LAYOUT_FLAGS.items():
        if takes == "COLUMNS":
            flags[key] = [name.strip() for names in flags[key] for name in names.split(",")]
        elif takes == "PAIRS":
            flags[key] = _pairs(key, flags[key])
    return load_layout(file, **{key: value or None for key, value in flags.items()})


def _with_layout_flags(command: Command) -> Command:
    for key, (takes, text) in reversed(_LAYOUT_FLAGS.items()):
        command = click.option(f"--{key}", multiple=takes.endswith("S"), metavar=takes, help=text)(command)
    text = "A YAML or JSON file that says how the log is arranged. The flags below replace its keys."
    return click.option("--layout", type=_FILE, help=text)(command)


def _trial_options(command: Command) -> Command:
    command = _with_layout_flags(command)
    for option in reversed(_TRIAL_OPTIONS):
        command = option(command)
    return command


def _trial(layout: Path | None, parameter: tuple[str, ...], **options: Any) -> "LiveTrial":
    from .._clinic.live.reading import read_trial
    from .._core.support.validation import keyword

    flags = {key: options.pop(key) for key in _LAYOUT_FLAGS}
    # `control` is a key of a layout and of a threshold. No arm has the name of an error rate.
    rates = [value for value in flags["control"] if keyword(value) in _ERROR_RATES]
    flags["control"] = [value for value in flags["control"] if value not in rates]
    parameters = {name: values[-1] for name, values in _pairs("parameter", parameter).items()}
    control = rates[-1] if rates else None
    return read_trial(layout=_layout(layout, flags), control=control, parameters=parameters or None, **options)


@click.command("next")
@click.option("--count", default="1", metavar="N", help="Allocate a batch of this many patients.")
@click.option("--available", multiple=True, metavar="LABELS", help="Recruit only from these subgroups. Use commas.")
@click.option("--cap", metavar="N", help="The most patients from one subgroup, besides the table's caps.")
@click.option("--arm-floor", metavar="P", help="Randomise: each arm has at least this probability, up to 0.5.")
@click.option("--seed", metavar="N", help="Makes the draw reproducible. Default: a new one, which is printed.")
@click.option("--show-estimates", is_flag=True, help="Add the current estimates. Recruiters should not see them.")
@_trial_options
def next_patients(
    form: str, count: str, available: tuple[str, ...], seed: str | None, show_estimates: bool, **options: Any
) -> None:
    """Say whom to recruit next, and to which arm.

    Add each patient to the log at once, with their position, arm and p_treatment. Leave the outcome empty until it
    comes, or write withdrawn or overdue if it never will. With a design file, the log's columns may have the plan's
    names. With blocks, give the same --seed at every call, and keep it from the recruiters.

    The command keeps no record, so it cannot conceal allocations. `syntax trial` keeps one.
    """
    from .._clinic.live.recruitment import recruit
    from .recruiting_text import table_of

    trial = _trial(is_blinded=not show_estimates, **options)
    answer = recruit(trial, show_estimates, count=count, available=list(available) or None, seed=seed)
    print_answer(answer, form, table_of(answer.columns, "p_control"))


def _check_outputs(outputs: dict[str, Path | None], inputs: Iterable[Path | None]) -> None:
    """Before the analysis, so that no input is overwritten and no work is lost."""
    taken = [os.path.realpath(file) for file in inputs if file]
    for name, file in outputs.items():
        if file is None:
            continue
        if os.path.realpath(file) in taken:
            raise InputError(f"{file} is an input or another output; choose another name")
        kind, endings = ("report", (".html", ".htm")) if name == "report" else ("picture", _PICTURES)
        if file.suffix.lower() not in endings:
            raise InputError(f"{file}: a {kind}'s name must end in {', '.join(endings)}")
        taken.append(os.path.realpath(file))


def _write(
    analysis: "Analysis",
    log: Path,
    report: Path | None,
    forest_plot: Path | None,
    weights_plot: Path | None,
    subgroup_plot: Path | None,
) -> None:
    from .._clinic.pages import subgroup_figure, trial_figures, trial_page
    from .._study.report import drawing
    from .._study.storage import write_text

    with drawing.styled():
        if subgroup_plot:
            drawing.save(subgroup_figure.subgroup_forest(analysis), [subgroup_plot])
        if forest_plot and analysis.populations:
            drawing.save(subgroup_figure.population_forest(analysis, analysis.populations), [forest_plot])
        elif forest_plot:
            drawing.save(trial_figures.forest(analysis), [forest_plot])
        if weights_plot:
            drawing.save(trial_figures.weights(analysis), [weights_plot])
    if report:
        write_text(report, trial_page.page(analysis, f"Analysis of {log.name}"))


@click.command()
@click.option("--report", type=_FILE, help="Write the whole analysis as one page, to this .html file.")
@click.option("--forest-plot", type=_FILE, help="Write a forest plot to this .png, .pdf or .svg file.")
@click.option("--weights-plot", type=_FILE, help="Likewise, a picture of the weights.")
@click.option("--subgroup-plot", type=_FILE, help="Likewise, the forest plot of everyone and each factor's levels.")
@click.option("--populations", metavar="FILE", help="Test these instead of the subgroups: by_factor, or YAML.")
@click.option("--weights", default="unconstrained", help="simplex: non-negative weights, as a sensitivity analysis.")
@click.option("--robust", is_flag=True, help="HC3 standard errors, or for times the covariate-adjusted log-rank test.")
@click.option("--adjust-for-time", is_flag=True, help="Adjust for a linear trend in the time of enrolment.")
@click.option("--final", is_flag=True, help="End a sequential trial now. Pending outcomes count as missing.")
@_trial_options
def analyze(form: str, weights: str, **options: Any) -> None:
    """Say in which subgroups a benefit is shown, with each one's effect and the overall effect.

    With a design file, the log's columns may have the plan's names. Warnings and notes go to standard error.
    """
    from .._clinic.live.analysis import examine
    from .analysis_text import print_analysis

    outputs = {key: options.pop(key) for key in ("report", "forest_plot", "weights_plot", "subgroup_plot")}
    choices = {key: options.pop(key) for key in ("robust", "adjust_for_time", "final", "populations")}
    _check_outputs(outputs, (options[key] for key in ("subpopulations", "patients", "design", "layout")))
    trial = _trial(**options)
    if (choices["populations"] is not None or trial.has_populations) and outputs["weights_plot"]:
        raise InputError("populations have no synthetic controls, and so no --weights-plot")
    analysis = examine(trial, weights, **choices)
    if any(outputs.values()):
        _write(analysis, options["patients"], **outputs)
    print_analysis(analysis, form)
