"""The PGLib-UC files beside Egret's tight model, both with HiGHS and to the same gap."""

import time

import pandas as pd
from egret.models.unit_commitment import create_tight_unit_commitment_model
from egret.parsers.pglib_uc_parser import create_ModelData

import stochcgen
from benchmarks.common import SHARED
from benchmarks.highs import require_consistent, solve_with_defaults
from stochcgen.importers.pglib_uc import import_pglib_uc

GAP = 0.01
LIMIT_S = 120


def run() -> dict[str, pd.DataFrame]:
    rows = []
    for path in sorted((SHARED / "data/pglib-uc").glob("*.json")):
        began = time.monotonic()
        result = stochcgen.solve(import_pglib_uc(path).case, gap=GAP, time_limit=LIMIT_S)
        ours_s, ours = time.monotonic() - began, result.summary
        began = time.monotonic()
        objective, bound = solve_with_defaults(
            create_tight_unit_commitment_model(create_ModelData(str(path))), GAP, LIMIT_S
        )
        theirs_s = time.monotonic() - began
        require_consistent(result, objective, bound)
        rows.append(
            {
                "file": path.stem,
                "our bound": ours["uc_bound"],
                "our objective": ours["uc_objective"],
                "Egret's bound": bound,
                "Egret's objective": objective,
                "our seconds": ours_s,
                "Egret's seconds": theirs_s,
                "speed-up": theirs_s / ours_s,
            }
        )
        print(rows[-1], flush=True)
    return {"egret": pd.DataFrame(rows)}
