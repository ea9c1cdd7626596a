"""Plants that turn electricity into gas."""

import numpy as np

from stochcgen.base.arrays import Arrays
from stochcgen.power.model.builder import ScenarioBuilder
from stochcgen.power.model.component import Bounds, Component
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem

_TABLE = "power_to_gas"


def _add(builder: ScenarioBuilder) -> None:
    system, case = builder.system, builder.system.case
    efficiency = system.given(_TABLE, "efficiency")
    cost = system.given(_TABLE, "variable_cost") - efficiency * system.prices.made_gas
    draw = builder.add_variables("draw", system.given(_TABLE, "p_max_mw"), cost=system.step_hours * cost)
    builder.inject("draw", case.buses.index.get_indexer(case.power_to_gas["bus"]), -1.0)
    for plant, share, steps in zip(system.plant_of_feeder.tolist(), efficiency[:, 0].tolist(), draw, strict=True):
        builder.supply_gas(plant, [share * mw for mw in steps])


def _bounds(system: PowerSystem, instance: Instance) -> Bounds:
    """Scenarios that share a node take the lowest of their caps."""
    caps, at = instance.draw_cap_mw.transpose(0, 2, 1), (instance.nodes, np.arange(system.steps))
    lowest = np.full(caps.shape, np.inf)
    np.minimum.at(lowest, at, caps)
    return {"draw": (0, np.minimum(system.given(_TABLE, "p_max_mw"), lowest[at].transpose(0, 2, 1)))}


def _cost(system: PowerSystem, arrays: Arrays) -> float:
    return system.step_hours * (system.given(_TABLE, "variable_cost") * arrays[f"{_TABLE}.mw"]).sum()


def _totals(system: PowerSystem, arrays: Arrays) -> dict[str, float]:
    made_mw = system.given(_TABLE, "efficiency") * arrays[f"{_TABLE}.mw"]
    return {"injected_gas_mwh": system.step_hours * made_mw.sum()} if len(made_mw) else {}


POWER_TO_GAS = Component(
    _add, _bounds, lambda system, read: {f"{_TABLE}.mw": read("draw")}, {"variable": _cost}, _totals
)
