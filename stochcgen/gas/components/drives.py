"""Electric compressors' power. The MILP chooses what each may draw, and learns from the cuts what that is worth."""

import numpy as np

from stochcgen.base.arrays import Arrays
from stochcgen.gas.components.compressors import FLOW_OVER_POWER
from stochcgen.gas.model import Component, GasModel
from stochcgen.gas.network import GasNetwork
from stochcgen.gas.stations import stations_of

_TOLERANCE_MW = 0.004  # below half of what `verify` allows


def _declare(model: GasModel) -> None:
    """What a compressor takes, `driven_mw`, is what the MILP gave it + `lacking_mw` − `unused_mw`.

    A state that lacks any power is not accepted. Unused power is a surplus at the compressor's bus.
    """
    net = model.network
    electric = np.flatnonzero(net.case.electric).tolist()
    count = len(electric)
    if not count:
        return
    scale = net.typical_flow_mw / FLOW_OVER_POWER
    driven = model.variables("driven_mw", count, -np.inf, scale=scale)
    lacking = model.variables("lacking_mw", count, price=2 * net.slack_penalty, scale=scale)
    unused = model.variables("unused_mw", count, price=net.case.settings.power.unserved_cost, scale=scale)
    model.columns.is_transport[driven] = True
    minus_given = model.index["offtake_mw"][len(net.plant_nodes) :][:count]
    model.columns.scale[minus_given] = scale

    # The rows are scaled to the size of a flow, as the balances are.
    rows = model.rows(count, 0, 0)
    for columns, sign in ((driven, 1), (minus_given, 1), (lacking, -1), (unused, 1)):
        model.add(rows, columns, sign * FLOW_OVER_POWER)
    model.link(rows)

    stations = stations_of(net)
    power = model.index["power_mw"]
    driven_rows = model.rows(count, 0, 0, (driven, -FLOW_OVER_POWER), whole=True)
    for rows, compressor in zip(driven_rows, electric, strict=True):
        for station, weight in net.mean_terms(stations.of_compressor(compressor), len(power)):
            model.add(rows, power[station], FLOW_OVER_POWER * weight * stations.input_per_power[station])


def _columns(net: GasNetwork, values: Arrays) -> Arrays:
    """A barrier leaves a little in both slacks even where the power is right, so they are worked out afresh."""
    if "driven_mw" not in values:
        return {}
    driven_mw = values["driven_mw"]
    given_mw = -values["offtake_mw"][len(net.plant_nodes) :][: len(driven_mw)]
    excess_mw = driven_mw - given_mw
    return {
        "driven_mw": driven_mw,
        "lacking_mw": np.where(excess_mw > _TOLERANCE_MW, excess_mw, 0.0),
        "unused_mw": np.where(-excess_mw > _TOLERANCE_MW, -excess_mw, 0.0),
    }


DRIVES = Component(_declare, columns=_columns)
