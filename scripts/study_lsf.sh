#!/bin/bash
# A study as an LSF job array. Submit it from an environment in which cpme is installed:
#   STUDY=scripts/study.toml OUT=results/study bsub < scripts/study_lsf.sh
# Every job must see the OUT folder. After a time-out, submit the same command again.
# To repeat only some jobs, as with -J "cpme[3,5]", set SHARDS to the size of the first array.
#BSUB -J "cpme[1-8]"
#BSUB -n 2
#BSUB -R "span[hosts=1]"
#BSUB -W 00:30
#BSUB -o cpme.%J.%I.log
set -euo pipefail

exec python -m cpme.studies "$STUDY" --out "$OUT" --shard "$LSB_JOBINDEX/${SHARDS:-$LSB_JOBINDEX_END}"
