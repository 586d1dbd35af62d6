# For other schedulers. Replace the two commands; the first must print the job's id. These are for PBS Pro.
executor: cluster-generic
cluster-generic-submit-cmd: qsub -V -l select=1:ncpus={threads}:mem={resources.mem_mb}mb -l walltime={resources.runtime}:00
cluster-generic-cancel-cmd: qdel
jobs: 100
cores: 4
local-cores: 2
retries: 2
latency-wait: 60
default-resources:
  mem_mb: 1000 * attempt
  runtime: 10 * attempt
set-resources:
  calibrate: {mem_mb: 2000 * attempt, runtime: 60 * attempt}
groups: {shard: shards}
group-components: {shards: 20}
