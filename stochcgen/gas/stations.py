"""Compressors as the NLP has them: two alike that face each other are one station, whose flow has either sign.

Left apart, their flows could circle and their ratios would repeat each other, which stalls Ipopt.
"""

from typing import Any

import casadi
import numpy as np

from stochcgen.arrays import Array, Arrays, column
from stochcgen.gas.network import KAPPA, GasNetwork

_EXPONENT = (KAPPA - 1) / KAPPA


class Stations:
    """`forward` is each station's row of the compressors' table, and `backward` its opposite's, or −1."""

    def __init__(self, net: GasNetwork) -> None:
        table, (inlet, outlet) = net.compressors, net.ends(net.compressors)
        waiting: dict[tuple[Any, ...], int] = {}
        opposite: dict[int, int] = {}
        for row, data in enumerate(table[["power_max_mw", "efficiency", "driver_efficiency"]].to_numpy().tolist()):
            if (first := waiting.pop((outlet[row], inlet[row], *data), None)) is None:
                waiting[inlet[row], outlet[row], *data], opposite[row] = row, -1
            else:
                opposite[first] = row
        self._count = len(table)
        self.forward, self.backward = np.array(list(opposite.items()), dtype=int).reshape(-1, 2).T
        self.inlet, self.outlet, self.two_way = inlet[self.forward], outlet[self.forward], self.backward[:, None] >= 0
        low, high = np.maximum(column(table, "ratio_min"), 1e-3), column(table, "ratio_max")
        self.ratio_min = np.maximum(low[self.forward], self.two_way / high[self.backward])
        self.ratio_max = np.minimum(high[self.forward], np.where(self.two_way, 1 / low[self.backward], np.inf))
        self.power_max_mw, self._shaft = column(table, "power_max_mw")[self.forward], net.shaft_per_mw[self.forward]
        self.fuel_per_power = 1 / column(table, "driver_efficiency")[self.forward]

    def power_mw(self, flow: Any, ratio: Any) -> Any:
        """The shaft power that a flow needs. It is negative where the station regulates.

        Fuel is always drawn at the station's inlet, so a backward flow carries its own fuel through.
        """
        shaft, fuel, two_way = (
            casadi.DM(np.broadcast_to(values, ratio.shape).astype(float))
            for values in (self._shaft, self.fuel_per_power, self.two_way)
        )
        ahead = shaft * (ratio**_EXPONENT - 1)
        if not self.two_way.any():
            return flow * ahead
        back = shaft * (ratio**-_EXPONENT - 1)
        return flow * (ahead + two_way * (ratio < 1) * (-back / (1 + fuel * back) - ahead))

    def needed_mw(self, values: Arrays) -> Array:
        return np.array(self.power_mw(casadi.DM(values["compressor_mw"]), casadi.DM(values["ratio"])))

    def tables(self, values: Arrays, steps: int) -> Arrays:
        """For the case's own compressors."""
        mw, power_mw, fuel_mw = np.zeros((3, self._count, steps))
        if self._count:
            flow, power, paired = values["compressor_mw"], np.maximum(self.needed_mw(values), 0), self.backward >= 0
            fuel, back = power * self.fuel_per_power, self.two_way & (flow < 0)
            for table, ahead, behind in ((mw, flow, -flow - fuel), (power_mw, power, power), (fuel_mw, fuel, fuel)):
                table[self.forward], table[self.backward[paired]] = ahead * ~back, (behind * back)[paired]
        return {"compressors.mw": mw, "compressors.power_mw": power_mw, "compressors.fuel_mw": fuel_mw}
