"""Wind, controllable lines and each island's power balance. Limits on the other lines are added on demand."""

import numpy as np
import pyomo.environ as pyo

from stochcgen.arrays import Array
from stochcgen.power.model.builder import ScenarioBuilder


def add_network(builder: ScenarioBuilder, wind_min_mw: Array, wind_max_mw: Array) -> None:
    system, grid = builder.system, builder.system.grid
    builder.add_variables("wind", wind_max_mw, lower=wind_min_mw)
    builder.inject("wind", system.case.buses.index.get_indexer(system.case.wind_farms["bus"]))

    capacity = grid.capacity_mw[grid.controlled, None]
    builder.add_variables("transfer", capacity, lower=-capacity)
    builder.inject("transfer", grid.sending[grid.controlled], -1.0)
    builder.inject("transfer", grid.receiving[grid.controlled])

    buses = np.arange(len(system.load_mw))
    penalty = np.full(system.load_mw.shape, system.settings.unserved_cost * system.step_hours)
    builder.add_variables("unserved", system.load_mw, cost=penalty, where=system.load_mw > 0)
    builder.add_variables("surplus", np.inf, cost=penalty)
    builder.inject("unserved", buses)
    builder.inject("surplus", buses, -1.0)

    rows = builder.add_rows("balance")
    for island in range(grid.island_count):
        terms = [
            (float(factor[i]), builder.var[name][i])
            for name, at, factor in builder.injection
            for i in np.flatnonzero((grid.island[at] == island) & (factor != 0))
        ]
        load = system.load_mw[grid.island == island].sum(axis=0).tolist()
        for t in builder.steps:
            builder.balance[island, t] = rows.add(pyo.quicksum(factor * var[t] for factor, var in terms) == load[t])
