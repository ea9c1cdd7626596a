"""Pressures, the linepack that they stand for, and the slack that gives every request a cost."""

import numpy as np

from stochcgen.gas.model import Component, GasModel

SLACKS = {"conjured_mw": 1.0, "vented_mw": -1.0}  # no part of the model: a state that needs either is not a real one


def _declare(model: GasModel) -> None:
    net, everywhere = model.network, np.arange(model.network.node_count)
    origin = 0 * net.p_min_bar if model.steady else net.initial_bar
    per_mwh = np.diff(net.spot_price, append=0) / net.step_hours * (not model.steady)
    for table, at in zip(("gas_nodes", "pipe_joints"), np.split(everywhere, [len(net.nodes)]), strict=True):
        mwh = net.node_mwh_per_bar[at]
        model.variables(
            f"{table}.bar",
            len(at),
            net.p_min_bar[at],
            net.p_max_bar[at],
            price=mwh * per_mwh,
            account="linepack",
            origin=origin[at],
            scale=net.typical_bar,
            pooled=(at, mwh),
        )
    if len(net.pipe_from) and not model.steady:
        least_gain = (net.settings.final_linepack_share - 1) * net.initial_linepack_mwh
        model.rows(1, least_gain, np.inf, (model.bar[:, -1:], net.node_mwh_per_bar), steps=1)
    for name, sign in SLACKS.items():
        slack = model.variables(name, net.node_count, price=2 * net.escape_cost, pooled=(everywhere, 1.0))
        model.inject(slack, everywhere, sign)


NODES = Component(_declare)
