"""Lines: their limits, DC power flow in the grid that forced outages leave, and the limits after a contingency."""

import numpy as np
from scipy import sparse
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from stochcgen.base.arrays import Array, Arrays
from stochcgen.verify.record import POWER_MW, Record
from stochcgen.verify.units import Units


def check(record: Record, _units: Units) -> Arrays:
    share = np.broadcast_to(record.shares("lines"), record["lines", "mw"].shape)
    forward_mw = _scaled(record.given("lines", "capacity_mw"), share)
    backward_mw = _scaled(record.given("lines", "reverse_capacity_mw"), share)
    record.within("lines", "mw", -backward_mw, forward_mw, POWER_MW, "MW")
    if len(record.case.lines):
        _check_power_flow(record, in_service=share > 0)
        _check_contingencies(record, share)
    return {}


def _scaled(limit_mw: Array, share: Array) -> Array:
    return np.where(share > 0, limit_mw, 0.0) * share


def _check_power_flow(record: Record, in_service: Array) -> None:
    """The steps of all scenarios that have the same lines in service are checked together."""
    flow_mw = record["lines", "mw"]
    places_by_grid: dict[bytes, list[tuple[int, int]]] = {}
    for s, t in np.ndindex(len(flow_mw), record.case.steps):
        places_by_grid.setdefault(in_service[s, :, t].tobytes(), []).append((s, t))

    mismatch_mw = np.zeros(flow_mw.shape)
    has_reactance = record.case.lines["reactance_pu"].notna().to_numpy()
    for places in places_by_grid.values():
        scenarios, steps = np.transpose(places)
        lines = np.flatnonzero(has_reactance & in_service[scenarios[0], :, steps[0]])
        mismatch_mw[scenarios, :, steps] = _mismatch_mw(record, lines, flow_mw[scenarios, :, steps])
    record.equal("the flow does not follow DC power flow", "lines", mismatch_mw, POWER_MW, "MW")


def _mismatch_mw(record: Record, lines: Array, flow_mw: Array) -> Array:
    """Angles follow from the flows along a spanning forest of these `lines`, and the others must agree with them.

    The flows and the answer are [place, any line].
    """
    case = record.case
    reactance = case.lines["reactance_pu"].to_numpy()
    sending = case.buses.index.get_indexer(case.lines["from"])
    receiving = case.buses.index.get_indexer(case.lines["to"])

    # Kruskal's order puts the least reactances in the forest, so that round-off is not magnified in the others.
    trees = DisjointSet(range(len(case.buses)))
    branches: list[list[tuple[int, int, int]]] = [[] for _ in case.buses.index]
    for line in lines[np.argsort(np.abs(reactance[lines]))]:
        if trees.merge(sending[line], receiving[line]):
            branches[sending[line]].append((line, receiving[line], -1))
            branches[receiving[line]].append((line, sending[line], 1))

    angle = np.zeros((len(flow_mw), len(case.buses)))
    reached = {trees[bus] for bus in trees}
    stack = list(reached)
    while stack:
        bus = stack.pop()
        for line, neighbour, sign in branches[bus]:
            if neighbour not in reached:
                reached.add(neighbour)
                stack.append(neighbour)
                angle[:, neighbour] = angle[:, bus] + sign * reactance[line] * flow_mw[:, line]

    mismatch_mw = np.zeros(flow_mw.shape)
    by_angles_mw = (angle[:, sending[lines]] - angle[:, receiving[lines]]) / reactance[lines]
    mismatch_mw[:, lines] = flow_mw[:, lines] - by_angles_mw
    return mismatch_mw


def _check_contingencies(record: Record, share: Array) -> None:
    """The power flow is solved afresh without each marked line. Its limits lapse while any line is out."""
    passive = np.flatnonzero(record.case.lines["reactance_pu"].notna())
    lines = record.case.filled("lines").iloc[passive]
    if not lines["contingency"].any():
        return
    buses = record.case.buses.index
    flow_mw = record["lines", "mw"][:, passive]
    identity = sparse.eye_array(len(buses), format="csr")
    incidence = identity[buses.get_indexer(lines["from"])] - identity[buses.get_indexer(lines["to"])]
    island_count, island = connected_components(abs(incidence.T) @ abs(incidence), directed=False)
    free = np.setdiff1d(np.arange(len(buses)), np.unique(island, return_index=True)[1])

    def emergency_mw(normal: str) -> Array:
        limit_mw = lines["emergency_capacity_mw"].fillna(lines[normal]).to_numpy(float)[:, None]
        return np.where(share.all(axis=1, keepdims=True), _scaled(limit_mw, share[:, passive]), np.inf)

    forward_mw = emergency_mw("capacity_mw")
    backward_mw = emergency_mw("reverse_capacity_mw")
    for lost in np.flatnonzero(lines["contingency"]):
        left = np.arange(len(lines)) != lost
        if connected_components(abs(incidence[left].T) @ abs(incidence[left]), directed=False)[0] > island_count:
            continue
        # What the lost line carried must now go round it.
        per_angle = sparse.diags_array(left / lines["reactance_pu"].to_numpy()) @ incidence[:, free]
        angles = splu((incidence[:, free].T @ per_angle).tocsc()).solve(incidence[[lost]].toarray()[0, free])
        after_mw = flow_mw + (per_angle @ angles)[:, None] * flow_mw[:, [lost]]
        excess_mw = np.zeros(share.shape)
        excess_mw[:, passive[left]] = np.maximum(after_mw - forward_mw, -after_mw - backward_mw)[:, left]
        record.at_most(f"is overloaded after the loss of {lines.index[lost]!r}", "lines", excess_mw, POWER_MW, "MW")
