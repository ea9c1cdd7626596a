"""Method aggregate: commit on a few clusters of scenarios, and dispatch every scenario under that commitment.

The master MILP holds each cluster's conditional mean, with fast-start units relaxed. What is uncertain enters only
bounds, so the relaxed cost is convex in it, and by Jensen's inequality the master bounds the full problem from below.
Tail rows, and Benders cuts from every scenario's LP, then add what the means hide.
"""

import logging
import time
from dataclasses import dataclass, replace

import numpy as np

from stochcgen.arrays import Array
from stochcgen.deadline import Deadline
from stochcgen.errors import Interrupted
from stochcgen.power.methods.aggregate import tuning
from stochcgen.power.methods.aggregate.benders import Benders
from stochcgen.power.methods.recourse import Recourse
from stochcgen.power.methods.schedule import Schedule
from stochcgen.power.milp.gap import relative_gap
from stochcgen.power.milp.search import Infeasible
from stochcgen.power.model.instance import Instance

log = logging.getLogger(__name__)


@dataclass
class Progress:
    """When more rounds are worth it. `cost` is that of the best `commitment`, with all else relaxed.

    The open gap has two parts: cuts close what the master does not see, and branching what it has not proved.
    """

    gap: float
    commitment: Array | None = None
    cost: float = np.inf
    bound: float = -np.inf
    unseen: float = np.inf
    unproven: float = np.inf
    stale: int = 0

    def note(self, commitment: Array, cost: float, master_objective: float, bound: float) -> None:
        gained = self.cost == np.inf or relative_gap(self.cost, cost) > self.worthwhile / 2
        if cost < self.cost:
            self.commitment, self.cost = commitment, cost
        self.bound, self.stale = bound, 0 if gained else self.stale + 1
        self.unseen, self.unproven = relative_gap(self.cost, master_objective), relative_gap(master_objective, bound)

    @property
    def worthwhile(self) -> float:
        """A gain counts if it is a fair part of the gap that is still open."""
        return max(self.gap, relative_gap(self.cost, self.bound), 1e-6) / 8

    @property
    def closed(self) -> bool:
        return relative_gap(self.cost, self.bound) <= tuning.NEAR * self.gap

    def settled(self, branching: bool) -> bool:
        return (
            self.unseen <= max(self.worthwhile, 0 if branching else self.unproven / 2) or self.stale >= tuning.PATIENCE
        )


class Aggregate:
    def __init__(self, recourse: Recourse) -> None:
        self._recourse, self._gap = recourse, recourse.gap
        self._benders = Benders(recourse.workers, "task-master")
        self._start: Array | None = None
        self.sketch, self.under = recourse.sketch, recourse.under

    def solve(self, instance: Instance, deadline: Deadline, effort: Deadline) -> Schedule:
        """Find a commitment by diving. Then dispatch it, while branching for a better bound goes on beside that."""
        began, effort, progress = time.monotonic(), effort.share(tuning.EFFORT_SHARE), Progress(self._gap)
        self._benders.load(instance, deadline)
        self._dive(progress, deadline, effort)
        # Branching on a master full of dense cuts can take hours, so it gets a share of the time so far.
        seconds = max(tuning.LEAST_BRANCHING_S, (time.monotonic() - began) / 3)
        dispatched, closed = replace(progress), progress.closed

        def branch() -> None:
            self._branch(progress, deadline, effort.within(seconds))

        finish = branch if closed else self._recourse.workers.beside("branching", branch)
        best = self._dispatch(instance, dispatched, deadline)
        try:
            if not closed or relative_gap(best.objective, progress.bound) > self._gap:
                finish()
            gain, open_gap = relative_gap(dispatched.cost, progress.cost), relative_gap(best.objective, progress.bound)
            if open_gap > self._gap and gain > open_gap / (32 if len(instance) <= tuning.CHEAP_DISPATCH else 3):
                best = min(best, self._dispatch(instance, progress, deadline), key=lambda one: one.objective)
        except Interrupted:
            return replace(best, bound=min(progress.bound, best.objective), finished=False)
        done = relative_gap(best.objective, progress.bound) <= self._gap + 1e-9
        return replace(best, bound=min(progress.bound, best.objective), finished=done or not effort.expired)

    def _dispatch(self, instance: Instance, progress: Progress, deadline: Deadline) -> Schedule:
        assert progress.commitment is not None
        self._start = progress.commitment
        return self._recourse.dispatch_all(instance, progress.commitment, deadline)

    def _round(self, progress: Progress, deadline: Deadline, start: Array | None, branching: Deadline | None) -> None:
        benders = self._benders
        for _ in range(tuning.ROUNDS):
            answer = benders.master("branch" if branching else "dive", self._gap / 4, deadline, start, branching)
            if (cost := benders.price(answer["commitment"], deadline)) < np.inf:
                progress.note(answer["commitment"], cost, float(answer["objective"]), benders.bound)
                log.info(
                    "  %s: bound %.8g, relaxed cost %.8g",
                    "branching" if branching else "dive",
                    benders.bound,
                    progress.cost,
                )
                return
        raise Infeasible

    def _dive(self, progress: Progress, deadline: Deadline, effort: Deadline) -> None:
        self._round(progress, deadline, self._start, None)
        if progress.unseen > max(self._gap, progress.unproven):
            self._benders.refine()
            if progress.unseen > 2 * self._gap:
                self._cut_the_relaxation(progress, deadline, effort.share(0.4))
        for _ in range(tuning.ROUNDS):
            if progress.closed or progress.settled(branching=False) or effort.expired:
                break
            self._round(progress, deadline, None, None)

    def _branch(self, progress: Progress, deadline: Deadline, effort: Deadline) -> None:
        progress.stale = 0
        for _ in range(tuning.ROUNDS):
            if effort.expired:
                break
            self._round(progress, deadline, progress.commitment, effort)
            if progress.settled(branching=True) or relative_gap(progress.cost, progress.bound) <= self._gap / 2:
                break

    def _cut_the_relaxation(self, progress: Progress, deadline: Deadline, effort: Deadline) -> None:
        """Cut near the master's LP optimum, which is far cheaper to find than a commitment."""
        centre, lowest = progress.commitment, progress.cost
        assert centre is not None
        for _ in range(tuning.ROUNDS):
            optimum = self._benders.master("relax", 0.0, deadline)["commitment"]
            progress.bound = self._benders.bound
            if progress.closed or effort.expired or relative_gap(lowest, progress.bound) <= max(self._gap / 2, 5e-4):
                break
            point = centre + tuning.STEP * (optimum - centre)
            if (cost := self._benders.price(point, deadline)) < lowest:
                lowest, centre = cost, point
            log.info("  relaxation: between %.8g and %.8g", progress.bound, lowest)
