"""Seeded small cases, and their optimum over all commitments: plain Python and SciPy, with bus angles."""

import itertools
import math

import numpy as np
from scipy.optimize import linprog

from stochcgen import Case
from tests.support.cases import link, scenario_table

UNSERVED, SHORTFALL, WIND_SHARE, WIND_MW = 400.0, 30.0, 0.2, 80.0
LINES = [("a", "b", 0.1, 70.0), ("b", "c", 0.2, 200.0), ("a", "c", 0.1, 90.0)]


def random_data(seed, steps=3):
    rng = np.random.default_rng(seed)
    hours = [1.0, 0.5, 2.0][seed % 3]

    def unit(name, bus, fast):
        p_min, p_max = float(rng.integers(15, 45)), float(rng.integers(70, 130))
        initial_h = [None, float(rng.choice([0.5, 1, 5])), -float(rng.choice([0.5, 1, 2.5]))][rng.integers(3)]
        return {
            "name": name,
            "bus": bus,
            "technology": "other",
            "committable": True,
            "fast_start": fast,
            "p_min_mw": p_min,
            "p_max_mw": p_max,
            "fuel_price": float(rng.integers(8, 25)),
            "variable_cost": float(rng.integers(0, 9)),
            "efficiency_min": 0.35,
            "efficiency_max": 0.5,
            "min_up_h": hours * float(rng.choice([0, 1, 1.5, 3])),
            "min_down_h": hours * float(rng.choice([0, 1, 2])),
            "cool_down_h": float(rng.choice([2, 5])),
            "ramp_up_mw_per_h": float(rng.integers(20, 110)) / hours,
            "ramp_down_mw_per_h": float(rng.integers(20, 110)) / hours,
            "startup_costs": tuple(np.cumsum(rng.integers(0, 250, 4)).tolist()),
            "shutdown_cost": float(rng.integers(0, 150)),
            "initial_h": initial_h,
            "initial_mw": float(rng.uniform(p_min, p_max))
            if initial_h and initial_h > 0 and rng.random() < 0.7
            else None,
        }

    first = round(rng.random(), 2)
    return {
        "hours": hours,
        "units": [unit("slow", "a", False), unit("fast", "b", True)],
        "load": rng.integers(15, 190, steps).astype(float).tolist(),
        "forecast": rng.random(steps).round(2).tolist(),
        "winds": [[first, *rng.uniform(low, low + 0.4, steps - 1).round(2)] for low in (0.0, 0.6)],
        "probabilities": [0.35, 0.65],
        "reserve": float(rng.choice([0, 25])),
    }


def case_of(data):
    power = {"unserved_cost": UNSERVED, "reserve_mw": data["reserve"], "reserve_shortfall_cost": SHORTFALL}
    power["reserve_within_ramp"] = False  # `optimum` counts all of a running unit's headroom
    return Case.from_tables(
        {"step_hours": data["hours"], "power": power},
        profiles={"step": range(1, len(data["load"]) + 1), "demand": data["load"], "wind": data["forecast"]},
        scenarios=scenario_table(dict(zip("xy", data["winds"], strict=True)), data["probabilities"]),
        buses={"name": list("abc")},
        lines=[link(a + b, a, b, reactance_pu=x, capacity_mw=mw) for a, b, x, mw in LINES],
        units=data["units"],
        loads=[{"name": "town", "bus": "c", "mw": 1, "profile": "demand"}],
        wind_farms=[{"name": "hill", "bus": "a", "capacity_mw": WIND_MW, "profile": "wind"}],
        pumped_storage=[
            {
                "name": "lake",
                "bus": "c",
                "p_max_mw": 15,
                "pump_max_mw": 20,
                "energy_max_mwh": 30,
                "efficiency": 0.8,
                "initial_mwh": 8,
            }
        ],
    )


def switching_cost(unit, pattern, hours):
    """None if the pattern breaks a minimum time."""
    state, held = (
        (pattern[0], math.inf) if unit["initial_h"] is None else (unit["initial_h"] > 0, abs(unit["initial_h"]))
    )
    total = 0.0
    for on in pattern:
        if on != state:
            if held < unit["min_up_h" if state else "min_down_h"] - 1e-9:
                return None
            entry = math.ceil(min(held, unit["cool_down_h"], len(unit["startup_costs"])))
            total += unit["startup_costs"][entry - 1] if on else unit["shutdown_cost"]
            state, held = on, 0.0
        held += hours
    return total


class Lp:
    def __init__(self):
        self.bounds, self.costs, self.rows = {}, {}, {"eq": [], "ub": []}

    def var(self, key, low, high, cost=0.0):
        self.bounds[key] = (low, high)
        self.costs[key] = self.costs.get(key, 0.0) + cost
        return key

    def solve(self):
        index = {key: j for j, key in enumerate(self.bounds)}
        parts = {}
        for kind, rows in self.rows.items():
            parts[f"A_{kind}"], parts[f"b_{kind}"] = np.zeros((len(rows), len(index))), [side for _, side in rows]
            for i, (terms, _) in enumerate(rows):
                for key, factor in terms.items():
                    parts[f"A_{kind}"][i, index[key]] += factor
        found = linprog(list(self.costs.values()), bounds=list(self.bounds.values()), **parts)
        return found.fun if found.status == 0 else math.inf


