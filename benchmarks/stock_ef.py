"""The gb-cgen commitment beside mpi-sppy's stock extensive form of a textbook model, with HiGHS's defaults."""

import time
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import stochcgen
from benchmarks.common import power_only, shared_case
from benchmarks.highs import require_consistent, solve_with_defaults
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.output import running_costs
from stochcgen.power.model.sppy import ScenarioNode, create_EF
from stochcgen.power.model.system import PowerSystem
from stochcgen.scenarios.paths import scenarios_of
from stochcgen.scenarios.tree import branching_steps

GAP = 0.005
LIMIT_S = 300


def add_units(m: Any, system: PowerSystem) -> Any:
    """One binary a unit and step, after Carrión and Arroyo (2006), for hourly steps and a free initial state."""
    places = range(len(system.units)), range(system.steps)
    m.on = pyo.Var(*places, domain=pyo.Binary)
    m.mw, m.switching = pyo.Var(*places, domain=pyo.NonNegativeReals), pyo.Var(*places, domain=pyo.NonNegativeReals)
    for u, unit in enumerate(system.units):
        for t in places[1]:
            on, mw = m.on[u, t], m.mw[u, t]
            m.rows.add(mw >= unit.p_min_mw * on)
            m.rows.add(mw <= unit.p_max_mw * on)
            if not unit.committable:
                m.rows.add(on == 1)
            if t == 0 or not unit.committable:
                continue
            was, before = m.on[u, t - 1], m.mw[u, t - 1]
            m.rows.add(
                mw - before <= unit.ramp_up_mw * was + unit.start_limit_mw * (on - was) + unit.p_max_mw * (1 - on)
            )
            m.rows.add(
                before - mw <= unit.ramp_down_mw * on + unit.stop_limit_mw * (was - on) + unit.p_max_mw * (1 - was)
            )
            up, down = (range(t, min(t + steps, system.steps)) for steps in (unit.up_steps, unit.down_steps))
            m.rows.add(sum(m.on[u, k] for k in up) >= len(up) * (on - was))
            m.rows.add(sum(1 - m.on[u, k] for k in down) >= len(down) * (was - on))
            m.rows.add(m.switching[u, t] >= unit.shutdown_cost * (was - on))
            for hours, cost in enumerate(unit.startup_costs, 1):
                m.rows.add(m.switching[u, t] >= cost * (on - sum(m.on[u, k] for k in range(max(0, t - hours), t))))
    at_min, slope = (costs[:, 0] for costs in running_costs(system))
    return sum(
        at_min[u] * m.on[u, t] + slope[u] * (m.mw[u, t] - system.units[u].p_min_mw * m.on[u, t]) + m.switching[u, t]
        for u, t in m.on
    )


