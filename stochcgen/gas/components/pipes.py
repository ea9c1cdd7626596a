"""Pipes: the Weymouth equation for the mean flow, and the linepack, of which each end supplies half."""

from functools import partial
from typing import Any

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.gas.choices import Bounds, Conditions, Restriction
from stochcgen.gas.components.pipe_outages import as_last_in_service, failing_segments
from stochcgen.gas.instants import PACKING, at_instants
from stochcgen.gas.model import Component, Envelope, ExactRows, GasModel, Outages
from stochcgen.gas.network import SMOOTHING_BAR, GasNetwork

_LEAST_END_PRESSURES_BAR = 2.0  # the sum of both ends' pressures that the smoothing allows for, at least
_MOST_SMOOTHED_FLOW = 0.01  # of the typical flow
_SQUARES_SCALE = 10  # a typical drop in the square of the pressure is that square divided by this
_ROUND_OFF = 1e-6

# In the coordinates (resistance · flow · |flow|, p_from², gain · p_to²) the Weymouth equation is the plane in which
# the second is the sum of the others. For each coordinate that can be held at a bound: a point of the plane at which
# that coordinate is 1, and the direction in which the other two then move.
_FACES = (
    (1, np.array([0, 1, 1]), np.array([1, 0, -1])),
    (2, np.array([0, 1, 1]), np.array([1, 1, 0])),
    (0, np.array([1, 1, 0]), np.array([0, 1, 1])),
)


def _declare(model: GasModel) -> None:
    net = model.network
    ends = (net.pipe_from, net.pipe_to)
    failing = failing_segments(model)
    least_mw, most_mw = net.flow_limits_mw()
    least_mw[failing] = np.minimum(least_mw[failing], 0)
    most_mw[failing] = np.maximum(most_mw[failing], 0)
    flow = model.variables("pipe_mw", len(net.pipe_from), least_mw, most_mw)
    model.carry(flow, ends)
    model.switch(flow[failing])

    from_bar = model.bar[net.pipe_from]
    to_bar = model.bar[net.pipe_to]
    if not model.steady:
        for nodes in ends:
            model.add_rate(model.balance[nodes], from_bar, -net.linepack_mwh_per_bar / 2)
            model.add_rate(model.balance[nodes], to_bar, -net.linepack_mwh_per_bar / 2)

    columns = [flow, from_bar, to_bar]
    constants = [net.gain, net.resistance, _smoothing_mw2(net)]
    model.exact["weymouth"] = ExactRows(_weymouth, columns, constants, net.typical_bar**2 / _SQUARES_SCALE)
    edges = partial(_hull_edges, net.resistance[:, 0], net.gain[:, 0])
    outages = Outages(failing, model.index["pipe_out"], at_rest=np.tile([True, False, False], (len(failing), 1)))
    model.envelopes.append(Envelope(np.stack(columns, axis=-1), edges, ends, outages))


def _weymouth(mw: Any, from_bar: Any, to_bar: Any, gain: Any, resistance: Any, smoothing_mw2: Any) -> Any:
    """m·|m| is smoothed, or an idle pipe makes the Jacobian singular."""
    return from_bar**2 - gain * to_bar**2 - resistance * mw * (mw**2 + smoothing_mw2) ** 0.5


def _smoothing_mw2(net: GasNetwork) -> Array:
    """As much smoothing as moves no pressure by more than SMOOTHING_BAR."""
    end_pressures_bar = net.p_min_bar[net.pipe_from] + net.p_min_bar[net.pipe_to]
    allowed_mw2 = 2 * SMOOTHING_BAR * np.maximum(end_pressures_bar, _LEAST_END_PRESSURES_BAR) / net.resistance
    return np.minimum(allowed_mw2, (_MOST_SMOOTHED_FLOW * net.slight_flow_mw) ** 2)


def _hull_edges(resistance: Array, gain: Array, pipe: int, lower: Array, upper: Array, along: Array) -> Array:
    """The equation's solutions form a cone, so the extreme points of their hull lie on the faces of the box."""
    square_per_coordinate = np.array([1 / resistance[pipe], 1, 1 / gain[pipe]])
    low = _signed_square(lower) / square_per_coordinate
    high = _signed_square(upper) / square_per_coordinate
    curves = []
    for held, unit_point, direction in _FACES:
        moves = direction != 0
        for face in (low, high):
            start = face[held] * unit_point
            to_low = ((low - start) * direction)[moves]
            to_high = ((high - start) * direction)[moves]
            enters_box = np.minimum(to_low, to_high).max()
            leaves_box = np.maximum(to_low, to_high).min()
            if enters_box > leaves_box + _ROUND_OFF:
                continue
            first_root = _signed_root(enters_box)
            last_root = _signed_root(leaves_box)
            distances = _signed_square(first_root + (last_root - first_root) * along)
            coordinates = start + np.outer(distances, direction)
            curves.append(_signed_root(coordinates * square_per_coordinate))
    return np.array(curves)


