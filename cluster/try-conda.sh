#!/usr/bin/env bash
# Build environment.yml with micromamba, check that Ipopt is conda's, and run the tests there.
# Usage: try-conda.sh NEW_FOLDER [arguments of pytest]
set -euo pipefail
prefix=$(realpath -m "${1:?give a folder for the environment}")
shift
[[ ! -e $prefix ]] || { echo "$prefix already exists; choose another folder" >&2; exit 2; }
cd "$(dirname "$0")/.."
micromamba create --yes --quiet --override-channels --channel conda-forge --prefix "$prefix" --file cluster/environment.yml

inside() { micromamba run --prefix "$prefix" "$@"; }
# The test extra, without PyPI's MPICH, which would take the place of conda's.
inside python - <<'PYTHON' | xargs -d '\n' "$prefix/bin/python" -m pip install --quiet
import pathlib, tomllib
project = tomllib.loads(pathlib.Path("pyproject.toml").read_text())["project"]
print(*(name for name in project["optional-dependencies"]["test"] if not name.startswith("mpi")), sep="\n")
PYTHON
inside python - <<'PYTHON'
import os, sys, psutil
from stochcgen.gas.ipopt import try_out
assert try_out({}) is None
loaded = [part.path for part in psutil.Process().memory_maps() if os.path.basename(part.path).startswith("libipopt")]
assert [os.path.dirname(path) for path in loaded] == [os.path.join(sys.prefix, "lib")], loaded
print("Ipopt is", *loaded)
PYTHON
inside python -m pytest "$@"
