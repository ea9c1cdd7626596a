"""`gb-cgen` with an inertia floor and a carbon cap, each set from the free run so that it binds."""

from typing import Any

import pandas as pd

import stochcgen
from benchmarks.common import measure, shared_case, usual_columns

CO2_T_PER_MWH = {"coal": 0.32, "ccgt": 0.18, "ocgt": 0.18}  # of fuel
INERTIA_S = 5


def with_offtake_caps(case: stochcgen.Case, free: stochcgen.Result) -> stochcgen.Case:
    """The floor is the free run's lower quartile of inertia. The cap is 97% of its greatest emissions."""
    units = case.filled("units").query("committable")
    inertia, table = INERTIA_S * units["p_max_mw"], free["units"]
    spinning = (table["on"] * table["name"].map(inertia)).groupby([table["scenario"], table["step"]]).sum()
    terms: list[dict[str, Any]] = [
        {"constraint": constraint, "quantity": quantity, "name": name, "coefficient": factor}
        for constraint, quantity, factors in (
            ("inertia", "units.on", inertia),
            ("carbon", "units.co2_t_per_h", 1 + 0 * case.units["co2_t_per_mwh"].dropna()),
        )
        for name, factor in factors.items()
    ]
    constraints = [
        {"name": "inertia", "min": round(spinning.quantile(0.25), -3)},
        {"name": "carbon", "max": round(0.97 * free.scenario_totals["co2_t"].max(), -2), "window_h": 24},
    ]
    return case.replace(constraints=constraints, constraint_terms=terms)


def run() -> dict[str, pd.DataFrame]:
    case = shared_case("gb-cgen")
    case = case.replace(units=case.units.assign(co2_t_per_mwh=case.units["technology"].map(CO2_T_PER_MWH)))
    runs = {"none": measure(case)}
    runs["both"] = measure(with_offtake_caps(case, stochcgen.load_result(runs["none"]["folder"])))
    return {"constraints": pd.DataFrame({"constraints": name} | usual_columns(one) for name, one in runs.items())}
