"""Fuel beyond the chord, and the gas that each node's units draw."""

import numpy as np
import pyomo.environ as pyo

from stochcgen.power.model.builder import ScenarioBuilder


def add_excess(builder: ScenarioBuilder) -> None:
    """It lies on the curve's side of the chord. The rows that bring it to the curve come on demand."""
    system, fuel = builder.system, builder.system.fuel
    reach, price = 4 * fuel.greatest_excess_mw(), system.step_hours * system.prices.beyond  # as far as a tangent strays
    counts = (
        (reach != 0) & ((system.burns_gas | system.fuel_counted)[:, None] | (price != 0)) & (fuel.below_min_mw == 0)
    )
    builder.add_variables("excess", np.maximum(reach, 0), lower=np.minimum(reach, 0), cost=price, where=counts)


def add_offtake(builder: ScenarioBuilder) -> None:
    """Each scenario draws its own `offtake`, which is negative where more gas is made than burnt.

    What units burn beyond it is `unfuelled`, at a penalty, so that no cap or cut can make the model infeasible.
    """
    system, fuel = builder.system, builder.system.fuel
    plants = np.full((system.offtakes, 1), np.inf)
    offtake = builder.add_variables("offtake", plants, private=True)
    unfuelled = builder.add_variables(
        "unfuelled",
        np.where(np.arange(len(plants))[:, None] < len(system.plant_nodes), plants, 0),
        cost=system.step_hours * system.prices.unfuelled,
        private=True,
    )
    on, above, excess = (builder.var[name] for name in ("running", "above_min", "excess"))
    start, slope = fuel.chord_start_mw.tolist(), fuel.chord_slope[:, 0].tolist()
    for plant in range(len(plants)):
        units = np.flatnonzero(system.plant_of_unit == plant).tolist()
        for t in builder.steps:
            burnt = pyo.quicksum(start[u][t] * on[u][t] + slope[u] * above[u][t] + excess[u][t] for u in units)
            supplied = sum(steps[t] for steps in builder.gas_supplies.get(plant, ()))
            builder.link("fuel", offtake[plant][t] + unfuelled[plant][t] + supplied - burnt == 0)
