"""What easing each limit by 1% would save in one scenario, to first order and with every on/off state held."""

import numpy as np

from stochcgen.base.arrays import Array, Arrays, column, sum_at
from stochcgen.case.own_rows import OwnRows
from stochcgen.coupling.line_groups import line_groups
from stochcgen.gas.components.linepack import target_mwh
from stochcgen.gas.components.stores import excusable_mwh, excused_price
from stochcgen.gas.model import GasModel
from stochcgen.gas.savings import EASING, network_savings
from stochcgen.power.model import interconnectors
from stochcgen.power.model.system import PowerSystem
from stochcgen.results.bottlenecks import GROUP

SAVING = "saving."  # begins the names of a dispatch's arrays that hold them
_LOWER, _UPPER = 0, 1
# The limits that the MILP has itself: a variable of the gas model, and which of its bounds.
_BOUNDS = {
    "terminals.max_mw": ("terminals.mw", _UPPER),
    "terminals.min_mw": ("due_mw", _LOWER),
    "gas_storage.inject_max_mw": ("gas_storage.inject_mw", _UPPER),
    "gas_storage.withdraw_max_mw": ("gas_storage.withdraw_mw", _UPPER),
    "gas_storage.inflow_mw": ("taken_in_mw", _UPPER),
    "ramp_mw_per_h": ("ramp_mw", _UPPER),  # of the terminals and then the stores
    "gas_storage.capacity_mwh": ("gas_storage.level_mwh", _UPPER),
}


def gas_savings(
    system: PowerSystem, model: GasModel, state: Arrays, profile_values: Array, price: Array, reduced_costs: Array
) -> Arrays:
    """`price` is the MILP's at every node, and `reduced_costs` are those of its gas columns."""
    assert system.gas
    found, groups = network_savings(model.network, state, price) if model.has_links else ({}, {})
    found |= {name + GROUP: numbers for name, numbers in groups.items()}

    slopes = reduced_costs @ system.gas.pooling
    bounds = np.nan_to_num(model.bounds(profile_values), posinf=0, neginf=0)
    for name, (block, side) in _BOUNDS.items():
        if block not in model.index:
            continue
        columns = model.index[block]
        saving_per_unit = np.maximum(slopes[columns] if side == _LOWER else -slopes[columns], 0)
        found[name] = EASING * saving_per_unit * bounds[side, columns]

    if "ramp_mw_per_h" in found:
        of_terminals, of_stores = np.split(found.pop("ramp_mw_per_h"), [len(model.network.terminals)])
        found |= {"terminals.ramp_mw_per_h": of_terminals, "gas_storage.ramp_mw_per_h": of_stores}

    # Only the terminals that have a minimum have a variable for it.
    of_every_terminal = np.zeros(found["terminals.max_mw"].shape)
    of_every_terminal[column(model.network.terminals, "min_mw")[:, 0] > 0] = found["terminals.min_mw"]
    found["terminals.min_mw"] = of_every_terminal
    found |= _end_savings(model, slopes, profile_values)
    return {SAVING + name: values for name, values in found.items() if values.any()}


def _end_savings(model: GasModel, slopes: Array, profile_values: Array) -> Arrays:
    """An end condition's price is the penalty for missing it, less the reduced cost of that miss.

    A network's is listed at its first node.
    """
    net = model.network

    def price_of(miss: str) -> Array:
        columns = model.index[miss]
        price = np.maximum(model.columns.cost[columns] - slopes[columns], 0)
        return np.where(model.columns.upper[columns] > 0, price, 0.0)

    # Easing a target that is out of reach only lessens the miss that is excused.
    highest_price = np.where(excusable_mwh(net, profile_values) > 0, excused_price(net), np.inf)
    store_price = np.minimum(price_of("store_miss_mwh"), highest_price)
    found = {"gas_storage.final_mwh": EASING * store_price * column(net.stores, "final_mwh")}
    if "linepack_miss_mwh" in model.index:
        _, first_nodes = np.unique(net.network_of_point, return_index=True)
        of_networks = EASING * price_of("linepack_miss_mwh") * target_mwh(net)
        found["gas_nodes.final_linepack_share"] = sum_at(first_nodes, of_networks, len(net.nodes))
    return found


def all_savings(system: PowerSystem, arrays: Arrays, profile_values: Array) -> Arrays:
    """From a scenario's completed columns, as `results.bottlenecks.rows_of` takes them."""
    found = {name.removeprefix(SAVING): values for name, values in arrays.items() if name.startswith(SAVING)}
    if "lines.rent" in arrays:
        found["lines.capacity_mw"] = EASING * system.step_hours * arrays["lines.rent"]
        found["lines.capacity_mw" + GROUP] = -line_groups(system, arrays, profile_values)  # apart from the gas groups
    if len(system.case.interconnectors) and "buses.price" in arrays:
        found |= {name: EASING * rent for name, rent in interconnectors.rents(system, arrays, profile_values).items()}
    if "pumped_storage.end_price" in arrays:
        final_mwh = system.given("pumped_storage", "final_mwh")
        found["pumped_storage.final_mwh"] = EASING * arrays["pumped_storage.end_price"] * final_mwh
    if len(system.case.constraints) and "constraints.price" in arrays:
        found |= _constraint_savings(system.own, arrays["constraints.value"], arrays["constraints.price"])
    return found


def _constraint_savings(users_rows: OwnRows, value: Array, price: Array) -> Arrays:
    """A constraint's price belongs to whichever of its bounds is nearer."""
    lower = users_rows.by_constraint(users_rows.rows["lower"].to_numpy(float))
    upper = users_rows.by_constraint(users_rows.rows["upper"].to_numpy(float))
    hours = users_rows.by_constraint(users_rows.rows["hours"].to_numpy(float))
    with np.errstate(invalid="ignore"):  # a bound may be infinite
        at_upper = np.abs(upper - value) <= np.abs(value - lower)
        saving = np.nan_to_num(EASING * hours * price * np.abs(np.where(at_upper, upper, lower)), posinf=0)
    return {"constraints.max": saving * at_upper, "constraints.min": saving * ~at_upper}
