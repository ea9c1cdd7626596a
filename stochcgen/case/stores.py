"""How full a store can get, and by how much an end condition is missed."""

from typing import Any

import numpy as np

from stochcgen.base.arrays import Array, column

_ENDLESS_MW = 1e15  # stands for an inflow without a limit, since 0 · ∞ is not a number
# A solver meets an end condition only to its tolerance, which the penalty would turn into a visible cost.
_ROUND_OFF_MWH, _ROUND_OFF_SHARE = 1e-3, 1e-7


def fullest_mwh(table: str, stores: Any, inflow_mw: Array, hours: float, available: Any = 1.0) -> Array:
    """The levels, as [..., store, step], from filling in every step. Outages leave a share of the rate `available`."""
    level = column(stores, "initial_mwh")
    if table == "gas_storage":
        kept = np.ones(level.shape)
        rate_mw = column(stores, "inject_max_mw")
        size = column(stores, "capacity_mwh")
    else:
        kept = (1 - column(stores, "standing_loss_per_h")) ** hours
        rate_mw = column(stores, "pump_max_mw") * column(stores, "efficiency")
        size = column(stores, "energy_max_mwh")

    gain_mwh = hours * (rate_mw * available + np.minimum(inflow_mw, _ENDLESS_MW))
    levels = []
    for step_mwh in np.moveaxis(gain_mwh, -1, 0):
        level = np.fmin(kept * level + step_mwh[..., None], size)
        levels.append(level)
    return np.concatenate(levels, axis=-1)


def missed_mwh(target_mwh: Array, level_mwh: Array) -> Array:
    """What each level lacks of its target, without the solvers' round-off."""
    lacking_mwh = target_mwh - level_mwh
    return np.where(lacking_mwh > _ROUND_OFF_MWH + _ROUND_OFF_SHARE * target_mwh, lacking_mwh, 0.0)


def in_last_step(values: Any, steps: int) -> Array:
    """These values, as [component, 1], in the last of so many steps, and 0 in the others."""
    return np.where(np.arange(steps) == steps - 1, values, 0.0)
