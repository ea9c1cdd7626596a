"""Group caps: the gas network's marginal prices become a cap on the weighted fuel of many units over many steps.

A cap is the tangent plane to the set of deliverable requests, at the point that was delivered. The set is curved and
need not be convex, so a cap guides the search and proves nothing: the next gas solve is the judge.
"""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from stochcgen.base.arrays import Array
from stochcgen.base.errors import Interrupted, SolveError
from stochcgen.case.case import Case
from stochcgen.case.fuel import FuelCurves
from stochcgen.case.profiles import supply_per_share
from stochcgen.coupling import tuning
from stochcgen.coupling.rules.caps import Cap, Delivery, Feedback, GroupCap
from stochcgen.coupling.rules.unit_caps import UnitCaps

log = logging.getLogger(__name__)


class GroupCaps:
    name = "group-caps"

    def tighten(self, caps: Sequence[Cap], feedback: Feedback) -> list[Cap]:
        if feedback.iteration > tuning.GROUP_ITERATIONS:
            return UnitCaps().tighten(caps, feedback)
        # The worst scenario, and a spread of the milder ones: those lie nearer to where the schedule will end up.
        chosen = feedback.shedding[:: -(-len(feedback.shedding) // tuning.SCENARIOS_READ)]
        deliveries = [feedback.delivery(scenario) for scenario in chosen]
        try:
            probed = feedback.probe(_probes(feedback.case, deliveries))
        except Interrupted:
            raise
        except SolveError as error:
            log.warning("%s; going on without its cap", error)
            probed = []
        shed_mwh = feedback.case.settings.step_hours * float(deliveries[0].shed_mw.sum())
        share = tuning.MARGINS[np.clip(feedback.iteration, 1, len(tuning.MARGINS)) - 1]
        new = [cap for delivery in deliveries for cap in tangent_caps(feedback.case, delivery, share, shed_mwh)]
        new += [
            cap for delivery in probed for cap in tangent_caps(feedback.case, delivery, share, shed_mwh / len(probed))
        ]
        return _without_repeats([*caps, *(replace(cap, iteration=feedback.iteration) for cap in new)])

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
    for t in np.sort(np.argsort(-by_step, kind="stable")[: min(tuning.PROBES, np.count_nonzero(by_step))]):
        fuel_mw = np.maximum(deliveries[0].fuel_mw - deliveries[0].shed_mw, 0) * (
            1 - tuning.PROBE_BACK_OFF * short[:, None] * shed_mw.any(axis=0)
        )
        fuel_mw[short, t] = curves.exact(curves.p_max_mw)[short, 0]
        probes.append(fuel_mw)
    return probes if case.steps > 1 else []


def _as_rows(mappings: list[Mapping[tuple[str, int], float]]) -> Array:
    places = list({place: None for mapping in mappings for place in mapping})
    return np.array([[one.get(place, 0.0) for place in places] for one in mappings]).reshape(len(mappings), len(places))


def _without_repeats(caps: list[Cap]) -> list[Cap]:
    """Of caps whose weights are in the same proportions, keep the tightest."""
    groups = [cap for cap in caps if isinstance(cap, GroupCap)]
    weights, shifts = _as_rows([cap.weights for cap in groups]), _as_rows([cap.shift_mwh for cap in groups])
    lengths = np.maximum(np.linalg.norm(weights, axis=1), 1e-12)
    alike = (weights @ weights.T) / np.outer(lengths, lengths) > tuning.PARALLEL
    shifts = shifts / lengths[:, None]
    for k, shift in enumerate(shifts):
        alike[k] &= np.isclose(shifts, shift, rtol=1e-2, atol=1e-6).all(axis=1)
    kept: list[int] = []
    for k in np.argsort([cap.limit_mwh for cap in groups] / lengths, kind="stable"):
        if not alike[k, kept].any():
            kept.append(k)
    return [*(cap for cap in caps if not isinstance(cap, GroupCap)), *(groups[k] for k in sorted(kept))]


def tangent_caps(case: Case, delivery: Delivery, margin_share: float, most_shed_mwh: float) -> Iterator[GroupCap]:
    """One cap for each separate shortage. Weights come from the node, so they are right for a unit that is off too."""
    hours = case.settings.step_hours
    node = case.gas_nodes.index.get_indexer(case.units["gas_node"])
    regions = _regions(case, delivery.scarcity >= tuning.LEAST_WEIGHT)
    of_unit = np.where(node[:, None] >= 0, regions[node], -1)
    for region in np.unique(of_unit[(delivery.shed_mw > 0) & (of_unit >= 0)]):
        weights = np.where(of_unit == region, delivery.scarcity[node], 0.0).round(4)
        shed_mwh = hours * float((weights * delivery.shed_mw).sum())
        delivered_mwh = hours * float((weights * delivery.fuel_mw).sum()) - shed_mwh
        short_mwh = min(shed_mwh, most_shed_mwh)
        margin = min(margin_share * short_mwh, max(short_mwh, tuning.WIDE_MARGIN * delivered_mwh), delivered_mwh)
        limit_mwh, shift = delivered_mwh - margin, {}
        if delivery.deviation:  # state the limit for the forecast, at the cap's own prices
            prices = hours * np.where(regions == region, delivery.scarcity, 0.0)
            shift = {name: supply_per_share(case, name) @ prices for name in delivery.deviation}
            limit_mwh -= sum(float(shift[name] @ values) for name, values in delivery.deviation.items())
            limit_mwh -= 0.0 if delivery.unserved_mw is None else float((prices * delivery.unserved_mw).sum())
        yield GroupCap(
            weights={(case.units.index[u], t + 1): float(weights[u, t]) for u, t in np.argwhere(weights).tolist()},
            limit_mwh=limit_mwh,
            margin_mwh=margin,
            nodes=tuple(case.gas_nodes.index[np.unique(node[(weights * delivery.shed_mw).any(axis=1)])]),
            shift_mwh={(name, t): mwh for name, row in shift.items() for t, mwh in enumerate(row.tolist(), 1) if mwh},
        )


def _regions(case: Case, scarce: Array) -> Array:
    """Label the scarce [node, step] places that touch, through a link or from step to step. The rest get −1."""
    place = np.arange(scarce.size).reshape(scarce.shape)
    pairs = [(place[:, :-1], place[:, 1:])]
    for links in (case.pipes, case.compressors, case.valves):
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
