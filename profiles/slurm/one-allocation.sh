#!/usr/bin/env bash
# For light shards: the whole run in one job. With the environment active,
#   sbatch profiles/slurm/one-allocation.sh --configfile mine.yaml
#SBATCH --job-name=syntax
#SBATCH --nodes=1
#SBATCH --cpus-per-task=16
#SBATCH --mem=4G
#SBATCH --time=60
exec syntax run --cores "$SLURM_CPUS_PER_TASK" "$@"
