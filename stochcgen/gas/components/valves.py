"""Valves and regulators. Gas passes one only towards the lower pressure.

Left to choose for itself over many steps, Ipopt takes hundreds of iterations. So a steady state chooses, the horizon is
solved with those directions fixed, and the multipliers then say where another is worth trying. A direction is 1 from
`from` to `to`, −1 the other way, and 0 for a valve that is shut.
"""

from typing import Any

import numpy as np

from stochcgen.base.arrays import Array, Arrays, column
from stochcgen.case.graphs import components
from stochcgen.gas.components.compressors import ratio_edges
from stochcgen.gas.model import Bounds, Component, Envelope, ExactRows, GasModel
from stochcgen.gas.network import SMOOTHING_BAR, TOLERANCE_BAR, TOLERANCE_MW, GasNetwork

_WORTH_TRYING = 0.02  # of what a typical flow is worth at the valve
_CLIMB_COSTS = (1e-4, 1e-2, 1.0, 30.0)  # in a steady state, per bar, in penalties. A low one first lets flows turn


def _declare(model: GasModel) -> None:
    """In a steady state flow times drop may not be negative. `climb` lets a rule be broken, at a cost."""
    net, ends = model.network, model.network.ends(model.network.valves)
    flow = model.variables("valves.mw", len(net.valves), np.where(column(net.valves, "one_way"), 0, -np.inf))
    model.carry(flow, ends)
    scale = net.typical_bar / 10 * (net.typical_flow_mw if model.steady else 1)
    climb = model.variables("climb", len(net.valves), scale=scale if model.steady else 0.1)
    columns, steady = [flow, *(model.bar[nodes] for nodes in ends)], model.steady

    def downhill(mw: Any, inlet: Any, outlet: Any, climb: Any) -> Any:
        return (mw if steady else 1) * (inlet - outlet) + climb

    model.exact["downhill"] = ExactRows(downhill, [*columns, climb], [], scale)
    model.envelopes.append(Envelope(np.stack(columns, axis=-1), _edges, ends))


def _edges(_valve: int, lower: Array, upper: Array, along: Array) -> Array:
    curves = []
    for inlet, outlet in ratio_edges(lower[1:], upper[1:], 1e-9, 1e9, along):
        drop = (inlet - outlet).mean()
        for mw in (lower[0] * (drop <= 1e-9), upper[0] * (drop >= -1e-9)):
            curves.append(np.column_stack([np.clip(mw, lower[0], upper[0]) + 0 * along, inlet, outlet]))
    return np.array(curves)


def _restrict(model: GasModel, choices: Arrays) -> tuple[Bounds, Arrays]:
    net, direction = model.network, choices.get("direction", np.ones((1, 1)))
    ahead, back = (np.where(direction != 0 if model.steady else direction == way, np.inf, 0) for way in (1, -1))
    flow = np.where(column(net.valves, "one_way"), 0, -back), ahead
    if model.steady:
        cost = _CLIMB_COSTS[int(choices.get("insistence", 0))] * net.shed_cost
        return {"valves.mw": flow, "downhill": (0, np.inf)}, {"climb": np.array(cost)}
    drop = np.where(direction > 0, -SMOOTHING_BAR, -np.inf), np.where(direction < 0, SMOOTHING_BAR, np.inf)
    cost = 100 * net.shed_cost * net.typical_flow_mw * direction
    return {"valves.mw": flow, "climb": (-back, ahead), "downhill": drop}, {"climb": cost}


def _flow_and_drop(net: GasNetwork, values: Arrays) -> tuple[Array, Array]:
    inlet, outlet = net.ends(net.valves)
    return values["valves.mw"], values["bar"][inlet] - values["bar"][outlet]


def _revise(model: GasModel, values: Arrays, choices: Arrays) -> Arrays:
    """Where gas climbs, insist more, or turn the valve. At last, shut it."""
    (flow, drop), level = _flow_and_drop(model.network, values), int(choices.get("insistence", 0))
    direction = choices.get("direction", np.ones(flow.shape))
    wrong = (np.sign(flow) * (np.abs(flow) > TOLERANCE_MW) if model.steady else direction) * drop < -TOLERANCE_BAR
    turned = (direction if model.steady else -direction) * (level < len(_CLIMB_COSTS) - 1)
    insistence = np.array(min(level + 1, len(_CLIMB_COSTS) - 1))
    return {"direction": np.where(wrong, turned, direction), "insistence": insistence} if wrong.any() else {}


def facing(net: GasNetwork, values: Arrays) -> Array:
    """The directions under which this state is feasible."""
    (flow, drop), one_way = _flow_and_drop(net, values), column(net.valves, "one_way")
    return np.where(np.where(np.abs(flow) > TOLERANCE_MW, flow, drop + TOLERANCE_BAR * one_way) >= 0, 1, -1)


def worth_turning(net: GasNetwork, values: Arrays, direction: Array, price: Array, per_bar: Array) -> Array:
    """Where gas would rather flow back, or the pressure behind the valve would rather rise above that before it."""
    (flow, drop), ends = _flow_and_drop(net, values), np.array(net.ends(net.valves))
    part = components(net.node_count, *np.hstack([[net.pipe_from, net.pipe_to], net.ends(net.compressors)]))
    fed = np.isin(part, part[np.append(net.at(net.terminals["node"]), net.at(net.stores["node"]))])[
        ends % net.points, None
    ]
    (inlet, outlet), worth = (
        (price := price[ends % net.points]),
        _WORTH_TRYING * np.maximum(np.abs(price).max(axis=0), net.top_price),
    )
    back = (np.abs(flow) < TOLERANCE_MW) & (direction * (inlet - outlet) > worth)
    # Without a source on the low side, only pressures that are level could turn, and a negative price means nothing.
    level = (np.abs(drop) < 10 * TOLERANCE_BAR) & (np.minimum(inlet, outlet) >= 0)
    back &= level | np.where(direction > 0, fed[1], fed[0])
    back &= (column(net.valves, "one_way") == 0) | (direction <= 0)
    return back | (np.abs(per_bar) > worth * net.typical_flow_mw)


def _columns(net: GasNetwork, values: Arrays) -> Arrays:
    return net.over_the_step({"valves.mw": values["valves.mw"]})


VALVES = Component(_declare, columns=_columns, restrict=_restrict, revise=_revise)
