"""Wind farms, whose output may be curtailed."""

import numpy as np

from stochcgen.base.arrays import Arrays
from stochcgen.power.model.builder import ScenarioBuilder
from stochcgen.power.model.component import Bounds, Component
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem


def _add(builder: ScenarioBuilder) -> None:
    case = builder.system.case
    cost = builder.system.step_hours * builder.system.given("wind_farms", "variable_cost")
    builder.add_variables("wind", np.zeros((len(case.wind_farms), 1)), cost=cost)
    builder.inject("wind", case.buses.index.get_indexer(case.wind_farms["bus"]))


def _bounds(system: PowerSystem, instance: Instance) -> Bounds:
    return {"wind": system.uncertainty.wind_mw(instance.profile_values, instance.spread)}


def _cost(system: PowerSystem, arrays: Arrays) -> float:
    return system.step_hours * (system.given("wind_farms", "variable_cost") * arrays["wind_farms.mw"]).sum()


WIND = Component(_add, _bounds, lambda system, read: {"wind_farms.mw": read("wind")}, {"variable": _cost})
