"""Deliver a request for gas, and read the answer out as tables."""

import contextlib
import copy
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from stochcgen.arrays import Array, Arrays, column, sum_at
from stochcgen.gas.cuts import PricedState
from stochcgen.gas.ipopt import GasFailure, Ipopt, Start
from stochcgen.gas.network import Conditions, GasNetwork
from stochcgen.gas.nlp import SHORTFALLS, GasNlp
from stochcgen.gas.stations import Stations
from stochcgen.gas.valves import TOLERANCE_BAR, TOLERANCE_MW, Valves
from stochcgen.store import key_of

_NOISE = 3e-7  # of the typical flow: what the barrier leaves of a shortfall that is really 0
_FUEL_TOLERANCE_MW = 0.02
_TURNS = 3  # tries at other directions for the valves, each of which must lower the cost
_CLIMB_COSTS = (1e-4, 1e-2, 1.0, 30.0)  # in a steady state, per bar, in penalties. A low one first lets flows turn
_NEAR = 0.25  # of the typical flow: the root mean square, over steps, of the distance to a start
_PENALTY_SCALE = 100.0
_MERELY_DEAR = 0.25  # the share of the shed gas that a higher penalty must deliver; less is the edge of a real shortage


class GasAnswer(NamedTuple):
    """`tables` has the result's columns, by "table.column". A later solve can begin from `start`."""

    tables: Arrays
    state: PricedState
    start: Arrays


class _Request(NamedTuple):
    mw: Array
    firm_mw: Array
    fed_mw: Array
    conditions: Conditions
    shed_cost: float


