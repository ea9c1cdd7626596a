"""The gas network's equations. What varies enters as bounds and parameters, so one build serves every solve."""

from typing import Any

import casadi
import numpy as np
from scipy import sparse

from stochcgen.arrays import Array, Arrays, column
from stochcgen.gas.blocks import Blocks
from stochcgen.gas.network import KAPPA, Conditions, GasNetwork

_SMOOTHING_BAR = 2e-4
_LEAST_BAR = 0.01
_TIE_BREAK = 1e-5  # on Ipopt's scale. It moved the cost of gas in Great Britain by less than one part in 10⁷
LARGE_NETWORK = 50  # nodes. A smaller one is quick in any case, so its prices are disturbed even less


class GasNlp:
    """The whole horizon, or with `steady` one step without linepack that is drawn towards plausible pressures.

    `flow_mw` is the scale of its flows.
    """

    def __init__(self, network: GasNetwork, steady: bool = False, flow_mw: float | None = None) -> None:
        self.network, self.steady = network, steady
        self.steps = 1 if steady else network.steps
        self.variables, self.constraints = Blocks(), Blocks()
        self.flow_mw = flow_mw or network.typical_flow_mw
        self._bar = float(network.p_max_bar.mean())
        self._p_min = np.clip(network.p_min_bar, _LEAST_BAR, network.p_max_bar)
        self._pressure = self._new("bar", network.node_count, self._p_min, network.p_max_bar, self._bar)
        self._initial = casadi.SX.sym("initial_bar", network.node_count)
        self._prices: dict[str, Any] = {}  # of each block of variables, per hour
        inflow = self._pipes() + self._compressors() + self._valves() + self._terminals() + self._stores()
        self.constraints.add("balance", inflow + self._shortfalls(), 0, 0, self.flow_mw)
        self.cost_scale = self.flow_mw * max(network.top_price, network.shed_cost / 50)
        vector = self.variables.vector()
        costs, tie_break = casadi.SX.sym("costs", vector.numel()), casadi.SX.sym("tie_break")
        self.problem = {
            "x": vector,
            "p": casadi.vertcat(costs, self._initial, tie_break),
            "g": casadi.densify(self.constraints.vector()),
            "f": casadi.dot(costs, vector)
            + (self._draw_pressures() / self.cost_scale if steady else tie_break * self._unrest()),
        }

    def bounds(self, request_mw: Array, conditions: Conditions, pinned: Arrays | None = None) -> Arrays:
        """Ipopt's bounds for a request, as [node, step]. `pinned` replaces some blocks' upper bounds, and a pinned
        valve is closed.
        """
        demand_mw, least_mw, most_mw = (values[:, : self.steps] for values in conditions)
        request_mw, pinned = self.network.with_joints(request_mw), pinned or {}
        # In one step alone a surplus has nowhere to go, so there a terminal's minimum is only a wish.
        lower = {} if self.steady else {"supply_mw": least_mw}
        if "valve_mw" in pinned:
            lower["valve_mw"] = np.where(pinned["valve_mw"] == 0, 0, self.variables.lower["valve_mw"])
        upper = {"shed_mw": request_mw, "unserved_mw": demand_mw, "supply_mw": most_mw}
        offtake = {"balance": demand_mw + request_mw}
        return {
            "lbx": self.variables.pack(self.variables.lower | lower),
            "ubx": self.variables.pack(self.variables.upper | upper | pinned),
            "lbg": self.constraints.pack(self.constraints.lower | offtake | {"min_mw": least_mw}),
            "ubg": self.constraints.pack(self.constraints.upper | offtake | pinned),
        }

    def parameters(self, insistence: float = 1.0, climb_cost: float = 0.0) -> Array:
        """The gas's own costs count `insistence` times less beside shedding. `climb_cost` is per MWh and bar."""
        net = self.network
        prices = {name: price / insistence for name, price in self._prices.items()}
        prices |= {"shed_mw": net.shed_cost, "unserved_mw": net.unserved_cost, "climb": climb_cost}
        scales = self.variables.scale
        scaled = {name: prices[name] * scales[name] ** 2 / self.cost_scale for name in prices.keys() & scales.keys()}
        tie_break = _TIE_BREAK * min(1, net.node_count / LARGE_NETWORK) ** 2 / insistence
        return np.concatenate([self.variables.pack(scaled), np.nan_to_num(net.initial_bar[:, 0]), [tie_break]])

    def cost(self, parameters: Array, solution: Any) -> float:
        """The objective on Ipopt's scale, without the tie-break."""
        return float(parameters[: solution.numel()] @ np.asarray(solution).ravel())

    def _unrest(self) -> Any:
        """Many states cost the same, and Ipopt wanders among them. Preferring the calmest halves its iterations."""
        flows = [f"{name}_mw" for name in ("pipe", "compressor", "valve", "supply", "inject", "withdraw")]
        scales = self.variables.scale
        chosen = self.variables.pack({name: scales[name] for name in scales.keys() & {*flows, "ratio"}})
        swing = (self._pressure - casadi.repmat(self._initial, 1, self.steps)) / self._bar
        return casadi.dot(casadi.DM(chosen), self.variables.vector() ** 2) + casadi.sumsqr(swing)

    def _new(self, name: str, count: int, lower: Any, upper: Any, scale: Any) -> Any:
        return self.variables.new(name, (count, self.steps), lower, upper, scale)

    def _times(self, factors: Any, expression: Any) -> Any:
        return casadi.DM(np.broadcast_to(factors, expression.shape).copy()) * expression

    def _at_nodes(self, nodes: Array, flow: Any) -> Any:
        return casadi.mtimes(casadi.DM(sparse.csc_matrix(self.network.placing(nodes))), flow)

    def _pipes(self) -> Any:
        net = self.network
        if not len(net.pipe_from):
            return 0

        def ends(pressure: Any) -> tuple[Any, Any]:
            return pressure[net.pipe_from.tolist(), :], pressure[net.pipe_to.tolist(), :]

        mean_flow = self._new("pipe_mw", len(net.pipe_from), -np.inf, np.inf, self.flow_mw)
        sending, receiving = ends(self._pressure)
        # m·|m| is smoothed, or an idle pipe makes the Jacobian singular. It shifts a pressure by _SMOOTHING_BAR at
        # most.
        least_sum = np.maximum(sum(ends(self._p_min)), 2.0)
        epsilon2 = np.minimum(2 * _SMOOTHING_BAR * least_sum / net.bar2_per_mw2, (0.01 * self.flow_mw) ** 2)
        magnitude = casadi.sqrt(mean_flow**2 + casadi.DM(np.repeat(epsilon2, self.steps, axis=1)))
        drop = self._times(net.bar2_per_mw2, mean_flow * magnitude)
        self.constraints.add("drop", sending**2 - receiving**2 - drop, 0, 0, self._bar**2 / 10)
        packing: Any = 0
        if not self.steady:
            linepack = self._times(
                net.linepack_mwh_per_bar, casadi.horzcat(sum(ends(self._initial)), sending + receiving)
            )
            packing = (linepack[:, 1:] - linepack[:, :-1]) / net.step_hours
            least_gain = (net.settings.final_linepack_share - 1) * net.initial_linepack_mwh
            gain = casadi.sum1(linepack[:, -1] - linepack[:, 0])
            self.constraints.add("linepack", gain, least_gain, np.inf, self.flow_mw)
            self._prices["bar"] = net.pressure_cost / net.step_hours
        leaving, arriving = mean_flow + packing / 2, mean_flow - packing / 2
        return self._at_nodes(net.pipe_to, arriving) - self._at_nodes(net.pipe_from, leaving)

    def _compressors(self) -> Any:
        """A regulator's power is max(0, ·). It enters as two lower bounds, which the cost of fuel makes tight."""
        table = self.network.compressors
        if table.empty:
            return 0
        ratio_min = column(table, "ratio_min")
        regulates = ratio_min < 1
        flow = self._new("compressor_mw", len(table), 0, np.inf, self.flow_mw)
        ratio = self._new("ratio", len(table), np.maximum(ratio_min, 1e-3), column(table, "ratio_max"), 1)
        scale = self.flow_mw / 100
        power = self._new("power_mw", len(table), np.where(regulates, 0, -np.inf), column(table, "power_max_mw"), scale)
        inlet, outlet = self.network.ends(table)
        lift = self._pressure[outlet.tolist(), :] - ratio * self._pressure[inlet.tolist(), :]
        self.constraints.add("lift", lift, 0, 0, self._bar)
        needed = self._times(self.network.shaft_per_mw, flow * (ratio ** ((KAPPA - 1) / KAPPA) - 1))
        self.constraints.add("power", power - needed, 0, np.where(regulates, np.inf, 0), scale)
        per_power = 1 / column(table, "driver_efficiency")
        self._prices["power_mw"] = 1e-4 * self.network.shed_cost / 50 * per_power  # so that free gas is not wasted
        return self._at_nodes(outlet, flow) - self._at_nodes(inlet, flow + self._times(per_power, power))

    def _valves(self) -> Any:
        """Flow times the pressure drop may not be negative. `climb` lets it be, at a cost that the solver raises."""
        table = self.network.valves
        if table.empty:
            return 0
        flow = self._new("valve_mw", len(table), np.where(column(table, "one_way"), 0, -np.inf), np.inf, self.flow_mw)
        scale = self.flow_mw * self._bar / 10
        climb = self._new("climb", len(table), 0, np.inf, scale)
        inlet, outlet = self.network.ends(table)
        drop = self._pressure[inlet.tolist(), :] - self._pressure[outlet.tolist(), :]
        self.constraints.add("downhill", flow * drop + climb, 0, np.inf, scale)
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
        """Shed gas for power, and unserved other demand. Each solve sets their upper bounds."""
        return sum(self._new(name, self.network.node_count, 0, 0, self.flow_mw) for name in ("shed_mw", "unserved_mw"))

    def _draw_pressures(self) -> Any:
        """Many steady states cost about the same. Prefer mid-range pressures, and those that the case gives."""
        net, own = self.network, slice(len(self.network.nodes))
        given = net.initial_bar[own]
        target = np.where(np.isnan(given), (0.4 * self._p_min + 0.6 * net.p_max_bar)[own], given)
        pull = np.where(np.isnan(given), 1, 1e4) * self.flow_mw * net.shed_cost / len(given)
        return casadi.dot(casadi.DM(pull), ((self._pressure[: len(given), :] - casadi.DM(target)) / self._bar) ** 2)
