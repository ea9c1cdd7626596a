"""Method ef: the extensive form, which is every scenario in one MILP."""

import contextlib
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.base.errors import Interrupted
from stochcgen.base.progress import status
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.tasks import Task
from stochcgen.power.methods import tuning
from stochcgen.power.methods.recourse import Recourse
from stochcgen.power.methods.recourse_tasks import dispatched_states
from stochcgen.power.methods.schedule import Finish, Later, Relaxed, Schedule, has_local_restrictions
from stochcgen.power.methods.shared_nodes import decisions_above, on_exact_curves
from stochcgen.power.methods.subproblems import FixedDecisions, PowerWorker, Subproblems
from stochcgen.power.milp.dive import Solution, better, dispatch_on_tangents
from stochcgen.power.milp.gap import gap_scale
from stochcgen.power.milp.milp import Milp
from stochcgen.power.milp.search import Step, prove, relaxation, search
from stochcgen.power.milp.tuning import BREAKPOINT_ROUNDS
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem
from stochcgen.scenarios.tree import groups_of

_AFFINITY = "bound"  # keeps the bound's MILP on one actor
_SAME_STATE = 0.1  # two integer solutions' states are equal if they are this near


class _Proof(NamedTuple):
    """A bound, and the best schedule that branching met on the way, with what it saves on the incumbent."""

    bound: float
    lp_bound: float  # before any branching
    saving: float = 0.0
    values: Array | None = None


def independent_parts(system: PowerSystem, instance: Instance) -> list[Array]:
    """Give the sets of scenarios that share no decision with the others."""
    if system.has_first_stage:
        return [np.arange(len(instance))]
    return groups_of(instance.nodes[:, 0])


