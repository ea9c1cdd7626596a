"""Compressors: each station's flow, pressure ratio and shaft power, and the fuel that it burns."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from stochcgen.base.arrays import Array, Arrays, column
from stochcgen.gas.choices import Bounds, Choices, Conditions, Restriction
from stochcgen.gas.components.derating import derated_share
from stochcgen.gas.hull import pressure_edges
from stochcgen.gas.instants import EARLY
from stochcgen.gas.model import NO_NODE, Component, Envelope, ExactRows, GasModel, Outages
from stochcgen.gas.network import TOLERANCE_MW, GasNetwork
from stochcgen.gas.stations import LEAST_RATIO, Stations, power_per_mw, stations_of

FLOW_OVER_POWER = 100  # a typical flow, in typical shaft powers
# What Ipopt's barrier may leave between a station's input and its need: the lesser of these.
_WASTE_MW = 5 * TOLERANCE_MW
_WASTE_OF_TYPICAL_FLOW = 2e-5
_FREE_RATIOS = (LEAST_RATIO, 1 / LEAST_RATIO)
_NO_POWER_PER_MW = 1e-12  # stands for 0 in a division


def _declare(model: GasModel) -> None:
    net = model.network
    stations = stations_of(net)
    count = len(stations.forward)
    inlet_nodes, outlet_nodes = stations.ends
    typical_power_mw = net.typical_flow_mw / FLOW_OVER_POWER

    most_forward_mw, most_backward_mw = stations.of_both(column(net.compressors, "max_mw"), np.inf)
    flow = model.variables("station_mw", count, np.where(stations.two_way, -np.inf, 0), most_forward_mw)
    ratio = model.variables("ratio", count, *_in_order(stations.ratio_limits(*stations.rated_ratios)), scale=1)
    power = model.variables(
        "power_mw",
        count,
        upper=stations.power_max_mw,
        scale=typical_power_mw,
        pooled=(inlet_nodes, stations.input_per_power),
    )
    is_electric = stations.fuel_per_power[:, 0] == 0
    model.columns.pool_node[power[is_electric]] = NO_NODE
    model.carry(flow, stations.ends)
    model.transport(power, inlet_nodes, -stations.fuel_per_power)
    _limit_backward_flow(model, most_backward_mw)

    derated = model.variables("station_derated", len(stations.failing), 0, 1, scale=1)
    model.switch(derated)
    model.switch(ratio[stations.failing])
    model.columns.lower[ratio[stations.failing]], model.columns.upper[ratio[stations.failing]] = _FREE_RATIOS

    inlet = model.bar[inlet_nodes]
    outlet = model.bar[outlet_nodes]
    constants = [stations.power_coefficient, stations.fuel_per_power, stations.two_way.astype(float)]
    model.exact["compression"] = ExactRows(_compression, [inlet, outlet, ratio], [], net.typical_bar)
    model.exact["excess_power"] = ExactRows(_excess_power, [power, flow, ratio], constants, typical_power_mw)

    _relax_at_ratio_limit(model, stations.ratio_min, sign=1)
    _relax_at_ratio_limit(model, stations.ratio_max, sign=-1)
    if net.instants > 1 and not model.steady:
        _move_ratio_evenly(model)
    columns = np.stack([flow, inlet, outlet, power], axis=-1)
    # With a check valve shut, a one-way station has no flow and no power. A two-way one may still pass gas back.
    at_rest = ~stations.two_way[stations.failing] & np.array([True, False, False, True])
    outages = Outages(stations.failing, derated, at_rest)
    model.envelopes.append(Envelope(columns, partial(_hull_edges, stations), stations.ends, outages))


def _in_order(limits: tuple[Array, Array]) -> tuple[Array, Array]:
    """Two compressors that face each other may have no ratio in common."""
    least, most = limits
    return least, np.maximum(least, most)


def _limit_backward_flow(model: GasModel, most_mw: Array) -> None:
    """A backward compressor delivers its station's flow, less the fuel."""
    stations = stations_of(model.network)
    limited = np.flatnonzero(np.isfinite(most_mw))
    flow = model.index["station_mw"][limited]
    power = model.index["power_mw"][limited]
    ends = (stations.ends[0][limited], stations.ends[1][limited])
    model.rows(len(limited), -most_mw[limited], np.inf, (flow, 1), (power, stations.fuel_per_power[limited]), ends=ends)


def _compression(inlet_bar: Any, outlet_bar: Any, ratio: Any) -> Any:
    return outlet_bar - ratio * inlet_bar


