"""Which of a network's links the MILP's gas model keeps. The others are merged into zones."""

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.case.fuel import FuelCurves
from stochcgen.case.graphs import components
from stochcgen.gas.network import GasNetwork

_KEPT_PIPES = 6  # each adds three columns and some rows a step and scenario, and cuts see to the rest


def zones_of(net: GasNetwork) -> Array:
    """Each node's zone. Zones part at the pipes that are the only way to some demand, and may not carry it all.

    In a network of a few pipes they part at every pipe.
    """
    start, end = np.hstack([[net.pipe_from, net.pipe_to], net.ends(net.compressors), net.ends(net.valves)])
    start, end, kept = start[start < net.points], end[start < net.points], np.arange(net.segments.sum())
    if len(kept) > _KEPT_PIPES:
        curves, greatest_mw = FuelCurves(net.case), np.abs(net.flow_limits_mw()).max(axis=0)[kept, 0]
        drawn_mw = (net.demand_mw + net.node_request_mw(curves.exact(curves.p_max_mw))).max(axis=1)
        drawn_mw = np.pad(drawn_mw, (0, net.points - len(drawn_mw)))
        fullness = np.zeros(len(kept))
        for pipe in np.flatnonzero(greatest_mw < drawn_mw.sum()):
            part = components(net.points, np.delete(start, pipe), np.delete(end, pipe))
            if (sides := part[[start[pipe], end[pipe]]])[0] != sides[1]:
                fed = np.isin(sides, part[net.at(net.terminals["node"])])
                behind_mw = np.bincount(part, drawn_mw)[sides]
                fullness[pipe] = (behind_mw.min() if fed.all() else behind_mw[fed.argmin()]) / max(
                    greatest_mw[pipe], 1e-6
                )
        kept = np.argsort(-fullness, kind="stable")[: min(_KEPT_PIPES, np.count_nonzero(fullness > 1))]
    zone = components(net.points, np.delete(start, kept), np.delete(end, kept))
    return np.concatenate([zone + k * (zone.max() + 1) for k in range(net.instants)])
