"""Compressor stations. Two compressors alike that face each other are one station, whose flow has either sign.

Left apart, their flows could circle and their ratios would repeat each other, which stalls Ipopt.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from stochcgen.base.arrays import Array, Arrays, column
from stochcgen.gas.network import GasNetwork

_HEAT_CAPACITY_RATIO = 1.3
EXPONENT = (_HEAT_CAPACITY_RATIO - 1) / _HEAT_CAPACITY_RATIO  # of the pressure ratio, in isentropic compression
LEAST_RATIO = 1e-3
_NO_COMPRESSOR = -1
_J_PER_MJ = 1e6


class Stations:
    """The stations' data, as columns.

    `forward` is each station's row of the compressors' table. Where it is `two_way`, `backward` is its opposite's.
    `ratio_min` and `ratio_max` hold whenever gas flows through a station, whatever has failed.
    """

    def __init__(self, net: GasNetwork) -> None:
        self.forward, self.backward = _pair_opposites(net)
        self.two_way = self.backward[:, None] != _NO_COMPRESSOR
        inlet, outlet = net.ends(net.compressors)
        self.ends = (inlet[self.forward], outlet[self.forward])

        self.rated_ratios = np.array(
            [np.maximum(column(net.compressors, "ratio_min"), LEAST_RATIO), column(net.compressors, "ratio_max")]
        )
        may_fail = net.repeated(net.shares["compressors"].failing)
        self.failing = np.flatnonzero(self.of_both(may_fail, False).any(axis=0))
        least, most = self.rated_ratios
        least = np.minimum(least, np.where(may_fail, 1, np.inf)[:, None])  # one that has failed lifts nothing
        self.ratio_min, self.ratio_max = self.ratio_limits(least, most)
        self.regulates = (self.ratio_min < 1) | self.two_way  # whether it can pass gas to a lower pressure

        table = net.compressors.iloc[self.forward]
        is_electric = net.repeated(net.case.electric)[self.forward, None]
        self.power_max_mw = column(table, "power_max_mw")
        self.input_per_power = 1 / column(table, "driver_efficiency")
        self.fuel_per_power = np.where(is_electric, 0.0, self.input_per_power)
        self.power_coefficient = net.case.sound_speed_m_per_s**2 / (
            EXPONENT * _J_PER_MJ * net.settings.heating_value_mj_per_kg * column(table, "efficiency")
        )

    def of_both(self, values: Array, absent: Any) -> Array:
        """The compressors' values, as [forward or backward, station, ...]. A one-way station's second is `absent`."""
        backward = values[self.backward]
        backward[self.backward == _NO_COMPRESSOR] = absent
        return np.array([values[self.forward], backward])

    def ratio_limits(self, least: Array, most: Array) -> tuple[Array, Array]:
        """The stations' limits, from their compressors'. A backward one's ratio is the inverse of its station's."""
        forward_least, backward_least = self.of_both(least, 1.0)
        forward_most, backward_most = self.of_both(most, 1.0)
        return (
            np.maximum(forward_least, np.where(self.two_way, 1 / backward_most, 0)),
            np.minimum(forward_most, np.where(self.two_way, 1 / backward_least, np.inf)),
        )

    def of_compressors(self, compressors: Array) -> tuple[Array, Array]:
        """The station of each, and as a column the sign that its own flow has there."""
        stations = np.array([self.of_compressor(compressor) for compressor in compressors], dtype=int)
        return stations, np.where(self.forward[stations] == compressors, 1.0, -1.0)[:, None]

    def of_compressor(self, compressor: int) -> int:
        """The station that this row of the compressors' table belongs to."""
        return int(np.flatnonzero((self.forward == compressor) | (self.backward == compressor))[0])

    def power_per_mw(self, ratio: Array, station: int | slice = slice(None)) -> Array:
        """The shaft power for each MW of flow at these ratios, in one station or in each."""
        return np.asarray(
            power_per_mw(ratio, self.power_coefficient[station], self.fuel_per_power[station], self.two_way[station])
        )

    def needed_mw(self, values: Arrays) -> Array:
        """The shaft power that a solution's flows and ratios need. It is negative where a station regulates."""
        return values["station_mw"] * self.power_per_mw(values["ratio"])


stations_of = lru_cache(maxsize=4)(Stations)


def power_per_mw(ratio: Any, coefficient: Any, fuel_per_power: Any, two_way: Any) -> Any:
    """The flow times this is the shaft power. The arguments are NumPy's arrays or CasADi's expressions.

    Fuel is always drawn at the station's inlet, so a backward flow carries its own fuel through.
    """
    forward = coefficient * (ratio**EXPONENT - 1)
    backward = coefficient * (ratio**-EXPONENT - 1)
    backward_with_fuel = -backward / (1 + fuel_per_power * backward)
    compresses_backward = two_way * (ratio < 1)  # 0 or 1, as an expression cannot be branched on
    return forward + compresses_backward * (backward_with_fuel - forward)


def _pair_opposites(net: GasNetwork) -> tuple[Array, Array]:
    """Each station's first compressor, and its second if it has one."""
    inlet, outlet = net.ends(net.compressors)
    # A compressor that a user's constraint names, or that draws power from a bus, needs a flow of its own.
    constrained = net.constraints.places("compressors.mw", "compressors.power_mw", "compressors.fuel_mw")
    stands_alone = np.union1d(constrained, np.flatnonzero(net.case.electric))
    ratings = net.compressors[["power_max_mw", "efficiency", "driver_efficiency"]].to_numpy().tolist()

    unpaired: dict[tuple[Any, ...], int] = {}
    opposite: dict[int, int] = {}
    for row, rating in enumerate(ratings):
        if row % len(net.case.compressors) in stands_alone:
            opposite[row] = _NO_COMPRESSOR
            continue
        facing = unpaired.pop((outlet[row], inlet[row], tuple(rating)), None)
        if facing is None:
            unpaired[inlet[row], outlet[row], tuple(rating)] = row
            opposite[row] = _NO_COMPRESSOR
        else:
            opposite[facing] = row
    return np.array(list(opposite), dtype=int), np.array(list(opposite.values()), dtype=int)
