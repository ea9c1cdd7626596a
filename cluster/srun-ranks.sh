#!/usr/bin/env bash
# Start MPI ranks on those of the job's nodes that are still up. Usage: srun-ranks.sh -n RANKS COMMAND...
# On its own, srun asks for as many nodes as the job began with.
set -euo pipefail
live=$(squeue --noheader --jobs="$SLURM_JOB_ID" --format=%D)
exec srun --overlap --overcommit --mpi=pmi2 --nodes=$((live < $2 ? live : $2)) --ntasks-per-node="$2" --cpus-per-task=1 \
    --distribution=cyclic --kill-on-bad-exit "$@"
