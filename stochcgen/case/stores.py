"""How full a store can get."""

from typing import Any

import numpy as np

from stochcgen.arrays import Array, column


def fullest_mwh(table: str, stores: Any, inflow_mw: Array, hours: float) -> Array:
    """The levels, as [store, step], from filling in every step. The store's size is no limit here."""
    level, levels = column(stores, "initial_mwh"), []
    if table == "gas_storage":
        kept, rate_mw = np.ones(level.shape), column(stores, "inject_max_mw")
    else:
        kept = (1 - column(stores, "standing_loss_per_h")) ** hours
        rate_mw = column(stores, "pump_max_mw") * column(stores, "efficiency")
    for step_mw in np.minimum(inflow_mw, 1e15).T:
        levels.append(level := kept * level + hours * (rate_mw + step_mw[:, None]))
    return np.hstack(levels)
