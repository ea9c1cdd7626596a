"""Gas stores: each one's level, and the rates at which it is filled and emptied."""

from typing import Any

import numpy as np

from stochcgen.base.arrays import Array, Arrays, column
from stochcgen.gas.choices import Bounds
from stochcgen.gas.model import Component, GasModel
from stochcgen.gas.network import GasNetwork

# A steady state has no level to keep, so a store's gas would be free. At the cost of shedding divided by this, it only
# makes up what the terminals cannot.
_STEADY_DISCOUNT = 10
_ROOM_MWH = 1e-3  # Ipopt needs some between a final level and the most that can be reached


def _declare(model: GasModel) -> None:
    net = model.network
    table = net.stores
    level = model.variables(
        "gas_storage.level_mwh",
        len(table),
        lower=0.0 if model.steady else _in_last_step(net, column(table, "final_mwh")),
        upper=column(table, "capacity_mwh"),
        origin=column(table, "initial_mwh"),
    )
    most_imbalance_mwh = np.inf if model.steady else 0
    rows = model.rows(len(table), -most_imbalance_mwh, most_imbalance_mwh)
    model.add_change(rows, level, 1.0)

    surcharge = net.shed_cost / _STEADY_DISCOUNT if model.steady else 0.0
    for action, sign in (("inject", -1), ("withdraw", 1)):
        flow = model.variables(
            f"gas_storage.{action}_mw",
            len(table),
            upper=column(table, f"{action}_max_mw"),
            price=column(table, f"{action}_cost") + surcharge,
            account="gas_storage",
        )
        model.add(rows, flow, sign * net.step_hours)
        model.inject(flow, net.at(table["node"]), sign)


def _in_last_step(net: GasNetwork, mwh: Array) -> Array:
    return np.where(np.arange(net.steps) == net.steps - 1, mwh, 0.0)


def _bounds(net: GasNetwork, profile_values: Array, spread: Any) -> Bounds:
    """Outages lower the rates. A store that they keep from its `final_mwh` ends as near to it as it can."""
    shares = net.shares["gas_storage"]
    if not shares.failing.any():
        return {}
    table = net.stores
    surely_injectable_mw = column(table, "inject_max_mw") * shares.of(profile_values - spread)
    fillable_mwh = net.step_hours * surely_injectable_mw.sum(axis=1, keepdims=True)
    room_mwh = np.where(shares.failing[:, None], _ROOM_MWH, 0.0)
    reachable_mwh = column(table, "initial_mwh") + fillable_mwh - room_mwh
    final_mwh = np.maximum(np.minimum(column(table, "final_mwh"), reachable_mwh), 0)
    available = shares.of(profile_values)
    return {
        "gas_storage.inject_mw": (0, column(table, "inject_max_mw") * available),
        "gas_storage.withdraw_mw": (0, column(table, "withdraw_max_mw") * available),
        "gas_storage.level_mwh": (_in_last_step(net, final_mwh), column(table, "capacity_mwh")),
    }


def _columns(net: GasNetwork, values: Arrays) -> Arrays:
    """Where handling is free, Ipopt may inject and withdraw at once. That stands only if a constraint names either."""
    inject_mw = values["gas_storage.inject_mw"]
    withdraw_mw = values["gas_storage.withdraw_mw"]
    both_mw = np.minimum(inject_mw, withdraw_mw)
    both_mw[net.constraints.places("gas_storage.inject_mw", "gas_storage.withdraw_mw")] = 0
    return {"gas_storage.inject_mw": inject_mw - both_mw, "gas_storage.withdraw_mw": withdraw_mw - both_mw}


STORES = Component(_declare, bounds=_bounds, columns=_columns)