def dispatch_cost(data, winds, probabilities, patterns, wind_share):
    """The scenarios share step 1. `patterns` is [scenario][unit][step]."""
    lp, hours, constant = Lp(), data["hours"], 0.0
    for s, (wind, probability) in enumerate(zip(winds, probabilities, strict=True)):
        weight, level, before = probability * hours, None, {}
        for t, load in enumerate(data["load"]):
            node = (s if t else 0, t)
            supply, reserve, spinning = {bus: {} for bus in "abc"}, {}, 0.0
            for unit, pattern in zip(data["units"], patterns[s], strict=True):
                on, low, high = pattern[t], unit["p_min_mw"], unit["p_max_mw"]
                slope = (high / 0.5 - low / 0.35) / (high - low)
                constant += weight * on * unit["fuel_price"] * (low / 0.35 - slope * low)
                mw = lp.var(
                    (unit["name"], node),
                    on * low,
                    on * high,
                    weight * (unit["fuel_price"] * slope + unit["variable_cost"]),
                )
                supply[unit["bus"]][mw], reserve[mw] = 1, 1
                spinning += on * high
                if t:
                    was, last, known = pattern[t - 1], {before[unit["name"]]: 1}, 0.0
                elif unit["initial_mw"] is not None or (unit["initial_h"] or 0) < 0:
                    was, last, known = unit["initial_h"] > 0, {}, unit["initial_mw"] or 0.0
                else:
                    was = None
                if was is not None:
                    up, down = unit["ramp_up_mw_per_h"] * hours, unit["ramp_down_mw_per_h"] * hours
                    lp.rows["ub"].append(({mw: 1} | dict.fromkeys(last, -1), (up if was else max(low, up)) + known))
                    lp.rows["ub"].append(({mw: -1} | last, (down if on else max(low, down)) - known))
                before[unit["name"]] = mw
            used = lp.var(("wind", node), 0, WIND_MW * wind[t])
            short = lp.var(("short", node), 0, None, weight * SHORTFALL)
            lp.rows["ub"].append((reserve | {used: wind_share, short: -1}, spinning - data["reserve"]))
            out, pump = lp.var(("out", node), 0, 15), lp.var(("pump", node), 0, 20)
            energy = lp.var(("energy", node), 8 if t == len(data["load"]) - 1 else 0, 30)
            earlier = {level: -1} if t else {}
            lp.rows["eq"].append(({energy: 1, out: hours, pump: -0.8 * hours} | earlier, 0 if t else 8))
            lp.rows["ub"].append(({out: hours} | earlier, 0 if t else 8))
            level = energy
            supply["a"][used] = 1
            supply["c"] |= {out: 1, pump: -1, lp.var(("unserved", node), 0, load, weight * UNSERVED): 1}
            for a, b, reactance, capacity in LINES:
                flow = lp.var((a + b, node), -capacity, capacity)
                lp.rows["eq"].append(
                    ({flow: reactance, lp.var((a, node), None, None): -1, lp.var((b, node), None, None): 1}, 0)
                )
                supply[a][flow], supply[b][flow] = -1, 1
            for bus, terms in supply.items():
                lp.rows["eq"].append(
                    (terms | {lp.var(("surplus", bus, node), 0, None, weight * UNSERVED): -1}, load * (bus == "c"))
                )
    return constant + lp.solve()


def optimum(data, mode):
    allowed = [
        {
            pattern: cost
            for pattern in itertools.product((0, 1), repeat=len(data["load"]))
            if (cost := switching_cost(unit, pattern, data["hours"])) is not None
        }
        for unit in data["units"]
    ]

    def best(winds, probabilities, wind_share=0.0):
        lowest = math.inf
        for patterns in itertools.product(itertools.product(*allowed), repeat=len(winds)):
            if any(a[0] != b[0] for a, b in zip(patterns[0], patterns[-1], strict=True)):
                continue
            if mode == "two-stage" and patterns[0][0] != patterns[-1][0]:
                continue
            switching = sum(
                p * allowed[u][units[u]] for p, units in zip(probabilities, patterns, strict=True) for u in (0, 1)
            )
            lowest = min(lowest, switching + dispatch_cost(data, winds, probabilities, patterns, wind_share))
        return lowest

    if mode == "deterministic":
        return best([data["forecast"]], [1.0], WIND_SHARE)
    if mode == "perfect":
        return sum(p * best([wind], [1.0]) for p, wind in zip(data["probabilities"], data["winds"], strict=True))
    return best(data["winds"], data["probabilities"])
