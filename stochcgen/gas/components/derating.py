"""Compressors' outages, which narrow the range of their ratios.

A scenario's derating is the share of the range that it has lost: 0 leaves the limit on the ratio, and 1 moves it to 1.
"""

from typing import Any, NamedTuple

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.gas.choices import Bounds, Conditions, Restriction
from stochcgen.gas.model import Component, GasModel
from stochcgen.gas.network import GasNetwork
from stochcgen.gas.stations import stations_of

_MOST_DERATING = 1 - 1e-4  # Ipopt needs some room inside the limits


class _Derated(NamedTuple):
    """The compressors that may fail and can raise the pressure, their stations, and the limit that each one moves.

    That is the station's greatest ratio, above 1, or for a backward compressor its least, below 1.
    """

    compressors: Array
    stations: Array
    ratio_limit: Array


def _derated(net: GasNetwork) -> _Derated:
    stations = stations_of(net)
    found = []
    for compressor in np.flatnonzero(net.shares["compressors"].failing).tolist():
        station = stations.of_compressor(compressor)
        is_forward = stations.forward[station] == compressor
        if is_forward and stations.ratio_max[station, 0] > 1:
            found.append((compressor, station, stations.ratio_max[station, 0]))
        elif not is_forward and stations.ratio_min[station, 0] < 1:
            found.append((compressor, station, stations.ratio_min[station, 0]))
    compressors, their_stations, limits = np.array(found).reshape(-1, 3).T
    return _Derated(compressors.astype(int), their_stations.astype(int), limits[:, None])


def _declare(model: GasModel) -> None:
    """Each scenario fixes `derating`. The transport has a copy of it, so that the Benders cuts have a term in it."""
    net = model.network
    derated = _derated(net)
    count = len(derated.compressors)
    if not count:
        return
    given = model.variables("derating", count, 0, 1, scale=1)
    derating = model.variables("derating_copy", count, -1, 2, scale=1)  # these bounds never bind
    model.columns.is_transport[derating] = True
    row_scale = net.typical_flow_mw
    model.link(model.rows(count, 0, 0, (derating, row_scale), (given, -row_scale)))

    # ratio ≤ limit − derating × (limit − 1), or ≥ for a backward compressor
    limit = derated.ratio_limit
    factor = np.sign(limit - 1) * row_scale
    ratio = model.index["ratio"][derated.stations]
    model.rows(count, -np.inf, factor * limit, (ratio, factor), (derating, factor * (limit - 1)), whole=True)
    _add_mccormick_planes(model, derated, derating)


def _add_mccormick_planes(model: GasModel, derated: _Derated, derating: Array) -> None:
    """Relax outlet ≤ inlet × (limit − derating × (limit − 1)), or its reverse, by McCormick's two planes."""
    net = model.network
    inlet_nodes = stations_of(net).ends[0][derated.stations]
    outlet_nodes = stations_of(net).ends[1][derated.stations]
    inlet = model.bar[inlet_nodes]
    outlet = model.bar[outlet_nodes]
    origin = model.columns.origin
    sign = np.sign(derated.ratio_limit - 1)
    ratio_range = np.abs(derated.ratio_limit - 1)

    def add_plane(at_derating: int, ratio: Any, at_inlet_bar: Array) -> None:
        upper = sign * (ratio * origin[inlet] - origin[outlet]) + at_derating * ratio_range * at_inlet_bar
        rows = model.rows(len(sign), -np.inf, upper, ends=(inlet_nodes, outlet_nodes))
        model.add(rows, outlet, sign)
        model.add(rows, inlet, -sign * ratio)
        model.add(rows, derating, ratio_range * at_inlet_bar)

    add_plane(0, derated.ratio_limit, net.p_min_bar[inlet_nodes])
    add_plane(1, 1, net.p_max_bar[inlet_nodes])


def _bounds(net: GasNetwork, profile_values: Array, _spread: Any) -> Bounds:
    """The derating is convex in the available share, so a mean of scenarios loses no more than its members do."""
    shares = net.shares["compressors"]
    if not shares.failing.any():
        return {}
    derated = _derated(net)
    limit = derated.ratio_limit
    rated_ratio = net.compressors["ratio_max"].to_numpy()[derated.compressors, None]
    available_ratio = 1 + (rated_ratio - 1) * shares.of(profile_values)[derated.compressors]
    derated_limit = np.where(limit > 1, available_ratio, 1 / available_ratio)
    derating = np.clip((limit - derated_limit) / (limit - 1), 0, _MOST_DERATING)
    return {"derating": (derating, derating)}


def _restrict(model: GasModel, conditions: Conditions) -> Restriction:
    """A least ratio above 1 falls with the available share too. The relaxation does without that limit."""
    net = model.network
    stations = stations_of(net)
    rated_least = net.compressors["ratio_min"].to_numpy()[stations.forward, None]
    is_relaxed = (rated_least > 1) & (stations.ratio_min <= 1)
    if not is_relaxed.any():
        return Restriction()
    share = net.repeated(net.shares["compressors"].of(conditions.profile_values))[stations.forward]
    lower = model.columns.lower[model.index["ratio"]]
    upper = model.columns.upper[model.index["ratio"]]
    at_step_end = np.isfinite(upper)
    lower = np.where(is_relaxed & at_step_end, 1 + (rated_least - 1) * share, lower)
    return Restriction(bounds={"ratio": (lower, upper)})


DERATING = Component(_declare, bounds=_bounds, restrict=_restrict)
