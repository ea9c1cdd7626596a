"""Seeded systems that are short of gas once something fails, beside a stochastic LP that shares no code with ours."""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
import pytest

from tests.support.cases import one_bus, solved

STEPS = range(1, 7)
LOST_LOAD_COST = 3000
UNSERVED_GAS_COST = 5000
OIL_MW, OIL_COST = 60, 200
EFFICIENCY = 0.5
TERMINALS = ("north", "south")


@dataclass
class System:
    """One bus and one gas node. `failures` gives each failing scenario's terminal, and its first and last step."""

    load_mw: np.ndarray
    homes_mw: float
    terminal_mw: dict
    price: dict
    store: dict
    probability: dict
    failures: dict

    def available_mw(self, scenario, terminal, step):
        failed, first, last = self.failures.get(scenario, (None, 0, 0))
        return 0 if terminal == failed and first <= step <= last else self.terminal_mw[terminal]

    def node(self, scenario, step):
        """Until its failure begins, a scenario cannot be told from the calm one."""
        has_parted = scenario in self.failures and self.failures[scenario][1] <= step
        return scenario if has_parted else "calm", step


def drawn_system(seed):
    random = np.random.default_rng(seed)
    chances = random.uniform(0.002, 0.2, 2)
    firsts = random.integers(2, 6, 2)
    return System(
        load_mw=random.uniform(80, 220, len(STEPS)),
        homes_mw=random.uniform(50, 200),
        terminal_mw={name: random.uniform(200, 350) for name in TERMINALS},
        price={name: random.uniform(15, 60) for name in TERMINALS},
        store={
            "capacity_mwh": random.uniform(200, 800),
            "inject_max_mw": random.uniform(50, 200),
            "withdraw_max_mw": random.uniform(100, 300),
            "inject_cost": random.uniform(5, 300),
        },
        probability={"calm": 1 - chances.sum(), **dict(zip(TERMINALS, chances, strict=True))},
        failures={
            name: (name, int(first), int(random.integers(first, 7)))
            for name, first in zip(TERMINALS, firsts, strict=True)
        },
    )


def case_of(system):
    units = [
        {"name": "turbine", "p_max_mw": 300, "gas_node": "gate", "efficiency_max": EFFICIENCY},
        {"name": "oil", "p_max_mw": OIL_MW, "variable_cost": OIL_COST},
    ]
    return one_bus(
        system.load_mw,
        units,
        {"power": {"unserved_cost": LOST_LOAD_COST}, "gas": {"spot_price": 20, "unserved_cost": UNSERVED_GAS_COST}},
        gas_nodes=[{"name": "gate", "p_min_bar": 40, "p_max_bar": 70}],
        gas_loads=[{"name": "homes", "node": "gate", "mw": system.homes_mw}],
        terminals=[
            {"name": name, "node": "gate", "max_mw": system.terminal_mw[name], "price": system.price[name]}
            for name in TERMINALS
        ],
        gas_storage=[{"name": "cavern", "node": "gate", "initial_mwh": 0, **system.store}],
        scenarios=[
            {"scenario": scenario, "probability": chance, "step": step}
            for scenario, chance in system.probability.items()
            for step in STEPS
        ],
        outages=[
            {"scenario": scenario, "table": "terminals", "name": name, "from_step": first, "to_step": last}
            for scenario, (name, first, last) in system.failures.items()
        ],
    )


def least_expected_cost(system):
    """Each decision belongs to a node of the tree, so it cannot depend on a failure that is yet to come."""
    nodes = sorted({system.node(scenario, step) for scenario in system.probability for step in STEPS})
    store = system.store
    model = pyo.ConcreteModel()
    model.turbine = pyo.Var(nodes, bounds=(0, 300))
    model.oil = pyo.Var(nodes, bounds=(0, OIL_MW))
    model.lost_load = pyo.Var(nodes, bounds=(0, None))
    model.supply = pyo.Var(TERMINALS, nodes, bounds=(0, None))
    model.inject = pyo.Var(nodes, bounds=(0, store["inject_max_mw"]))
    model.withdraw = pyo.Var(nodes, bounds=(0, store["withdraw_max_mw"]))
    model.unserved_gas = pyo.Var(nodes, bounds=(0, system.homes_mw))
    model.rows = pyo.ConstraintList()

    expected_cost = 0
    for scenario, chance in system.probability.items():
        level = 0
        for step in STEPS:
            node = system.node(scenario, step)
            supply = {name: model.supply[name, node] for name in TERMINALS}
            for name, mw in supply.items():
                model.rows.add(mw <= system.available_mw(scenario, name, step))
            stored = model.inject[node] - model.withdraw[node]
            level = level + stored
            model.rows.add((0, level, store["capacity_mwh"]))
            model.rows.add(model.turbine[node] + model.oil[node] + model.lost_load[node] == system.load_mw[step - 1])
            taken = system.homes_mw - model.unserved_gas[node] + model.turbine[node] / EFFICIENCY
            model.rows.add(sum(supply.values()) == taken + stored)
            gas_cost = sum(system.price[name] * mw for name, mw in supply.items())
            gas_cost += store["inject_cost"] * model.inject[node] + UNSERVED_GAS_COST * model.unserved_gas[node]
            power_cost = OIL_COST * model.oil[node] + LOST_LOAD_COST * model.lost_load[node]
            expected_cost += chance * (gas_cost + power_cost)
    model.cost = pyo.Objective(expr=expected_cost)
    pyo.SolverFactory("highs").solve(model)
    return pyo.value(model.cost)


@pytest.mark.parametrize(("seed", "method"), [(0, "ef"), (1, "ef"), (2, "aggregate"), (3, "ph")])
def test_a_plan_guards_against_failures_as_the_stochastic_lp_does(seed, method):
    system = drawn_system(seed)
    optimum = least_expected_cost(system)
    summary = solved(case_of(system), method=method).summary
    assert summary["cost_bound"] <= optimum * (1 + 1e-6)
    assert optimum * (1 - 1e-6) <= summary["expected_cost"] <= optimum * 1.005
