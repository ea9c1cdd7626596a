"""The cases, and one measured run of the command line."""

import contextlib
import itertools
import json
import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import pandas as pd
import psutil

import stochcgen
from stochcgen.case.schema import GAS_TABLES

SHARED = Path(os.environ.get("STOCHCGEN_DATA", Path(__file__).parents[2] / "shared"))
OUT = Path(__file__).absolute().parent / "out"
RUNS = OUT / "runs"
HISTORY = SHARED / "data/wind/history.csv"
_MEMORY_EVERY_S = 5  # as reading it slows the run


def shared_case(name: str, count: int | None = None, branching: dict[int, int] | None = None) -> stochcgen.Case:
    """A third-party case, with its own scenarios, or a fan or a tree drawn from the wind history."""
    case = stochcgen.load_case(SHARED / ("cases" if (SHARED / "cases" / name).is_dir() else "large") / name)
    if count or branching:
        return stochcgen.generate_scenarios(case, count, seed=77, history=HISTORY, branching=branching)
    return case


def power_only(case: stochcgen.Case) -> stochcgen.Case:
    """The same commitment problem without its gas network."""
    units = case.units.assign(fuel_price=case.filled("units")["fuel_price"], gas_node=None)
    return case.replace(units=units, **dict.fromkeys(GAS_TABLES))


def measure(
    case: stochcgen.Case,
    command: str = "solve",
    cores: int | None = None,
    code: Path | None = None,
    **options: Any,
) -> dict[str, Any]:
    """The run's summary, with its `folder`, and the `wall_s`, `cpu_s` and `memory_gb` of the whole process tree.

    Each distinct run is made once. `cores` pins it to that many, and `code` is a folder with another version of the
    package.
    """
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in sorted(options.items())]
    label = f"{case.fingerprint()[:12]}-{cores or 'all'}{''.join(flags)}{code.name if code else ''}"
    folder = RUNS / re.sub(r"[^\w=.-]", "_", label)[-200:]
    if not (record := folder / "measured.json").exists():
        if not (folder / "case").exists():
            case.save(folder / "case")
        pin = ["taskset", "-c", ",".join(map(str, sorted(os.sched_getaffinity(0))[:cores]))] if cores else []
        line = [*pin, sys.executable, "-m", "stochcgen", command, folder / "case", "--out", folder / "result"]
        with (folder / "log.txt").open("w") as log:
            where = {"cwd": code, "env": os.environ | {"PYTHONPATH": str(code)}} if code else {}
            process = subprocess.Popen([*line, "--overwrite", *flags], stdout=log, stderr=log, **where)
            measured = _watch(process)
        if process.returncode not in (0, 3):
            raise RuntimeError((folder / "log.txt").read_text())
        if code is None:  # another version answers to the model of its own time
            require_verified(folder / "result")
        record.write_text(json.dumps(stochcgen.load_result(folder / "result").summary | measured))
    return json.loads(record.read_text()) | {"folder": folder / "result"}


def require_verified(*folders: Path) -> None:
    for folder in folders:
        if not (verdict := stochcgen.verify(folder)):
            raise RuntimeError(f"{folder}: {verdict}")


def events_of(run: dict[str, Any]) -> list[dict[str, Any]]:
    return json.loads((run["folder"] / "trace.json").read_text())["traceEvents"]


def _watch(process: subprocess.Popen[bytes]) -> dict[str, float]:
    """Wait for the process. Its family's processor time is read every second, so each member's last may be missed.

    Memory is the peak sum of proportional set sizes, so that shared libraries count once.
    """
    began = time.monotonic()
    root = psutil.Process(process.pid)
    cpu_s: dict[int, float] = {}
    peak_bytes = 0
    for second in itertools.count(1):
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(1)
            break
        with contextlib.suppress(psutil.Error):
            family = (root, *root.children(recursive=True))
            cpu_s |= {member.pid: sum(member.cpu_times()[:2]) for member in family}
            if second % _MEMORY_EVERY_S == 0:
                peak_bytes = max(peak_bytes, sum(member.memory_full_info().pss for member in family))
    return {"wall_s": time.monotonic() - began, "cpu_s": sum(cpu_s.values()), "memory_gb": peak_bytes / 1e9}


def checked_out(commit: str) -> Path:
    """A folder with the package as it was at that commit."""

    def git(*arguments: str) -> str:
        return subprocess.check_output(["git", "-C", Path(__file__).parents[1], *arguments], text=True).strip()

    folder = RUNS / f"code-{git('rev-parse', '--short', commit)}"
    folder.mkdir(parents=True, exist_ok=True)
    git("archive", "--output", str(folder / "code.tar"), commit, "stochcgen")
    shutil.unpack_archive(folder / "code.tar", folder)
    return folder


def usual_columns(run: dict[str, Any]) -> dict[str, Any]:
    status = {} if run["status"] == "converged" else {"status": run["status"]}
    return status | {
        "expected cost": run["expected_cost"],
        "cost_gap %": 100 * run["cost_gap"],
        "seconds": run["wall_s"],
        "critical path": run["critical_path_seconds"],
        "GB": run["memory_gb"],
    }


def markdown(table: pd.DataFrame) -> str:
    def cell(value: Any) -> str:
        if not isinstance(value, float):
            return "" if value is None else str(value)
        return "" if value != value else f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"

    rows = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    return "".join(f"| {' | '.join(map(cell, row))} |\n" for row in rows)