def _excess_power(power_mw: Any, mw: Any, ratio: Any, coefficient: Any, fuel_per_power: Any, two_way: Any) -> Any:
    return power_mw - mw * power_per_mw(ratio, coefficient, fuel_per_power, two_way)


def _relax_at_ratio_limit(model: GasModel, limit: Array, sign: int) -> None:
    """Add the linear rows that the least ratio implies, or with a `sign` of −1 the greatest.

    They bound the outlet's pressure by the inlet's, and a one-way station's power by its flow.
    """
    net = model.network
    stations = stations_of(net)
    inlet_nodes, outlet_nodes = stations.ends
    inlet = model.bar[inlet_nodes]
    outlet = model.bar[outlet_nodes]
    origin = model.columns.origin
    at_origin_bar = sign * (limit * origin[inlet] - origin[outlet])
    terms = (outlet, sign), (inlet, -sign * limit)
    rows = model.rows(len(limit), at_origin_bar, np.inf, *terms, ends=stations.ends, relaxing=True)

    # A check valve that shuts lets the pressures break the limit by as much as their own limits allow.
    worst_inlet_bar, worst_outlet_bar = (net.p_max_bar, net.p_min_bar)[::sign]
    beyond_bar = np.maximum(sign * (limit * worst_inlet_bar[inlet_nodes] - worst_outlet_bar[outlet_nodes]), 0)
    model.add(rows[stations.failing], model.index["station_derated"], beyond_bar[stations.failing])

    per_mw = np.maximum(stations.power_per_mw(limit), 0)
    terms = (model.index["power_mw"], sign), (model.index["station_mw"], -sign * per_mw)
    model.rows(len(limit), np.where(stations.two_way, -np.inf, 0), np.inf, *terms, ends=stations.ends, relaxing=True)


def _move_ratio_evenly(model: GasModel) -> None:
    """Within a step the ratio moves at one rate, so that the pressures at the steps' ends say how to operate it.

    It may jump as a compressor fails or comes back, and a check valve that is shut leaves it to the pipes.
    """
    net = model.network
    stations = stations_of(net)
    at_end, early = np.split(model.index["ratio"], 2)
    inlet_nodes, outlet_nodes = stations.ends
    initial_ratio = net.initial_bar[outlet_nodes] / net.initial_bar[inlet_nodes]
    initial_ratio = np.clip(initial_ratio, *stations.ratio_limits(*stations.rated_ratios))[: len(at_end)]

    # early = EARLY × the ratio at this step's end + (1 − EARLY) × the ratio at the last step's end
    known = np.where(np.arange(model.steps) == 0, (1 - EARLY) * initial_ratio, 0.0)
    rows = model.rows(len(at_end), known, known, (early, 1), (at_end, -EARLY), whole=True)
    model.add(rows[:, 1:], at_end[:, :-1], EARLY - 1)
    failing = stations.failing[stations.failing < len(at_end)]
    unevenness = model.variables("ratio_unevenness", len(failing), -np.inf, scale=1)
    model.switch(unevenness)
    model.add(rows[failing], unevenness, 1.0)
    # The limits at the steps' ends imply those at the early instants.
    model.columns.lower[early] = LEAST_RATIO
    model.columns.upper[early] = np.inf


def _hull_edges(stations: Stations, station: int, lower: Array, upper: Array, along: Array) -> Array:
    """The variables are the flow, the two pressures and the power.

    At any ratio the power is linear in the flow, so only the least flow, none, and the greatest are extreme.
    """
    power_max_mw = upper[3]
    ratio_min = stations.ratio_min[station]
    ratio_max = stations.ratio_max[station]
    curves = []
    for inlet_bar, outlet_bar in pressure_edges(lower[1:3], upper[1:3], ratio_min, ratio_max, along):
        per_mw = stations.power_per_mw(outlet_bar / inlet_bar, station)
        if power_max_mw:
            at_full_power_mw = power_max_mw / np.maximum(np.abs(per_mw), _NO_POWER_PER_MW)
        else:
            at_full_power_mw = np.where(per_mw, 0, np.inf)
        compresses_backward = per_mw.sum() < 0
        least_mw = -at_full_power_mw if compresses_backward else -np.inf
        most_mw = np.inf if compresses_backward else at_full_power_mw

        for extreme_mw in (least_mw, 0.0, most_mw):
            mw = np.clip(np.broadcast_to(extreme_mw, along.shape), lower[0], upper[0])
            power_mw = np.maximum(mw * per_mw, 0)
            curves.append(np.column_stack([mw, inlet_bar, outlet_bar, power_mw]))
            if stations.two_way[station, 0]:
                # Gas may circle through a station's two compressors, which then burn more than its flow needs.
                curves.append(np.column_stack([mw, inlet_bar, outlet_bar, np.maximum(power_mw, power_max_mw)]))
    return np.array(curves)


