"""Group caps: the gas network's marginal prices become a cap on the weighted fuel of many units over many steps.

A cap is the tangent plane to the set of deliverable requests, at the point that was delivered. The set is curved and
need not be convex, so a cap guides the search and proves nothing: the next gas solve is the judge.
"""

import logging
import math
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
from stochcgen.coupling.rules.caps import LEAST_SCARCITY, Cap, Delivery, Feedback, GroupCap, without_margins
from stochcgen.coupling.rules.unit_caps import UnitCaps

log = logging.getLogger(__name__)

_ITERATIONS = 8  # after these, unit caps take over, as they are sure to end the shedding
_MARGIN = 0.3  # how far a limit lies below what was delivered, per MWh shed
_PROBES = 12  # steps that get a gas solve of their own
_PROBE_BACK_OFF = 0.1  # of what was delivered: takes the other steps off their limits
_PARALLEL = 1 - 1e-6  # the cosine above which two caps' weights are in the same proportions
_NO_REGION = -1


class GroupCaps:
    name = "group-caps"

    def tighten(self, caps: Sequence[Cap], feedback: Feedback) -> list[Cap]:
        if feedback.iteration > _ITERATIONS:
            return UnitCaps().tighten(caps, feedback)
        case = feedback.case
        # The worst scenario, and a spread of the milder ones: those lie nearer to where the schedule will end up.
        stride = math.ceil(len(feedback.shedding) / tuning.SCENARIOS_READ)
        deliveries = [feedback.delivery(scenario) for scenario in feedback.shedding[::stride]]
        probed = _probed(feedback, deliveries)

        worst_shed_mwh = case.settings.step_hours * float(deliveries[0].shed_mw.sum())
        new: list[GroupCap] = []
        for delivery in deliveries:
            new += tangent_caps(case, delivery, worst_shed_mwh)
        for delivery in probed:
            new += tangent_caps(case, delivery, worst_shed_mwh / len(probed))
        return _without_repeats([*caps, *(replace(cap, iteration=feedback.iteration) for cap in new)])

    def loosen(self, caps: Sequence[Cap], feedback: Feedback) -> list[Cap] | None:
        """Give the margins back."""
        looser = without_margins(caps)
        return None if looser == list(caps) else looser


def _probed(feedback: Feedback, deliveries: list[Delivery]) -> list[Delivery]:
    try:
        return feedback.probe(_probes(feedback.case, deliveries))
    except Interrupted:
        raise
    except SolveError as error:
        log.warning("%s; going on without its cap", error)
        return []


def _probes(case: Case, deliveries: list[Delivery]) -> list[Array]:
    """Requests that are short in one step each.

    A scenario that sheds in many steps gives one cap for them all, which the MILP can meet by moving fuel among those
    steps. So ask again for each: all that the short nodes can burn there, and a little less than they got elsewhere.
    """
    if case.steps == 1:
        return []
    node = case.gas_nodes.index.get_indexer(case.units["gas_node"])
    shed_mw = np.sum([delivery.shed_mw for delivery in deliveries], axis=0)
    is_at_short_node = np.isin(node, node[shed_mw.any(axis=1)])
    is_short = is_at_short_node[:, None] & shed_mw.any(axis=0)

    worst = deliveries[0]
    delivered_mw = np.maximum(worst.fuel_mw - worst.shed_mw, 0)
    backed_off_mw = delivered_mw * (1 - _PROBE_BACK_OFF * is_short)
    curves = FuelCurves(case)
    most_fuel_mw = curves.exact(curves.p_max_mw)[:, 0]

    probes = []
    for t in _steps_to_probe(shed_mw.sum(axis=0)):
        fuel_mw = backed_off_mw.copy()
        fuel_mw[is_at_short_node, t] = most_fuel_mw[is_at_short_node]
        probes.append(fuel_mw)
    return probes


def _steps_to_probe(shed_mw: Array) -> Array:
    """Those that shed most."""
    count = min(_PROBES, np.count_nonzero(shed_mw))
    return np.sort(np.argsort(-shed_mw, kind="stable")[:count])


def _as_rows(mappings: list[Mapping[tuple[str, int], float]]) -> Array:
    places = list(dict.fromkeys(place for mapping in mappings for place in mapping))
    rows = [[mapping.get(place, 0.0) for place in places] for mapping in mappings]
    return np.array(rows).reshape(len(mappings), len(places))


