"""Fuel beyond the chord, and the gas that each node's units draw."""

import numpy as np
import pyomo.environ as pyo

from stochcgen.power.model.builder import ScenarioBuilder


def add_fuel(builder: ScenarioBuilder) -> None:
    """`excess` is only bounded below here, which leaves fuel at its chord. The rows that lift it come on demand.

    Each scenario draws its own `offtake`. What units burn beyond it is `unfuelled`, at a cost above that of lost
    load, so that no cap or cut can make the model infeasible.
    """
    system, fuel = builder.system, builder.system.fuel
    greatest = fuel.greatest_excess_mw()
    price = system.step_hours * system.fuel_price * ~system.burns_gas[:, None] * system.joint
    counts = (greatest != 0) & (system.burns_gas[:, None] | (price != 0)) & (fuel.below_min_mw == 0)
    excess = builder.add_variables(
        "excess", np.maximum(4 * greatest, 0), lower=np.minimum(greatest, 0), cost=price, where=counts
    )
    plants = np.full((len(system.plant_units), 1), np.inf)
    offtake = builder.add_variables("offtake", plants, private=True)
    unfuelled = builder.add_variables("unfuelled", plants, cost=system.step_hours * system.escape_cost, private=True)

    on, above = builder.var["on"], builder.var["above_min"]
    start, slope = fuel.chord_start_mw.tolist(), fuel.chord_slope[:, 0].tolist()
    for plant in range(len(plants)):
        units = np.flatnonzero(system.burns_gas)[system.plant_of == plant].tolist()
        for t in builder.steps:
            burnt = pyo.quicksum(start[u][t] * on[u][t] + slope[u] * above[u][t] + excess[u][t] for u in units)
            builder.link("fuel", offtake[plant][t] + unfuelled[plant][t] - burnt == 0)
