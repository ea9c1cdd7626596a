"""Gas stores."""

from typing import Any

import numpy as np

from stochcgen.base.arrays import Array, Arrays, column
from stochcgen.gas.model import Bounds, Component, GasModel
from stochcgen.gas.network import GasNetwork


def _declare(model: GasModel) -> None:
    net, table = model.network, model.network.stores
    final = column(table, "final_mwh") * (np.arange(net.steps) == net.steps - 1) * (not model.steady)
    level = model.variables(
        "gas_storage.level_mwh", len(table), final, column(table, "capacity_mwh"), origin=column(table, "initial_mwh")
    )
    rows = model.rows(len(table), *((-np.inf, np.inf) if model.steady else (0, 0)))
    model.add_change(rows, level, 1.0)
    reluctance = net.shed_cost / 10 * bool(model.steady)  # in one step, stores only make up what terminals cannot
    for way, sign in (("inject", -1), ("withdraw", 1)):
        price, most_mw = column(table, f"{way}_cost") + reluctance, column(table, f"{way}_max_mw")
        flow = model.variables(f"gas_storage.{way}_mw", len(table), 0, most_mw, price=price, account="gas_storage")
        model.add(rows, flow, sign * net.step_hours)
        model.inject(flow, net.at(table["node"]), sign)


def _bounds(net: GasNetwork, profile_values: Array, spread: Any) -> Bounds:
    """A store that an outage keeps from its `final_mwh` ends as near it as it can."""
    if not (shares := net.shares["gas_storage"]).failing.any():
        return {}
    table, last = net.stores, np.arange(net.steps) == net.steps - 1
    filled_mwh = net.step_hours * (column(table, "inject_max_mw") * shares.of(profile_values - spread)).sum(
        axis=1, keepdims=True
    )
    final = np.minimum(
        column(table, "final_mwh"), column(table, "initial_mwh") + filled_mwh - 1e-3 * shares.failing[:, None]
    )
    rates: Bounds = {
        f"gas_storage.{way}_mw": (0, column(table, f"{way}_max_mw") * shares.of(profile_values))
        for way in ("inject", "withdraw")
    }
    return rates | {"gas_storage.level_mwh": (np.maximum(final, 0) * last, column(table, "capacity_mwh"))}


def _columns(net: GasNetwork, values: Arrays) -> Arrays:
    """Where handling is free, Ipopt may do both at once. That stands only if a constraint asks for it."""
    names = "gas_storage.inject_mw", "gas_storage.withdraw_mw"
    both = np.minimum(*(values[name] for name in names))
    both[net.own.places(*names)] = 0
    return {name: values[name] - both for name in names}


STORES = Component(_declare, _bounds, _columns)
