"""What everything but the units can put into the grid, from the injections that the components declare."""

from collections.abc import Iterator

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.power.model.builder import VariableLayout
from stochcgen.power.model.component import Bounds
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.scenario import components_of
from stochcgen.power.model.system import PowerSystem

_OF_UNITS = ("running", "above_min")


def scenario_bounds(system: PowerSystem, instance: Instance) -> Bounds:
    return {name: sides for one in components_of(system) for name, sides in one.bounds(system, instance).items()}


def other_suppliers(
    system: PowerSystem, layout: VariableLayout, instance: Instance
) -> Iterator[tuple[Array, Array, Array]]:
    """For each kind: its price per MWh, as [component, step], and its least and greatest MW, for each scenario.

    Buses are not told apart, so a line's two injections cancel.
    """
    net: dict[str, Array] = {}
    for name, _, mw_per_unit in layout.injection:
        net[name] = net.get(name, 0) + mw_per_unit[:, None]
    bounds = scenario_bounds(system, instance)
    for name, factor in net.items():
        if name not in _OF_UNITS and factor.any():
            sides = bounds.get(name) or (layout.read(name, layout.lower), layout.read(name, layout.upper))
            counts = (layout.index[name] >= 0) & (factor != 0)
            low, high = (
                np.broadcast_to(factor * np.where(counts, side, 0), (len(instance), *counts.shape)) for side in sides
            )
            price = layout.read(name, layout.cost) / np.where(factor == 0, 1, factor) / system.step_hours
            yield price, np.minimum(low, high), np.maximum(low, high)
