"""Benders decomposition as the driver sees it: it only hands out masters and pricing, and adds up their answers."""

from dataclasses import replace
from typing import Any

import numpy as np

from stochcgen.arrays import Array, Arrays
from stochcgen.deadline import Deadline
from stochcgen.parallel.tasks import Task
from stochcgen.parallel.workers import Workers
from stochcgen.power.methods import tuning as shared_tuning
from stochcgen.power.methods.aggregate import tuning
from stochcgen.power.methods.aggregate.master import Action, Cuts, Shape, solve_master
from stochcgen.power.methods.subproblems import PowerWorker
from stochcgen.power.model.instance import Instance
from stochcgen.scenarios.cluster import cluster
from stochcgen.scenarios.tree import groups_of
from stochcgen.store import key_of


class Benders:
    """`name` is its master's home, and starts its keys in the store. With `whole`, the master holds every scenario."""

    def __init__(self, workers: Workers, name: str, on: Array | None = None, whole: bool = False) -> None:
        self._workers, self._name, self._on, self._whole = workers, name, on, whole
        self._instance: Instance | None = None
        self._rounds: dict[str, Any] = {}
        self._calls, self.bound = 0, -np.inf

    def load(self, instance: Instance, deadline: Deadline) -> None:
        """The cuts and the bound are kept if the instance has only gained caps and cuts."""
        earlier, self._instance, self._shared = self._instance, instance, self._workers.share(instance)
        if earlier is None:
            everyone = list(np.arange(len(instance))[:, None]) if self._whole else []
            self.shape = Shape(everyone, everyone, on=self._on)
            if not self._whole:
                task = Task("clustering the scenarios", cluster_scenarios, (self._shared,), memo="partition-clusters")
                found = self._workers.call(task, deadline)
                self.shape = Shape(groups_of(found["group"]), groups_of(found["coarse"]), on=self._on)
                self._fine = groups_of(found["fine"])
        elif not instance.is_within(earlier):
            self._rounds, self.bound = {}, -np.inf

    def refine(self) -> None:
        """Go on with more clusters."""
        self.shape = self.shape if self._whole else replace(self.shape, clusters=self._fine)

    def master(
        self, action: Action, gap: float, deadline: Deadline, start: Array | None = None, effort: Deadline | None = None
    ) -> Arrays:
        assert self._instance is not None
        arguments = (
            self._name,
            self._shared,
            self.shape,
            list(self._rounds.values()),
            action,
            gap,
            start,
            effort or deadline,
        )
        self._calls += 1
        text = [self._instance.key, self.shape.key, action, *self._rounds]
        memo = key_of(self._name, gap, self._calls, text=text)
        answer = self._workers.call(
            Task("the master", solve_master, arguments, memo, home=self._name, solves=0), deadline
        )
        self.bound, self._first_stage_cost = max(self.bound, float(answer["bound"])), answer["first_stage_cost"]
        return dict(answer)

    def price(self, commitment: Array, deadline: Deadline) -> float:
        """The commitment's expected cost with all else relaxed, which adds a cut for each group.

        If some scenario has no dispatch under it, that becomes a witness, and the cost is infinite.
        """
        instance, groups, store = self._instance, self.shape.groups, self._workers.store
        assert instance is not None
        weights = np.array([instance.probability[group].sum() for group in groups])
        chosen, key = commitment[~np.isnan(commitment)], key_of(self._name, commitment, text=[instance.key])
        if key not in store:
            size = int(np.clip(len(instance) // shared_tuning.BLOCKS, 4, shared_tuning.BLOCK_SCENARIOS))
            pieces = [
                (g, piece) for g, group in enumerate(groups) for piece in np.array_split(group, -(-len(group) // size))
            ]
            fixed = self._workers.share(commitment)
            tasks = [
                Task("pricing a commitment", price_block, (self._shared, piece, fixed), solves=len(piece))
                for _, piece in pieces
            ]
            sums = np.zeros((len(groups), 1 + len(chosen)))
            for (g, _), found in zip(pieces, self._workers.map(tasks, deadline, "blocks priced"), strict=True):
                if isinstance(found, int):
                    self.shape = replace(self.shape, witnesses=(*self.shape.witnesses, found))
                    return np.inf
                sums[g] += found / weights[g]
            store.put(key, {"sums": sums}, compress=False)
        sums = store.get(key)["sums"]
        self._rounds[key] = self._workers.share(Cuts(key, sums[:, 0] - sums[:, 1:] @ chosen, sums[:, 1:]))
        return float(self._first_stage_cost @ chosen + weights @ sums[:, 0])


def cluster_scenarios(_worker: PowerWorker, instance: Instance) -> Arrays:
    def labels(sets: list[Array]) -> Array:
        return np.repeat(np.arange(len(sets)), [len(one) for one in sets])[np.argsort(np.concatenate(sets))]

    features = instance.features()
    groups = cluster(features, instance.probability, tuning.GROUPS)
    weights = np.array([instance.probability[group].sum() for group in groups])
    centres = np.array([features[group].mean(axis=0) for group in groups])
    coarse, fine = (labels(cluster(centres, weights, count)) for count in (tuning.FIRST_CLUSTERS, tuning.CLUSTERS))
    return {"group": labels(groups), "coarse": coarse, "fine": fine}


def price_block(worker: PowerWorker, instance: Instance, members: Array, first_stage: Array) -> Array | int:
    """The scenarios' relaxed costs beyond the first stage, then their slopes in it, weighted and summed.

    The cost is convex in the first stage, so the tangent lies below it. Gives instead a scenario that has no dispatch.
    """
    total, deadline = np.zeros(1), Deadline(worker.timeout_s * len(members))
    for s in members.tolist():
        scenario = instance.take(np.array([s]))
        milp = worker.subproblems.milp(scenario, deadline, first_stage_rows=False)
        milp.load(scenario, first_stage)
        if (cost := milp.relax(deadline)) == np.inf:
            return int(s)
        chosen = milp.layout.first_stage
        slope = milp.lp.reduced_costs()[milp.matrix.columns[0, chosen]] - milp.cost[chosen]
        total = total + instance.probability[s] * np.append(cost - milp.cost[chosen] @ first_stage[chosen], slope)
    return total
