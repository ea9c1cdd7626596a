"""Seeded small cases that mix every component, by every method."""

from typing import Any

import pandas as pd

import stochcgen
from tests.support.mixed import mixed_case

SEEDS = range(300)


def by_each_method(seed: int) -> list[dict[str, Any]]:
    """Raises if a run fails or does not verify, or if a bound lies above some method's cost."""
    (case, options), summaries = mixed_case(seed), {}
    apart = options["mode"] in ("perfect", "deterministic")  # which every method solves as `ef` does
    for method in ("ef", "aggregate", "ph")[: 1 if apart else 2 if options["risk_weight"] else 3]:
        result = stochcgen.solve(case, method=method, **options)
        if result.status == "stopped" or not stochcgen.verify(result):
            raise RuntimeError(f"seed {seed}, {method}: {result.summary['message']} {stochcgen.verify(result)}")
        summaries[method] = result.summary
    costs = {method: one["risk_adjusted_cost"] for method, one in summaries.items()}
    if max(one["cost_bound"] for one in summaries.values()) > (least := min(costs.values())) + 1e-5 * abs(least):
        raise RuntimeError(f"seed {seed}: a bound lies above a cost")
    return [
        {"seed": seed, "method": method, "gap": 100 * one["cost_gap"], "by ef": "finished_by" in one}
        | {"above": 100 * (costs[method] - costs["ef"]) / abs(costs["ef"])}
        for method, one in summaries.items()
    ]


def table_of(rows: pd.DataFrame) -> pd.DataFrame:
    figures = {
        "runs": ("gap", "size"),
        "finished by ef": ("by ef", "sum"),
        "most above ef, %": ("above", "max"),
        "median gap, %": ("gap", "median"),
        "gaps over 2%": ("gap", lambda gaps: int((gaps > 2).sum())),
        "widest gap, %": ("gap", "max"),
    }
    return rows.groupby("method", sort=False).agg(**figures).reset_index()


def run() -> dict[str, pd.DataFrame]:
    with stochcgen.worker_pool():
        rows = pd.DataFrame(row for seed in SEEDS for row in by_each_method(seed))
    return {"mixed": table_of(rows), "mixed_widest": rows.nlargest(10, "gap")}
