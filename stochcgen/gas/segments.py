"""Into how many segments the fine grid cuts each pipe."""

from dataclasses import replace

import numpy as np

from stochcgen.base.arrays import Array, column
from stochcgen.case.case import Case
from stochcgen.case.fuel import FuelCurves
from stochcgen.gas.network import GasNetwork

_ERROR_BAR = 0.25  # that a straight line between a segment's ends may make of the whole network's linepack
_MOST_SEGMENTS = 12


def needed_segments(case: Case) -> Array:
    """Each segment must settle within a step, and hold about the linepack of the true, curved pressure along it."""
    net = _with_whole_pipes(case)
    end_pressures_bar = net.initial_bar[net.pipe_from] + net.initial_bar[net.pipe_to]
    drop_bar2 = net.resistance * _design_flow_mw(net) ** 2

    # The time that a segment takes to settle, and the sag of its pressure, both fall with the square of the count.
    settling_h = 2 * net.linepack_mwh_per_bar * np.sqrt(net.resistance * drop_bar2) / end_pressures_bar
    for_settling = np.sqrt(settling_h / net.step_hours)

    linepack_share = net.linepack_mwh_per_bar / net.linepack_mwh_per_bar.sum()
    sag_bar = linepack_share * drop_bar2**2 / (6 * end_pressures_bar**3)
    # Counts in proportion to the cube roots bring the sum of the sags down with the fewest segments.
    for_linepack = np.cbrt(sag_bar) * np.sqrt(np.cbrt(sag_bar).sum() / _ERROR_BAR)
    return np.clip(np.ceil(np.maximum(for_settling, for_linepack)), 1, _MOST_SEGMENTS)[:, 0]


def _with_whole_pipes(case: Case) -> GasNetwork:
    gas_settings = case.settings.gas.model_copy(update={"grid": "coarse", "segment_km": None})
    settings = case.settings.model_copy(update={"gas": gas_settings})
    pipes = case.pipes.assign(segment_count=np.nan, initial_joint_bar=None)
    return GasNetwork(replace(case, settings=settings, pipes=pipes))


def _design_flow_mw(net: GasNetwork) -> Array:
    """Each pipe's initial flow plus the greatest swing at any node, within the pipe's limit."""
    initial_drop_bar2 = net.initial_bar[net.pipe_from] ** 2 - net.gain * net.initial_bar[net.pipe_to] ** 2
    initial_mw = np.sqrt(np.abs(initial_drop_bar2) / net.resistance)

    curves = FuelCurves(net.case)
    drawn_mw = net.node_request_mw(curves.exact(curves.p_max_mw)) + np.ptp(net.demand_mw, axis=1, keepdims=True)
    fed_mw = np.append(net.supply_mw(net.forecast), column(net.stores, "withdraw_max_mw"))
    swing_mw = max(drawn_mw.max(), fed_mw.max(initial=0))
    return np.minimum(initial_mw + swing_mw, np.abs(net.flow_limits_mw()).max(axis=0))
