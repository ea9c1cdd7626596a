"""For the joint problem: fuel beyond the chord, the offtake at each gas node, and what that gas costs."""

import numpy as np
import pyomo.environ as pyo

from stochcgen.power.model.builder import ScenarioBuilder

MONEY = 1e3  # the unit of cost columns and rows, which keeps their coefficients near the others'


def add_fuel(builder: ScenarioBuilder) -> None:
    """`excess` is only bounded here, which leaves fuel at its chord. The rows that lift it come on demand, as do the
    cuts under `gas_cost`.
    """
    system, fuel = builder.system, builder.system.fuel
    greatest = fuel.greatest_excess_mw()
    price = system.step_hours * system.fuel_price * ~system.burns_gas[:, None]
    counts = (greatest != 0) & (system.burns_gas[:, None] | (price != 0)) & (fuel.below_min_mw == 0)
    excess = builder.add_variables(
        "excess", np.maximum(greatest, 0), lower=np.minimum(greatest, 0), cost=price, where=counts
    )
    plants = len(system.plant_units)
    offtake = builder.add_variables("offtake", np.full((plants, 1), np.inf))
    last_step = np.arange(system.steps) == system.steps - 1
    builder.add_variables("gas_cost", np.full((1, 1), np.inf), cost=MONEY, where=last_step)

    rows, on, above = builder.add_rows("offtakes"), builder.var["on"], builder.var["above_min"]
    start, slope = fuel.chord_start_mw.tolist(), fuel.chord_slope[:, 0].tolist()
    for plant in range(plants):
        units = np.flatnonzero(system.burns_gas)[system.plant_of == plant].tolist()
        for t in builder.steps:
            burnt = pyo.quicksum(start[u][t] * on[u][t] + slope[u] * above[u][t] + excess[u][t] for u in units)
            rows.add(burnt - offtake[plant][t] == 0)
