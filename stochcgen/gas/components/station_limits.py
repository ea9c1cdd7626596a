"""`inlet_min_bar` and `outlet_max_bar` of compressors and valves, which hold only while gas flows.

Each direction in which gas can pass such a link is a passage, with its own inlet and outlet.
"""

from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from stochcgen.base.arrays import Array, Arrays, column
from stochcgen.gas.choices import Choices, Conditions, Restriction
from stochcgen.gas.complementarity import declare_excess, penalised, without_leaks
from stochcgen.gas.model import Component, ExactRows, GasModel, WhileFlowing
from stochcgen.gas.network import GasNetwork
from stochcgen.gas.stations import stations_of

_PASSAGE = "passage"


class _Passages(NamedTuple):
    """Those with a limit that is tighter than their node's own."""

    link: Array  # its place among the stations and then the valves
    sign: Array  # of its flow there
    inlet: Array
    outlet: Array
    inlet_min_bar: Array
    outlet_max_bar: Array


@lru_cache(maxsize=4)
def _passages(net: GasNetwork) -> _Passages:
    stations = stations_of(net)
    valves = np.arange(len(net.valves))
    two_way = valves[column(net.valves, "one_way")[:, 0] == 0]
    both_ways = np.append(valves, two_way)
    of_compressors, compressor_sign = stations.of_compressors(np.arange(len(net.compressors)))
    link = np.append(of_compressors, len(stations.forward) + both_ways)
    sign = np.vstack([compressor_sign, np.ones((len(valves), 1)), -np.ones((len(two_way), 1))])
    valve_ends = np.array(net.ends(net.valves))
    inlet, outlet = np.hstack([net.ends(net.compressors), valve_ends, valve_ends[::-1, two_way]])

    def limit_bar(name: str) -> Array:
        return np.vstack([column(net.compressors, name), column(net.valves, name)[both_ways]])

    limits_inlet = limit_bar("inlet_min_bar") > net.p_min_bar[inlet]
    limits_outlet = limit_bar("outlet_max_bar") < net.p_max_bar[outlet]
    # A limit that the node's own implies is moved well out of the way.
    inlet_min_bar = np.where(limits_inlet, limit_bar("inlet_min_bar"), -net.typical_bar)
    outlet_max_bar = np.where(limits_outlet, limit_bar("outlet_max_bar"), 2 * net.p_max_bar[outlet])
    is_limited = (limits_inlet | limits_outlet)[:, 0]
    return _Passages(*(part[is_limited] for part in (link, sign, inlet, outlet, inlet_min_bar, outlet_max_bar)))


def _declare(model: GasModel) -> None:
    net = model.network
    passages = _passages(net)
    if not len(passages.link):
        return
    flow = np.vstack([model.index["station_mw"], model.index["valves.mw"]])[passages.link]
    inlet = model.bar[passages.inlet]
    outlet = model.bar[passages.outlet]
    excess = declare_excess(model, _PASSAGE, flow, passages.sign)
    model.exact["inlet_room"] = ExactRows(_inlet_room, [inlet, excess], [passages.inlet_min_bar], net.typical_bar)
    model.exact["outlet_room"] = ExactRows(_outlet_room, [outlet, excess], [passages.outlet_max_bar], net.typical_bar)
    columns = np.stack([inlet, outlet], axis=-1)
    ends = (passages.inlet, passages.outlet)
    model.while_flowing.append(WhileFlowing(flow, passages.sign, columns, partial(_planes, passages), ends))


def _inlet_room(inlet_bar: Any, excess_bar: Any, min_bar: Any) -> Any:
    return inlet_bar + excess_bar - min_bar


def _outlet_room(outlet_bar: Any, excess_bar: Any, max_bar: Any) -> Any:
    return max_bar + excess_bar - outlet_bar


def _planes(passages: _Passages, lower: Array, _upper: Array) -> tuple[Array, Array]:
    """−inlet ≤ −`inlet_min_bar`, and outlet ≤ `outlet_max_bar`."""
    factors = np.broadcast_to(np.diag([-1.0, 1.0]), (*lower.shape, 2))
    limits = np.broadcast_to(np.dstack([-passages.inlet_min_bar, passages.outlet_max_bar]), lower.shape)
    return factors, limits


def _restrict(model: GasModel, conditions: Conditions) -> Restriction:
    if "inlet_room" not in model.exact:
        return Restriction()
    restriction = penalised(model.network, _PASSAGE, conditions.choices)
    rows = dict.fromkeys(("inlet_room", "outlet_room"), (0, np.inf))
    return Restriction(restriction.bounds | rows, restriction.prices)


def _shut_passages(model: GasModel, values: Arrays, choices: Choices) -> Choices | None:
    if "inlet_room" not in model.exact:
        return None
    passages = _passages(model.network)
    inlet_room_bar = _inlet_room(values["bar"][passages.inlet], 0, passages.inlet_min_bar)
    outlet_room_bar = _outlet_room(values["bar"][passages.outlet], 0, passages.outlet_max_bar)
    mw = passages.sign * np.vstack([values["station_mw"], values["valves.mw"]])[passages.link]
    return without_leaks(model.network, _PASSAGE, choices, mw, -np.minimum(inlet_room_bar, outlet_room_bar))


STATION_LIMITS = Component(_declare, restrict=_restrict, revise=_shut_passages)
