from syntax_lib._report.figures import write_figures
from syntax_lib._report.results import Results
from syntax_lib._terminal import logged

with logged(snakemake.log, script=True):
    write_figures(Results(snakemake.input.plan))
