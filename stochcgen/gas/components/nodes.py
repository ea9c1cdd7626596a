"""Pressures, and the slacks of the nodes' balances, which give every request a cost."""

import numpy as np

from stochcgen.gas.components.linepack import stepwise_price
from stochcgen.gas.model import Component, GasModel

_PRESSURES = ("gas_nodes.bar", "pipe_joints.bar", "gas_nodes.early_bar", "pipe_joints.early_bar")
SLACKS = {
    "supply_slack_mw": 1.0,
    "demand_slack_mw": -1.0,
}  # no part of the model: a state that needs either is not a real one


def _declare(model: GasModel) -> None:
    net = model.network
    everywhere = np.arange(net.node_count)
    origin = np.zeros(net.p_min_bar.shape) if model.steady else net.initial_bar
    price_per_mwh = 0.0 if model.steady else stepwise_price(net) / net.step_hours
    blocks = np.split(everywhere, [len(net.nodes), net.points, net.points + len(net.nodes)])
    for name, nodes in zip(_PRESSURES[: 2 * net.instants], blocks, strict=False):
        mwh_per_bar = net.node_mwh_per_bar[nodes]
        at_step_end = name.endswith(".bar")
        columns = model.variables(
            name,
            len(nodes),
            net.p_min_bar[nodes],
            net.p_max_bar[nodes],
            price=mwh_per_bar * price_per_mwh if at_step_end else 0.0,
            account="linepack" if at_step_end else "",
            origin=origin[nodes],
            scale=net.typical_bar,
            pooled=(nodes, mwh_per_bar),
        )
        model.facts["transport"][columns[mwh_per_bar[:, 0] > 0]] = not model.steady
    for name, sign in SLACKS.items():
        slack = model.variables(name, net.node_count, price=2 * net.slack_penalty, pooled=(everywhere, 1.0))
        model.inject(slack, everywhere, sign)


NODES = Component(_declare)
