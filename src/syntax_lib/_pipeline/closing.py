"""What a finished run says on the terminal."""

import os
import shlex
import sys
from pathlib import Path

from snakemake.logging import logger

from .._core.support.printable import printable
from .run import Run, warn

_SHOWN = ("summary.csv", "tables/", "figures/", "protocols/", "designs/", "shards/")


def print_answer(run: Run) -> None:
    """Prints nothing unless all the results are there, since only some may have been asked for."""
    from .._clinic.planning.plan_answer import plan_answers
    from .._study.report.results import Results
    from .._study.report.tables import headline

    if not all((run.folder / name).exists() for name in (run.sweep.plan_file, *run.sweep.outputs)):
        return
    results = Results(run.folder / run.sweep.plan_file)
    answers = [*plan_answers(results, _from_shell(run.folder)), headline(results)]
    _say("\n" + "\n\n".join(filter(None, answers)) + "\n")
    # The progress has scrolled these away. A plan's answer has those of its own environments.
    plan = results.plan
    said = {
        warning for case in plan.cases if case.assessment for warning in plan.environments[case.environment].warnings
    }
    warn(warning for warning in run.sweep.warnings if warning not in said)
    existing = [name for name in _SHOWN if (run.folder / name).exists()]
    _say(" ".join([f"The results are in {shlex.quote(os.path.abspath(run.folder))}:", *existing]))


def _from_shell(folder: Path) -> Path:
    """With --directory, the run works in another folder than the shell that started it."""
    is_same = os.path.realpath(os.environ.get("PWD", "/")) == os.getcwd()
    return folder if is_same else folder.absolute()


def _say(text: str) -> None:
    try:
        print(printable(text), flush=True)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python would try again at exit
        logger.error(f"Error: cannot write to standard output: {error.strerror}. The run's results are complete.")
        sys.exit(1)
