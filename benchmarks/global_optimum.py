"""Small coupled cases beside SCIP, a global solver, which is given the whole nonlinear model."""

import itertools
import math
from typing import Any

import pandas as pd
import pyscipopt

import stochcgen
from tests.support.coupled import coupled_case

SEEDS = range(22)
LIMIT_S = 20


def looped_case(seed: int) -> stochcgen.Case:
    """`coupled_case`, whose spur is one side of a loop of three pipes that a compressor feeds."""
    case = coupled_case(seed)
    spur = case.pipes.iloc[0].to_dict()
    nodes = {"coast": (55, 52), "head": (70, 64), "bend": (70, 60), "inland": (70, 55)}
    sides = (("head", "inland"), ("bend", "head"), ("bend", "inland"))
    return case.replace(
        gas_nodes=[
            {"name": n, "p_min_bar": 40, "p_max_bar": most, "initial_bar": bar} for n, (most, bar) in nodes.items()
        ],
        pipes=[spur | {"name": a + b, "from": a, "to": b, "diameter_m": 0.8 * spur["diameter_m"]} for a, b in sides],
        compressors=[{"name": "lift", "from": "coast", "to": "head", "ratio_max": 1.4}],
    )


def add_network(model: pyscipopt.Model, case: stochcgen.Case, net_mw: dict[str, Any], before: Any) -> dict[str, Any]:
    """One step of the pipes and compressors, whose flows go into `net_mw`. Gives each pipe's linepack."""
    heat, sound2 = case.settings.gas.heating_value_mj_per_kg, case.settings.gas.sound_speed_m_per_s**2
    bar = {row.Index: model.addVar(lb=row.p_min_bar, ub=row.p_max_bar) for row in case.gas_nodes.itertuples()}
    linepack = linepack_mwh(case, bar)
    for name, pipe in case.pipes.iterrows():
        area = math.pi * pipe.diameter_m**2 / 4
        resistance = pipe.friction * 1000 * pipe.length_km * sound2 / (pipe.diameter_m * area**2 * heat**2) / 1e10
        flow, packing = model.addVar(lb=-2000, ub=2000), linepack[name] - before[name]
        model.addCons(bar[pipe["from"]] ** 2 - bar[pipe["to"]] ** 2 == resistance * flow * abs(flow))
        net_mw[pipe["from"]] -= flow + packing / 2
        net_mw[pipe["to"]] += flow - packing / 2
    for _, one in case.filled("compressors").iterrows():
        flow, fuel, ratio = model.addVar(ub=2000), model.addVar(), model.addVar(lb=one.ratio_min, ub=one.ratio_max)
        per_mw = sound2 * 1.3 / 0.3 / (1e6 * heat * one.efficiency * one.driver_efficiency)
        model.addCons(bar[one["to"]] == ratio * bar[one["from"]])
        model.addCons(fuel == per_mw * flow * (ratio ** (0.3 / 1.3) - 1))
        net_mw[one["from"]] -= flow + fuel
        net_mw[one["to"]] += flow
    return linepack


def linepack_mwh(case: stochcgen.Case, bar: Any) -> dict[str, Any]:
    gas = case.settings.gas
    per_m3_and_bar = 1e5 / (2 * gas.sound_speed_m_per_s**2) * gas.heating_value_mj_per_kg / 3600
    return {
        name: math.pi
        * pipe.diameter_m**2
        / 4
        * 1000
        * pipe.length_km
        * per_m3_and_bar
        * (bar[pipe["from"]] + bar[pipe["to"]])
        for name, pipe in case.pipes.iterrows()
    }


def scip_bounds(case: stochcgen.Case) -> tuple[float, float]:
    """SCIP's bound and best cost, for the kind of case that `coupled_case` makes: a fan after one shared step."""
    model, gas, costs = pyscipopt.Model(), case.settings.gas, []
    made: dict[Any, Any] = {}

    def variable(key: Any, low: float | None, high: float | None, kind: str = "C") -> Any:
        if key not in made:
            made[key] = model.addVar(lb=low, ub=high, vtype=kind)
        return made[key]

    for name, path in case.scenarios.groupby("scenario"):
        cost, was_on = 0, dict.fromkeys(case.units.index, 0)
        first = sum((linepack := linepack_mwh(case, case.gas_nodes["initial_bar"].to_dict())).values())
        for t, wind in zip(path["step"], path["wind"], strict=True):
            node, net_mw = (name if t > 1 else "all", t), dict.fromkeys(case.gas_nodes.index, 0)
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
                    net_mw[unit.gas_node] -= fuel
                else:
                    cost += unit.fuel_price * fuel
            model.addCons(supply == load)
            linepack = add_network(model, case, net_mw, linepack)
            for row in case.terminals.itertuples():
                net_mw[row.node] += (bought := model.addVar(ub=row.max_mw))
                cost += row.price * bought
            for row in case.gas_loads.itertuples():
                net_mw[row.node] += (unserved := model.addVar(ub=row.mw)) - row.mw
                cost += gas.unserved_cost * unserved
            model.addConss([mw == 0 for mw in net_mw.values()])
        model.addCons((last := sum(linepack.values())) >= first)
        costs.append(float(path["probability"].iloc[0]) * (cost + gas.spot_price * (first - last)))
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


def compared(case: stochcgen.Case) -> dict[str, float]:
    """In per cent above SCIP's best schedule."""
    bound, best = scip_bounds(case)
    results = {name: stochcgen.solve(case, gap=1e-4, coupling=name) for name in ("joint", "group-caps")}
    if not all(map(stochcgen.verify, results.values())):
        raise RuntimeError(f"{case.settings.name} does not verify")
    if (ours := results["joint"].summary["cost_bound"]) > best + 1e-6 * abs(best):
        raise RuntimeError(f"{case.settings.name}: the bound is above SCIP's schedule")
    figures = {f"{name} schedule": result.expected_cost for name, result in results.items()}
    figures = {
        name: 100 * (value / best - 1) for name, value in (figures | {"our bound": ours, "SCIP's bound": bound}).items()
    }
    print(case.settings.name, *itertools.starmap("{}: {:.3f}".format, figures.items()), flush=True)
    return figures


def run() -> dict[str, pd.DataFrame]:
    tables = {}
    with stochcgen.worker_pool():
        for name, make in (("one_pipe", coupled_case), ("loop", looped_case)):
            table = pd.DataFrame(compared(make(seed)) for seed in SEEDS).agg(["min", "median", "max"]).T.round(3)
            tables[f"global_optimum_{name}"] = table.rename_axis(f"% over {len(SEEDS)} cases").reset_index()
    return tables
