"""Pumped storage."""

import numpy as np

from stochcgen.arrays import column
from stochcgen.power.model.builder import ScenarioBuilder


def add_storage(builder: ScenarioBuilder) -> None:
    case, hours = builder.system.case, builder.system.step_hours
    stores = case.filled("pumped_storage")
    last_step = np.arange(case.steps) == case.steps - 1
    generate = builder.add_variables("generate", column(stores, "p_max_mw"))
    pump = builder.add_variables("pump", column(stores, "pump_max_mw"))
    energy = builder.add_variables(
        "energy", column(stores, "energy_max_mwh"), lower=column(stores, "final_mwh") * last_step
    )
    buses = case.buses.index.get_indexer(stores["bus"])
    builder.inject("generate", buses)
    builder.inject("pump", buses, -1.0)

    rows = builder.add_rows("reservoirs")
    for s, store in enumerate(stores.itertuples()):
        for t in builder.steps:
            before = energy[s][t - 1] if t else store.initial_mwh
            rows.add(energy[s][t] - before - hours * store.efficiency * pump[s][t] + hours * generate[s][t] == 0)
            rows.add(hours * generate[s][t] - before <= 0)
