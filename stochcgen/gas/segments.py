"""Into how many segments the fine grid cuts each pipe."""

from dataclasses import replace

import numpy as np

from stochcgen.base.arrays import Array, column
from stochcgen.case.case import Case
from stochcgen.case.fuel import FuelCurves
from stochcgen.gas.network import GasNetwork

_ERROR_BAR = 0.25  # that a straight line between a segment's ends may make of the whole network's linepack
_MOST = 12


def needed_segments(case: Case) -> Array:
    """Each segment must settle within a step, and hold about the linepack of the true, curved pressure along it.

    Both depend on the flow. That is taken as the initial one plus any node's greatest swing, within its limit.
    """
    coarse = case.settings.gas.model_copy(update={"grid": "coarse", "segment_km": None})
    pipes = case.pipes.assign(segment_count=np.nan, initial_joint_bar=None)
    net = GasNetwork(replace(case, settings=case.settings.model_copy(update={"gas": coarse}), pipes=pipes))
    curves, start, end = FuelCurves(case), net.initial_bar[net.pipe_from], net.initial_bar[net.pipe_to]
    drawn_mw = net.node_request_mw(curves.exact(curves.p_max_mw)) + np.ptp(net.demand_mw, axis=1, keepdims=True)
    fed_mw = np.vstack([net.supply_mw(net.forecast).max(axis=1, keepdims=True), column(net.stores, "withdraw_max_mw")])
    mw = np.sqrt(np.abs(start**2 - net.gain * end**2) / net.resistance) + max(drawn_mw.max(), fed_mw.max(initial=0))
    squares = net.resistance * np.minimum(mw, np.abs(net.flow_limits_mw()).max(axis=0)) ** 2
    settling_h = 2 * net.linepack_mwh_per_bar * np.sqrt(net.resistance * squares) / (start + end)
    sag_bar = net.linepack_mwh_per_bar / net.linepack_mwh_per_bar.sum() * squares**2 / (6 * (start + end) ** 3)
    # Counts in proportion to the cube roots bring the sum of the sags down with the fewest segments.
    for_linepack = np.cbrt(sag_bar) * np.sqrt(np.cbrt(sag_bar).sum() / _ERROR_BAR)
    return np.clip(np.ceil(np.maximum(np.sqrt(settling_h / net.step_hours), for_linepack)), 1, _MOST)[:, 0]
