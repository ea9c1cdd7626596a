"""The gas network's equations. What varies enters as bounds and parameters, so one build serves every solve."""

from typing import Any

import casadi
import numpy as np
from scipy import sparse

from stochcgen.arrays import Array, Arrays, column
from stochcgen.gas.blocks import Blocks
from stochcgen.gas.network import Conditions, GasNetwork
from stochcgen.gas.stations import Stations
from stochcgen.gas.stubs import Stubs

_SMOOTHING_BAR = 2e-4
SHORTFALLS = ("shed_mw", "firm_shed_mw", "unserved_mw")
_LEAST_BAR = 0.01
_TIE_BREAK = 4e-9  # on Ipopt's scale, times the square of the count of nodes: a larger network wanders far more


class GasNlp:
    """The whole horizon, or with `steady` one step without linepack that is drawn towards plausible pressures."""

    def __init__(self, network: GasNetwork, steady: bool = False) -> None:
        self.network, self.steady = network, steady
        self.steps = 1 if steady else network.steps
        self.variables, self.constraints = Blocks(), Blocks()
        self.flow_mw = network.typical_flow_mw
        self._bar = float(network.p_max_bar.mean())
        self._p_min = np.clip(network.p_min_bar, _LEAST_BAR, network.p_max_bar)
        self.stations, self.stubs = Stations(network), Stubs(network, 20 * self.flow_mw)
        self._offsets = casadi.SX.sym("offsets_bar", network.node_count, self.steps)
        junctions = self._new("bar", len(self.stubs.first), 0, np.inf, self._bar)
        self._pressure = junctions[self.stubs.junction.tolist(), :] + self._offsets
        self._initial = casadi.SX.sym("initial_bar", network.node_count)
        self._prices: dict[str, Any] = {}  # of each block of variables, per hour
        inflow = self._pipes() + self._compressors() + self._valves() + self._terminals() + self._stores()
        inflow += self._shortfalls()
        self.constraints.add("balance", casadi.mtimes(_sparse(self.stubs.adding), inflow), 0, 0, self.flow_mw)
        self.cost_scale = self.flow_mw * max(network.top_price, network.shed_cost / 50)
        self._new(
            "spare", 1, -1, 1, 1
        )  # an older Ipopt ignores the objective where as many variables as equations are free
        vector = self.variables.vector()
        costs, anchor = (casadi.SX.sym(name, vector.numel()) for name in ("costs", "anchor"))
        tie_break = casadi.SX.sym("tie_break")
        self.problem = {
            "x": vector,
            "p": casadi.vertcat(costs, anchor, self._initial, casadi.vec(self._offsets), tie_break),
            "g": casadi.densify(self.constraints.vector()),
            "f": casadi.dot(costs, vector)
            + tie_break * self._regularisation(anchor)
            + (self._draw_pressures() / self.cost_scale if steady else 0),
        }
        self.inflow_mw = casadi.Function("inflow", [vector, self.problem["p"]], [casadi.densify(inflow)])

    def bounds(
        self,
        request_mw: Array,
        firm_mw: Array,
        fed_mw: Array,
        conditions: Conditions,
        offsets: Array,
        direction: Array,
        pinned: Arrays,
    ) -> Arrays:
        """Ipopt's bounds for a request, as [node, step], of which `firm_mw` is shed last, and an injection.

        `direction` is each valve's, and `pinned` replaces some blocks' upper bounds.
        """
        demand_mw, least_mw, most_mw = (values[:, : self.steps] for values in conditions)
        low, high = self.stubs.limits_bar(self._p_min - offsets, self.network.p_max_bar - offsets)
        # In one step alone a surplus has nowhere to go, so there a terminal's minimum is only a wish.
        lower = {"bar": low} | ({} if self.steady else {"supply_mw": least_mw})
        upper = {"supply_mw": most_mw, "bar": high, "refused_mw": fed_mw} | dict(
            zip(SHORTFALLS, (request_mw - firm_mw, firm_mw, demand_mw), strict=True)
        )
        above = {"balance": self.stubs.adding @ (demand_mw + request_mw - fed_mw)}
        below = above | {"min_mw": least_mw}
        if len(direction):
            ahead, back = (
                np.where(direction == way if not self.steady else direction != 0, np.inf, 0) for way in (1, -1)
            )
            lower["valve_mw"], upper["valve_mw"] = np.maximum(self.variables.lower["valve_mw"], -back), ahead
            if not self.steady:
                lower["climb"], upper["climb"] = -back, ahead
                below["downhill"] = np.where(direction > 0, -_SMOOTHING_BAR, -np.inf)
                above["downhill"] = np.where(direction < 0, _SMOOTHING_BAR, np.inf)
        return {
            "lbx": self.variables.pack(self.variables.lower | lower),
            "ubx": self.variables.pack(self.variables.upper | upper | pinned),
            "lbg": self.constraints.pack(self.constraints.lower | below),
            "ubg": self.constraints.pack(self.constraints.upper | above | pinned),
        }

    def penalty_scale(self, shed_cost: float) -> float:
        return max(1.0, shed_cost / self.network.shed_cost)

    def parameters(self, anchor: Array, offsets: Array, shed_cost: float, climb_cost: Any, pull: float) -> Array:
        """A `shed_cost` above the network's own makes the gas's costs count less, and leaves the penalties alone.

        `pull` multiplies the preference for states near the `anchor`.
        """
        net, penalty_scale = self.network, self.penalty_scale(shed_cost)
        prices = {name: price / penalty_scale for name, price in self._prices.items()} | {"climb": climb_cost}
        prices |= zip(SHORTFALLS, (shed_cost / penalty_scale, net.firm_shed_cost, net.unserved_cost), strict=True)
        prices["refused_mw"], scales = prices["shed_mw"], self.variables.scale
        scaled = {name: prices[name] * scales[name] ** 2 / self.cost_scale for name in prices.keys() & scales.keys()}
        tie_break = pull * _TIE_BREAK * net.node_count**2 / penalty_scale
        initial_bar = np.nan_to_num(net.initial_bar[:, 0])
        return np.concatenate([self.variables.pack(scaled), anchor, initial_bar, offsets.ravel("F"), [tie_break]])

    def _regularisation(self, anchor: Any) -> Any:
        """Many states cost the same, and Ipopt wanders among them. Preferring the nearest saves most iterations."""
        flows = [f"{name}_mw" for name in ("pipe", "compressor", "valve", "supply", "inject", "withdraw")]
        scales = self.variables.scale
        chosen = self.variables.pack({name: scales[name] for name in scales.keys() & {*flows, "ratio", "bar"}})
        return casadi.dot(casadi.DM(chosen), (self.variables.vector() - anchor) ** 2)

    def _new(self, name: str, count: int, lower: Any, upper: Any, scale: Any) -> Any:
        return self.variables.new(name, (count, self.steps), lower, upper, scale)

    def _times(self, factors: Any, expression: Any) -> Any:
        return casadi.DM(np.broadcast_to(factors, expression.shape).copy()) * expression

    def _at_nodes(self, nodes: Array, flow: Any) -> Any:
        return casadi.mtimes(_sparse(self.network.placing(nodes)), flow)

    def _pipes(self) -> Any:
        net = self.network
        if not len(net.pipe_from):
            return 0

        def ends(pressure: Any) -> tuple[Any, Any]:
            return pressure[net.pipe_from.tolist(), :], pressure[net.pipe_to.tolist(), :]

        real = np.flatnonzero(~self.stubs.pipes)
        mean_flow = self._new("pipe_mw", len(real), -np.inf, np.inf, self.flow_mw)
        sending, receiving = ends(self._pressure)
        # m·|m| is smoothed, or an idle pipe makes the Jacobian singular. It shifts a pressure by _SMOOTHING_BAR at
        # most.
        least_sum = np.maximum(sum(ends(self._p_min)), 2.0)
        epsilon2 = np.minimum(2 * _SMOOTHING_BAR * least_sum / net.bar2_per_mw2, (0.01 * self.flow_mw) ** 2)[real]
        magnitude = casadi.sqrt(mean_flow**2 + casadi.DM(np.repeat(epsilon2, self.steps, axis=1)))
        drop = self._times(net.bar2_per_mw2[real], mean_flow * magnitude)
        self.constraints.add("drop", (sending**2 - receiving**2)[real.tolist(), :] - drop, 0, 0, self._bar**2 / 10)
        mean_flow = casadi.mtimes(_sparse(sparse.eye_array(len(net.pipe_from), format="csc")[:, real]), mean_flow)
        packing: Any = 0
        if not self.steady:
            linepack = self._times(
                net.linepack_mwh_per_bar, casadi.horzcat(sum(ends(self._initial)), sending + receiving)
            )
            packing = (linepack[:, 1:] - linepack[:, :-1]) / net.step_hours
            least_gain = (net.settings.final_linepack_share - 1) * net.initial_linepack_mwh
            gain = casadi.sum1(linepack[:, -1] - linepack[:, 0])
            self.constraints.add("linepack", gain, least_gain, np.inf, self.flow_mw)
            self._prices["bar"] = self.stubs.adding @ net.node_mwh_per_bar * net.linepack_cost / net.step_hours
        leaving, arriving = mean_flow + packing / 2, mean_flow - packing / 2
        return self._at_nodes(net.pipe_to, arriving) - self._at_nodes(net.pipe_from, leaving)

    def _compressors(self) -> Any:
        """A regulator's power is max(0, ·). It enters as two lower bounds, which the cost of fuel makes tight."""
        stations, count = self.stations, len(self.stations.forward)
        if not count:
            return 0
        regulates = (stations.ratio_min < 1) | stations.two_way
        flow = self._new("compressor_mw", count, np.where(stations.two_way, -np.inf, 0), np.inf, self.flow_mw)
        ratio = self._new("ratio", count, stations.ratio_min, np.maximum(stations.ratio_max, stations.ratio_min), 1)
        scale = self.flow_mw / 100
        power = self._new("power_mw", count, np.where(regulates, 0, -np.inf), stations.power_max_mw, scale)
        inlet, outlet = stations.inlet, stations.outlet
        lift = self._pressure[outlet.tolist(), :] - ratio * self._pressure[inlet.tolist(), :]
        self.constraints.add("lift", lift, 0, 0, self._bar)
        self.constraints.add("power", power - stations.power_mw(flow, ratio), 0, np.where(regulates, np.inf, 0), scale)
        per_power = stations.fuel_per_power
        self._prices["power_mw"] = 1e-4 * self.network.shed_cost / 50 * per_power  # so that free gas is not wasted
        return self._at_nodes(outlet, flow) - self._at_nodes(inlet, flow + self._times(per_power, power))

    def _valves(self) -> Any:
        """Each solve bounds a valve's flow and drop to its direction. In a steady state their product may not be
        negative instead. `climb` lets either rule be broken, at a cost.
        """
        table = self.network.valves
        if table.empty:
            return 0
        flow = self._new("valve_mw", len(table), np.where(column(table, "one_way"), 0, -np.inf), np.inf, self.flow_mw)
        inlet, outlet = self.network.ends(table)
        drop = self._pressure[inlet.tolist(), :] - self._pressure[outlet.tolist(), :]
        if self.steady:
            climb = self._new("climb", len(table), 0, np.inf, scale := self.flow_mw * self._bar / 10)
            self.constraints.add("downhill", flow * drop + climb, 0, np.inf, scale)
        else:
            climb = self._new("climb", len(table), -np.inf, np.inf, 0.1)
            self.constraints.add("downhill", drop + climb, -np.inf, np.inf, self._bar / 10)
        return self._at_nodes(outlet, flow) - self._at_nodes(inlet, flow)

    def _terminals(self) -> Any:
        net, table = self.network, self.network.terminals
        if table.empty:
            return 0
        supply = self._new("supply_mw", len(table), 0, np.inf, self.flow_mw)
        self._prices["supply_mw"] = net.terminal_price[:, : self.steps]
        if self.steady:
            short = self._new("below_min_mw", len(table), 0, np.inf, self.flow_mw)
            self.constraints.add("min_mw", supply + short, 0, np.inf, self.flow_mw)
            self._prices["below_min_mw"] = net.shed_cost / 2
        return self._at_nodes(net.at(table["node"]), supply)

    def _stores(self) -> Any:
        net, table = self.network, self.network.stores
        if table.empty:
            return 0
        inject = self._new("inject_mw", len(table), 0, column(table, "inject_max_mw"), self.flow_mw)
        withdraw = self._new("withdraw_mw", len(table), 0, column(table, "withdraw_max_mw"), self.flow_mw)
        reluctance = net.shed_cost / 10 * self.steady  # in one step, stores only make up what terminals cannot
        self._prices |= {f"{way}_mw": column(table, f"{way}_cost") + reluctance for way in ("inject", "withdraw")}
        if not self.steady:
            initial = column(table, "initial_mwh")
            lowest = column(table, "final_mwh") * (np.arange(self.steps) == self.steps - 1) - initial
            gain = self._new("gain_mwh", len(table), lowest, column(table, "capacity_mwh") - initial, self.flow_mw)
            before = casadi.horzcat(casadi.DM.zeros(len(table)), gain)[:, :-1]
            self.constraints.add("level", gain - before - net.step_hours * (inject - withdraw), 0, 0, self.flow_mw)
        return self._at_nodes(net.at(table["node"]), withdraw - inject)

    def _shortfalls(self) -> Any:
        """Shed gas for power, unserved other demand, and refused injections. Each solve sets their upper bounds."""
        count = self.network.node_count
        refused = self._new("refused_mw", count, 0, 0, self.flow_mw) if len(self.network.feeder_node) else 0
        return sum(self._new(name, count, 0, 0, self.flow_mw) for name in SHORTFALLS) - refused

    def _draw_pressures(self) -> Any:
        """Many steady states cost about the same. Prefer mid-range pressures, and those that the case gives."""
        net, own = self.network, slice(len(self.network.nodes))
        given = net.initial_bar[own]
        target = np.where(np.isnan(given), (0.4 * self._p_min + 0.6 * net.p_max_bar)[own], given)
        pull = np.where(np.isnan(given), 1, 1e4) * self.flow_mw * net.shed_cost / len(given)
        return casadi.dot(casadi.DM(pull), ((self._pressure[: len(given), :] - casadi.DM(target)) / self._bar) ** 2)


def _sparse(matrix: Any) -> Any:
    return casadi.DM(sparse.csc_matrix(matrix))
