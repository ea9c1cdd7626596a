"""WECC-240, which mpi-sppy's authors have published figures for."""

import pandas as pd

from benchmarks.common import measure, shared_case

RUNS = (
    ("wecc240-r1-50", {"gap": 0.001}),
    ("wecc240-r1-50", {"gap": 0.001, "method": "ph", "ranks": 2}),
    ("wecc240-1000", {}),
)


def run() -> dict[str, pd.DataFrame]:
    rows = []
    for name, options in RUNS:
        one = measure(shared_case(name), **options)
        figures = {"bound": f"{one['cost_bound']:,.2f}", "schedule": f"{one['expected_cost']:,.2f}"}
        rows.append(
            {"case": name, "method": one["method"], **figures, "gap %": 100 * one["cost_gap"], "seconds": one["wall_s"]}
        )
    return {"wecc": pd.DataFrame(rows)}
