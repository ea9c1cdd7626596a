"""What a solve of the whole network, at one request, says about every other request and scenario.

Let x be the gas that enters the pipes at each node and step. At nodal prices π, the solve's own state makes
linepack cost + π·x as low as it can be, so that sum is at least as great in any state. For the convex relaxation this
is proved. For the NLP it holds near the solution.
"""

from typing import NamedTuple

import numpy as np

from stochcgen.arrays import Array, sum_at
from stochcgen.gas.relaxation import GasRelaxation
from stochcgen.linear_gas import GasCut


class PricedState(NamedTuple):
    """Arrays are [node, step], joints included."""

    price: Array
    entering_mw: Array
    linepack_cost: float


def cut_from(zones: GasRelaxation, state: PricedState, key: str) -> GasCut:
    """The cut in the columns of the MILP's gas model, less the part that its balances already say."""
    net, index, model, zone = zones.network, zones.index, zones.model, zones.zone
    price = net.step_hours * state.price
    served = np.minimum(price, net.step_hours * net.settings.unserved_cost)  # dearer gas is not delivered to others
    level, dearest = np.array(
        [[how(served[zone == z], axis=0) for z in range(zones.zones)] for how in (np.median, np.max)]
    )
    factors, stores = np.zeros(len(model.cost)), net.at(net.stores["node"])
    for name, value in (
        ("supply_mw", price[net.at(net.terminals["node"])]),
        ("withdraw_mw", price[stores]),
        ("inject_mw", -price[stores]),
        ("offtake_mw", -price[net.plant_nodes]),
        ("demand_mw", -level),
        ("unserved_mw", dearest),
        ("conjured_mw", np.abs(price).max()),
        *((name, model.cost[index[name]]) for name in ("bar", "linepack_mwh")),
    ):
        factors[index[name]] = value
    factors -= level.ravel() @ model.rows[: level.size]
    premium = (served - level[zone])[: len(net.nodes)]
    limit = state.linepack_cost + float((price * state.entering_mw).sum() + (premium * net.demand_mw).sum())
    scale = max(np.abs(price - level[zone]).max(), 1e-3 * np.abs(price).max(), 1e-6)
    factors = np.where(np.abs(factors) > 1e-9 * scale, factors, 0.0)
    return GasCut(
        key, factors / scale, limit / scale, net.demand_per_share @ premium / scale, (price - level[zone]) / scale
    )


def relaxed_state(network: GasRelaxation, values: Array, duals: Array) -> PricedState:
    """From the optimum of the relaxation in which each node is a zone."""
    net, index = network.network, network.index
    read = {name: values[columns] for name, columns in index.items()}
    entering_mw = read["unserved_mw"] + read["conjured_mw"] - read["vented_mw"] - read["demand_mw"]
    entering_mw += net.sourced_mw(read["supply_mw"], read["withdraw_mw"] - read["inject_mw"])
    entering_mw -= sum_at(net.plant_nodes, read["offtake_mw"], net.node_count)
    linepack_cost = float((network.model.cost[index["bar"]] * read["bar"]).sum())
    return PricedState(duals[network.balance] / net.step_hours, entering_mw, linepack_cost)
