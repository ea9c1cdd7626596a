"""Demand other than for power."""

from typing import Any

import numpy as np

from stochcgen.arrays import Array, Arrays
from stochcgen.gas.model import Bounds, Component, GasModel
from stochcgen.gas.network import GasNetwork


def _declare(model: GasModel) -> None:
    nodes, price = np.arange(len(model.network.nodes)), model.network.settings.unserved_cost
    model.inject(model.variables("demand_mw", len(nodes), pooled=(nodes, 1.0)), nodes, -1.0)
    name = "gas_nodes.unserved_mw"
    model.inject(model.variables(name, len(nodes), price=price, account="unserved_gas", pooled=(nodes, 1.0)), nodes)


def _bounds(net: GasNetwork, profile_values: Array, _spread: Any) -> Bounds:
    mw = net.other_demand_mw(profile_values)
    return {"demand_mw": (mw, mw), "gas_nodes.unserved_mw": (0, mw)}


def _columns(net: GasNetwork, values: Arrays) -> Arrays:
    return {"gas_nodes.unserved_mw": net.without_noise(values["gas_nodes.unserved_mw"])}


LOADS = Component(_declare, _bounds, _columns)
