"""Pipes: the mean flow drops the square of the pressure, and each end gives half of what the pipe packs."""

from functools import partial
from typing import Any

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.gas.instants import PACKING, at_instants
from stochcgen.gas.model import Component, Envelope, ExactRows, GasModel
from stochcgen.gas.network import SMOOTHING_BAR, GasNetwork


def _declare(model: GasModel) -> None:
    net, ends = model.network, (model.network.pipe_from, model.network.pipe_to)
    flow = model.variables("pipe_mw", len(net.pipe_from), *net.flow_limits_mw())
    model.carry(flow, ends)
    columns = [flow, *(model.bar[nodes] for nodes in ends)]
    for nodes in () if model.steady else ends:
        for bar in columns[1:]:
            _pack(model, model.balance[nodes], bar)
    least_sum = np.maximum(net.p_min_bar[ends[0]] + net.p_min_bar[ends[1]], 2.0)
    smoothing = np.minimum(2 * SMOOTHING_BAR * least_sum / net.resistance, (0.01 * net.typical_flow_mw) ** 2)
    model.exact["drop"] = ExactRows(_law, columns, [net.gain, net.resistance, smoothing], net.typical_bar**2 / 10)
    model.envelopes.append(
        Envelope(np.stack(columns, axis=-1), partial(_edges, net.resistance[:, 0], net.gain[:, 0]), ends)
    )


def _pack(model: GasModel, balances: Array, bar: Array) -> None:
    """Take from each balance its half of what these pressures pack into their pipes."""
    net, count = model.network, len(bar) // model.network.instants
    mw_per_bar = -net.linepack_mwh_per_bar[:count] / (2 * net.step_hours)
    model.add_change(balances[:count], bar[:count], mw_per_bar)
    if net.instants > 1:
        model.add(balances[count:, 1:], bar[:count, :-1], PACKING[0] * mw_per_bar)
        model.add(balances[count:], bar[:count], PACKING[1] * mw_per_bar)
        model.add(balances[count:], bar[count:], PACKING[2] * mw_per_bar)


def _law(mw: Any, sending: Any, receiving: Any, gain: Any, resistance: Any, smoothing: Any) -> Any:
    """m·|m| is smoothed, or an idle pipe makes the Jacobian singular. A pressure moves SMOOTHING_BAR at most."""
    return sending**2 - gain * receiving**2 - resistance * mw * (mw**2 + smoothing) ** 0.5


def _edges(resistance: Array, gain: Array, pipe: int, lower: Array, upper: Array, along: Array) -> Array:
    """The law is a cone, so its extreme points lie on the faces of the box. There each square moves linearly."""
    per_square, curves = np.array([1 / resistance[pipe], 1, 1 / gain[pipe]]), []
    low, high = (side * np.abs(side) / per_square for side in (lower, upper))
    for fixed, moving in ((1, [1, 0, -1]), (2, [1, 1, 0]), (0, [0, 1, 1])):
        for side in (low, high):
            start, way = side[fixed] * np.array([1, 1, 0] if fixed == 0 else [0, 1, 1]), np.array(moving)
            first, last = np.sort([((bound - start) * way)[way != 0] for bound in (low, high)], axis=0)
            if first.max() <= last.min() + 1e-6:
                begin, end = _root(first.max()), _root(last.min())
                steps = begin + (end - begin) * along
                curves.append(_root((start + np.outer(steps * np.abs(steps), way)) * per_square))
    return np.array(curves)


def _root(square: Any) -> Any:
    return np.sign(square) * np.sqrt(np.abs(square))


def _columns(net: GasNetwork, values: Arrays) -> Arrays:
    """Put the segments together again, as the case's pipes and the joints inside them."""
    pressures, segments = np.hstack([net.initial_bar, values["bar"]]), net.repeated(net.segments)
    linepack = net.linepack_mwh_per_bar * (pressures[net.pipe_from] + pressures[net.pipe_to])
    late, *early = np.split(linepack, net.instants)
    packing, last = np.diff(late, axis=1) / net.step_hours, np.cumsum(segments) - 1
    for mwh in early:
        swing = np.tensordot(PACKING, [late[:, :-1], late[:, 1:], mwh[:, 1:]], 1) / net.step_hours
        packing = at_instants(np.vstack([packing, swing]))
    first, out_mw = last - segments + 1, values["pipe_mw"] - packing / 2
    flows = {"pipes.in_mw": (out_mw + packing)[first], "pipes.out_mw": out_mw[last]}
    flows["pipe_joints.mw"] = np.delete(out_mw, last, axis=0)
    return net.over_the_step(flows) | {"pipes.linepack_mwh": np.add.reduceat(late, first[: len(net.segments)])[:, 1:]}


def _restrict(model: GasModel, choices: Arrays) -> Any:
    return {"pipe_mw": (-np.inf, np.inf)}, {}  # the law implies the limits, and Ipopt is quicker without them


PIPES = Component(_declare, columns=_columns, restrict=_restrict)
