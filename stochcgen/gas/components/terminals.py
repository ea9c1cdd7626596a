"""Terminals.

A terminal is forced to give gas by its minimum, its nomination or its ramp. What the network cannot take of that is
`below_min_mw`, which costs as much as unserved gas.
"""

from typing import Any

import numpy as np

from stochcgen.base.arrays import Array, Arrays, column
from stochcgen.gas.choices import Bounds
from stochcgen.gas.model import Component, GasModel
from stochcgen.gas.network import GasNetwork


def _declare(model: GasModel) -> None:
    net = model.network
    table = net.terminals
    supply = model.variables("terminals.mw", len(table), price=net.terminal_price, account="gas_supply")
    model.inject(supply, net.at(table["node"]))

    # In a steady state a surplus has nowhere to go, so there a minimum gives way before any demand does.
    price = net.shed_cost / 2 if model.steady else net.settings.unserved_cost
    below = model.variables("terminals.below_min_mw", len(table), price=price, account="gas_surplus")
    # The minimum is a fixed variable, `due_mw`, because a scenario may move only bounds.
    with_minimum = np.flatnonzero(table["min_mw"])
    due = model.variables("due_mw", len(with_minimum))
    model.rows(len(with_minimum), 0, np.inf, (supply[with_minimum], 1), (below[with_minimum], 1), (due, -1))


def _bounds(net: GasNetwork, profile_values: Array, spread: Any) -> Bounds:
    """The minimum is not linear in the profile, so a mean of scenarios is bound only by the lowest of theirs."""
    min_mw = column(net.terminals, "min_mw")
    lowest_limit_mw = net.supply_mw(profile_values - spread)
    due_mw = np.minimum(min_mw, lowest_limit_mw)[min_mw[:, 0] > 0]
    return {
        "terminals.mw": (0, net.supply_mw(profile_values, spread)),
        "terminals.below_min_mw": (0, np.where(_may_be_forced(net), np.inf, 0)),
        "due_mw": (due_mw, due_mw),
    }


def _may_be_forced(net: GasNetwork) -> Array:
    table = net.terminals
    held_by_nomination = net.case.nominated[:, None] & np.isfinite(column(table, "down_max_mw"))
    return (column(table, "min_mw") > 0) | held_by_nomination | np.isfinite(column(table, "ramp_mw_per_h"))


def _columns(net: GasNetwork, values: Arrays) -> Arrays:
    return {"terminals.below_min_mw": net.without_noise(values["terminals.below_min_mw"])}


TERMINALS = Component(_declare, bounds=_bounds, columns=_columns)
