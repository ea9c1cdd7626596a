"""The gas network's equations. Requests enter as bounds, so one build serves every solve."""

from typing import Any

import casadi
import numpy as np
from scipy import sparse

from stochcgen.arrays import Array, Arrays, column
from stochcgen.gas.blocks import Blocks
from stochcgen.gas.network import KAPPA, GasNetwork

_SMOOTHING_BAR = 2e-4
_LEAST_BAR = 0.01


class GasNlp:
    """The whole horizon, or with `steady` one step without linepack that is drawn towards plausible pressures."""

    def __init__(self, network: GasNetwork, steady: bool = False) -> None:
        self.network, self.steady = network, steady
        self.steps = 1 if steady else network.steps
        self.variables, self.constraints = Blocks(), Blocks()
        self._flow = network.typical_flow_mw
        self._bar = float(network.p_max_bar.mean())
        self._p_min = np.clip(network.p_min_bar, _LEAST_BAR, network.p_max_bar)
        self._pressure = self._new("bar", len(network.nodes), self._p_min, network.p_max_bar, self._bar)
        self._cost_per_h: Any = 0
        inflow = self._pipes() + self._compressors() + self._terminals() + self._stores() + self._shortfalls()
        self.constraints.add("balance", inflow, 0, 0, self._flow)
        if steady:
            self._draw_pressures()
        self.cost_scale = self._flow * max(network.top_price, network.shed_cost / 50)
        self.problem = {
            "x": self.variables.vector(),
            "g": casadi.densify(self.constraints.vector()),
            "f": casadi.densify(casadi.SX(self._cost_per_h / self.cost_scale)),
        }

    def bounds(self, request_mw: Array, pinned: Arrays | None = None) -> Arrays:
        """Ipopt's bounds for a request, as [node, step]. `pinned` replaces the upper bounds of some blocks."""
        offtake = {"balance": self.network.demand_mw[:, : self.steps] + request_mw}
        return {
            "lbx": self.variables.pack(self.variables.lower),
            "ubx": self.variables.pack(self.variables.upper | {"shed_mw": request_mw} | (pinned or {})),
            "lbg": self.constraints.pack(self.constraints.lower | offtake),
            "ubg": self.constraints.pack(self.constraints.upper | offtake | (pinned or {})),
        }

    def _new(self, name: str, count: int, lower: Any, upper: Any, scale: Any) -> Any:
        return self.variables.new(name, (count, self.steps), lower, upper, scale)

    def _times(self, factors: Any, expression: Any) -> Any:
        return casadi.DM(np.broadcast_to(factors, expression.shape).copy()) * expression

    def _charge(self, price: Any, flow: Any) -> None:
        self._cost_per_h += casadi.sum1(casadi.vec(self._times(price, flow)))

    def _at_nodes(self, names: Array, flow: Any) -> Any:
        return casadi.mtimes(casadi.DM(sparse.csc_matrix(self.network.placing(names))), flow)

    def _ends(self, table: Any, pressure: Any) -> list[Any]:
        return [pressure[self.network.nodes.index.get_indexer(table[end]).tolist(), :] for end in ("from", "to")]

    def _pipes(self) -> Any:
        net, pipes = self.network, self.network.pipes
        if pipes.empty:
            return 0
        mean_flow = self._new("pipe_mw", len(pipes), -np.inf, np.inf, self._flow)
        sending, receiving = self._ends(pipes, self._pressure)
        # m·|m| is smoothed, or an idle pipe makes the Jacobian singular. It shifts a pressure by _SMOOTHING_BAR at
        # most.
        least_sum = np.maximum(sum(self._ends(pipes, self._p_min)), 2.0)
        epsilon2 = np.minimum(2 * _SMOOTHING_BAR * least_sum / net.bar2_per_mw2, (0.01 * self._flow) ** 2)
        magnitude = casadi.sqrt(mean_flow**2 + casadi.DM(np.repeat(epsilon2, self.steps, axis=1)))
        drop = self._times(net.bar2_per_mw2, mean_flow * magnitude)
        self.constraints.add("drop", sending**2 - receiving**2 - drop, 0, 0, self._bar**2 / 10)
        packing: Any = 0
        if not self.steady:
            initial = casadi.DM(sum(self._ends(pipes, column(net.nodes, "initial_bar"))))
            linepack = self._times(net.linepack_mwh_per_bar, casadi.horzcat(initial, sending + receiving))
            packing = (linepack[:, 1:] - linepack[:, :-1]) / net.step_hours
            first, last = casadi.sum1(linepack[:, 0]), casadi.sum1(linepack[:, -1])
            self.constraints.add("linepack", last - net.settings.final_linepack_share * first, 0, np.inf, self._flow)
            self._charge(net.settings.spot_price / net.step_hours, first - last)
        leaving, arriving = mean_flow + packing / 2, mean_flow - packing / 2
        return self._at_nodes(pipes["to"], arriving) - self._at_nodes(pipes["from"], leaving)

    def _compressors(self) -> Any:
        """A regulator's power is max(0, ·). It enters as two lower bounds, which the cost of fuel makes tight."""
        table = self.network.compressors
        if table.empty:
            return 0
        ratio_min = column(table, "ratio_min")
        regulates = ratio_min < 1
        flow = self._new("compressor_mw", len(table), 0, np.inf, self._flow)
        ratio = self._new("ratio", len(table), np.maximum(ratio_min, 1e-3), column(table, "ratio_max"), 1)
        scale = self._flow / 100
        power = self._new("power_mw", len(table), np.where(regulates, 0, -np.inf), column(table, "power_max_mw"), scale)
        inlet, outlet = self._ends(table, self._pressure)
        self.constraints.add("lift", outlet - ratio * inlet, 0, 0, self._bar)
        needed = self._times(self.network.shaft_per_mw, flow * (ratio ** ((KAPPA - 1) / KAPPA) - 1))
        self.constraints.add("power", power - needed, 0, np.where(regulates, np.inf, 0), scale)
        fuel = self._times(1 / column(table, "driver_efficiency"), power)
        self._charge(1e-4 * self.network.shed_cost / 50, fuel)  # so that free gas is not burnt for nothing
        return self._at_nodes(table["to"], flow) - self._at_nodes(table["from"], flow + fuel)

    def _terminals(self) -> Any:
        table = self.network.terminals
        if table.empty:
            return 0
        least = 0 if self.steady else column(table, "min_mw")  # in one step alone, a surplus has nowhere to go
        supply = self._new("supply_mw", len(table), least, column(table, "max_mw"), self._flow)
        self._charge(column(table, "price"), supply)
        if self.steady:
            short = self._new("below_min_mw", len(table), 0, np.inf, self._flow)
            self.constraints.add("min_mw", supply + short, column(table, "min_mw"), np.inf, self._flow)
            self._charge(self.network.shed_cost / 2, short)
        return self._at_nodes(table["node"], supply)

    def _stores(self) -> Any:
        net, table = self.network, self.network.stores
        if table.empty:
            return 0
        inject = self._new("inject_mw", len(table), 0, column(table, "inject_max_mw"), self._flow)
        withdraw = self._new("withdraw_mw", len(table), 0, column(table, "withdraw_max_mw"), self._flow)
        self._charge(column(table, "inject_cost"), inject)
        self._charge(column(table, "withdraw_cost"), withdraw)
        if self.steady:
            self._charge(net.shed_cost / 10, withdraw + inject)  # stores only make up what terminals cannot
        else:
            initial = column(table, "initial_mwh")
            lowest = column(table, "final_mwh") * (np.arange(self.steps) == self.steps - 1) - initial
            gain = self._new("gain_mwh", len(table), lowest, column(table, "capacity_mwh") - initial, self._flow)
            before = casadi.horzcat(casadi.DM.zeros(len(table)), gain)[:, :-1]
            self.constraints.add("level", gain - before - net.step_hours * (inject - withdraw), 0, 0, self._flow)
        return self._at_nodes(table["node"], withdraw - inject)

    def _shortfalls(self) -> Any:
        """Shed gas for power, whose upper bound is the request, and unserved other demand."""
        net = self.network
        shed = self._new("shed_mw", len(net.nodes), 0, 0, self._flow)
        unserved = self._new("unserved_mw", len(net.nodes), 0, net.demand_mw[:, : self.steps], self._flow)
        self._charge(net.shed_cost, shed)
        self._charge(net.unserved_cost, unserved)
        return shed + unserved

    def _draw_pressures(self) -> None:
        """Many steady states cost about the same. Prefer mid-range pressures, and those that the case gives."""
        net = self.network
        given = column(net.nodes, "initial_bar")
        target = np.where(np.isnan(given), 0.4 * self._p_min + 0.6 * net.p_max_bar, given)
        pull = np.where(np.isnan(given), 1, 1e4) * self._flow * net.shed_cost / len(net.nodes)
        self._charge(pull, ((self._pressure - casadi.DM(target)) / self._bar) ** 2)
