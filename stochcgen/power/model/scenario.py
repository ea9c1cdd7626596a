"""Put one scenario's model together."""

import pyomo.environ as pyo

from stochcgen.power.model.builder import ScenarioBuilder
from stochcgen.power.model.commitment import add_commitment
from stochcgen.power.model.fuel import add_fuel
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.network import add_network
from stochcgen.power.model.output import add_output, running_costs
from stochcgen.power.model.reserve import add_reserve
from stochcgen.power.model.storage import add_storage
from stochcgen.power.model.system import PowerSystem


def build_scenario(
    system: PowerSystem, instance: Instance, s: int, own_step: int = 0, owns_first_stage: bool = True
) -> ScenarioBuilder:
    builder = ScenarioBuilder(system, own_step, owns_first_stage)
    cost_at_min_per_h, cost_per_mwh = running_costs(system, gas_included=not system.joint)
    add_commitment(builder, cost_at_min_per_h)
    add_output(builder, cost_per_mwh)
    add_storage(builder)
    add_network(builder, instance, s)
    add_reserve(builder)
    if system.joint:
        add_fuel(builder)
    terms = zip(builder.layout().cost.tolist(), builder.variables, strict=True)
    builder.model.cost = pyo.Objective(expr=pyo.quicksum(cost * variable for cost, variable in terms if cost))
    return builder
