"""Group caps: the gas network's marginal prices become a cap on the weighted fuel of many units over many steps.

A cap is the tangent plane to the set of deliverable requests, at the point that was delivered. The set is curved and
need not be convex, so a cap guides the search and proves nothing: the next gas solve is the judge.
"""

import logging
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from stochcgen.arrays import Array
from stochcgen.case.case import Case
from stochcgen.case.fuel import FuelCurves
from stochcgen.coupling.rules.caps import Cap, Delivery, Feedback, GroupCap
from stochcgen.coupling.rules.unit_caps import UnitCaps
from stochcgen.errors import Interrupted, SolveError

log = logging.getLogger(__name__)

_LEAST_WEIGHT = 0.01
_SCENARIOS_READ = 8
_PROBES = 12
_BACK_OFF = 0.1
_PARALLEL = 1 - 1e-6
_GROUP_ITERATIONS = 8
# A cap's margin as a share of the gas shed, by outer iteration. What is shed mostly shrinks faster than that grows.
_MARGINS = (0.02, 0.3, 2.0, 5.0, 10.0)
_WIDE_MARGIN = 0.03  # of the gas delivered: a late shortage may be a large one, and its multiple would be dear


class GroupCaps:
    name = "group-caps"

    def tighten(self, caps: Sequence[Cap], feedback: Feedback) -> list[Cap]:
        if feedback.iteration > _GROUP_ITERATIONS:
            return UnitCaps().tighten(caps, feedback)
        # The worst scenario, and a spread of the milder ones: those lie nearer to where the schedule will end up.
        chosen = feedback.shedding[:: -(-len(feedback.shedding) // _SCENARIOS_READ)]
        deliveries = [feedback.delivery(scenario) for scenario in chosen]
        try:
            probed = feedback.probe(_probes(feedback.case, deliveries))
        except Interrupted:
            raise
        except SolveError as error:
            log.warning("%s; going on without its cap", error)
            probed = []
        shed_mwh = feedback.case.settings.step_hours * float(deliveries[0].shed_mw.sum())
        share = _MARGINS[min(feedback.iteration, len(_MARGINS)) - 1]
        new = [cap for delivery in deliveries for cap in _tangents(feedback, delivery, share, shed_mwh)]
        new += [cap for delivery in probed for cap in _tangents(feedback, delivery, share, shed_mwh / len(probed))]
        return _without_repeats([*caps, *new])

    def loosen(self, caps: Sequence[Cap], feedback: Feedback) -> list[Cap] | None:
        """Give the margins back."""
        looser = [cap.without_margin() if isinstance(cap, GroupCap) else cap for cap in caps]
        return None if looser == list(caps) else looser


def _probes(case: Case, deliveries: list[Delivery]) -> list[Array]:
    """Requests that are short in one step each.

    A scenario that sheds in many steps gives one cap for them all, which the MILP can meet by moving fuel among those
    steps. So ask again for each: all that the short nodes can burn there, and a little less than they got elsewhere.
    """
    node = case.gas_nodes.index.get_indexer(case.units["gas_node"])
    shed_mw = np.sum([delivery.shed_mw for delivery in deliveries], axis=0)
    short = np.isin(node, node[shed_mw.any(axis=1)])
    by_step = np.convolve(np.pad(shed_mw.sum(axis=0), 1), [0.1, 1, 0.1], "valid")  # the steps next door are next
    curves = FuelCurves(case)
    probes = []
    for t in np.sort(np.argsort(-by_step, kind="stable")[: min(_PROBES, np.count_nonzero(by_step))]):
        fuel_mw = np.maximum(deliveries[0].fuel_mw - deliveries[0].shed_mw, 0) * (
            1 - _BACK_OFF * short[:, None] * shed_mw.any(axis=0)
        )
        fuel_mw[short, t] = curves.exact(curves.p_max_mw)[short, 0]
        probes.append(fuel_mw)
    return probes if case.steps > 1 else []


def _without_repeats(caps: list[Cap]) -> list[Cap]:
    """Of caps whose weights are in the same proportions, keep the tightest."""
    groups = [cap for cap in caps if isinstance(cap, GroupCap)]
    places = list({place: None for cap in groups for place in cap.weights})
    weights = np.array([[cap.weights.get(place, 0.0) for place in places] for cap in groups]).reshape(
        len(groups), len(places)
    )
    lengths = np.maximum(np.linalg.norm(weights, axis=1), 1e-12)
    alike = (weights @ weights.T) / np.outer(lengths, lengths) > _PARALLEL
    kept: list[int] = []
    for k in np.argsort([cap.limit_mwh for cap in groups] / lengths, kind="stable"):
        if not alike[k, kept].any():
            kept.append(k)
    return [*(cap for cap in caps if not isinstance(cap, GroupCap)), *(groups[k] for k in sorted(kept))]


def _tangents(feedback: Feedback, delivery: Delivery, margin_share: float, most_shed_mwh: float) -> Iterator[GroupCap]:
    """One cap for each separate shortage. Weights come from the node, so they are right for a unit that is off too."""
    case, hours = feedback.case, feedback.case.settings.step_hours
    node = case.gas_nodes.index.get_indexer(case.units["gas_node"])
    regions = _regions(case, delivery.scarcity >= _LEAST_WEIGHT)
    of_unit = np.where(node[:, None] >= 0, regions[node], -1)
    for region in np.unique(of_unit[(delivery.shed_mw > 0) & (of_unit >= 0)]):
        weights = np.where(of_unit == region, delivery.scarcity[node], 0.0).round(4)
        shed_mwh = hours * float((weights * delivery.shed_mw).sum())
        delivered_mwh = hours * float((weights * delivery.fuel_mw).sum()) - shed_mwh
        short_mwh = min(shed_mwh, most_shed_mwh)
        margin = min(margin_share * short_mwh, max(short_mwh, _WIDE_MARGIN * delivered_mwh), delivered_mwh)
        yield GroupCap(
            weights={(case.units.index[u], t + 1): float(weights[u, t]) for u, t in np.argwhere(weights).tolist()},
            limit_mwh=delivered_mwh - margin,
            margin_mwh=margin,
            nodes=tuple(case.gas_nodes.index[np.unique(node[(weights * delivery.shed_mw).any(axis=1)])]),
            iteration=feedback.iteration,
        )


def _regions(case: Case, scarce: Array) -> Array:
    """Label the scarce [node, step] places that touch, through a link or from step to step. The rest get −1."""
    place = np.arange(scarce.size).reshape(scarce.shape)
    pairs = [(place[:, :-1], place[:, 1:])]
    for links in (case.pipes, case.compressors):
        pairs.append(
            (
                place[case.gas_nodes.index.get_indexer(links["from"])],
                place[case.gas_nodes.index.get_indexer(links["to"])],
            )
        )
    first, second = (np.concatenate([pair[side].ravel() for pair in pairs]) for side in (0, 1))
    joined = scarce.ravel()[first] & scarce.ravel()[second]
    graph = sparse.coo_array((np.ones(joined.sum()), (first[joined], second[joined])), shape=(scarce.size,) * 2)
    return np.where(scarce, connected_components(graph, directed=False)[1].reshape(scarce.shape), -1)