def _bounds(net: GasNetwork, profile_values: Array, spread: Any) -> Bounds:
    """A compressor that is derated has no limits on its ratio here. derating.py gives it those while gas flows."""
    stations = stations_of(net)
    if not len(stations.failing):
        return {}
    of_compressors = derated_share(net, profile_values, spread)
    free_ratios = np.reshape(_FREE_RATIOS, (2, 1, 1))
    least, most = _in_order(stations.ratio_limits(*np.where(of_compressors > 0, free_ratios, stations.rated_ratios)))
    derated = np.minimum(stations.of_both(of_compressors, 0.0).sum(axis=0), 1)
    bounds: Bounds = {"station_derated": (0, derated[stations.failing]), "ratio": (least, most)}
    if net.instants > 1:
        count = len(derated) // 2
        is_uneven = derated[:count] > 0
        is_uneven[:, 1:] |= derated[:count, :-1] > 0
        least[count:] = np.where(is_uneven, least[count:], LEAST_RATIO)
        most[count:] = np.where(is_uneven, most[count:], np.inf)
        most_unevenness = np.where(is_uneven, np.inf, 0)[stations.failing[stations.failing < count]]
        bounds["ratio_unevenness"] = (-most_unevenness, most_unevenness)
    return bounds


def _restrict(model: GasModel, conditions: Conditions) -> Restriction:
    """A station that can regulate takes max(0, its need), as two lower bounds that the fuel's cost makes tight.

    So does one that is derated, as its ratio may fall below 1. A steady state only gives the horizon its start, so
    in it no compressor fails.
    """
    net = model.network
    stations = stations_of(net)
    bounds: Bounds = {}
    regulates = stations.regulates
    if model.steady:
        bounds["ratio"] = _in_order(stations.ratio_limits(*stations.rated_ratios))
    else:
        regulates = regulates | (net.link_shares("compressors", conditions.profile_values)[stations.forward] < 1)
    mode = conditions.choices.station_mode
    bounds["power_mw"] = (np.where(regulates, 0, -np.inf), np.where(mode < 0, 0, stations.power_max_mw))
    bounds["excess_power"] = (0, np.where(regulates & (mode <= 0), np.inf, 0))
    return Restriction(bounds=bounds)


def _fix_wasteful_modes(model: GasModel, values: Arrays, choices: Choices) -> Choices | None:
    """Where gas is worth nothing, a station may burn more than it needs. Hold it to the mode that it is in."""
    stations = stations_of(model.network)
    needed_mw = stations.needed_mw(values)
    wasted_mw = (values["power_mw"] - np.maximum(needed_mw, 0)) * stations.input_per_power
    wasteful = wasted_mw > min(_WASTE_MW, _WASTE_OF_TYPICAL_FLOW * model.network.typical_flow_mw)
    if not wasteful.any():
        return None
    present_mode = np.where(needed_mw > 0, 1, -1)
    return replace(choices, station_mode=np.where(wasteful, present_mode, choices.station_mode))


def _columns(net: GasNetwork, values: Arrays) -> Arrays:
    """Give each station's flow, power and fuel to whichever of its compressors the gas passes through."""
    stations = stations_of(net)
    mw = values["station_mw"]
    power_mw = np.maximum(stations.needed_mw(values), 0)
    fuel_mw = power_mw * stations.fuel_per_power
    flows_backward = stations.two_way & (mw < 0)
    paired = stations.two_way[:, 0]

    def by_compressor(if_forward: Array, if_backward: Array) -> Array:
        table = np.zeros((len(net.compressors), mw.shape[1]))
        table[stations.forward] = np.where(flows_backward, 0.0, if_forward)
        table[stations.backward[paired]] = np.where(flows_backward, if_backward, 0.0)[paired]
        return table

    return net.over_the_step(
        {
            "compressors.mw": by_compressor(mw, -mw - fuel_mw),
            "compressors.power_mw": by_compressor(power_mw, power_mw),
            "compressors.fuel_mw": by_compressor(fuel_mw, fuel_mw),
        }
    )


COMPRESSORS = Component(_declare, bounds=_bounds, columns=_columns, restrict=_restrict, revise=_fix_wasteful_modes)
