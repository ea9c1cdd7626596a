#!/usr/bin/env bash
# Run one Ray node in the foreground. Usage: ray-node.sh IP CORES TEMP_DIR (--head --port=PORT | --address=HOST:PORT)
# Every port but the head's is chosen by the system, so jobs that share a node do not collide.
set -euo pipefail
ip=$1 cores=$2 temp=$3
shift 3

# Without a cluster configuration in HOME, Ray calls the cloud metadata addresses, even with usage statistics off.
PYTHONUSERBASE=$(python -m site --user-base || true)
export STOCHCGEN_HOME=${STOCHCGEN_HOME:-$HOME}  # where the actors look for a solver's licence
HOME=$(mktemp -d)
echo '{}' >"$HOME/ray_bootstrap_config.yaml"
export HOME PYTHONUSERBASE RAY_USAGE_STATS_ENABLED=0 OPENBLAS_NUM_THREADS=1 RAY_GRACEFUL_SHUTDOWN_DRAIN_TIMEOUT_S=0
if [[ $1 == --head ]]; then
    set -- "$@" --include-dashboard=false --temp-dir="$temp"
    # With grpcio installed, a head also serves Ray Client, by default always on port 10001.
    free='import grpc, socket, sys; print(socket.create_server((sys.argv[1], 0)).getsockname()[1])'
    if client=$(python -c "$free" "$ip" 2>/dev/null); then
        set -- "$@" --ray-client-server-port="$client"
    fi
fi
made=("$HOME")
mkdir -m 700 "$temp" 2>/dev/null && made+=("$temp")  # it exists already on the head, and on a node that shares its machine

ray start --block --node-ip-address="$ip" --num-cpus="$cores" --num-gpus=0 --object-store-memory=300000000 \
    --min-worker-port=0 --max-worker-port=0 --dashboard-agent-listen-port=0 --disable-usage-stats "$@" &
node=$!
# End this node's own processes, and no other job's: `ray stop` would end every Ray on the machine.
trap 'kill "$node" 2>/dev/null || true; wait "$node" || true; rm -rf "${made[@]}"' EXIT
trap 'exit 0' TERM INT
wait "$node"
