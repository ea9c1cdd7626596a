"""Compressors. Two alike that face each other are one station, whose flow has either sign.

Left apart, their flows could circle and their ratios would repeat each other, which stalls Ipopt.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from stochcgen.base.arrays import Array, Arrays, column
from stochcgen.gas.instants import EARLY
from stochcgen.gas.model import Bounds, Component, Envelope, ExactRows, GasModel
from stochcgen.gas.network import TOLERANCE_MW, GasNetwork

_KAPPA = 1.3
_EXPONENT = (_KAPPA - 1) / _KAPPA


class Stations:
    """`forward` is each station's row of the compressors' table, and `backward` its opposite's, or −1."""

    def __init__(self, net: GasNetwork) -> None:
        table, (inlet, outlet), gas = net.compressors, net.ends(net.compressors), net.settings
        waiting: dict[tuple[Any, ...], int] = {}
        opposite: dict[int, int] = {}
        named = net.own.places("compressors.mw", "compressors.power_mw", "compressors.fuel_mw")
        named, electric = np.union1d(named, np.flatnonzero(net.case.electric)), net.repeated(net.case.electric)
        for row, data in enumerate(table[["power_max_mw", "efficiency", "driver_efficiency"]].to_numpy().tolist()):
            data += [row] * (
                row % len(net.case.compressors) in named
            )  # a constraint on one of two, or its bus, needs its own flow
            if (first := waiting.pop((outlet[row], inlet[row], *data), None)) is None:
                waiting[inlet[row], outlet[row], *data], opposite[row] = row, -1
            else:
                opposite[first] = row
        self.forward, self.backward = np.array(list(opposite.items()), dtype=int).reshape(-1, 2).T
        self.ends, self.two_way = (inlet[self.forward], outlet[self.forward]), self.backward[:, None] >= 0
        low, high = np.maximum(column(table, "ratio_min"), 1e-3), column(table, "ratio_max")
        low = np.where(net.repeated(net.shares["compressors"].failing)[:, None], np.minimum(low, 1), low)
        self.ratio_min = np.maximum(low[self.forward], self.two_way / high[self.backward])
        self.ratio_max = np.minimum(high[self.forward], np.where(self.two_way, 1 / low[self.backward], np.inf))
        self.regulates, own = (self.ratio_min < 1) | self.two_way, table.iloc[self.forward]
        self.power_max_mw, self.input_per_power = column(own, "power_max_mw"), 1 / column(own, "driver_efficiency")
        self.fuel_per_power = self.input_per_power * ~electric[self.forward, None]
        shaft = net.case.sound_speed_m_per_s**2 / (
            _EXPONENT * 1e6 * gas.heating_value_mj_per_kg * column(own, "efficiency")
        )
        self.constants = [shaft, self.fuel_per_power, 1.0 * self.two_way]

    def needed_mw(self, values: Arrays) -> Array:
        return values["station_mw"] * _power_per_mw(values["ratio"], *self.constants)

    def edges(self, station: int, lower: Array, upper: Array, along: Array) -> Array:
        """In flow, the two pressures and power. Power is linear in the flow, and depends on the pressures' ratio."""
        constants, curves = [values[station] for values in self.constants], []
        for inlet, outlet in ratio_edges(
            lower[1:3], upper[1:3], self.ratio_min[station], self.ratio_max[station], along
        ):
            per_mw = _power_per_mw(outlet / inlet, *constants)
            reach = upper[3] / np.maximum(np.abs(per_mw), 1e-12) if upper[3] else np.where(per_mw, 0, np.inf)
            least, most = (-reach, np.inf) if per_mw.sum() < 0 else (-np.inf, reach)
            for mw in (least, 0 * along, most):
                flow = np.clip(mw + 0 * along, lower[0], upper[0])
                power = np.maximum(flow * per_mw, 0)
                # Gas may circle through a station's two compressors, which then burn more than its flow needs.
                for burnt in (power, np.maximum(power, upper[3]))[: 1 + self.two_way[station, 0]]:
                    curves.append(np.column_stack([flow, inlet, outlet, burnt]))
        return np.array(curves)


stations_of = lru_cache(maxsize=4)(Stations)


def ratio_edges(lower: Array, upper: Array, least: Any, most: Any, along: Array) -> list[tuple[Array, Array]]:
    """The inlet's and the outlet's pressures round their box, between two ratios, and apart on each side of 1."""
    edges = []
    for low, high in ((least, min(most, 1)), (max(least, 1), most)):
        for fixed, bar in ((0, lower[0]), (0, upper[0]), (1, lower[1]), (1, upper[1])):
            first, last = (bar / high, bar / low) if fixed else (bar * low, bar * high)
            first, last = max(first, lower[1 - fixed]), min(last, upper[1 - fixed])
            if first <= last + 1e-9 and (low < high or least >= most):
                pair = bar + 0 * along, first + (last - first) * along
                edges.append(pair[::-1] if fixed else pair)
    return edges


