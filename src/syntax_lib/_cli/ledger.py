"""`syntax trial`."""

from datetime import date
from pathlib import Path
from typing import Any, Literal

import click

from .answers import format_option, print_answer

_PATH = click.Path(path_type=Path)
_folder = click.argument("folder", type=_PATH)
_layout = click.option("--layout", type=_PATH, help="A YAML or JSON file that says how that file is arranged.")
_patient = click.option("--patient", metavar="ID", help="Letter case and a final .0 make no difference.")
_covariate = click.option(
    "--covariate", "covariates", metavar="NAME=VALUE", multiple=True, help="As in age=61. Repeat it for each."
)
_today = click.option(
    "--today",
    type=click.DateTime(["%Y-%m-%d"]),
    callback=lambda context, option, moment: moment and moment.date(),
    metavar="YYYY-MM-DD",
    help="Confirms a clock that is far from the ledger's last entry.",
)


def _is_from_file(source: Path | None, layout: Path | None, patient: str | None, *others: Any) -> bool:
    """`others` are the options about one patient, which are None if they were not given."""
    if source is None and patient is None:
        raise click.UsageError("give --patient, or a file of patients with --from")
    if source is None and layout is not None:
        raise click.UsageError("--layout describes the file that --from names")
    if source is not None and any(value is not None for value in (patient, *others)):
        raise click.UsageError("give either --from, or one patient with their values")
    return source is not None


@click.group("trial")
def ledger_commands() -> None:
    """Run a trial from a ledger: one folder, in which every allocation and outcome stays on record.

    Entries are for good. So before a step that looks like a slip, a command stops, stores nothing, and names the flag
    that confirms it. Each command prints the ledger's fingerprint; keep some outside the folder, for `verify`.
    """


@ledger_commands.command("open")
@_folder
@click.option("--design", type=_PATH, required=True, help="A planning run's design.json.")
@click.option("--subpopulations", type=_PATH, help="The table of subgroups. Default: the one beside the design file.")
@click.option(
    "--deadline",
    metavar="TIME",
    help="An outcome not recorded this long after enrolment counts as missing. Under events: how long a cut waits.",
)
@click.option(
    "--time-unit",
    metavar="UNIT",
    help="Of the deadline and the design's times: hours, days (the default), weeks, months or years.",
)
@click.option("--covariates", metavar="NAMES", help="Baseline values to adjust for, if the design file lists none.")
@click.option("--categorical", metavar="NAMES", help="Those of them that are categories. The others are numbers.")
@format_option
def open_(folder: Path, design: Path, subpopulations: Path | None, form: str, **options: Any) -> None:
    """Lock the design in a new FOLDER, and draw the secret seed.

    The folder keeps copies of the design file, the table of subgroups and any plug-in. Unless the design file has a
    time_unit, give --time-unit with a deadline and a follow_up, with max_duration or final_events, and with a
    sequential design of a time to an event.
    """
    from .._clinic.ledger.opening import open_trial

    for key in ("covariates", "categorical"):
        options[key] = [name.strip() for name in options[key].split(",")] if options[key] else []
    print_answer(open_trial(folder, design, subpopulations, **options), form)


