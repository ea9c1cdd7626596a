"""The four-way comparison of planning methods."""

import time

import pandas as pd

import stochcgen
from benchmarks.common import RUNS


def run() -> dict[str, pd.DataFrame]:
    cases = {"gb": stochcgen.load_case("gb")}
    tables, differences = [], []
    for name, case in cases.items():
        began = time.monotonic()
        comparison = stochcgen.compare(case, RUNS / f"modes-{name}", resume=True)
        print(f"{name}: {time.monotonic() - began:.0f} s", flush=True)
        for mode in comparison.summaries:
            if not (verdict := stochcgen.verify(comparison[mode])):
                raise RuntimeError(f"{name}, {mode}: {verdict}")
        columns = [
            "status",
            "expected_cost",
            "unserved_power_mwh",
            "curtailed_wind_mwh",
            "starts",
            "pumped_storage_mwh",
            "gas_for_power_mwh",
        ]
        gaps = [100 * comparison.summaries[mode]["cost_gap"] for mode in comparison.table.index]
        table = comparison.table.reset_index().assign(case=name, **{"cost_gap %": gaps})
        tables.append(table[["case", "mode", "cost_gap %", *columns]])
        for key in ("value_of_stochastic_solution", "value_of_multistage_solution", "value_of_perfect_information"):
            found = comparison.differences[key]
            base = comparison.summaries[found["between"][0]]
            differences.append(
                {
                    "case": name,
                    "difference": " − ".join(found["between"]),
                    "expected cost": found["expected_cost"],
                    "% of expected cost": 100 * found["expected_cost"] / base["expected_cost"],
                    "proven interval": "{:,.0f} to {:,.0f}".format(*found["cost_interval"]),
                    "resolved": "yes" if found["resolved"] else "no",
                }
            )
    return {"modes": pd.concat(tables), "mode_differences": pd.DataFrame(differences)}
