"""The gas that the pipes hold: each connected network's end condition, and the cost of ending below its start."""

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.gas.model import Component, GasModel
from stochcgen.gas.network import GasNetwork


def stepwise_price(net: GasNetwork) -> Array:
    """What a MWh in the pipes at the end of each step adds to the cost.

    Under Qadrdan's valuation, linepack is credited at one step's spot price and charged at the next one's.
    """
    if net.settings.linepack_valuation == "stepwise":
        return np.diff(net.spot_price, append=0)
    return np.zeros(net.steps)


def _declare(model: GasModel) -> None:
    net = model.network
    if model.steady or not len(net.pipe_from):
        return
    to_reference_mwh = net.reference_linepack_mwh - net.initial_linepack_mwh
    to_target_mwh = net.settings.final_linepack_share * net.reference_linepack_mwh - net.initial_linepack_mwh
    _require_final_gain(model, to_target_mwh)
    if not _may_pay_for_drawing(net):
        return

    # drawn ≥ reference − final linepack. What was drawn before step 1 is its origin, so that is not paid for again.
    in_last_step = np.arange(net.steps) == net.steps - 1
    drawn_before_mwh = np.maximum(to_reference_mwh, 0)
    drawn = model.variables(
        "linepack_drawn_mwh",
        net.network_count,
        upper=np.where(in_last_step, np.inf, 0),
        price=max(net.spot_price.mean(), 0) / net.step_hours,
        account="linepack",
        origin=drawn_before_mwh * in_last_step,
    )
    model.columns.is_transport[drawn] = True
    rows = _require_final_gain(model, to_reference_mwh - drawn_before_mwh)
    model.add(rows, drawn[:, -1:], 1.0)


def _may_pay_for_drawing(net: GasNetwork) -> bool:
    may_end_lower = net.settings.final_linepack_share < 1 or net.case.pipes["reference_linepack_mwh"].notna().any()
    return bool(net.settings.linepack_valuation == "net" and len(net.pipe_from) and may_end_lower)


def _require_final_gain(model: GasModel, least_mwh: Array) -> Array:
    """A row for each network, on what its linepack gains over the horizon."""
    net = model.network
    has_pipes = net.initial_linepack_mwh > 0
    rows = model.rows(net.network_count, least_mwh, np.inf, steps=1, used=has_pipes)
    model.add(rows[net.network_of_point], model.bar[: net.points, -1:], net.node_mwh_per_bar[: net.points])
    return rows


def _variables(net: GasNetwork, columns: Arrays) -> Arrays:
    if not _may_pay_for_drawing(net):
        return {}
    drawn_mwh = np.zeros((net.network_count, net.steps))
    final_mwh = net.by_network(columns["pipes.linepack_mwh"][:, -1:])
    drawn_mwh[:, -1:] = np.maximum(net.reference_linepack_mwh - final_mwh, 0)
    return {"linepack_drawn_mwh": drawn_mwh}


LINEPACK = Component(_declare, variables=_variables)
