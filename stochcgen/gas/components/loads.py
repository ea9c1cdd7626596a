"""Demand other than for power. A load with a cost of its own is interruptible, and the rest is firm."""

from typing import Any

import numpy as np

from stochcgen.base.arrays import Array, Arrays, column
from stochcgen.case.profiles import at_gas_nodes, unserved_without_mw
from stochcgen.gas.choices import Bounds
from stochcgen.gas.model import Component, GasModel
from stochcgen.gas.network import GasNetwork


def _declare(model: GasModel) -> None:
    """The variable `gas_nodes.unserved_mw` is only the firm part of the result column with that name."""
    net = model.network
    nodes = np.arange(len(net.nodes))
    demand = model.variables("demand_mw", len(nodes), pooled=(nodes, 1.0))
    model.inject(demand, nodes, -1.0)
    unserved = model.variables(
        "gas_nodes.unserved_mw",
        len(nodes),
        price=net.settings.unserved_cost,
        account="unserved_gas",
        pooled=(nodes, 1.0),
    )
    model.inject(unserved, nodes)

    loads = net.case.gas_loads[net.case.interruptible]
    if len(loads):
        price = column(loads, "unserved_cost")
        interrupted = model.variables("interrupted_mw", len(loads), price=price, account="unserved_gas")
        model.inject(interrupted, net.at(loads["node"]))


def _bounds(net: GasNetwork, profile_values: Array, _spread: Any) -> Bounds:
    demand_mw = net.other_demand_mw(profile_values)
    bounds: Bounds = {"demand_mw": (demand_mw, demand_mw), "gas_nodes.unserved_mw": (0, demand_mw)}
    interruptible = net.case.interruptible
    if interruptible.any():
        interruptible_mw = np.where(interruptible[:, None], net.gas_load_mw(profile_values), 0.0)
        firm_mw = np.maximum(demand_mw - at_gas_nodes(net.case, interruptible_mw), 0)
        bounds["gas_nodes.unserved_mw"] = (0, firm_mw)
        bounds["interrupted_mw"] = (0, interruptible_mw[interruptible])
    return bounds


def _columns(net: GasNetwork, values: Arrays) -> Arrays:
    firm_mw = net.without_noise(values["gas_nodes.unserved_mw"])
    interruptible = net.case.interruptible
    if not interruptible.any():
        return {"gas_nodes.unserved_mw": firm_mw}
    interrupted_mw = np.zeros((len(interruptible), net.steps))
    interrupted_mw[interruptible] = net.without_noise(values["interrupted_mw"])
    return {
        "gas_nodes.unserved_mw": firm_mw + at_gas_nodes(net.case, interrupted_mw),
        "interruptions.mw": interrupted_mw[interruptible],
    }


def _variables(net: GasNetwork, columns: Arrays) -> Arrays:
    if not net.case.interruptible.any():
        return {}
    firm_mw = unserved_without_mw(net.case, columns, net.case.interruptible)
    return {"gas_nodes.unserved_mw": firm_mw, "interrupted_mw": columns["interruptions.mw"]}


LOADS = Component(_declare, bounds=_bounds, columns=_columns, variables=_variables)
