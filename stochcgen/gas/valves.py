"""Which way each valve faces. Gas passes it only that way, and only towards the lower pressure.

Left to choose for itself over many steps, Ipopt takes hundreds of iterations. So a steady state chooses, the horizon is
solved with those directions held, and the multipliers then say where another is worth trying.
"""

import numpy as np

from stochcgen.arrays import Array, Arrays, column
from stochcgen.case.graphs import components
from stochcgen.gas.network import GasNetwork

TOLERANCE_MW, TOLERANCE_BAR = 0.05, 0.005  # a tenth and a half of what `verify` allows
_WORTH_TRYING = 0.02  # of what a typical flow is worth at the valve


class Valves:
    """A direction is 1 from `from` to `to`, −1 the other way, and 0 for a valve that is shut."""

    def __init__(self, net: GasNetwork) -> None:
        (self.inlet, self.outlet), self.one_way = net.ends(net.valves), column(net.valves, "one_way") > 0
        part = components(net.node_count, *np.hstack([[net.pipe_from, net.pipe_to], net.ends(net.compressors)]))
        sources = np.append(net.at(net.terminals["node"]), net.at(net.stores["node"]))
        self._net, self._fed = net, np.isin(part, part[sources])[:, None]

    def _state(self, values: Arrays) -> tuple[Array, Array]:
        drop = values["bar"][self.inlet] - values["bar"][self.outlet]
        return values.get("valve_mw", drop), drop

    def facing(self, values: Arrays) -> Array:
        """The directions under which this state is feasible."""
        flow, drop = self._state(values)
        return np.where(np.where(np.abs(flow) > TOLERANCE_MW, flow, drop + TOLERANCE_BAR * self.one_way) >= 0, 1, -1)

    def climbing(self, values: Arrays) -> Array:
        flow, drop = self._state(values)
        return (np.abs(flow) > TOLERANCE_MW) & (np.sign(flow) * drop < -TOLERANCE_BAR)

    def strained(self, values: Arrays, direction: Array) -> Array:
        """Where the pressures could not be kept in the order that the direction asks."""
        return direction * self._state(values)[1] < -TOLERANCE_BAR

    def worth_turning(self, values: Arrays, direction: Array, price: Array, per_bar: Array) -> Array:
        """Where gas would rather flow back, or the pressure behind the valve would rather rise above that before it."""
        flow, drop = self._state(values)
        inlet, outlet, net = price[self.inlet], price[self.outlet], self._net
        worth = _WORTH_TRYING * np.maximum(np.abs([inlet, outlet]).max(axis=0), net.top_price)
        back = (np.abs(flow) < TOLERANCE_MW) & (direction * (inlet - outlet) > worth) & (np.minimum(inlet, outlet) >= 0)
        # Pressures that are far apart would take a source on the low side to turn.
        back &= (np.abs(drop) < 10 * TOLERANCE_BAR) | np.where(
            direction > 0, self._fed[self.outlet], self._fed[self.inlet]
        )
        return (back & ~(self.one_way & (direction > 0))) | (np.abs(per_bar) > worth * self._net.typical_flow_mw)
