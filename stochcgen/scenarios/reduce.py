"""Keep the few scenarios that stand best for many."""

import numpy as np
import scipy

from stochcgen.arrays import Array
from stochcgen.rounding import tidy
from stochcgen.scenarios.paths import Scenarios

_CANDIDATES = 2000


def forward_selection(paths: Scenarios, count: int, sizes_mw: Array) -> tuple[Scenarios, float]:
    """Fast forward selection (Heitsch and Römisch). Each dropped scenario's probability goes to the nearest one kept.

    Also gives the Kantorovich distance lost, with two scenarios as far apart as the root mean square, over steps, of
    the Euclidean difference between their profiles' MW.
    """
    points = (paths.profile_values * sizes_mw[:, None]).reshape(len(paths.names), -1) / np.sqrt(
        paths.profile_values.shape[2]
    )
    candidates = np.arange(0, len(points), max(1, len(points) // max(_CANDIDATES, count)))
    distance = scipy.spatial.distance.cdist(points[candidates], points)
    nearest = np.full(len(points), np.inf)
    chosen: list[int] = []
    for _ in range(count):
        remaining = np.minimum(distance, nearest) @ paths.probability
        remaining[chosen] = np.inf
        chosen.append(int(remaining.argmin()))
        nearest = np.minimum(nearest, distance[chosen[-1]])
    chosen.sort()
    kept, owner = candidates[chosen], distance[chosen].argmin(axis=0)
    owner[kept] = np.arange(count)
    probability = tidy(np.bincount(owner, paths.probability, count))
    return Scenarios([paths.names[s] for s in kept], probability, paths.profiles, paths.profile_values[kept]), float(
        nearest @ paths.probability
    )
