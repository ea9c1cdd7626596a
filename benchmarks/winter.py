"""What a winter study costs: `gb-winter` beside `gb` on 200 draws, and a sweep beside its points solved apart."""

import shutil
import time
from typing import Any

import pandas as pd

import stochcgen
from benchmarks.common import RUNS, measure, require_verified, shared_case, usual_columns

COLD_AND_CALM = stochcgen.ErrorModel(load_std=0.015, gas_load_std=0.015, demand_correlation=0.7, wind_correlation=-0.3)
FACTORS = [1 + step / 100 for step in range(10)]


def drawn(name: str) -> stochcgen.Case:
    return stochcgen.generate_scenarios(stochcgen.load_case(name), 200, seed=77, error_model=COLD_AND_CALM)


def swept(name: str, case: stochcgen.Case, **options: Any) -> dict[str, Any]:
    """Both are timed in this process, after a first solve, so neither pays for starting Python."""
    shutil.rmtree(folder := RUNS / "sweep", ignore_errors=True)
    stochcgen.solve(case, **options)
    began = time.monotonic()
    plans = stochcgen.sweep(case, folder / "points", scale={"loads.mw": FACTORS}, **options).plans
    between = time.monotonic()
    apart = [stochcgen.solve(plan.case, folder / str(row), **options) for row, plan in enumerate(plans)]
    seconds = {"sweep": between - began, "solves apart": time.monotonic() - between}
    require_verified(*(result.folder for result in (*plans, *apart)))
    return {"case": name, "points": len(plans)} | seconds


def run() -> dict[str, pd.DataFrame]:
    rows = ({"case": name} | usual_columns(measure(drawn(name))) for name in ("gb", "gb-winter"))
    sweeps = (
        swept("island", stochcgen.load_case("island")),
        swept("ieee24-gaslib40, deterministic", shared_case("ieee24-gaslib40"), mode="deterministic"),
    )
    return {"winter": pd.DataFrame(rows), "sweep": pd.DataFrame(sweeps)}
