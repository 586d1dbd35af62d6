# Snakemake applies this to every run, over any --profile. So it sets no cores.
force-use-threads: true
scheduler: greedy
rerun-incomplete: true
quiet: [host]
