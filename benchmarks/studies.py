"""What planning for uncertainty saves on gb-cgen, and how many scenarios are enough."""

import shutil
import time

import pandas as pd

import stochcgen
from benchmarks.common import HISTORY, RUNS, measure, require_verified, shared_case


def mean_wind_mw(case: stochcgen.Case) -> float:
    profile_values = case.scenarios if len(case.scenarios) else case.profiles.assign(probability=1.0)
    mw = profile_values[case.wind_farms["profile"]].to_numpy() @ case.wind_farms["capacity_mw"].to_numpy()
    return float(profile_values["probability"].to_numpy() @ mw) / case.steps


def saving() -> pd.DataFrame:
    case, out = shared_case("gb-cgen"), RUNS / "evaluation"
    shutil.rmtree(out, ignore_errors=True)
    plans, began = [measure(case)["folder"], measure(case, mode="deterministic")["folder"]], time.monotonic()
    figures = stochcgen.evaluate(plans, out, count=500, history=HISTORY)
    seconds = (time.monotonic() - began) / 2
    require_verified(out, out / "plan-2")
    (difference,) = figures["differences"]
    row = {"two-stage": figures["expected_cost"], "deterministic": figures["plans"][1]["expected_cost"]}
    row |= {"saving": difference["cost"], "from": difference["interval"][0], "to": difference["interval"][1]}
    winds = {"scenarios": case, "forecast": case.replace(scenarios=None), "draws": stochcgen.load_result(out).case}
    row |= {f"wind in the {name}, GW": mean_wind_mw(one) / 1000 for name, one in winds.items()}
    return pd.DataFrame([row | {"seconds a plan": seconds, "caution": difference["warning"]}])


def counts() -> pd.DataFrame:
    options = {"counts": [8, 32, 128], "replications": 3, "evaluate": 30, "history": HISTORY, "resume": True}
    done = stochcgen.experiment(shared_case("gb-cgen"), RUNS / "experiment", **options)
    require_verified(*(plan.folder for plan in done.plans), *(done.folder / "evaluations").iterdir())
    table = pd.DataFrame.from_dict(done.figures, orient="index").rename_axis("count").reset_index()
    return table[["count", "planned_cost", "evaluated_cost", "gap_limit", "seconds"]]


def run() -> dict[str, pd.DataFrame]:
    return {"saving": saving(), "counts": counts()}
