"""Seeded small cases that mix every component, with gas often short or forced in."""

import tempfile
from pathlib import Path

import numpy as np

import stochcgen
from stochcgen import Case
from stochcgen.case.schema import FAILING
from tests.support.cases import link, solved

MODES = ("two-stage", "two-stage", "multistage", "perfect", "deterministic")


def mixed_case(seed):
    """A case, and options to solve it with."""
    rng = np.random.default_rng(seed)
    steps, count, nodes, buses = rng.integers(2, 6), rng.integers(2, 5), rng.integers(1, 6), rng.integers(1, 4)

    def draw(low, high, size=None):
        return np.round(rng.uniform(low, high, size), 2)

    def sometimes(chance, value, otherwise=None):
        return value if rng.random() < chance else otherwise

    def bus():
        return f"b{rng.integers(buses)}"

    def node():
        return f"n{rng.integers(nodes)}"

    def unit(name, **more):
        p_max, best = round(draw(100, 280)), draw(0.4, 0.6)
        return {
            "name": name,
            "bus": bus(),
            "technology": "other",
            "p_max_mw": p_max,
            "p_min_mw": round(p_max * draw(0.1, 0.5)),
            "efficiency_max": best,
            "efficiency_min": round(best - sometimes(0.85, draw(0, 0.1), -0.03), 2),
            "variable_cost": draw(0, 6),
            "committable": True,
            "fast_start": rng.random() < 0.35,
            "startup_costs": sometimes(0.5, "300 900", "500"),
            "min_up_h": sometimes(0.4, 2, 0),
            "min_down_h": sometimes(0.3, 2, 0),
            "ramp_up_mw_per_h": sometimes(0.2, 160),
            "initial_h": sometimes(0.6, -5),
            "co2_t_per_mwh": 0.2,
        } | more

    def pipe(name, start, end):
        return link(name, start, end, length_km=draw(5, 90), diameter_m=draw(0.2, 0.55), friction=0.01)

    pipes, compressors, valves = [], [], []
    for k in range(1, nodes):
        ends, kind = (f"n{rng.integers(k)}", f"n{k}"), rng.random()
        if kind < 0.65:
            pipes.append(pipe(f"p{k}", *ends[:: rng.choice([1, -1])]))
        elif kind < 0.87:
            limits = {
                "ratio_max": draw(1.2, 1.6),
                "ratio_min": sometimes(0.3, 0.6, 1),
                "power_max_mw": sometimes(0.4, 1),
            }
            compressors.append(link(f"c{k}", *ends, **limits))
        else:
            valves.append(link(f"v{k}", *ends, one_way=rng.random() < 0.3))
    if nodes > 2 and rng.random() < 0.5:
        pipes.append(pipe("loop", *(f"n{k}" for k in rng.choice(nodes, 2, replace=False))))

    paths = {"wind": draw(0, 1, (count, steps)), "supply": rng.choice([1, 1, 1, 0.6], (count, steps))}
    paths["heat"] = draw(0.7, 1.3, (count, steps))
    paths = {name: values for name, values in paths.items() if name == "wind" or rng.random() < 0.35}
    for values in paths.values():
        values[:, : seed % 2] = values[0, 0]
    spot, most_mw = draw(15, 30), round(draw(250, 900))
    settings = {
        "name": f"mixed {seed}",
        "step_hours": rng.choice([1, 1, 0.25, 2]).item(),
        "power": {"unserved_cost": rng.choice([300, 3000, 10_000]).item(), "reserve_mw": sometimes(0.4, 30, 0)}
        | {"co2_price": sometimes(0.3, 50, 0)},
        "gas": {"spot_price": spot, "unserved_cost": rng.choice([80, 2000, 20_000]).item()},
    }
    store = {"name": "cavern", "node": node(), "capacity_mwh": 900, "initial_mwh": draw(0, 900), "withdraw_cost": 1}
    lake = {"name": "lake", "bus": bus(), "p_max_mw": 50, "pump_max_mw": 40, "energy_max_mwh": 200, "efficiency": 0.8}
    case = Case.from_tables(
        settings,
        profiles={"step": range(1, steps + 1), "load": draw(0.6, 1.2, steps), "wind": 0.5, "supply": 1, "heat": 1}
        | {"price": draw(sometimes(0.15, -0.6, 0.7), 1.4, steps)},
        scenarios=[
            {"scenario": f"s{s}", "probability": 1 / count, "step": t + 1} | {k: v[s, t] for k, v in paths.items()}
            for s in range(count)
            for t in range(steps)
        ],
        buses={"name": [f"b{k}" for k in range(buses)]},
        lines=[
            link(f"l{k}", f"b{k}", f"b{(k + 1) % buses}", capacity_mw=draw(100, 400), reactance_pu=sometimes(0.8, 0.1))
            for k in range(buses if buses > 2 else buses - 1)
        ],
        loads=[{"name": f"d{k}", "bus": bus(), "mw": draw(100, 260), "profile": "load"} for k in range(2)],
        wind_farms=[
            {"name": "w", "bus": bus(), "capacity_mw": draw(100, 400), "profile": "wind"}
            | {"variable_cost": sometimes(0.25, -10, 0)}
        ],
        units=[
            unit("g0", gas_node=node()),
            unit("g1", gas_node=node(), **sometimes(0.3, {"backup_fuel_price": 50, "backup_fuel_mwh": 300}, {})),
            unit("solid", fuel_price=sometimes(0.15, -8, draw(15, 40))),
            {
                "name": "oil",
                "bus": bus(),
                "technology": "other",
                "p_max_mw": rng.choice([60, 500]),
                "variable_cost": 180,
            },
        ],
        pumped_storage=sometimes(0.3, [lake | {"initial_mwh": 80}]),
        reserves=sometimes(0.25, [{"name": "r", "direction": rng.choice(["up", "down"]), "mw": 30}]),
        power_to_gas=sometimes(0.35, [{"name": "e", "bus": bus(), "node": node(), "p_max_mw": 120, "efficiency": 0.6}]),
        gas_nodes=[{"name": f"n{k}", "p_min_bar": rng.choice([30, 45]), "p_max_bar": 70} for k in range(nodes)],
        pipes=pipes,
        compressors=compressors,
        valves=valves,
        terminals=[
            {"name": "t0", "node": "n0", "max_mw": most_mw, "price": spot, "price_profile": "price"}
            | {"max_profile": "supply", "min_mw": sometimes(0.4, round(most_mw * draw(0.1, 0.7)), 0)},
            *sometimes(0.5, [{"name": "t1", "node": node(), "max_mw": draw(50, 300), "price": draw(20, 60)}], []),
        ],
        gas_storage=sometimes(0.35, [store | {"inject_max_mw": 60, "withdraw_max_mw": 80}]),
        gas_loads=[{"name": "homes", "node": node(), "mw": draw(50, 350), "profile": "heat"}],
    )
    options = {
        "mode": MODES[seed % 5],
        "risk_weight": sometimes(0.25, rng.choice([0.5, 1]).item(), 0.0),
        "tail_share": 0.4,
    }
    return case if seed % 3 else in_a_cold_spell(case, rng), options


