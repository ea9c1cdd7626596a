"""Method ef: the whole extensive form in one MILP."""

import numpy as np

from stochcgen.arrays import Array
from stochcgen.deadline import Deadline
from stochcgen.power.methods.schedule import Schedule
from stochcgen.power.methods.subproblems import SubproblemSolver
from stochcgen.power.milp import search
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem
from stochcgen.progress import counted
from stochcgen.scenarios.tree import groups_of
from stochcgen.store import Store


def independent_parts(system: PowerSystem, instance: Instance) -> list[Array]:
    """Sets of scenarios that share no decision with the others."""
    return [np.arange(len(instance))] if system.first_stage.any() else groups_of(instance.nodes[:, 0])


class ExtensiveForm:
    """`fixed_on` holds on/off states, or NaN, as [unit, step]. `enough` is a wider gap to settle for."""

    def __init__(
        self, system: PowerSystem, store: Store, gap: float, fixed_on: Array | None = None, enough: float = 0.0
    ) -> None:
        self._subproblems, self._store, self._gap, self._fixed_on = SubproblemSolver(system), store, gap, fixed_on
        self._enough = enough
        self._starts: dict[int, Array] = {}

    def solve(self, instance: Instance, deadline: Deadline, effort: Deadline) -> Schedule:
        keys = [""] * len(instance)
        objective, bound, finished = 0.0, 0.0, True
        parts = independent_parts(self._subproblems.system, instance)
        for number, members in counted(enumerate(parts), "commitments", len(parts)):
            part = instance.take(members)
            milp = self._subproblems.milp(part, deadline)
            milp.load(part, None if self._fixed_on is None else milp.layout.with_states(self._fixed_on))
            share = effort.share(1 / (len(parts) - number))
            solution = search.solve(milp, self._gap, deadline, self._starts.get(number), share, self._enough)
            self._starts[number] = solution.values > 0.5  # only its on/off states are used
            dispatches = milp.dispatches(solution.values, milp.prices(solution.row_duals))
            for s, dispatch in zip(members, dispatches, strict=True):
                keys[s] = self._store.add("dispatch", dispatch)
            probability = float(instance.probability[members].sum())
            objective += probability * solution.objective
            bound += probability * solution.bound
            finished &= solution.finished
        return Schedule(keys, objective, bound, finished)
