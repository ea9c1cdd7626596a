"""What easing each of the gas network's limits by 1% would save, from a state and the nodal prices that go with it.

The Karush-Kuhn-Tucker conditions tie every multiplier of the network to those prices. A pipe's follows from the rise in
price along it. The value of a node's pressure follows from its pipes' and compressors' multipliers, and falls on
whichever limit holds that pressure back. Here that value is the saving for a relative rise, −p · ∂cost/∂p.
"""

from typing import NamedTuple

import numpy as np

from stochcgen.base.arrays import Array, Arrays, column, sum_at
from stochcgen.case.graphs import components
from stochcgen.gas.components.linepack import stepwise_price
from stochcgen.gas.network import Ends, GasNetwork
from stochcgen.gas.stations import EXPONENT

EASING = 0.01
_NEAR = 0.005  # of a limit, within which it binds. A dispatch backs off a little from the edge of a shortage
_LEAST_FLOW = 0.01  # of the typical flow: a pipe's multiplier is divided by its flow
_LEAST_COMPRESSION = 1e-3  # and a compressor's by 1 − ratio^−EXPONENT
_IDLE_POWER_MW = 1e-4
_SHORT_PIPE_KM = 0.2  # a shorter pipe ties its ends together, as an open valve does,
_LEVEL_BAR = 0.1  # if their pressures differ by less than this
_FLOW_EXPONENT = 2.5  # a pipe's flow goes with this power of its diameter
_LINEPACK_EXPONENT = 2


class _Links(NamedTuple):
    """Links, and the steps in which each ties the pressures at its ends together."""

    ends: Ends
    ties: Array


class _State(NamedTuple):
    """The price and the pressure at every node and joint, and whether that pressure is at a limit."""

    price: Array
    bar: Array
    at_max: Array
    at_min: Array


def network_savings(net: GasNetwork, state: Arrays, price: Array) -> tuple[Arrays, Arrays]:
    """The savings by "table.column" of the case, as [component, step]. `state` has result columns, and `price` is per
    MWh. Also gives, in the same form, a number above 0 that limits share where they save only together.
    """
    bar = np.vstack([state["gas_nodes.bar"], state["pipe_joints.bar"]])
    at_max = bar > (1 - _NEAR) * net.p_max_bar[: net.points]
    at_min = bar < (1 + _NEAR) * net.p_min_bar[: net.points]
    nodes = _State(price[: net.points], bar, at_max, at_min)
    compressor_ends = (net.at(net.case.compressors["from"]), net.at(net.case.compressors["to"]))

    diameter_saving, value_in_pipes = _of_pipes(net, state, nodes)
    power_saving, value_in_compressors = _of_compressors(net, state, nodes, compressor_ends)
    limit_savings, groups = _of_pressure_limits(
        net, state, nodes, compressor_ends, value_in_pipes + value_in_compressors
    )
    savings = {"pipes.diameter_m": diameter_saving, "compressors.power_max_mw": power_saving} | limit_savings
    return {name: np.maximum(values, 0) for name, values in savings.items()}, groups


def _of_pipes(net: GasNetwork, state: Arrays, nodes: _State) -> tuple[Array, Array]:
    """The saving of each pipe's diameter, spread evenly over the steps, and each pressure's value through the pipes."""
    count = net.segments.sum()
    start = net.pipe_from[:count]
    end = net.pipe_to[:count]
    both_ends = np.append(start, end)
    mwh_per_bar = net.linepack_mwh_per_bar[:count]
    mw = _mean_flows_mw(net, state)

    price_rise = net.step_hours * (nodes.price[end] - nodes.price[start])
    least_mw = _LEAST_FLOW * net.typical_flow_mw
    weymouth_dual = price_rise / (2 * net.resistance[:count] * np.maximum(np.abs(mw), least_mw))
    at_start = 2 * weymouth_dual * nodes.bar[start] ** 2
    at_end = -2 * weymouth_dual * net.gain[:count] * nodes.bar[end] ** 2

    # Linepack is bought in one step and sold in the next.
    mean_price = (nodes.price[start] + nodes.price[end]) / 2
    gain_per_bar = mwh_per_bar * (np.diff(mean_price, append=0) - stepwise_price(net))
    of_linepack = np.tile(gain_per_bar, (2, 1)) * nodes.bar[both_ends]
    pressure_value = sum_at(both_ends, np.vstack([at_start, at_end]) + of_linepack, net.points)

    # After the last step it is sold at the price that leaves no value to a pressure which is not at a limit.
    final_mwh = net.node_mwh_per_bar[: net.points, 0] * nodes.bar[:, -1]
    free = ~nodes.at_max[:, -1] & ~nodes.at_min[:, -1] & (final_mwh > 0)
    final_price = max(-np.median(pressure_value[free, -1] / final_mwh[free]), 0) if free.any() else 0
    pressure_value[:, -1] += final_price * final_mwh
    gain_per_bar[:, -1] += final_price * mwh_per_bar[:, 0]

    risen_bar = nodes.bar - net.initial_bar[: net.points]
    packed_bar = risen_bar[start] + risen_bar[end]
    of_segments = _FLOW_EXPONENT * price_rise * mw + _LINEPACK_EXPONENT * gain_per_bar * packed_bar
    of_pipes = np.add.reduceat(of_segments, np.cumsum(net.segments) - net.segments) if count else of_segments
    return np.broadcast_to(EASING * of_pipes.mean(axis=1, keepdims=True), of_pipes.shape), pressure_value