@ledger_commands.command()
@_folder
@_patient
@click.option("--subpopulation", metavar="LABEL", help="The patient's subgroup, if the trial has several.")
@click.option("--pre", metavar="VALUES", help="Pre-treatment values, earliest first: 1.2,3.4. Leave a gap empty.")
@_covariate
@click.option("--from", "source", type=_PATH, help="A file of patients, in the order in which they came.")
@_layout
@click.option("--checked", is_flag=True, help="The ids and categories that look like slips are right.")
@_today
@format_option
def enrol(
    folder: Path,
    patient: str,
    subpopulation: str | None,
    pre: str | None,
    covariates: tuple[str, ...],
    source: Path | None,
    layout: Path | None,
    checked: bool,
    today: date | None,
    form: str,
) -> None:
    """Give a patient's arm, or say why they are not enrolled. Asking again gives the same answer.

    A file has the columns patient, subpopulation (or subgroup, or the plan's factors), the pre-treatment values (under
    the plan's names, or as pre_1, pre_2 and so on) and each covariate. Its patients are taken in the order of its
    column position, or else of its rows.

    With `candidates: 1` in the design, everyone from an open subgroup is enrolled. With more, the design chooses one
    patient from each group of that many new rows, and the others cannot come again. Without `candidates`, only the
    subgroup that `status` names is enrolled, and the others may come back, so a file serves as a waiting list.

    With blocks, the chance of treatment that is shown is the allocation ratio's, since the real one would give the
    block away. The command succeeds also when a patient is turned away.
    """
    from .._clinic.ledger.enrolment import enrol_file, enrol_one
    from .recruiting_text import table_of

    if _is_from_file(source, layout, patient, subpopulation, pre, covariates or None):
        answer = enrol_file(folder, source, layout, checked=checked, today=today)
    else:
        answer = enrol_one(folder, patient, subpopulation, pre, covariates=covariates, checked=checked, today=today)
    print_answer(answer, form, table_of(answer.columns, "enrolled") if len(answer.rows) > 1 else None)


@ledger_commands.command()
@_folder
@_patient
@click.option("--outcome", metavar="VALUE", help="Or the time to an event. `pending` takes back a mistaken outcome.")
@click.option("--event/--censored", default=None, help="How that time ended.")
@click.option("--withdrawn", is_flag=True, help="Nothing more will be known of the patient.")
@click.option("--pre", metavar="VALUES", help="Corrected pre-treatment values. One left empty stays as it is.")
@_covariate
@click.option("--from", "source", type=_PATH, help="A file of patients, such as the site's export.")
@_layout
@click.option("--reason", metavar="TEXT", help="Why values change. A correction needs one.")
@click.option("--checked", is_flag=True, help="The outcomes, ids and categories that look like slips are right.")
@click.option(
    "--old-values",
    type=click.Choice(["skip", "restore"]),
    help="What to do with a file's values that were corrected or taken back.",
)
@_today
@format_option
def record(
    folder: Path,
    patient: str,
    source: Path | None,
    layout: Path | None,
    reason: str | None,
    checked: bool,
    old_values: Literal["skip", "restore"] | None,
    today: date | None,
    form: str,
    **values: Any,
) -> None:
    """Record outcomes, withdrawals and corrections.

    A file has the columns patient and outcome (or the plan's name for it), and event for a time to an event. It is
    stored whole or not at all, importing it again changes nothing, and an empty cell erases nothing. An arm or a
    subgroup never changes.

    A changed value is a correction, and the old one stays on record. Filling a gap in the baseline values is one too,
    since the arm is known by then. A longer time for a patient who is still being followed is none.
    """
    from .._clinic.ledger.recording import record_file, record_one

    given = [values[key] or None for key in ("outcome", "withdrawn", "pre", "covariates")]
    if _is_from_file(source, layout, patient, *given, values["event"]):
        answer = record_file(folder, source, layout, reason, checked=checked, old_values=old_values, today=today)
    elif old_values:
        raise click.UsageError("--old-values goes with --from")
    else:
        answer = record_one(folder, patient, reason=reason, checked=checked, today=today, **values)
    print_answer(answer, form)


@ledger_commands.command()
@_folder
@format_option
def status(folder: Path, form: str) -> None:
    """For recruiters: whom to look for, and which outcomes are due.

    It shows no arm, estimate or verdict, and stores nothing.
    """
    from .._clinic.ledger.status import status as read_status
    from .recruiting_text import outstanding_table, table_of

    answer = read_status(folder)
    print_answer(answer, form, table_of(answer.columns), [outstanding_table(answer) or []])


@ledger_commands.command()
@_folder
@click.option("--subpopulation", metavar="LABEL", help="The subgroup to close. Default: all of them.")
@click.option("--reason", metavar="TEXT", required=True, help="For the record, and for every later report.")
@_today
@format_option
def close(folder: Path, subpopulation: str | None, reason: str, today: date | None, form: str) -> None:
    """End recruitment for good, in one subgroup or in all. Follow-up goes on.

    Do not base this on the arms or outcomes of patients whom the design has yet to see. It drops no population, but
    the type I error of one that has the subgroup may no longer hold.
    """
    from .._clinic.ledger.enrolment import close as close_recruitment

    print_answer(close_recruitment(folder, subpopulation, reason, today), form)


