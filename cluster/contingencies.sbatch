#!/usr/bin/env bash
# A plan's contingencies over a whole allocation. With stochcgen's environment active, from the repository's root:
#   sbatch --nodes=2 --cpus-per-task=32 cluster/contingencies.sbatch PLAN OUT --at STEP [other options]
# Each failure takes one core, so more cores than failures gain nothing.
# Submit the same line again after a time limit or a crash, and only the unfinished failures are solved.
#SBATCH --job-name=stochcgen-contingencies
#SBATCH --ntasks-per-node=1
#SBATCH --no-kill
set -euo pipefail
plan=${1:?give the folder of a result} out=${2:?give the folder to write}
shift 2

scripts=${STOCHCGEN_CLUSTER:-$SLURM_SUBMIT_DIR/cluster}
source "$scripts/ray-cluster.sh"

stochcgen contingencies "$plan" --out "$out" --address "$head:$port" --resume "$@"
