"""Method aggregate: commit on a few clusters of scenarios, and dispatch every scenario under that commitment.

The master MILP holds each cluster's conditional mean, with fast-start units relaxed. What is uncertain enters only
bounds, so the relaxed cost is convex in it, and by Jensen's inequality the master bounds the full problem from below.
Expected-shortfall inequalities, and Benders cuts from every scenario's LP, then add what the means hide.
"""

import contextlib
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.base.errors import Interrupted
from stochcgen.base.progress import status
from stochcgen.parallel.deadline import Deadline
from stochcgen.power.methods.aggregate import tuning
from stochcgen.power.methods.aggregate.benders import Benders, Evaluated, Points
from stochcgen.power.methods.aggregate.master import Action
from stochcgen.power.methods.recourse import Recourse
from stochcgen.power.methods.schedule import Later, Relaxed, Schedule
from stochcgen.power.milp.gap import relative_gap
from stochcgen.power.milp.search import Infeasible
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem


class Aggregate:
    """Of many scenarios, a sample chooses the commitment. All are priced only for the proof, beside the dispatch.

    Unless the expected cost is to be `bounded`, a choice that has priced every scenario needs no proof beside it.
    """

    estimated_improvement = 0.0

    def __init__(self, system: PowerSystem, recourse: Recourse, seeks_bound: bool = True) -> None:
        self._recourse, self._gap, workers = recourse, recourse.gap, recourse.workers
        sample = int(np.clip(tuning.SAMPLE_SIZE // max(1, system.on_low.size), *tuning.SAMPLE))
        self._sampled = len(recourse.names) > 3 * sample
        self._proves, self._bounded = seeks_bound or self._sampled, seeks_bound
        self.proof = Benders(workers, "task-master-proof", self._gap, on=recourse.on)
        self._choice = Benders(
            workers, "task-master-choice", self._gap, sample * self._sampled, steers=True, on=recourse.on
        )
        self._last: Array | None = None
        self._others_cost = system.other_gas_cost

    def solve(
        self, instance: Instance, relaxed: Later, deadline: Deadline, effort: Deadline, least_improvement: float
    ) -> Schedule | None:
        status.begin("committing units")
        workers, near = self._recourse.workers, tuning.NEAR * self._gap
        choice = self.proof if instance.relaxed().is_within(instance) and not self._sampled else self._choice
        choice.load(instance, deadline)
        timed = self._last is None and deadline.is_set
        rough = workers.in_background("a rough commitment", lambda: self._rough(instance, deadline) if timed else None)
        if self._last is not None:  # which another commitment must then beat
            choice.solve_subproblems(self._last, deadline, integer=True)
        began = time.monotonic()

        def improve(action: Action, gap: float, until: Deadline) -> None:
            try:
                choice.run(action, gap, effort if timed else deadline, until, other_gas_cost=self._others_cost)
            except Interrupted:  # the rough commitment will serve
                deadline.check()

        improve("relax", max(near, tuning.LEAST_LP_GAP), effort.keeping(lambda: (time.monotonic() - began) / 2))
        follows, points = self._proves and choice is not self.proof, choice.points()
        proved = workers.in_background("the proof", lambda: self._follow(relaxed, points, effort) if follows else None)
        improve("dive", near, effort)
        improve("branch", near, effort)
        finished, plan = not effort.expired, None
        if choice.best.first_stage is None:
            choice.best = Evaluated(rough(), np.inf)
        if least_improvement <= 0 or choice.best.first_stage is not self._last:
            plan = self._dispatch(instance, choice, proved, deadline)
        proved()
        if plan is None:
            return None
        if self._sampled and not self._bounded and instance.relaxed().is_within(instance):  # no outer loop will do it
            self._close(relaxed(), plan.objective - self._gap * abs(plan.objective), effort)
        bound = min(max(self.proof.bound, -np.inf if self._sampled else choice.bound), plan.objective)
        finished |= relative_gap(plan.objective, bound) <= self._gap
        return replace(plan, bound=bound, finished=finished, relaxed_bound=self.proof.bound)

    def _rough(self, instance: Instance, deadline: Deadline) -> Array:
        """Under a time limit a master of its own gives a commitment to fall back on, and to time the dispatch by."""
        rough = Benders(self._recourse.workers, "task-master-rough", self._gap, on=self._recourse.on)
        rough.load(instance, deadline)
        commitment = rough.master("dive", deadline)["commitment"]
        with contextlib.suppress(Infeasible):
            self._recourse.time_dispatch(instance, commitment, deadline)
        return commitment

    def _follow(self, relaxed: Later, points: Points | None, effort: Deadline) -> None:
        """Price every scenario once, at the points that gave the choice its own bound."""
        with contextlib.suppress(Interrupted):
            self.proof.load(relaxed(), effort.unlimited())
            self.proof.master("relax", effort.unlimited())
            if points and not self.proof.has_cuts:
                self.proof.cut_at(points, effort)
                self.proof.master("relax", effort.unlimited())

    def _close(self, instance: Instance, goal: float, effort: Deadline) -> None:
        """Where the LP's cuts fall short, every scenario is priced at the commitment too."""
        if self.prove(instance, goal, effort) < goal and self._last is not None:
            with contextlib.suppress(Interrupted):
                self.proof.solve_subproblems(self._last, effort, integer=True)
                self.proof.master("prove", effort.unlimited(), self._last, effort, goal)

    def _dispatch(
        self, instance: Instance, choice: Benders, wait: Callable[[], object], deadline: Deadline
    ) -> Schedule:
        """A scenario that has no dispatch under the commitment becomes a witness, and another is chosen."""
        for _ in range(tuning.ROUNDS):
            self._last = choice.best.first_stage
            assert self._last is not None
            try:
                return self._recourse.dispatch_all(instance, self._last, deadline)
            except Infeasible:
                wait()
                if choice is not self.proof and self.proof.bound == -np.inf:
                    self.proof.load(instance.relaxed(), deadline)
                    self.proof.master("relax", deadline)
                if self.proof.solve_subproblems(self._last, deadline, integer=False, exactly=True) < np.inf:
                    raise
            choice.shape, choice.best = self.proof.shape, Evaluated(None, np.inf)
            choice.run("dive", self._gap, deadline, deadline)
        raise Infeasible

    def relax(self, instance: Instance, deadline: Deadline) -> Relaxed:
        self.proof.load(instance, deadline)
        means = self.proof.master("relax", deadline)
        return Relaxed(self.proof.bound, self.proof.bound, means["profile_values"], means["offtake"])

    def prove(self, instance: Instance, goal: float, deadline: Deadline) -> float:
        """Cuts on the LP go on only while they could bring its bound a fair way towards the goal."""
        proof = self.proof
        with contextlib.suppress(Interrupted):
            proof.load(instance, deadline)
            if proof.bound == -np.inf:
                proof.master("relax", deadline)
            if proof.bound < goal:
                missing = relative_gap(goal, proof.bound)
                proof.run("relax", max(missing / 4, tuning.LEAST_LP_GAP), deadline, deadline, goal)
            if proof.bound < goal:
                proof.master("prove", deadline.unlimited(), self._last, deadline, goal)
        return proof.bound
