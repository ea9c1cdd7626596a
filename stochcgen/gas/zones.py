"""Which of a network's links the MILP's gas model keeps. The nodes that other links join are merged into zones."""

import numpy as np

from stochcgen.base.arrays import Array, column
from stochcgen.case.fuel import FuelCurves
from stochcgen.case.graphs import components
from stochcgen.gas.network import GasNetwork

_KEPT_LINKS = 6  # each adds three columns and some rows for every step and scenario, and the cuts see to the rest
_NO_FLOW_MW = 1e-6  # stands for 0 in a division


def zones_of(net: GasNetwork) -> Array:
    """Each node's zone. Zones part at the links that are the only way to some demand, and may not carry it all.

    Where only a few links have a capacity, which every pipe has, they part at all of those.
    """
    links = np.hstack([[net.pipe_from, net.pipe_to], net.ends(net.compressors), net.ends(net.valves)])
    pipe_capacity_mw = np.abs(net.flow_limits_mw()).max(axis=0)
    capacity_mw = np.vstack([pipe_capacity_mw, column(net.compressors, "max_mw"), column(net.valves, "max_mw")])
    in_first_copy = links[0] < net.points
    links = links[:, in_first_copy]  # as [end, link]
    capacity_mw = capacity_mw[in_first_copy, 0]

    kept = np.flatnonzero(np.isfinite(capacity_mw))
    if len(kept) > _KEPT_LINKS:
        loading = _bridge_loading(net, links, capacity_mw)
        fullest = np.argsort(-loading, kind="stable")[:_KEPT_LINKS]
        kept = fullest[loading[fullest] > 1]

    zone = _parts_without(net, links, kept)
    zone_count = zone.max() + 1
    return np.concatenate([zone + copy * zone_count for copy in range(net.instants)])


def _bridge_loading(net: GasNetwork, links: Array, capacity_mw: Array) -> Array:
    """For a link whose loss would split the network, the peak demand behind it over the most that it can carry."""
    curves = FuelCurves(net.case)
    peak_mw = np.zeros(net.points)
    peak_mw[: len(net.nodes)] = (net.demand_mw + net.node_request_mw(curves.exact(curves.p_max_mw))).max(axis=1)
    terminal_nodes = net.at(net.terminals["node"])

    loading = np.zeros(len(capacity_mw))
    for link in np.flatnonzero(capacity_mw < peak_mw.sum()).tolist():
        part = _parts_without(net, links, link)
        sides = part[links[:, link]]
        if sides[0] == sides[1]:
            continue
        demand_mw = np.bincount(part, peak_mw)[sides]
        has_terminal = np.isin(sides, part[terminal_nodes])
        behind_mw = demand_mw.min() if has_terminal.all() else demand_mw[~has_terminal][0]
        loading[link] = behind_mw / max(capacity_mw[link], _NO_FLOW_MW)
    return loading


def _parts_without(net: GasNetwork, links: Array, left_out: Array | int) -> Array:
    """Each node's connected part of the network, once some links are taken out."""
    starts, ends = np.delete(links, left_out, axis=1)
    return components(net.points, starts, ends)
