"""Deliver a request for gas, and read the answer out as tables."""

import contextlib
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from stochcgen.arrays import Array, Arrays, column
from stochcgen.gas.ipopt import GasFailure, Ipopt, Start, resuming
from stochcgen.gas.network import KAPPA, Conditions, GasNetwork
from stochcgen.gas.nlp import LARGE_NETWORK, GasNlp
from stochcgen.store import key_of

_NOISE_MW = 1e-3
_FUEL_TOLERANCE_MW = 0.02
_VALVE_TOLERANCE = (0.05, 0.005)  # MW and bar: a tenth and a half of what `verify` allows
_CLIMB_COSTS = (1e-4, 1e-2, 1.0, 30.0)  # per bar, in weights of shedding. A low one first lets flows change direction
_STARTS_KEPT = 200
_NEAR = 0.25  # of the typical flow: the root mean square, over steps, of the distance to a start
_INSISTENCE = 100.0
_MERELY_DEAR = 0.25  # the share of the shed gas that insisting must deliver; less is only the edge of a real shortage


@dataclass(frozen=True)
class _Solved:
    found: dict[str, Any]
    values: Arrays
    insistence: float
    climb_costs: tuple[float, ...]

    @property
    def lost_mw(self) -> float:
        return float(self.values["shed_mw"].sum() + self.values["unserved_mw"].sum())


