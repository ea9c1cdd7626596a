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
from stochcgen.power.methods.aggregate.pricing import cluster_scenarios, price_block, stratified
from stochcgen.power.model.instance import Instance
from stochcgen.scenarios.tree import groups_of
from stochcgen.store import key_of

# Priorities. The dispatch waits for the sample. A proof has serial steps, which should overlap with the dispatch.
_MASTERS, _SAMPLES, _PROOFS = 3, 2, 1


class Benders:
    """`name` is its master's home, and starts its keys in the store. With `whole`, the master holds every scenario.

    With a `sample` size, only that many scenarios are priced. Its cuts and its `bound` then steer, and prove nothing.
    """

    def __init__(
        self, workers: Workers, name: str, gap: float, on: Array | None = None, whole: bool = False, sample: int = 0
    ) -> None:
        self._workers, self._name, self._on, self._whole, self._sample = workers, name, on, whole, sample
        self._priority = _SAMPLES if sample else _PROOFS
        self._inward = float(np.clip(2 * gap, *tuning.INWARD)) * (on is None)
        self._instance: Instance | None = None
        self._rounds: dict[str, Any] = {}
        self._first_stage_cost = np.zeros(0)
        self._calls, self.bound = 0, -np.inf

    def load(self, instance: Instance, deadline: Deadline) -> None:
        """The cuts and the bound are kept if the instance has only gained caps and cuts."""
        earlier, self._instance, self._shared = self._instance, instance, self._workers.share(instance)
        if earlier is None:
            everyone = list(np.arange(len(instance))[:, None]) if self._whole else []
            self.shape = Shape(everyone, everyone, on=self._on)
            if not self._whole:
                task = Task("clustering the scenarios", cluster_scenarios, (self._shared,), memo="partition-groups")
                found = self._workers.call(task, deadline)
                groups = np.split(found["order"], np.cumsum(found["sizes"])[:-1])
                self.shape = Shape(groups, groups_of(found["cluster"]), on=self._on)
        elif not instance.is_within(earlier):
            self._rounds, self.bound = {}, -np.inf

    def master(
        self, action: Action, gap: float, deadline: Deadline, start: Array | None = None, effort: Deadline | None = None
    ) -> Arrays:
        assert self._instance is not None
        problem = self._name, self._shared, self.shape, list(self._rounds.values())
        self._calls += 1
        memo = key_of(self._name, gap, self._calls, text=[self._instance.key, self.shape.key, action, *self._rounds])
        arguments = (*problem, action, gap, start, effort or deadline)
        answer = self._workers.call(
            Task("the master", solve_master, arguments, memo, home=self._name, solves=0, priority=_MASTERS), deadline
        )
        self.bound, self._first_stage_cost = max(self.bound, float(answer["bound"])), answer["first_stage_cost"]
        return dict(answer)

    def price(self, commitment: Array, deadline: Deadline, exactly: bool = False) -> float:
        """The commitment's expected cost with all else relaxed, which adds a cut for each group.

        If some scenario has no dispatch under it, that becomes a witness, and the cost is infinite. Unless `exactly`,
        the cuts touch a little way off, so the cost may be a shade low.
        """
        instance, groups, store = self._instance, self.shape.groups, self._workers.store
        assert instance is not None
        weights = np.array([instance.probability[group].sum() for group in groups])
        chosen, key = commitment[~np.isnan(commitment)], key_of(self._name, commitment, exactly, text=[instance.key])
        if key not in store:
            fixed, inward = self._workers.share(commitment), 0.0 if exactly else self._inward
            pieces = self._pieces(instance, weights)
            tasks = [
                Task(
                    "pricing a commitment",
                    price_block,
                    (self._shared, *piece, fixed, inward),
                    solves=len(piece[0]),
                    priority=self._priority,
                )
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
        self._rounds[key] = self._workers.share(Cuts(key, sums[:, 0], sums[:, 1:]))
        return float(self._first_stage_cost @ chosen + weights @ (sums[:, 0] + sums[:, 1:] @ chosen))

    def _pieces(self, instance: Instance, weights: Array) -> list[tuple[int, tuple[Array, Array]]]:
        """For each task: its group, and its scenarios with the probabilities that they stand for."""
        count = self._sample or len(instance)
        size, pieces = int(np.clip(count // shared_tuning.BLOCKS, 6, 2 * shared_tuning.BLOCK_SCENARIOS)), []
        for g, group in enumerate(self.shape.groups):
            wanted = max(2, round(self._sample * weights[g])) if self._sample else len(group)
            members, probability = stratified(group, instance.probability[group], wanted)
            parts = np.array_split(np.arange(len(members)), -(-len(members) // size))
            pieces += [(g, (members[part], probability[part])) for part in parts]
        return pieces
