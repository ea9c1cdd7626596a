"""How long and how much load is lost in a scenario, and how much of that for lack of gas."""

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.power.model.system import PowerSystem

_NOTICEABLE_MW = 0.01
_DEAR_FUEL = 0.25  # of the cost of lost load: a unit whose gas costs more than that is short of gas


def lost_load(
    system: PowerSystem, arrays: Arrays, profile_values: Array, unfuelled_mw: Array | float
) -> dict[str, float]:
    """Load is lost for lack of gas as far as gas-fired units that are short of it have capacity to spare."""
    unserved_mw = arrays["buses.unserved_mw"].sum(axis=0)
    for_lack_of_gas_mw = np.zeros(len(unserved_mw))
    if unserved_mw.any() and "gas_nodes.price" in arrays:
        for_lack_of_gas_mw = np.clip(_idle_for_lack_of_gas_mw(system, arrays, profile_values), 0, unserved_mw)
    return {
        "loss_of_load_h": system.step_hours * (unserved_mw + unfuelled_mw > _NOTICEABLE_MW).sum(),
        "unserved_for_gas_mwh": system.step_hours * (for_lack_of_gas_mw + unfuelled_mw).sum(),
    }


def _idle_for_lack_of_gas_mw(system: PowerSystem, arrays: Arrays, profile_values: Array) -> Array:
    gas_fired = system.burns_gas
    gas_price = arrays["gas_nodes.price"][system.plant_nodes[system.plant_of_unit[gas_fired]]]
    dear_price = _DEAR_FUEL * system.settings.unserved_cost * system.given("units", "efficiency_max")[gas_fired]
    lacks_gas = ~(gas_price < dear_price)  # which includes the nodes that have no price
    if system.gas is None:  # a cap rule's prices do not show it
        lacks_gas |= arrays["units.on"][gas_fired] > 0

    capacity_mw = system.able(profile_values) * system.available_mw * system.uncertainty.units.of(profile_values)
    idle_mw = (capacity_mw - arrays["units.mw"])[gas_fired]
    return (lacks_gas * idle_mw).sum(axis=0)
