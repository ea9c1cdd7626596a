"""Keep the few scenarios that stand best for many."""

import numpy as np
import scipy

from stochcgen.arrays import Array
from stochcgen.scenarios.paths import Scenarios

_CANDIDATES = 2000


def reduce_wind(wind: Scenarios, count: int, capacity_mw: Array) -> tuple[Scenarios, float]:
    """Fast forward selection (Heitsch and Römisch). Each dropped scenario's probability goes to the nearest one kept.

    Also gives the Kantorovich distance lost, with two scenarios as far apart as the root mean square, over steps, of
    the Euclidean difference between their profiles' MW.
    """
    points = (wind.shares * capacity_mw[:, None]).reshape(len(wind.names), -1) / np.sqrt(wind.shares.shape[2])
    candidates = np.arange(0, len(points), max(1, len(points) // max(_CANDIDATES, count)))
    distance = scipy.spatial.distance.cdist(points[candidates], points)
    nearest = np.full(len(points), np.inf)
    chosen: list[int] = []
    for _ in range(count):
        remaining = np.minimum(distance, nearest) @ wind.probability
        remaining[chosen] = np.inf
        chosen.append(int(remaining.argmin()))
        nearest = np.minimum(nearest, distance[chosen[-1]])
    chosen.sort()
    kept, owner = candidates[chosen], distance[chosen].argmin(axis=0)
    owner[kept] = np.arange(count)
    probability = np.bincount(owner, wind.probability, count)
    return Scenarios([wind.names[s] for s in kept], probability, wind.profiles, wind.shares[kept]), float(
        nearest @ wind.probability
    )
