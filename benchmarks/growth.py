"""How the model, and what is sent to actors, grow with the buses and with scenarios of uncertain load."""

import pickle
import time
import tracemalloc

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

import stochcgen
from benchmarks.common import shared_case
from stochcgen.power.methods.subproblems import Subproblems
from stochcgen.power.milp import template
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem
from stochcgen.scenarios.paths import Scenarios, forecast_of, scenario_tables, scenarios_of


def part(case: stochcgen.Case, buses: int) -> stochcgen.Case:
    """The buses nearest to the first, with what is connected to them."""
    ends = tuple(case.buses.index.get_indexer(case.lines[end]) for end in ("from", "to"))
    graph = sparse.csr_array((np.ones(len(case.lines)), ends), shape=(len(case.buses),) * 2)
    kept = case.buses.index[breadth_first_order(graph, 0, directed=False)[0][:buses]]
    tables = {name: table[table["bus"].isin(kept)] for name, table in case.tables().items() if "bus" in table}
    lines = case.lines[case.lines["from"].isin(kept) & case.lines["to"].isin(kept)]
    return case.replace(buses=case.buses.loc[kept], lines=lines, scenarios=None, **tables)


def with_uncertain_load(case: stochcgen.Case, count: int) -> stochcgen.Case:
    names = list(case.loads["profile"].dropna().unique())
    profile_values = forecast_of(case, names).profile_values * np.random.default_rng(0).normal(
        1, 0.03, (count, 1, case.steps)
    )
    drawn = Scenarios.of([f"s{s}" for s in range(count)], np.full(count, 1 / count), names, profile_values)
    return case.replace(**scenario_tables(drawn))


def build(case: stochcgen.Case) -> tuple[PowerSystem, Instance]:
    """All that the driver holds, and what an actor builds to dispatch a scenario."""
    template._compiled.clear()  # or only the first build would be paid for
    system = PowerSystem(case, "two-stage")
    instance = Instance.uncapped(system, scenarios_of(case))
    one = instance.take(np.array([0]))
    Subproblems(system).milp(one).load(one)
    return system, instance


def run() -> dict[str, pd.DataFrame]:
    rows, whole = [], shared_case("activs2000-power")
    for buses, count in ((200, 100), (200, 1000), (2000, 100), (2000, 1000)):
        case, began = with_uncertain_load(part(whole, buses), count), time.monotonic()
        sent = build(case)
        row = {
            "buses": buses,
            "units": len(case.units),
            "scenarios": count,
            "seconds to build": time.monotonic() - began,
        }
        tracemalloc.start()
        build(case)
        rows.append(
            row
            | {
                "peak MB": tracemalloc.get_traced_memory()[1] / 1e6,
                "MB sent to an actor": len(pickle.dumps(sent)) / 1e6,
            }
        )
        tracemalloc.stop()
    return {"growth": pd.DataFrame(rows)}
