"""Pumped storage."""

import numpy as np

from stochcgen.arrays import column
from stochcgen.power.model.draft import Draft


def add_storage(draft: Draft) -> None:
    case, hours = draft.system.case, draft.system.step_hours
    stores = case.filled("pumped_storage")
    last_step = np.arange(case.steps) == case.steps - 1
    generate = draft.add_variables("generate", column(stores, "p_max_mw"))
    pump = draft.add_variables("pump", column(stores, "pump_max_mw"))
    energy = draft.add_variables(
        "energy", column(stores, "energy_max_mwh"), lower=column(stores, "final_mwh") * last_step
    )
    buses = case.buses.index.get_indexer(stores["bus"])
    draft.inject("generate", buses)
    draft.inject("pump", buses, -1.0)

    rows = draft.add_rows("reservoirs")
    for s, store in enumerate(stores.itertuples()):
        for t in draft.steps:
            before = energy[s][t - 1] if t else store.initial_mwh
            rows.add(energy[s][t] - before - hours * store.efficiency * pump[s][t] + hours * generate[s][t] == 0)
            rows.add(hours * generate[s][t] - before <= 0)
