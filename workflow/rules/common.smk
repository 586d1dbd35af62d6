import os
import sys
from pathlib import Path

ROOT = Path(str(workflow.current_basedir)).absolute().parents[1]
IS_IMPORTED = Path(workflow.main_snakefile).resolve() != (ROOT / "Snakefile").resolve()

if (ROOT / "src").is_dir():  # a checkout runs its own source, whatever is installed
    sys.path.insert(0, str(ROOT / "src"))

# These come before the slow imports, which they apply to.
from syntax_lib._pipeline.process import limit_heaps, limit_threads
from syntax_lib._pipeline.stopping import stop_on_signals

limit_threads()
limit_heaps()
if not IS_IMPORTED:
    stop_on_signals(workflow)

from syntax_lib._pipeline import config_source
from syntax_lib._pipeline.arguments import batch_of
from syntax_lib._pipeline.closing import print_answer
from syntax_lib._pipeline.failures import ending_on_mistakes
from syntax_lib._pipeline.lock import HELD_BY_PARENT
from syntax_lib._pipeline.run import Run
from syntax_lib._pipeline.tasks import source_digest
from syntax_lib._pipeline.terminal import end_progress, hide_information, spell_out_controls, start_progress
from syntax_lib._study.report.catalogue import shards_of_scenarios, shards_read_by_tables

if not IS_IMPORTED:
    spell_out_controls()

with ending_on_mistakes():
    SOURCE = config_source.of_importer(workflow, config) if IS_IMPORTED else config_source.of_command_line(workflow)
    SWEEP = SOURCE.sweep()

RESULTS = "" if SWEEP.results == "." else f"{SWEEP.results}/"  # Snakemake warns of each path with ./
BATCH, BATCHES = batch_of(sys.argv)
IS_LAST_BATCH = BATCH == BATCHES

if HELD_BY_PARENT in os.environ and not IS_LAST_BATCH:  # one of the batches of `syntax run`
    hide_information()


def in_results(names):
    """One path within the results folder, or a list of them, as the rules see it."""
    return RESULTS + names if isinstance(names, str) else [RESULTS + name for name in names]


def besides_summary(names):
    """Simulated files that a rule reads beside the summary. Naming them before the last batch would run them all."""
    return in_results(names) if IS_LAST_BATCH else []


def needs(pattern):
    """The input function of a rule that simulates."""
    return lambda wildcards: in_results(RUN.jobs.inputs(pattern.format(**wildcards)))


def shown(rule):
    """A rule's outputs, with the first file of each marked for `snakemake --report`."""
    for artifact in SWEEP.artifacts(rule):
        first, *others = in_results(artifact.files)
        kind = Path(artifact.files[0]).parts[0].removesuffix("s")
        caption = os.path.abspath(RUN.folder / SWEEP.caption_file(artifact))
        category = artifact.section.replace("{", "(").replace("}", ")")  # braces would be read as wildcards
        yield report(first, caption=caption, category=category, labels={"name": artifact.name, "kind": kind})
        yield from others


def take_terminal():
    """A workflow that imports ours keeps Snakemake's own messages."""
    if not (IS_IMPORTED or workflow.output_settings.verbose):
        start_progress()


def config_for_script(wildcards, output):
    """Snakemake does not compare a param that takes `output`. The plan already says whether the config changed."""
    return list(SOURCE)
