#!/usr/bin/env bash
# One solve over a whole allocation. With stochcgen's environment active, from the repository's root:
#   sbatch --nodes=4 --cpus-per-task=32 cluster/solve.sbatch CASE OUT [options of stochcgen solve]
# The job outlives any node but the first.
# Submit the same line again after a time limit or a failure, and the run goes on from its checkpoint.
#SBATCH --job-name=stochcgen
#SBATCH --ntasks-per-node=1
#SBATCH --no-kill
#SBATCH --signal=B:TERM@120
set -euo pipefail
case=${1:?give the case} out=${2:?give the result folder}
shift 2

scripts=${STOCHCGEN_CLUSTER:-$SLURM_SUBMIT_DIR/cluster}
source "$scripts/ray-cluster.sh"

# `--ranks N` becomes `srun -n N`. The ranks and the actors take turns on the same cores.
# PyPI's MPICH gets through Slurm's PMI-2 only with its OFI module.
export MPIR_CVAR_CH4_NETMOD=${MPIR_CVAR_CH4_NETMOD:-ofi}
export STOCHCGEN_MPI_LAUNCHER=${STOCHCGEN_MPI_LAUNCHER:-bash $(printf %q "$scripts/srun-ranks.sh")}
stochcgen solve "$case" --out "$out" --address "$head:$port" --resume "$@" &
run=$!
trap 'kill -TERM "$run"' TERM  # two minutes before the time limit: write what there is
status=0
wait "$run" || status=$?
if ((status > 128)); then  # the signal ended the wait, not the run
    status=0
    wait "$run" || status=$?
fi
exit "$status"
