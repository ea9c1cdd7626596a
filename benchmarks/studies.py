"""How many scenarios are enough for gb-cgen."""

import pandas as pd

import stochcgen
from benchmarks.common import HISTORY, RUNS, require_verified, shared_case


def counts() -> pd.DataFrame:
    options = {"counts": [8, 32, 128], "replications": 3, "evaluate": 30, "history": HISTORY, "resume": True}
    done = stochcgen.experiment(shared_case("gb-cgen"), RUNS / "experiment", **options)
    require_verified(*(plan.folder for plan in done.plans), *(done.folder / "evaluations").iterdir())
    table = pd.DataFrame.from_dict(done.figures, orient="index").rename_axis("count").reset_index()
    return table[["count", "planned_cost", "evaluated_cost", "gap_limit", "seconds"]]


def run() -> dict[str, pd.DataFrame]:
    return {"counts": counts()}
