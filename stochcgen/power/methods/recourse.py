"""Dispatch every scenario under one commitment, on the workers."""

import numpy as np

from stochcgen.arrays import Array
from stochcgen.deadline import Deadline
from stochcgen.power.methods.schedule import Schedule, Workers
from stochcgen.power.methods.shared_nodes import decide_shared_nodes, subtrees
from stochcgen.power.methods.subproblems import SubproblemSolver
from stochcgen.power.milp.search import Infeasible
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem
from stochcgen.progress import counted
from stochcgen.store import Store, key_of

_SUBTREE_SCENARIOS = 8


def dispatch_all(
    subproblems: SubproblemSolver,
    workers: Workers,
    store: Store,
    instance: Instance,
    names: list[str],
    first_stage: Array,
    gap: float,
    deadline: Deadline,
) -> Schedule:
    """The plan's bound holds for this first stage only.

    Dispatches that an interrupted run stored are not made again.
    """
    parts = subtrees(instance.nodes, _SUBTREE_SCENARIOS)
    settled = decide_shared_nodes(subproblems, instance, parts, first_stage, gap, deadline)
    keys = [""] * len(instance)
    missing = []
    for members, above in zip(parts, settled, strict=True):
        stem = key_of("dispatch", above.values, gap, *instance.take(members).arrays())
        for position, s in enumerate(members):
            keys[s] = f"{stem}-{position}"
        if not all(keys[s] in store for s in members):
            missing.append((members, above))
    tasks = (
        (f"the dispatch of scenario {names[members[0]]!r}", members, (instance.take(members), above, gap))
        for members, above in missing
    )
    for members, dispatches in counted(workers.map("dispatch", tasks, deadline), "dispatches", len(missing)):
        for s, dispatch in zip(members, dispatches, strict=True):
            store.put(keys[s], dispatch)
    totals = [store.get(key, "objective", "bound") for key in keys]
    objective, bound = (
        float(instance.probability @ [total[name] for total in totals]) for name in ("objective", "bound")
    )
    return Schedule(keys, objective, min(bound, objective))


class FixedCommitment:
    """A method for many scenarios under given states of the slow units."""

    def __init__(
        self, system: PowerSystem, store: Store, gap: float, workers: Workers, names: list[str], on: Array
    ) -> None:
        self._subproblems, self._store, self._gap = SubproblemSolver(system), store, gap
        self._workers, self._names, self._on = workers, names, on

    def solve(self, instance: Instance, deadline: Deadline, effort: Deadline) -> Schedule:
        mean = instance.merge([np.arange(len(instance))])
        milp = self._subproblems.milp(mean, deadline)
        milp.load(mean, milp.layout.with_states(self._on))
        if milp.relax(deadline) == np.inf:
            raise Infeasible
        first_stage = np.where(milp.layout.first_stage, milp.first_scenario(milp.lp.values), np.nan)
        return dispatch_all(
            self._subproblems, self._workers, self._store, instance, self._names, first_stage, self._gap, deadline
        )
