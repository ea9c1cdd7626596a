"""A fixed handful of cases, beside another commit. The two take turns, so that a busy machine slows both.

The counts of work are the same on any machine, however busy. A commit from before they were kept has none.
"""

from collections.abc import Iterator
from typing import Any

import pandas as pd

import stochcgen
from benchmarks.common import SHARED, checked_out, measure, shared_case


def cases() -> Iterator[tuple[str, stochcgen.Case, dict[str, Any]]]:
    yield "gb", stochcgen.load_case("gb"), {}
    island = stochcgen.load_case("island")
    fan = stochcgen.generate_scenarios(island, 100, seed=77, error_model=stochcgen.ErrorModel())
    yield "island, fan of 100", fan, {}
    yield "island, by ph", island, {"method": "ph"}
    if (SHARED / "cases").is_dir():
        yield "gb-cgen", shared_case("gb-cgen"), {}
        yield "ieee24-gaslib40", shared_case("ieee24-gaslib40"), {}
        yield "ieee24-gaslib40-cold, fan of 40 (short of gas)", shared_case("ieee24-gaslib40-cold", 40), {}
        yield "ieee24-gaslib40, tree of 16", shared_case("ieee24-gaslib40", None, {5: 4, 10: 4}), {"mode": "multistage"}


def columns(run: dict[str, Any]) -> dict[str, Any]:
    times = {"seconds": run["wall_s"], "processor seconds": run["cpu_s"], "critical path": run["critical_path_seconds"]}
    counts = {kind.replace("_", " "): f"{amount:,}" for kind, amount in run.get("work", {}).items()}
    return {"expected cost": run["expected_cost"], "cost_gap %": 100 * run["cost_gap"]} | times | counts


def run(against: str | None = None) -> dict[str, pd.DataFrame]:
    versions = {"this code": None} | ({against: checked_out(against)} if against else {})
    rows = []
    for name, case, options in cases():
        for version, code in versions.items():
            rows.append({"case": name, "version": version} | columns(measure(case, code=code, **options)))
            print(rows[-1], flush=True)
    return {"quick": pd.DataFrame(rows)}
