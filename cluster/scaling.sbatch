#!/usr/bin/env bash
# Measure strong and weak scaling on a whole allocation. With stochcgen's environment active, from the repository's root:
#   sbatch --nodes=8 --cpus-per-task=32 --time=4:00:00 cluster/scaling.sbatch [--scenarios N]
# The tables and the chart go to benchmarks/out/.
#SBATCH --job-name=stochcgen-scaling
#SBATCH --ntasks-per-node=1
set -euo pipefail

scripts=${STOCHCGEN_CLUSTER:-$SLURM_SUBMIT_DIR/cluster}
source "$scripts/ray-cluster.sh"
cd "$scripts/.."
python -m benchmarks scaling --address "$head:$port" "$@"
