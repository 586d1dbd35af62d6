import os
import sys
import time
from pathlib import Path

from snakemake.exceptions import WorkflowError
from snakemake.logging import logger
from threadpoolctl import threadpool_limits

ROOT = Path(workflow.main_snakefile).absolute().parent

# Jobs are the unit of parallelism. A scheduler kills one whose libraries start a thread for each core.
os.environ.update(dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1"))
threadpool_limits(1)

# A checkout runs its own source, whatever is installed.
if (ROOT / "src").is_dir():
    sys.path.insert(0, str(ROOT / "src"))
    os.environ.update(PYTHONPATH=os.pathsep.join(filter(None, [sys.path[0], os.getenv("PYTHONPATH")])))

import syntax_lib
from syntax_lib._storage import write_text
from syntax_lib._sweep.loading import load
from syntax_lib._sweep.sweep import PROVENANCE, SUMMARIES, Sweep
from syntax_lib._terminal import Progress, logged


def read_sweep():
    """The files are read anew, since Snakemake's reading keeps no line numbers and takes `no` for False."""
    given = workflow.config_settings
    try:
        return Sweep(load([ROOT / "config" / "config.yaml", *given.configfiles], dict(given.config or {})))
    except syntax_lib.InputError as error:
        logger.error(str(error))
        sys.exit(1)


SWEEP = read_sweep()
RESULTS = SWEEP.results


def source(*patterns):
    """Library files as inputs, so that an edit reruns the rule with or without .snakemake/."""
    package = Path(syntax_lib.__file__).parent
    return sorted(str(file) for pattern in patterns for file in package.glob(pattern) if file.is_file())


def plan_stamp():
    """A file that is newer than all results whenever they are not known to come from this plan.

    Snakemake does not rebuild a missing input of an output that exists, so without its records
    `snakemake results/summary.csv` would keep the summary of other settings.
    """
    stamp = Path(".snakemake", "syntax", Path(SWEEP.plan_file).stem)
    if workflow.is_main_process and not (stamp.exists() and os.path.exists(SWEEP.plan_file)):
        write_text(stamp, str(time.time()))
    return str(stamp)


def calibration_for(wildcards):
    case, _ = SWEEP.job(SWEEP.shards, SHARD.format(**wildcards))
    return SWEEP.calibration_of(case) or []


def shown(rule):
    """A rule's outputs, with the first file of each marked for `snakemake --report`."""
    for artifact in SWEEP.artifacts(rule):
        first, *others = SWEEP.paths(*artifact.files)
        labels = {"name": artifact.name, "kind": Path(artifact.files[0]).parts[0].removesuffix("s")}
        caption = os.path.abspath(SWEEP.caption_file(artifact))
        # Braces in a user's name would be read as wildcards.
        yield report(first, caption=caption, category=artifact.section.translate({123: "(", 125: ")"}), labels=labels)
        yield from others


def start():
    SWEEP.clear_superseded()
    if not workflow.output_settings.verbose:
        Progress(logger)


def finish():
    from syntax_lib._report.results import Results
    from syntax_lib._report.tables import headline

    if all(map(os.path.exists, [SWEEP.plan_file, *SWEEP.outputs])):
        print(f"\n{headline(Results(SWEEP.plan_file))}\n")
        names = ("summary.csv", "tables/", "figures/", "protocols/", "designs/", "shards/")
        print(f"The results are in {os.path.abspath(RESULTS)}:", *(name for name in names if Path(RESULTS, name).exists()))
