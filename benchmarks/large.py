"""Large fans and trees, and a projection of each to more cores."""

from typing import Any

import pandas as pd

from benchmarks.common import events_of, measure, shared_case, usual_columns
from stochcgen.parallel.replay import replay_seconds

ROWS: tuple[tuple[str, Any], ...] = (
    ("gb-cgen", 1000),
    ("ieee24-gaslib40", 10_000),
    ("activs2000-gas582", 100),
    ("gb-cgen-outage", 100),
    ("ieee24-gaslib40-cold", 200),
    ("gb-cgen", {5: 4, 10: 4, 16: 4}),
    ("ieee24-gaslib40", {4: 4, 8: 4, 13: 4, 18: 4}),
)
OPTIONS = {"activs2000-gas582": {"cost_gap": 0.01, "time_limit": 1800}}


def measure_row(name: str, shape: Any) -> dict[str, Any]:
    if isinstance(shape, dict):
        return measure(shared_case(name, branching=shape), mode="multistage")
    return measure(shared_case(name, shape), **OPTIONS.get(name, {}))


def run() -> dict[str, pd.DataFrame]:
    rows, projections = [], []
    for name, shape in ROWS:
        one = measure_row(name, shape)
        label = {"case": name, "scenarios": f"{'tree' if isinstance(shape, dict) else 'fan'} of {one['scenarios']:,}"}
        rows.append(label | usual_columns(one) | {"s a gas solve": one["history"][-1]["mean_gas_seconds"]})
        print(rows[-1], flush=True)
        events = events_of(one)
        projections.append(label | {f"{cores:,} cores": replay_seconds(events, cores) for cores in (2, 16, 64, 1024)})
    return {"large": pd.DataFrame(rows), "projection": pd.DataFrame(projections)}
