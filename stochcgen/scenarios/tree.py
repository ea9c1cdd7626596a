"""The tree that the scenarios imply."""

from operator import itemgetter

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.case.outages import component_of
from stochcgen.scenarios.paths import Scenarios


def tree_nodes(scenarios: Scenarios, mode: str = "two-stage") -> Array:
    """For each [scenario, step], the first scenario that cannot be told apart from it there: its node's leader."""
    count = len(scenarios.names)
    _, steps = scenarios.packed_values.shape
    if mode == "perfect":
        return np.repeat(np.arange(count)[:, None], steps, axis=1)
    nodes = np.zeros((count, steps), dtype=int)
    history = np.zeros(count)
    for step in range(steps):
        if step and (history == np.arange(count)).all():  # all have parted
            nodes[:, step:] = history[:, None]
            break
        in_step = scenarios.packed_values.map(itemgetter(np.s_[:, :, step])) + 0.0  # the sum turns −0 into 0
        history = nodes[:, step] = leaders(np.column_stack([history, in_step]))
    return nodes


def leaders(labels: Array) -> Array:
    """For each row of `labels`, the index of the first equal row."""
    _, first, inverse = np.unique(labels, axis=0, return_index=True, return_inverse=True)
    return first[inverse.ravel()]


def branching_steps(nodes: Array) -> list[int]:
    """The steps, counted from 0, at which the tree has more nodes than before."""
    return [int(step) + 1 for step in np.flatnonzero((nodes[:, 1:] != nodes[:, :-1]).any(axis=0))]


def groups_of(labels: Array) -> list[Array]:
    """The indices that share each label."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def is_fan(scenarios: Scenarios) -> bool:
    """Whether they may be independent draws, which no two branches of a tree are. Outages alone do not make a tree."""
    own = [p for p, name in enumerate(scenarios.profiles) if not component_of(name)]
    values = scenarios.packed_values.map(lambda values: values[:, own])
    parting = np.flatnonzero(np.ptp(values, axis=0).any(axis=0))
    return not len(parting) or len(np.unique(values[:, :, parting[0]], axis=0)) > len(values) / 2
