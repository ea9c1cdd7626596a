"""Cut the scenarios into subtrees, and those into blocks of alike ones. The dispatch of a block is one task."""

from dataclasses import dataclass

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.power.methods import tuning
from stochcgen.power.methods.shared_nodes import subtrees
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem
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


def partition(system: PowerSystem, instance: Instance, subtree_size: int) -> Partition:
    """Arrange the scenarios, in subtrees of at most so many."""
    features = instance.packed_values.map(system.uncertainty.features)
    parts = subtrees(instance.nodes, subtree_size)
    largest = max(map(len, parts))
    block_size = min(round(len(parts) ** tuning.BLOCK_GROWTH), max(1, tuning.BLOCK_SCENARIOS // largest))

    centres = np.array([features[part].mean(axis=0) for part in parts])
    parts = [parts[number] for number in tour(centres, block_size)]
    blocks = groups_of(np.arange(len(parts)) // block_size)
    sample = _sample(features, instance.probability, instance.packed_values.map(system.uncertainty.ease))
    return Partition(parts, blocks, sample)


def _sample(features: Array, probability: Array, ease: Array) -> Array:
    """Take the most typical scenario of each cluster, and the one that asks most of the gas network."""
    chosen = [ease.argmin()]
    for members in cluster(features, probability, tuning.SAMPLED_SCENARIOS - 1):
        distance = np.linalg.norm(features[members] - features[members].mean(axis=0), axis=1)
        chosen.append(members[distance.argmin()])
    sample = np.unique(chosen)
    return sample[np.argsort(ease[sample])]
