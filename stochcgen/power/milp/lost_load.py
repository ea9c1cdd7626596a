"""Share unserved energy among the buses in proportion to their loads, as far as the lines allow."""

import numpy as np
from scipy import sparse

from stochcgen.base.arrays import Array, Arrays
from stochcgen.power.milp.line_rows import Gate, LineRows
from stochcgen.power.milp.solvers.highs import nearest
from stochcgen.power.model.system import PowerSystem

_STIFFNESS = 1e-4  # of a controllable line beside all the load: enough to move it no more than it must


def with_loss_shared(system: PowerSystem, lines: LineRows, dispatch: Arrays, load_mw: Array) -> Arrays:
    """The cost is the same, so the prices still hold. Each step's answer depends on that step alone."""
    if system.slack_at_buses:  # a user's constraint has a say in where it falls
        return dispatch
    grid, unserved, flows = system.grid, dispatch["buses.unserved_mw"].copy(), dispatch["lines.mw"].copy()
    buses = sparse.eye_array(len(grid.island), format="csc")
    into_buses = sparse.hstack(
        [buses, buses[:, grid.receiving[grid.controlled]] - buses[:, grid.sending[grid.controlled]]]
    )
    for t in np.flatnonzero(unserved.any(axis=0) & (len(grid.island) > 1)):
        load, before = np.maximum(load_mw[:, t], 0), np.append(unserved[:, t], flows[grid.controlled, t])
        lower = np.append(0 * load, -grid.reverse_capacity_mw[grid.controlled])
        upper = np.append(load, grid.capacity_mw[grid.controlled])
        weights = np.append(load.sum() / np.maximum(load, 1e-6 * load.sum()), np.full(len(grid.controlled), _STIFFNESS))
        share = grid.in_islands @ unserved[:, t] / np.maximum(grid.in_islands @ load, 1e-9)
        rows, room, gates = grid.in_islands @ into_buses, np.zeros((2, grid.island_count)), set[Gate]()
        after: Array | None = np.append(share[grid.island] * load, before[len(load) :])
        target, settled = np.append(0 * load, before[len(load) :]), not len(grid.controlled)
        while True:
            if not settled:
                after = nearest(target, weights, lower, upper, rows, *(rows @ before + room))
            if after is None:
                break
            moved = flows[grid.passive, t] + grid.flows_mw((into_buses @ (after - before))[:, None])[:, 0]
            if not (new := [gate for gate in lines.worst_gates(moved[None, :, None]) if gate not in gates]):
                (unserved[:, t], flows[grid.controlled, t]), flows[grid.passive, t] = (
                    np.split(after, [len(load)]),
                    moved,
                )
                break
            now = np.array([lines.gate_flow_mw(gate, flows[None, grid.passive, t, None])[0, 0] for gate in new])
            limits = np.array([[way * lines.limit_mw(gate, way) for gate in new] for way in (-1, 1)]) - now
            rows = np.vstack([rows, np.array([lines.transfer(gate) for gate in new]) @ into_buses])
            room = np.hstack([room, [np.minimum(limits[0], 0), np.maximum(limits[1], 0)]])
            gates, settled = gates | set(new), False
    return dispatch | {"buses.unserved_mw": np.where(unserved > 1e-7, unserved, 0.0), "lines.mw": flows}
