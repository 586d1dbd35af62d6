from syntax_lib._report.results import Results
from syntax_lib._sweep.audit import write_audit
from syntax_lib._terminal import logged

with logged(snakemake.log, script=True):
    write_audit(Results(snakemake.input.plan))