def _without_repeats(caps: list[Cap]) -> list[Cap]:
    """Of caps whose weights are in the same proportions, keep the tightest."""
    groups = [cap for cap in caps if isinstance(cap, GroupCap)]
    others = [cap for cap in caps if not isinstance(cap, GroupCap)]
    weights = _as_rows([cap.weights for cap in groups])
    lengths = np.maximum(np.linalg.norm(weights, axis=1), 1e-12)
    is_alike = (weights @ weights.T) / np.outer(lengths, lengths) > _PARALLEL
    shifts = _as_rows([cap.shift_mwh for cap in groups]) / lengths[:, None]
    for k, shift in enumerate(shifts):
        is_alike[k] &= np.isclose(shifts, shift, rtol=1e-2, atol=1e-6).all(axis=1)

    kept: list[int] = []
    tightest_first = np.argsort([cap.limit_mwh for cap in groups] / lengths, kind="stable")
    for k in tightest_first:
        if not is_alike[k, kept].any():
            kept.append(k)
    return [*others, *(groups[k] for k in sorted(kept))]


def tangent_caps(case: Case, delivery: Delivery, most_shed_mwh: float) -> Iterator[GroupCap]:
    """One cap for each separate shortage. Weights come from the node, so they are right for a unit that is off too."""
    hours = case.settings.step_hours
    node = case.gas_nodes.index.get_indexer(case.units["gas_node"])
    regions = _regions(case, delivery.scarcity >= LEAST_SCARCITY)
    region_of_unit = np.where(node[:, None] >= 0, regions[node], _NO_REGION)
    for region in np.unique(region_of_unit[(delivery.shed_mw > 0) & (region_of_unit != _NO_REGION)]):
        weights = np.where(region_of_unit == region, delivery.scarcity[node], 0.0).round(4)
        shed_mwh = hours * float((weights * delivery.shed_mw).sum())
        delivered_mwh = hours * float((weights * delivery.fuel_mw).sum()) - shed_mwh

        margin_mwh = min(_MARGIN * min(shed_mwh, most_shed_mwh), delivered_mwh)

        prices = hours * np.where(regions == region, delivery.scarcity, 0.0)
        shift_mwh = {name: supply_per_share(case, name) @ prices for name in delivery.deviation}
        shedding_nodes = np.unique(node[(weights * delivery.shed_mw).any(axis=1)])
        yield GroupCap(
            weights={(case.units.index[u], t + 1): float(weights[u, t]) for u, t in np.argwhere(weights).tolist()},
            limit_mwh=delivered_mwh - margin_mwh - _more_than_forecast_mwh(delivery, prices, shift_mwh),
            margin_mwh=margin_mwh,
            nodes=tuple(case.gas_nodes.index[shedding_nodes]),
            shift_mwh=_by_profile_and_step(shift_mwh),
        )


def _more_than_forecast_mwh(delivery: Delivery, prices: Array, shift_mwh: Mapping[str, Array]) -> float:
    """A cap's limit is stated for the forecast. This is how much more the scenario delivers, at the cap's prices."""
    if not delivery.deviation:
        return 0.0
    from_profiles = sum(float(shift_mwh[name] @ deviation) for name, deviation in delivery.deviation.items())
    from_unserved = 0.0 if delivery.unserved_mw is None else float((prices * delivery.unserved_mw).sum())
    return from_profiles + from_unserved


def _by_profile_and_step(rows: Mapping[str, Array]) -> dict[tuple[str, int], float]:
    return {(name, step): mwh for name, row in rows.items() for step, mwh in enumerate(row.tolist(), 1) if mwh}


def _regions(case: Case, is_scarce: Array) -> Array:
    """Label the scarce [node, step] places that touch, through a link or from one step to the next."""
    place = np.arange(is_scarce.size).reshape(is_scarce.shape)
    starts, ends = [place[:, :-1].ravel()], [place[:, 1:].ravel()]
    for links in (case.pipes, case.compressors, case.valves):
        starts.append(place[case.gas_nodes.index.get_indexer(links["from"])].ravel())
        ends.append(place[case.gas_nodes.index.get_indexer(links["to"])].ravel())
    start, end = np.concatenate(starts), np.concatenate(ends)

    touch = is_scarce.ravel()[start] & is_scarce.ravel()[end]
    graph = sparse.coo_array((np.ones(touch.sum()), (start[touch], end[touch])), shape=(place.size, place.size))
    _, labels = connected_components(graph, directed=False)
    return np.where(is_scarce, labels.reshape(is_scarce.shape), _NO_REGION)
