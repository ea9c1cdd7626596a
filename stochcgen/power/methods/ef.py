"""Method ef: the whole extensive form in one MILP."""

from dataclasses import dataclass, field, replace

import numpy as np

from stochcgen.arrays import Array
from stochcgen.deadline import Deadline
from stochcgen.power.methods.schedule import Schedule
from stochcgen.power.methods.subproblems import SubproblemSolver, unrestrained_duals
from stochcgen.power.milp import exact_fuel, readout
from stochcgen.power.milp.dive import Solution
from stochcgen.power.milp.milp import Milp
from stochcgen.power.milp.search import Infeasible, search
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem
from stochcgen.progress import counted
from stochcgen.scenarios.tree import groups_of
from stochcgen.store import Store


def independent_parts(system: PowerSystem, instance: Instance) -> list[Array]:
    """Sets of scenarios that share no decision with the others."""
    return [np.arange(len(instance))] if system.first_stage.any() else groups_of(instance.nodes[:, 0])


@dataclass(frozen=True)
class ExtensiveForm:
    """It runs in this process, where a signal can stop it with its best schedule in hand.

    `on` holds on/off states, or NaN, as [unit, step]. `enough` is a wider gap to settle for, and `hint` holds
    states to try first.
    """

    subproblems: SubproblemSolver
    store: Store
    gap: float
    on: Array | None = None
    enough: float = 0.0
    hint: Array | None = None
    _starts: dict[int, Array] = field(default_factory=dict)
    _bounds: dict[int, tuple[Instance, float]] = field(default_factory=dict)

    def under(self, on: Array) -> "ExtensiveForm":
        return replace(self, on=on, enough=max(self.enough, self.gap), _starts=dict(self._starts), _bounds={})

    def _loaded(self, part: Instance, deadline: Deadline) -> tuple[Milp, Array | None]:
        milp = self.subproblems.milp(part, deadline)
        fixed = None if self.on is None else milp.layout.with_states(self.on)
        milp.load(part, fixed)
        return milp, fixed

    def solve(self, instance: Instance, deadline: Deadline, effort: Deadline) -> Schedule:
        keys = [""] * len(instance)
        objective, bound, finished = 0.0, 0.0, True
        parts = independent_parts(self.subproblems.system, instance)
        for number, members in counted(enumerate(parts), "commitments", len(parts)):
            milp, fixed = self._loaded(instance.take(members), deadline)
            solution = self._search(milp, number, deadline, effort.share(1 / (len(parts) - number)))
            self._starts[number] = solution.values
            prices = readout.prices(milp, unrestrained_duals(milp, solution, fixed, deadline))
            for s, dispatch in zip(members, readout.dispatches(milp, solution.values, prices), strict=True):
                keys[s] = self.store.add("dispatch", dispatch)
            probability = float(instance.probability[members].sum())
            objective += probability * solution.objective
            bound += probability * solution.bound
            finished &= solution.finished
        return Schedule(keys, objective, bound, finished)

    def _search(self, milp: Milp, number: int, deadline: Deadline, effort: Deadline) -> Solution:
        start, part = self._starts.get(number), milp.instance
        if start is None and self.hint is not None:
            start = milp.spread(milp.layout.with_states(self.hint))
        branch = not np.isfinite(part.ceiling_mw).any()  # a repair leaves little to choose
        if not milp.system.joint:
            if len(part.weights) and branch:
                return exact_fuel.solve_under_caps(milp, self.gap, deadline, start, effort, self.enough)
            return exact_fuel.honour_caps(
                milp, search(milp, self.gap, deadline, start, branch, effort, self.enough), deadline
            )
        earlier, known = self._bounds.get(number, (None, -np.inf))
        known = known if earlier and part.is_within(earlier) else -np.inf
        # The next caps will move the cost by more than branching could.
        gap = max(self.gap, self.enough) if len(part.weights) else self.gap
        found = search(milp, gap, deadline, start, branch, effort, self.enough, known_bound=known)
        solution = exact_fuel.refine(milp, found, gap, deadline, effort, branch)
        self._bounds[number] = part, solution.bound
        return solution

    def sketch(self, instance: Instance, deadline: Deadline) -> dict[int, Array]:
        """The LP's optimum, from whose basis the MILP then starts."""
        fuels_mw: dict[int, Array] = {}
        for members in independent_parts(self.subproblems.system, instance):
            milp, _ = self._loaded(instance.take(members), deadline)
            if milp.relax(deadline) == np.inf:
                raise Infeasible
            fuels_mw |= zip(members.tolist(), milp.fuel_mw(milp.lp.values), strict=True)
        return fuels_mw
