"""Deliver a request for gas, and read the answer out as tables."""

import contextlib
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.gas.components import COMPONENTS
from stochcgen.gas.components.nodes import SLACKS
from stochcgen.gas.components.valves import facing, worth_turning
from stochcgen.gas.ipopt import GasFailure, Ipopt, Start
from stochcgen.gas.model import Bounds, Component, GasModel
from stochcgen.gas.network import TOLERANCE_BAR, TOLERANCE_MW, GasNetwork
from stochcgen.gas.nlp import GasNlp
from stochcgen.parallel.store import key_of

_TURNS = 3  # tries at other directions for the valves, each of which must lower the cost
_PRIMAL = ("x0", "direction", "wanted")  # the part of a start that is free of multipliers
_ELASTIC = {"elastic": np.array(True)}
_built: dict[str, Ipopt] = {}  # the last horizon's, which serves any later run that has the same equations


class Penalties(NamedTuple):
    """Per MWh: of gas for power that is shed, or from power to gas that is refused; of shed gas that running units
    cannot do without; and of other demand that goes unserved.
    """

    shed: float
    firm: float
    unserved: float

    @classmethod
    def ranked(cls, network: GasNetwork) -> "Penalties":
        """Power goes short first. Through the pressure drop, a MWh withheld in one place can free several elsewhere."""
        return cls(network.shed_cost, network.shed_cost, 20 * network.shed_cost)


class Request(NamedTuple):
    """Gas for power, its part `firm_mw`, and what power to gas feeds in, as [node, step].

    `linking_mw` are the offtake's further rows. An electric compressor may take more than is settled, at `power_price`.
    If it `takes_all_power`, it pays the same for taking less.
    A request that is not `checked` is solved without a simulation or margins, whatever the case's grid.
    """

    profile_values: Array
    mw: Array
    firm_mw: Array
    fed_mw: Array
    penalties: Penalties
    linking_mw: Any = 0.0
    power_price: Any = 0.0
    takes_all_power: bool = False
    checked: bool = True

    @classmethod
    def plain(cls, network: GasNetwork, mw: Array) -> "Request":
        return cls(network.forecast, mw, 0 * mw, 0 * mw, Penalties.ranked(network))

    def key(self, network: GasNetwork) -> str:
        settled = (self.linking_mw, self.power_price, float(self.takes_all_power)) if np.size(self.linking_mw) else ()
        return key_of(
            "" if self.checked else "unchecked",
            np.round([self.mw, self.firm_mw, self.fed_mw], 4) + 0.0,
            self.profile_values[network.gas_profiles],
            *self.penalties,
            *(np.round(values, 4) + 0.0 for values in settled),
        )

    def point(self, network: GasNetwork) -> Array:
        """To measure how alike two requests are."""
        drawn_mw = self.mw - self.fed_mw + network.other_demand_mw(self.profile_values)
        shares = [network.shares[table].profiles for table in ("compressors", "gas_storage")]
        left = 4 * network.typical_flow_mw * self.profile_values[np.concatenate(shares)]
        return np.vstack([drawn_mw, np.nan_to_num(network.supply_mw(self.profile_values), posinf=0), left])


class GasAnswer(NamedTuple):
    """`tables` has the result's columns. `values`, counted from their origins, and `duals` are as `cut_from` takes
    them. A later solve can begin from `start`. `objective` is the cost with the request's penalties.

    `margins_bar` are those that it kept, and `cost_per_bar` is what one more bar of each would cost. Both are
    [side, node, step], with the minima first.
    """

    tables: Arrays
    values: Array
    duals: Array
    start: Arrays
    objective: float
    margins_bar: Array
    cost_per_bar: Array

    @property
    def uses_slack(self) -> bool:
        return bool(self.tables["slack_mw"].any())


