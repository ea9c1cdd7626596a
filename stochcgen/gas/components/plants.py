"""The linking variables, in which the two systems meet. The MILP chooses them, and the NLP is given them.

They are the rows of one block, `offtake_mw`, in this order:

1. at each plant node, the gas that units draw less what power to gas makes;
2. each electric compressor's power, with a negative sign;
3. the gas that reserve needs in each network;
4. each nominated terminal's nomination.
"""

import numpy as np

from stochcgen.base.arrays import Array, Arrays, column, sum_at
from stochcgen.case.fuel import FuelCurves
from stochcgen.case.profiles import nomination_limits_mw
from stochcgen.gas.model import Component, GasModel
from stochcgen.gas.network import GasNetwork


def _declare(model: GasModel) -> None:
    nodes = model.network.plant_nodes
    lower, upper = _offtake_bounds_mw(model.network)
    offtake = model.variables("offtake_mw", len(lower), lower, upper)
    model.inject(offtake[: len(nodes)], nodes, -1.0)
    # These are 0 in the MILP. In the NLP each request says how much may be shed or refused.
    for name, sign in (("shed_mw", 1.0), ("firm_shed_mw", 1.0), ("refused_mw", -1.0)):
        model.inject(model.variables(name, len(nodes), 0, 0), nodes, sign)


def _offtake_bounds_mw(net: GasNetwork) -> tuple[Array, Array]:
    curves = FuelCurves(net.case)
    least_and_most_output_mw = np.hstack([curves.p_min_mw, curves.p_min_mw + curves.span_mw])
    most_burnt_mw = net.node_request_mw(curves.exact(least_and_most_output_mw)).max(axis=1, keepdims=True)
    most_made_mw = net.node_fed_mw(column(net.case.power_to_gas, "p_max_mw"))
    drives = (net.case.electric.sum(), 1)
    reserves = (net.reserves.count, 1)
    least_nomination_mw, most_nomination_mw = nomination_limits_mw(net.case)

    def stacked(*parts: Array) -> Array:
        return np.vstack([part + np.zeros(net.steps) for part in parts])

    lower = stacked(-most_made_mw[net.plant_nodes], np.full(drives, -np.inf), np.zeros(reserves), least_nomination_mw)
    upper = stacked(most_burnt_mw[net.plant_nodes], np.zeros(drives), np.full(reserves, np.inf), most_nomination_mw)
    return lower, upper


def _columns(net: GasNetwork, values: Arrays) -> Arrays:
    shed_mw = net.without_noise(values["shed_mw"] + values["firm_shed_mw"])
    refused_mw = net.without_noise(values["refused_mw"])
    return {
        "shed_mw": sum_at(net.plant_nodes, shed_mw, len(net.nodes)),
        "refused_mw": sum_at(net.plant_nodes, refused_mw, len(net.nodes)),
    }


PLANTS = Component(_declare, columns=_columns)
