"""Try a user's Ipopt options in a process of their own, as a linear solver that cannot be loaded may crash it."""

import json
import subprocess
import sys
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from stochcgen.base.errors import InputError

_SECONDS = 120
_PROGRAM = """
import json, sys
sys.path.append(sys.argv[2])
from stochcgen.gas.ipopt import try_out
sys.exit(try_out(json.loads(sys.argv[1])))
"""


def require_working(options: Mapping[str, Any]) -> None:
    if options and (fault := _fault(json.dumps(dict(options), sort_keys=True))):
        given = ", ".join(f"{name}={value}" for name, value in options.items())
        raise InputError(f"Ipopt does not work with {given}: {fault}")


@cache
def _fault(options: str) -> str:
    command = [sys.executable, "-P", "-c", _PROGRAM, options, str(Path(__file__).parents[2])]
    try:
        ran = subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=_SECONDS)
    except subprocess.TimeoutExpired:
        return f"a small trial did not end in {_SECONDS} s"
    said = " ".join((ran.stdout + ran.stderr).split())[:400]
    return "" if ran.returncode == 0 else f"it crashed ({said or 'without a word'})" if ran.returncode != 1 else said
