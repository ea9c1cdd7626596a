"""Planes that enclose a nonlinear law within bounds on its variables: the facets of its convex hull."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.spatial import ConvexHull

from stochcgen.base.arrays import Array
from stochcgen.gas.model import Envelope
from stochcgen.linking.linear_gas import Planes

_SAMPLES = {3: 33, 4: 5}  # along each edge, by the count of variables. A pipe's planes then lie within 0.03 bar
_FINE = 257  # points on each edge, at which each plane is made valid
_SPAN = 40.0  # a row's unit is this fraction of its variables' ranges, so about a bar


def planes_of(envelope: Envelope, links: Array, bounds: Array, origin: Array) -> Planes:
    """For these links, in the model's columns counted from their `origin`."""
    columns, found = envelope.columns[links], list[Array]()
    for link, own in zip(links.tolist(), columns, strict=True):
        boxes, which = np.unique(bounds[:, own].transpose(1, 0, 2), axis=0, return_inverse=True)
        each = [facets(partial(envelope.edges, link, low, high), low, high) for low, high in boxes]
        found += [each[k] for k in which.ravel()]
    columns = columns.reshape(-1, columns.shape[2])
    table = np.zeros((len(found), max(map(len, found), default=0) + 1, columns.shape[1] + 1))
    table[:, :, -1] = np.inf  # where a place has fewer planes than another
    for place, rows in enumerate(found):
        table[place, : len(rows)] = rows
    factors = np.ascontiguousarray(table[:, :, :-1])
    return Planes(columns, factors, table[:, :, -1] - np.einsum("pfv,pv->pf", factors, origin[columns]))


def facets(edges: Callable[[Array], Array], lower: Array, upper: Array) -> Array:
    """Rows of factors and a limit. The hull of a few points gives the directions, and each is moved out to the law."""
    span, none = upper - lower, np.zeros((0, len(lower) + 1))
    free = span > 1e-6
    if not np.isfinite(span).all() or free.sum() < 2 or not len(fine := edges(np.linspace(0, 1, _FINE))):
        return none
    points = (edges(np.linspace(0, 1, _SAMPLES[len(span)])).reshape(-1, len(span)) - lower)[:, free] / span[free]
    points = np.unique(points.round(9), axis=0)
    if len(points) <= free.sum():
        return none
    normals = ConvexHull(points, qhull_options="QJ Pp").equations[:, :-1]
    normals = np.where(np.abs(normals) > 1e-5, normals, 0)[
        np.unique(normals.round(4) + 0.0, axis=0, return_index=True)[1]
    ]
    factors = np.zeros((len(normals), len(span)))
    factors[:, free] = _SPAN * normals / span[free]
    factors = np.where(np.abs(factors) > 1e-8, factors, 0)[np.count_nonzero(normals, axis=1) > 1]
    # Between three points a concave curve rises above them by at most twice the middle one's sag.
    reach = fine @ factors.T
    left, middle, right = reach[:, :-2:2], reach[:, 1::2], reach[:, 2::2]
    top = np.maximum(np.maximum(left, right), middle) + np.maximum(2 * middle - left - right, 0)
    return np.column_stack([factors, top.max(axis=(0, 1))])
