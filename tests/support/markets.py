"""Seeded gas markets without pipes, and their optimum as a plain LP that shares nothing with the product."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from tests.support.cases import one_bus, scenario_table

WIND_MW, BACKUP = 150, 110


def market(seed, count, steps):
    rng = np.random.default_rng(seed)
    return {
        "load": rng.uniform(150, 450, steps).round(),
        "wind": rng.uniform(0, 1, (count, steps)).round(2),
        "homes": rng.uniform(0, 200, steps).round(),
        "efficiency": rng.uniform(0.35, 0.6, 2).round(2),
        "terminal_mw": np.append(rng.uniform(150, 350, 3).round(), 2000),
        "price": np.sort(rng.uniform(10, 90, 4)).round(),
        "store": rng.uniform([100, 20], [600, 120]).round(),
    }


def case_of(data):
    (size, rate), steps = data["store"], len(data["load"])
    plants = [
        {"name": f"plant {k}", "gas_node": "hub", "p_max_mw": 220, "efficiency_min": share, "efficiency_max": share}
        for k, share in enumerate(data["efficiency"])
    ]
    store = {"name": "cavern", "node": "hub", "capacity_mwh": size, "initial_mwh": size / 2, "withdraw_cost": 1}
    return one_bus(
        data["load"],
        [*plants, {"name": "backup", "p_max_mw": 900, "variable_cost": BACKUP}],
        profiles={"step": range(1, steps + 1), "demand": data["load"], "heat": data["homes"], "wind": 0.5},
        scenarios=scenario_table({f"s{s}": path for s, path in enumerate(data["wind"])}),
        wind_farms=[{"name": "hill", "bus": "a", "capacity_mw": WIND_MW, "profile": "wind"}],
        gas_nodes=[{"name": "hub", "p_min_bar": 40, "p_max_bar": 70, "initial_bar": 60}],
        terminals=[
            {"name": f"t{k}", "node": "hub", "max_mw": mw, "price": price}
            for k, (mw, price) in enumerate(zip(data["terminal_mw"], data["price"], strict=True))
        ],
        gas_loads=[{"name": "homes", "node": "hub", "mw": 1, "profile": "heat"}],
        gas_storage=[store | {"inject_max_mw": rate, "withdraw_max_mw": rate}],
    )


def optimum(data):
    """With each scenario's wind known, which bounds every mode, and equals it where no two paths begin alike."""
    (size, rate), steps, total = data["store"], len(data["load"]), 0.0
    eye, ends = sparse.eye_array(steps), np.eye(steps)[[0, -1]] * size / 2
    # Two plants, the backup, wind, four terminals, injection, withdrawal and the level.
    same_step = [[1, 1, 1, 1, *[0] * 7], [*-1 / data["efficiency"], 0, 0, 1, 1, 1, 1, -1, 1, 0], [*[0] * 8, -1, 1, 1]]
    step_before = np.zeros((3, 11))
    step_before[2, 10] = -1
    rows = sparse.kron(same_step, eye) + sparse.kron(step_before, sparse.eye_array(steps, k=-1))
    cost = np.repeat([0, 0, BACKUP, 0, *data["price"], 0, 1, 0], steps)
    for wind in data["wind"]:
        most = np.concatenate(
            np.broadcast_arrays(220, 220, 900, WIND_MW * wind, *data["terminal_mw"], rate, rate, size)
        )
        least = np.append(np.zeros(10 * steps), ends[1])
        sides = np.concatenate([data["load"], data["homes"], ends[0]])
        total += linprog(cost, A_eq=rows, b_eq=sides, bounds=np.column_stack([least, most])).fun
    return total / len(data["wind"])
