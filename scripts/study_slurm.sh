#!/bin/bash
# A study as a Slurm job array. Submit it from an environment in which cpme is installed:
#   sbatch scripts/study_slurm.sh cpme.studies scripts/study.toml --out results/study
#   sbatch scripts/study_slurm.sh experiments.simulation --out results/simulation
# Every job must see the --out folder. After a time-out, submit the same command again.
#SBATCH --job-name=cpme
#SBATCH --array=1-8
#SBATCH --cpus-per-task=2
#SBATCH --mem=4G
#SBATCH --time=00:30:00
set -euo pipefail

exec python -m "$@" --shard "$SLURM_ARRAY_TASK_ID/$SLURM_ARRAY_TASK_COUNT"