@dataclass
class ExtensiveForm:
    """The search runs in this process, where a signal can stop it with its incumbent in hand.

    A bound must do without the local gas cuts, so it has a MILP of its own, which lives on an actor. If the run
    `seeks_bound`, that MILP's LP is solved beside the first search.
    """

    recourse: Recourse
    finish: Finish
    seeks_bound: bool
    acceptable_gap: float = 0.0  # a wider gap to settle for. With inf, all branching is brief
    hint: Array | None = None  # on/off states to try first
    estimated_improvement: float = field(default=0.0, init=False)
    _incumbent: Solution | None = field(default=None, init=False)  # the solution that was dispatched last
    _met_in_proof: Array | None = field(default=None, init=False)  # the values that `estimated_improvement` is for
    _held_shared_decisions: bool = field(default=False, init=False)  # in that dispatch, so cuts could not move them
    _last_proof: _Proof | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        self.workers = self.recourse.workers
        self.gap = self.recourse.gap
        self.on = self.recourse.on

    def warm_up(self, instance: Instance, deadline: Deadline) -> None:
        relaxation(_loaded(self.workers.worker.subproblems, instance, self.on), self.gap, deadline)

    def solve(
        self, instance: Instance, relaxed: Later, deadline: Deadline, effort: Deadline, least_improvement: float
    ) -> Schedule | None:
        status.begin("committing units")
        milp = _loaded(self.workers.worker.subproblems, instance, self.on)
        is_restricted = has_local_restrictions(instance)
        proves_meanwhile = self.seeks_bound and is_restricted and self._incumbent is None

        def first_bound() -> float | None:
            return self._bound_without_branching(relaxed(), deadline) if proves_meanwhile else None

        wait_for_bound = self.workers.in_background("the bound", first_bound)

        solution = self._take_from_proof(milp, least_improvement, deadline)
        if solution is None:
            milp.curves.follow(None)
            milp, solution = self._search(milp, deadline, effort)
            is_nothing_new = self._has_incumbents_states(milp, solution) and not self._held_shared_decisions
            if least_improvement > 0 and is_nothing_new:
                return None
        schedule = self._dispatch(milp, solution, deadline)
        self._incumbent = self._with_dispatched_states(milp, solution, schedule)
        self._met_in_proof = None

        relaxed_bound = None if is_restricted else solution.bound
        if proves_meanwhile:
            with contextlib.suppress(Interrupted):
                relaxed_bound = wait_for_bound()
        bound = min(solution.bound, schedule.objective)
        return replace(schedule, bound=bound, finished=solution.finished, relaxed_bound=relaxed_bound)

    def _with_dispatched_states(self, milp: Milp, solution: Solution, schedule: Schedule) -> Solution:
        """The dispatch may have found better states than the search did, and later work should start from those."""
        values = solution.values.copy()
        values[milp.matrix.columns_of("on")] = dispatched_states(self.workers.store, schedule.keys)
        return replace(solution, values=values)

    def _take_from_proof(self, milp: Milp, least_improvement: float, deadline: Deadline) -> Solution | None:
        """Give the schedule that `prove` met, if it saves enough and is feasible here. That spares a search."""
        saving = self.estimated_improvement
        self.estimated_improvement = 0.0
        if self._met_in_proof is None or self._incumbent is None or saving < least_improvement:
            return None
        met = Solution(_fitted_to(milp, self._met_in_proof), 0, self._incumbent.bound)
        return dispatch_on_tangents(milp, met, self.gap, deadline)

    def _has_incumbents_states(self, milp: Milp, solution: Solution) -> bool:
        if self._incumbent is None:
            return False
        states = milp.matrix.columns[:, milp.states]
        return np.allclose(self._incumbent.values[states], solution.values[states], atol=_SAME_STATE)

    def _search(self, milp: Milp, deadline: Deadline, effort: Deadline) -> tuple[Milp, Solution]:
        """Give a solution, and the MILP that it belongs to.

        A time limit changes nothing in the search. But until there is an incumbent, a thread stands by to find a
        fallback incumbent on a second MILP, and that is taken if the search is cut short with nothing in hand.
        """
        nodes = tuning.nodes_for(self.gap) if self.acceptable_gap == np.inf else None
        # The gas relaxation needs a part of the gap.
        branch_to = self.gap / 2 if milp.system.gas and nodes else None
        last_step = self._last_step(milp) if nodes else Step.BRANCH_AND_CUT
        start = self._start(milp)

        def search_until(end: Deadline) -> Solution:
            return search(milp, self.gap, end, start, nodes, effort, self.acceptable_gap, branch_to, last_step)

        if self._incumbent is not None or not deadline.is_set:
            return milp, search_until(deadline)

        fallback_milp = _loaded(self.workers.worker.subproblems.fresh(), milp.instance, self.on)
        search_has_ended = threading.Event()
        with ThreadPoolExecutor(1) as thread:
            fallback = thread.submit(self._fallback_incumbent, fallback_milp, deadline, search_has_ended)
            try:
                return milp, search_until(effort)
            except Interrupted:
                return fallback_milp, replace(fallback.result(), finished=False)
            finally:
                search_has_ended.set()

    def _last_step(self, milp: Milp) -> Step:
        """Under local cuts this MILP's bound proves nothing, and `prove` will branch on the whole of it anyway.

        The first time, each subtree's dispatch searches its own neighbourhood, which finds more in far less time.
        """
        if not (self.seeks_bound and has_local_restrictions(milp.instance)):
            return Step.BRANCH_AND_CUT
        if self._incumbent is None and self._separates(milp):
            return Step.CAPACITY_CUTS
        return Step.NEIGHBOURHOODS

    def _start(self, milp: Milp) -> Array | None:
        if self._incumbent is not None:
            return _fitted_to(milp, self._incumbent.values)
        if self.hint is not None:
            return milp.spread(milp.layout.with_states(self.hint))
        return None

    def _fallback_incumbent(self, milp: Milp, deadline: Deadline, search_has_ended: threading.Event) -> Solution:
        """Dive from an LP that is only roughly solved, and estimate the dispatch's time from how long that took."""
        search_has_ended.wait(tuning.FALLBACK_WAIT * deadline.remaining)
        began = time.monotonic()
        while_needed = deadline.keeping(lambda: np.inf if search_has_ended.is_set() else 0)
        solution = search(milp, tuning.FALLBACK_GAP, while_needed, nodes=0)
        dive_s = time.monotonic() - began

        gas_s = self.recourse.gas_seconds(milp.instance)
        self.recourse.dispatch_s = dive_s + gas_s if gas_s else tuning.DISPATCH_WITHOUT_GAS * dive_s
        return solution

    def _dispatch(self, milp: Milp, solution: Solution, deadline: Deadline) -> Schedule:
        """Dispatch on the actors where that is possible, and otherwise in this LP, which holds the scenarios together.

        This LP also takes over if a limit stops the actors, or if the gas network calls for other shared decisions.
        """
        status.begin("dispatching")
        instance = milp.instance
        fixed = _fixed(milp, self.on)
        tolerance = self.gap * gap_scale(solution.objective, milp.system.other_gas_cost)
        apart = None
        cost_apart = np.inf
        if self._separates(milp):
            with contextlib.suppress(Interrupted):
                apart = self._dispatch_apart(milp, solution, fixed, deadline)
                cost_apart = self.recourse.delivered_cost(instance)
                self._held_shared_decisions = self.recourse.partition.has_shared_nodes(instance)
                if cost_apart <= solution.objective + tolerance or not self._held_shared_decisions:
                    return apart

        dispatches = self.finish(milp, solution, fixed, deadline)
        cost_together = instance.objective(np.array([dispatch["final"] for dispatch in dispatches]))
        if apart and cost_apart + tolerance < cost_together:  # its rounds can stall where no single scenario's do
            return apart
        self._held_shared_decisions = False
        objective = instance.objective(np.array([dispatch["objective"] for dispatch in dispatches]))
        gas_keys = [str(dispatch.pop("gas_key")) for dispatch in dispatches]
        keys = [self.workers.store.add("dispatch", dispatch) for dispatch in dispatches]
        return Schedule(keys, objective, -np.inf, gas_keys=gas_keys)

    def _separates(self, milp: Milp) -> bool:
        """Say whether there are several scenarios, each with gas to solve, that nothing else need tie together.

        Shared decisions are held only in the first iteration, and not where a guard against a failure is weighed.
        """
        system = milp.system
        partition = self.recourse.partition
        may_hold_shared = self._incumbent is None and not system.failures
        is_tied = system.case.added or milp.instance.risk.weight
        is_tied = is_tied or (partition.has_shared_nodes(milp.instance) and not may_hold_shared)
        return system.case.has_gas and len(partition.parts) > 1 and not is_tied

    def _dispatch_apart(self, milp: Milp, solution: Solution, fixed: Array | None, deadline: Deadline) -> Schedule:
        """Hold each subtree to this solution's first stage, and to its shared decisions on the exact fuel curves."""
        partition = self.recourse.partition
        first_stage = milp.first_stage(solution.values)
        if fixed is not None:
            first_stage = np.where(np.isnan(first_stage), fixed, first_stage)
        above = [FixedDecisions(first_stage)] * len(partition.parts)
        if partition.has_shared_nodes(milp.instance):
            on_curves = on_exact_curves(milp, solution, self.gap, deadline)
            above = decisions_above(milp, on_curves, partition.parts, first_stage)
        on = milp.read("on", solution.values)
        return self.recourse.dispatch_subtrees(milp.instance, above, deadline, start=on)

    def relax(self, instance: Instance, goal: float, deadline: Deadline) -> Relaxed:
        task = Task("the bound's LP", _relax, (instance, self.on, self.gap), affinity=_AFFINITY, solves=0)
        return self.workers.call(task, deadline)

    def _bound_without_branching(self, instance: Instance, deadline: Deadline) -> float:
        """Branching waits for a schedule, whose cost says whether it is needed, and when it has done enough."""
        arguments = (instance, self.on, self.gap, deadline)
        task = Task("the bound's LP", _relax_with_capacity_cuts, arguments, affinity=_AFFINITY, solves=0)
        return float(self.workers.call(task, deadline.unlimited()))

    def prove(self, instance: Instance, goal: float, deadline: Deadline) -> float:
        start = None if self._incumbent is None else self._incumbent.values
        arguments = (instance, self.on, self.gap, goal, start, self._last_proof, deadline)
        task = Task("the bound's MILP", _prove, arguments, affinity=_AFFINITY, solves=0)
        proof = self._last_proof = self.workers.call(task, deadline.unlimited())
        if start is not None:
            self.estimated_improvement = proof.saving
            self._met_in_proof = proof.values
        return proof.bound


