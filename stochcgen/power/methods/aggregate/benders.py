"""Method aggregate: commit on a few clusters of scenarios, and dispatch every scenario under that commitment.

The master MILP holds each cluster's conditional mean, with fast-start units relaxed. Wind enters only bounds, so the
relaxed cost is convex in it, and by Jensen's inequality the master bounds the full problem from below. Tail rows, and
Benders cuts from every scenario's LP, then add what the means hide.
"""

import logging
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stochcgen.arrays import Array
from stochcgen.deadline import Deadline
from stochcgen.errors import Interrupted
from stochcgen.power.methods.aggregate.master import Cut, Master
from stochcgen.power.methods.recourse import dispatch_all
from stochcgen.power.methods.schedule import Schedule, Workers
from stochcgen.power.methods.subproblems import SubproblemSolver
from stochcgen.power.milp import search
from stochcgen.power.milp.gap import relative_gap
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem
from stochcgen.progress import counted
from stochcgen.scenarios.cluster import bisect, cluster
from stochcgen.store import Store, key_of

log = logging.getLogger(__name__)

_GROUPS = 48
_FIRST_CLUSTERS = 2
_MOST_CLUSTERS = 4
_TASK_SCENARIOS = 25
_ROUNDS = 30
_PATIENCE = 5
_STEP = 0.6
_LEAST_BRANCHING_S = 30.0
_NEAR = 0.8  # of the gap: the rest is left for making the fast-start units whole


def _short_of(plan: Schedule, bound: float, gap: float) -> bool:
    return relative_gap(plan.objective, bound) > gap + 1e-9


