"""Which links of a network hold it together."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from stochcgen.base.arrays import Array


def components(count: int, start: Array, end: Array) -> Array:
    """A label for each of `count` places, the same for those that links join."""
    graph = sparse.coo_array((np.ones(len(start)), (start, end)), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def bridges(count: int, start: Array, end: Array) -> Array:
    """For each link, whether it is the only way between its ends.

    Each link outside a spanning tree marks its two ends with a random word. The marks below a link of the tree cancel
    unless some loop passes through it.
    """
    roots = np.unique(components(count, start, end), return_index=True)[1]
    arcs = np.append(start, np.full(len(roots), count)), np.append(end, roots)
    graph = sparse.csr_array((np.ones(len(arcs[0])), arcs), shape=(count + 1, count + 1))
    order, parent = breadth_first_order(graph, count, directed=False)
    child = np.where(parent[end] == start, end, np.where(parent[start] == end, start, -1))
    in_tree = np.isin(np.arange(len(start)), np.unique(child, return_index=True)[1]) & (child >= 0)
    marks, words = np.zeros(count + 1, dtype=int), np.random.default_rng(0).integers(1, 2**62, len(start)) * ~in_tree
    np.bitwise_xor.at(marks, np.append(start, end), np.tile(words, 2))
    for place in order[:0:-1]:
        marks[parent[place]] ^= marks[place]
    return in_tree & (marks[child] == 0)
