"""The bundles of scenarios that progressive hedging treats as its subproblems, and the tree above them."""

from dataclasses import dataclass

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.power.methods.ph import tuning
from stochcgen.power.methods.shared_nodes import branches, shared_steps, subtrees
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem


@dataclass(frozen=True)
class Bundle:
    """`parts` are whole subtrees. `path` gives, for each stage, mpi-sppy's node name and that node's probability."""

    parts: list[Array]
    path: list[tuple[str, float]]

    @property
    def members(self) -> Array:
        return np.concatenate(self.parts)


@dataclass(frozen=True)
class Bundling:
    """Stage k hedges the on/off states in `hedged[k]`, a mask over [unit, step]."""

    bundles: list[Bundle]
    hedged: list[Array]
    node_names: list[str]


def make_bundles(system: PowerSystem, instance: Instance, ranks: int) -> Bundling:
    """Bundles are as large as stays quick to solve, but there are at least two, and at least one a rank."""
    size = int(np.clip(tuning.BUNDLE_UNIT_STEPS // max(1, system.on_low.size), 1, tuning.BUNDLE_SCENARIOS))
    while len(groups := _pack(instance, system.uncertainty.ease(instance.profile_values), size)) < min(
        max(2, ranks), len(instance)
    ):
        size -= 1
    nodes = instance.nodes
    leaders = np.array([group[0][0] for group in groups])
    # How long each bundle stays with some other bundle. Neighbours in the tree's order stay together longest.
    together = [shared_steps(nodes, leaders[b : b + 2]) for b in range(len(groups) - 1)]
    ends = sorted(set(together) - {0})
    steps = np.arange(system.steps)
    free = system.on_low < system.on_high
    first = free & system.first_stage[:, None]
    hedged = [
        first,
        *(free & ~first & (steps >= begin) & (steps < end) for begin, end in zip([0, *ends], ends, strict=False)),
    ]

    weights = np.array([instance.probability[np.concatenate(group)].sum() for group in groups])
    names = [["ROOT"] for _ in groups]
    for end in [*ends, system.steps + 1]:  # the last level is mpi-sppy's leaves
        child = 0
        for b, path in enumerate(names):
            if b:
                child = 0 if path[-1] != names[b - 1][-2] else child + (together[b - 1] < end)
            path.append(f"{path[-1]}_{child}")
    reach: dict[str, float] = {}
    for path, weight in zip(names, weights, strict=True):
        for name in path:
            reach[name] = reach.get(name, 0.0) + float(weight)
    bundles = [
        Bundle(group, [(name, reach[name]) for name in path[:-1]]) for group, path in zip(groups, names, strict=True)
    ]
    return Bundling(bundles, hedged, list(reach) if ends else ["ROOT"])


def _pack(instance: Instance, ease: Array, size: int, members: Array | None = None) -> list[list[Array]]:
    """Pack sibling subtrees into bundles. Unlike ones go together, so that each bundle hedges within itself."""
    members = np.arange(len(instance)) if members is None else members
    if len(members) <= size:
        return [subtrees(instance.nodes, size, members)]
    children = branches(instance.nodes, members)
    packed = [bundle for child in children if len(child) > size for bundle in _pack(instance, ease, size, child)]
    small = sorted(
        (child for child in children if len(child) <= size),
        key=lambda child: ease[child].mean(),
    )
    bins: list[list[Array]] = [[] for _ in range(-(-sum(map(len, small)) // size))]
    for number, child in enumerate(small):
        turn, place = divmod(number, len(bins))
        order = np.roll(np.arange(len(bins)), -(len(bins) - 1 - place if turn % 2 else place))
        room = next((b for b in order if sum(map(len, bins[b])) + len(child) <= size), None)
        if room is None:
            bins.append([child])
        else:
            bins[room].append(child)
    return packed + [parts for parts in bins if parts]
