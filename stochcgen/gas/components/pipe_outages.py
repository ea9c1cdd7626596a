"""Pipes that fail. One that is out is shut at both ends, and each of its segments keeps its gas.

The model's pressures are those of the nodes, so a segment that can fail holds

    linepack = (MWh per bar) · (p_from + p_to) + trapped.

An outage moves only bounds. In service, `trapped_mwh` is 0. Out of service it is free, while the segment's flow and
the rate at which it packs gas are 0, and its Weymouth equation lapses.
"""

from typing import Any

import numpy as np

from stochcgen.base.arrays import Array, Arrays, sum_at
from stochcgen.gas.choices import Bounds, Conditions, Restriction
from stochcgen.gas.components.linepack import stepwise_price
from stochcgen.gas.components.nodes import SLACKS
from stochcgen.gas.model import Component, GasModel
from stochcgen.gas.network import GasNetwork

_MOST_PACKING = 2  # of a segment's range of linepack in a step. Neither of the fine grid's balances counts more


def failing_segments(model: GasModel) -> Array:
    """A steady state only gives the horizon its start, so in it no pipe fails."""
    return model.network.failing_segments[: 0 if model.steady else None]


def _declare(model: GasModel) -> None:
    net = model.network
    segments = failing_segments(model)
    ends = (net.pipe_from[segments], net.pipe_to[segments])
    range_mwh = _linepack_range_mwh(net)[segments]
    at_step_end = ends[0][:, None] < net.points
    trapped = model.variables(
        "trapped_mwh",
        len(segments),
        -range_mwh,
        range_mwh,
        price=at_step_end * stepwise_price(net) / net.step_hours,
        account="linepack",
        origin=_initial_trapped_mwh(net)[segments],
        pooled=(ends[0], 1.0),
    )
    most_packing_mw = _MOST_PACKING * range_mwh / net.step_hours
    packing = model.variables("packing_mw", len(segments), -most_packing_mw, most_packing_mw)
    is_out = model.variables("pipe_out", len(segments), 0, 1, scale=1)
    for columns in (trapped, packing, is_out):
        model.switch(columns)
    if not len(segments):
        return

    packing_rows = model.rows(len(segments), 0, 0, (packing, -1), ends=ends)
    model.add_rate(packing_rows, trapped, 1.0)
    for nodes in ends:
        model.add_rate(packing_rows, model.bar[nodes], net.linepack_mwh_per_bar[segments])
        model.add_rate(model.balance[nodes], trapped, -1 / 2)


def _initial_trapped_mwh(net: GasNetwork) -> Array:
    at_nodes_bar = net.initial_bar[net.pipe_from] + net.initial_bar[net.pipe_to]
    return net.linepack_mwh_per_bar * (net.initial_inside_bar.sum(axis=1, keepdims=True) - at_nodes_bar)


def _linepack_range_mwh(net: GasNetwork) -> Array:
    """How far apart the least and the most lie that each segment can hold."""
    initial_bar = net.initial_inside_bar.sum(axis=1, keepdims=True)
    least_bar = np.fmin(net.p_min_bar[net.pipe_from] + net.p_min_bar[net.pipe_to], initial_bar)
    most_bar = np.fmax(net.p_max_bar[net.pipe_from] + net.p_max_bar[net.pipe_to], initial_bar)
    return net.linepack_mwh_per_bar * (most_bar - least_bar)


def _bounds(net: GasNetwork, profile_values: Array, _spread: Any) -> Bounds:
    """They are linear in the share, so the mean of some scenarios' states keeps to those of their mean."""
    segments = net.failing_segments
    if not len(segments):
        return {}
    share = net.segment_shares(profile_values)[segments]
    range_mwh = _linepack_range_mwh(net)[segments]
    most_trapped_mwh = (1 - share) * range_mwh
    most_packing_mw = share * _MOST_PACKING * range_mwh / net.step_hours
    return {
        "trapped_mwh": (-most_trapped_mwh, most_trapped_mwh),
        "packing_mw": (-most_packing_mw, most_packing_mw),
        "pipe_out": (1 - share, 1 - share),
    }


def open_pipe_counts(net: GasNetwork, profile_values: Array) -> Array:
    """How many segments in service end at each node, as [node, step]."""
    share = net.segment_shares(profile_values)
    return sum_at(np.append(net.pipe_from, net.pipe_to), np.vstack([share, share]), net.node_count)


