"""Keep the few scenarios that stand best for many."""

import heapq
from dataclasses import replace

import numpy as np
import scipy

from stochcgen.base.arrays import Array
from stochcgen.base.rounding import tidy
from stochcgen.scenarios.paths import Scenarios, points_of

_CANDIDATES = 2000


def forward_selection(paths: Scenarios, count: int, sizes_mw: Array) -> tuple[Scenarios, float]:
    """Fast forward selection (Heitsch and Römisch). Each dropped scenario's probability goes to the nearest one kept.

    Also gives the Kantorovich distance lost, with two scenarios as far apart as the root mean square, over steps, of
    the Euclidean difference between their profiles' MW.
    """
    _, steps = paths.packed_values.shape
    points = paths.packed_values.map(lambda values: points_of(paths.profiles, values, sizes_mw)) / np.sqrt(steps)
    candidates = np.arange(0, len(points), max(1, len(points) // max(_CANDIDATES, count)))

    def distances(candidate: int) -> Array:
        return scipy.spatial.distance.cdist(points[candidate : candidate + 1], points)[0]

    # What a candidate would gain only falls as others are kept. So only the one that leads needs working out again.
    chosen = [min(candidates.tolist(), key=lambda one: distances(one) @ paths.probability)]
    nearest, waiting = distances(chosen[0]), [(-np.inf, one) for one in candidates.tolist() if one != chosen[0]]
    while len(chosen) < count:
        own = distances(one := heapq.heappop(waiting)[1])
        entry = -float(np.maximum(nearest - own, 0) @ paths.probability), one
        if waiting and waiting[0] < entry:
            heapq.heappush(waiting, entry)
        else:
            chosen.append(one)
            nearest = np.minimum(nearest, own)
    kept, owner = np.sort(chosen), np.zeros(len(points), dtype=int)
    for number in reversed(range(count)):
        owner[distances(kept[number]) == nearest] = number
    owner[kept] = np.arange(count)
    probability = tidy(np.bincount(owner, paths.probability, count))
    return replace(paths.take(kept), probability=probability), float(nearest @ paths.probability)
