"""The gas subproblem: deliver a request at the least cost, by solving the NLP to a local optimum.

1. If the start had gas to spare, try a quick solve without shedding. It stands if this request has gas to spare too.
2. Otherwise solve in full, from the start, or without one from a steady state.
3. Turn the valves whose multipliers ask for it, for as long as that lowers the cost.
4. If any price is unbounded, solve again with the balances' slacks open.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.base.work import count_work
from stochcgen.gas.answer import GasAnswer, hourly_duals, read_answer
from stochcgen.gas.components import COMPONENTS
from stochcgen.gas.components.nodes import SLACKS
from stochcgen.gas.components.valves import in_service, worth_turning
from stochcgen.gas.fixed_point import solve_to_fixed_point
from stochcgen.gas.ipopt import GasFailure, Ipopt
from stochcgen.gas.model import Component, GasModel
from stochcgen.gas.network import TOLERANCE_MW, GasNetwork
from stochcgen.gas.nlp import GasNlp
from stochcgen.gas.request import Penalties, Request
from stochcgen.gas.starts import Guess, Solution, StoredStart, from_steady_state
from stochcgen.gas.subproblem import Subproblem

_SCARCE = 0.9  # of the least penalty: with no price so high, there is gas to spare
_UNBOUNDED = 1.01  # of the slacks' penalty: a higher price can only come from a multiplier that has no limit
_MOST_TURNS = 3  # tries at other directions for the valves
_LEAST_GAIN = 1e-3  # that each must bring, in the unit of Ipopt's objective
_SHORTFALLS = (
    "shed_mw",
    "firm_shed_mw",
    "refused_mw",
    "gas_nodes.unserved_mw",
    "terminals.below_min_mw",
    "linepack_miss_mwh",
    "store_miss_mwh",
    *SLACKS,
)

_last_build: dict[str, Ipopt] = {}  # of a horizon. It serves any later run with the same equations, as in a study


class GasSolver:
    """It remembers no solve, so an answer depends only on what is asked.

    A `loose` one takes step 1, whose answers may cost about 0.001% more. It does not on a network with valves, whose
    directions need accurate multipliers.
    """

    def __init__(
        self, model: GasModel, timeout_s: float = 600.0, options: dict[str, Any] | None = None, loose: bool = False
    ) -> None:
        self.model = model
        self.network = model.network
        self._timeout_s = timeout_s
        self._options = options or {}
        self._loose = loose and not len(self.network.valves)
        self._nlp = GasNlp(model)

        build = self._nlp.structure + repr((timeout_s, self._options))
        self._ipopt = _last_build.get(build) or Ipopt(self._nlp.problem(), timeout_s, self._options)
        if not model.steady:
            _last_build.clear()
            _last_build[build] = self._ipopt

    def solve(self, request: Request, start: Arrays | None = None, margins_bar: Array | None = None) -> GasAnswer:
        """`start` is an earlier answer's. `margins_bar` narrow the limits on pressure, but leave each node a range."""
        count_work(gas_solves=1)
        problem = self._subproblem(request, margins_bar)
        earlier = StoredStart.read(start, self._nlp)

        if earlier and earlier.had_gas_to_spare and self._loose:
            solution = self._solve_without_shedding(problem, earlier.guess)
            has_gas_to_spare = solution is not None
            solution = solution or self._solve_in_full(problem, earlier)
        else:
            solution = self._solve_in_full(problem, earlier)
            has_gas_to_spare = self._has_gas_to_spare(problem, solution)
        turned_in_vain = earlier.turned_in_vain if earlier else np.zeros(len(self.network.valves), dtype=bool)
        solution, turned_in_vain = self._with_valves_turned(problem, solution, turned_in_vain)
        solution = self._with_bounded_prices(problem, solution)
        next_start = StoredStart.write(solution, request.point(self.network), has_gas_to_spare, turned_in_vain)
        return read_answer(self._nlp, problem, solution, next_start)

    def steady_state(self, request: Request) -> tuple[Arrays, Solution]:
        """Solve a steady model. Gives its variables, block by block, and the solution."""
        solution = solve_to_fixed_point(self._nlp, self._ipopt, self._subproblem(request, None), None)
        return self._values(solution), solution

    def _subproblem(self, request: Request, margins_bar: Array | None) -> Subproblem:
        if margins_bar is None:
            return Subproblem(self.model, request, np.zeros((2, *self.model.bar.shape)))
        return Subproblem(self.model, request, self._nlp.short_pipes.fitting(margins_bar))

    def _solve_without_shedding(self, problem: Subproblem, guess: Guess) -> Solution | None:
        """Its optimum is that of the full problem if no price reaches a penalty. Otherwise this gives None."""
        restricted = replace(problem, without_shedding=True)
        try:
            solution = solve_to_fixed_point(self._nlp, self._ipopt, restricted, guess, retry=False)
        except GasFailure:
            return None
        return solution if self._has_gas_to_spare(problem, solution) else None

    def _solve_in_full(self, problem: Subproblem, earlier: StoredStart | None) -> Solution:
        """A first solution lies far from its proximal centre, whose pull would bias its prices, and so its cut.

        It therefore serves as the start and the centre of a second solve, and stands only if that fails.
        """
        if earlier:
            return solve_to_fixed_point(self._nlp, self._ipopt, problem, earlier.guess)
        first = solve_to_fixed_point(self._nlp, self._ipopt, problem, self._steady_guess(problem.request))
        try:
            return solve_to_fixed_point(self._nlp, self._ipopt, problem, first.as_guess(), retry=False)
        except GasFailure:
            return first

    def _steady_guess(self, request: Request) -> Guess | None:
        """A steady state for the request's mean. It chooses the valves' directions, and is a good proximal centre."""
        if not self.model.has_links:
            return None
        steady_model = GasModel(self.network, self.model.components, steady=slice(None))
        steady_solver = GasSolver(steady_model, self._timeout_s, self._options)
        try:
            values, solution = steady_solver.steady_state(request._replace(penalties=Penalties.ranked(self.network)))
        except GasFailure:
            return None
        return from_steady_state(self._nlp, values, solution)

    def _has_gas_to_spare(self, problem: Subproblem, solution: Solution) -> bool:
        price = hourly_duals(self._nlp, problem, solution)["balance"][: self.network.points]
        return bool(np.abs(price).max() < _SCARCE * min(problem.request.penalties))

    def _with_valves_turned(self, problem: Subproblem, solution: Solution, in_vain: Array) -> tuple[Solution, Array]:
        """A local search over the valves' directions. It also gives the valves that have been turned `in_vain`.

        A try that fails costs several solves, and would fail again for each like request. So unless something goes
        short, a try is made only if it turns some valve that has not yet been turned in vain.
        """
        if not len(self.network.valves):
            return solution, in_vain
        for _ in range(_MOST_TURNS):
            duals = hourly_duals(self._nlp, problem, solution)
            values = self._values(solution)
            direction = solution.valve_direction
            turn = worth_turning(self.network, values, direction, duals["balance"], duals["downhill"])
            turn &= in_service(self.model, problem.request.profile_values)
            is_turned = turn.any(axis=1)
            is_promising = is_turned if _goes_short(values) else is_turned & ~in_vain
            if not is_promising.any():
                break
            guess = solution.as_guess()._replace(valve_direction=np.where(turn, -direction, direction))
            try:
                turned = solve_to_fixed_point(self._nlp, self._ipopt, problem, guess, retry=False)
            except GasFailure:
                return solution, in_vain | is_turned
            if turned.optimum.objective >= solution.optimum.objective - _LEAST_GAIN:
                return solution, in_vain | is_turned
            solution = turned
        return solution, in_vain

    def _with_bounded_prices(self, problem: Subproblem, solution: Solution) -> Solution:
        """Where a flow has no choice but to be 0, as into a dead end, Ipopt's multipliers grow without limit, and
        would swamp the cut. With the balances' slacks open, no price can pass their penalty.
        """
        price = hourly_duals(self._nlp, problem, solution)["balance"]
        if np.abs(price).max() <= _UNBOUNDED * problem.slack_penalty:
            return solution
        guess = solution.as_guess()._replace(multipliers=None, elastic=True)
        try:
            bounded = solve_to_fixed_point(self._nlp, self._ipopt, problem, guess)
        except GasFailure:
            return solution
        if bounded.elastic:  # it took gas from a slack, so it is no real state
            return solution
        return replace(bounded, elastic=True)  # a solve that starts from it will need the slacks open too

    def _values(self, solution: Solution) -> Arrays:
        return self._nlp.blocks(solution.optimum.x, solution.offsets_bar)


def steady_pressures_bar(
    network: GasNetwork,
    request_mw: Array,
    timeout_s: float = 600.0,
    options: dict[str, Any] | None = None,
    components: Sequence[Component] = COMPONENTS,
) -> Array:
    """Each node's pressure in a steady state for the first step of this request."""
    solver = GasSolver(GasModel(network, components, steady=slice(1)), timeout_s, options)
    values, _ = solver.steady_state(Request.plain(network, request_mw))
    return values["gas_nodes.bar"][:, 0]


def _goes_short(values: Arrays) -> bool:
    return any(values[name].max(initial=0) > TOLERANCE_MW for name in _SHORTFALLS if name in values)
