"""Weeks that are planned day by day on the history's own forecasts, and operated against its outcomes."""

import pandas as pd

import stochcgen
from benchmarks.common import HISTORY, RUNS, measure, shared_case
from stochcgen.study.simulate import realised_difference

FIRST_DAY, DAYS = 7, 28


def period(name: str, days: int) -> stochcgen.Case:
    """Each day has the case's own demand. Its gas stores end each window as they began the period."""
    case, rows = shared_case(name), pd.read_csv(HISTORY).iloc[24 * FIRST_DAY : 24 * (FIRST_DAY + days)]
    steps = {"step": range(1, len(rows) + 1)}
    forecast, actual = (
        {name: rows[f"{name}_{kind}"].to_numpy() for name in case.wind_farms["profile"]}
        for kind in ("forecast", "actual")
    )
    profiles = pd.concat([case.profiles] * days, ignore_index=True).assign(**steps, **forecast)
    return case.replace(profiles=profiles, scenarios=None, actuals=steps | actual)


def simulated(mode: str) -> dict:
    history = pd.read_csv(HISTORY)
    RUNS.mkdir(parents=True, exist_ok=True)
    history.drop(range(24 * FIRST_DAY, 24 * (FIRST_DAY + DAYS))).to_csv(RUNS / "other-days.csv", index=False)
    options = {"window": 36, "advance": 24, "count": 8, "history": RUNS / "other-days.csv"}
    return measure(period("gb-cgen", DAYS), "simulate", mode=mode, **options)


def run() -> dict[str, pd.DataFrame]:
    runs = {mode: simulated(mode) for mode in ("two-stage", "deterministic")}
    keys = {"unserved_power_mwh": "unserved, MWh", "curtailed_wind_mwh": "curtailed, MWh", "starts": "starts"}
    rows = [
        {"mode": mode, "status": one["status"], "realised cost": one["realised_cost"]}
        | {title: one["expected"][key] for key, title in keys.items()}
        | {"seconds": one["wall_s"], "GB": one["memory_gb"]}
        for mode, one in runs.items()
    ]
    saving = realised_difference(runs, "deterministic", "two-stage")
    row = {
        "saving": saving["realised_cost"],
        "%": 100 * saving["realised_cost"] / runs["deterministic"]["realised_cost"],
    }
    return {
        "rolling": pd.DataFrame(rows),
        "rolling_saving": pd.DataFrame([row | dict(zip(("from", "to"), saving["interval"], strict=True))]),
    }
