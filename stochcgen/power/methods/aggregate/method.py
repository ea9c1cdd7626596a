"""Method aggregate: commit on a few clusters of scenarios, and dispatch every scenario under that commitment.

The master MILP holds each cluster's conditional mean, with fast-start units relaxed. What is uncertain enters only
bounds, so the relaxed cost is convex in it, and by Jensen's inequality the master bounds the full problem from below.
Expected-shortfall inequalities, and Benders cuts from every scenario's LP, then add what the means hide.
"""

import contextlib
import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from stochcgen.arrays import Array
from stochcgen.deadline import Deadline
from stochcgen.errors import Interrupted
from stochcgen.power.methods.aggregate import tuning
from stochcgen.power.methods.aggregate.benders import Benders, Evaluated
from stochcgen.power.methods.recourse import Recourse
from stochcgen.power.methods.schedule import Relaxed, Schedule
from stochcgen.power.milp.gap import relative_gap
from stochcgen.power.milp.search import Infeasible
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem
from stochcgen.progress import standing, status


class Aggregate:
    """Of many scenarios, a sample chooses the commitment. All are priced only for the proof, beside the dispatch.

    Unless the expected cost is to be `bounded`, a choice that has priced every scenario needs no proof beside it.
    """

    gain_in_sight = 0.0

    def __init__(self, system: PowerSystem, recourse: Recourse, bounded: bool = True) -> None:
        self._recourse, self._gap, workers = recourse, recourse.gap, recourse.workers
        sample = int(np.clip(tuning.SAMPLE_SIZE // max(1, system.on_low.size), *tuning.SAMPLE))
        self._sampled = len(recourse.names) > 3 * sample
        self._proves = bounded or self._sampled
        self.proof = Benders(workers, "task-master-proof", self._gap)
        self._choice = Benders(workers, "task-master-choice", self._gap, sample * self._sampled, steers=True)
        self._last: Array | None = None
        self._others_cost = system.others_cost

    def solve(self, instance: Instance, deadline: Deadline, effort: Deadline, least_gain: float) -> Schedule | None:
        status.begin("committing units")
        relaxed = instance.relaxed()
        choice = self.proof if relaxed.is_within(instance) and not self._sampled else self._choice
        self.proof.load(relaxed, deadline)
        choice.load(instance, deadline)
        rough = None
        if self._last is None and math.isfinite(deadline.remaining):
            rough, effort = self._rough(instance, choice, deadline, effort)
        try:
            best = self._solve(instance, choice, deadline, effort, least_gain, rough)
        except Interrupted:
            if rough is None:
                raise
            best = replace(rough, finished=False)
        if best is None:
            return None
        bound = max(self.proof.bound, -np.inf if self._sampled else choice.bound)
        finished = relative_gap(best.objective, bound) <= self._gap or (best.finished and not effort.expired)
        return replace(best, bound=min(bound, best.objective), finished=finished, relaxed_bound=self.proof.bound)

    def _rough(
        self, instance: Instance, choice: Benders, deadline: Deadline, effort: Deadline
    ) -> tuple[Schedule | None, Deadline]:
        """Under a time limit, first dispatch the master's first commitment. Also says how long to improve it."""
        status.begin("committing units, roughly")
        self._last = choice.master("dive", deadline)["commitment"]
        if choice is not self.proof:
            self.proof.master("relax", deadline)
        began, rough = time.monotonic(), None
        with contextlib.suppress(Infeasible):
            rough = self._recourse.dispatch_all(instance, self._last, deadline)
            status.begin(f"improving a schedule of {standing(rough.objective, self.proof.bound)}")
        return rough, effort.within(max(0.0, deadline.remaining - 2 * (time.monotonic() - began)))

    def _solve(
        self,
        instance: Instance,
        choice: Benders,
        deadline: Deadline,
        effort: Deadline,
        least_gain: float,
        rough: Schedule | None,
    ) -> Schedule | None:
        if rough and (effort.expired or relative_gap(rough.objective, self.proof.bound) <= self._gap):
            return rough
        near, workers = tuning.NEAR * self._gap, self._recourse.workers
        before = np.inf if self._last is None else choice.solve_subproblems(self._last, deadline, integer=True)
        improve = partial(choice.run, others_cost=self._others_cost)
        improve("relax", max(near, tuning.LEAST_LP_GAP), deadline, effort.share(0.4))
        centre = choice.centre.first_stage
        follows = self._proves and choice is not self.proof
        proved = workers.in_background("the proof", lambda: self._follow(centre, effort) if follows else None)
        improve("dive", near, deadline, effort)
        improve("branch", near, deadline, effort)
        if before - choice.best.cost <= max(least_gain, 0) and (rough or least_gain > 0):
            proved()
            return rough
        best = self._dispatch(instance, choice, proved, deadline)
        best = min(best, rough or best, key=lambda one: one.objective)
        with contextlib.suppress(Interrupted):
            proved()
        return best

    def _follow(self, centre: Array | None, effort: Deadline) -> None:
        """Price every scenario at the chosen LP optimum. That one round gives most of the bound."""
        if centre is not None and self.proof.centre.first_stage is None:
            with contextlib.suppress(Interrupted):
                self.proof.master("relax", effort.unlimited())
                self.proof.solve_subproblems(centre, effort, integer=False)
                self.proof.master("relax", effort)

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
                if self.proof.solve_subproblems(self._last, deadline, integer=False, exactly=True) < np.inf:
                    raise
            choice.shape, choice.best = self.proof.shape, Evaluated(None, np.inf)
            choice.run("dive", self._gap, deadline, deadline)
        raise Infeasible

    def relax(self, instance: Instance, deadline: Deadline) -> Relaxed:
        """The clusters' means do not reach the requests at which gas runs short, so the sample's are given too."""
        self.proof.load(instance, deadline)
        means, sample = self.proof.master("relax", deadline), self._recourse.relax(instance, deadline)
        profile_values, offtake = (
            np.vstack([means["profile_values"], sample.profile_values]),
            np.vstack([means["offtake"], sample.offtake_mw]),
        )
        return Relaxed(self.proof.bound, self.proof.bound, profile_values, offtake)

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
