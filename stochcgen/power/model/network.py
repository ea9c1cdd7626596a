"""Controllable lines and each island's power balance. Limits on the other lines are added on demand."""

import numpy as np
import pyomo.environ as pyo

from stochcgen.power.model.builder import ScenarioBuilder


def add_network(builder: ScenarioBuilder) -> None:
    """An island pays for its unserved load and its surplus as a whole. Their share at each bus is in no row until a
    solution needs it.
    """
    system, grid = builder.system, builder.system.grid
    capacity = grid.capacity_mw[grid.controlled, None]
    builder.add_variables("transfer", capacity, lower=-grid.reverse_capacity_mw[grid.controlled, None])
    builder.inject("transfer", grid.sending[grid.controlled], -1.0)
    builder.inject("transfer", grid.receiving[grid.controlled])

    islands, penalty = np.zeros((grid.island_count, 1)), system.settings.unserved_cost * system.step_hours
    load = builder.add_variables("demand", islands)
    unserved = builder.add_variables("unserved", islands, cost=penalty)
    surplus = builder.add_variables("surplus", islands + np.inf, cost=penalty)
    for name, most in (("bus_unserved", 0.0), ("bus_surplus", np.inf)):
        builder.add_variables(name, np.full((len(grid.island), 1), most), modelled=system.slack_at_buses)

    for island in range(grid.island_count):
        terms = [
            (float(factor[i]), builder.var[name][i])
            for name, at, factor in builder.injection
            for i in np.flatnonzero((grid.island[at] == island) & (factor != 0))
        ]
        terms += [(1.0, unserved[island]), (-1.0, surplus[island]), (-1.0, load[island])]
        for t in builder.steps:
            builder.link("balance", pyo.quicksum(factor * var[t] for factor, var in terms) == 0)
