"""How time and memory grow with a simulation's length: 9 and 90 days of a small country, in steps of three hours."""

import numpy as np
import pandas as pd

import stochcgen
from benchmarks.common import measure
from tests.support.cases import CASES

DAYS = (9, 90)
DAY_STEPS = 8
OPTIONS = {"window": 16, "advance": 8, "mode": "deterministic"}


def winter(days: int) -> stochcgen.Case:
    """The six days of the cold spell, again and again. A cargo comes every twelve days, so the tank often runs low."""
    case = stochcgen.load_case(CASES / "small-country/cold-spell")
    steps = np.arange(days * DAY_STEPS)
    profiles = case.profiles.iloc[steps % case.steps].reset_index(drop=True)
    profiles = profiles.assign(step=steps + 1, cargo=1.0 * (steps // DAY_STEPS % 12 == 6))
    case = case.replace(profiles=profiles, actuals=None)
    return case.edit("gas_storage", "LNGtank", inflow_mw=20_000, inflow_profile="cargo")


def run() -> dict[str, pd.DataFrame]:
    rows = []
    for days in DAYS:
        summary = measure(winter(days), "simulate", **OPTIONS)
        rows.append(
            {
                "days": days,
                "status": summary["status"],
                "realised cost": summary["realised_cost"],
                "seconds": summary["wall_s"],
                "seconds a day": summary["wall_s"] / days,
                "GB": summary["memory_gb"],
            }
        )
    return {"long_period": pd.DataFrame(rows)}
