"""How long and how much load is lost in a scenario, and how much of that for lack of gas."""

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.power.model.system import PowerSystem

_NOTICEABLE_MW = 0.01
_DEAR = 0.25  # of the cost of lost load: a unit whose gas costs more than that is short of gas


def lost_load(
    system: PowerSystem, arrays: Arrays, profile_values: Array, unfuelled_mw: Array | float
) -> dict[str, float]:
    """Load is lost for lack of gas as far as gas-fired units that are short of it have capacity to spare."""
    unserved_mw, spare_mw = arrays["buses.unserved_mw"].sum(axis=0), 0.0
    if unserved_mw.any() and "gas_nodes.price" in arrays:
        burning, most_mw = system.burns_gas, system.available_mw * system.uncertainty.units.of(profile_values)
        price = arrays["gas_nodes.price"][system.plant_nodes[system.plant_of_unit[burning]]]
        short = ~(price < _DEAR * system.settings.unserved_cost * system.given("units", "efficiency_max")[burning])
        short |= (arrays["units.on"][burning] > 0) & (system.gas is None)  # a cap rule's prices do not show it
        spare_mw = (short * (system.able(profile_values) * most_mw - arrays["units.mw"])[burning]).sum(axis=0)
    return {
        "loss_of_load_h": system.step_hours * (unserved_mw + unfuelled_mw > _NOTICEABLE_MW).sum(),
        "unserved_for_gas_mwh": system.step_hours * (np.clip(spare_mw, 0, unserved_mw) + unfuelled_mw).sum(),
    }
