"""Group caps: the gas network's marginal prices become a cap on the weighted fuel of many units over many steps.

A cap is the tangent plane to the set of deliverable requests, at the point that was delivered. The set is curved and
need not be convex, so a cap guides the search and proves nothing: the next gas solve is the judge.
"""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from stochcgen.arrays import Array
from stochcgen.case.case import Case
from stochcgen.coupling.caps import Cap, Delivery, Feedback, GroupCap
from stochcgen.coupling.unit_caps import UnitCaps

_LEAST_WEIGHT = 0.01
_SCENARIOS_READ = 12
_GROUP_ITERATIONS = 8
_MARGINS = eval(os.environ.get("MARGINS", "(0.02, 0.3, 1.0, 2.0, 4.0)"))


class GroupCaps:
    name = "group-caps"

    def tighten(self, caps: Sequence[Cap], feedback: Feedback) -> list[Cap]:
        if feedback.iteration > _GROUP_ITERATIONS:
            return UnitCaps().tighten(caps, feedback)
        # The worst scenarios, and a spread of the milder ones: those lie nearest to where the schedule will end up.
        worst = _SCENARIOS_READ // 2
        rest = feedback.shedding[worst:]
        chosen = [*feedback.shedding[:worst], *rest[:: max(1, -(-len(rest) // worst))]]
        return [*caps, *(cap for scenario in chosen for cap in _tangents(feedback, feedback.delivery(scenario)))]

    def loosen(self, caps: Sequence[Cap], feedback: Feedback) -> list[Cap] | None:
        """Give the margins back."""

        def eased(cap: Cap) -> Cap:
            if isinstance(cap, GroupCap) and cap.margin_mwh:
                return replace(cap, limit_mwh=cap.limit_mwh + cap.margin_mwh, margin_mwh=0.0)
            return cap

        looser = [eased(cap) for cap in caps]
        return None if looser == list(caps) else looser


def _tangents(feedback: Feedback, delivery: Delivery) -> Iterator[GroupCap]:
    """One cap for each separate shortage. Weights come from the node, so they are right for a unit that is off too."""
    case, hours = feedback.case, feedback.case.settings.step_hours
    node = case.gas_nodes.index.get_indexer(case.units["gas_node"])
    regions = _regions(case, delivery.scarcity >= _LEAST_WEIGHT)
    of_unit = np.where(node[:, None] >= 0, regions[node], -1)
    for region in np.unique(of_unit[(delivery.shed_mw > 0) & (of_unit >= 0)]):
        weights = np.where(of_unit == region, delivery.scarcity[node], 0.0).round(4)
        shed_mwh = hours * float((weights * delivery.shed_mw).sum())
        delivered_mwh = hours * float((weights * delivery.fuel_mw).sum()) - shed_mwh
        margin = min(delivered_mwh, shed_mwh * _MARGINS[min(feedback.iteration, len(_MARGINS)) - 1])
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
        pairs.append((place[case.gas_nodes.index.get_indexer(links["from"])], place[case.gas_nodes.index.get_indexer(links["to"])]))
    first, second = (np.concatenate([pair[side].ravel() for pair in pairs]) for side in (0, 1))
    joined = scarce.ravel()[first] & scarce.ravel()[second]
    graph = sparse.coo_array((np.ones(joined.sum()), (first[joined], second[joined])), shape=(scarce.size,) * 2)
    return np.where(scarce, connected_components(graph, directed=False)[1].reshape(scarce.shape), -1)