class Aggregate:
    """Cuts are summed over fixed groups of alike scenarios, and each cluster is a set of groups."""

    def __init__(self, system: PowerSystem, store: Store, gap: float, workers: Workers, names: list[str]) -> None:
        self._subproblems, self._store, self._gap = SubproblemSolver(system), store, gap
        self._workers, self._names = workers, names
        self._groups: list[Array] = []
        self._clusters: list[Array] = []
        self._commitment: Array | None = None

    def solve(self, instance: Instance, deadline: Deadline, effort: Deadline) -> Schedule:
        if not self._groups:
            features = instance.features()
            self._groups = cluster(features, instance.probability, _GROUPS)
            self._weights = np.array([instance.probability[group].sum() for group in self._groups])
            self._centres = np.array([features[group].mean(axis=0) for group in self._groups])
            self._clusters = cluster(self._centres, self._weights, _FIRST_CLUSTERS)
        best = None
        try:
            for best in self._improve(instance, deadline, effort.share(0.7)):  # noqa: B007
                pass
        except Interrupted:
            if best is None:
                raise
            return replace(best, finished=False)
        assert best is not None
        return best

    def _improve(self, instance: Instance, deadline: Deadline, effort: Deadline) -> Iterator[Schedule]:
        """Yield ever better plans, until the gap closes or the relaxation has no more to give."""
        gap, began = self._gap, time.monotonic()
        master = Master(self._subproblems, instance, self._groups, self._clusters, [], deadline)
        best: Schedule | None = None
        bound, lowest, dispatched, stale = -np.inf, np.inf, np.inf, 0
        branching: Deadline | None = None
        for round_ in range(1, _ROUNDS + 1):
            start = master.start(self._commitment) if branching or round_ == 1 else None
            solution = search.search(master.milp, gap / 4, deadline, start, bool(branching), branching)
            bound, commitment = max(bound, solution.bound), master.commitment(solution.values)
            costs, relaxed = self._price(instance, master, commitment, deadline)
            # A gain counts if it is a fair part of the gap that is still open.
            worthwhile = max(gap, relative_gap(min(lowest, relaxed), bound), 1e-6) / 8
            stale = 0 if lowest == np.inf or relative_gap(lowest, relaxed) > worthwhile / 2 else stale + 1
            if relaxed < lowest:
                lowest, self._commitment = relaxed, commitment
            assert self._commitment is not None
            log.info(
                "  round %d: %d clusters, bound %.8g, relaxed cost %.8g", round_, len(self._clusters), bound, lowest
            )
            # The open gap has two parts: cuts close what the master does not see, and branching the rest.
            unseen, unproven = relative_gap(lowest, solution.objective), relative_gap(solution.objective, bound)
            settled = unseen <= (worthwhile if branching else max(worthwhile, unproven / 3)) or stale >= _PATIENCE
            last = round_ == _ROUNDS or (branching or effort).expired or (settled and branching is not None)
            if (last or relative_gap(lowest, bound) <= _NEAR * gap) and (
                best is None or (_short_of(best, bound, gap) and dispatched - lowest > abs(lowest) * worthwhile / 4)
            ):
                plan = dispatch_all(
                    self._subproblems,
                    self._workers,
                    self._store,
                    instance,
                    self._names,
                    self._commitment,
                    gap,
                    deadline,
                )
                best, dispatched = plan if best is None or plan.objective < best.objective else best, lowest
            if best:
                done = not _short_of(best, bound, gap)
                yield replace(best, bound=min(bound, best.objective), finished=done or not effort.expired)
                if done or last:
                    return
            if settled:
                # Branching on a master full of dense cuts can take hours, so it gets a share of the time so far.
                branching, stale = effort.within(max(_LEAST_BRANCHING_S, (time.monotonic() - began) / 3)), 0
            elif round_ == 1 and unseen > max(gap, unproven):
                master = self._refine(instance, master, master.hidden_cost(solution.values, costs), deadline)
                if unseen > 2 * gap:
                    master, bound = self._tighten_relaxation(
                        instance, master, commitment, lowest, deadline, effort.share(0.4)
                    )

    def _tighten_relaxation(
        self, instance: Instance, master: Master, centre: Array, cost: float, deadline: Deadline, effort: Deadline
    ) -> tuple[Master, float]:
        """Cut at the master's LP optimum, which is far cheaper to find than a commitment, and give its bound.

        `centre` is a commitment whose relaxed cost is `cost`. Each trial point is drawn back towards the best so far,
        which keeps the optimum from jumping about.
        """
        lowest = cost
        for _ in range(_ROUNDS):
            bound, values = master.milp.relax(deadline), master.milp.lp.values
            enough = relative_gap(cost, bound) <= _NEAR * self._gap
            if enough or effort.expired or relative_gap(lowest, bound) <= max(self._gap / 10, 5e-4):
                break
            point = centre + _STEP * (master.commitment(values) - centre)
            costs, relaxed = self._price(instance, master, point, deadline)
            if relaxed < lowest:
                lowest, centre = relaxed, point
            log.info("  relaxation: %d clusters, between %.8g and %.8g", len(self._clusters), bound, lowest)
            master = self._refine(instance, master, master.hidden_cost(values, costs), deadline)
        master.drop_slack_cuts(deadline)
        return master, bound

    def _price(self, instance: Instance, master: Master, commitment: Array, deadline: Deadline) -> tuple[Array, float]:
        """Add a cut for each group. Gives each group's mean relaxed cost beyond the first stage, and the whole cost."""
        pieces = {
            key_of("cut", commitment, *instance.take(piece).arrays(), piece): (g, piece)
            for g, group in enumerate(self._groups)
            for piece in np.array_split(group, -(-len(group) // _TASK_SCENARIOS))
        }
        missing = [key for key in pieces if key not in self._store]
        tasks = (
            (
                f"the dispatch of scenario {self._names[pieces[key][1][0]]!r} and its like",
                key,
                (instance.take(pieces[key][1]), commitment),
            )
            for key in missing
        )
        for key, (value, slope) in counted(self._workers.map("cut", tasks, deadline), "batches priced", len(missing)):
            self._store.put(key, {"value": np.array(value), "slope": slope})
        chosen = commitment[~np.isnan(commitment)]
        values, slopes = np.zeros(len(self._groups)), np.zeros((len(self._groups), len(chosen)))
        for key, (g, piece) in pieces.items():
            found, share = self._store.get(key), instance.probability[piece].sum() / self._weights[g]
            values[g] += share * found["value"]
            slopes[g] += share * found["slope"]
        master.add_cuts([Cut(g, values[g] - slopes[g] @ chosen, slopes[g]) for g in range(len(values))])
        return values, master.first_stage_cost(commitment) + float(self._weights @ values)

    def _refine(self, instance: Instance, master: Master, hidden: Array, deadline: Deadline) -> Master:
        """Split the two clusters whose means hide the most cost, as far as the master's size allows."""
        divisible = [k for k in np.argsort(-hidden) if len(self._clusters[k]) > 1 and hidden[k] > 0]
        chosen = divisible[: max(0, min(2, _MOST_CLUSTERS - len(self._clusters)))]
        for k in chosen:
            members = self._clusters[k]
            side = bisect(self._centres[members], self._weights[members])
            self._clusters[k] = members[side]
            self._clusters.append(members[~side])
        return (
            Master(self._subproblems, instance, self._groups, self._clusters, master.cuts, deadline)
            if chosen
            else master
        )
