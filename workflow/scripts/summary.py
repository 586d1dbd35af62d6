from pathlib import Path

from syntax_lib._storage import read_json
from syntax_lib._summary.summarise import summarise
from syntax_lib._terminal import logged

with logged(snakemake.log, script=True):
    summarise(read_json(snakemake.input.plan), Path(snakemake.input.plan).parents[1])
