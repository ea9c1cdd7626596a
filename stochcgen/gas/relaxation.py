"""A convex relaxation of the gas network, as plain sparse arrays.

Every state that obeys the model satisfies these rows. Balances, linepack, stores and compressor ratios are exact. A
compressor's fuel lies between what its least and its greatest ratio burn, a valve passes any flow, and the pipe law is
replaced by planes that enclose it.
"""

from typing import Any

import numpy as np
from scipy import sparse

from stochcgen.arrays import Array, Arrays, column
from stochcgen.gas.network import KAPPA, GasNetwork

# A plane touches the pipe law where √(1 − (p_to / p_from)²) has one of these values.
_TOUCHES = np.array([0.05, 0.1, 0.15, 0.2, 0.26, 0.32, 0.38, 0.44, 0.5, 0.57, 0.64, 0.72, 0.8, 0.88, 0.95, 1.0])
_TOLERANCE_BAR = 0.01


class GasRelaxation:
    """An LP whose first rows are the balances, as [node, step]. Gas may be shed or vented at `escape_cost`, so that
    every request has a cost.
    """

    def __init__(self, network: GasNetwork, escape_cost: float) -> None:
        self.network, self.escape_cost = network, escape_cost
        self.index: Arrays = {}
        self._columns: list[Array] = []
        self._entries: list[Array] = []
        self._sides: list[Array] = []
        self._balance = self._rows(network.node_count, 0, 0)
        self._add_pipes()
        self._add_links()
        self._add_sources()
        self.lower, self.upper, self.cost = np.hstack(self._columns)
        self.row_lower, self.row_upper = np.hstack(self._sides)
        rows, columns, factors = np.hstack(self._entries)
        shape = len(self.row_lower), len(self.cost)
        self.rows = sparse.csr_array((factors, (rows.astype(int), columns.astype(int))), shape=shape)
        self.constant = float(network.spot_price[0]) * network.initial_linepack_mwh

    def _variables(self, name: str, count: int, lower: Any, upper: Any, cost: Any = 0.0) -> Array:
        shape, start = (count, self.network.steps), sum(part.shape[1] for part in self._columns)
        self._columns.append(np.array([np.broadcast_to(values, shape).ravel() for values in (lower, upper, cost)]))
        self.index[name] = start + np.arange(count * shape[1]).reshape(shape)
        return self.index[name]

    def _rows(self, count: int, lower: Any, upper: Any, steps: int | None = None) -> Array:
        shape, start = (count, steps or self.network.steps), sum(part.shape[1] for part in self._sides)
        self._sides.append(np.array([np.broadcast_to(values, shape).ravel() for values in (lower, upper)]))
        return start + np.arange(count * shape[1]).reshape(shape)

    def _put(self, rows: Array, columns: Array, factors: Any) -> None:
        self._entries.append(np.array([values.ravel() for values in np.broadcast_arrays(rows, columns, factors)]))

    def _carry(self, flow: Array, start: Array, end: Array) -> None:
        self._put(self._balance[start], flow, -1)
        self._put(self._balance[end], flow, 1)

    def _add_pipes(self) -> None:
        net, start, end = self.network, self.network.pipe_from, self.network.pipe_to
        low, high = net.p_min_bar, net.p_max_bar
        bar = self._variables("bar", net.node_count, low, high, net.pressure_cost)

        def flow_mw(squares: Array) -> Array:
            return np.sign(squares) * np.sqrt(np.abs(squares) / net.bar2_per_mw2)

        least, most = flow_mw(low[start] ** 2 - high[end] ** 2), flow_mw(high[start] ** 2 - low[end] ** 2)
        self._carry(self._variables("pipe_mw", len(start), least, most), start, end)
        # Each end of a pipe gives half of what the pipe packs.
        half = net.linepack_mwh_per_bar / (2 * net.step_hours)
        self._unpacked_mw = np.zeros(self._balance.shape)
        for at in (start, end):
            for of in (start, end):
                self._put(self._balance[at], bar[of], -half)
                self._put(self._balance[at, 1:], bar[of, :-1], half)
                np.add.at(self._unpacked_mw[:, :1], at, half * net.initial_bar[of])
        final = self._rows(1, net.settings.final_linepack_share * net.initial_linepack_mwh, np.inf, steps=1)
        self._put(final, bar[:, -1:], net.node_mwh_per_bar)

        # For flow from the first to the second: touch·√k·m − p₁ + √(1 − touch²)·p₂ ≤ 0. For flow the other way the
        # left side is convex, so it is greatest at a corner of the pressures' box.
        self._ends = np.array([start, end]), np.array([end, start])
        first, second = self._ends
        touch = _TOUCHES[:, None, None, None]
        self._offsets = np.zeros((len(_TOUCHES), *first.shape, 1))
        for p1 in (low[first], high[first]):
            for p2 in (low[second], high[second]):
                side = -touch * np.sqrt(np.maximum(p2**2 - p1**2, 0)) - p1 + np.sqrt(1 - touch**2) * p2
                self._offsets = np.maximum(self._offsets, np.where(p2 > p1, side, 0))

    def _add_links(self) -> None:
        net, table, bar = self.network, self.network.compressors, self.index["bar"]
        inlet, outlet = net.ends(table)
        per_power = 1 / column(table, "driver_efficiency")
        flow = self._variables("compressor_mw", len(table), 0, np.inf)
        fuel = self._variables("fuel_mw", len(table), 0, column(table, "power_max_mw") * per_power)
        self._carry(flow, inlet, outlet)
        self._put(self._balance[inlet], fuel, -1)
        for name, sides in (("ratio_min", (0, np.inf)), ("ratio_max", (-np.inf, 0))):
            ratio = column(table, name)
            burnt = net.shaft_per_mw * per_power * np.maximum(ratio ** ((KAPPA - 1) / KAPPA) - 1, 0)
            for above, below, factor in ((bar[outlet], bar[inlet], ratio), (fuel, flow, burnt)):
                rows = self._rows(len(table), *sides)
                self._put(rows, above, 1)
                self._put(rows, below, -factor)
        least = np.where(column(net.valves, "one_way"), 0, -np.inf)
        self._carry(self._variables("valve_mw", len(net.valves), least, np.inf), *net.ends(net.valves))

    def _add_sources(self) -> None:
        net, stores, hours = self.network, self.network.stores, self.network.step_hours
        supply = self._variables("supply_mw", len(net.terminals), 0, 0, hours * net.terminal_price)
        self._put(self._balance[net.at(net.terminals["node"])], supply, 1)
        initial = column(stores, "initial_mwh") * (np.arange(net.steps) == 0)
        final = column(stores, "final_mwh") * (np.arange(net.steps) == net.steps - 1)
        level = self._variables("level_mwh", len(stores), final, column(stores, "capacity_mwh"))
        rows = self._rows(len(stores), initial, initial)
        self._put(rows, level, 1)
        self._put(rows[:, 1:], level[:, :-1], -1)
        for way, sign in (("inject", -1), ("withdraw", 1)):
            cost = hours * column(stores, f"{way}_cost")
            flow = self._variables(f"{way}_mw", len(stores), 0, column(stores, f"{way}_max_mw"), cost)
            self._put(rows, flow, sign * hours)
            self._put(self._balance[net.at(stores["node"])], flow, sign)
        escape = hours * self.escape_cost
        for name, sign, penalty in (
            ("unserved", 1, hours * net.settings.unserved_cost),
            ("shed", 1, escape),
            ("vent", -1, escape),
        ):
            self._put(self._balance, self._variables(f"{name}_mw", net.node_count, 0, np.inf, penalty), sign)

    def data(self, request_mw: Array, shares: Array) -> tuple[Array, Array, Array]:
        """The columns' bounds and the balances' right side, for a request in a scenario.

        They are linear in both, so the optimum is convex in both. To that end an uncertain terminal has no minimum.
        """
        net = self.network
        demand_mw, least_mw, most_mw = net.conditions(shares)
        request_mw = net.with_joints(request_mw)
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[self.index["supply_mw"]] = least_mw * ~net.terminals["max_profile"].isin(net.profiles).to_numpy()[:, None]
        for name, most in (("supply_mw", most_mw), ("unserved_mw", demand_mw)):
            upper[self.index[name]] = most
        return lower, upper, (demand_mw + request_mw - self._unpacked_mw).ravel()

    def violated(self, values: Array) -> dict[Any, tuple[Array, Array, float]]:
        """The planes around the pipe law that these values break most, as columns, factors and an upper bound."""
        net, bar, flow = self.network, self.index["bar"], self.index["pipe_mw"]
        first, second = self._ends
        per_mw = np.array([1.0, -1.0])[:, None, None] * np.sqrt(net.bar2_per_mw2)
        touch = _TOUCHES[:, None, None, None]
        over = touch * per_mw * values[flow] - values[bar[first]] + np.sqrt(1 - touch**2) * values[bar[second]]
        over -= self._offsets
        rows = {}
        for way, pipe, t in np.argwhere(over.max(axis=0) > _TOLERANCE_BAR).tolist():
            k = int(over[:, way, pipe, t].argmax())
            columns = np.array([flow[pipe, t], bar[first[way, pipe], t], bar[second[way, pipe], t]])
            factors = np.array([_TOUCHES[k] * per_mw[way, pipe, 0], -1, np.sqrt(1 - _TOUCHES[k] ** 2)])
            rows[k, way, pipe, t] = columns, factors, float(self._offsets[k, way, pipe, 0])
        return rows