def _fixed(milp: Milp, on: Array | None) -> Array | None:
    return None if on is None else milp.layout.with_states(on)


def _loaded(subproblems: Subproblems, instance: Instance, on: Array | None) -> Milp:
    milp = subproblems.milp(instance)
    milp.load(instance, _fixed(milp, on))
    return milp


def _fitted_to(milp: Milp, values: Array) -> Array:
    """Fit another MILP's values to this one, which may have added other columns to the same matrix."""
    count = milp.matrix.rows.shape[1]
    return np.pad(values[:count], (0, len(milp.lp.cost) - count))


def _bounding_milp(worker: PowerWorker, instance: Instance, on: Array | None) -> Milp:
    if _AFFINITY not in worker.cache:
        worker.cache[_AFFINITY] = worker.subproblems.fresh()
    return _loaded(worker.cache[_AFFINITY], instance, on)


def _relax(worker: PowerWorker, instance: Instance, on: Array | None, gap: float) -> Relaxed:
    milp = _bounding_milp(worker, instance, on)
    bound = relaxation(milp, gap, Deadline())
    return Relaxed(bound, bound, instance.profile_values, milp.read("offtake", milp.lp.values))


def _relax_with_capacity_cuts(
    worker: PowerWorker, instance: Instance, on: Array | None, gap: float, effort: Deadline
) -> float:
    milp = _bounding_milp(worker, instance, on)
    bound, _ = prove(milp, np.inf, tuning.BOUND_GAP_SHARE * gap, nodes=0, deadline=effort, rounds=range(0))
    return bound


