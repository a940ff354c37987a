#!/bin/bash
# Start one Dask worker for each GPU of this machine. Further arguments go to `dask worker`.
#   scripts/dask_gpu_workers.sh tcp://SCHEDULER:8786
set -euo pipefail

scheduler=${1:?give the address of the scheduler}
shift
gpus=${CUDA_VISIBLE_DEVICES:-$(nvidia-smi --query-gpu=uuid --format=csv,noheader)}
: "${gpus:?no GPU was found}"

workers=()
trap 'kill "${workers[@]}"' INT TERM
for gpu in ${gpus//,/ }; do
    CUDA_VISIBLE_DEVICES=$gpu dask worker "$scheduler" --nworkers 1 --nthreads 1 --no-dashboard "$@" &
    workers+=($!)
done
wait
