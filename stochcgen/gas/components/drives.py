"""Electric compressors' power. The MILP settles what each may draw, and learns from the cuts what that is worth."""

import numpy as np

from stochcgen.base.arrays import Arrays
from stochcgen.gas.components.compressors import stations_of
from stochcgen.gas.model import Component, GasModel
from stochcgen.gas.network import GasNetwork

_ENOUGH_MW = 0.004  # below half of what `verify` allows


def _declare(model: GasModel) -> None:
    """A state that needs any `lacking_mw` asks for more power than was settled, and is not accepted.

    Power that is settled and stays `unused_mw` is a surplus at the compressor's bus.
    """
    net, stations = model.network, stations_of(model.network)
    if not (count := int(net.case.electric.sum())):
        return
    scale, settled = net.typical_flow_mw / 100, model.index["offtake_mw"][len(net.plant_nodes) :][:count]
    driven = model.variables("driven_mw", count, -np.inf, scale=scale)
    lacking = model.variables("lacking_mw", count, price=2 * net.slack_penalty, scale=scale)
    unused = model.variables("unused_mw", count, price=net.case.settings.power.unserved_cost, scale=scale)
    model.facts["transport"][driven] = 1
    model.facts["scale"][settled] = scale
    model.link(model.rows(count, 0, 0, (driven, 100), (settled, 100), (lacking, -100), (unused, 100)))
    sums, power = model.rows(count, 0, 0, (driven, -100), whole=True), model.index["power_mw"]
    for rows, compressor in zip(sums, np.flatnonzero(net.case.electric), strict=True):
        station = int(np.flatnonzero(stations.forward == compressor)[0])
        for own, weight in net.mean_terms(station, len(power)):
            model.add(rows, power[own], 100 * weight * stations.input_per_power[own])


def _columns(net: GasNetwork, values: Arrays) -> Arrays:
    """A barrier leaves a little in both slacks even where the power is right, so they are worked out afresh."""
    if (driven_mw := values.get("driven_mw")) is None:
        return {}
    mw = driven_mw + values["offtake_mw"][len(net.plant_nodes) :][: len(driven_mw)]
    lacking_mw, unused_mw = (np.where(excess_mw > _ENOUGH_MW, excess_mw, 0.0) for excess_mw in (mw, -mw))
    return {"driven_mw": driven_mw, "lacking_mw": lacking_mw, "unused_mw": unused_mw}


DRIVES = Component(_declare, columns=_columns)
