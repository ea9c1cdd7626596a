"""Seeded small cases that mix every component, by every method."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import stochcgen
from stochcgen import Result
from tests.support.mixed import methods_for, mixed_case, planned_cost, solved_by

SEEDS = range(300)


def rows_of(seed: int, results: dict[str, Result]) -> list[dict[str, Any]]:
    """The costs and gaps are those of the plans, without what the surprises add."""
    costs = {method: planned_cost(result.summary) for method, result in results.items()}
    return [
        {
            "seed": seed,
            "method": method,
            "gap": 100 * (costs[method] - result.summary["cost_bound"]) / abs(costs[method]),
            "above": np.nan if len(costs) == 1 else 100 * (costs[method] - costs["ef"]) / abs(costs["ef"]),
            "by ef": "finished_by" in result.summary,
            "unsafe": result.status == "unsafe",
        }
        for method, result in results.items()
    ]


def table_of(rows: pd.DataFrame) -> pd.DataFrame:
    figures = {
        "runs": ("gap", "size"),
        "finished by ef": ("by ef", "sum"),
        "unsafe": ("unsafe", "sum"),
        "most above ef, %": ("above", "max"),
        "median gap, %": ("gap", "median"),
        "gaps over 2%": ("gap", lambda gaps: int((gaps > 2).sum())),
        "widest gap, %": ("gap", "max"),
    }
    return rows.groupby("method", sort=False).agg(**figures).dropna(axis=1, how="all").reset_index()


def tables_of(title: str, seeds: range, solve_seed: Callable[[int], dict[str, Result]]) -> dict[str, pd.DataFrame]:
    """A seed that goes wrong is listed with its error, and the others go on."""
    rows = []
    faults = []
    for seed in seeds:
        try:
            rows += rows_of(seed, solve_seed(seed))
        except (stochcgen.StochcgenError, AssertionError) as error:
            faults.append({"seed": seed, "fault": " ".join(str(error).split())})
    tables = {f"{title}_faults": pd.DataFrame(faults, columns=["seed", "fault"])}
    if rows:
        runs = pd.DataFrame(rows)
        tables |= {title: table_of(runs), f"{title}_widest": runs.nlargest(10, "gap")}
    return tables


def by_each_method(seed: int) -> dict[str, Result]:
    case, options = mixed_case(seed)
    return solved_by(methods_for(options), case, options)


def run(seeds: range = SEEDS) -> dict[str, pd.DataFrame]:
    return tables_of("mixed", seeds, by_each_method)
