"""A solution of the MILP as prices and result columns."""

import numpy as np

from stochcgen.arrays import Array, Arrays
from stochcgen.power.milp.milp import Milp


def prices(milp: Milp, row_duals: Array) -> Array:
    """The cost of one more MWh of load, as [scenario, bus, step], given that the scenario's node is reached."""
    system, nodes = milp.system, milp.instance.nodes
    steps = np.arange(system.steps)
    energy = row_duals[milp.matrix.balance_rows][:, system.grid.island]
    congestion = milp.lines.congestion(milp.lp.keys, row_duals)[nodes, :, steps].transpose(0, 2, 1)
    reach = np.zeros(nodes.shape)
    np.add.at(reach, (nodes, steps), milp.instance.probability[:, None])
    marginal = (energy + congestion) / (reach[nodes, steps][:, None] * system.step_hours)
    sheddable = system.load_mw + milp.instance.extra_load_mw >= 0
    return np.where(sheddable, np.minimum(marginal, system.settings.unserved_cost), marginal)


def dispatches(milp: Milp, values: Array, price: Array) -> list[Arrays]:
    """Each scenario's part of the result tables, by "table.column"."""
    system, grid, layout, cap_mw = milp.system, milp.system.grid, milp.layout, milp.instance.cap_mw
    results = []
    for s, scenario in enumerate(values[milp.matrix.columns]):
        read = {name: layout.read(name, scenario) for name in layout.index}
        tidy = {name: np.where(array > 1e-7, array, 0.0) for name, array in read.items()}
        on = np.round(read["on"])
        mw = on * (system.fuel.p_min_mw + tidy["above_min"] + system.fuel.below_min_mw)
        flows = np.empty((len(grid.capacity_mw), system.steps))
        flows[grid.passive], flows[grid.controlled] = milp.lines.flows_mw(scenario), read["transfer"]
        results.append(
            {
                "objective": np.array(milp.cost @ scenario),
                "units.on": on.astype(np.int8),
                "units.mw": mw,
                "units.fuel_mw": system.fuel.exact(mw),
                "units.cap_mw": np.where(np.isinf(cap_mw[s]), np.nan, cap_mw[s]),
                "wind_farms.mw": tidy["wind"],
                "lines.mw": flows,
                "pumped_storage.mw": tidy["generate"],
                "pumped_storage.pump_mw": tidy["pump"],
                "pumped_storage.energy_mwh": tidy["energy"],
                "buses.unserved_mw": tidy["unserved"],
                "buses.surplus_mw": tidy["surplus"],
                "buses.price": price[s],
            }
        )
    return results
