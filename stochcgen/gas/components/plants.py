"""Where the two systems meet: the gas that units draw, less what power to gas makes, at each of their nodes."""

import numpy as np

from stochcgen.base.arrays import Arrays, column, sum_at
from stochcgen.case.fuel import FuelCurves
from stochcgen.case.profiles import nomination_limits_mw
from stochcgen.gas.model import Component, GasModel
from stochcgen.gas.network import GasNetwork


def _declare(model: GasModel) -> None:
    """The MILP chooses the offtake. The NLP is given it, and each request says what may be shed or refused.

    Its further rows are settled in the same way: electric compressors' power, with a negative sign, the gas
    that reserve needs in each network, and nominations.
    """
    net, nodes, curves = model.network, model.network.plant_nodes, FuelCurves(model.network.case)
    burnt_mw = net.node_request_mw(curves.exact(curves.p_min_mw + curves.span_mw * np.array([0, 1]))).max(axis=1)
    made_mw = net.node_fed_mw(column(net.case.power_to_gas, "p_max_mw"))
    drives, (least_mw, most_mw) = np.zeros((net.case.electric.sum(), 1)), nomination_limits_mw(net.case)
    reserves = np.zeros((net.reserves.count, 1))
    sides = (
        (-made_mw[nodes], drives - np.inf, reserves, least_mw),
        (burnt_mw[nodes, None], drives, reserves + np.inf, most_mw),
    )
    lower, upper = (np.vstack([part + np.zeros(net.steps) for part in side]) for side in sides)
    model.inject(model.variables("offtake_mw", len(lower), lower, upper)[: len(nodes)], nodes, -1.0)
    for name, sign in (("shed_mw", 1.0), ("firm_shed_mw", 1.0), ("refused_mw", -1.0)):
        model.inject(model.variables(name, len(nodes), 0, 0), nodes, sign)


def _columns(net: GasNetwork, values: Arrays) -> Arrays:
    lost = {"shed_mw": values["shed_mw"] + values["firm_shed_mw"], "refused_mw": values["refused_mw"]}
    return {name: sum_at(net.plant_nodes, net.without_noise(mw), len(net.nodes)) for name, mw in lost.items()}


PLANTS = Component(_declare, columns=_columns)
