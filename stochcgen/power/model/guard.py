"""A guard against failures: floors under the levels of the power stores, until something fails.

It is no part of the model, and no cost is reported for it. It carries a plan's precautions into an evaluation.
"""

from functools import partial

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.power.model.builder import ScenarioBuilder
from stochcgen.power.model.component import Bounds, Component
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem

_BELOW_LOST_LOAD = 0.9  # of what a MWh in store is worth to a load that would be lost, so that the guard yields first


def power_guard(floors_mwh: Array) -> Component:
    """`floors_mwh` are [store, step]. Each store pays a penalty on the most by which it ever falls below them."""
    return Component(_add, partial(_bounds, floors_mwh))


def _add(builder: ScenarioBuilder) -> None:
    system = builder.system
    size_mwh = system.given("pumped_storage", "energy_max_mwh")
    penalty = _BELOW_LOST_LOAD * system.settings.unserved_cost * system.given("pumped_storage", "discharge_efficiency")
    in_last_step = np.arange(system.steps) == system.steps - 1
    floor = builder.add_variables("guard_floor", size_mwh, private=True)
    shortfall = builder.add_variables("guard_shortfall", size_mwh, cost=penalty, where=in_last_step, private=True)
    rows = builder.add_rows("guard")
    for store, levels in enumerate(builder.var["energy"]):
        for t in builder.steps:
            rows.add(levels[t] + shortfall[store][-1] - floor[store][t] >= 0)


def _bounds(floors_mwh: Array, system: PowerSystem, instance: Instance) -> Bounds:
    in_force_mwh = floors_mwh * system.failures.nothing_has_failed(instance.profile_values)[:, None]
    return {"guard_floor": (in_force_mwh, in_force_mwh)}
