"""What easing each of the gas network's limits by 1% would save, from a state and the nodal prices that go with it.

The conditions for an optimum tie every multiplier of the network to those prices. A pipe's follows from the rise in
price along it. What a bar is worth at a node follows from its pipes', and falls on whichever limit holds it back.
"""

import numpy as np

from stochcgen.base.arrays import Array, Arrays, column, sum_at
from stochcgen.case.graphs import components
from stochcgen.gas.components.linepack import stepwise_price
from stochcgen.gas.network import GasNetwork

EASING = 0.01
_NEAR = 0.005  # of a limit. A dispatch backs off a little from the edge of a shortage


def network_savings(net: GasNetwork, state: Arrays, price: Array) -> tuple[Arrays, Arrays]:
    """By "table.column" of the case, as [component, step]. `state` has result columns, and `price` is per MWh.

    Also gives, in the same form, a number above 0 that limits share where they save only together.
    """
    price, bar = price[: net.points], np.vstack([state["gas_nodes.bar"], state["pipe_joints.bar"]])
    found, pull = _of_pipes(net, state, price, bar)
    table, (inlet, outlet) = (
        net.case.filled("compressors"),
        (net.at(net.case.compressors[end]) for end in ("from", "to")),
    )
    ratio, mw, power_mw = bar[outlet] / bar[inlet], state["compressors.mw"], state["compressors.power_mw"]
    rent = net.step_hours * (mw * (price[outlet] - price[inlet]) - price[inlet] * state["compressors.fuel_mw"])
    flat_out = power_mw >= (1 - _NEAR) * column(table, "power_max_mw")
    found["compressors.power_max_mw"] = EASING * flat_out * rent
    # The rent and the fuel's cost both rise with the power, and so with the ratio.
    per_ratio = (
        net.step_hours * mw * (price[outlet] - price[inlet]) * (0.3 / 1.3) / np.maximum(1 - ratio ** (-0.3 / 1.3), 1e-3)
    )
    per_ratio *= power_mw > 1e-4
    pull += sum_at(np.append(inlet, outlet), np.vstack([per_ratio, -per_ratio]), net.points)
    at_most = (ratio >= (1 - _NEAR) * column(table, "ratio_max")) & (mw > 0)
    tied = at_most | (np.abs(ratio - column(table, "ratio_min")) < _NEAR)
    found["compressors.ratio_max"], pull, group, ratio_group = _held_back(
        net, bar, pull, (inlet, outlet), tied, at_most
    )
    groups = {"compressors.ratio_max": ratio_group}
    for name, sign, limit in (("p_max_bar", 1, net.p_max_bar), ("p_min_bar", -1, net.p_min_bar)):
        binds = sign * (bar - limit[: net.points]) > -_NEAR * limit[: net.points]
        found[f"gas_nodes.{name}"] = (EASING * sign * pull * binds)[: len(net.nodes)]
        groups[f"gas_nodes.{name}"] = (group * binds * (sign * pull > 0))[: len(net.nodes)]
    return {name: np.maximum(values, 0) for name, values in found.items()}, groups