@ledger_commands.command()
@_folder
@click.option("--output", type=_PATH, help="The page to write. Default: report-N.html in the folder, for entry N.")
@click.option("--final", is_flag=True, help="Finish the trial first. That cannot be undone.")
@click.option("--reason", metavar="TEXT", help="Why it finishes with patients or outcomes still to come.")
@_today
@format_option
def report(folder: Path, output: Path | None, final: bool, reason: str | None, today: date | None, form: str) -> None:
    """For the monitoring committee: the unblinded analysis.

    It is printed, and written as a page. The look is recorded before anything is shown.

    A sequential trial is finished by the first report after it has stopped recruiting and has all its outcomes, and
    --final finishes any trial. Outcomes that are still awaited then count as missing, which voids the guarantee of
    syntax_exact. After that, no verdict changes.
    """
    from .._clinic.ledger.report import report as make_report
    from .analysis_text import print_analysis

    if reason is not None and not final:
        raise click.UsageError("--reason goes with --final")
    print_analysis(make_report(folder, output, final, reason, today), form)


@ledger_commands.command()
@_folder
@click.option(
    "--continue",
    "continued",
    metavar="LABEL",
    multiple=True,
    help="Keeps a subgroup or population open against futility that does not bind. Repeat it for each.",
)
@click.option("--reason", metavar="TEXT", help="For the record. --continue needs one.")
@_today
@format_option
def decide(folder: Path, continued: tuple[str, ...], reason: str | None, today: date | None, form: str) -> None:
    """For the monitoring committee: record its decision on a look.

    The look needs a `report` first, and takes effect now, or with the next batch if one is under way. Without
    --continue the decision follows the design. --continue holds for this look only, and is allowed by enrichment, and
    by group_sequential with `binding: false`. It never overrules a benefit or a closing for harm. To close more than
    the design does, use `close`.
    """
    from .._clinic.ledger.committee import decide as record_decision

    print_answer(record_decision(folder, continued, reason, today), form)


@ledger_commands.command()
@_folder
@click.option("--corrected", is_flag=True, help="With the corrections and late values that the verdicts leave out.")
@click.option("--entries", is_flag=True, help="The audit trail instead: every entry, with its time, user and hash.")
@_today
def export(folder: Path, corrected: bool, entries: bool, today: date | None) -> None:
    """Print the patient log as CSV, for `syntax analyze`. It is unblinded, and the look is recorded.

    A note gives the command that analyses it. That reaches the report's verdicts unless a warning says otherwise,
    though it may differ in which it calls futile. If an id would be misread in a file, as Total would, the log adds
    the patient's position, as in "Total [17]". `enrol` and `record` understand that spelling.
    """
    from .._clinic.ledger.looks import export as make_export

    if corrected and entries:
        raise click.UsageError("give either --corrected or --entries")
    if entries:
        print_answer(make_export(folder, "entries", today), "csv")
    else:
        print_answer(make_export(folder, "corrected log" if corrected else "log", today), "csv")


@ledger_commands.command()
@_folder
@click.option("--fingerprint", "fingerprints", multiple=True, help="One that was noted earlier. Repeat it for more.")
@click.option("--replay/--no-replay", default=True, help="Work out every allocation and verdict again. Default: yes.")
@format_option
def verify(folder: Path, fingerprints: tuple[str, ...], replay: bool, form: str) -> None:
    """Check the ledger, and replay the trial.

    It works out every allocation, deadline, data cut, decision and reported verdict again. If an entry is wrong, or was
    changed, removed or reordered, it names the first, and exits with status 1.
    """
    from .._clinic.ledger.verification import verify as verify_ledger

    print_answer(verify_ledger(folder, fingerprints, replay), form)
