from syntax_lib._report.results import Results
from syntax_lib._report.tables import write_tables
from syntax_lib._terminal import logged

with logged(snakemake.log, script=True):
    write_tables(Results(snakemake.input.plan))
