"""A guard against failures: floors under the gas stocks, which are each store's level and each network's linepack.

It is no part of the model, and no cost is reported for it. It carries a plan's precautions into a solve that does not
see the failure which they were taken for.
"""

from functools import partial
from typing import Any

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.gas.choices import Bounds
from stochcgen.gas.model import Component, GasModel
from stochcgen.gas.network import GasNetwork
from stochcgen.scenarios.surprises import Failures

STOCK, FLOOR = "guarded_stock_mwh", "guard_floor_mwh"


def gas_guard(penalty: float, floors_mwh: Array | None = None) -> Component:
    """Each stock pays the `penalty` on the most by which it ever falls below its floor.

    `floors_mwh` are [stock, step], with the stores first, and hold until something fails. Without them the floors are
    open, and a solve that wants some holds the variable `FLOOR`.
    """
    return Component(partial(_declare, penalty), bounds=partial(_bounds, floors_mwh))


def _declare(penalty: float, model: GasModel) -> None:
    net = model.network
    if model.steady:
        return
    stores = len(net.stores)
    count = stores + net.network_count
    stock = model.variables(STOCK, count, -np.inf, np.inf)
    floor = model.variables(FLOOR, count)
    in_last_step = np.arange(net.steps) == net.steps - 1
    shortfall = model.variables(
        "guard_shortfall_mwh", count, upper=np.where(in_last_step, np.inf, 0), price=penalty / net.step_hours
    )
    model.rows(count, 0, np.inf, (stock, 1.0), (shortfall[:, -1:], 1.0), (floor, -1.0))

    # Rows count a level and a pressure from their initial values, so those stand on the right.
    level = model.index["gas_storage.level_mwh"]
    initial_mwh = np.vstack([model.columns.origin[level[:, :1]], net.initial_linepack_mwh])
    rows = model.rows(count, initial_mwh, initial_mwh, (stock, 1.0))
    model.add(rows[:stores], level, -1.0)
    model.add(rows[stores + net.network_of_point], model.bar[: net.points], -net.node_mwh_per_bar[: net.points])


def _bounds(floors_mwh: Array | None, net: GasNetwork, profile_values: Array, _spread: Any) -> Bounds:
    if floors_mwh is None:
        return {}
    in_force_mwh = floors_mwh * Failures(net.profiles).nothing_has_failed(profile_values)
    return {FLOOR: (in_force_mwh, in_force_mwh)}
