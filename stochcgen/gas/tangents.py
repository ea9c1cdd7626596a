"""What a gas solve's nodal prices say about other requests, and other scenarios."""

from typing import NamedTuple

import numpy as np

from stochcgen.arrays import Array, column
from stochcgen.case.profiles import mw_by_profile, profile_values
from stochcgen.gas.network import GasNetwork


class GasCut(NamedTuple):
    """The cost of gas is about, or for the relaxation at least: `constant`, plus `per_mw` times the request at the
    plant nodes, plus `per_share` times the uncertain profiles' distance from the forecast.
    """

    constant: float
    per_mw: Array  # [plant node, step]
    per_share: Array  # [profile, step]


class Tangents:
    def __init__(self, network: GasNetwork) -> None:
        self._network, case, count = network, network.case, len(network.nodes)
        demand = mw_by_profile(case, "gas_loads", "profile", "mw", network.at(case.gas_loads["node"]), count)
        self._demand_mw = np.array([demand.get(name, np.zeros(count)) for name in network.profiles]).reshape(-1, count)
        uses = np.equal.outer(np.array(network.profiles, dtype=object), case.terminals["max_profile"].to_numpy(object))
        self._supply_mw = np.where(uses, column(case.terminals, "max_mw").T, 0.0)
        self.gas_profiles = np.flatnonzero(self._demand_mw.any(axis=1) | self._supply_mw.any(axis=1))
        self._terminal_nodes = network.at(case.terminals["node"])
        self.forecast = profile_values(case, network.profiles)

    def per_share(self, demand_price: Array, supply_price: Array, terminal_price: Array | float = 0.0) -> Array:
        """What one more unit of each uncertain profile costs, as [profile, step], at prices as [node, step]."""
        rent = np.maximum(supply_price[self._terminal_nodes] - terminal_price, 0)
        return self._network.step_hours * (self._demand_mw @ demand_price - self._supply_mw @ rent)

    def cut(
        self, cost: float, price: Array, request_mw: Array, shares: Array, shed_cost: float, unserved_cost: float
    ) -> GasCut:
        """One more MWh costs the node's price, or the penalty for not delivering it if that is less."""
        net = self._network
        per_mw = net.step_hours * np.minimum(price, shed_cost)[net.plant_nodes]
        per_share = self.per_share(np.minimum(price, unserved_cost), price, net.terminal_price)
        constant = cost - (per_mw * request_mw[net.plant_nodes]).sum() - (per_share * (shares - self.forecast)).sum()
        return GasCut(float(constant), per_mw, per_share)
