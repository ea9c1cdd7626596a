#!/usr/bin/env bash
# A RayJob's entry point. Usage: ray-job.sh CASE OUT [options of stochcgen solve]
# KubeRay runs a job again unless it exits with 0, and status 3 is a finished run, whose summary.json says how it ended.
status=0
stochcgen solve "${1:?give the case}" --out "${2:?give the result folder}" --address auto --resume "${@:3}" || status=$?
exit $((status == 3 ? 0 : status))
