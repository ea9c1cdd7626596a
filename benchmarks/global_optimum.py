"""Small coupled cases beside SCIP, a global solver, which is given the whole nonlinear model."""

import itertools
import math
from typing import Any

import pandas as pd
import pyscipopt

import stochcgen
from stochcgen.run.options import Options
from stochcgen.run.setup import started_pool
from tests.support.coupled import coupled_case

SEEDS = range(22)
LIMIT_S = 20


def scip_bounds(case: stochcgen.Case) -> tuple[float, float]:
    """SCIP's bound and best cost, for the kind of case that `coupled_case` makes: a fan after one shared step."""
    model, gas, costs = pyscipopt.Model(), case.settings.gas, []
    made: dict[Any, Any] = {}

    def variable(key: Any, low: float | None, high: float | None, kind: str = "C") -> Any:
        if key not in made:
            made[key] = model.addVar(lb=low, ub=high, vtype=kind)
        return made[key]

    (pipe,), nodes = case.pipes.itertuples(), case.gas_nodes
    area, metres, sound2, heat = (
        math.pi * pipe.diameter_m**2 / 4,
        1000 * pipe.length_km,
        gas.sound_speed_m_per_s**2,
        gas.heating_value_mj_per_kg,
    )
    bar2_per_mw2 = pipe.friction * metres * sound2 / (pipe.diameter_m * area**2 * heat**2) / 1e10
    mwh_per_bar = area * metres * 1e5 / (2 * sound2) * heat / 3600
    for name, path in case.scenarios.groupby("scenario"):
        cost, was_on = 0, dict.fromkeys(case.units.index, 0)
        first = linepack = mwh_per_bar * nodes["initial_bar"].sum()
        for t, wind in zip(path["step"], path["wind"], strict=True):
            node, burnt = (name if t > 1 else "all", t), dict.fromkeys(nodes.index, 0)
            load = float(case.loads["mw"].sum() * case.profiles.at[t, "demand"])
            short, spare = variable(("short", node), 0, load), variable(("spare", node), 0, None)
            supply = variable(("wind", node), 0, wind * case.wind_farms["capacity_mw"].sum()) + short - spare
            cost += case.settings.power.unserved_cost * (short + spare)
            for unit in case.filled("units").itertuples():
                mw = variable((unit.Index, node), 0, unit.p_max_mw)
                supply, cost = supply + mw, cost + unit.variable_cost * mw
                if not unit.committable:
                    continue
                on = variable(("on", unit.Index, node if unit.fast_start else t), 0, 1, "B")
                start, fuel = model.addVar(), model.addVar(ub=unit.p_max_mw / unit.efficiency_min)
                rise = (unit.efficiency_max - unit.efficiency_min) / (unit.p_max_mw - unit.p_min_mw)
                model.addCons(fuel * (unit.efficiency_min + rise * (mw - unit.p_min_mw)) == mw)
                model.addConss([mw <= unit.p_max_mw * on, mw >= unit.p_min_mw * on, start >= on - was_on[unit.Index]])
                cost, was_on[unit.Index] = cost + unit.startup_costs[0] * start, on
                if unit.gas_node:
                    burnt[unit.gas_node] += fuel
                else:
                    cost += unit.fuel_price * fuel
            model.addCons(supply == load)
            coast, inland = (model.addVar(lb=row.p_min_bar, ub=row.p_max_bar) for row in nodes.itertuples())
            flow, before, linepack = model.addVar(lb=-2000, ub=2000), linepack, mwh_per_bar * (coast + inland)
            model.addCons(coast**2 - inland**2 == bar2_per_mw2 * flow * abs(flow))
            bought = [(model.addVar(ub=row.max_mw), row.price) for row in case.terminals.itertuples()]
            unserved = model.addVar(ub=case.gas_loads["mw"].sum())
            model.addCons(sum(mw for mw, _ in bought) == burnt["coast"] + flow + (linepack - before) / 2)
            model.addCons(
                flow - (linepack - before) / 2 + unserved == burnt["inland"] + float(case.gas_loads["mw"].sum())
            )
            cost += sum(price * mw for mw, price in bought) + gas.unserved_cost * unserved
        model.addCons(linepack >= first)
        costs.append(float(path["probability"].iloc[0]) * (cost + gas.spot_price * (first - linepack)))
    model.setObjective(sum(costs))
    model.hideOutput()
    model.setParams({"limits/time": LIMIT_S, "limits/gap": 1e-4})
    model.optimize()
    return model.getDualbound(), cost_within_bounds(model)


def cost_within_bounds(model: pyscipopt.Model) -> float:
    """SCIP's tolerance lets unserved load be slightly negative, which at its penalty undercuts the true optimum."""
    cost = model.getPrimalbound()
    for variable in model.getVars():
        value = model.getVal(variable)
        cost += variable.getObj() * (min(max(value, variable.getLbOriginal()), variable.getUbOriginal()) - value)
    return cost


def run() -> dict[str, pd.DataFrame]:
    rows = []
    with started_pool(Options(), 3):
        for seed in SEEDS:
            case = coupled_case(seed)
            bound, best = scip_bounds(case)
            results = {name: stochcgen.solve(case, gap=1e-4, coupling=name) for name in ("joint", "group-caps")}
            if not all(map(stochcgen.verify, results.values())):
                raise RuntimeError(f"seed {seed} does not verify")
            if results["joint"].summary["cost_bound"] > best + 1e-6 * abs(best):
                raise RuntimeError(f"seed {seed}: the bound is above SCIP's schedule")
            figures = {f"{name} above SCIP": result.expected_cost for name, result in results.items()}
            figures |= {
                "cost_bound above SCIP": results["joint"].summary["cost_bound"],
                "SCIP's own bound above it": bound,
            }
            rows.append({name: 100 * (value / best - 1) for name, value in figures.items()})
            print(seed, *itertools.starmap("{}: {:.3f}".format, rows[-1].items()), flush=True)
    table = pd.DataFrame(rows).agg(["min", "median", "max"]).T.round(3)
    return {"global_optimum": table.rename_axis(f"% over {len(rows)} cases").reset_index()}
