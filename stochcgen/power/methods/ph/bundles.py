"""The bundles of scenarios that progressive hedging treats as its subproblems, and the tree above them."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.power.methods.ph import tuning
from stochcgen.power.methods.shared_nodes import branches, shared_steps, subtrees
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem


class Node(NamedTuple):
    """A node of mpi-sppy's tree, and the probability of reaching it."""

    name: str
    probability: float


@dataclass(frozen=True)
class Bundle:
    """Scenarios that are solved in one MILP."""

    parts: list[Array]  # whole subtrees
    path: list[Node]  # its node in each stage

    @property
    def members(self) -> Array:
        return np.concatenate(self.parts)


@dataclass(frozen=True)
class Bundling:
    """The bundles, and the on/off states on which non-anticipativity binds them to one another."""

    bundles: list[Bundle]
    hedged: list[Array]  # for each stage, a mask over [unit, step]
    node_names: list[str]


def make_bundles(system: PowerSystem, instance: Instance, ranks: int) -> Bundling:
    """Make bundles as large as stays quick to solve, but at least two of them, and at least one for each rank."""
    unit_steps = max(1, system.on_low.size)
    size = int(np.clip(tuning.BUNDLE_UNIT_STEPS // unit_steps, 1, tuning.BUNDLE_SCENARIOS))
    least_count = min(max(2, ranks), len(instance))
    packed = _pack(instance.nodes, size)
    while len(packed) < least_count:
        size -= 1
        packed = _pack(instance.nodes, size)

    # A stage ends wherever two bundles part. Neighbours in the tree's order stay together longest.
    first_scenarios = [parts[0][0] for parts in packed]
    steps_with_next = [shared_steps(instance.nodes, np.array(pair)) for pair in pairwise(first_scenarios)]
    stage_ends = sorted(set(steps_with_next) - {0})
    paths = _node_names(steps_with_next, [*stage_ends, system.steps + 1])  # the last level is mpi-sppy's leaves

    probability: dict[str, float] = {}
    for parts, path in zip(packed, paths, strict=True):
        of_bundle = float(instance.probability[np.concatenate(parts)].sum())
        for name in path:
            probability[name] = probability.get(name, 0.0) + of_bundle
    bundles = [
        Bundle(parts, [Node(name, probability[name]) for name in path[:-1]])
        for parts, path in zip(packed, paths, strict=True)
    ]
    return Bundling(bundles, _hedged_states(system, stage_ends), list(probability) if stage_ends else ["ROOT"])


def _hedged_states(system: PowerSystem, stage_ends: list[int]) -> list[Array]:
    """Give the root the slow units' free states, and each later stage the other free states of its steps."""
    steps = np.arange(system.steps)
    free = system.on_low < system.on_high
    first_stage = free & system.first_stage[:, None]
    later = [free & ~first_stage & (steps >= begin) & (steps < end) for begin, end in pairwise([0, *stage_ends])]
    return [first_stage, *later]


def _node_names(steps_with_next: list[int], stage_ends: list[int]) -> list[list[str]]:
    """Name each bundle's nodes as mpi-sppy does: a child has its parent's name, and its number among its siblings."""
    paths = [["ROOT"] for _ in range(len(steps_with_next) + 1)]
    for end in stage_ends:
        parents = [path[-1] for path in paths]
        child = 0
        for number, path in enumerate(paths):
            if number == 0 or parents[number] != parents[number - 1]:
                child = 0
            elif steps_with_next[number - 1] < end:
                child += 1
            path.append(f"{parents[number]}_{child}")
    return paths


def _pack(nodes: Array, size: int, members: Array | None = None) -> list[list[Array]]:
    """Pack sibling subtrees, in their order, into bundles of at most `size` scenarios."""
    if members is None:
        members = np.arange(len(nodes))
    if len(members) <= size:
        return [subtrees(nodes, size, members)]
    packed = []
    bundles: list[list[Array]] = []
    for child in branches(nodes, members):
        if len(child) > size:
            packed += _pack(nodes, size, child)
        elif bundles and sum(map(len, bundles[-1])) + len(child) <= size:
            bundles[-1].append(child)
        else:
            bundles.append([child])
    return packed + bundles
