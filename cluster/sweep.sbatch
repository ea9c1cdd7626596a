#!/usr/bin/env bash
# Many solves, one an array task, each on one node with a private Ray:
#   sbatch --array=1-20 --cpus-per-task=8 cluster/sweep.sbatch RUNS
# Line N of the file RUNS holds task N's arguments to `stochcgen solve`, quoted as in a shell but never run by one:
#   cases/winter --out results/winter-tight --gap 0.001
#SBATCH --job-name=stochcgen-sweep
#SBATCH --nodes=1
#SBATCH --ntasks=1
#SBATCH --signal=B:TERM@120
set -euo pipefail
line=$(sed -n "${SLURM_ARRAY_TASK_ID:?submit with --array}p" "${1:?give the file of runs}" | tr -d '\r')
mapfile -d '' -t arguments < <(xargs printf '%s\0' <<<"${line:?the file has no such line}")
exec stochcgen solve "${arguments[@]}" --resume
