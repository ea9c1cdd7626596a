# shellcheck shell=bash
# For a Slurm batch script to source, with $scripts set to this folder. It starts Ray on every node of the job, with a
# port and a token of its own, and ends it with the script. The cluster's address is then "$head:$port".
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
