# These rules are `run:` blocks, which the default profile keeps in one process. A process for each
# shard would spend ten times longer starting than simulating.

SHARD = f"{RESULTS}/{{store}}/environment={{environment}}/horizon={{horizon}}/algorithm={{algorithm}}/lambda={{lam}}/seed={{seed}}/{{digest}}.parquet"


wildcard_constraints:
    store="shards|thresholds|constraints",
    digest="[0-9a-f]{16}",


rule shard:
    input:
        calibration_for,
    output:
        SHARD,
    log:
        f"{RESULTS}/logs/{{store}}/{{environment}}/{{algorithm}}/{{horizon}}-{{lam}}-{{seed}}-{{digest}}.log",
    run:
        with logged(log):
            SWEEP.write_shard(output[0])


rule calibrate:
    output:
        f"{RESULTS}/calibration/{{digest}}.json",
    log:
        f"{RESULTS}/logs/calibration/{{digest}}.log",
    run:
        with logged(log):
            SWEEP.write_calibration(output[0])


if SWEEP.designs:

    rule designs:
        localrule: True
        input:
            SWEEP.plan_file,
            list(SWEEP.calibrations),
            source("_sweep/design_files.py"),
        output:
            SWEEP.design_files,
        log:
            f"{RESULTS}/logs/designs.log",
        run:
            with logged(log):
                SWEEP.write_designs()