def _power_per_mw(ratio: Any, shaft: Any, fuel_per_power: Any, two_way: Any) -> Any:
    """Flow times this is the shaft power, or negative where the station regulates.

    Fuel is always drawn at the station's inlet, so a backward flow carries its own fuel through.
    """
    ahead, back = shaft * (ratio**_EXPONENT - 1), shaft * (ratio**-_EXPONENT - 1)
    return ahead + two_way * (ratio < 1) * (-back / (1 + fuel_per_power * back) - ahead)


def _declare(model: GasModel) -> None:
    net, stations = model.network, stations_of(model.network)
    count, ends, per_power = len(stations.forward), stations.ends, stations.fuel_per_power
    flow = model.variables("station_mw", count, np.where(stations.two_way, -np.inf, 0))
    ratio = model.variables(
        "ratio", count, stations.ratio_min, np.maximum(stations.ratio_max, stations.ratio_min), scale=1
    )
    scale = net.typical_flow_mw / 100
    power = model.variables(
        "power_mw", count, 0, stations.power_max_mw, scale=scale, pooled=(ends[0], stations.input_per_power)
    )
    model.facts["node"][power[per_power[:, 0] == 0]] = -1  # an electric one is in no pool
    model.carry(flow, ends)
    model.transport(power, ends[0], -per_power)
    inlet, outlet = (model.bar[nodes] for nodes in ends)
    model.exact["lift"] = ExactRows(lambda a, b, r: b - r * a, [inlet, outlet, ratio], [], net.typical_bar)
    model.exact["power"] = ExactRows(
        lambda w, m, r, *rest: w - m * _power_per_mw(r, *rest), [power, flow, ratio], stations.constants, scale
    )
    start, end = (model.facts["origin"][bar] for bar in (inlet, outlet))
    for limit, sign in ((stations.ratio_min, 1), (stations.ratio_max, -1)):
        model.rows(count, sign * (limit * start - end), np.inf, (outlet, sign), (inlet, -sign * limit), ends=ends)
        per_mw, least = np.maximum(_power_per_mw(limit, *stations.constants), 0), np.where(stations.two_way, -np.inf, 0)
        model.rows(count, least, np.inf, (power, sign), (flow, -sign * per_mw), ends=ends)
    if net.instants > 1 and not model.steady:
        _move_evenly(model, ratio, np.clip(end / start, stations.ratio_min, stations.ratio_max)[: count // 2, :1])
    model.envelopes.append(Envelope(np.stack([flow, inlet, outlet, power], axis=-1), stations.edges, ends))


def _move_evenly(model: GasModel, ratio: Array, first: Array) -> None:
    """Within a step the ratio moves at one rate, so that the pressures at the steps' ends say how to operate it."""
    (late, early), known = np.split(ratio, 2), (1 - EARLY) * first * (np.arange(model.steps) == 0)
    rows = model.rows(len(late), known, known, (early, 1), (late, -EARLY), whole=True)
    model.add(rows[:, 1:], late[:, :-1], EARLY - 1)
    model.facts["lower"][early], model.facts["upper"][early] = 1e-3, np.inf  # as the ends' limits imply its own


def _restrict(model: GasModel, choices: Arrays) -> tuple[Bounds, Arrays]:
    """A regulator's power is max(0, ·). It enters as two lower bounds, which the cost of fuel makes tight."""
    stations, side = stations_of(model.network), choices.get("lifting", 0)
    power = np.where(stations.regulates, 0, -np.inf), np.where(side < 0, 0, stations.power_max_mw)
    return {"power_mw": power, "power": (0, np.where(stations.regulates & (side <= 0), np.inf, 0))}, {}


def _revise(model: GasModel, values: Arrays, choices: Arrays) -> Arrays:
    """Where gas is worth nothing, a regulator may burn more than it needs. Pin it to the side that it is on."""
    stations = stations_of(model.network)
    needed_mw = stations.needed_mw(values)
    allowed_mw = min(5 * TOLERANCE_MW, 2e-5 * model.network.typical_flow_mw)  # what a barrier leaves
    wasted = (values["power_mw"] - np.maximum(needed_mw, 0)) * stations.input_per_power > allowed_mw
    return (
        {"lifting": np.where(wasted, np.where(needed_mw > 0, 1, -1), choices.get("lifting", 0))} if wasted.any() else {}
    )


def _columns(net: GasNetwork, values: Arrays) -> Arrays:
    """For the case's own compressors."""
    stations, flow = stations_of(net), values["station_mw"]
    mw, power_mw, fuel_mw = np.zeros((3, len(net.compressors), flow.shape[1]))
    power, paired = np.maximum(stations.needed_mw(values), 0), stations.backward >= 0
    fuel, back = power * stations.fuel_per_power, stations.two_way & (flow < 0)
    for table, ahead, behind in ((mw, flow, -flow - fuel), (power_mw, power, power), (fuel_mw, fuel, fuel)):
        table[stations.forward], table[stations.backward[paired]] = ahead * ~back, (behind * back)[paired]
    return net.over_the_step({"compressors.mw": mw, "compressors.power_mw": power_mw, "compressors.fuel_mw": fuel_mw})


COMPRESSORS = Component(_declare, columns=_columns, restrict=_restrict, revise=_revise)
