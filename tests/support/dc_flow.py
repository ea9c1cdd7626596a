"""The least cost of one step, by an LP in bus angles that shares nothing with the product's model."""

import numpy as np
from scipy.optimize import linprog
from scipy.sparse.csgraph import connected_components


def _count_islands(bus_count, lines):
    joined = np.zeros((bus_count, bus_count))
    for line in lines:
        joined[int(line["from"]), int(line["to"])] = 1
    return connected_components(joined, directed=False)[0]


def least_cost(load_mw, supplies, lines, shares, unserved_cost):
    """Buses are named by their numbers. Each supply is (bus, least MW, most MW, price)."""
    bounds, costs, equations = [], [], []

    def variable(lower, upper, cost=0.0):
        bounds.append((lower, upper))
        costs.append(cost)
        return len(costs) - 1

    injections = [{variable(0, mw, unserved_cost): 1, variable(0, None, unserved_cost): -1} for mw in load_mw]
    for bus, least_mw, most_mw, price in supplies:
        injections[bus][variable(least_mw, most_mw, price)] = 1
    left = [line | {"share": share} for line, share in zip(lines, shares, strict=True) if share]
    passive = [line for line in left if line["reactance_pu"]]
    for line in left:
        if not line["reactance_pu"]:
            transfer = variable(-line["share"] * line["capacity_mw"], line["share"] * line["capacity_mw"])
            injections[int(line["from"])][transfer] = -1
            injections[int(line["to"])][transfer] = 1

    def add_power_flow(in_service, rating):
        angles = [variable(None, None) for _ in load_mw]
        balances = [dict(terms) for terms in injections]
        for line in in_service:
            start, end = int(line["from"]), int(line["to"])
            flow = variable(-line["share"] * line[rating], line["share"] * line[rating])
            equations.append(({flow: line["reactance_pu"], angles[start]: -1, angles[end]: 1}, 0))
            balances[start][flow] = -1
            balances[end][flow] = 1
        equations.extend(zip(balances, load_mw, strict=True))

    add_power_flow(passive, "capacity_mw")
    for lost in passive if all(shares) else []:
        others = [line for line in passive if line is not lost]
        if lost["contingency"] and _count_islands(len(load_mw), others) == _count_islands(len(load_mw), passive):
            add_power_flow(others, "emergency_capacity_mw")

    matrix = np.zeros((len(equations), len(costs)))
    for row, (terms, _) in enumerate(equations):
        matrix[row, list(terms)] = list(terms.values())
    return linprog(costs, A_eq=matrix, b_eq=[side for _, side in equations], bounds=bounds).fun
