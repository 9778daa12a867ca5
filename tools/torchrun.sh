#!/usr/bin/env bash
# torchrun.sh PROCESSES TOOL [options], once on each node.
# Across nodes, set NNODES, NODE_RANK, MASTER_ADDR and PORT. Under srun, Slurm supplies them.
set -euo pipefail
if [ -n "${SLURM_STEP_NODELIST:-}" ]; then
  : "${NNODES:=$SLURM_STEP_NUM_NODES}" "${NODE_RANK:=$SLURM_NODEID}"
  : "${MASTER_ADDR:=$(scontrol show hostnames "$SLURM_STEP_NODELIST" | sed -n 1p)}"
  : "${PORT:=$((20000 + SLURM_JOB_ID % 10000))}" # jobs that share a node must not share a port
fi
exec "${PYTHON:-python}" -m torch.distributed.run --nproc-per-node="$1" \
  --nnodes="${NNODES:-1}" --node-rank="${NODE_RANK:-0}" \
  --master-addr="${MASTER_ADDR:-127.0.0.1}" --master-port="${PORT:-29500}" \
  "$(dirname "$0")/$2" "${@:3}" --launcher pytorch
