"""What easing each limit by 1% would save in one scenario, to first order and with every on/off state held."""

import numpy as np

from stochcgen.base.arrays import Array, Arrays, column
from stochcgen.coupling.line_groups import line_groups
from stochcgen.gas.model import GasModel
from stochcgen.gas.savings import EASING, network_savings
from stochcgen.power.model.system import PowerSystem
from stochcgen.results.bottlenecks import GROUP

SAVING = "saving."  # begins the names of a dispatch's arrays that hold them
# The limits that the MILP has itself: a variable of the gas model, and its bound, 0 for the lower and 1 for the upper.
_BOUNDS = {
    "terminals.max_mw": ("terminals.mw", 1),
    "terminals.min_mw": ("due_mw", 0),
    "gas_storage.inject_max_mw": ("gas_storage.inject_mw", 1),
    "gas_storage.withdraw_max_mw": ("gas_storage.withdraw_mw", 1),
    "gas_storage.capacity_mwh": ("gas_storage.level_mwh", 1),
    "gas_storage.final_mwh": ("gas_storage.level_mwh", 0),
}


def gas_savings(
    system: PowerSystem, model: GasModel, state: Arrays, profile_values: Array, price: Array, reduced_costs: Array
) -> Arrays:
    """`price` is the MILP's at every node, and `reduced_costs` are those of its gas columns."""
    assert system.gas
    slopes, bounds = reduced_costs @ system.gas.pooling, np.nan_to_num(model.bounds(profile_values), posinf=0, neginf=0)
    found, groups = network_savings(model.network, state, price) if model.has_links else ({}, {})
    found |= {name + GROUP: numbers for name, numbers in groups.items()}
    for name, (block, side) in _BOUNDS.items():
        at = model.index[block]
        found[name] = EASING * np.maximum((1 - 2 * side) * slopes[at], 0) * bounds[side, at]
    due = np.zeros(found["terminals.max_mw"].shape)
    due[column(model.network.terminals, "min_mw")[:, 0] > 0] = found["terminals.min_mw"]
    return {SAVING + name: values for name, values in (found | {"terminals.min_mw": due}).items() if values.any()}


def all_savings(system: PowerSystem, arrays: Arrays, profile_values: Array) -> Arrays:
    """From a scenario's completed columns, as `results.bottlenecks.rows_of` takes them."""
    found = {name.removeprefix(SAVING): values for name, values in arrays.items() if name.startswith(SAVING)}
    if "lines.rent" in arrays:
        found["lines.capacity_mw"] = EASING * system.step_hours * arrays["lines.rent"]
        found["lines.capacity_mw" + GROUP] = -line_groups(system, arrays, profile_values)  # apart from the gas groups
    if len(system.case.constraints) and "constraints.price" in arrays:
        own, value = system.own, arrays["constraints.value"]
        lower, upper, hours = (
            own.by_constraint(own.rows[name].to_numpy(float)) for name in ("lower", "upper", "hours")
        )
        with np.errstate(invalid="ignore"):
            at_most, each = np.abs(upper - value) <= np.abs(value - lower), EASING * hours * arrays["constraints.price"]
            for name, bound, binds in (("max", upper, at_most), ("min", lower, ~at_most)):
                found[f"constraints.{name}"] = np.nan_to_num(each * np.abs(np.where(binds, bound, 0)), posinf=0)
    return found
