"""Which of a network's pipes the MILP's gas model keeps. The nodes that other links join are merged into zones."""

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.case.fuel import FuelCurves
from stochcgen.case.graphs import components
from stochcgen.gas.network import GasNetwork

_KEPT_PIPES = 6  # each adds three columns and some rows for every step and scenario, and the cuts see to the rest
_NO_FLOW_MW = 1e-6  # stands for 0 in a division


def zones_of(net: GasNetwork) -> Array:
    """Each node's zone. Zones part at the pipes that are the only way to some demand, and may not carry it all.

    In a network of a few pipes they part at every pipe.
    """
    links = np.hstack([[net.pipe_from, net.pipe_to], net.ends(net.compressors), net.ends(net.valves)])
    links = links[:, links[0] < net.points]  # those of the first copy, as [end, link], with the pipes first

    kept = np.arange(net.segments.sum())
    if len(kept) > _KEPT_PIPES:
        loading = _bridge_loading(net, links)
        fullest = np.argsort(-loading, kind="stable")[:_KEPT_PIPES]
        kept = fullest[loading[fullest] > 1]

    zone = _parts_without(net, links, kept)
    zone_count = zone.max() + 1
    return np.concatenate([zone + copy * zone_count for copy in range(net.instants)])


def _bridge_loading(net: GasNetwork, links: Array) -> Array:
    """For a pipe whose loss would split the network, the peak demand behind it over the most that it can carry."""
    capacity_mw = np.abs(net.flow_limits_mw()).max(axis=0)[: net.segments.sum(), 0]
    curves = FuelCurves(net.case)
    peak_mw = np.zeros(net.points)
    peak_mw[: len(net.nodes)] = (net.demand_mw + net.node_request_mw(curves.exact(curves.p_max_mw))).max(axis=1)
    terminal_nodes = net.at(net.terminals["node"])

    loading = np.zeros(len(capacity_mw))
    for pipe in np.flatnonzero(capacity_mw < peak_mw.sum()).tolist():
        part = _parts_without(net, links, pipe)
        sides = part[links[:, pipe]]
        if sides[0] == sides[1]:
            continue
        demand_mw = np.bincount(part, peak_mw)[sides]
        has_terminal = np.isin(sides, part[terminal_nodes])
        behind_mw = demand_mw.min() if has_terminal.all() else demand_mw[~has_terminal][0]
        loading[pipe] = behind_mw / max(capacity_mw[pipe], _NO_FLOW_MW)
    return loading


def _parts_without(net: GasNetwork, links: Array, pipes: Array | int) -> Array:
    """Each node's connected part of the network, once these pipes are taken out."""
    starts, ends = np.delete(links, pipes, axis=1)
    return components(net.points, starts, ends)
