from syntax_lib._report.protocol import write_protocols
from syntax_lib._report.results import Results
from syntax_lib._terminal import logged

with logged(snakemake.log, script=True):
    write_protocols(Results(snakemake.input.plan))
