rule summary:
    """No other rule gathers the shards, so `--batch summary=1/3` runs a third of them."""
    localrule: True
    input:
        plan=PLAN,
        shards=[expand(in_results(SHARD), **place._asdict(), seed=SWEEP.config.seeds) for place in SWEEP.places],
        checks=in_results(SWEEP.records),
    output:
        in_results(SWEEP.outputs_by_rule["summary"]),
    log:
        in_results("logs/summary.log"),
    params:
        source=source_digest("summary"),
    threads: 12
    conda:
        "../../environment.yml"
    script:
        "../scripts/summary.py"
