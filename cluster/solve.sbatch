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
cores=${SLURM_CPUS_PER_TASK:-$SLURM_CPUS_ON_NODE}
mapfile -t nodes < <(scontrol show hostnames "$SLURM_JOB_NODELIST")
address_of() {
    getent ahostsv4 "$(scontrol show node "$1" | sed -n 's/.*NodeAddr=\([^ ]*\).*/\1/p')" | awk 'NR == 1 {print $1}'
}
head=$(address_of "${nodes[0]}")
port=$(python -c 'import socket, sys; print(socket.create_server((sys.argv[1], 0)).getsockname()[1])' "$head")
temp=$(mktemp -d /tmp/scgXXXXXX)
RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_MODE=token RAY_AUTH_TOKEN

# This signals only this job's steps, which lets each node clean up after itself.
trap 'scancel --signal=TERM "$SLURM_JOB_ID" || true; wait; rm -rf "$temp"' EXIT
start_node() {
    srun --no-kill --overlap --nodes=1 --ntasks=1 --cpus-per-task="$cores" --nodelist="$1" --output=/dev/null \
        --error="slurm-$SLURM_JOB_ID-ray-$1.err" bash "$scripts/ray-node.sh" "$(address_of "$1")" "$cores" "$temp" "${@:2}" &
}
start_node "${nodes[0]}" --head --port="$port"
for _ in $(seq 120); do
    compgen -G "$temp/session_latest/sockets/raylet*" >/dev/null && break
    sleep 1
done
for node in "${nodes[@]:1}"; do
    start_node "$node" --address="$head:$port"  # the run takes each node into use as it joins
done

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
