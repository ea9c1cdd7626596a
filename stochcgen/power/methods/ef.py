"""Method ef: the whole extensive form in one MILP."""

import contextlib
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.base.errors import Interrupted
from stochcgen.base.progress import status
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.tasks import Task
from stochcgen.power.methods import tuning
from stochcgen.power.methods.recourse import Recourse
from stochcgen.power.methods.schedule import Finish, Later, Relaxed, Schedule
from stochcgen.power.methods.subproblems import PowerWorker, Subproblems
from stochcgen.power.milp.dive import Solution, better, on_the_curves
from stochcgen.power.milp.milp import Milp
from stochcgen.power.milp.search import prove, relaxation, search
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem
from stochcgen.scenarios.tree import groups_of

_AFFINITY = "bound"


def independent_parts(system: PowerSystem, instance: Instance) -> list[Array]:
    """Sets of scenarios that share no decision with the others."""
    return [np.arange(len(instance))] if system.has_first_stage else groups_of(instance.nodes[:, 0])


@dataclass
class ExtensiveForm:
    """It runs in this process, where a signal can stop it with its best schedule in hand. A bound without the
    steering cuts needs a MILP of its own, which lives on an actor, and is sought meanwhile if the run is `seeks_bound`.

    `acceptable_gap` is a wider gap to settle for, and with inf all branching is brief. `hint` has states to try first.
    """

    recourse: Recourse
    finish: Finish
    seeks_bound: bool
    acceptable_gap: float = 0.0
    hint: Array | None = None
    estimated_improvement: float = field(default=0.0, init=False)
    _start: Array | None = field(default=None, init=False)
    _bound: float = field(default=-np.inf, init=False)
    _rival: Array | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        self.workers, self.gap, self.on = self.recourse.workers, self.recourse.gap, self.recourse.on

    def solve(
        self, instance: Instance, relaxed: Later, deadline: Deadline, effort: Deadline, least_improvement: float
    ) -> Schedule | None:
        status.begin("committing units")
        steered, (milp, fixed) = (
            not instance.relaxed().is_within(instance),
            _loaded(self._subproblems, instance, self.on),
        )
        proving = self.seeks_bound and steered and self._start is None
        proof = self.workers.in_background(
            "the bound", lambda: self.prove(relaxed(), np.inf, deadline) if proving else None
        )
        gain, self.estimated_improvement = self.estimated_improvement, 0.0
        rival = (
            None
            if self._rival is None or gain < least_improvement
            else Solution(_own(milp, self._rival), 0, self._bound)
        )
        if rival and (rival := on_the_curves(milp, rival, self.gap, deadline)):
            solution = rival
        else:
            milp.curves.follow(None)
            milp, solution = self._search(milp, deadline, effort)
            if least_improvement > 0 and self._is_dispatched(milp, solution):
                return None
        self._rival, self._bound, self._start = None, solution.bound, solution.values
        plan = self._dispatch(milp, solution, fixed, deadline)
        bound = None if steered else solution.bound
        with contextlib.suppress(Interrupted):
            bound = proof() if proving else bound
        return replace(plan, bound=min(solution.bound, plan.objective), finished=solution.finished, relaxed_bound=bound)

    def _is_dispatched(self, milp: Milp, solution: Solution) -> bool:
        """Whether the last schedule had the same on/off states."""
        states = milp.matrix.columns[:, milp.states]
        return self._start is not None and np.allclose(self._start[states], solution.values[states], atol=0.1)

    @property
    def _subproblems(self) -> Subproblems:
        return self.workers.worker.subproblems

    def _dispatch(self, milp: Milp, solution: Solution, fixed: Array | None, deadline: Deadline) -> Schedule:
        """Subtrees that share only the first stage go to the actors. Otherwise this LP holds them together."""
        instance, parts = milp.instance, self.recourse.partition.parts
        if (
            milp.system.case.has_gas
            and not milp.system.case.added
            and 1 < len(parts) == len(np.unique(instance.nodes[:, 0]))
            and not instance.risk.weight
        ):
            given = milp.first_stage(solution.values)
            given = given if fixed is None else np.where(np.isnan(given), fixed, given)
            with contextlib.suppress(Interrupted):
                return self.recourse.dispatch_all(instance, given, deadline, start=milp.read("on", solution.values))
        status.begin("dispatching")
        dispatches = self.finish(milp, solution, fixed, deadline)
        objective = instance.objective(np.array([one["objective"] for one in dispatches]))
        gas_keys = [str(dispatch.pop("gas_key")) for dispatch in dispatches]
        keys = [self.workers.store.add("dispatch", dispatch) for dispatch in dispatches]
        return Schedule(keys, objective, -np.inf, gas_keys=gas_keys)

    def _search(self, milp: Milp, deadline: Deadline, effort: Deadline) -> tuple[Milp, Solution]:
        """A time limit changes nothing in the search. If that takes long, a thread finds a schedule to fall back on."""
        nodes = tuning.nodes_for(self.gap) if self.acceptable_gap == np.inf else None
        tighter = self.gap / 2 if milp.system.gas and nodes else None  # the gas relaxation needs a part of the gap
        start = None if self._start is None else _own(milp, self._start)
        if start is None and self.hint is not None:
            start = milp.spread(milp.layout.with_states(self.hint))
        if self._start is not None or not deadline.is_set:
            return milp, search(milp, self.gap, deadline, start, nodes, effort, self.acceptable_gap, tighter)
        spare, needless = _loaded(self._subproblems.fresh(), milp.instance, self.on)[0], threading.Event()
        with ThreadPoolExecutor(1) as thread:
            rough = thread.submit(self._rough, spare, deadline, needless)
            try:
                return milp, search(milp, self.gap, effort, start, nodes, effort, self.acceptable_gap, tighter)
            except Interrupted:
                return spare, replace(rough.result(), finished=False)
            finally:
                needless.set()

    def _rough(self, milp: Milp, deadline: Deadline, needless: threading.Event) -> Solution:
        """From an LP that is only roughly solved. A dispatch takes about as long, beside its gas solves."""
        needless.wait(deadline.remaining / 4)
        began = time.monotonic()
        found = search(milp, tuning.ROUGH_GAP, deadline.keeping(lambda: np.inf if needless.is_set() else 0), nodes=0)
        gas_s = (
            self.recourse.dispatching.gas_seconds() * len(milp.instance) / min(len(milp.instance), self.workers.size)
        )
        self.recourse.dispatch_s = (time.monotonic() - began) * (1 if gas_s else 1 / 4) + gas_s
        return found

    def relax(self, instance: Instance, deadline: Deadline) -> Relaxed:
        task = Task("the bound's LP", _relax, (instance, self.on, self.gap), affinity=_AFFINITY, solves=0)
        return self.workers.call(task, deadline)

    def prove(self, instance: Instance, goal: float, deadline: Deadline) -> float:
        start = self._start if goal < np.inf else None  # without a goal it runs beside `solve`, and must not race it
        arguments = instance, self.on, self.gap, goal, start, deadline
        task = Task("the bound's MILP", _prove, arguments, affinity=_AFFINITY, solves=0)
        bound, *met = self.workers.call(task, deadline.unlimited())
        if start is not None:
            self.estimated_improvement, self._rival = met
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
