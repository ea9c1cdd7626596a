"""Uncertain demand and supply by each method, and pipes in segments."""

import numpy as np
import pandas as pd

import stochcgen
from benchmarks.common import HISTORY, RUNS, measure, shared_case, usual_columns
from stochcgen.gas.components import COMPONENTS
from stochcgen.gas.model import GasModel
from stochcgen.gas.network import GasNetwork
from stochcgen.gas.request import Request
from stochcgen.gas.solver import GasSolver


def beyond_wind() -> stochcgen.Case:
    """The wind history, with made-up errors of 3% and 5% in the two demands that rise with the cold."""
    history, rng = pd.read_csv(HISTORY), np.random.default_rng(0)
    cold = pd.Series(rng.standard_normal(len(history))).ewm(alpha=0.05).mean()
    for name, size in (("power_demand", 0.03), ("gas_demand", 0.05)):
        history[f"{name}_forecast"], history[f"{name}_actual"] = 0.9, 0.9 * (1 + size * cold / cold.std())
    RUNS.mkdir(parents=True, exist_ok=True)
    history.to_csv(RUNS / "history.csv", index=False)
    case = shared_case("gb-cgen")
    largest = case.terminals["max_mw"].idxmax()
    return stochcgen.generate_scenarios(case, 8, seed=77, history=RUNS / "history.csv", outages=[(largest, 0.3, 0.35)])


def shed_mwh(result: stochcgen.Result, segment_km: float) -> float:
    """The most that a scenario of the schedule sheds once the pipes are cut."""
    network = GasNetwork(result.case.with_settings(gas={"segment_km": segment_km}))
    solver, fuel = (
        GasSolver(GasModel(network, COMPONENTS)),
        result["units"].pivot(index=["scenario", "name"], columns="step", values="fuel_mw"),
    )
    requests = (
        Request.plain(network, network.node_request_mw(fuel.loc[s].loc[result.case.units.index].to_numpy()))
        for s in result.scenario_totals.index
    )
    return max(float(solver.solve(request).tables["shed_mw"].sum()) for request in requests) * network.step_hours


def run() -> dict[str, pd.DataFrame]:
    case, gb = beyond_wind(), stochcgen.load_case("gb")
    runs = {f"gb-cgen, {method}": measure(case, method=method) for method in ("ef", "aggregate")}
    runs["gb-cgen, ph"] = measure(case, method="ph", ranks=2)
    runs["gb, segment_km = 50"] = measure(gb.with_settings(gas={"segment_km": 50}))
    whole = stochcgen.load_result(measure(gb)["folder"])
    return {
        "uncertainty": pd.DataFrame({"run": name, **usual_columns(one)} for name, one in runs.items()).drop(
            columns="critical path"
        ),
        "segments": pd.DataFrame({"segment_km": km, "most shed, MWh": shed_mwh(whole, km)} for km in (50, 20)),
    }
