#!/bin/bash
# A study as a Slurm job array. Submit it from an environment in which cpme is installed:
#   sbatch scripts/study_slurm.sh cpme.studies scripts/study.toml --out results/study
#   sbatch scripts/study_slurm.sh experiments.simulation --out results/simulation
# Every job must see the --out folder. After a time-out, submit the same command again, or only
# the tasks that failed, with --array=3,5. If the first array did not have 8 tasks, say how many:
#   SHARDS=16 sbatch --array=3,11 scripts/study_slurm.sh ...
#SBATCH --job-name=cpme
#SBATCH --array=1-8
#SBATCH --cpus-per-task=2
#SBATCH --mem=4G
#SBATCH --time=00:30:00
set -euo pipefail

task=${SLURM_ARRAY_TASK_ID:?submit this script with sbatch}
count=$SLURM_ARRAY_TASK_COUNT
first=${SLURM_ARRAY_TASK_MIN:-1}
last=${SLURM_ARRAY_TASK_MAX:-$count}

# Slurm counts the tasks submitted, which is the number of shards only if the array is whole.
shards=8
if ((first <= 1 && last - first + 1 == count)); then
    shards=$count
fi
shards=${SHARDS:-$shards}
if ((task > shards)); then
    echo "Task $task is not one of $shards shards. Set SHARDS to the size of the first array." >&2
    exit 2
fi

exec python -m "$@" --shard "$task/$shards"
