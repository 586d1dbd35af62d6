# These rules are `run:` blocks, which the default profile keeps in Snakemake's process, and which hand their work to
# its forked workers. A new process for each job would spend longer starting than simulating.

SHARD = "{store}/environment={environment}/horizon={horizon}/algorithm={algorithm}/lambda={lam}/seed={seed}/{name}.parquet"
CALIBRATION = "calibration/{fingerprint}.json"
ASSESSMENT = "checks/{fingerprint}.json"


rule shard:
    """The trials of one environment, horizon, algorithm, lambda and seed.

    The store is `shards` and the name `trials`, except for a further threshold or a run that serves planning.
    """
    input:
        needs(SHARD),
    output:
        in_results(SHARD),
    log:
        in_results("logs/{store}/environment={environment}/horizon={horizon}/algorithm={algorithm}/lambda={lam}/{name}-seed={seed}.log"),
    wildcard_constraints:
        store="shards|thresholds|constraints|horizons|scenarios",
        name="trials[^/]*",
    # Each shard is a group of one. The SLURM executor names any other job's log after its wildcards, in which sbatch
    # would take the % of an encoded name for a placeholder.
    group:
        "shard"
    params:
        settings=lambda wildcards: RUN.jobs.fingerprint(SHARD.format(**wildcards)),
    conda:
        "../../environment.yml"
    run:
        RUN.tasks.run(output[0], log[0], conda_env)


rule calibrate:
    """Find the threshold that keeps an error rate."""
    priority: 1
    input:
        needs(CALIBRATION),
    output:
        in_results(CALIBRATION),
    log:
        in_results("logs/calibration/{fingerprint}.log"),
    wildcard_constraints:
        fingerprint="[0-9a-f]{16}",
    conda:
        "../../environment.yml"
    run:
        RUN.tasks.run(output[0], log[0], conda_env)


rule assess:
    """Find a planned design's sample size, and check its error rate there and at the horizon."""
    priority: 1
    input:
        needs(ASSESSMENT),
    output:
        in_results(ASSESSMENT),
    log:
        in_results("logs/assess/{fingerprint}.log"),
    wildcard_constraints:
        fingerprint="[0-9a-f]{16}",
    conda:
        "../../environment.yml"
    run:
        RUN.tasks.run(output[0], log[0], conda_env)
