from pathlib import Path

import this_checkout  # noqa: F401

from syntax_lib._pipeline.scripts import script_job
from syntax_lib._study.plan import Plan
from syntax_lib._study.storage import read_json
from syntax_lib._study.summary.summarise import write_summaries
from syntax_lib._study.summary.timings import write_timings

with script_job(snakemake, "summary"):
    plan = Plan.model_validate(read_json(snakemake.input.plan))
    results = Path(snakemake.input.plan).parents[1]
    write_summaries(plan, results, snakemake.threads)
    write_timings(plan, results)