class GasSolver:
    """Builds the NLP once, and starts each solve from the nearest earlier one."""

    def __init__(self, network: GasNetwork, steady: bool = False, timeout_s: float = 600.0) -> None:
        self.network = network
        self._nlp = GasNlp(network, steady)
        self._ipopt = Ipopt(self._nlp.problem, timeout_s)
        self._earlier: deque[tuple[Array, _Solved]] = deque(maxlen=_STARTS_KEPT)

    def adopt(self, network: GasNetwork) -> bool:
        """Serve another network from the same build, if it has the same equations."""
        if _structure(network) != _structure(self.network) or not 0.3 < network.typical_flow_mw / self._nlp.flow_mw < 3:
            return False
        self.network, self._nlp = network, GasNlp(network, flow_mw=self._nlp.flow_mw)
        # Where a cold start takes seconds, the last state is a better one, though it is never taken to be near.
        last = list(self._earlier)[-1:] if network.node_count >= LARGE_NETWORK else []
        self._earlier = deque([(point + np.inf, solved) for point, solved in last], _STARTS_KEPT)
        return True

    def solve(
        self, request_mw: Array, sheddable_mw: Array | None = None, shares: Array | None = None, insist: bool = False
    ) -> Arrays:
        """Deliver gas for power, requested as [node, step]. Gives the result tables' columns, by "table.column".

        `sheddable_mw` limits what may be shed, which by default is the whole request. `shares` are the scenario's
        profiles. With `insist`, gas is not shed merely because it is dearer than the weight for shedding.
        """
        net, conditions = self.network, self.network.conditions(shares)
        pinned: Arrays = {} if sheddable_mw is None else {"shed_mw": net.with_joints(sheddable_mw)}
        supply_mw = np.nan_to_num(conditions.most_mw, posinf=0)[:, : request_mw.shape[1]]
        point = np.vstack([request_mw + conditions.demand_mw[: len(request_mw), : request_mw.shape[1]], supply_mw])
        nearest, distance = self._nearest(point)
        calm = nearest is not None and nearest.lost_mw <= _NOISE_MW and distance < 2 * _NEAR
        solved = self._settle(
            request_mw, conditions, pinned, nearest, "calm" if calm else "near" if distance < _NEAR else ""
        )
        if nearest and len(net.valves) and solved.lost_mw > _NOISE_MW:  # the start may have held a valve shut
            with contextlib.suppress(GasFailure):
                afresh = self._settle(request_mw, conditions, pinned, None, "")
                solved = min(solved, afresh, key=lambda one: float(one.found["f"]))
        self._earlier.append((point, solved))
        if insist and solved.lost_mw > 100 * _NOISE_MW:
            with contextlib.suppress(GasFailure):
                harder = self._settle(request_mw, conditions, pinned, solved, "", _INSISTENCE)
                solved = harder if harder.lost_mw < (1 - _MERELY_DEAR) * solved.lost_mw else solved
        return self._tables(solved)

    def _nearest(self, point: Array) -> tuple[_Solved | None, float]:
        if not self._earlier:
            return None, np.inf
        distances = [float(np.linalg.norm(other - point)) for other, _ in self._earlier]
        best = int(np.argmin(distances))
        return self._earlier[best][1], distances[best] / (self._nlp.flow_mw * point.shape[1] ** 0.5)

    def _settle(
        self,
        request_mw: Array,
        conditions: Conditions,
        pinned: Arrays,
        start: _Solved | None,
        first: str,
        insistence: float = 1.0,
    ) -> _Solved:
        """Solve until no compressor wastes fuel and no gas climbs through a valve."""
        variables, constraints, pinned = self._nlp.variables, self._nlp.constraints, dict(pinned)
        climb_costs = start.climb_costs if start else _CLIMB_COSTS
        found = start.found if start else None
        for _ in range(12):
            data = self._nlp.bounds(request_mw, conditions, pinned)
            data["p"] = self._nlp.parameters(insistence, climb_costs[0] * self.network.shed_cost)
            found, first = self._ipopt.converge(data, self.starts(found, first)), ""
            values = variables.unpack(found["x"])
            if (climbing := self._climbing(values)).any():
                if len(climb_costs) == 1:
                    pinned["valve_mw"] = np.where(climbing, 0, (variables.upper | pinned)["valve_mw"])
                climb_costs = climb_costs[1:] or climb_costs
            elif (wasted := self._wasted_fuel_mw(values) > _FUEL_TOLERANCE_MW).any():
                # Where gas is worth nothing, a regulator may burn more than it needs. Pin it to the side it is on.
                lifting = values["ratio"] > 1
                pinned["power"] = np.where(wasted & lifting, 0, (constraints.upper | pinned)["power"])
                pinned["power_mw"] = np.where(wasted & ~lifting, 0, (variables.upper | pinned)["power_mw"])
            else:
                found["f"] = self._nlp.cost(data["p"], found["x"])
                return _Solved(found, values, insistence, climb_costs)
        raise GasFailure(
            "the compressors or the valves did not settle: more gas may be forced into the network than it can take"
        )

    def starts(self, found: dict[str, Any] | None = None, first: str = "") -> Iterator[Start]:
        """The strategies and first guesses to try, in order. `first` is a bolder one to begin with."""
        if found:
            yield from ((strategy, resuming(found)) for strategy in (first, "warm") if strategy)
        net, variables = self.network, self._nlp.variables
        middle = (net.p_min_bar + net.p_max_bar) / 2
        guess = {"bar": np.where(np.isnan(net.initial_bar), middle, net.initial_bar), "ratio": np.full(1, 1.05)}
        flows = {name: np.full(1, net.typical_flow_mw) for name in ("pipe_mw", "compressor_mw", "supply_mw")}
        yield "cold", {"x0": variables.pack(guess | flows)}
        yield "careful", {"x0": variables.pack(guess)}
        yield "careful", {"x0": variables.pack({"bar": middle, "ratio": np.full(1, 1.2)} | flows)}

    def _climbing(self, values: Arrays) -> Array:
        if "valve_mw" not in values:
            return np.zeros(0, dtype=bool)
        inlet, outlet = self.network.ends(self.network.valves)
        rise = np.sign(values["valve_mw"]) * (values["bar"][outlet] - values["bar"][inlet])
        return (np.abs(values["valve_mw"]) > _VALVE_TOLERANCE[0]) & (rise > _VALVE_TOLERANCE[1])

    def _shaft_power_mw(self, values: Arrays) -> Array:
        lift = values["ratio"] ** ((KAPPA - 1) / KAPPA) - 1
        return np.maximum(0, self.network.shaft_per_mw * values["compressor_mw"] * lift)

    def _wasted_fuel_mw(self, values: Arrays) -> Array:
        if "ratio" not in values:
            return np.zeros(0)
        efficiency = column(self.network.compressors, "driver_efficiency")
        return (values["power_mw"] - self._shaft_power_mw(values)) / efficiency

    def _tables(self, solved: _Solved) -> Arrays:
        """Beside the tables: the NLP's `gas_objective` and nodal `marginal` costs, and their `insistence`."""
        nlp, net, values = self._nlp, self.network, solved.values
        none, own = np.zeros((0, nlp.steps)), slice(len(net.nodes))
        if nlp.steady:
            return {"gas_nodes.bar": values["bar"][own]}
        duals = nlp.constraints.unpack(solved.found["lam_g"])["balance"] / nlp.constraints.scale["balance"] ** 2
        money = nlp.cost_scale * solved.insistence
        price, shed_cost = -duals[own] * money, net.shed_cost * solved.insistence
        shed, unserved = (
            np.where(values[name] > _NOISE_MW, values[name], 0.0)[own] for name in ("shed_mw", "unserved_mw")
        )
        power = self._shaft_power_mw(values) if "ratio" in values else none
        filling = values.get("inject_mw", none) - values.get("withdraw_mw", none)
        first_linepack = net.spot_price[0] * net.initial_linepack_mwh
        return {
            "shed_mw": shed,
            "scarcity": np.maximum(price - net.top_price, 0) / (shed_cost - net.top_price),
            "gas_objective": np.array(float(solved.found["f"]) * money * net.step_hours + first_linepack),
            "marginal": price,
            "insistence": np.array(solved.insistence),
            "gas_nodes.bar": values["bar"][own],
            "gas_nodes.unserved_mw": unserved,
            "gas_nodes.price": np.minimum(price, max(net.unserved_cost, shed_cost)),
            **_pipe_tables(net, values["bar"], values.get("pipe_mw", none)),
            "compressors.mw": values.get("compressor_mw", none),
            "compressors.power_mw": power,
            "compressors.fuel_mw": power / column(net.compressors, "driver_efficiency"),
            "valves.mw": values.get("valve_mw", none),
            "terminals.mw": values.get("supply_mw", none),
            "gas_storage.inject_mw": np.maximum(filling, 0),
            "gas_storage.withdraw_mw": np.maximum(-filling, 0),
            "gas_storage.level_mwh": column(net.stores, "initial_mwh") + values.get("gain_mwh", none),
        }


