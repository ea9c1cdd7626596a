"""Planes that enclose a nonlinear equation within bounds on its variables: the facets of its convex hull."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial import ConvexHull

from stochcgen.base.arrays import Array
from stochcgen.gas.model import Envelope, Outages, WhileFlowing
from stochcgen.linking.linear_gas import Planes

_SAMPLES = {3: 33, 4: 5}  # along each edge, by the count of variables. A pipe's planes then lie within 0.03 bar
_FINE_SAMPLES = 257  # along each edge, at which each plane is made valid
_UNITS_IN_RANGE = 40.0  # a plane is scaled so that its variables' ranges have this many units, each about a bar
_LEAST_RANGE = 1e-6  # of a variable that is not fixed
_POINT_DIGITS = 9  # points that agree to so many decimals are the same
_NORMAL_DIGITS = 4  # and so are facets whose normals do
_LEAST_NORMAL = 1e-5  # a smaller part of a normal is round-off
_LEAST_FACTOR = 1e-8  # an LP solver would drop a smaller one
_ROUND_OFF_BAR = 1e-9


def planes_of(envelope: Envelope, links: Array, bounds: Array, origin: Array) -> list[Planes]:
    """The planes of these links in every step, in the model's columns counted from their `origin`."""
    outages = envelope.outages
    can_fail = np.isin(links, outages.links if outages else [])
    found = [_hull_planes(envelope, links[~can_fail], bounds)]
    if outages and can_fail.any():
        in_service = _hull_planes(envelope, links[can_fail], bounds)
        found.append(_lapsing_when_out(in_service, outages, links[can_fail], bounds))
    return [_counted_from(origin, planes) for planes in found]


def _counted_from(origin: Array, planes: Planes) -> Planes:
    return planes._replace(limits=planes.limits - np.einsum("pfv,pv->pf", planes.factors, origin[planes.columns]))


def _greatest(factors: Array, lower: Array, upper: Array) -> Array:
    """The most that each plane's left side can be within the bounds, which are [place, variable]."""
    at_corner = np.where(factors > 0, upper[:, None], np.where(factors < 0, lower[:, None], 0.0))
    return np.asarray((factors * at_corner).sum(axis=2))


def _lapsing_when_out(planes: Planes, outages: Outages, links: Array, bounds: Array) -> Planes:
    """Give each plane a term in the link's outage, just great enough to let in every state of a link that is out."""
    chosen = np.searchsorted(outages.links, links)
    is_out = outages.is_out[chosen]
    at_rest = np.repeat(outages.at_rest[chosen], is_out.shape[1], axis=0)
    lower, upper = np.where(at_rest, 0.0, bounds[:, planes.columns])
    excess = np.maximum(_greatest(planes.factors, lower, upper) - planes.limits, 0)
    columns = np.column_stack([planes.columns, is_out.ravel()])
    return Planes(columns, np.dstack([planes.factors, -excess]), planes.limits)


def planes_while_flowing(conditions: WhileFlowing, links: Array, bounds: Array, origin: Array) -> Planes:
    """The convex hull of "no gas flows, or the condition holds": it may be broken the less, the more gas flows.

    With a condition a·x ≤ b that x can break by at most M, and a flow f of at most F, that is a·x + M·f/F ≤ b + M.
    """
    factors, limits = conditions.planes(*bounds[:, conditions.columns])
    columns = conditions.columns[links].reshape(-1, factors.shape[-1])
    factors = factors[links].reshape(len(columns), *factors.shape[2:])
    limits = limits[links].reshape(factors.shape[:2])
    flow = conditions.flow[links].ravel()
    sign = np.repeat(conditions.sign[links], conditions.flow.shape[1])[:, None]
    least_mw, most_mw = np.sort(sign * bounds[:, flow, None], axis=0)

    lower, upper = bounds[:, columns]
    excess = np.where(least_mw > _LEAST_RANGE, 0.0, np.maximum(_greatest(factors, lower, upper) - limits, 0))
    per_mw = np.where(most_mw > _LEAST_RANGE, excess / np.maximum(most_mw, _LEAST_RANGE), 0.0)
    factors_with_flow = np.dstack([sign * np.where(per_mw > _LEAST_FACTOR, per_mw, 0.0), factors])

    # A condition that cannot hold leaves only: f ≤ 0.
    cannot_hold = -_greatest(-factors, lower, upper) > limits + _LEAST_RANGE
    only_flow = sign[:, :, None] * (np.arange(factors_with_flow.shape[2]) == 0)
    planes = Planes(
        np.column_stack([flow, columns]),
        np.where(cannot_hold[:, :, None], only_flow, factors_with_flow),
        np.where(cannot_hold, 0.0, limits + excess),
    )
    return _counted_from(origin, planes)


