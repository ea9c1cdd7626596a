"""A solution of the MILP as prices and result columns."""

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.power.milp.milp import Milp
from stochcgen.power.model.own_rows import SIGNED
from stochcgen.power.model.scenario import components_of

POWER_PRICES = ("buses.price", "reserves.price", "lines.rent")  # which scenarios share with their node


def prices(milp: Milp) -> Arrays:
    """The cost of one more MWh, as [scenario, place, step], from the duals of the LP that was last solved.

    Each is conditional on the scenario's node being reached.
    """
    system, instance, duals = milp.system, milp.instance, milp.lp.duals()
    nodes, steps = instance.nodes, np.arange(system.steps)
    energy = duals[milp.matrix.links["balance"]][:, system.grid.island]
    congestion = milp.lines.congestion(duals)[nodes, :, steps].transpose(0, 2, 1)
    reach = np.zeros(nodes.shape)
    np.add.at(reach, (nodes, steps), (weights := milp.risk.scenario_weights())[:, None])
    hours = reach[nodes, steps][:, None] * system.step_hours
    marginal = (energy + congestion) / hours
    sheddable = system.uncertainty.load_mw(instance.profile_values) >= 0
    found = {"buses.price": np.where(sheddable, np.minimum(marginal, system.settings.unserved_cost), marginal)}
    found["reserves.price"] = duals[milp.matrix.links["product"]] / hours
    grid, rent = system.grid, np.zeros((len(instance), len(system.case.lines), system.steps))
    rent[:, grid.passive] = milp.lines.rents(duals)[nodes, :, steps].transpose(0, 2, 1) / hours
    rise = (marginal[:, grid.receiving[grid.controlled]] - marginal[:, grid.sending[grid.controlled]]).round(6)
    rent[:, grid.controlled] = rise * milp.read("transfer", milp.lp.values)
    found["lines.rent"] = np.maximum(rent, 0)
    if len(system.case.constraints):
        own = system.own
        reached = reach[nodes, steps][:, own.rows["step"]] * own.rows["hours"].to_numpy()
        found["constraints.price"] = np.array(list(map(own.by_constraint, np.abs(milp.row_prices()) / reached)))
    if milp.gas:
        weights = system.step_hours * weights[:, None, None]
        marginal, offtake = milp.gas.marginal_costs(duals), milp.matrix.columns[:, milp.layout.index["offtake"]]
        # Where a node's limit binds, its plants pay for that too.
        limited = np.isfinite(instance.ceiling_mw) | np.isfinite(instance.intake_mw)
        marginal[:, system.plant_nodes] -= (limited * milp.lp.reduced_costs(duals)[offtake])[
            :, : len(system.plant_nodes)
        ]
        found["gas_nodes.price"] = (marginal / weights)[:, : len(system.case.gas_nodes)]
    return found


def gas_multipliers(milp: Milp) -> list[tuple[Array, Array]]:
    """For each scenario of the last LP: gas prices at every node and joint, and its gas columns' reduced costs."""
    if not milp.gas:
        return []
    duals, weights = milp.lp.duals(), milp.risk.scenario_weights()
    price = milp.gas.marginal_costs(duals) / (milp.system.step_hours * weights[:, None, None])
    reduced = milp.lp.reduced_costs(duals)[milp.matrix.columns[:, milp.layout.index["gas"]]] / weights[:, None]
    return list(zip(price, reduced, strict=True))


def margin_costs(milp: Milp) -> Array:
    """For each scenario of the last LP, what the margins on pressures add to its cost, to first order."""
    if not milp.gas:
        return np.zeros(len(milp.instance))
    return milp.gas.margin_costs(milp.lp.duals()) / milp.risk.scenario_weights()


def dispatches(milp: Milp, values: Array) -> list[Arrays]:
    """Each scenario's part of the result tables, by "table.column", but for the prices."""
    return [_dispatch(milp, s, scenario) for s, scenario in enumerate(values[milp.matrix.columns])]


def _dispatch(milp: Milp, s: int, scenario: Array) -> Arrays:
    system, grid, layout, cap_mw = milp.system, milp.system.grid, milp.layout, milp.instance.cap_mw[s]

    def read(name: str) -> Array:
        if name in SIGNED:
            return layout.read(name, scenario)
        return fuel_mw if name == "fuel_mw" else np.where((array := layout.read(name, scenario)) > 1e-7, array, 0.0)

    on = np.round(layout.read("on", scenario))
    mw = np.round(layout.read("running", scenario)) * (
        system.fuel.p_min_mw + read("above_min") + system.fuel.below_min_mw
    )
    fuel_mw, flows = system.fuel.exact(mw), np.empty((len(grid.capacity_mw), system.steps))
    flows[grid.passive], flows[grid.controlled] = milp.lines.flows_mw(s, scenario), layout.read("transfer", scenario)
    unserved, surplus = (np.where(slack > 1e-7, slack, 0.0) for slack in milp.lines.bus_slacks_mw(scenario))
    found = {
        "units.on": on.astype(np.int8),
        "units.mw": mw,
        "units.fuel_mw": fuel_mw,
        "units.cap_mw": np.where(np.isinf(cap_mw) | system.dual_fuel[:, None], np.nan, cap_mw),
        "lines.mw": flows,
        "buses.unserved_mw": unserved,
        "buses.surplus_mw": surplus,
    }
    for component in components_of(system):
        found |= component.columns(system, read)
    return found
