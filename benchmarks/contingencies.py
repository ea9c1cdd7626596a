"""Gas N-1 at five o'clock: every default failure of gb, and the compressors and terminals of activs2000-gas582."""

import shutil
import subprocess
import sys
import time
from typing import Any

import pandas as pd

import stochcgen
from benchmarks.common import RUNS, SHARED, measure, require_verified, shared_case

AT = 17
LARGE = "activs2000-gas582"


def screen(name: str, plan: dict[str, Any], *only: str) -> dict[str, Any]:
    """The command's wall time includes the start of Python and of Ray."""
    out = RUNS / f"contingencies-{name}"
    shutil.rmtree(out, ignore_errors=True)
    line = [sys.executable, "-m", "stochcgen", "contingencies", plan["folder"], f"--at={AT}", f"--out={out}"]
    began = time.monotonic()
    done = subprocess.run([*line, *(f"--only={table}" for table in only)], capture_output=True, text=True)
    wall_s = time.monotonic() - began
    if done.returncode not in (0, 3):
        raise RuntimeError(done.stderr)

    study = stochcgen.Contingencies(out)
    require_verified(*(aftermath.folder for aftermath in study.plans))
    table = study.table
    return {
        "case": name,
        "failures": len(table),
        "cut firm demand": int((table["survival_h"] < study.summary["hours"]).sum()),
        "failed or unsafe": int(table["status"].isin(("failed", "unsafe")).sum()),
        "seconds": wall_s,
        "critical path": study.summary["critical_path_seconds"],
        "s a failure, median": table["seconds"].median(),
        "s a failure, most": table["seconds"].max(),
    }


def run() -> dict[str, pd.DataFrame]:
    rows = [screen("gb", measure(stochcgen.load_case("gb")))]
    if (SHARED / "large" / LARGE).is_dir():
        plan = measure(shared_case(LARGE).with_settings(formulation="qadrdan"), mode="deterministic", cost_gap=1)
        rows.append(screen(LARGE, plan, "compressors", "terminals"))
    return {"contingencies": pd.DataFrame(rows)}
