#!/usr/bin/env bash
# Try the Slurm scripts on a real Slurm of two nodes, in network and process namespaces that end with this script.
# Needs root, Debian's slurm-wlm and munge, and stochcgen's environment with the mpi extra.
set -euo pipefail
if [[ ${1:-} != inside ]]; then
    exec unshare --net --uts --pid --fork --kill-child --mount-proc bash "$0" inside
fi
STOCHCGEN_CLUSTER=$(cd "$(dirname "$0")" && pwd)
work=$(mktemp -d)
export STOCHCGEN_CLUSTER SLURM_CONF=$work/slurm.conf
trap 'tail -n 25 "$work"/slurm-*.out "$work"/slurm-*.err || true; rm -rf "$work"' EXIT
cd "$work"
chmod 755 .
hostname localhost
ip link set lo up
ip address add 127.0.0.2/8 dev lo  # neither Slurm nor a Ray of several nodes makes do with 127.0.0.1
mkdir state spool-n1 spool-n2
cat >slurm.conf <<EOF
ClusterName=trial
SlurmctldHost=localhost(127.0.0.1)
AuthInfo=socket=$work/munge.socket
SlurmUser=root
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool-%n
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd-%n.pid
SlurmctldLogFile=$work/slurmctld.log
SlurmdLogFile=$work/slurmd-%n.log
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SlurmdParameters=config_overrides
NodeName=n[1-2] NodeHostname=localhost NodeAddr=127.0.0.2 Port=[7001-7002] CPUs=2
PartitionName=all Nodes=ALL Default=YES State=UP
EOF
mungekey --create --keyfile=munge.key
munged --force --key-file="$work/munge.key" --socket="$work/munge.socket" --pid-file="$work/munge.pid" \
    --log-file="$work/munge.log" --seed-file="$work/munge.seed"
slurmctld
slurmd -N n1
slurmd -N n2

submit() { timeout 300 sbatch --wait "$@"; }
submit --nodes=2 --cpus-per-task=1 "$STOCHCGEN_CLUSTER/solve.sbatch" tiny hedged --method ph --ranks 2
printf '%s\n' 'tiny --out "first run"' 'tiny --out second --mode perfect' >runs.txt
submit --array=1-2 --cpus-per-task=1 "$STOCHCGEN_CLUSTER/sweep.sbatch" runs.txt
submit --nodes=2 --cpus-per-task=1 "$STOCHCGEN_CLUSTER/contingencies.sbatch" second screened --at 2
grep -h "(1 of" slurm-*.out

# The second node fails in the middle of a run.
stochcgen scenarios tiny --count 1000 --out fan
submit --nodes=2 --cpus-per-task=1 --output=slurm-loss.out "$STOCHCGEN_CLUSTER/solve.sbatch" fan survivor \
    --method aggregate &
timeout 200 sh -c 'until grep -qs "dispatching (blocks" slurm-loss.out; do sleep 0.2; done'
scontrol update NodeName=n2 State=DOWN Reason=trial
wait $!
grep "lost its actor" slurm-loss.out

# It fails again, before the ranks of progressive hedging are started.
scontrol update NodeName=n2 State=RESUME
submit --nodes=2 --cpus-per-task=1 --output=slurm-ranks.out "$STOCHCGEN_CLUSTER/solve.sbatch" tiny fewer \
    --method ph --ranks 2 &
timeout 200 sh -c 'until grep -qs "method ph" slurm-ranks.out; do sleep 0.1; done'
scontrol update NodeName=n2 State=DOWN Reason=trial
wait $!

for result in hedged "first run" second survivor fewer; do
    stochcgen verify "$result"
done
