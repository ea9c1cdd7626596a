"""Valves and regulators. Gas passes one only towards the lower pressure.

Left to choose for itself over many steps, Ipopt takes hundreds of iterations. So a steady state chooses each valve's
direction, the horizon is solved with those fixed, and the multipliers then say where another is worth trying.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from stochcgen.base.arrays import Array, Arrays, column
from stochcgen.case.graphs import components
from stochcgen.gas.choices import Bounds, Choices, Conditions, Restriction
from stochcgen.gas.hull import pressure_edges
from stochcgen.gas.model import Component, Envelope, ExactRows, GasModel
from stochcgen.gas.network import SMOOTHING_BAR, TOLERANCE_BAR, TOLERANCE_MW, GasNetwork

# The penalty on gas that flows uphill, for each bar and in costs of shedding. A steady state takes one for each penalty
# level in turn, as a low one first lets the flows turn round.
_STEADY_PENALTIES = (1e-4, 1e-2, 1.0, 30.0)
_LAST_LEVEL = len(_STEADY_PENALTIES) - 1
_HORIZON_PENALTY = 100

_DROPS_IN_TYPICAL_BAR = 10  # a typical pressure, in typical drops over a valve
_TYPICAL_UPHILL_BAR = 0.1
_ANY_RATIO = (1e-9, 1e9)
_ROUND_OFF_BAR = 1e-9
_WORTH_TURNING = 0.02  # of what a typical flow is worth at the valve
_LEVEL_BAR = 10 * TOLERANCE_BAR  # pressures that differ by less are level


def _declare(model: GasModel) -> None:
    """The rows `downhill` hold the drop in pressure, or in a steady state the flow times the drop.

    Their slack, `uphill`, lets gas flow the wrong way at a penalty, so that every choice of directions has a solution.
    """
    net = model.network
    count = len(net.valves)
    ends = net.ends(net.valves)
    flow = model.variables("valves.mw", count, *_flow_limits_mw(net))
    model.carry(flow, ends)
    model.switch(flow[net.repeated(net.shares["valves"].failing)])

    inlet = model.bar[ends[0]]
    outlet = model.bar[ends[1]]
    typical_drop_bar = net.typical_bar / _DROPS_IN_TYPICAL_BAR
    if model.steady:
        scale = typical_drop_bar * net.typical_flow_mw
        uphill = model.variables("uphill", count, scale=scale)
        model.exact["downhill"] = ExactRows(_flow_times_drop, [flow, inlet, outlet, uphill], [], scale)
    else:
        uphill = model.variables("uphill", count, scale=_TYPICAL_UPHILL_BAR)
        model.exact["downhill"] = ExactRows(_drop, [inlet, outlet, uphill], [], typical_drop_bar)
    model.envelopes.append(Envelope(np.stack([flow, inlet, outlet], axis=-1), _hull_edges, ends))


def _flow_limits_mw(net: GasNetwork) -> tuple[Array, Array]:
    most_mw = column(net.valves, "max_mw")
    return np.where(column(net.valves, "one_way"), 0, -most_mw), most_mw


def _bounds(net: GasNetwork, profile_values: Array, _spread: Any) -> Bounds:
    """A valve that is out is shut, which its envelope allows already."""
    if not net.shares["valves"].failing.any():
        return {}
    share = net.link_shares("valves", profile_values)
    least_mw, most_mw = np.where(share > 0, _flow_limits_mw(net), 0) * share
    return {"valves.mw": (least_mw, most_mw)}


def in_service(model: GasModel, profile_values: Array) -> Array:
    """As [valve, step]. A steady state only gives the horizon its start, so in it no valve fails."""
    if model.steady:
        return np.ones((len(model.network.valves), 1), dtype=bool)
    return model.network.link_shares("valves", profile_values) > 0


def _flow_times_drop(mw: Any, inlet_bar: Any, outlet_bar: Any, uphill: Any) -> Any:
    return mw * (inlet_bar - outlet_bar) + uphill


def _drop(inlet_bar: Any, outlet_bar: Any, uphill_bar: Any) -> Any:
    return inlet_bar - outlet_bar + uphill_bar


def _hull_edges(_valve: int, lower: Array, upper: Array, along: Array) -> Array:
    """The variables are the flow and the two pressures. The flow lies between 0 and its limit downhill."""
    least_ratio, greatest_ratio = _ANY_RATIO
    curves = []
    for inlet_bar, outlet_bar in pressure_edges(lower[1:], upper[1:], least_ratio, greatest_ratio, along):
        drop_bar = (inlet_bar - outlet_bar).mean()
        least_mw = lower[0] if drop_bar <= _ROUND_OFF_BAR else 0.0
        most_mw = upper[0] if drop_bar >= -_ROUND_OFF_BAR else 0.0
        for mw in np.clip([least_mw, most_mw], lower[0], upper[0]):
            curves.append(np.column_stack([np.full(along.shape, mw), inlet_bar, outlet_bar]))
    return np.array(curves)


def _restrict(model: GasModel, conditions: Conditions) -> Restriction:
    if model.steady:
        return _restrict_steady_state(model.network, conditions.choices)
    return _restrict_horizon(model.network, conditions.choices.valve_direction)


def _restrict_steady_state(net: GasNetwork, choices: Choices) -> Restriction:
    """Gas may flow either way through any valve that has not been shut."""
    least_mw, most_mw = np.where(choices.valve_direction != 0, _flow_limits_mw(net), 0)
    return Restriction(
        bounds={"valves.mw": (least_mw, most_mw), "downhill": (0, np.inf)},
        prices={"uphill": _STEADY_PENALTIES[choices.penalty_level] * net.shed_cost},
    )


def _restrict_horizon(net: GasNetwork, direction: Array) -> Restriction:
    """The flow, the drop and the slack all take the sign of the direction."""
    lower = np.where(direction < 0, -np.inf, 0)
    upper = np.where(direction > 0, np.inf, 0)
    least_mw, most_mw = np.clip([lower, upper], *_flow_limits_mw(net))
    least_drop_bar = np.where(direction > 0, -SMOOTHING_BAR, -np.inf)
    most_drop_bar = np.where(direction < 0, SMOOTHING_BAR, np.inf)
    return Restriction(
        bounds={
            "valves.mw": (least_mw, most_mw),
            "uphill": (lower, upper),
            "downhill": (least_drop_bar, most_drop_bar),
        },
        prices={"uphill": _HORIZON_PENALTY * net.shed_cost * net.typical_flow_mw * direction},
    )


def _drop_bar(net: GasNetwork, values: Arrays) -> Array:
    inlet, outlet = net.ends(net.valves)
    return values["bar"][inlet] - values["bar"][outlet]


def _stop_uphill_flow(model: GasModel, values: Arrays, choices: Choices) -> Choices | None:
    """Where gas flows uphill, raise a steady state's penalty, or turn the horizon's valve. In the end, shut it."""
    direction = choices.valve_direction
    if model.steady:
        mw = values["valves.mw"]
        sign = np.where(np.abs(mw) > TOLERANCE_MW, np.sign(mw), 0)
    else:
        sign = direction
    uphill = sign * _drop_bar(model.network, values) < -TOLERANCE_BAR
    if not uphill.any():
        return None

    if choices.penalty_level == _LAST_LEVEL:
        return replace(choices, valve_direction=np.where(uphill, 0, direction))
    if not model.steady:
        direction = np.where(uphill, -direction, direction)
    return replace(choices, valve_direction=direction, penalty_level=choices.penalty_level + 1)


def feasible_directions(net: GasNetwork, values: Arrays) -> Array:
    """The directions under which this state is feasible: that of the flow, or without any that of the drop."""
    mw = values["valves.mw"]
    drop_bar = _drop_bar(net, values) + TOLERANCE_BAR * column(net.valves, "one_way")
    forward = np.where(np.abs(mw) > TOLERANCE_MW, mw >= 0, drop_bar >= 0)
    return np.where(forward, 1, -1)


def worth_turning(net: GasNetwork, values: Arrays, direction: Array, price: Array, price_of_drop: Array) -> Array:
    """Where gas would rather flow back, or the pressure behind the valve would rather rise above that before it."""
    inlet, outlet = (nodes % net.points for nodes in net.ends(net.valves))
    gas_price = np.maximum(np.maximum(np.abs(price[inlet]), np.abs(price[outlet])), net.top_price)
    least_gain = _WORTH_TURNING * gas_price
    pressure_would_turn = np.abs(price_of_drop) > least_gain * net.typical_flow_mw

    is_idle = np.abs(values["valves.mw"]) < TOLERANCE_MW
    dearer_upstream = direction * (price[inlet] - price[outlet]) > least_gain
    may_flow_back = (column(net.valves, "one_way") == 0) | (direction <= 0)
    # Without a source downstream, only pressures that are level could turn, and a negative price means nothing.
    has_source = _has_source_without_valves(net)[:, None]
    source_downstream = np.where(direction > 0, has_source[outlet], has_source[inlet])
    is_level = (np.abs(_drop_bar(net, values)) < _LEVEL_BAR) & (np.minimum(price[inlet], price[outlet]) >= 0)
    flow_would_turn = is_idle & dearer_upstream & may_flow_back & (source_downstream | is_level)
    return flow_would_turn | pressure_would_turn


def _has_source_without_valves(net: GasNetwork) -> Array:
    """Whether pipes and compressors alone join each node to a terminal or a store."""
    starts, ends = np.hstack([[net.pipe_from, net.pipe_to], net.ends(net.compressors)])
    part = components(net.node_count, starts, ends)
    source_nodes = np.append(net.at(net.terminals["node"]), net.at(net.stores["node"]))
    return np.isin(part, part[source_nodes])


def _columns(net: GasNetwork, values: Arrays) -> Arrays:
    return net.over_the_step({"valves.mw": values["valves.mw"]})


VALVES = Component(_declare, bounds=_bounds, columns=_columns, restrict=_restrict, revise=_stop_uphill_flow)
