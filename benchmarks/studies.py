"""What planning for uncertainty saves on gb-cgen, and how many scenarios are enough."""

import time

import pandas as pd

import stochcgen
from benchmarks.common import HISTORY, RUNS, measure, shared_case


def saving() -> pd.DataFrame:
    case = shared_case("gb-cgen")
    plans, began = [measure(case)["folder"], measure(case, mode="deterministic")["folder"]], time.monotonic()
    figures = stochcgen.evaluate(plans, count=500, history=HISTORY)
    (difference,) = figures["differences"]
    row = {"two-stage": figures["expected_cost"], "deterministic": figures["plans"][1]["expected_cost"]}
    row |= {"saving": difference["cost"], "from": difference["interval"][0], "to": difference["interval"][1]}
    return pd.DataFrame([row | {"seconds a plan": (time.monotonic() - began) / 2, "caution": difference["warning"]}])


def counts() -> pd.DataFrame:
    options = {"counts": [8, 32, 128], "replications": 3, "evaluate": 30, "history": HISTORY, "resume": True}
    figures = stochcgen.experiment(shared_case("gb-cgen"), RUNS / "experiment", **options).figures
    table = pd.DataFrame.from_dict(figures, orient="index").rename_axis("count").reset_index()
    return table[["count", "planned_cost", "evaluated_cost", "gap_limit", "seconds"]]


def run() -> dict[str, pd.DataFrame]:
    return {"saving": saving(), "counts": counts()}
