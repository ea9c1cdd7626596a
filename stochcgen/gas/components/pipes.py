"""Pipes: the Weymouth equation for the mean flow, and the linepack, of which each end supplies half."""

from functools import partial
from typing import Any

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.gas.choices import Conditions, Restriction
from stochcgen.gas.instants import PACKING, at_instants
from stochcgen.gas.model import Component, Envelope, ExactRows, GasModel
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
    least_mw, most_mw = net.flow_limits_mw()
    flow = model.variables("pipe_mw", len(net.pipe_from), least_mw, most_mw)
    model.carry(flow, ends)

    from_bar = model.bar[net.pipe_from]
    to_bar = model.bar[net.pipe_to]
    if not model.steady:
        for nodes in ends:
            _add_packing(model, model.balance[nodes], from_bar)
            _add_packing(model, model.balance[nodes], to_bar)

    columns = [flow, from_bar, to_bar]
    constants = [net.gain, net.resistance, _smoothing_mw2(net)]
    model.exact["weymouth"] = ExactRows(_weymouth, columns, constants, net.typical_bar**2 / _SQUARES_SCALE)
    edges = partial(_hull_edges, net.resistance[:, 0], net.gain[:, 0])
    model.envelopes.append(Envelope(np.stack(columns, axis=-1), edges, ends))


def _add_packing(model: GasModel, balances: Array, bar: Array) -> None:
    """Take from each balance its half of what a rise in these pressures packs into their pipes."""
    net = model.network
    count = len(bar) // net.instants
    mw_per_bar = -net.linepack_mwh_per_bar[:count] / (2 * net.step_hours)
    at_step_end = bar[:count]
    model.add_change(balances[:count], at_step_end, mw_per_bar)
    if net.instants > 1:
        start_weight, end_weight, early_weight = PACKING
        second_balances = balances[count:]
        model.add(second_balances[:, 1:], at_step_end[:, :-1], start_weight * mw_per_bar)
        model.add(second_balances, at_step_end, end_weight * mw_per_bar)
        model.add(second_balances, bar[count:], early_weight * mw_per_bar)


def _weymouth(mw: Any, from_bar: Any, to_bar: Any, gain: Any, resistance: Any, smoothing_mw2: Any) -> Any:
    """m·|m| is smoothed, or an idle pipe makes the Jacobian singular."""
    return from_bar**2 - gain * to_bar**2 - resistance * mw * (mw**2 + smoothing_mw2) ** 0.5


def _smoothing_mw2(net: GasNetwork) -> Array:
    """As much smoothing as moves no pressure by more than SMOOTHING_BAR."""
    end_pressures_bar = net.p_min_bar[net.pipe_from] + net.p_min_bar[net.pipe_to]
    allowed_mw2 = 2 * SMOOTHING_BAR * np.maximum(end_pressures_bar, _LEAST_END_PRESSURES_BAR) / net.resistance
    return np.minimum(allowed_mw2, (_MOST_SMOOTHED_FLOW * net.typical_flow_mw) ** 2)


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
    packing_mw = _packing_mw(net, linepack_mwh)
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
    return net.over_the_step(flows) | {"pipes.linepack_mwh": pipe_mwh[:, 1:]}


def _packing_mw(net: GasNetwork, linepack_mwh: Array) -> Array:
    """The rate at which each segment gains gas at each instant. The linepack's first column is the initial one."""
    if net.instants == 1:
        return np.diff(linepack_mwh, axis=1) / net.step_hours
    end_mwh, early_mwh = np.split(linepack_mwh, 2)
    in_first_balance = np.diff(end_mwh, axis=1) / net.step_hours
    in_second_balance = np.tensordot(PACKING, [end_mwh[:, :-1], end_mwh[:, 1:], early_mwh[:, 1:]], 1) / net.step_hours
    return at_instants(np.vstack([in_first_balance, in_second_balance]))


def _restrict(model: GasModel, conditions: Conditions) -> Restriction:
    """The Weymouth equation implies the limits on the flows.

    Between two fixed pressures they would fix the flow at a value that the smoothed equation just misses.
    """
    return Restriction(bounds={"pipe_mw": (-np.inf, np.inf)})


PIPES = Component(_declare, columns=_columns, restrict=_restrict)
