"""A solution of the MILP as prices and result columns."""

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.power.milp.gas_rows import GasRows
from stochcgen.power.milp.milp import Milp
from stochcgen.power.milp.tuning import ZERO_MW
from stochcgen.power.model.interruptions import firm_cuts_at_buses_mw
from stochcgen.power.model.own_rows import SIGNED
from stochcgen.power.model.scenario import components_of

POWER_PRICES = ("buses.price", "reserves.price", "lines.rent")  # which scenarios share with their node
_EITHER_SIGN = (*SIGNED, "trade")  # the variables that may be negative
_PRICE_DECIMALS = 6  # two buses' prices that agree so far are the same


def prices(milp: Milp) -> Arrays:
    """The cost of one more MWh, as [scenario, place, step], from the duals of the LP that was last solved.

    Each is conditional on the scenario's node being reached, so a dual is divided by that node's probability.
    """
    system = milp.system
    duals = milp.lp.duals()
    scenario_weights = milp.risk.scenario_weights()
    node_weights = _node_weights(milp.instance.nodes, scenario_weights)
    weighted_hours = node_weights[:, None] * system.step_hours

    # The locational marginal price is the island's price of energy plus the price of congestion.
    energy = duals[milp.matrix.links["balance"]][:, system.grid.island]
    congestion = _from_leaders(milp.lines.congestion(duals), milp.instance.nodes)
    marginal = (energy + congestion) / weighted_hours
    is_sheddable = system.uncertainty.load_mw(milp.instance.profile_values) >= 0

    found = {
        "buses.price": np.where(is_sheddable, np.minimum(marginal, system.settings.unserved_cost), marginal),
        "reserves.price": duals[milp.matrix.links["product"]] / weighted_hours,
        "lines.rent": _congestion_rents(milp, duals, marginal, weighted_hours),
    }
    if len(system.case.pumped_storage):
        found["pumped_storage.end_price"] = _end_prices(milp, duals, scenario_weights)
    if len(system.case.constraints):
        found["constraints.price"] = _constraint_prices(milp, node_weights)
    if milp.gas:
        found["gas_nodes.price"] = _gas_prices(milp, milp.gas, duals, scenario_weights)
    return found


def _node_weights(nodes: Array, scenario_weights: Array) -> Array:
    """For each [scenario, step], the total weight of the scenarios that are at its node."""
    steps = np.arange(nodes.shape[1])
    at_leader = np.zeros(nodes.shape)
    np.add.at(at_leader, (nodes, steps), scenario_weights[:, None])
    return at_leader[nodes, steps]


def _from_leaders(values: Array, nodes: Array) -> Array:
    """Give each scenario the values of the first scenario at its node. They are [scenario, place, step]."""
    steps = np.arange(nodes.shape[1])
    return values[nodes, :, steps].transpose(0, 2, 1)


def _congestion_rents(milp: Milp, duals: Array, marginal: Array, weighted_hours: Array) -> Array:
    """A passive line earns its duals times its limits, and a controllable one its flow times the rise in price."""
    system = milp.system
    grid = system.grid
    rent = np.zeros((len(milp.instance), len(system.case.lines), system.steps))
    rent[:, grid.passive] = _from_leaders(milp.lines.rents(duals), milp.instance.nodes) / weighted_hours
    price_rise = marginal[:, grid.receiving[grid.controlled]] - marginal[:, grid.sending[grid.controlled]]
    rent[:, grid.controlled] = price_rise.round(_PRICE_DECIMALS) * milp.read("transfer", milp.lp.values)
    return np.maximum(rent, 0)


def _end_prices(milp: Milp, duals: Array, scenario_weights: Array) -> Array:
    """The price of each store's target is the penalty for missing it, less the reduced cost of that miss."""
    reduced_costs = milp.lp.reduced_costs(duals)[milp.matrix.columns_of("end_miss")] / scenario_weights[:, None, None]
    price = np.maximum(milp.system.settings.end_penalty - reduced_costs, 0)
    return np.where(milp.layout.index["end_miss"] >= 0, price, 0.0)