class GasSolver:
    """It remembers no solve, so an answer depends only on what is asked. A `loose` one may be a shade dear."""

    def __init__(
        self, model: GasModel, timeout_s: float = 600.0, options: dict[str, Any] | None = None, loose: bool = False
    ) -> None:
        self._loose = loose and not len(model.network.valves)
        self.model, self.network, self._nlp, self._settings = model, model.network, GasNlp(model), (timeout_s, options)
        self._margins_bar = self._no_margins = np.zeros((2, *model.bar.shape))
        name = self._nlp.structure + repr(self._settings)
        self._ipopt = _built.get(name) or Ipopt(self._nlp.problem(), timeout_s, options or {})
        if not model.steady:
            _built.clear()
            _built[name] = self._ipopt

    def solve(self, request: Request, start: Arrays | None = None, margins_bar: Array | None = None) -> GasAnswer:
        """`margins_bar` narrow the limits on pressure, as far as that leaves each node some range."""
        net, point = self.network, request.point(self.network)
        self._margins_bar = self._no_margins if margins_bar is None else self._nlp.stubs.fitting(margins_bar)
        solved, hopeful = None, bool(self._loose and start and start.get("ample"))
        with contextlib.suppress(GasFailure):  # with no shortfall allowed, which stands if no price reaches a penalty
            solved = self._settle(request, start, "loose", True) if hopeful else None
        if not (solved and (ample := self._is_ample(request, solved))):
            solved = self._settle(request, start or self._steady_start(request), "")
            ample = not hopeful and self._is_ample(request, solved)
        for _ in range(_TURNS if len(net.valves) else 0):
            duals, direction = self._duals(request, solved), solved["direction"]
            turn = worth_turning(net, self._values(solved), direction, duals["balance"], duals["downhill"])
            try:
                other = solved | {"direction": np.where(turn, -direction, direction)}
                turned = self._settle(request, other, "", optional=True) if turn.any() else solved
            except GasFailure:
                break
            if turned["f"] >= solved["f"] - 1e-3:
                break
            solved = turned
        solved = self._with_bounded_prices(request, solved)
        return self._read(request, solved | {"point": point, "ample": np.array(ample)})

    def _with_bounded_prices(self, request: Request, solved: Arrays) -> Arrays:
        """Where a flow has no choice but to be 0, as into a dead end, Ipopt's multipliers grow without limit, and
        would swamp the cut. With the balances' slacks open, no price can pass their penalty.
        """
        if np.abs(self._duals(request, solved)["balance"]).max() <= 1.01 * self._slack_price(request):
            return solved
        try:
            elastic = self._settle(request, {name: solved[name] for name in _PRIMAL} | _ELASTIC, "")
        except GasFailure:
            return solved
        return solved if elastic["elastic"] else elastic | _ELASTIC

    def _slack_price(self, request: Request) -> float:
        return 2 * max(self.network.slack_penalty, request.penalties.unserved)

    def _is_ample(self, request: Request, solved: Arrays) -> bool:
        return bool(
            np.abs(self._duals(request, solved)["balance"][: self.network.points]).max() < min(request.penalties) * 0.9
        )

    def steady_state(self, request: Request) -> Arrays:
        """Of a steady model. Its valves face the right way."""
        solved = self._settle(request, None, "")
        return self._values(solved) | {name: solved[name] for name in ("direction", "wanted")}

    def _steady_start(self, request: Request) -> Arrays | None:
        if not self.model.has_links:
            return None
        steady = GasSolver(GasModel(self.network, self.model.components, slice(None)), *self._settings)
        try:
            state = steady.steady_state(request._replace(penalties=Penalties.ranked(self.network)))
        except GasFailure:
            return None
        start = {name: np.repeat(state.pop(name), self.model.steps, axis=1) for name in ("direction", "wanted")}
        alike = {
            name: values
            for name, values in state.items()
            if values.size and name not in ("climb", "gas_storage.level_mwh")
        }
        return start | {"x0": self._nlp.pack(alike)}

    def _values(self, solved: Arrays) -> Arrays:
        return self.model.read(self._nlp.unpack(solved) + self.model.facts["origin"])

    def _money(self, penalties: Penalties) -> float:
        """The unit of Ipopt's objective, in which the penalties stay within reach of the prices."""
        net = self.network
        return net.typical_flow_mw * net.step_hours * max(net.top_price, penalties.shed / 50, penalties.unserved / 1000)

    def _duals(self, request: Request, solved: Arrays) -> Arrays:
        per_hour = self._money(request.penalties) / self.network.step_hours
        return {name: per_hour * values for name, values in self._nlp.duals(solved).items()}

    def _data(self, request: Request, choices: Arrays, anchor: Array, pull: Any, elastic: bool, ample: bool) -> Arrays:
        model, net, nlp = self.model, self.network, self._nlp
        mw, firm_mw, fed_mw = (values[net.plant_nodes] for values in request[1:4])
        firm_mw = np.minimum(firm_mw, mw)
        linking_mw = request.linking_mw + np.zeros((len(model.index["offtake_mw"]) - len(mw), mw.shape[1]))
        offtake_mw = np.vstack([mw - fed_mw, linking_mw])
        sides: Bounds = {
            "offtake_mw": (offtake_mw, offtake_mw),
            "shed_mw": (0, mw - firm_mw),
            "firm_shed_mw": (0, firm_mw),
        }
        sides |= {"refused_mw": (0, fed_mw)} | dict.fromkeys(SLACKS, (0, np.inf if elastic else 0))
        shed, firm, unserved = request.penalties
        prices: dict[str, Any] = {"shed_mw": shed, "refused_mw": shed, "firm_shed_mw": firm}
        prices |= {"gas_nodes.unserved_mw": unserved} | dict.fromkeys(SLACKS, self._slack_price(request))
        prices |= {} if model.steady else {"terminals.below_min_mw": unserved}
        sides |= dict.fromkeys(prices if ample else (), (0, 0))
        if "lacking_mw" in model.index:
            prices["lacking_mw"] = (
                np.maximum(request.power_price, net.top_price)
                if np.ndim(request.power_price) and not model.steady
                else 3 * net.top_price
            )
            prices["unused_mw"] = prices["lacking_mw"] * request.takes_all_power
        given = {"elastic": np.array(elastic), "linking_mw": linking_mw, "profile_values": request.profile_values}
        for component in model.components:
            own_sides, own_prices = component.restrict(model, choices | given)
            sides, prices = sides | own_sides, prices | own_prices
        costs = model.facts["cost"].copy()
        for name, price in prices.items():
            costs[model.index[name]] = net.step_hours * price
        bounds = model.bounds(request.profile_values, more=sides)
        bounds[0, model.bar] += self._margins_bar[0]
        bounds[1, model.bar] -= self._margins_bar[1]
        return nlp.data(bounds, sides, costs / self._money(request.penalties), anchor, choices["wanted"], pull)

    def _settle(self, request: Request, start: Arrays | None, first: str, optional: bool = False) -> Arrays:
        """Solve until the components' choices stand, and the stubs' drops are right.

        The slack at the nodes is opened only once Ipopt has failed without it, as it slows every iteration. An
        `optional` solve is given up if its first start fails.
        """
        model, nlp, net, solved = self.model, self._nlp, self.network, start
        choices = {"direction": np.ones((len(net.valves), model.steps)), "wanted": np.zeros(model.bar.shape)}
        choices |= {name: start[name] for name in choices} if start else {}
        anchor, pull = (start["x0"], np.ones(1)) if start else nlp.plausible_state(self._money(request.penalties))
        elastic, last_bar, ample = bool(start and start.get("elastic")), np.inf, first == "loose"
        for _ in range(12):
            starts = islice(self._starts(solved, first, elastic), 1 if optional else None)
            try:
                found = self._ipopt.converge(self._data(request, choices, anchor, pull, elastic, ample), starts)
            except GasFailure:
                if elastic or optional:
                    raise
                elastic, solved = True, None
                continue
            solved, first, revised = found | {"offsets": choices["wanted"]}, "", Arrays()
            values = self._values(solved)
            for component in model.components:
                revised = revised or component.revise(model, values, choices)
            wanted = nlp.stubs.offsets_bar(values["pipe_mw"][nlp.stubs.pipes], values["bar"])
            if revised and ample:
                break
            if revised:
                choices |= revised
            elif (error_bar := nlp.stubs.error_bar(wanted - choices["wanted"])) > TOLERANCE_BAR:
                if error_bar > last_bar / 2:  # the flows swing between states that cost about the same
                    anchor, pull = solved["x0"], 100 * pull
                choices["wanted"], first, last_bar = wanted, "loose" * ample, error_bar
            else:
                direction = np.where(
                    bool(model.steady) | (choices["direction"] == 0), facing(net, values), choices["direction"]
                )
                used = any(values[name].max(initial=0) > TOLERANCE_MW for name in (*SLACKS, "unmet_mw"))
                return solved | {"direction": direction, "wanted": wanted, "elastic": np.array(used)}
        raise GasFailure("the valves' directions and the regulators' power did not settle")

    def _starts(self, solved: Arrays | None, first: str, elastic: bool) -> Iterator[Start]:
        """The strategies and first guesses to try, in order. `first` is a bolder one to begin with."""
        if solved and "lam_g0" in solved:
            resumed = {name: solved[name] for name in ("x0", "lam_x0", "lam_g0")}
            yield from ((strategy, resumed) for strategy in (first, "warm") if strategy)
        elif solved:
            yield "cold", {"x0": solved["x0"]}
        net = self.network
        middle = (net.p_min_bar + net.p_max_bar) / 2
        still = {"bar": np.where(np.isnan(net.initial_bar), middle, net.initial_bar), "ratio": np.array(1.05)}
        flows = dict.fromkeys(("pipe_mw", "station_mw", "terminals.mw"), np.array(net.typical_flow_mw))
        yield "cold", {"x0": self._nlp.pack(still | flows)}
        if elastic:
            yield "careful", {"x0": self._nlp.pack(still)}

    def _read(self, request: Request, solved: Arrays) -> GasAnswer:
        model, net, vector, own = self.model, self.network, self._nlp.unpack(solved), slice(len(self.network.nodes))
        values, duals = self._values(solved), self._duals(request, solved)["linear"]
        price, (named, rows, worth) = duals[model.balance], model.priced["constraints"]
        own_prices, unmet_mw = np.full((2, len(net.case.constraints), net.steps), [[[np.nan]], [[0.0]]])
        own_prices[named], unmet_mw[named] = np.abs(duals[rows]) * worth, sum(np.split(values["unmet_mw"], 2))
        # Where nothing flows, Ipopt's multiplier may lie anywhere below the cost of the next MWh.
        flows = np.abs(vector)
        flows[model.bar] = 0
        idle = ((abs(model.matrix) @ flows)[model.balance] < TOLERANCE_MW) & ((net.node_mwh_per_bar == 0) | (price < 0))
        slack_mw = np.vstack([values["supply_slack_mw"] - values["demand_slack_mw"], unmet_mw])
        tables = model.result_columns(values) | {
            "slack_mw": np.where(np.abs(slack_mw) > TOLERANCE_MW, slack_mw, 0.0),
            "scarcity": np.maximum(price[own] - net.top_price, 0) / max(request.penalties.shed - net.top_price, 1e-6),
            "gas_nodes.price": np.where(idle, np.nan, np.minimum(price, max(request.penalties)))[own],
        }
        tables |= {"constraint_prices": own_prices} if len(named) else {}
        money = self._money(request.penalties)
        cost_per_bar = money * self._nlp.bound_duals(solved, model.bar)
        objective = money * float(solved["f"])
        return GasAnswer(tables, vector, net.step_hours * duals, solved, objective, self._margins_bar, cost_per_bar)


def steady_pressures_bar(
    network: GasNetwork,
    request_mw: Array,
    timeout_s: float = 600.0,
    options: dict[str, Any] | None = None,
    components: Sequence[Component] = COMPONENTS,
) -> Array:
    """Each node's pressure in a steady state for the first step of this request."""
    solver = GasSolver(GasModel(network, components, slice(1)), timeout_s, options)
    return solver.steady_state(Request.plain(network, request_mw))["gas_nodes.bar"][:, 0]
