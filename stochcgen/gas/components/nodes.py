"""Pressures, the linepack that they stand for, and the slack that gives every request a cost."""

import numpy as np

from stochcgen.gas.instants import EARLY, FREE_OVERSHOOT_BAR, OVERSHOOT
from stochcgen.gas.model import Component, GasModel

_PRESSURES = ("gas_nodes.bar", "pipe_joints.bar", "gas_nodes.early_bar", "pipe_joints.early_bar")
SLACKS = {"conjured_mw": 1.0, "vented_mw": -1.0}  # no part of the model: a state that needs either is not a real one


def _declare(model: GasModel) -> None:
    net, everywhere = model.network, np.arange(model.network.node_count)
    origin = 0 * net.p_min_bar if model.steady else net.initial_bar
    spot_price = (
        net.spot_price.mean() + 0 * net.spot_price if net.settings.linepack_valuation == "net" else net.spot_price
    )
    per_mwh = np.diff(spot_price, append=0) / net.step_hours * (not model.steady)
    blocks = np.split(everywhere, [len(net.nodes), net.points, net.points + len(net.nodes)])
    for name, at in zip(_PRESSURES[: 2 * net.instants], blocks, strict=False):
        mwh, at_the_end = net.node_mwh_per_bar[at], name.endswith(".bar")
        columns = model.variables(
            name,
            len(at),
            net.p_min_bar[at],
            net.p_max_bar[at],
            price=mwh * per_mwh * at_the_end,
            account="linepack" * at_the_end,
            origin=origin[at],
            scale=net.typical_bar,
            pooled=(at, mwh),
        )
        model.facts["transport"][columns[mwh[:, 0] > 0]] = not model.steady
    if len(net.pipe_from) and not model.steady:
        least_gain = (net.settings.final_linepack_share - 1) * net.initial_linepack_mwh
        model.rows(1, least_gain, np.inf, (model.bar[: net.points, -1:], net.node_mwh_per_bar[: net.points]), steps=1)
    if net.instants > 1 and not model.steady:
        _limit_overshoot(model)
    for name, sign in SLACKS.items():
        slack = model.variables(name, net.node_count, price=2 * net.escape_cost, pooled=(everywhere, 1.0))
        model.inject(slack, everywhere, sign)


def _limit_overshoot(model: GasModel) -> None:
    net, own = model.network, np.flatnonzero(model.network.node_mwh_per_bar[: len(model.network.nodes)])
    late, early, scale = model.bar[own], model.bar[own + net.points], net.typical_flow_mw / net.typical_bar
    sides = np.array([net.p_min_bar - FREE_OVERSHOOT_BAR, net.p_max_bar + FREE_OVERSHOOT_BAR]) - net.initial_bar
    terms = (early, scale * (1 + OVERSHOOT)), (late, -scale * OVERSHOOT * EARLY)
    rows = model.rows(len(own), scale * sides[0, own], scale * sides[1, own], *terms, whole=True)
    model.add(rows[:, 1:], late[:, :-1], -scale * OVERSHOOT * (1 - EARLY))


NODES = Component(_declare)
