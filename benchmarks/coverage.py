"""How often the scenarios' 10–90% band holds the outcome, on days that the history was not shown."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import stochcgen
from benchmarks.common import SHARED
from stochcgen.scenarios.paths import scenarios_of


def band_coverage(path: Path, every: int) -> pd.DataFrame:
    table = pd.read_csv(path)
    day = np.arange(len(table)) // 24
    held_out = day % every == every - 1
    names = [column.removesuffix("_actual") for column in table if column.endswith("_actual")]
    inside = []
    with tempfile.TemporaryDirectory() as folder:
        table[~held_out].to_csv(training := Path(folder) / "history.csv", index=False)
        for number, hours in table[held_out].groupby(day[held_out]):
            case = stochcgen.Case.from_tables(
                profiles={"step": range(1, len(hours) + 1)} | {name: hours[f"{name}_forecast"] for name in names},
                buses={"name": ["a"]},
                wind_farms={"name": names, "bus": "a", "capacity_mw": 1, "profile": names},
            )
            profile_values = scenarios_of(
                stochcgen.generate_scenarios(case, 200, seed=int(number), history=training)
            ).profile_values
            low, high = np.quantile(profile_values, [0.1, 0.9], axis=0)
            actual = hours[[f"{name}_actual" for name in names]].to_numpy().T
            inside.append((low <= actual) & (actual <= high))
    return pd.DataFrame(
        {"profile": names, "held-out days": len(inside), "covered %": 100 * np.hstack(inside).mean(axis=1)}
    )


def run() -> dict[str, pd.DataFrame]:
    return {"coverage": band_coverage(SHARED / "data/wind/history.csv", every=5)}
