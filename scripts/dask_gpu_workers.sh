#!/bin/bash
# Start one Dask worker for each GPU of this machine. Further arguments go to `dask worker`.
#   scripts/dask_gpu_workers.sh tcp://SCHEDULER:8786
set -euo pipefail

scheduler=${1:?give the address of the scheduler}
shift
found=${CUDA_VISIBLE_DEVICES:-$(nvidia-smi --query-gpu=uuid --format=csv,noheader)}
: "${found:?no GPU was found}"
gpus=(${found//,/ })

# Left to itself, Dask gives a worker with one thread the memory of one core: share out all of it.
thousandths=$((1000 / ${#gpus[@]}))
memory=$(printf '%d.%03d' $((thousandths / 1000)) $((thousandths % 1000)))

workers=()
trap 'kill "${workers[@]}"' INT TERM
for gpu in "${gpus[@]}"; do
    # Even with --no-dashboard a worker serves HTTP, by default on every network interface.
    CUDA_VISIBLE_DEVICES=$gpu dask worker "$scheduler" --nworkers 1 --nthreads 1 \
        --memory-limit "$memory" --no-dashboard --dashboard-address 127.0.0.1:0 "$@" &
    workers+=($!)
done
wait