def _prove(
    worker: PowerWorker,
    instance: Instance,
    on: Array | None,
    gap: float,
    goal: float,
    start: Array | None,
    last: _Proof | None,
    effort: Deadline,
) -> _Proof:
    """Branch for the bound, and compare the schedules that are met with `start`, on the exact fuel curves.

    Breakpoints make this MILP's fuel truer than the search's, so it can tell apart what the chords cannot. If new gas
    cuts have hardly moved the LP since the `last` proof, branching would only repeat that, unless it has breakpoints.
    """
    milp = _bounding_milp(worker, instance, on)
    proof_gap = tuning.BOUND_GAP_SHARE * gap
    try:
        lp_bound = relaxation(milp, proof_gap, effort)
    except Interrupted:
        return _Proof(-np.inf, -np.inf)
    rounds = range(BREAKPOINT_ROUNDS)
    known = -np.inf
    met = []
    if last and lp_bound - last.lp_bound < tuning.LEAST_PROGRESS * (goal - last.bound):
        rounds = rounds[1:]
        known = last.bound
        met = [] if last.values is None else [last.values]
    bound, schedules = prove(milp, goal, proof_gap, tuning.nodes_for(gap), effort, start, rounds, known)
    met += [schedule.values for schedule in schedules]
    if start is None or not met:
        return _Proof(bound, lp_bound, values=met[-1] if met else None)

    def with_exact_fuel(values: Array) -> Solution | None:
        return dispatch_on_tangents(milp, Solution(_fitted_to(milp, values), 0), gap, Deadline())

    incumbent = with_exact_fuel(start)
    best_met = reduce(better, map(with_exact_fuel, met))
    if incumbent is None or best_met is None:
        return _Proof(bound, lp_bound)
    return _Proof(bound, lp_bound, incumbent.objective - best_met.objective, best_met.values)
