"""How full a store can get."""

from typing import Any

import numpy as np

from stochcgen.base.arrays import Array, column


def fullest_mwh(table: str, stores: Any, inflow_mw: Array, hours: float) -> Array:
    """The levels, as [..., store, step], from filling in every step."""
    level, levels = column(stores, "initial_mwh"), []
    if table == "gas_storage":
        kept, rate_mw = np.ones(level.shape), column(stores, "inject_max_mw")
    else:
        kept = (1 - column(stores, "standing_loss_per_h")) ** hours
        rate_mw = column(stores, "pump_max_mw") * column(stores, "efficiency")
    size = column(stores, "capacity_mwh" if table == "gas_storage" else "energy_max_mwh")
    for step_mw in np.moveaxis(np.minimum(inflow_mw, 1e15), -1, 0):
        levels.append(level := np.fmin(kept * level + hours * (rate_mw + step_mw[..., None]), size))
    return np.concatenate(levels, axis=-1)