def add_network(m: Any, system: PowerSystem, wind_mw: np.ndarray) -> Any:
    """Bus angles, and a limit on every line."""
    case, grid, steps = system.case, system.grid, range(system.steps)
    buses, stores = range(len(case.buses)), list(case.filled("pumped_storage").itertuples())
    m.wind = pyo.Var(range(len(wind_mw)), steps, bounds=lambda _, f, t: (0, wind_mw[f, t]))
    m.flow = pyo.Var(range(len(case.lines)), steps, bounds=lambda _, k, t: (-grid.capacity_mw[k], grid.capacity_mw[k]))
    m.angle = pyo.Var(buses, steps, bounds=lambda _, b, t: (None, None) if b else (0, 0))
    load_mw = system.uncertainty.load_mw(system.uncertainty.forecast)
    m.unserved = pyo.Var(buses, steps, bounds=lambda _, b, t: (0, load_mw[b, t]))
    m.surplus, m.short = pyo.Var(buses, steps, bounds=(0, None)), pyo.Var([0], steps, bounds=(0, None))
    for name, limit in (("generate", "p_max_mw"), ("pump", "pump_max_mw"), ("energy", "energy_max_mwh")):
        m.add_component(
            name,
            pyo.Var(
                range(len(stores)),
                steps,
                bounds={(s, t): (0, getattr(store, limit)) for s, store in enumerate(stores) for t in steps},
            ),
        )
    for t in steps:
        supply = [m.unserved[b, t] - m.surplus[b, t] for b in buses]
        for table, variable in ((case.units, m.mw), (case.wind_farms, m.wind)):
            for i, b in enumerate(case.buses.index.get_indexer(table["bus"])):
                supply[b] += variable[i, t]
        for k, (a, b, reactance) in enumerate(
            zip(grid.sending, grid.receiving, case.lines["reactance_pu"], strict=True)
        ):
            m.rows.add(reactance * m.flow[k, t] == m.angle[a, t] - m.angle[b, t])
            supply[a], supply[b] = supply[a] - m.flow[k, t], supply[b] + m.flow[k, t]
        for s, store in enumerate(stores):
            before = m.energy[s, t - 1] if t else store.initial_mwh
            m.rows.add(m.energy[s, t] == before + store.efficiency * m.pump[s, t] - m.generate[s, t])
            m.rows.add(m.generate[s, t] <= before)
            m.energy[s, steps[-1]].setlb(store.final_mwh)
            supply[case.buses.index.get_loc(store.bus)] += m.generate[s, t] - m.pump[s, t]
        for b in buses:
            m.rows.add(supply[b] == load_mw[b, t])
        spare = sum(unit.p_max_mw * m.on[u, t] - m.mw[u, t] for u, unit in enumerate(system.units) if unit.committable)
        m.rows.add(spare + m.short[0, t] >= system.reserve_mw[t])
    imbalance = sum(m.unserved.values()) + sum(m.surplus.values())
    return system.settings.unserved_cost * imbalance + system.settings.reserve_shortfall_cost * sum(m.short.values())


def textbook_extensive_form(case: stochcgen.Case) -> Any:
    system = PowerSystem(case, "two-stage")
    instance = Instance.uncapped(system, scenarios_of(case))

    def create(name: str) -> Any:
        s, m = int(name[1:]), pyo.ConcreteModel()
        m.rows = pyo.ConstraintList()
        wind_mw = system.uncertainty.wind_mw(instance.profile_values[s], instance.spread[s])[1]
        m.cost = pyo.Objective(expr=add_units(m, system) + add_network(m, system, wind_mw))
        m._mpisppy_probability = float(instance.probability[s])
        m._mpisppy_node_list = [
            ScenarioNode("ROOT", 1.0, 1, 0, [on for (u, _), on in m.on.items() if system.slow[u]], m)
        ]
        for stage, (begin, end) in enumerate(pairwise([0, *branching_steps(instance.nodes), system.steps]), 2):
            shared = [variable for variable in m.component_data_objects(pyo.Var) if begin <= variable.index()[1] < end]
            m._mpisppy_node_list.append(
                ScenarioNode(f"ROOT_{stage}_{instance.nodes[s, begin]}", 1.0, stage, 0, shared, m)
            )
        return m

    return create_EF([f"s{s}" for s in range(len(instance))], create)


def run() -> dict[str, pd.DataFrame]:
    case = power_only(shared_case("gb-cgen"))
    began = time.monotonic()
    result = stochcgen.solve(case, gap=GAP, coupling="group-caps")
    ours_s, ours = time.monotonic() - began, result.summary
    print(f"stochcgen: {ours_s:.1f} s", flush=True)
    began = time.monotonic()
    objective, bound = solve_with_defaults(textbook_extensive_form(case), GAP, LIMIT_S)
    theirs_s = time.monotonic() - began
    require_consistent(result, objective, bound)
    floor = "" if bound >= objective * (1 - GAP - 1e-9) else "at least "
    row = {
        "stock bound": bound,
        "stock objective": objective,
        "stock seconds": theirs_s,
        "our objective": ours["uc_objective"],
    }
    return {"stock_ef": pd.DataFrame([row | {"our seconds": ours_s, "speed-up": f"{floor}{theirs_s / ours_s:.0f}"}])}
