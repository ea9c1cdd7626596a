"""Method aggregate: commit on a few clusters of scenarios, and dispatch every scenario under that commitment.

The master MILP holds each cluster's conditional mean, with fast-start units relaxed. What is uncertain enters only
bounds, so the relaxed cost is convex in it, and by Jensen's inequality the master bounds the full problem from below.
Tail rows, and Benders cuts from every scenario's LP, then add what the means hide.
"""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from stochcgen.deadline import Deadline
from stochcgen.errors import Interrupted
from stochcgen.power.methods.aggregate import tuning
from stochcgen.power.methods.aggregate.benders import Benders
from stochcgen.power.methods.aggregate.rounds import Progress, Rounds
from stochcgen.power.methods.recourse import Recourse
from stochcgen.power.methods.schedule import Schedule
from stochcgen.power.milp.gap import relative_gap
from stochcgen.power.milp.search import Infeasible
from stochcgen.power.model.instance import Instance


class Aggregate:
    """Of many scenarios, a sample chooses the commitment. All are priced only for the proof, beside the dispatch."""

    def __init__(self, recourse: Recourse, unit_steps: int) -> None:
        self._recourse, self._gap, workers = recourse, recourse.gap, recourse.workers
        sample = int(np.clip(tuning.SAMPLE_UNIT_STEPS // unit_steps, *tuning.SAMPLE))
        self._all = Benders(workers, "task-master", self._gap)
        self._some = Benders(workers, "task-master-sample", self._gap, sample=sample)
        self._sampled = len(recourse.names) > 3 * sample
        self.sketch, self.under = recourse.sketch, recourse.under

    def solve(self, instance: Instance, deadline: Deadline, effort: Deadline) -> Schedule:
        began, effort, gap = time.monotonic(), effort.share(tuning.EFFORT_SHARE), self._gap
        proof = Rounds(self._all, gap, deadline)
        choice = Rounds(self._some, gap, deadline, " on a sample") if self._sampled else proof
        for benders in {proof.benders, choice.benders}:
            benders.load(instance, deadline)

        def branching() -> Deadline:
            """Branching on a master full of dense cuts can take hours, so it is kept short."""
            share = 0 if self._sampled else (time.monotonic() - began) / 4
            return effort.within(max(tuning.LEAST_BRANCHING_S, share))

        choice.cut_the_relaxation(tuning.NEAR * gap, effort.share(0.4))
        while self._recourse.listeners:
            self._recourse.listeners.pop()(choice.centre)
        relaxed: Callable[[], object] = list
        if self._sampled:
            relaxed = self._recourse.workers.beside(
                "the proof", lambda: proof.cut_the_relaxation(tuning.PROOF * gap, effort, choice.centre)
            )
        choice.dive(effort)
        if not choice.progress.closed:
            choice.branch(branching())
        chosen = replace(choice.progress)

        def prove() -> None:
            relaxed()
            if self._sampled and chosen.unproven + relative_gap(chosen.cost, choice.lowest) > gap:
                self._all.master("branch", gap / 4, deadline, chosen.commitment, branching())

        proved = self._recourse.workers.beside("the proof", prove)
        best = self._dispatch(instance, chosen, proof, proved, deadline)
        try:
            proved()
            if relative_gap(best.objective, self._all.bound) > gap and (self._sampled or chosen.closed):
                best = self._improve(instance, best, chosen, proof, branching(), deadline)
        except Interrupted:
            return replace(best, bound=min(self._all.bound, best.objective), finished=False)
        done = relative_gap(best.objective, self._all.bound) <= gap + 1e-9
        return replace(best, bound=min(self._all.bound, best.objective), finished=done or not effort.expired)

    def _dispatch(
        self, instance: Instance, chosen: Progress, proof: Rounds, wait: Callable[[], object], deadline: Deadline
    ) -> Schedule:
        """A scenario that has no dispatch under the commitment becomes a witness, and another is chosen."""
        for _ in range(tuning.ROUNDS):
            assert chosen.commitment is not None
            try:
                return self._recourse.dispatch_all(instance, chosen.commitment, deadline)
            except Infeasible:
                wait()
                if self._all.price(chosen.commitment, deadline, exactly=True) < np.inf:
                    raise
            proof.progress = Progress(self._gap)
            proof.dive(deadline)
            chosen.commitment = proof.progress.commitment
        raise Infeasible

    def _improve(
        self, instance: Instance, best: Schedule, chosen: Progress, proof: Rounds, effort: Deadline, deadline: Deadline
    ) -> Schedule:
        """The gap is still open: cut and branch with every scenario, and dispatch again if that gains enough."""
        assert chosen.commitment is not None
        if self._sampled:
            if len(instance) > tuning.DEAR_PRICING and relative_gap(best.objective, self._all.bound) < 3 * self._gap:
                if relative_gap(best.objective, proof.lowest) < self._gap:  # cuts on the LP could close it
                    proof.cut_the_relaxation(tuning.PROOF * self._gap / 2, effort)
                return best
            chosen.cost = self._all.price(chosen.commitment, deadline)
            proof.progress.note(chosen.commitment, chosen.cost, self._all.bound, self._all.bound)
        proof.branch(effort)
        gain, open_gap = relative_gap(chosen.cost, proof.progress.cost), relative_gap(best.objective, self._all.bound)
        if open_gap > self._gap and gain > open_gap / (32 if len(instance) <= tuning.CHEAP_DISPATCH else 3):
            other = self._dispatch(instance, proof.progress, proof, list, deadline)
            return min(best, other, key=lambda one: one.objective)
        return best