class GasSolver:
    """Builds the NLP once. It remembers no solve, so an answer depends only on what is asked."""

    def __init__(
        self, network: GasNetwork, steady: bool = False, timeout_s: float = 600.0, options: dict[str, Any] | None = None
    ) -> None:
        self.network = network
        self._nlp, self._valves = GasNlp(network, steady), Valves(network)
        self._ipopt = Ipopt(self._nlp.problem, timeout_s, options or {})
        self._settings = timeout_s, options

    def adapted(self, network: GasNetwork) -> "GasSolver | None":
        """A solver for another network from the same build, if that has the same equations."""
        if _structure(network) != _structure(self.network):
            return None
        other = copy.copy(self)
        other.network, other._nlp, other._valves = network, GasNlp(network), Valves(network)
        return other

    def solve(
        self,
        request_mw: Array,
        firm_mw: Array | None = None,
        profile_values: Array | None = None,
        start: Arrays | None = None,
        shed_cost: float | None = None,
        fed_mw: Array | None = None,
    ) -> GasAnswer:
        """Deliver gas for power, requested as [node, step]. Its part `firm_mw` is shed last.

        `profile_values` are the scenario's. Gas that would cost more than `shed_cost` is shed. Without one, it is
        shed only where it cannot be delivered at any likely cost. `fed_mw` is injected, or refused on like terms.
        """
        fed_mw = np.zeros(request_mw.shape) if fed_mw is None else fed_mw
        net, point = self.network, self.network.point(request_mw - fed_mw, profile_values)
        firm_mw = (
            np.zeros(request_mw.shape)
            if firm_mw is None
            else np.where(firm_mw < request_mw - 1e-3, firm_mw, request_mw)
        )
        most = _PENALTY_SCALE * net.shed_cost
        request = _Request(
            net.with_joints(request_mw),
            net.with_joints(firm_mw),
            net.with_joints(fed_mw),
            net.conditions(profile_values),
            min(shed_cost or net.shed_cost, most),
        )
        first = ""
        if start:
            distance = np.linalg.norm(start["point"] - point) / (self._nlp.flow_mw * point.shape[1] ** 0.5)
            first = "" if distance > _NEAR else "near"
        chosen = solved = self._turn_valves(request, self._settle(request, start or self._steady_start(request), first))
        if (solved["lost_mw"] if shed_cost is None else self._values(solved)["firm_shed_mw"].sum()) > 0.1:
            with contextlib.suppress(GasFailure):
                harder = self._settle(insistent := request._replace(shed_cost=most), solved, "", optional=True)
                if harder["lost_mw"] < (1 - _MERELY_DEAR) * solved["lost_mw"]:
                    chosen, request = harder, insistent
        return GasAnswer(*self._read(request, chosen), solved | {"point": point})

    def _steady_start(self, request: _Request) -> Arrays | None:
        """The steady state for the mean request, in every step. Its valves and compressors face the right way."""
        if self._nlp.steady or not (len(self.network.pipe_from) or len(self.network.valves)):
            return None
        steady, variables = GasSolver(self.network, True, *self._settings), self._nlp.variables
        mw, firm_mw, fed_mw, *conditions = (
            one.mean(axis=1, keepdims=True) for one in (*request[:3], *request.conditions)
        )
        try:
            solved = steady._settle(
                _Request(mw, firm_mw, fed_mw, Conditions(*conditions), self.network.shed_cost), None, ""
            )
        except GasFailure:
            return None
        values = steady._nlp.variables.unpack(solved["x0"]) | {"climb": np.zeros(1)}
        held = {name: np.repeat(solved[name], self._nlp.steps, axis=1) for name in ("direction", "wanted")}
        return held | {"x0": variables.pack(values)}

    def _values(self, solved: Arrays) -> Arrays:
        values = self._nlp.variables.unpack(solved["x0"])
        return values | {"bar": values["bar"][self._nlp.stubs.junction] + solved["offsets"]}

    def _prices(self, solved: Arrays) -> Array:
        nlp = self._nlp
        duals = nlp.constraints.unpack(solved["lam_g0"])["balance"] / nlp.constraints.scale["balance"] ** 2
        return -nlp.cost_scale * duals[nlp.stubs.junction]

    def _turn_valves(self, request: _Request, solved: Arrays) -> Arrays:
        nlp = self._nlp
        for _ in range(_TURNS if len(solved["direction"]) and not nlp.steady else 0):
            duals = nlp.constraints.unpack(solved["lam_g0"])["downhill"] / nlp.constraints.scale["downhill"] ** 2
            direction = solved["direction"]
            turn = self._valves.worth_turning(
                self._values(solved), direction, self._prices(solved), duals * nlp.cost_scale
            )
            if not turn.any():
                break
            try:
                turned = self._settle(
                    request, solved | {"direction": np.where(turn, -direction, direction)}, "", optional=True
                )
            except GasFailure:
                break
            if turned["f"] >= solved["f"] - 1e-3:
                break
            solved = turned
        return solved

    def _settle(self, request: _Request, start: Arrays | None, first: str, optional: bool = False) -> Arrays:
        """Solve until no gas climbs through a valve, no compressor wastes fuel, and the stubs' drops are right.

        An `optional` solve is given up if its first start fails.
        """
        nlp, net, valves, pinned, solved = self._nlp, self.network, self._valves, Arrays(), start
        if start:
            direction, offsets, anchor = start["direction"], start["wanted"], start["x0"]
        else:
            direction, offsets = np.ones((len(net.valves), nlp.steps), dtype=int), np.zeros(request.mw.shape)
            anchor = self._guesses()[1]
        level, pull, last_bar = 0, 1.0, np.inf
        for _ in range(12):
            climb_cost = (
                _CLIMB_COSTS[level] * net.shed_cost if nlp.steady else 5 * net.unserved_cost * nlp.flow_mw * direction
            )
            data = nlp.bounds(*request[:4], offsets, direction, pinned)
            data["p"] = nlp.parameters(anchor, offsets, request.shed_cost, climb_cost, pull)
            starts = islice(self._starts(solved, first), 1 + bool(first) if optional else None)
            solved, first = self._ipopt.converge(data, starts) | {"offsets": offsets}, ""
            values = self._values(solved)
            surplus_mw = np.array(nlp.inflow_mw(solved["x0"], data["p"])) - request.mw + request.fed_mw
            stub_mw = nlp.stubs.flows_mw(surplus_mw - request.conditions.demand_mw[:, : nlp.steps])
            wanted = nlp.stubs.offsets_bar(stub_mw, values["bar"])
            if (wrong := valves.climbing(values) if nlp.steady else valves.strained(values, direction)).any():
                turned = direction if nlp.steady else -direction
                direction = np.where(wrong, turned * (level < len(_CLIMB_COSTS) - 1), direction)  # at last, shut them
                level = min(level + 1, len(_CLIMB_COSTS) - 1)
            elif (wasted := self._wasted_fuel_mw(values) > _FUEL_TOLERANCE_MW).any():
                # Where gas is worth nothing, a regulator may burn more than it needs. Pin it to the side it is on.
                lifting = nlp.stations.needed_mw(values) > 0
                pinned["power"] = np.where(wasted & lifting, 0, (nlp.constraints.upper | pinned)["power"])
                pinned["power_mw"] = np.where(wasted & ~lifting, 0, (nlp.variables.upper | pinned)["power_mw"])
            elif (error_bar := nlp.stubs.error_bar(wanted - offsets)) > TOLERANCE_BAR:
                if error_bar > last_bar / 2:  # the flows swing between states that cost about the same
                    anchor, pull = solved["x0"], 100 * pull
                offsets, first, last_bar = wanted, "near", error_bar
            else:
                lost = (values[name] for name in (*SHORTFALLS, "refused_mw") if name in values)
                lost_mw = np.array(sum(mw[mw > _NOISE * nlp.flow_mw].sum() for mw in lost))
                direction = np.where(nlp.steady | (direction == 0), valves.facing(values), direction)
                return solved | {"direction": direction, "wanted": wanted, "lost_mw": lost_mw, "stub_mw": stub_mw}
        raise GasFailure("the flows did not settle: more gas may be forced into the network than it can take")

    def _starts(self, solved: Arrays | None, first: str) -> Iterator[Start]:
        """The strategies and first guesses to try, in order. `first` is a bolder one to begin with."""
        if solved and "lam_g0" in solved:
            resumed = {name: solved[name] for name in ("x0", "lam_x0", "lam_g0")}
            yield from ((strategy, resumed) for strategy in (first, "warm") if strategy)
        elif solved:
            yield "steady", {"x0": solved["x0"]}
        yield from zip(("cold", "careful", "careful"), ({"x0": guess} for guess in self._guesses()), strict=True)

    def _guesses(self) -> list[Array]:
        net, nodes = self.network, self._nlp.stubs.first
        middle = (net.p_min_bar + net.p_max_bar) / 2
        still = {"bar": np.where(np.isnan(net.initial_bar), middle, net.initial_bar)[nodes], "ratio": np.full(1, 1.05)}
        flows = {name: np.full(1, net.typical_flow_mw) for name in ("pipe_mw", "compressor_mw", "supply_mw")}
        pressed = {"bar": middle[nodes], "ratio": np.full(1, 1.2)}
        return [self._nlp.variables.pack(guess) for guess in (still | flows, still, pressed | flows)]

    def _wasted_fuel_mw(self, values: Arrays) -> Array:
        if "ratio" not in values:
            return np.zeros(0)
        stations = self._nlp.stations
        return (values["power_mw"] - np.maximum(stations.needed_mw(values), 0)) * stations.fuel_per_power

    def _read(self, request: _Request, solved: Arrays) -> tuple[Arrays, PricedState]:
        nlp, net, values = self._nlp, self.network, self._values(solved)
        none, own, bar = np.zeros((0, nlp.steps)), slice(len(net.nodes)), values["bar"]
        price, shed_cost = self._prices(solved) * nlp.penalty_scale(request.shed_cost), request.shed_cost
        shed, unserved, refused = (
            np.where(mw > _NOISE * nlp.flow_mw, mw, 0.0)
            for mw in (
                values["shed_mw"] + values["firm_shed_mw"],
                values["unserved_mw"],
                values.get("refused_mw", 0 * bar),
            )
        )
        supply, filling = values.get("supply_mw", none), values.get("inject_mw", none) - values.get("withdraw_mw", none)
        drawn_mw = request.mw + request.conditions.demand_mw[:, : nlp.steps]
        linepack_cost = float((net.node_mwh_per_bar * (bar - net.initial_bar) * net.linepack_cost[: nlp.steps]).sum())
        entering_mw = net.sourced_mw(supply, -filling) + shed + unserved - drawn_mw + request.fed_mw - refused
        state = PricedState(price, entering_mw, linepack_cost)
        pipe_mw = np.zeros((len(net.pipe_from), nlp.steps))
        pipe_mw[nlp.stubs.pipes], pipe_mw[~nlp.stubs.pipes] = solved["stub_mw"], values.get("pipe_mw", none)
        # Where nothing flows, Ipopt's multiplier may lie anywhere below the cost of the next MWh.
        ends = np.concatenate(
            [net.pipe_from, net.pipe_to, nlp.stations.inlet, nlp.stations.outlet, *net.ends(net.valves)]
        )
        flows = [
            mw for mw in (pipe_mw, values.get("compressor_mw", none), values.get("valve_mw", none)) for _ in range(2)
        ]
        moving_mw = sum_at(ends, np.abs(np.vstack(flows)), net.node_count) + net.sourced_mw(supply, np.abs(filling))
        idle = (moving_mw + drawn_mw < TOLERANCE_MW) & ((net.node_mwh_per_bar == 0) | (price < 0))
        return {
            "shed_mw": shed[own],
            "refused_mw": refused[own],
            "scarcity": np.maximum(price[own] - net.top_price, 0) / (shed_cost - net.top_price),
            "gas_nodes.bar": bar[own],
            "gas_nodes.unserved_mw": unserved[own],
            "gas_nodes.price": np.where(idle, np.nan, np.minimum(price, max(net.unserved_cost, shed_cost)))[own],
            **_pipe_tables(net, bar, pipe_mw),
            **nlp.stations.tables(values, nlp.steps),
            "valves.mw": values.get("valve_mw", none),
            "terminals.mw": supply,
            "gas_storage.inject_mw": np.maximum(filling, 0),
            "gas_storage.withdraw_mw": np.maximum(-filling, 0),
            "gas_storage.level_mwh": column(net.stores, "initial_mwh") + values.get("gain_mwh", 0 * filling),
        }, state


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
        *(
            net.steps,
            net.step_hours,
            net.typical_flow_mw,
            net.feeder_node,
            Stations(net).backward,
            net.p_min_bar,
            net.p_max_bar,
            net.pipe_from,
            net.pipe_to,
        ),
        *(net.bar2_per_mw2, net.linepack_mwh_per_bar, net.shaft_per_mw, column(net.compressors, "driver_efficiency")),
        *(*net.ends(net.compressors), *net.ends(net.valves), net.at(net.terminals["node"]), net.at(net.stores["node"])),
    )


def steady_pressures_bar(
    network: GasNetwork, request_mw: Array, timeout_s: float = 600.0, options: dict[str, Any] | None = None
) -> Array:
    """Each node's pressure in a steady state for the first step of this request."""
    return GasSolver(network, True, timeout_s, options).solve(request_mw[:, :1]).tables["gas_nodes.bar"][:, 0]