def _of_pipes(net: GasNetwork, state: Arrays, price: Array, bar: Array) -> tuple[Arrays, Array]:
    """Also gives what a rise in each pressure, in proportion, would save through the pipes."""
    count, first = net.segments.sum(), np.cumsum(net.segments) - net.segments
    start, end, drop, gain = (one[:count] for one in (net.pipe_from, net.pipe_to, net.resistance, net.gain))
    mwh, hours, inner = net.linepack_mwh_per_bar[:count], net.step_hours, state["pipe_joints.mw"]
    joints = first - np.arange(len(first))
    mw = (
        np.insert(inner, joints, state["pipes.in_mw"], 0)
        + np.insert(inner, joints + net.segments - 1, state["pipes.out_mw"], 0)
    ) / 2
    rise = hours * (price[end] - price[start])
    per_square = rise / (2 * drop * np.maximum(np.abs(mw), 0.01 * net.typical_flow_mw))
    # Linepack is bought in one step and sold in the next. After the last, it is worth what its free pressures say.
    carried = mwh * (np.diff((price[start] + price[end]) / 2, append=0) - stepwise_price(net))
    ends, each = np.append(start, end), np.tile(mwh, (2, 1))
    squares = np.vstack([2 * per_square * bar[start] ** 2, -2 * per_square * gain * bar[end] ** 2])
    pull = sum_at(ends, squares + np.tile(carried, (2, 1)) * bar[ends], net.points)
    held = sum_at(ends, each, net.points)[:, 0] * bar[:, -1]
    free = (bar[:, -1:] > (1 + _NEAR) * net.p_min_bar[: net.points]) & (
        bar[:, -1:] < (1 - _NEAR) * net.p_max_bar[: net.points]
    )
    left = max(-np.median(pull[free, -1] / held[free]), 0) if (free := free[:, 0] & (held > 0)).any() else 0
    pull[:, -1], carried[:, -1] = pull[:, -1] + left * held, carried[:, -1] + left * mwh[:, 0]
    packed = (bar - net.initial_bar[: net.points])[start] + (bar - net.initial_bar[: net.points])[end]
    wider = 2.5 * rise * mw + 2 * carried * packed  # flow goes with the diameter to the power 2.5, and linepack to 2
    total = np.add.reduceat(wider, first) if count else wider
    return {"pipes.diameter_m": EASING * total.mean(axis=1, keepdims=True) + 0 * total}, pull


def _held_back(
    net: GasNetwork, bar: Array, pull: Array, ends: tuple[Array, Array], tied: Array, at_most: Array
) -> tuple[Array, Array, Array, Array]:
    """Nodes that open valves, stubs or ratios at a limit tie together move as one. Gives each compressor's saving, and
    moves each such group's pull to its members that are at a limit. Also gives each node's group, and that of
    each compressor that is at its greatest ratio between two such members.
    """
    valves, count = [net.at(net.case.valves[end]) for end in ("from", "to")], net.segments.sum()
    short = np.repeat(net.case.pipes["length_km"].to_numpy() < 0.2, net.segments)
    start, end = (
        np.concatenate(parts)
        for parts in zip(valves, (net.pipe_from[:count][short], net.pipe_to[:count][short]), strict=True)
    )
    level, steps = np.abs(bar[start] - bar[end]) < 0.1, np.arange(bar.shape[1])

    def groups(*links: tuple[Array, Array, Array]) -> Array:
        pairs = np.hstack(
            [[(a[:, None] * len(steps) + steps)[on], (b[:, None] * len(steps) + steps)[on]] for a, b, on in links]
        )
        return components(bar.size, *pairs).reshape(bar.shape)

    def sums(group: Array, values: Array) -> Array:
        return np.bincount(group.ravel(), values.ravel())[group]

    top, bottom = bar > (1 - _NEAR) * net.p_max_bar[: net.points], bar < (1 + _NEAR) * net.p_min_bar[: net.points]
    near, whole = groups((start, end, level)), groups((start, end, level), (*ends, tied))
    stuck = [
        np.where(way * sums(near, pull) > 0, sums(near, limit) > 0, True) for way, limit in ((1, top), (-1, bottom))
    ]
    lift = np.maximum(sums(near, pull) * ~stuck[0], 0)[ends[1]], np.maximum(-sums(near, pull) * ~stuck[1], 0)[ends[0]]
    total = sums(whole, pull)
    binding = np.where(total > 0, top, bottom)
    inlet, outlet = ends
    at_limit = sums(near, binding) > 0
    ratio_group = (whole[outlet] + 1) * (at_most & at_limit[inlet] & at_limit[outlet])
    node_pull = total * binding / np.maximum(sums(whole, binding), 1)
    return EASING * at_most * np.maximum(*lift), node_pull, whole + 1, ratio_group