def _hull_planes(envelope: Envelope, links: Array, bounds: Array) -> Planes:
    facets_by_place: list[Array] = []
    for link in links.tolist():
        box_by_step = bounds[:, envelope.columns[link]].transpose(1, 0, 2)
        boxes, box_of_step = np.unique(box_by_step, axis=0, return_inverse=True)
        by_box = [facets(partial(envelope.edges, link, lower, upper), lower, upper) for lower, upper in boxes]
        facets_by_place += [by_box[box] for box in box_of_step.ravel()]

    variable_count = envelope.columns.shape[2]
    columns = envelope.columns[links].reshape(-1, variable_count)
    # Each place's planes are padded with at least one that has no limit.
    plane_count = max(map(len, facets_by_place), default=0) + 1
    factors = np.zeros((len(columns), plane_count, variable_count))
    limits = np.full((len(columns), plane_count), np.inf)
    for place, planes in enumerate(facets_by_place):
        factors[place, : len(planes)] = planes[:, :-1]
        limits[place, : len(planes)] = planes[:, -1]
    return Planes(columns, factors, limits)


def facets(edges: Callable[[Array], Array], lower: Array, upper: Array) -> Array:
    """A row for each plane, with its factors and then its limit.

    The hull of a few points gives the planes' directions. Each is then moved out until it holds the whole of the edges.
    """
    ranges = upper - lower
    free = ranges > _LEAST_RANGE
    no_planes = np.zeros((0, len(lower) + 1))
    if not np.isfinite(ranges).all() or free.sum() < 2:
        return no_planes
    fine_curves = edges(np.linspace(0, 1, _FINE_SAMPLES))
    if not len(fine_curves):
        return no_planes

    samples = edges(np.linspace(0, 1, _SAMPLES[len(ranges)])).reshape(-1, len(ranges))
    in_unit_box = (samples - lower)[:, free] / ranges[free]
    points = np.unique(in_unit_box.round(_POINT_DIGITS), axis=0)
    if len(points) <= free.sum():
        return no_planes

    normals = _hull_normals(points)
    factors = np.zeros((len(normals), len(ranges)))
    factors[:, free] = _UNITS_IN_RANGE * normals / ranges[free]
    factors = np.where(np.abs(factors) > _LEAST_FACTOR, factors, 0)
    return np.column_stack([factors, _valid_limits(factors, fine_curves)])


def _hull_normals(points: Array) -> Array:
    """The distinct normals of the facets, less those of the box's own faces."""
    normals = ConvexHull(points, qhull_options="QJ Pp").equations[:, :-1]  # joggled, as many points are coplanar
    rounded = normals.round(_NORMAL_DIGITS) + 0.0  # adding 0 turns −0 into 0
    _, distinct = np.unique(rounded, axis=0, return_index=True)
    normals = np.where(np.abs(normals) > _LEAST_NORMAL, normals, 0)[distinct]
    return normals[np.count_nonzero(normals, axis=1) > 1]


def _valid_limits(factors: Array, curves: Array) -> Array:
    """The most that each plane's left side can be on the curves, between their points as well as at them.

    Between three points a concave curve rises above them by at most twice the middle one's height over their chord.
    """
    heights = curves @ factors.T
    left = heights[:, :-2:2]
    middle = heights[:, 1::2]
    right = heights[:, 2::2]
    highest = np.maximum(np.maximum(left, right), middle)
    bulge = np.maximum(2 * middle - left - right, 0)
    return np.asarray((highest + bulge).max(axis=(0, 1)))


def pressure_edges(
    lower: Array, upper: Array, ratio_min: Any, ratio_max: Any, along: Array
) -> list[tuple[Array, Array]]:
    """Points of an inlet's and an outlet's pressure along the sides of their box, where their ratio is within limits.

    Ratios below 1 and above 1 have edges of their own, as a link behaves differently on each side.
    """
    edges = []
    for least, most in ((ratio_min, min(ratio_max, 1)), (max(ratio_min, 1), ratio_max)):
        if least >= most and ratio_min < ratio_max:
            continue
        for inlet_bar in (lower[0], upper[0]):
            first = max(inlet_bar * least, lower[1])
            last = min(inlet_bar * most, upper[1])
            if first <= last + _ROUND_OFF_BAR:
                edges.append((np.full(along.shape, inlet_bar), first + (last - first) * along))
        for outlet_bar in (lower[1], upper[1]):
            first = max(outlet_bar / most, lower[0])
            last = min(outlet_bar / least, upper[0])
            if first <= last + _ROUND_OFF_BAR:
                edges.append((first + (last - first) * along, np.full(along.shape, outlet_bar)))
    return edges
