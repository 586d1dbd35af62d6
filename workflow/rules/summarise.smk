rule plan:
    """The file's name is a digest of the sweep, so all that reads it reruns when the sweep changes."""
    localrule: True
    priority: 1
    input:
        plan_stamp(),
    output:
        SWEEP.plan_file,
        SWEEP.paths(*PROVENANCE),
    log:
        f"{RESULTS}/logs/plan.log",
    run:
        with logged(log):
            SWEEP.write_plan()


rule summary:
    localrule: True
    input:
        list(SWEEP.shards),
        list(SWEEP.calibrations),
        source("_summary/*.py"),
        plan=SWEEP.plan_file,
    output:
        SWEEP.paths(*SUMMARIES),
    log:
        f"{RESULTS}/logs/summary.log",
    conda:
        "../../environment.yml"
    script:
        "../scripts/summary.py"