def _signed_square(value: Any) -> Any:
    return value * np.abs(value)


def _signed_root(square: Any) -> Any:
    return np.sign(square) * np.sqrt(np.abs(square))


def _columns(net: GasNetwork, values: Arrays) -> Arrays:
    """Put the segments together again, as the case's pipes and the joints inside them."""
    bar = np.hstack([net.initial_bar, values["bar"]])
    linepack_mwh = net.linepack_mwh_per_bar * (bar[net.pipe_from] + bar[net.pipe_to])
    linepack_mwh[net.failing_segments, 1:] += values["trapped_mwh"]
    linepack_mwh[:, 0] = net.linepack_mwh_per_bar[:, 0] * net.initial_inside_bar.sum(axis=1)
    is_out = np.zeros(values["pipe_mw"].shape, dtype=bool)
    is_out[net.failing_segments] = values["pipe_out"] > 0
    packing_mw = np.where(is_out, 0.0, _packing_mw(net, linepack_mwh))
    out_mw = values["pipe_mw"] - packing_mw / 2
    in_mw = out_mw + packing_mw

    segments = net.repeated(net.segments)
    last = np.cumsum(segments) - 1
    first = last - segments + 1
    flows = {
        "pipes.in_mw": in_mw[first],
        "pipes.out_mw": out_mw[last],
        "pipe_joints.mw": np.delete(out_mw, last, axis=0),
    }
    at_step_ends_mwh = linepack_mwh[: net.segments.sum()]
    pipe_mwh = np.add.reduceat(at_step_ends_mwh, first[: len(net.segments)])
    joint_is_out = np.delete(is_out, last, axis=0)[: len(values["pipe_joints.bar"])]
    return net.over_the_step(flows) | {"pipes.linepack_mwh": pipe_mwh[:, 1:]} | _joint_bar(net, values, joint_is_out)


def _joint_bar(net: GasNetwork, values: Arrays, is_out: Array) -> Arrays:
    """The joints of a pipe that is out keep their pressures. Their variables then mean nothing."""
    bar = as_last_in_service(values["pipe_joints.bar"], is_out, net.initial_bar[len(net.nodes) : net.points])
    columns = {"pipe_joints.bar": bar}
    if net.instants > 1:
        columns["pipe_joints.early_bar"] = np.where(is_out, bar, values["pipe_joints.early_bar"])
    return columns


def _packing_mw(net: GasNetwork, linepack_mwh: Array) -> Array:
    """The rate at which each segment gains gas at each instant. The linepack's first column is the initial one."""
    if net.instants == 1:
        return np.diff(linepack_mwh, axis=1) / net.step_hours
    end_mwh, early_mwh = np.split(linepack_mwh, 2)
    in_first_balance = np.diff(end_mwh, axis=1) / net.step_hours
    in_second_balance = np.tensordot(PACKING, [end_mwh[:, :-1], end_mwh[:, 1:], early_mwh[:, 1:]], 1) / net.step_hours
    return at_instants(np.vstack([in_first_balance, in_second_balance]))


def _bounds(net: GasNetwork, profile_values: Array, _spread: Any) -> Bounds:
    if not len(net.failing_segments):
        return {}
    least_mw, most_mw = net.flow_limits_mw() * net.segment_shares(profile_values)
    return {"pipe_mw": (least_mw, most_mw)}


def _restrict(model: GasModel, conditions: Conditions) -> Restriction:
    """The Weymouth equation and the ratings' rows imply the limits on the flows of pipes in service.

    Between two fixed pressures those limits would fix the flow at a value that the smoothed equation just misses.
    """
    if not len(failing_segments(model)):
        return Restriction(bounds={"pipe_mw": (-np.inf, np.inf)})
    is_out = model.network.segment_shares(conditions.profile_values) < 1
    most_mw = np.where(is_out, 0, np.inf)
    most_error = np.where(is_out, np.inf, 0)
    return Restriction(bounds={"pipe_mw": (-most_mw, most_mw), "weymouth": (-most_error, most_error)})


PIPES = Component(_declare, bounds=_bounds, columns=_columns, restrict=_restrict)
