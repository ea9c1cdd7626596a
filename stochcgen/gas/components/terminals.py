"""Terminals. One may give less than its minimum, at the cost of unserved gas."""

from typing import Any

import numpy as np

from stochcgen.base.arrays import Array, Arrays, column
from stochcgen.gas.model import Bounds, Component, GasModel
from stochcgen.gas.network import GasNetwork


def _declare(model: GasModel) -> None:
    net, table = model.network, model.network.terminals
    supply = model.variables("terminals.mw", len(table), price=net.terminal_price, account="gas_supply")
    model.inject(supply, net.at(table["node"]))
    # In one step alone a surplus has nowhere to go, so there a minimum is only a wish.
    price = net.shed_cost / 2 if model.steady else net.settings.unserved_cost
    below = model.variables("terminals.below_min_mw", len(table), price=price, account="gas_surplus")
    bound = np.flatnonzero(table["min_mw"])
    due = model.variables("due_mw", len(bound))
    model.rows(len(bound), 0, np.inf, (supply[bound], 1), (below[bound], 1), (due, -1))


def _bounds(net: GasNetwork, profile_values: Array, spread: Any) -> Bounds:
    """The minimum is not linear in the profile, so a mean of scenarios is bound only by the lowest of theirs."""
    min_mw = column(net.terminals, "min_mw")
    most_mw, lowest_mw = net.supply_mw(profile_values, spread), net.supply_mw(profile_values - spread)
    due_mw = np.minimum(min_mw, lowest_mw)[min_mw[:, 0] > 0]
    below_mw = np.where(min_mw > 0, np.inf, 0)
    return {"terminals.mw": (0, most_mw), "terminals.below_min_mw": (0, below_mw), "due_mw": (due_mw, due_mw)}


def _columns(net: GasNetwork, values: Arrays) -> Arrays:
    return {"terminals.below_min_mw": net.without_noise(values["terminals.below_min_mw"])}


TERMINALS = Component(_declare, _bounds, _columns)
