"""Cut the scenarios into blocks of alike ones, each a task."""

from dataclasses import dataclass

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.tasks import Task
from stochcgen.parallel.workers import Workers
from stochcgen.power.methods import tuning
from stochcgen.power.methods.shared_nodes import subtree_scenarios, subtrees
from stochcgen.power.methods.subproblems import PowerWorker
from stochcgen.power.model.instance import Instance
from stochcgen.scenarios.cluster import cluster, tour
from stochcgen.scenarios.tree import groups_of


@dataclass(frozen=True)
class Partition:
    """`parts` are the whole subtrees that are dispatched as one, and each block lists some of them.

    Neighbours in that order are alike, so each solve starts near its answer. `sample` spans all the scenarios.
    """

    parts: list[Array]
    blocks: list[Array]
    sample: Array

    def members(self, block: Array) -> Array:
        return np.concatenate([self.parts[part] for part in block])


def partition(workers: Workers, instance: Instance, deadline: Deadline) -> Partition:
    task = Task("arranging the scenarios", arrange_scenarios, (workers.share(instance),), memo="blocks")
    found = workers.call(task, deadline) if len(instance) > tuning.WAVE else arrange_scenarios(workers.worker, instance)
    return Partition(groups_of(found["part"]), groups_of(found["block"]), found["sample"])


def arrange_scenarios(worker: PowerWorker, instance: Instance) -> Arrays:
    system = worker.subproblems.system
    features, parts = (
        system.uncertainty.features(instance.profile_values),
        subtrees(instance.nodes, subtree_scenarios(system)),
    )
    # A block's first solves start cold, so even a few scenarios go in blocks of some size.
    size = min(round(len(instance) ** 0.35), tuning.BLOCK_SCENARIOS)
    parts = [parts[k] for k in tour(np.array([features[part].mean(axis=0) for part in parts]), size)]
    part, sizes = np.empty(len(instance), dtype=int), np.array([len(members) for members in parts])
    part[np.concatenate(parts)] = np.repeat(np.arange(len(parts)), sizes)
    # The most typical scenario of each cluster, and the one that asks most of the gas network.
    groups = cluster(features, instance.probability, tuning.SAMPLED_SCENARIOS - 1)
    typical = [
        group[np.linalg.norm(features[group] - features[group].mean(axis=0), axis=1).argmin()] for group in groups
    ]
    ease = system.uncertainty.ease(instance.profile_values)
    sample = np.unique([*typical, ease.argmin()])
    return {"part": part, "block": (np.cumsum(sizes) - sizes) // size, "sample": sample[np.argsort(ease[sample])]}
