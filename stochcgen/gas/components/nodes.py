"""Pressures, and the slacks of the nodes' balances."""

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.gas.components.linepack import stepwise_price
from stochcgen.gas.model import Component, GasModel

# Each slack's sign in its balance. They give every request a cost, but a state that needs either is not a real one.
SLACKS = {"supply_slack_mw": 1.0, "demand_slack_mw": -1.0}


def _declare(model: GasModel) -> None:
    net = model.network
    nodes = np.arange(len(net.nodes))
    joints = np.arange(len(net.nodes), net.points)
    _declare_pressures(model, "gas_nodes.bar", nodes)
    _declare_pressures(model, "pipe_joints.bar", joints)
    if net.instants > 1:
        _declare_pressures(model, "gas_nodes.early_bar", net.points + nodes)
        _declare_pressures(model, "pipe_joints.early_bar", net.points + joints)

    everywhere = np.arange(net.node_count)
    for name, sign in SLACKS.items():
        slack = model.variables(name, net.node_count, price=2 * net.slack_penalty, pooled=(everywhere, 1.0))
        model.inject(slack, everywhere, sign)


def _declare_pressures(model: GasModel, name: str, nodes: Array) -> None:
    """A pressure stands for linepack, which has a price at the end of a step. A zone pools its nodes' linepack."""
    net = model.network
    mwh_per_bar = net.node_mwh_per_bar[nodes]
    at_step_end = name.endswith(".bar")
    price_per_mwh = stepwise_price(net) / net.step_hours if at_step_end and not model.steady else 0.0
    columns = model.variables(
        name,
        len(nodes),
        net.p_min_bar[nodes],
        net.p_max_bar[nodes],
        price=mwh_per_bar * price_per_mwh,
        account="linepack" if at_step_end else "",
        origin=0.0 if model.steady else net.initial_bar[nodes],
        scale=net.typical_bar,
        pooled=(nodes, mwh_per_bar),
    )
    if not model.steady:
        has_pipes = mwh_per_bar[:, 0] > 0
        model.columns.is_transport[columns[has_pipes]] = True


NODES = Component(_declare)