def in_a_cold_spell(case, rng):
    """With forced outages, nominations, interruptible gas and any compressor electric."""
    case = case.edit("terminals", "t0", up_cost=rng.choice([2, 30]), down_cost=rng.choice([1, 10]))
    failing = [
        ("units", "g0"),
        ("units", "solid"),
        ("terminals", "t0"),
        *(("gas_storage", k) for k in case.gas_storage.index),
    ]
    outages = [
        {"scenario": rng.choice(case.scenarios["scenario"]), "table": table, "name": name, "from_step": first}
        | {"to_step": rng.integers(first, case.steps + 1), "share": rng.choice([0, 0, 0.6])}
        for table, name in [*failing, *(("compressors", name) for name in case.compressors.index)]
        if (first := rng.integers(2 * case.steps)) in range(1, case.steps + 1)
    ]
    kiln = {"name": "kiln", "node": rng.choice(case.gas_nodes.index), "mw": 60, "unserved_cost": rng.choice([25, 70])}
    loads = [*case.gas_loads.reset_index().to_dict("records"), kiln]
    return case.replace(outages=outages, gas_loads=loads, compressors=case.compressors.assign(bus="b0"))


def failing_case(seed):
    """A mixed case with LNG, ramps, trade, interruptible load and limits on links, and with failures of every kind.

    In every other one, some scenarios differ in nothing but their failures.
    """
    case, options = mixed_case(seed)
    rng = np.random.default_rng([seed, 1])
    case = case.replace(**_trade_and_lng(case, rng), **_links_with_limits(case, np.random.default_rng([seed, 2])))
    scenarios = case.scenarios.copy()
    names = list(scenarios["scenario"].unique())
    if seed % 2:
        first, last = (scenarios["scenario"] == name for name in (names[0], names[-1]))
        scenarios.loc[last, scenarios.columns[3:]] = scenarios.loc[first, scenarios.columns[3:]].to_numpy()

    outages = case.outages.reset_index().to_dict("records")
    rated = {}
    for table in FAILING:
        components = getattr(case, table)
        if components.empty or rng.random() < 0.5:
            continue
        name, first_step = rng.choice(components.index), rng.integers(1, case.steps + 1)
        share = 0 if table in ("pipes", "valves") else rng.choice([0, 0, 0.6])
        outages.append(
            {"scenario": rng.choice([names[-1], rng.choice(names)]), "table": table, "name": name, "share": share}
            | {"from_step": first_step, "to_step": rng.integers(first_step, case.steps + 1)}
        )
        rated[table] = components.assign(outage_rate=0.2 * (components.index == name), repair_h=2.0)
    return case.replace(scenarios=scenarios, outages=outages, **rated), options


