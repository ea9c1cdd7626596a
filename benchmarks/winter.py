"""What a winter study costs: `gb-winter` beside `gb` on 200 draws, and a sweep beside its points solved apart."""

import shutil
import time

import pandas as pd

import stochcgen
from benchmarks.common import RUNS, measure, require_verified, usual_columns

COLD_AND_CALM = stochcgen.ErrorModel(load_std=0.015, gas_load_std=0.015, demand_correlation=0.7, wind_correlation=-0.3)
FACTORS = [1 + step / 100 for step in range(10)]


def drawn(name: str) -> stochcgen.Case:
    return stochcgen.generate_scenarios(stochcgen.load_case(name), 200, seed=77, error_model=COLD_AND_CALM)


def swept() -> pd.DataFrame:
    """Both are timed in this process, so neither pays for starting Python."""
    shutil.rmtree(folder := RUNS / "sweep", ignore_errors=True)
    began = time.monotonic()
    plans = stochcgen.sweep("island", folder / "points", scale={"loads.mw": FACTORS}).plans
    between = time.monotonic()
    apart = [stochcgen.solve(plan.case, folder / str(row)) for row, plan in enumerate(plans)]
    seconds = {"sweep": between - began, "solves apart": time.monotonic() - between}
    require_verified(*(result.folder for result in (*plans, *apart)))
    return pd.DataFrame([{"points": len(plans)} | seconds])


def run() -> dict[str, pd.DataFrame]:
    rows = ({"case": name} | usual_columns(measure(drawn(name))) for name in ("gb", "gb-winter"))
    return {"winter": pd.DataFrame(rows), "sweep": swept()}
