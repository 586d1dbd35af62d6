rule tables:
    localrule: True
    input:
        rules.summary.output,
        besides_summary(SWEEP.records),
        besides_summary(shards_read_by_tables(SWEEP.plan)),
        plan=PLAN,
    output:
        list(shown("tables")),
    log:
        in_results("logs/tables.log"),
    params:
        source=source_digest("tables"),
    conda:
        "../../environment.yml"
    script:
        "../scripts/tables.py"


rule figures:
    localrule: True
    input:
        rules.summary.output,
        besides_summary(SWEEP.records),
        plan=PLAN,
    output:
        list(shown("figures")),
    log:
        in_results("logs/figures.log"),
    params:
        source=source_digest("figures"),
    threads: 12
    conda:
        "../../environment.yml"
    script:
        "../scripts/figures.py"


if SWEEP.artifacts("protocols"):

    rule protocols:
        localrule: True
        input:
            rules.summary.output,
            besides_summary(SWEEP.records),
            besides_summary(shards_of_scenarios(SWEEP.plan)),
            plan=PLAN,
        output:
            list(shown("protocols")),
        log:
            in_results("logs/protocols.log"),
        params:
            source=source_digest("protocols"),
        conda:
            "../../environment.yml"
        script:
            "../scripts/protocols.py"


if SWEEP.designs:

    rule designs:
        localrule: True
        input:
            besides_summary(SWEEP.records),
            [] if IS_LAST_BATCH else rules.summary.output,
            plan=PLAN,
        output:
            in_results(SWEEP.design_files),
        log:
            in_results("logs/designs.log"),
        params:
            source=source_digest("designs"),
            config=config_for_script,
        conda:
            "../../environment.yml"
        script:
            "../scripts/designs.py"


if SWEEP.artifacts("audit"):

    rule audit:
        """It simulates a few trials of its own, so it need not wait for the shards."""
        localrule: True
        input:
            plan=PLAN,
        output:
            list(shown("audit")),
        log:
            in_results("logs/audit.log"),
        params:
            source=source_digest("audit"),
            config=config_for_script,
        conda:
            "../../environment.yml"
        script:
            "../scripts/audit.py"