def planned_cost(summary):
    """What the bound refers to: the objective without what the surprises add to it."""
    return summary["risk_adjusted_cost"] - (summary.get("surprise_cost") or 0)


def methods_for(options):
    """Scenarios that share nothing are solved by every method as `ef` does, and `ph` takes no measure of risk."""
    if options["mode"] in ("perfect", "deterministic"):
        return ["ef"]
    return ["ef", "aggregate"] if options["risk_weight"] else ["ef", "aggregate", "ph"]


def solved_by(methods, case, options):
    """Each method's result. None may stop early or fail to verify, and no bound may lie above any of their costs."""
    results = {method: solved(case, method=method, **options) for method in methods}
    summaries = [result.summary for result in results.values()]
    least_cost = min(min(summary["risk_adjusted_cost"], planned_cost(summary)) for summary in summaries)
    for summary in summaries:
        cannot_stop_in_time = summary["message"].startswith("a failure leaves output unfuelled")
        assert summary["status"] != "stopped" or cannot_stop_in_time, summary["message"]
        assert summary["cost_bound"] <= least_cost + 1e-5 * abs(least_cost), "a bound lies above a cost"
    return results


def solved_and_evaluated(seed):
    """A failing case's result, by each method in turn. A plan with one commitment is also tried on two fresh draws."""
    case, options = failing_case(seed)
    methods = methods_for(options)
    method = methods[seed // len(MODES) % len(methods)]
    results = solved_by([method], case, options)
    if options["mode"] in ("two-stage", "deterministic"):
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch, "evaluation")
            stochcgen.evaluate(results[method], folder, count=2, seed=seed, workers=1)
            verdict = stochcgen.verify(folder)
        assert verdict, f"evaluated: {verdict}"
    return results


def _rows(case, table):
    return getattr(case, table).reset_index().to_dict("records")


def _trade_and_lng(case, rng):
    tables = {}
    if rng.random() < 0.4:
        cable = {"name": "cable", "bus": rng.choice(case.buses.index), "import_max_mw": 70, "export_max_mw": 40}
        tables["interconnectors"] = [cable | {"price": rng.choice([30, 120]), "price_profile": "price"}]
    if rng.random() < 0.4:
        smelter = {"name": "smelter", "bus": rng.choice(case.buses.index), "mw": 40, "profile": "load"}
        tables["loads"] = [*_rows(case, "loads"), smelter | {"unserved_cost": rng.choice([60, 250, 20_000])}]
    if rng.random() < 0.4:
        tank = {"name": "tank", "node": rng.choice(case.gas_nodes.index), "capacity_mwh": 500, "initial_mwh": 150}
        tank |= {"inject_max_mw": 0, "withdraw_max_mw": 150, "ramp_mw_per_h": rng.choice([40, np.inf])}
        cargo = {"inflow_mw": 120, "inflow_profile": "supply", "inflow_price": rng.choice([10, 45])}
        tables["gas_storage"] = [*_rows(case, "gas_storage"), tank | cargo]
    if rng.random() < 0.3:
        first, *others = _rows(case, "terminals")
        tables["terminals"] = [first | {"ramp_mw_per_h": rng.choice([60, 200])}, *others]
    return tables


def _links_with_limits(case, rng):
    """A quarter of the links get each limit on their flow, its direction, and their inlet's and outlet's pressure."""
    of_stations = {"max_mw": [150, 400], "inlet_min_bar": [50, 60], "outlet_max_bar": [55, 65]}
    limits = {"pipes": {"max_mw": [150, 400], "one_way": [True]}, "compressors": of_stations, "valves": of_stations}

    def drawn(choices):
        return {column: rng.choice(values).item() for column, values in choices.items() if rng.random() < 0.25}

    return {table: [row | drawn(choices) for row in _rows(case, table)] for table, choices in limits.items()}
