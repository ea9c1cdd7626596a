"""Wind, controllable lines and each island's power balance. Limits on the other lines are added on demand."""

import numpy as np
import pyomo.environ as pyo

from stochcgen.power.model.builder import ScenarioBuilder
from stochcgen.power.model.instance import Instance


def add_network(builder: ScenarioBuilder, instance: Instance, s: int) -> None:
    system, grid = builder.system, builder.system.grid
    builder.add_variables("wind", instance.wind_max_mw[s], lower=instance.wind_min_mw[s])
    builder.inject("wind", system.case.buses.index.get_indexer(system.case.wind_farms["bus"]))

    capacity = grid.capacity_mw[grid.controlled, None]
    builder.add_variables("transfer", capacity, lower=-grid.reverse_capacity_mw[grid.controlled, None])
    builder.inject("transfer", grid.sending[grid.controlled], -1.0)
    builder.inject("transfer", grid.receiving[grid.controlled])

    buses = np.arange(len(system.load_mw))
    penalty = np.full(system.load_mw.shape, system.settings.unserved_cost * system.step_hours)
    uncertain, extra_mw = system.uncertain_load[:, None], instance.extra_load_mw[s]
    builder.add_variables("extra_load", extra_mw, lower=extra_mw, where=uncertain)  # so that the rows suit any scenario
    builder.inject("extra_load", buses, -1.0)
    builder.add_variables("unserved", instance.sheddable_mw[s], cost=penalty, where=uncertain | (system.load_mw > 0))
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
