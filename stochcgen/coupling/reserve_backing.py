"""How much of a solution's upward reserve could really be fuelled.

A unit draws first on its own tank, and then on its network's spare gas, the most efficient unit first. The reserve
products are backed before spinning reserve is.
"""

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.gas.components.reserve import SpareGas
from stochcgen.power.model.reserve_products import columns_for_offers, held_up_mw, upward_unit_offers
from stochcgen.power.model.system import PowerSystem


class ReserveFuel:
    """The fuel that is left for reserve in each step: each network's `spare` gas, and each unit's tank."""

    def __init__(self, system: PowerSystem, arrays: Arrays, spare: SpareGas) -> None:
        self._system = system
        self._network_of_unit = spare.network_of_unit
        self._spare_gas_mw = spare.mw.copy()
        burnt_mwh = system.step_hours * np.cumsum(arrays["units.backup_fuel_mw"], axis=1)
        left_mwh = np.maximum(system.given("units", "backup_fuel_mwh") - burnt_mwh, 0)
        self._tank_mw = np.where(system.dual_fuel[:, None], left_mwh / system.step_hours, 0.0)

    def back(self, offered_mw: Array) -> Array:
        """The part of these offers, as [unit, step], that can be fuelled. Its fuel is then spoken for."""
        steps = np.arange(offered_mw.shape[1])
        efficiency = self._system.given("units", "efficiency_max")[:, 0]
        backed_mw = offered_mw.copy()
        for u in np.argsort(-efficiency, kind="stable"):
            if self._system.reserve_networks.of_unit[u] < 0:
                continue
            network = self._network_of_unit[u]
            needed_mw = offered_mw[u] / efficiency[u]
            from_tank_mw = np.minimum(needed_mw, self._tank_mw[u])
            from_network_mw = np.minimum(needed_mw - from_tank_mw, self._spare_gas_mw[network, steps])
            self._tank_mw[u] -= from_tank_mw
            self._spare_gas_mw[network, steps] -= from_network_mw
            backed_mw[u] -= efficiency[u] * (needed_mw - from_tank_mw - from_network_mw)
        return backed_mw


def backed_products(system: PowerSystem, arrays: Arrays, fuel: ReserveFuel) -> Arrays:
    """The products' result columns, in which what a unit cannot fuel is taken off all its upward offers alike."""
    held_mw = held_up_mw(system, arrays)
    backed_share = np.divide(fuel.back(held_mw), held_mw, out=np.ones(held_mw.shape), where=held_mw > 0)
    upward = upward_unit_offers(system)
    offers_mw = arrays["reserve_offers.mw"].copy()
    offers_mw[upward] *= backed_share[system.offers[upward, 1]]
    return columns_for_offers(system, offers_mw)
