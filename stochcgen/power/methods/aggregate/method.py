"""Method aggregate: commit on a few clusters of scenarios, and dispatch every scenario under that commitment.

The master MILP holds each cluster's conditional mean, with fast-start units relaxed. What is uncertain enters only
bounds, so the relaxed cost is convex in it, and by Jensen's inequality the master bounds the full problem from below.
Expected-shortfall inequalities, and Benders optimality cuts from every scenario's LP, then add what the means hide.
docs/methods.md has the formulas.
"""

import contextlib
import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.base.errors import Interrupted
from stochcgen.base.progress import status
from stochcgen.parallel.deadline import Deadline
from stochcgen.power.methods.aggregate import tuning
from stochcgen.power.methods.aggregate.benders import Benders, Evaluated, Points
from stochcgen.power.methods.aggregate.master import Action
from stochcgen.power.methods.recourse import Recourse
from stochcgen.power.methods.schedule import Later, Relaxed, Schedule, has_local_restrictions
from stochcgen.power.milp.gap import relative_gap
from stochcgen.power.milp.search import Infeasible
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem


class _Fallback(NamedTuple):
    commitment: Array
    bound: float  # of its master, which is the only one if the rounds had no time for theirs


class Aggregate:
    """It keeps two Benders decompositions.

    `bounding` has every scenario and only the valid gas cuts, so its bound is valid. `choosing` also has the local gas
    cuts, and among many scenarios only a sample. It chooses the commitment, and proves nothing. With neither local cuts
    nor a sample, `bounding` does both jobs.
    """

    estimated_improvement = 0.0

    def __init__(self, system: PowerSystem, recourse: Recourse, seeks_bound: bool = True) -> None:
        self._recourse = recourse
        self._workers = recourse.workers
        self._gap = recourse.gap
        self._seeks_bound = seeks_bound  # on the joint problem, which the outer loop will then go on to raise
        self._other_gas_cost = system.other_gas_cost
        self._sample = _sample_size(system, len(recourse.names))
        self.bounding = Benders(self._workers, "task-master-proof", self._gap, on=recourse.on)
        self.choosing = Benders(self._workers, "task-master-choice", self._gap, self._sample, on=recourse.on)
        self._dispatched: Array | None = None  # the commitment that was dispatched last

    def warm_up(self, instance: Instance, deadline: Deadline) -> None:
        self.choosing.load(instance, deadline)
        self.choosing.solve_master("relax", deadline)

    def solve(
        self, instance: Instance, relaxed: Later, deadline: Deadline, effort: Deadline, least_improvement: float
    ) -> Schedule | None:
        status.begin("committing units")
        benders = self.choosing if self._sample or has_local_restrictions(instance) else self.bounding
        benders.load(instance, deadline)
        wait_for_bound = self._choose(benders, relaxed, deadline, effort)
        finished = not effort.expired

        if least_improvement > 0 and benders.incumbent.first_stage is self._dispatched:
            wait_for_bound()
            return None
        schedule = self._dispatch(benders, wait_for_bound, deadline)
        wait_for_bound()

        if self._sample and not self._seeks_bound and not has_local_restrictions(instance):
            goal = schedule.objective - self._gap * abs(schedule.objective)
            self._close_gap(relaxed(), goal, effort)
        bound = self.bounding.bound if self._sample else max(self.bounding.bound, benders.bound)
        bound = min(bound, schedule.objective)
        finished = finished or relative_gap(schedule.objective, bound) <= self._gap
        return replace(schedule, bound=bound, finished=finished, relaxed_bound=self.bounding.bound)

    def _choose(self, benders: Benders, relaxed: Later, deadline: Deadline, effort: Deadline) -> Callable[[], None]:
        """Give `benders` an incumbent, by rounds on the master's LP, then with dives, and then with branching.

        The valid bound is begun on the way, and the function that is given back waits for it.
        """
        instance = benders.instance
        needs_fallback = self._dispatched is None and deadline.is_set
        wait_for_fallback = None
        if needs_fallback:
            wait_for_fallback = self._workers.in_background(
                "a fallback incumbent", lambda: self._fallback_incumbent(instance, deadline)
            )
        if self._dispatched is not None:  # it is the first incumbent, which another commitment must beat
            benders.solve_subproblems(self._dispatched, deadline, integer=True)

        def run(action: Action, gap: float, until: Deadline, rounds: int = tuning.ROUNDS) -> None:
            give_up = effort if needs_fallback else deadline
            try:
                benders.run(action, gap, give_up, until, other_gas_cost=self._other_gas_cost, rounds=rounds)
            except Interrupted:
                deadline.check()  # if there is still time to dispatch, the incumbent or the fallback will serve

        gap = tuning.NEAR * self._gap
        began = time.monotonic()
        leaving_time_to_dive = effort.keeping(lambda: (time.monotonic() - began) / 2)
        run("relax", max(gap, tuning.LEAST_LP_GAP), leaving_time_to_dive)
        wait_for_bound = self._begin_bound(benders, relaxed, effort)
        run("dive", gap, effort)
        branching_rounds = tuning.ROUNDS if benders is self.bounding else tuning.local_branching_rounds(self._gap)
        run("branch", gap, effort, branching_rounds)

        if benders.incumbent.first_stage is None and wait_for_fallback is not None:
            fallback = wait_for_fallback()
            benders.incumbent = Evaluated(fallback.commitment)
            benders.bound = max(benders.bound, fallback.bound)
        return wait_for_bound

    def _fallback_incumbent(self, instance: Instance, deadline: Deadline) -> _Fallback:
        """Dive on a master without cuts, for a commitment to fall back on, and to time the dispatch by."""
        benders = Benders(self._workers, "task-master-fallback", self._gap, on=self._recourse.on)
        benders.load(instance, deadline)
        commitment = benders.solve_master("dive", deadline)["commitment"]
        with contextlib.suppress(Infeasible):
            self._recourse.time_dispatch(instance, commitment, deadline)
        return _Fallback(commitment, benders.bound)

    def _begin_bound(self, benders: Benders, relaxed: Later, effort: Deadline) -> Callable[[], None]:
        """Start on the valid bound beside the rest of the work, if one is wanted and `benders` does not give it."""
        if benders is self.bounding or not (self._seeks_bound or self._sample):
            return lambda: None
        points = benders.binding_points()
        return self._workers.in_background("the proof", lambda: self._first_bound(relaxed, points, effort))

    def _first_bound(self, relaxed: Later, points: Points | None, effort: Deadline) -> None:
        """Solve every scenario's subproblem once, at the points whose cuts gave `choosing` its own bound.

        That one pass comes near to what all those rounds would have proved.
        """
        bounding = self.bounding
        with contextlib.suppress(Interrupted):
            bounding.load(relaxed(), effort.unlimited())
            bounding.solve_master("relax", effort.unlimited())
            if points is not None and not bounding.has_cuts:
                bounding.cut_at(points, effort)
                bounding.solve_master("relax", effort.unlimited())

    def _dispatch(self, benders: Benders, wait_for_bound: Callable[[], None], deadline: Deadline) -> Schedule:
        """Dispatch the incumbent. If a scenario has no dispatch, that becomes a witness, and another is chosen."""
        for _ in range(tuning.ROUNDS):
            commitment = benders.incumbent.first_stage
            assert commitment is not None
            try:
                schedule = self._recourse.dispatch_all(benders.instance, commitment, deadline)
            except Infeasible:
                wait_for_bound()
                if not self._find_witness(benders, commitment, deadline):
                    raise
            else:
                self._dispatched = commitment
                return schedule
            benders.shape = self.bounding.shape
            benders.incumbent = Evaluated()
            benders.run("dive", self._gap, deadline, deadline)
        raise Infeasible

    def _find_witness(self, benders: Benders, commitment: Array, deadline: Deadline) -> bool:
        """Solve every scenario's subproblem at just this commitment, and say whether one of them is infeasible."""
        bounding = self.bounding
        if benders is not bounding and bounding.bound == -np.inf:
            bounding.load(benders.instance.relaxed(), deadline)
            bounding.solve_master("relax", deadline)
        return bounding.solve_subproblems(commitment, deadline, integer=False, exactly=True) == np.inf

    def _close_gap(self, instance: Instance, goal: float, effort: Deadline) -> None:
        """Raise the bound for a sample's commitment, where no outer loop will do it.

        If the LP's cuts fall short, every scenario's subproblem is solved at that commitment too.
        """
        if self.prove(instance, goal, effort) >= goal or self._dispatched is None:
            return
        with contextlib.suppress(Interrupted):
            self.bounding.solve_subproblems(self._dispatched, effort, integer=True)
            self.bounding.solve_master("prove", effort.unlimited(), self._dispatched, effort, goal)

    def relax(self, instance: Instance, goal: float, deadline: Deadline) -> Relaxed:
        """Solve the master's LP, and cut on it while that could bring the bound a fair way towards the goal."""
        bounding = self.bounding
        bounding.load(instance, deadline)
        means = bounding.solve_master("relax", deadline)
        if bounding.bound < goal:
            missing = relative_gap(goal, bounding.bound)
            gap = max(tuning.MISSING_GAP_SHARE * missing, tuning.LEAST_LP_GAP)
            bounding.run("relax", gap, deadline, deadline, goal)
        return Relaxed(bounding.bound, bounding.bound, means["profile_values"], means["offtake"])

    def prove(self, instance: Instance, goal: float, deadline: Deadline) -> float:
        """Cut on the LP, and then branch on the master."""
        with contextlib.suppress(Interrupted):
            if self.relax(instance, goal, deadline).bound < goal:
                self.bounding.solve_master("prove", deadline.unlimited(), self._dispatched, deadline, goal)
        return self.bounding.bound


def _sample_size(system: PowerSystem, scenario_count: int) -> int:
    """Give the size of the sample that chooses the commitment, or 0 if the scenarios are too few to need one."""
    least, most = tuning.SAMPLE
    size = int(np.clip(tuning.SAMPLE_SIZE // max(1, system.on_low.size), least, most))
    return size if scenario_count > tuning.SCENARIOS_PER_SAMPLED * size else 0
