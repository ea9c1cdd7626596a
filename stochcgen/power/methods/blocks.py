"""Cut the scenarios into subtrees, and those into blocks of alike ones. The dispatch of a block is one task."""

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
    """The scenarios, in an order in which neighbours are alike, so that each solve starts near its answer."""

    parts: list[Array]  # the scenarios of each subtree, which are dispatched in one MILP
    blocks: list[Array]  # the subtrees of each block
    sample: Array  # a few scenarios that span them all, with the hardest on the gas network first

    def members(self, block: Array) -> Array:
        """Give the scenarios of a block."""
        return np.concatenate([self.parts[part] for part in block])

    def has_shared_nodes(self, instance: Instance) -> bool:
        """Say whether some node of the tree lies above more than one subtree."""
        return len(self.parts) != root_count(instance)


def root_count(instance: Instance) -> int:
    """Count the tree's nodes in the first step."""
    return len(np.unique(instance.nodes[:, 0]))


def partition(workers: Workers, instance: Instance, deadline: Deadline) -> Partition:
    """Arrange the scenarios. Many go to an actor, but a few take less time than waiting for one."""
    task = Task("arranging the scenarios", arrange_scenarios, (workers.share(instance),), memo="blocks")
    if len(instance) > tuning.ARRANGED_ON_DRIVER:
        arranged = workers.call(task, deadline)
    else:
        arranged = arrange_scenarios(workers.worker, instance)
    return Partition(groups_of(arranged["part"]), groups_of(arranged["block"]), arranged["sample"])


def arrange_scenarios(worker: PowerWorker, instance: Instance) -> Arrays:
    """Give each scenario's subtree, each subtree's block, and the sample."""
    system = worker.subproblems.system
    features = system.uncertainty.features(instance.profile_values)
    block_size = min(round(len(instance) ** tuning.BLOCK_GROWTH), tuning.BLOCK_SCENARIOS)

    parts = subtrees(instance.nodes, subtree_scenarios(system))
    centres = np.array([features[part].mean(axis=0) for part in parts])
    parts = [parts[number] for number in tour(centres, block_size)]

    sizes = np.array([len(part) for part in parts])
    part_of_scenario = np.empty(len(instance), dtype=int)
    part_of_scenario[np.concatenate(parts)] = np.repeat(np.arange(len(parts)), sizes)
    scenarios_before = np.cumsum(sizes) - sizes
    return {
        "part": part_of_scenario,
        "block": scenarios_before // block_size,
        "sample": _sample(features, instance.probability, system.uncertainty.ease(instance.profile_values)),
    }


def _sample(features: Array, probability: Array, ease: Array) -> Array:
    """Take the most typical scenario of each cluster, and the one that asks most of the gas network."""
    chosen = [ease.argmin()]
    for members in cluster(features, probability, tuning.SAMPLED_SCENARIOS - 1):
        distance = np.linalg.norm(features[members] - features[members].mean(axis=0), axis=1)
        chosen.append(members[distance.argmin()])
    sample = np.unique(chosen)
    return sample[np.argsort(ease[sample])]
