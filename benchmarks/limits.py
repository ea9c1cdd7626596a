"""The largest power cases under a time limit, and how long a run is silent or takes to heed a signal."""

import re
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd

from benchmarks.common import RUNS, measure, shared_case

NAMES = ("ferc", "activs2000-power", "activs500-power")
LIMIT_S, SIGNAL_AFTER_S = 120, 30


def longest_silence_s(log: str) -> float:
    return float(np.diff([0, *map(float, re.findall(r"^\[ *([\d.]+) s\]", log, re.MULTILINE))]).max())


def seconds_to_heed(name: str) -> float:
    folder = RUNS / f"signal-{name}"
    if not (folder / "case").exists():
        shared_case(name).save(folder / "case")
    line = [sys.executable, "-m", "stochcgen", "solve", folder / "case", "--out", folder / "result", "--overwrite"]
    with subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        time.sleep(SIGNAL_AFTER_S)
        if process.poll() is not None:
            return np.nan
        began = time.monotonic()
        process.send_signal(signal.SIGTERM)
    return time.monotonic() - began


def run() -> dict[str, pd.DataFrame]:
    rows = []
    for name in NAMES:
        one = measure(shared_case(name), time_limit=LIMIT_S)
        row = {"case": name, "status": one["status"], "cost_gap %": 100 * one["cost_gap"], "seconds": one["wall_s"]}
        silence_s = longest_silence_s((one["folder"].parent / "log.txt").read_text())
        rows.append(row | {"longest silence": silence_s, "seconds to heed a signal": seconds_to_heed(name)})
    return {"limits": pd.DataFrame(rows)}
