"""Method aggregate: commit on a few clusters of scenarios, and dispatch every scenario under that commitment.

The master MILP holds each cluster's conditional mean, with fast-start units relaxed. Wind enters only bounds, so the
relaxed cost is convex in it, and by Jensen's inequality the master bounds the full problem from below. Benders cuts
from every scenario's LP then add what the means hide, and the clusters that hide most are split.
"""

import logging
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stochcgen.arrays import Array
from stochcgen.deadline import Deadline
from stochcgen.errors import Interrupted
from stochcgen.power import search
from stochcgen.power.instance import Instance
from stochcgen.power.master import Cut, Master
from stochcgen.power.plan import Plan, Workers, relative_gap
from stochcgen.power.recourse import dispatch_all
from stochcgen.power.system import System
from stochcgen.power.workshop import Workshop
from stochcgen.progress import counted
from stochcgen.scenarios.cluster import bisect, cluster
from stochcgen.store import Store, key_of

log = logging.getLogger(__name__)

_GROUPS = 48
_FIRST_CLUSTERS = 4
_MASTER_UNIT_STEPS = 4000
_MOST_CLUSTERS = 8
_TASK_SCENARIOS = 25
_ROUNDS = 40


class Aggregate:
    """Cuts are summed over fixed groups of alike scenarios, and each cluster is a set of groups."""

    def __init__(self, system: System, store: Store, gap: float, workers: Workers, names: list[str]) -> None:
        self._workshop, self._store, self._gap, self._workers, self._names = Workshop(system), store, gap, workers, names
        self._most_clusters = max(_MOST_CLUSTERS, _MASTER_UNIT_STEPS // max(1, system.on_low.size))
        self._groups: list[Array] = []
        self._clusters: list[Array] = []
        self._commitment: Array | None = None

    def solve(self, instance: Instance, deadline: Deadline, effort: Deadline) -> Plan:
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

    def _improve(self, instance: Instance, deadline: Deadline, effort: Deadline) -> Iterator[Plan]:
        """Yield ever better plans, until the gap closes or the relaxation has no more to give."""
        gap, cuts = self._gap, list[Cut]()
        master = Master(self._workshop, instance, self._groups, self._clusters, cuts, deadline)
        best: Plan | None = None
        bound, lowest, tolerance, branch = -np.inf, np.inf, gap / 4, False
        pending: Array | None = None
        for round_ in range(1, _ROUNDS + 1):
            solution = search.search(master.program, tolerance, deadline, master.start(self._commitment), branch, effort)
            bound, commitment = max(bound, solution.bound), master.commitment(solution.values)
            costs = self._cut(instance, commitment, cuts, deadline)
            relaxed = master.first_stage_cost(commitment) + self._weights @ costs
            if relaxed < lowest - 1e-9 * abs(relaxed):
                lowest, pending, self._commitment = relaxed, commitment, commitment
            log.info("  round %d: %d clusters, bound %.8g, relaxed cost %.8g", round_, len(self._clusters), bound, lowest)
            settled = relative_gap(lowest, solution.objective) <= max(tolerance, 1e-7)
            last = round_ == _ROUNDS or effort.expired
            if pending is not None and (settled or last or relative_gap(lowest, bound) <= gap / 2):
                plan = dispatch_all(self._workshop, self._workers, self._store, instance, self._names, pending, gap, deadline)
                best, pending = plan if best is None or plan.objective < best.objective else best, None
            if best:
                done = relative_gap(best.objective, bound) <= gap
                yield replace(best, bound=min(bound, best.objective), finished=done or not effort.expired)
                # The bound can never pass the relaxed cost, so stop once it is near and that would not be enough.
                hopeless = relative_gap(best.objective, lowest) > gap and relative_gap(lowest, bound) <= max(gap / 2, 1e-7)
                if done or last or hopeless or (settled and branch and tolerance <= gap / 16):
                    return
            if settled:
                tolerance, branch = tolerance / 2 if branch else tolerance, True
            if not settled and self._split(master.hidden_cost(solution.values, costs)):
                master = Master(self._workshop, instance, self._groups, self._clusters, cuts, deadline)
            else:
                master.add_cuts(cuts)

    def _cut(self, instance: Instance, commitment: Array, cuts: list[Cut], deadline: Deadline) -> Array:
        """Add a cut for each group, and give each group's mean relaxed cost beyond the first stage."""
        pieces = {
            key_of("cut", commitment, *instance.take(piece).arrays(), piece): (g, piece)
            for g, group in enumerate(self._groups)
            for piece in np.array_split(group, -(-len(group) // _TASK_SCENARIOS))
        }
        missing = [key for key in pieces if key not in self._store]
        tasks = (
            (f"the dispatch of scenario {self._names[pieces[key][1][0]]!r} and its like", key, (instance.take(pieces[key][1]), commitment))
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
        cuts.extend(Cut(g, values[g] - slopes[g] @ chosen, slopes[g]) for g in range(len(values)))
        return values

    def _split(self, hidden: Array) -> bool:
        """Split the two clusters whose means hide the most cost, as far as the master's size allows."""
        divisible = [k for k in np.argsort(-hidden) if len(self._clusters[k]) > 1 and hidden[k] > 0]
        chosen = divisible[: max(0, min(2, self._most_clusters - len(self._clusters)))]
        for k in chosen:
            members = self._clusters[k]
            side = bisect(self._centres[members], self._weights[members])
            self._clusters[k] = members[side]
            self._clusters.append(members[~side])
        return bool(chosen)