def _mean_flows_mw(net: GasNetwork, state: Arrays) -> Array:
    """Each segment's, from the flows at the pipes' ends and at their joints."""
    joint_counts = net.segments - 1
    after_last_joint = np.cumsum(joint_counts)
    in_mw = np.insert(state["pipe_joints.mw"], after_last_joint - joint_counts, state["pipes.in_mw"], axis=0)
    out_mw = np.insert(state["pipe_joints.mw"], after_last_joint, state["pipes.out_mw"], axis=0)
    return (in_mw + out_mw) / 2


def _of_compressors(net: GasNetwork, state: Arrays, nodes: _State, ends: Ends) -> tuple[Array, Array]:
    """The saving of each compressor's limit on power, and each pressure's value through the compressors."""
    inlet, outlet = ends
    mw = state["compressors.mw"]
    power_mw = state["compressors.power_mw"]
    price_rise = nodes.price[outlet] - nodes.price[inlet]
    rent = net.step_hours * (mw * price_rise - nodes.price[inlet] * state["compressors.fuel_mw"])
    at_full_power = power_mw >= (1 - _NEAR) * column(net.case.filled("compressors"), "power_max_mw")
    power_saving = np.where(at_full_power, EASING * rent, 0.0)

    # The rent and the fuel's cost both rise with the power, and so with the ratio.
    ratio = nodes.bar[outlet] / nodes.bar[inlet]
    ratio_cost = net.step_hours * mw * price_rise * EXPONENT / np.maximum(1 - ratio**-EXPONENT, _LEAST_COMPRESSION)
    ratio_cost = np.where(power_mw > _IDLE_POWER_MW, ratio_cost, 0.0)
    return power_saving, sum_at(np.append(inlet, outlet), np.vstack([ratio_cost, -ratio_cost]), net.points)


def _of_pressure_limits(
    net: GasNetwork, state: Arrays, nodes: _State, compressor_ends: Ends, pressure_value: Array
) -> tuple[Arrays, Arrays]:
    """The savings and the groups of the limits on pressures and on ratios.

    Nodes that open valves or short pipes tie together are a junction. Junctions that compressors at a limit on their
    ratio tie together are a group. A group's pressures move as one, so their value falls on its members at a limit.
    """
    inlet, outlet = compressor_ends
    table = net.case.filled("compressors")
    ratio = nodes.bar[outlet] / nodes.bar[inlet]
    at_ratio_max = (ratio >= (1 - _NEAR) * column(table, "ratio_max")) & (state["compressors.mw"] > 0)
    at_ratio_min = np.abs(ratio - column(table, "ratio_min")) < _NEAR
    level_links = _level_links(net, nodes.bar)
    junction = _tied_together(nodes.bar.shape, [level_links])
    group = _tied_together(nodes.bar.shape, [level_links, _Links(compressor_ends, at_ratio_max | at_ratio_min)])

    # A greater ratio lets the outlet rise or the inlet fall, unless a limit on that pressure stops it.
    junction_value = _sums(junction, pressure_value)
    value_of_rising = np.where(_sums(junction, nodes.at_max) > 0, 0.0, np.maximum(junction_value, 0))
    value_of_falling = np.where(_sums(junction, nodes.at_min) > 0, 0.0, np.maximum(-junction_value, 0))
    ratio_value = np.maximum(value_of_rising[outlet], value_of_falling[inlet])

    group_value = _sums(group, pressure_value)
    binding = np.where(group_value > 0, nodes.at_max, nodes.at_min)
    node_value = np.where(binding, group_value, 0.0) / np.maximum(_sums(group, binding), 1)
    junction_binds = _sums(junction, binding) > 0
    between_limits = at_ratio_max & junction_binds[inlet] & junction_binds[outlet]

    savings = {"compressors.ratio_max": np.where(at_ratio_max, EASING * ratio_value, 0.0)}
    groups = {"compressors.ratio_max": np.where(between_limits, group[outlet] + 1, 0)}
    for name, sign, at_limit in (("gas_nodes.p_max_bar", 1, nodes.at_max), ("gas_nodes.p_min_bar", -1, nodes.at_min)):
        saving = np.where(at_limit, EASING * sign * node_value, 0.0)
        savings[name] = saving[: len(net.nodes)]
        groups[name] = np.where(saving > 0, group + 1, 0)[: len(net.nodes)]
    return savings, groups


def _level_links(net: GasNetwork, bar: Array) -> _Links:
    """The valves and the short pipes, which tie their ends together wherever the pressures there are level."""
    is_short = np.repeat(net.case.pipes["length_km"].to_numpy() < _SHORT_PIPE_KM, net.segments)
    short = np.flatnonzero(is_short)
    start = np.append(net.at(net.case.valves["from"]), net.pipe_from[short])
    end = np.append(net.at(net.case.valves["to"]), net.pipe_to[short])
    return _Links((start, end), np.abs(bar[start] - bar[end]) < _LEVEL_BAR)


def _tied_together(shape: tuple[int, ...], all_links: list[_Links]) -> Array:
    """A number for each node and step, which is the same for the nodes that these links tie together in that step."""
    place = np.arange(shape[0] * shape[1]).reshape(shape)
    starts = np.concatenate([place[links.ends[0]][links.ties] for links in all_links])
    ends = np.concatenate([place[links.ends[1]][links.ties] for links in all_links])
    return components(place.size, starts, ends).reshape(shape)


def _sums(group: Array, values: Array) -> Array:
    """For each node and step, the sum of the values in its group."""
    return np.bincount(group.ravel(), values.ravel())[group]
