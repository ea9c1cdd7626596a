"""Compressors' outages. With the share s of it left, a limit r > 1 on a compressor's ratio falls to 1 + s · (r − 1).

Gas still passes one that is out. While one is derated or out its check valve may shut, so those limits hold only while
gas flows. They are variables that each scenario fixes, as a scenario may move only bounds.
"""

from typing import Any, NamedTuple

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.gas.choices import Bounds, Choices, Conditions, Restriction
from stochcgen.gas.complementarity import declare_excess, penalised, without_leaks
from stochcgen.gas.model import Component, ExactRows, GasModel, WhileFlowing
from stochcgen.gas.network import PEAK_OVER_TYPICAL_FLOW, Ends, GasNetwork
from stochcgen.gas.stations import stations_of

_CHECK_VALVE = "check_valve"
_ROUND_OFF = 1e-12  # of a mean of shares


class _Failing(NamedTuple):
    """The compressors that can fail, their own ends, their stations, and the sign that their flow has there."""

    compressors: Array
    ends: Ends
    stations: Array
    sign: Array


def _failing(net: GasNetwork) -> _Failing:
    compressors = np.flatnonzero(net.repeated(net.shares["compressors"].failing))
    inlet, outlet = net.ends(net.compressors)
    return _Failing(
        compressors, (inlet[compressors], outlet[compressors]), *stations_of(net).of_compressors(compressors)
    )


def derated_share(net: GasNetwork, profile_values: Array, spread: Any) -> Array:
    """1 where a compressor is derated or out, and otherwise 0. A mean of scenarios has the mean of those, or more."""
    shares = net.shares["compressors"]
    lost = 1 - shares.of(profile_values)
    is_mean = shares.of(np.broadcast_to(spread, profile_values.shape), 0.0) > 0
    outages = net.case.outages
    in_part = outages.index[(outages["table"] == "compressors") & outages["share"].between(0, 1, "neither")]
    fails_only_wholly = ~net.case.compressors.index.isin(in_part)[:, None]
    return net.repeated(np.where(is_mean & fails_only_wholly, lost, lost > _ROUND_OFF))


def _ratio_limits(net: GasNetwork, share: Any) -> Array:
    """The least and the greatest ratio of every compressor, when it is left with this share."""
    rated = stations_of(net).rated_ratios
    return np.asarray(np.minimum(rated, 1 + (rated - 1) * share))


def _declare(model: GasModel) -> None:
    net = model.network
    failing = _failing(net)
    count = len(failing.compressors)
    if model.steady or not count:
        return
    when_out = _ratio_limits(net, 0.0)[:, failing.compressors]
    when_sound = _ratio_limits(net, 1.0)[:, failing.compressors]
    floor = model.variables("ratio_floor", count, when_out[0], when_sound[0], scale=1)
    ceiling = model.variables("ratio_ceiling", count, when_out[1], when_sound[1], scale=1)
    model.switch(floor)
    model.switch(ceiling)

    flow = model.index["station_mw"][failing.stations]
    inlet = model.bar[failing.ends[0]]
    outlet = model.bar[failing.ends[1]]
    excess = declare_excess(model, _CHECK_VALVE, flow, failing.sign)
    model.exact["above_floor"] = ExactRows(_above_floor, [inlet, outlet, floor, excess], [], net.typical_bar)
    model.exact["below_ceiling"] = ExactRows(_below_ceiling, [inlet, outlet, ceiling, excess], [], net.typical_bar)
    columns = np.stack([inlet, outlet, floor, ceiling], axis=-1)
    model.while_flowing.append(WhileFlowing(flow, failing.sign, columns, _mccormick_planes, failing.ends))


def _above_floor(inlet_bar: Any, outlet_bar: Any, floor: Any, excess_bar: Any) -> Any:
    return outlet_bar - floor * inlet_bar + excess_bar


def _below_ceiling(inlet_bar: Any, outlet_bar: Any, ceiling: Any, excess_bar: Any) -> Any:
    return ceiling * inlet_bar - outlet_bar + excess_bar


