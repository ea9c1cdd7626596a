"""Group scenarios that are alike."""

import heapq

import numpy as np

from stochcgen.base.arrays import Array


def bisect(points: Array, weights: Array) -> Array:
    """Split weighted points in two, by 2-means from a cut across their main axis. True marks one half."""
    centred = points - np.average(points, axis=0, weights=weights)
    if not centred.size or np.abs(centred).max() < 1e-9:
        return np.arange(len(points)) < len(points) // 2
    # Power iteration: a rough axis is enough, and LAPACK's SVD has failed to converge on wind clipped at 0 and 1.
    along = centred @ centred[np.abs(centred).sum(axis=1).argmax()]
    for _ in range(30):
        along = centred @ ((weights * along / np.abs(along).max()) @ centred)
    side = along > along.mean()
    for _ in range(20):
        near, far = (np.average(centred[half], axis=0, weights=weights[half]) for half in (side, ~side))
        update = (centred - (near + far) / 2) @ (near - far) > 0
        if (update == side).all() or update.all() or not update.any():
            break
        side = update
    return side


def cluster(points: Array, weights: Array, count: int) -> list[Array]:
    """At most `count` groups of indices, made by splitting the most spread-out group again and again."""

    def entry(members: Array) -> tuple[float, int, Array]:
        centre = np.average(points[members], axis=0, weights=weights[members])
        spread = float(weights[members] @ ((points[members] - centre) ** 2).sum(axis=1))
        return -spread if len(members) > 1 else 1.0, int(members[0]), members

    heap = [entry(np.arange(len(points)))]
    while len(heap) < min(count, len(points)):
        members = heapq.heappop(heap)[2]
        side = bisect(points[members], weights[members])
        heapq.heappush(heap, entry(members[side]))
        heapq.heappush(heap, entry(members[~side]))
    return sorted((members for _, _, members in heap), key=lambda members: members[0])


def tour(points: Array, size: int) -> Array:
    """An order of the points in which neighbours are alike: halve them until at most `size` are left together."""
    order: list[Array] = []
    stack = [np.arange(len(points))]
    while stack:
        members = stack.pop()
        if len(members) <= max(size, 2):
            order.append(members)
            continue
        side = bisect(points[members], np.ones(len(members)))
        halves = [members[side], members[~side]]
        if order:  # the half that is nearer to the last point goes first
            halves.sort(key=lambda half: -float(np.linalg.norm(points[half].mean(axis=0) - points[order[-1][-1]])))
        stack += halves
    return np.concatenate(order)
