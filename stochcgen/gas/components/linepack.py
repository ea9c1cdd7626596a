"""The gas that the pipes hold: each connected network's soft end condition, and the cost of ending below its start."""

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.case.stores import in_last_step, missed_mwh
from stochcgen.gas.model import Component, GasModel
from stochcgen.gas.network import GasNetwork


def stepwise_price(net: GasNetwork) -> Array:
    """What a MWh in the pipes at the end of each step adds to the cost.

    Under Qadrdan's valuation, linepack is credited at one step's spot price and charged at the next one's.
    """
    if net.settings.linepack_valuation == "stepwise":
        return np.diff(net.spot_price, append=0)
    return np.zeros(net.steps)


def _declare(model: GasModel) -> None:
    net = model.network
    if model.steady or not len(net.pipe_from):
        return
    upper = in_last_step(np.where(net.initial_linepack_mwh > 0, np.inf, 0), net.steps)
    price = net.settings.end_penalty / net.step_hours
    miss = model.variables("linepack_miss_mwh", net.network_count, upper=upper, price=price, account="end_shortfall")
    rows = _require_final_gain(model, target_mwh(net) - net.initial_linepack_mwh)
    model.add(rows, miss[:, -1:], 1.0)
    model.link(rows)  # so the cuts price the final linepack, and the great penalty stays out of them
    if net.settings.linepack_valuation == "net":
        _declare_drawing(model, miss)


def _declare_drawing(model: GasModel, miss: Array) -> None:
    """What a network ends below its reference pays the mean spot price.

    What was drawn before step 1 is that variable's origin, so it is not paid for again.
    """
    net = model.network
    to_reference_mwh = net.reference_linepack_mwh - net.initial_linepack_mwh
    drawn_before_mwh = np.maximum(to_reference_mwh, 0)
    upper = model.columns.upper[miss]
    # Where the target is the reference, what is drawn is the miss. A second row on the linepack would be degenerate.
    is_the_miss = net.settings.final_linepack_share == 1
    drawn = model.variables(
        "linepack_drawn_mwh",
        net.network_count,
        lower=-upper if is_the_miss else 0.0,
        upper=upper,
        price=max(net.spot_price.mean(), 0) / net.step_hours,
        account="linepack",
        origin=in_last_step(drawn_before_mwh, net.steps),
    )
    if is_the_miss:
        terms = (miss[:, -1:], 1), (drawn[:, -1:], -1)
        model.rows(len(drawn), drawn_before_mwh, drawn_before_mwh, *terms, steps=1, used=upper[:, -1:] > 0)
    else:
        rows = _require_final_gain(model, to_reference_mwh - drawn_before_mwh)
        model.add(rows, drawn[:, -1:], 1.0)
        model.link(rows)


def target_mwh(net: GasNetwork) -> Array:
    """The least linepack with which each connected network should end."""
    return net.settings.final_linepack_share * net.reference_linepack_mwh


def _require_final_gain(model: GasModel, least_mwh: Array) -> Array:
    """A row for each network, on what its linepack gains over the horizon."""
    net = model.network
    has_pipes = net.initial_linepack_mwh > 0
    rows = model.rows(net.network_count, least_mwh, np.inf, steps=1, used=has_pipes)
    model.add(rows[net.network_of_point], model.bar[: net.points, -1:], net.node_mwh_per_bar[: net.points])
    failing = net.failing_segments[net.failing_segments < net.segments.sum()]  # those of the first copy
    trapped = model.index["trapped_mwh"][: len(failing)]
    model.add(rows[net.network_of_pipe[net.pipe_of_segment[failing]]], trapped[:, -1:], 1.0)
    return rows


def _variables(net: GasNetwork, columns: Arrays) -> Arrays:
    final_mwh = net.by_network(columns["pipes.linepack_mwh"][:, -1:])
    return {
        "linepack_miss_mwh": in_last_step(missed_mwh(target_mwh(net), final_mwh), net.steps),
        "linepack_drawn_mwh": in_last_step(np.maximum(net.reference_linepack_mwh - final_mwh, 0), net.steps),
    }


def end_shortfall_mwh(net: GasNetwork, columns: Arrays) -> float:
    """What all the networks' linepack ends below its targets."""
    return float(_variables(net, columns)["linepack_miss_mwh"].sum())


LINEPACK = Component(_declare, variables=_variables)
