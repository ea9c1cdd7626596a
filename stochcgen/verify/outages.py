"""Line outages. The power flow is solved afresh without each marked line."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from stochcgen.base.arrays import Arrays
from stochcgen.verify.record import POWER_MW, Record
from stochcgen.verify.units import Units


def check(record: Record, _units: Units) -> Arrays:
    lines, buses = record.case.filled("lines"), record.case.buses.index
    passive = np.flatnonzero(lines["reactance_pu"].notna())
    lines, flow = lines.iloc[passive], record["lines", "mw"]
    identity = sparse.eye_array(len(buses), format="csr")
    incidence = identity[buses.get_indexer(lines["from"])] - identity[buses.get_indexer(lines["to"])]
    islands, island = connected_components(abs(incidence.T) @ abs(incidence), directed=False)
    free = np.setdiff1d(np.arange(len(buses)), np.unique(island, return_index=True)[1])
    ahead, back = (
        lines["emergency_capacity_mw"].fillna(lines[name]).to_numpy(float)[:, None]
        for name in ("capacity_mw", "reverse_capacity_mw")
    )
    for lost in np.flatnonzero(lines["contingency"]):
        left = np.arange(len(lines)) != lost
        if connected_components(abs(incidence[left].T) @ abs(incidence[left]), directed=False)[0] > islands:
            continue
        # What the lost line carried must now go round it.
        per_angle = sparse.diags_array(left / lines["reactance_pu"].to_numpy()) @ incidence[:, free]
        angles = splu((incidence[:, free].T @ per_angle).tocsc()).solve(incidence[[lost]].toarray()[0, free])
        after = flow[:, passive] + (per_angle @ angles)[:, None] * flow[:, passive[[lost]]]
        excess = np.zeros(flow.shape)
        excess[:, passive[left]] = np.maximum(after - ahead, -after - back)[:, left]
        record.at_most(f"is overloaded after the loss of {lines.index[lost]!r}", "lines", excess, POWER_MW, "MW")
    return {}
