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
_MESSAGE_LENGTH = 400
_PROGRAM = """
import json, sys
sys.path.append(sys.argv[2])
from stochcgen.gas.ipopt import try_out
sys.exit(try_out(json.loads(sys.argv[1])))
"""


def require_working(options: Mapping[str, Any]) -> None:
    """Raise InputError unless Ipopt solves a small problem with these options."""
    if not options:
        return
    fault = _fault(json.dumps(dict(options), sort_keys=True))
    if fault:
        given = ", ".join(f"{name}={value}" for name, value in options.items())
        raise InputError(f"Ipopt does not work with {given}: {fault}")


@cache
def _fault(options: str) -> str:
    """What goes wrong with these options, which are in JSON, or nothing."""
    command = [sys.executable, "-P", "-c", _PROGRAM, options, str(Path(__file__).parents[2])]
    try:
        ran = subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=_SECONDS)
    except subprocess.TimeoutExpired:
        return f"a small trial did not end in {_SECONDS} s"
    if ran.returncode == 0:
        return ""
    message = " ".join((ran.stdout + ran.stderr).split())[:_MESSAGE_LENGTH]
    if ran.returncode == 1:  # `try_out` returned a message
        return message
    return f"it crashed ({message or 'without a word'})"
