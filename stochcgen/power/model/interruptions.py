"""Loads that have an `unserved_cost` of their own. What is `cut` of one acts as a supply at its bus, at that cost.

A cut that costs less than `power.unserved_cost` is an interruption. Any other is lost load, and so is part of its
bus's `unserved_mw` in a result.
"""

import numpy as np

from stochcgen.base.arrays import Array, Arrays, sum_at
from stochcgen.power.model.builder import ScenarioBuilder
from stochcgen.power.model.component import Bounds, Component, Read
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem

CUT = "load_cuts.mw"


def firm_cuts_at_buses_mw(system: PowerSystem, cut_mw: Array) -> Array:
    """The cuts that are lost load, as [bus, step]."""
    loads = system.priced_loads
    return sum_at(loads.bus[loads.is_firm], cut_mw[loads.is_firm], len(system.case.buses))


def _add(builder: ScenarioBuilder) -> None:
    loads = builder.system.priced_loads
    builder.add_variables(
        "cut", np.full((len(loads.bus), 1), np.inf), cost=builder.system.step_hours * loads.cost[:, None]
    )
    builder.inject("cut", loads.bus)


def _bounds(system: PowerSystem, instance: Instance) -> Bounds:
    if not len(system.priced_loads.bus):
        return {}
    return {"cut": (0, system.uncertainty.cuttable_mw(instance.profile_values, instance.spread))}


def _columns(_system: PowerSystem, read: Read) -> Arrays:
    return {CUT: read("cut")}


def _cost(system: PowerSystem, arrays: Arrays) -> float:
    """As lost load, a firm load's cut has been charged the general cost already."""
    loads = system.priced_loads
    cost = loads.cost - loads.is_firm * system.settings.unserved_cost
    return system.step_hours * float(cost @ arrays[CUT].sum(axis=1))


def _totals(system: PowerSystem, arrays: Arrays) -> dict[str, float]:
    return {"interrupted_mwh": system.step_hours * arrays[CUT][~system.priced_loads.is_firm].sum()}


INTERRUPTIONS = Component(_add, _bounds, _columns, {"unserved_power": _cost}, _totals)
