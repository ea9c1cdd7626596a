"""Compressors' outages, which narrow the range of their ratios."""

from typing import Any

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.gas.components.compressors import stations_of
from stochcgen.gas.model import Bounds, Component, GasModel
from stochcgen.gas.network import GasNetwork

_ROOM = 1e-4  # of the range, as Ipopt needs some inside the limits


def _failing(net: GasNetwork) -> tuple[Array, Array, Array]:
    """Each compressor that may fail and can lift, its station, and the limit on that station's ratio which it moves."""
    stations, found = stations_of(net), []
    for row in np.flatnonzero(net.shares["compressors"].failing):
        ahead = row in stations.forward
        station = int(np.flatnonzero((stations.forward if ahead else stations.backward) == row)[0])
        limit = (stations.ratio_max if ahead else stations.ratio_min)[station, 0]
        found += [(row, station, limit)] if (limit > 1 if ahead else limit < 1) else []
    rows, own, limits = np.array(found).reshape(-1, 3).T
    return rows.astype(int), own.astype(int), limits[:, None]


def _declare(model: GasModel) -> None:
    """`out` is the part of the range that a scenario has lost. Its twin `lift_lost` carries that into the cuts."""
    net, (rows, own, limit) = model.network, _failing(model.network)
    if not len(rows):
        return
    out, lost = (
        model.variables("out", len(rows), 0, 1, scale=1),
        model.variables("lift_lost", len(rows), -1, 2, scale=1),
    )
    model.facts["transport"][lost], flow, way = 1, net.typical_flow_mw, np.sign(limit - 1)
    model.link(model.rows(len(rows), 0, 0, (lost, flow), (out, -flow)))
    terms = (model.index["ratio"][own], way * flow), (lost, way * flow * (limit - 1))
    model.rows(len(rows), -np.inf, way * flow * limit, *terms, whole=True)
    # McCormick's two planes, for outlet ≤ inlet × (limit − lost × (limit − 1)), or the reverse.
    ends = stations_of(net).ends[0][own], stations_of(net).ends[1][own]
    (inlet, outlet), reach = (model.bar[nodes] for nodes in ends), np.abs(limit - 1)
    start, end = model.facts["origin"][inlet], model.facts["origin"][outlet]
    for ratio, bar, more in ((limit, net.p_min_bar[ends[0]], 0), (1, net.p_max_bar[ends[0]], 1)):
        side = way * (ratio * start - end) + more * reach * bar
        model.rows(len(rows), -np.inf, side, (outlet, way), (inlet, -way * ratio), (lost, reach * bar), ends=ends)


def _bounds(net: GasNetwork, profile_values: Array, _spread: Any) -> Bounds:
    """What is lost is convex in the share, so a mean of scenarios loses no more than its members do."""
    if not net.shares["compressors"].failing.any():
        return {}
    (rows, _, limit), share = _failing(net), net.shares["compressors"].of(profile_values)
    ratio = 1 + (net.compressors["ratio_max"].to_numpy()[rows, None] - 1) * share[rows]
    out = np.clip((limit - np.where(limit > 1, ratio, 1 / ratio)) / (limit - 1), 0, 1 - _ROOM)
    return {"out": (out, out)}


def _restrict(model: GasModel, choices: dict[str, Array]) -> Any:
    """A least ratio above 1 falls with the share too. The relaxation does without it."""
    net, stations = model.network, stations_of(model.network)
    least = net.compressors["ratio_min"].to_numpy()[stations.forward, None]
    if not (raised := (least > 1) & (stations.ratio_min <= 1)).any():
        return {}, {}
    share = net.repeated(net.shares["compressors"].of(choices["profile_values"]))[stations.forward]
    lower, upper = (model.facts[side][model.index["ratio"]] for side in ("lower", "upper"))
    return {"ratio": (np.where(raised & np.isfinite(upper), 1 + (least - 1) * share, lower), upper)}, {}


DERATING = Component(_declare, _bounds, restrict=_restrict)
