"""Method ef: the whole extensive form in one MILP."""

from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from stochcgen.arrays import Array
from stochcgen.deadline import Deadline
from stochcgen.errors import Interrupted
from stochcgen.parallel.tasks import Task
from stochcgen.parallel.workers import Workers
from stochcgen.power.methods import tuning
from stochcgen.power.methods.schedule import Finish, Relaxed, Schedule
from stochcgen.power.methods.subproblems import PowerWorker, Subproblems
from stochcgen.power.milp.dive import Solution, better, evaluate, on_the_curves
from stochcgen.power.milp.milp import Milp
from stochcgen.power.milp.search import prove, relaxation, search
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem
from stochcgen.progress import standing, status
from stochcgen.scenarios.tree import groups_of

_AFFINITY = "bound"


def independent_parts(system: PowerSystem, instance: Instance) -> list[Array]:
    """Sets of scenarios that share no decision with the others."""
    return [np.arange(len(instance))] if system.first_stage.any() else groups_of(instance.nodes[:, 0])


@dataclass
class ExtensiveForm:
    """It runs in this process, where a signal can stop it with its best schedule in hand. A bound without the
    steering cuts needs a MILP of its own, which lives on an actor.

    `on` holds on/off states, or NaN, as [unit, step]. `acceptable_gap` is a wider gap to settle for, and with inf all
    branching is brief. `hint` holds
    states to try first.
    """

    workers: Workers
    finish: Finish
    gap: float
    on: Array | None = None
    acceptable_gap: float = 0.0
    hint: Array | None = None
    gain_in_sight: float = field(default=0.0, init=False)
    _start: Array | None = field(default=None, init=False)
    _bound: float = field(default=-np.inf, init=False)
    _rival: Array | None = field(default=None, init=False)

    def solve(self, instance: Instance, deadline: Deadline, effort: Deadline, least_gain: float) -> Schedule | None:
        status.begin("committing units")
        (milp, fixed), start = _loaded(self.workers.worker.subproblems, instance, self.on), self._start
        if start is None and self.hint is not None:
            start = milp.spread(milp.layout.with_states(self.hint))
        gain, self.gain_in_sight = self.gain_in_sight, 0.0
        rival = None if self._rival is None or gain < least_gain else Solution(_own(milp, self._rival), 0, self._bound)
        if rival and (rival := on_the_curves(milp, rival, self.gap, deadline)):
            solution = rival
        else:
            milp.curves.follow(None)
            last = evaluate(milp, start, deadline, self.gap) if start is not None and least_gain > 0 else None
            solution = self._search(milp, start, deadline, effort)
            if last and last.objective - solution.objective < least_gain:
                return None
        self._rival, self._bound = None, solution.bound
        self._start = solution.values
        status.begin("dispatching")
        dispatches = self.finish(milp, solution, fixed, deadline)
        objective = instance.objective(np.array([one["objective"] for one in dispatches]))
        relaxed = solution.bound if instance.relaxed().is_within(instance) else None
        gas_keys = [str(dispatch.pop("gas_key")) for dispatch in dispatches]
        keys = [self.workers.store.add("dispatch", dispatch) for dispatch in dispatches]
        return Schedule(keys, objective, min(solution.bound, objective), solution.finished, relaxed, gas_keys)

    def _search(self, milp: Milp, start: Array | None, deadline: Deadline, effort: Deadline) -> Solution:
        """Under a time limit a rough schedule comes first, from an LP that is only roughly solved."""
        nodes = tuning.nodes_for(self.gap) if self.acceptable_gap == np.inf else None
        tighter = self.gap / 2 if milp.system.gas and nodes else None  # the gas relaxation needs a part of the gap
        if self._start is not None or deadline.remaining == np.inf:
            return search(milp, self.gap, deadline, start, nodes, effort, self.acceptable_gap, tighter)
        relaxation(milp, tuning.ROUGH_GAP, deadline)
        basis, rough = milp.lp.basis(), search(milp, tuning.ROUGH_GAP, deadline, start, nodes=0)
        milp.lp.restore(basis)
        status.begin(f"improving a schedule of {standing(rough.objective, rough.bound)}")
        try:
            return search(milp, self.gap, effort, rough.values, nodes, effort, self.acceptable_gap, tighter)
        except Interrupted:
            return replace(rough, finished=False)

    def relax(self, instance: Instance, deadline: Deadline) -> Relaxed:
        task = Task("the bound's LP", _relax, (instance, self.on, self.gap), affinity=_AFFINITY, solves=0)
        return self.workers.call(task, deadline)

    def prove(self, instance: Instance, goal: float, deadline: Deadline) -> float:
        start = self._start if goal < np.inf else None  # without a goal it runs beside `solve`, and must not race it
        arguments = instance, self.on, self.gap, goal, start, deadline
        task = Task("the bound's MILP", _prove, arguments, affinity=_AFFINITY, solves=0)
        bound, self.gain_in_sight, self._rival = self.workers.call(task, deadline.unlimited())
        return bound


def _loaded(subproblems: Subproblems, instance: Instance, on: Array | None) -> tuple[Milp, Array | None]:
    milp = subproblems.milp(instance)
    fixed = None if on is None else milp.layout.with_states(on)
    milp.load(instance, fixed)
    return milp, fixed


def _bounding(worker: PowerWorker, instance: Instance, on: Array | None) -> Milp:
    if _AFFINITY not in worker.cache:
        worker.cache[_AFFINITY] = worker.subproblems.fresh()
    return _loaded(worker.cache[_AFFINITY], instance, on)[0]


def _relax(worker: PowerWorker, instance: Instance, on: Array | None, gap: float) -> Relaxed:
    milp = _bounding(worker, instance, on)
    bound = relaxation(milp, gap, Deadline())
    return Relaxed(bound, bound, instance.profile_values, milp.read("offtake", milp.lp.values))


def _prove(
    worker: PowerWorker,
    instance: Instance,
    on: Array | None,
    gap: float,
    goal: float,
    start: Array | None,
    effort: Deadline,
) -> tuple[float, float, Array | None]:
    """The bound, and what a schedule met on the way gains over `start`, with its values.

    Breakpoints make this MILP's fuel truer than the commitment's, so it can tell apart what the chords cannot.
    """
    milp = _bounding(worker, instance, on)
    bound, met = prove(milp, goal, gap / 4, tuning.nodes_for(gap), effort, start)
    if met and start is not None:
        starts = [start, *(one.values for one in met)]
        before, *others = (on_the_curves(milp, Solution(_own(milp, one), 0), gap, Deadline()) for one in starts)
        if before and (after := reduce(better, others)):
            return bound, before.objective - after.objective, after.values
    return bound, 0.0, None


def _own(milp: Milp, values: Array) -> Array:
    """Another MILP's values, for this one, which may have added other columns."""
    count = milp.matrix.rows.shape[1]
    return np.pad(values[:count], (0, len(milp.lp.cost) - count))