def _pipe_tables(net: GasNetwork, bar: Array, mean_mw: Array) -> Arrays:
    """Put the segments together again, as the case's pipes and the joints inside them."""
    pressures = np.hstack([net.initial_bar, bar])
    linepack = net.linepack_mwh_per_bar * (pressures[net.pipe_from] + pressures[net.pipe_to])
    packing = np.diff(linepack, axis=1) / net.step_hours
    last = np.cumsum(net.segments) - 1
    first, out_mw = last - net.segments + 1, mean_mw - packing / 2
    return {
        "pipes.in_mw": (mean_mw + packing / 2)[first],
        "pipes.out_mw": out_mw[last],
        "pipes.linepack_mwh": np.add.reduceat(linepack, first)[:, 1:],
        "pipe_joints.bar": bar[len(net.nodes) :],
        "pipe_joints.mw": np.delete(out_mw, last, axis=0),
    }


def _structure(net: GasNetwork) -> str:
    """A hash of all that the NLP holds as constants."""
    return key_of(
        "nlp",
        *(net.steps, net.step_hours, net.p_min_bar, net.p_max_bar, net.pipe_from, net.pipe_to),
        *(net.bar2_per_mw2, net.linepack_mwh_per_bar, net.shaft_per_mw, column(net.compressors, "driver_efficiency")),
        *(*net.ends(net.compressors), *net.ends(net.valves), net.at(net.terminals["node"]), net.at(net.stores["node"])),
    )


def steady_pressures_bar(network: GasNetwork, request_mw: Array, timeout_s: float = 600.0) -> Array:
    """Each node's pressure in a steady state for the first step of this request."""
    return GasSolver(network, steady=True, timeout_s=timeout_s).solve(request_mw[:, :1])["gas_nodes.bar"][:, 0]
