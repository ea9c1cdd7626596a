"""Demand other than for power. A load with a cost of its own is interruptible, and the rest is firm."""

from typing import Any

import numpy as np

from stochcgen.base.arrays import Array, Arrays, column
from stochcgen.case.profiles import at_gas_nodes, unserved_without_mw
from stochcgen.gas.model import Bounds, Component, GasModel
from stochcgen.gas.network import GasNetwork


def _declare(model: GasModel) -> None:
    net = model.network
    nodes, price, loads = (
        np.arange(len(net.nodes)),
        net.settings.unserved_cost,
        net.case.gas_loads[net.case.interruptible],
    )
    model.inject(model.variables("demand_mw", len(nodes), pooled=(nodes, 1.0)), nodes, -1.0)
    name = "gas_nodes.unserved_mw"  # as a variable, only the firm part
    model.inject(model.variables(name, len(nodes), price=price, account="unserved_gas", pooled=(nodes, 1.0)), nodes)
    if len(loads):
        cut = model.variables(
            "interrupted_mw", len(loads), price=column(loads, "unserved_cost"), account="unserved_gas"
        )
        model.inject(cut, net.at(loads["node"]))


def _bounds(net: GasNetwork, profile_values: Array, _spread: Any) -> Bounds:
    mw = firm_mw = net.other_demand_mw(profile_values)
    found: Bounds = {"demand_mw": (mw, mw)}
    if (chosen := net.case.interruptible).any():
        each_mw = net.gas_load_mw(profile_values) * chosen[:, None]
        firm_mw, found["interrupted_mw"] = np.maximum(mw - at_gas_nodes(net.case, each_mw), 0), (0, each_mw[chosen])
    return found | {"gas_nodes.unserved_mw": (0, firm_mw)}


def _columns(net: GasNetwork, values: Arrays) -> Arrays:
    firm_mw = net.without_noise(values["gas_nodes.unserved_mw"])
    if not (chosen := net.case.interruptible).any():
        return {"gas_nodes.unserved_mw": firm_mw}
    each_mw = np.zeros((len(chosen), net.steps))
    each_mw[chosen] = net.without_noise(values["interrupted_mw"])
    return {"gas_nodes.unserved_mw": firm_mw + at_gas_nodes(net.case, each_mw), "interruptions.mw": each_mw[chosen]}


def _variables(net: GasNetwork, columns: Arrays) -> Arrays:
    if not net.case.interruptible.any():
        return {}
    at_general_cost_mw = unserved_without_mw(net.case, columns, net.case.interruptible)
    return {"gas_nodes.unserved_mw": at_general_cost_mw, "interrupted_mw": columns["interruptions.mw"]}


LOADS = Component(_declare, _bounds, _columns, variables=_variables)