def _mccormick_planes(lower: Array, upper: Array) -> tuple[Array, Array]:
    """Relax floor · inlet ≤ outlet ≤ ceiling · inlet, by McCormick's two planes for each product."""
    least_inlet_bar, _, least_floor, least_ceiling = np.moveaxis(lower, -1, 0)
    most_inlet_bar, _, most_floor, most_ceiling = np.moveaxis(upper, -1, 0)
    zero = np.zeros(least_floor.shape)
    factors = []
    limits = []
    for floor, inlet_bar in ((least_floor, least_inlet_bar), (most_floor, most_inlet_bar)):
        factors.append(np.dstack([floor, zero - 1, inlet_bar, zero]))
        limits.append(floor * inlet_bar)
    for ceiling, inlet_bar in ((most_ceiling, least_inlet_bar), (least_ceiling, most_inlet_bar)):
        factors.append(np.dstack([-ceiling, zero + 1, zero, -inlet_bar]))
        limits.append(-ceiling * inlet_bar)
    return np.stack(factors, axis=2), np.dstack(limits)


def _bounds(net: GasNetwork, profile_values: Array, _spread: Any) -> Bounds:
    """They are linear in the share, so a mean of scenarios has the mean of its members' limits."""
    is_failing = net.repeated(net.shares["compressors"].failing)
    if not is_failing.any():
        return {}
    floor, ceiling = _ratio_limits(net, net.link_shares("compressors", profile_values))[:, is_failing]
    return {"ratio_floor": (floor, floor), "ratio_ceiling": (ceiling, ceiling)}


def _restrict(model: GasModel, conditions: Conditions) -> Restriction:
    """While a compressor is sound, the bounds on its station's ratio stand for these rows."""
    if "ratio_floor" not in model.index:
        return Restriction()
    net = model.network
    is_derated = net.link_shares("compressors", conditions.profile_values)[_failing(net).compressors] < 1
    restriction = penalised(net, _CHECK_VALVE, conditions.choices, is_derated)
    rows = dict.fromkeys(("above_floor", "below_ceiling"), (np.where(is_derated, 0, -np.inf), np.inf))
    return Restriction(restriction.bounds | rows, restriction.prices)


def _shut_check_valves(model: GasModel, values: Arrays, choices: Choices) -> Choices | None:
    if "ratio_floor" not in values:
        return None
    failing = _failing(model.network)
    inlet_bar = values["bar"][failing.ends[0]]
    outlet_bar = values["bar"][failing.ends[1]]
    above_floor_bar = _above_floor(inlet_bar, outlet_bar, values["ratio_floor"], 0)
    below_ceiling_bar = _below_ceiling(inlet_bar, outlet_bar, values["ratio_ceiling"], 0)
    excess_bar = np.minimum(-np.minimum(above_floor_bar, below_ceiling_bar), values[f"{_CHECK_VALVE}_excess_bar"])
    mw = failing.sign * values["station_mw"][failing.stations]
    return without_leaks(model.network, _CHECK_VALVE, choices, mw, excess_bar)


def _reduced_costs(model: GasModel, duals: Arrays) -> Arrays:
    """No multiplier shows what more lift is worth behind a shut check valve. It is taken to bring any flow at all."""
    if "ratio_ceiling" not in model.index:
        return {}
    net = model.network
    inlet, outlet = _failing(net).ends
    price = duals["balance"]
    gain_per_mw = np.maximum(price[outlet % net.points] - price[inlet % net.points], 0)
    ceiling = model.index["ratio_ceiling"]
    lift = model.columns.upper[ceiling] - model.columns.lower[ceiling]
    gain = gain_per_mw * PEAK_OVER_TYPICAL_FLOW * net.typical_flow_mw
    return {"ratio_ceiling": -np.divide(gain, lift, out=np.zeros(lift.shape), where=lift > 0)}


DERATING = Component(
    _declare, bounds=_bounds, restrict=_restrict, revise=_shut_check_valves, reduced_costs=_reduced_costs
)