def _restrict(model: GasModel, conditions: Conditions) -> Restriction:
    """The limits on pressure imply the declared bounds, which would leave Ipopt no room where both bind.

    A node that an outage leaves without a pipe may have no choice in its balance, and so no limit to its price. Its
    slacks are opened to give it one.
    """
    net = model.network
    if model.steady:
        return Restriction()
    shares = net.segment_shares(conditions.profile_values)
    is_out = shares[net.failing_segments] < 1
    most_trapped_mwh = np.where(is_out, np.inf, 0)
    most_packing_mw = np.where(is_out, 0, np.inf)
    bounds: Bounds = {
        "trapped_mwh": (-most_trapped_mwh, most_trapped_mwh),
        "packing_mw": (-most_packing_mw, most_packing_mw),
    }

    link_shares = np.vstack([shares, net.link_shares("valves", conditions.profile_values)])
    link_ends = np.hstack([[net.pipe_from, net.pipe_to], net.ends(net.valves)])
    lost_links = sum_at(link_ends.ravel(), 1 - np.vstack([link_shares, link_shares]), net.node_count)
    if lost_links.any() and not conditions.elastic:
        is_cut_off = (lost_links > 0) & (open_pipe_counts(net, conditions.profile_values) == 0)
        bounds |= dict.fromkeys(SLACKS, (0, np.where(is_cut_off, np.inf, 0)))
    return Restriction(bounds=bounds)


def _reduced_costs(model: GasModel, duals: Arrays) -> Arrays:
    """Losing a pipe lets its nodes' pressures break its Weymouth equation, as far as their limits allow."""
    net = model.network
    most_error_bar2 = np.maximum(net.p_max_bar[net.pipe_from] ** 2, net.gain * net.p_max_bar[net.pipe_to] ** 2)
    return {"pipe_out": -(np.abs(duals["weymouth"]) * most_error_bar2)[net.failing_segments]}


def _variables(net: GasNetwork, columns: Arrays) -> Arrays:
    """The result has only each pipe's whole linepack, so all that is trapped is put in its first segment."""
    trapped_mwh = np.zeros((len(net.pipe_from), columns["pipes.linepack_mwh"].shape[1]))
    if len(net.failing_segments):
        bar = np.vstack([columns["gas_nodes.bar"], columns["pipe_joints.bar"]])
        count = net.segments.sum()
        by_pressure_mwh = net.linepack_mwh_per_bar[:count] * (bar[net.pipe_from[:count]] + bar[net.pipe_to[:count]])
        first = np.cumsum(net.segments) - net.segments
        trapped_mwh[first] = columns["pipes.linepack_mwh"] - np.add.reduceat(by_pressure_mwh, first)
    return {"trapped_mwh": trapped_mwh[net.failing_segments]}


def as_last_in_service(values: Array, is_out: Array, initial: Array) -> Array:
    """These values, as [row, step], but where a row is out, that of its last step in service, or its `initial` one."""
    steps = np.arange(1, values.shape[1] + 1)
    last_in_service = np.maximum.accumulate(np.where(is_out, 0, steps), axis=1)
    return np.take_along_axis(np.hstack([initial, values]), last_in_service, axis=1)


def shut_ends_bar(net: GasNetwork, node_bar: Array, profile_values: Array) -> list[tuple[float, ...] | None]:
    """Each pipe's `initial_shut_bar` for a case that goes on after the steps of these pressures."""
    is_out = net.shares["pipes"].of(profile_values)[:, : node_bar.shape[1]] < 1
    last = np.cumsum(net.segments) - 1
    first = last - net.segments + 1
    from_bar = as_last_in_service(node_bar[net.pipe_from[first]], is_out, net.initial_inside_bar[first, :1])
    to_bar = as_last_in_service(node_bar[net.pipe_to[last]], is_out, net.initial_inside_bar[last, 1:])
    ends_bar = np.column_stack([from_bar[:, -1], to_bar[:, -1]]).tolist()
    return [tuple(bar) if is_shut else None for bar, is_shut in zip(ends_bar, is_out[:, -1], strict=True)]


PIPE_OUTAGES = Component(
    _declare, bounds=_bounds, restrict=_restrict, variables=_variables, reduced_costs=_reduced_costs
)
