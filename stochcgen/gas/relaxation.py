"""A convex relaxation of the gas network, as plain sparse arrays.

Every state that obeys the model satisfies these rows. Balances, linepack, stores and compressor ratios are exact. A
compressor's fuel lies between what its least and its greatest ratio burn, a valve passes any flow, and the pipe law is
replaced by planes that enclose it. Within a zone gas moves freely, and only the total linepack is kept.
"""

from typing import Any

import numpy as np
from scipy import sparse

from stochcgen.arrays import Array, Arrays, column, sum_at
from stochcgen.case.profiles import escape_cost
from stochcgen.gas.network import KAPPA, GasNetwork
from stochcgen.linear_gas import LinearGas

# A plane touches the pipe law where √(1 − (p_to / p_from)²) has one of these values.
_TOUCHES = np.array([0.05, 0.1, 0.15, 0.2, 0.26, 0.32, 0.38, 0.44, 0.5, 0.57, 0.64, 0.72, 0.8, 0.88, 0.95, 1.0])


class GasRelaxation:
    """`zone` labels each node, and by default each is its own. `index` gives the `model`'s columns by name.

    Pressures and linepack are counted from their initial values. Gas may be conjured up or vented at a high cost, so
    that every request has a cost.
    """

    def __init__(self, network: GasNetwork, zone: Array | None = None) -> None:
        self.network, self.zone = network, np.arange(network.node_count) if zone is None else zone
        self.zones, self.index = int(self.zone.max()) + 1, Arrays()
        self._columns: list[Array] = []
        self._entries: list[Array] = []
        self._sides: list[Array] = []
        self.balance = self._rows(self.zones, 0, 0)
        self._at = self.balance[self.zone]
        pipes = self.zone[network.pipe_from] != self.zone[network.pipe_to]
        inlet, outlet = network.ends(network.compressors)
        stations = self.zone[inlet] != self.zone[outlet]
        self._add_pressures(pipes, stations)
        self._add_pipes(pipes)
        self._add_links(stations)
        self._add_sources()
        self._add_demand()
        lower, upper, cost = np.hstack(self._columns)
        rows, columns, factors = np.hstack(self._entries)
        sides = np.hstack(self._sides)
        matrix = sparse.csr_array((factors, (rows.astype(int), columns.astype(int))), shape=(sides.shape[1], len(cost)))
        matrix.eliminate_zeros()
        per_share, (planes, plane_limit) = self._per_share(len(cost)), self._planes(pipes, len(cost))
        self.model = LinearGas(
            lower,
            upper,
            cost,
            matrix,
            sides[0],
            sides[1],
            *per_share,
            planes,
            plane_limit,
            self.index["offtake_mw"],
            self.zone,
        )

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
        self._put(self._at[start], flow, -1)
        self._put(self._at[end], flow, 1)

    def _pack(self, rows: Array, columns: Array, mwh: Any) -> None:
        """Take from the balances what a variable adds to the linepack in each step."""
        self._put(rows, columns, -mwh / self.network.step_hours)
        self._put(rows[:, 1:], columns[:, :-1], mwh / self.network.step_hours)

    def _add_pressures(self, pipes: Array, stations: Array) -> None:
        """Of the nodes at the ends of the links between zones; and each zone's linepack in its other pipes."""
        net, ends = self.network, np.array([self.network.pipe_from, self.network.pipe_to])
        nodes = np.union1d(ends[:, pipes], np.array(net.ends(net.compressors))[:, stations])
        low, high, value = net.p_min_bar - net.initial_bar, net.p_max_bar - net.initial_bar, net.linepack_cost
        kept, merged = (
            sum_at(ends[:, some].ravel(), np.tile(net.linepack_mwh_per_bar[some], (2, 1)), net.node_count)
            for some in (pipes, ~pipes)
        )
        self._bar = np.full((net.node_count, net.steps), -1)
        self._bar[nodes] = self._variables("bar", len(nodes), low[nodes], high[nodes], kept[nodes] * value)
        zones = np.unique(self.zone[ends[0, ~pipes]])
        least, most = (sum_at(self.zone, merged * side, self.zones)[zones] for side in (low, high))
        linepack = self._variables("linepack_mwh", len(zones), least, most, value)
        self._pack(self.balance[zones], linepack, 1.0)
        final = self._rows(1, (net.settings.final_linepack_share - 1) * net.initial_linepack_mwh, np.inf, steps=1)
        self._put(final, self._bar[nodes, -1:], kept[nodes])
        self._put(final, linepack[:, -1:], 1)

    def _add_pipes(self, kept: Array) -> None:
        net = self.network
        start, end = net.pipe_from[kept], net.pipe_to[kept]
        self._carry(self._variables("pipe_mw", len(start), *net.flow_limits_mw()[:, kept]), start, end)
        for at in (start, end):  # each end of a pipe gives half of what the pipe packs
            for of in (start, end):
                self._pack(self._at[at], self._bar[of], net.linepack_mwh_per_bar[kept] / 2)

    def _planes(self, kept: Array, count: int) -> tuple[Any, Array]:
        """For flow from the first end to the second: touch·√k·m − p₁ + √(1 − touch²)·p₂ ≤ 0.

        For flow the other way the left side is convex, so it is greatest at a corner of the pressures' box.
        """
        net, touch = self.network, _TOUCHES[:, None, None, None]
        first = np.array([net.pipe_from[kept], net.pipe_to[kept]])
        second, cosine, limit = first[::-1], np.sqrt(1 - touch**2), np.zeros(1)
        for p1 in (net.p_min_bar[first], net.p_max_bar[first]):
            for p2 in (net.p_min_bar[second], net.p_max_bar[second]):
                side = -touch * np.sqrt(np.maximum(p2**2 - p1**2, 0)) - p1 + cosine * p2
                limit = np.maximum(limit, np.where(p2 > p1, side, 0))
        limit = limit + net.initial_bar[first] - cosine * net.initial_bar[second]
        per_mw = touch * np.array([1.0, -1.0])[:, None, None] * np.sqrt(net.bar2_per_mw2[kept])
        limit, *terms = np.broadcast_arrays(
            limit, self.index["pipe_mw"], self._bar[first], self._bar[second], per_mw, -1.0, cosine
        )
        columns, factors = (np.stack(some, axis=-1).ravel() for some in (terms[:3], terms[3:]))
        planes = sparse.csr_array((factors, columns, 3 * np.arange(limit.size + 1)), shape=(limit.size, count))
        return planes, limit.reshape(len(_TOUCHES), -1)

    def _add_links(self, kept: Array) -> None:
        net, table = self.network, self.network.compressors
        inlet, outlet = (nodes[kept] for nodes in net.ends(table))
        per_power = 1 / column(table, "driver_efficiency")
        flow = self._variables("compressor_mw", len(inlet), 0, np.inf)
        self._carry(flow, inlet, outlet)
        # One column stands for all the stations within a zone.
        most_mw, zone = column(table, "power_max_mw") * per_power, self.zone[net.ends(table)[0]]
        zones = np.unique(zone[~kept])
        limits = np.vstack([most_mw[kept], sum_at(zone[~kept], most_mw[~kept], self.zones)[zones]])
        fuel = self._variables("fuel_mw", len(limits), 0, limits)
        self._put(self.balance[np.append(zone[kept], zones)], fuel, -1)
        for name, sign in (("ratio_min", 1), ("ratio_max", -1)):
            ratio = column(table, name)[kept]
            burnt = (net.shaft_per_mw * per_power)[kept] * np.maximum(ratio ** ((KAPPA - 1) / KAPPA) - 1, 0)
            for above, below, factor, least in (
                (self._bar[outlet], self._bar[inlet], ratio, ratio * net.initial_bar[inlet] - net.initial_bar[outlet]),
                (fuel[: len(inlet)], flow, burnt, 0),
            ):
                rows = self._rows(len(inlet), sign * least, np.inf)
                self._put(rows, above, sign)
                self._put(rows, below, -sign * factor)
        start, end = net.ends(net.valves)
        between = self.zone[start] != self.zone[end]
        lowest = np.where(column(net.valves, "one_way")[between], 0, -np.inf)
        self._carry(self._variables("valve_mw", len(lowest), lowest, np.inf), start[between], end[between])

    def _add_sources(self) -> None:
        """An uncertain terminal has no minimum here, which keeps every bound linear in the profiles."""
        net, stores, hours = self.network, self.network.stores, self.network.step_hours
        _, least_mw, most_mw = net.conditions()
        least_mw = least_mw * ~np.reshape(net.supply_per_share.any(axis=0), (-1, 1))
        supply = self._variables("supply_mw", len(net.terminals), least_mw, most_mw, hours * net.terminal_price)
        self._put(self._at[net.at(net.terminals["node"])], supply, 1)
        initial = column(stores, "initial_mwh")
        final = column(stores, "final_mwh") * (np.arange(net.steps) == net.steps - 1)
        level = self._variables("level_mwh", len(stores), final - initial, column(stores, "capacity_mwh") - initial)
        rows = self._rows(len(stores), 0, 0)
        self._pack(rows, level, 1.0)
        for way, sign in (("inject", -1), ("withdraw", 1)):
            cost = hours * column(stores, f"{way}_cost")
            flow = self._variables(f"{way}_mw", len(stores), 0, column(stores, f"{way}_max_mw"), cost)
            self._put(rows, flow, -sign)
            self._put(self._at[net.at(stores["node"])], flow, sign)

    def _add_demand(self) -> None:
        net, hours = self.network, self.network.step_hours
        self._put(self._at[net.plant_nodes], self._variables("offtake_mw", len(net.plant_nodes), -np.inf, np.inf), -1)
        demand_mw, escape = sum_at(self.zone, net.with_joints(net.demand_mw), self.zones), escape_cost(net.case)
        for name, sign, least, most, price in (
            ("demand", -1, demand_mw, demand_mw, 0.0),
            ("unserved", 1, 0, demand_mw, net.settings.unserved_cost),
            ("conjured", 1, 0, np.inf, escape),
            ("vented", -1, 0, np.inf, escape),
        ):
            self._put(self.balance, self._variables(f"{name}_mw", self.zones, least, most, hours * price), sign)

    def _per_share(self, count: int) -> tuple[Any, Any]:
        """How the lower and the upper bounds move with each profile's value in each step."""
        net = self.network

        def moving(name: str, mw: Array) -> Any:
            placing = sparse.eye_array(count, format="csc")[:, self.index[name].ravel()]
            return placing @ sparse.kron(sparse.csr_array(mw), sparse.eye_array(net.steps), format="csr")

        demand_mw = sum_at(self.zone, net.with_joints(net.demand_per_share.T), self.zones)
        demand = moving("demand_mw", demand_mw)
        upper = demand + moving("unserved_mw", demand_mw) + moving("supply_mw", net.supply_per_share.T)
        return sparse.csr_array(demand), sparse.csr_array(upper)
