"""Put one scenario's model together."""

from stochcgen.power.model.builder import ScenarioBuilder
from stochcgen.power.model.carbon import CARBON
from stochcgen.power.model.commitment import add_commitment
from stochcgen.power.model.component import Component
from stochcgen.power.model.dual_fuel import DUAL_FUEL
from stochcgen.power.model.for_gas import SETTLED_FOR_GAS
from stochcgen.power.model.fuel import add_excess, add_offtake
from stochcgen.power.model.interconnectors import INTERCONNECTORS
from stochcgen.power.model.interruptions import INTERRUPTIONS
from stochcgen.power.model.line_outages import LINE_OUTAGES
from stochcgen.power.model.network import add_network
from stochcgen.power.model.outages import OUTAGES
from stochcgen.power.model.output import add_output, running_costs
from stochcgen.power.model.own_rows import OWN_ROWS, add_own_rows
from stochcgen.power.model.power_to_gas import POWER_TO_GAS
from stochcgen.power.model.reserve import add_reserve
from stochcgen.power.model.reserve_gas import RESERVE_GAS
from stochcgen.power.model.reserve_products import RESERVE_PRODUCTS
from stochcgen.power.model.storage import STORAGE
from stochcgen.power.model.system import PowerSystem
from stochcgen.power.model.wind import WIND

COMPONENTS = (
    STORAGE,
    WIND,
    RESERVE_PRODUCTS,
    CARBON,
    DUAL_FUEL,
    RESERVE_GAS,
    POWER_TO_GAS,
    OUTAGES,
    SETTLED_FOR_GAS,
    LINE_OUTAGES,
    INTERCONNECTORS,
    INTERRUPTIONS,
)


def components_of(system: PowerSystem) -> tuple[Component, ...]:
    return (*COMPONENTS, *[OWN_ROWS] * bool(system.own or system.case.added), *system.extra)


def build_scenario(system: PowerSystem) -> ScenarioBuilder:
    """What is uncertain enters only as bounds, which are set later, so one build serves every scenario."""
    builder = ScenarioBuilder(system)
    cost_at_min_per_h, cost_per_mwh = running_costs(system, system.prices.chord)
    add_commitment(builder, cost_at_min_per_h)
    add_output(builder, cost_per_mwh)
    add_excess(builder)
    for component in components_of(system):
        component.add(builder)
    add_network(builder)
    add_reserve(builder)
    add_offtake(builder)
    if system.own:
        add_own_rows(builder)
    return builder