def _constraint_prices(milp: Milp, node_weights: Array) -> Array:
    """The shadow prices of a user's constraints."""
    user_rows = milp.system.own
    weighted_hours = node_weights[:, user_rows.rows["step"]] * user_rows.rows["hours"].to_numpy()
    row_prices = np.abs(milp.row_prices()) / weighted_hours
    return np.array([user_rows.by_constraint(of_scenario) for of_scenario in row_prices])


def _gas_prices(milp: Milp, gas: GasRows, duals: Array, scenario_weights: Array) -> Array:
    """Where an offtake cap binds, the node's plants pay for that too."""
    system = milp.system
    marginal = gas.marginal_costs(duals)
    is_capped = np.isfinite(milp.instance.ceiling_mw) | np.isfinite(milp.instance.intake_mw)
    cap_duals = np.where(is_capped, milp.lp.reduced_costs(duals)[milp.matrix.columns_of("offtake")], 0.0)
    marginal[:, system.plant_nodes] -= cap_duals[:, : len(system.plant_nodes)]
    weighted_hours = system.step_hours * scenario_weights[:, None, None]
    return (marginal / weighted_hours)[:, : len(system.case.gas_nodes)]


def gas_multipliers(milp: Milp) -> list[tuple[Array, Array]]:
    """For each scenario of the last LP: gas prices at every node and joint, and its gas columns' reduced costs."""
    if not milp.gas:
        return []
    duals = milp.lp.duals()
    weights = milp.risk.scenario_weights()
    gas_prices = milp.gas.marginal_costs(duals) / (milp.system.step_hours * weights[:, None, None])
    reduced_costs = milp.lp.reduced_costs(duals)[milp.matrix.columns_of("gas")] / weights[:, None]
    return list(zip(gas_prices, reduced_costs, strict=True))


def margin_costs(milp: Milp) -> Array:
    """For each scenario of the last LP, what the margins on pressures add to its cost, to first order."""
    if not milp.gas:
        return np.zeros(len(milp.instance))
    return milp.gas.margin_costs(milp.lp.duals()) / milp.risk.scenario_weights()


def dispatches(milp: Milp, values: Array) -> list[Arrays]:
    """Each scenario's part of the result tables, by "table.column", but for the prices."""
    return [_dispatch(milp, s, scenario_values) for s, scenario_values in enumerate(values[milp.matrix.columns])]


def _dispatch(milp: Milp, s: int, scenario_values: Array) -> Arrays:
    system = milp.system
    grid = system.grid
    layout = milp.layout

    running = np.round(layout.read("running", scenario_values))
    above_min_mw = _without_round_off(layout.read("above_min", scenario_values))
    output_mw = running * (system.fuel.p_min_mw + above_min_mw + system.fuel.below_min_mw)
    fuel_mw = system.fuel.exact(output_mw)
    cap_mw = milp.instance.cap_mw[s]

    flows_mw = np.empty((len(grid.capacity_mw), system.steps))
    flows_mw[grid.passive] = milp.lines.flows_mw(s, scenario_values)
    flows_mw[grid.controlled] = layout.read("transfer", scenario_values)
    unserved_mw, surplus_mw = milp.lines.bus_slacks_mw(scenario_values)

    def read(name: str) -> Array:
        if name == "fuel_mw":
            return fuel_mw
        if name in _EITHER_SIGN:
            return layout.read(name, scenario_values)
        return _without_round_off(layout.read(name, scenario_values))

    columns = {
        "units.on": np.round(layout.read("on", scenario_values)).astype(np.int8),
        "units.mw": output_mw,
        "units.fuel_mw": fuel_mw,
        "units.cap_mw": np.where(np.isinf(cap_mw) | system.dual_fuel[:, None], np.nan, cap_mw),
        "lines.mw": flows_mw,
        "buses.unserved_mw": _without_round_off(unserved_mw) + firm_cuts_at_buses_mw(system, read("cut")),
        "buses.surplus_mw": _without_round_off(surplus_mw),
    }
    for component in components_of(system):
        columns |= component.columns(system, read)
    return columns


def _without_round_off(values: Array) -> Array:
    """For a quantity that cannot be negative."""
    return np.where(values > ZERO_MW, values, 0.0)
