"""Which links of a network hold it together."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from stochcgen.base.arrays import Array


def components(count: int, start: Array, end: Array) -> Array:
    """A label for each of `count` places, the same for those that links join."""
    graph = sparse.coo_array((np.ones(len(start)), (start, end)), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def bridges(count: int, start: Array, end: Array) -> Array:
    """For each link, whether it is the only way between its ends."""
    loops = len(start) - count + len(np.unique(components(count, start, end)))
    if not loops:
        return np.ones(len(start), dtype=bool)
    import networkx  # it takes a seventh of a second, which an actor with no loop of short pipes is spared

    links = list(zip(start.tolist(), end.tolist(), strict=True))
    found = {frozenset(ends) for ends in networkx.bridges(networkx.MultiGraph(links))}
    return np.array([frozenset(ends) in found for ends in links])
